# --gaps model: which gaps count, and how their chance depends on strength. docs/specification/gaps.md has the definition.

# The units' values, the gaps that count as evidence, and what turns a value into a strength.
# NULL if no gap counts. `standards` has the volumes of each sample image's standard, if there are any.
counted_gaps <- function(images, standards, units, design, options) {
  x <- merge_images(images, units$of_image)
  offset <- 0 * replace(x, TRUE, 0)
  could_show <- !is.na(images) | TRUE
  if (length(standards)) {
    logs <- log2(ifelse(standards > 0, standards, NA))
    could_show <- !is.na(logs)
    centres <- apply(logs - rowMeans(logs, na.rm = TRUE), 2, median, na.rm = TRUE)
    offset <- merge_images(sweep(logs, 2, replace(centres, is.na(centres), 0)), units$of_image)
    offset[is.na(offset)] <- min(offset, na.rm = TRUE)
  } else if (length(design$gel)) {
    gel <- design$sheet[[design$gel]]
    for (own in split(seq_along(gel), gel)) {
      if (length(own) > 1 && gel[own[1]] != "") could_show[, own] <- rowSums(!is.na(images[, own, drop = FALSE])) > 0
    }
  }
  counted <- is.na(x) & rowSums(!is.na(x)) > 0 & merge_images(could_show + 0, units$of_image) > 0
  if (any(counted) && (length(standards) || !options$ratios)) list(values = x, counted = counted, offset = offset)
}

# Each value's strength and variance as the spot's other samples predict them: NA where they cannot.
# With a `curve`, the other gaps take part.
gap_forecasts <- function(gaps, design, sd, curve = NULL) {
  n <- nrow(design)
  found <- vapply(seq_along(sd), function(i) {
    y <- gaps$values[i, ]
    seen <- !is.na(y)
    leverage <- fitted_variances(design, seen)
    usable <- ifelse(seen, leverage < 1 - 1e-4, gaps$counted[i, ] & is.finite(leverage))
    centre <- mean(y[seen])
    z <- ifelse(seen, (y - centre) / sd[i], 0)
    means <- drop(design %*% weighted_solution(design, seen, z))
    own <- list(slope = (z - means) * seen, curvature = seen + 0)
    if (!is.null(curve) && !all(seen)) {
      spot <- gap_readings(y, gaps$counted[i, ], gaps$offset[i, ], curve, sd[i], rep(1, n))
      own <- spot_peak(spot, design)
      means <- own$means
      leverage <- fitted_variances(design, pmax(own$curvature, 0))
    }
    doubt <- ifelse(usable, leverage / (1 - pmax(own$curvature, 0) * leverage), NA)
    c(centre + sd[i] * (means - doubt * own$slope) + gaps$offset[i, ], sd[i]^2 * (1 + doubt))
  }, numeric(2 * n))
  list(strength = found[1:n, ], variance = found[n + 1:n, ], gap = t(is.na(gaps$values)))
}

# A small table can have several modes. These steps decide which one nlminb then finds.
towards_mode <- function(x, misfit, gradient, hessian) {
  for (round in 1:100) {
    slope <- gradient(x)
    step <- with(eigen(hessian(x), symmetric = TRUE), -drop(vectors %*% (crossprod(vectors, slope) / (abs(values) + 1e-9))))
    if (-sum(step * slope) < 1e-7) break
    step <- step * min(1, 2 / max(abs(step)))
    while (misfit(x + step) > misfit(x)) step <- step / 3
    x <- x + step
  }
  x
}

# The mode of the limits, losses and blur, from a start.
fit_gap_curve <- function(points, start, faintest) {
  n <- length(start$limit)
  unpacked <- function(x) list(limit = x[1:n], lost = plogis(x[n + 1:n]), blur = 0.5 * exp(x[2 * n + 1]), scatter = 0, clustering = 0)
  deviations <- function(x) c(x[1:n] - mean(x[1:n]), x[n + 1:n] - mean(x[n + 1:n]), x[2 * n + 1])
  below_faintest <- function(x) pmin(x[1:n] - faintest, 0) / 0.1
  wall <- function(x) c(below_faintest(x) / 0.1, numeric(n + 1))
  parts <- function(x) {
    curve <- unpacked(x)
    width <- sqrt(points$variance + curve$blur^2)
    z <- (curve$limit - points$strength) / width
    shown <- pmax((1 - curve$lost) * pnorm(-z), 1e-12)
    c(curve, list(width = width, z = z, shown = shown))
  }
  misfit <- function(x) with(parts(x), {
    -sum(log(ifelse(points$gap, 1 - shown, shown)), na.rm = TRUE) + (sum(deviations(x)^2, below_faintest(x)^2) - mean(log(lost * (1 - lost)))) / 2
  })
  of_data <- function(x) with(parts(x), {
    pull <- ifelse(points$gap, -1 / (1 - shown), 1 / shown)
    steep <- pull * (1 - lost) * dnorm(z) / width
    c(rowSums(steep, na.rm = TRUE), rowSums(pull * shown * lost, na.rm = TRUE) + (lost - 0.5) / n, -sum(steep * z * blur^2 / width, na.rm = TRUE))
  })
  gradient <- function(x) of_data(x) + deviations(x) + wall(x)
  # Only the priors and the blur link the samples, so differences can move all limits, or all losses, at once.
  hessian <- function(x) {
    kind <- rep(1:3, c(n, n, 1))
    sample <- c(1:n, 1:n, 0)
    slopes <- sapply(1:3, function(k) (of_data(x + 1e-5 * (kind == k)) - of_data(x - 1e-5 * (kind == k))) / 2e-5)
    cells <- slopes[, kind] * outer(sample, sample, "==")
    cells[kind == 3, ] <- cells[, kind == 3] <- slopes[, 3]
    (cells + t(cells)) / 2 + apply(diag(length(x)), 2, deviations) + diag((wall(x) < 0) / 0.1^2)
  }
  x <- towards_mode(c(start$limit, qlogis(start$lost), log(start$blur / 0.5)), misfit, gradient, hessian)
  unpacked(nlminb(x, misfit, gradient, hessian, control = list(rel.tol = 1e-14))$par)
}

# How far the spots differ in their loss and in their limit.
with_spot_differences <- function(curve, points, design) {
  known <- function(x) replace(x, is.na(points$strength), 0)
  width <- sqrt(points$variance + curve$blur^2)
  z <- (curve$limit - points$strength) / width
  surprise <- known(points$gap - 1 + (1 - curve$lost) * pnorm(-z))
  by_limit <- known((1 - curve$lost) * dnorm(z) / width)
  by_loss <- known(sqrt(curve$lost * (1 - curve$lost)) * pnorm(-z))
  strong <- known(pnorm(z) < 0.02)
  hat <- tcrossprod(design)
  others <- 1 - diag(nrow(hat))
  apart <- others * (abs(hat) < 0.45 * mean(diag(hat)))
  products <- function(x, pairs) colSums(x * (pairs %*% x))
  curve$clustering <- min(0.5, max(0, sum(products(surprise * strong, others)) / max(1, sum(products(by_loss * strong, others)))))
  each <- products(surprise * by_limit, apart) - curve$clustering * products(by_limit * by_loss, apart)
  excess <- if (sum(each) > 0) sum(each) - 4 * sum(each^2) / sum(each) else 0
  curve$scatter <- sqrt(min(0.9 * curve$blur^2, max(0, curve$blur^2 - 1.5^2, excess / max(1, sum(products(by_limit^2, apart))))))
  curve
}

# NULL if too few spots have a variance.
gap_curve <- function(gaps, design) {
  gaps <- lapply(gaps, function(x) x[rowSums(!is.na(gaps$values)) > 0, , drop = FALSE])
  n <- nrow(design)
  sd <- sqrt(squeezed(mean_squares(gaps$values, design, diag(n), NULL, 0)[[1]], "constant")$variance)
  if (!isTRUE(all(sd > 0))) return(NULL)
  design <- qr.Q(qr(design[, coefficient_map(design)$kept, drop = FALSE]))
  faintest <- min(gaps$values + gaps$offset, na.rm = TRUE)
  points <- gap_forecasts(gaps, design, sd)
  strength <- points$strength[!is.na(points$strength)]
  gap <- points$gap[!is.na(points$strength)]
  strong <- gap[strength >= median(strength)]
  lost <- (sum(strong) + 0.5) / (length(strong) + 1)
  limit <- max(faintest, quantile(strength, max(0, (mean(gap) - lost) / (1 - lost))))
  curve <- fit_gap_curve(points, list(limit = rep(limit, n), lost = rep(lost, n), blur = 0.5), faintest)
  points <- gap_forecasts(gaps, design, sd, curve)
  with_spot_differences(fit_gap_curve(points, curve, faintest), points, design)
}
