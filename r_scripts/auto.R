# The allowances of --test auto, by the definition in docs/specification/auto.md, in the terms of hidden.R.

# One group's total and variance by Tyler's iteration, and the spots that they rest on.
noise_of_group <- function(x, design) {
  r <- x[complete.cases(x), , drop = FALSE] %*% complement(design)
  r <- r[rowSums(r^2) > 1e-20, , drop = FALSE]
  if (nrow(r) < max(30, 2 * ncol(r))) return(c(total = NA, variance = NA, spots = NA))
  shape <- diag(ncol(r))
  typical <- numeric(5)
  for (step in 1:5) {
    variance <- rowSums(r %*% MASS::ginv(shape, 1e-9) * r) / ncol(r)
    shape <- crossprod(r / sqrt(variance)) / nrow(r)
    typical[step] <- exp(mean(unbiased_logs(list(variance = variance, df = 0 * variance + ncol(r)), TRUE)))
  }
  sizes <- eigen(shape, symmetric = TRUE)$values
  c(total = typical[1], variance = typical[5] * quantile(sizes[sizes > 1e-9 * sizes[1]], 0.5, type = 1, names = FALSE), spots = nrow(r))
}

# Each unit's weight, and whether its group is `quiet`. NULL if the groups are alike in their noise.
group_noise <- function(problem, level) {
  problem <- of_spots(problem, usable_spots(problem, 3000))
  if (nrow(problem$x) < 30) return(NULL)
  x <- problem$x[alike_spots(under_spectrum(problem)), , drop = FALSE]
  level <- match(level, unique(level))
  each <- as.data.frame(t(sapply(unique(level), function(own) {
    noise_of_group(x[, level == own, drop = FALSE], problem$whole[level == own, , drop = FALSE])
  })))
  known <- na.omit(each)
  if (nrow(known) < 2) return(NULL)
  limit <- max(1.5, exp(8 / sqrt(min(known$spots))))
  has_quiet <- nrow(known) > 2 && min(known$total) < min(0.5, 1 / limit) * sort(known$total)[2]
  if (!has_quiet && max(known$variance) < limit * min(known$variance)) return(NULL)
  weights <- pmin(pmax(median(known$variance) / each$variance, 0.01), 100)
  list(weights = replace(weights, is.na(weights), 1)[level], quiet = has_quiet & level == which.min(each$total))
}

# What each value loses as a speck.
specks_of <- function(problem, level, precision) {
  taken <- matrix(0, nrow(problem$x), ncol(problem$x))
  rows <- usable_spots(problem)
  if (length(rows) < 30 || problem$df < 3) return(taken)
  thinned <- of_spots(problem, usable_spots(problem, 3000))
  covariance <- after_rounds(thinned, under_spectrum(thinned), rep(c(all_spots), 3))$covariance
  plain <- generalized_fits(problem$x[rows, ], problem$whole, problem$base)
  counts <- sweep(of_projections(plain, diag), 2, diag(problem$base), "*") > 0.55 & plain$df > 2
  x <- problem$x[rows, ]
  fits <- generalized_fits(x, problem$whole, covariance)
  information <- of_projections(fits, diag)
  worst <- cbind(seq_along(rows), max.col(ifelse(counts, fits$pulled^2 / information, -1), "first"))
  delta <- fits$pulled[worst] / information[worst]
  prior <- squeeze_for("constant")(fits$squares / fits$df, fits$df)
  df <- fits$df - 1 + prior$df.prior
  without <- pmax(fits$squares - delta^2 * information[worst], 0)
  sd <- sqrt((prior$var.prior + (without - (fits$df - 1) * prior$var.prior) / df) / information[worst])
  others <- replace(if (problem$of_pairs) abs(x) else x * sign(delta), worst, -Inf)
  beyond <- x[worst] * sign(delta) - apply(others, 1, max, na.rm = TRUE)
  speck <- which(counts[worst] & abs(delta) > 2 * sd & 2 * pt(-abs(delta) / sd, df) * rowSums(counts) < 0.02 & beyond > 1.5 * sd)
  if (pbinom(length(speck) - 1, sum(rowSums(counts) > 0), 0.02, lower.tail = FALSE) > 0.001) return(taken)
  taken[cbind(rows, worst[, 2])[speck, , drop = FALSE]] <- (delta - 2 * sd * sign(delta))[speck]
  taken[rows, ] <- taken[rows, ] + masked_specks(x - taken[rows, ], problem$of_pairs, level, precision)
  taken
}

# What each spot's highest and lowest value lose, if they lie far beyond the next.
masked_specks <- function(x, of_pairs, level, precision) {
  both <- if (of_pairs) cbind(x, -x) else x
  ends <- apply(both, 1, function(y) c(sort(y)[2], sort(y, TRUE)[2]))
  inner <- pmin(pmax(both, ends[1, ]), ends[2, ])
  df <- pmax(rowSums(!is.na(x)) - 3, 1)
  variance <- rowMeans((inner - rowMeans(inner, na.rm = TRUE))^2, na.rm = TRUE) * (df + 3) / df
  sd <- sqrt(squeezed(list(variance = variance, df = df), "constant")$variance %o% (mean(precision) / precision))
  beyond <- x - inner[, seq_len(ncol(x))]
  ifelse(!is.na(x) & abs(beyond) > 3 * sd & (!is.na(x)) %*% outer(level, level, "==") > 2, beyond - 0.5 * sd * sign(beyond), 0)
}

# The band of each of so many spots, in the order of their intensity.
intensity_bands <- function(spots) {
  widest <- max(16, spots %/% 12)
  ends <- Filter(function(size) size < widest, 8 * 2^(0:30))
  inner <- spots - 2 * sum(ends)
  count <- max(1, inner %/% widest)
  sizes <- c(ends, diff((0:count * inner) %/% count), rev(ends))
  rep(seq_along(sizes), sizes)
}

# One effect's curve: what each band loses, and what its variance gains. NULL if there is none.
# `gaps` is each spot's share of them, and `load` the effect's difference in loading.
curve_of_effect <- function(d, se, band, unscaled, load, gaps) {
  by_band <- function(x, f = sum) c(tapply(x, band, f))
  v <- pmax(se^2, median(se^2))
  v <- v * max(1, median(abs(d - by_band(d, median)[band]) / sqrt(v)) / 0.9)^2
  nearness <- function(centre) exp(pmax(-(d - centre[band])^2 / (2 * 1.3^2 * v), -50))
  shifted <- function(centre) {
    for (step in 1:5) centre <- by_band(d * nearness(centre) / v) / by_band(nearness(centre) / v)
    centre
  }
  size <- tabulate(band)
  typical <- by_band(v, median)
  centre <- shifted(0 * size)
  centre[abs(centre) >= pmax(2.5 * sqrt(typical), 1.5 * sqrt(typical / unscaled))] <- 0
  far <- shifted(by_band(d, median))
  saturated <- far * load < 0 & abs(far) < 1.5 * abs(load) & by_band(nearness(far)) > pmax(2 * by_band(nearness(centre)), 0.4 * size)
  centre[saturated] <- far[saturated]
  strong <- gaps[seq_along(gaps) > length(gaps) %/% 2]
  centre[by_band(gaps, mean) > mean(strong) + 0.03 + 3 * sqrt(mean((strong - mean(strong))^2) / size)] <- 0
  n <- nearness(centre)
  z2 <- (d - centre[band])^2 / v
  h <- max(1, sum(n^2 * z2) * sum(n) / max(1, sum(n * (1 - z2 / 1.3^2)))^2)
  error <- pmin(1.2 * h / by_band(n / v), typical)
  if (pchisq(sum((centre - weighted.mean(centre, 1 / error))^2 / error), length(size) - 1, lower.tail = FALSE) > 0.001) return(NULL)
  centre <- centre * pmax(0, 1 - error / centre^2)
  steps <- abs(diff(centre))
  list(shift = centre, added = error * (centre != 0) + (0.15 * centre)^2 + (0.3 * pmax(c(0, steps), c(steps, 0)))^2)
}

# What each value loses to the curves, and what each spot's variance gains. NULL if no effect has one.
curves_of <- function(problem, patterns, intensity, load) {
  if (!is.null(patterns)) {
    x <- sweep(problem$x, 2, patterns$offset)
    shared <- tcrossprod(patterns$scores)
    problem$x <- x - generalized_fits(x, problem$whole, problem$base + shared)$pulled %*% shared
  }
  rows <- usable_spots(problem)
  if (length(rows) < 100) return(NULL)
  rows <- rows[order(intensity[rows])]
  seen <- under_spectrum(of_spots(problem, rows))
  band <- intensity_bands(length(rows))
  each_spot <- function(y) approx(tapply(intensity[rows], band, median), y, intensity, rule = 2, ties = "ordered")$y
  shifts <- matrix(0, ncol(seen$d), length(intensity))
  added <- 0
  for (k in seq_len(ncol(seen$d))) {
    unscaled <- problem$unscaled[k, k]
    curve <- curve_of_effect(seen$d[, k], seen$se[, k], band, unscaled * span_of(problem$whole[, problem$effects[k]])^2, sum(problem$estimators[k, ] * load), rowMeans(is.na(problem$x[rows, ])))
    if (is.null(curve)) next
    shifts[k, ] <- each_spot(curve$shift)
    added <- pmax(added, each_spot(curve$added) / unscaled)
  }
  if (any(shifts != 0)) list(taken = t(on_units(problem, shifts)), added = added)
}

# Every allowance in its order, for linear_tests. It gives the values `x` that are tested, what was `taken` from
# them, the units' `precision`, any `spare` columns and `patterns`, and what is `added` to the variances.
allowed_for <- function(x, model, blockings, soft, correlation, unequal_visits, about, options) {
  found <- list(x = x, taken = matrix(0, nrow(x), ncol(x)), precision = rep(1, ncol(x)), added = 0)
  firm <- blockings[!names(blockings) %in% soft]
  within <- function(block) all(vapply(model$asked, share_within, 0, design = model$design, block = block) > 0.5 - 1e-9)
  delayedAssign("served", is.null(correlation) && all(vapply(firm, within, NA)))
  problem <- function(precision = found$precision) {
    hidden_problem(found$x, model$centred, model$tested & served, blockings, soft, rep_len(precision, ncol(x)), found$spare)
  }
  less <- function(taken) modifyList(found, list(x = found$x - taken, taken = found$taken + taken))
  of_gels <- function() {
    whole <- cbind(if (length(firm)) indicators(firm[[which.max(sapply(firm, max))]]), model$design)
    if (sum(complete.cases(x)) > 1) gel_weights(found$x, whole[, coefficient_map(whole)$kept, drop = FALSE]) else rep(1, ncol(x))
  }
  patterns <- function() {
    hidden_patterns(problem(), model$design, model$asked, about$level, options$hidden, options$weights == "gels", about$recentre)
  }
  if (options$weights == "gels") found$precision <- of_gels()
  with_group_noise <- function() {
    found$precision <<- rep(1, ncol(x))
    groups <- group_noise(problem(), about$level)
    if (!is.null(groups)) found$precision <<- groups$weights
    if (any(groups$quiet) && !length(blockings) && nrow(unique(model$design[groups$quiet, ])) == 1) {
      found$x[, groups$quiet] <<- rowMeans(found$x[, groups$quiet], na.rm = TRUE)
      found$spare <<- diag(ncol(x))[, groups$quiet] %*% contr.helmert(sum(groups$quiet))
    }
  }
  may_weigh <- function() options$weights == "auto" && is.null(found$spare)
  if (may_weigh()) with_group_noise()
  if (identical(options$specks, "limit")) found <- less(specks_of(problem(), about$level, found$precision))
  if (may_weigh() && any(found$taken != 0)) with_group_noise()
  unasked <- options$hidden == "auto" && isTRUE(options$automatic)
  if (options$hidden != "none" && (!unasked || served && !unequal_visits(found$x))) found$patterns <- patterns()
  ratio <- function(weights) if (length(weights)) max(weights) / min(weights) else 0
  if (may_weigh() && ratio(found$precision) > 1 && !is.null(first <- found$patterns$scores[, 1])) {
    side <- first <= first[which.max(between_clusters(first))]
    batches <- if (divides_groups(side, about$level)) group_noise(problem(1), side)
    if (ratio(batches$weights) > ratio(found$precision)^0.75) {
      found$precision[] <- 1
      found$patterns <- patterns()
    }
  }
  if (may_weigh() && is.null(found$patterns)) {
    own <- of_gels() / found$precision
    found$precision <- found$precision * ifelse(own < median(own) / 4, pmax(own / median(own), 0.01), 1)
  }
  curve <- if (length(about$load)) {  # blocks that hide an effect are ignored
    own <- if (served) problem() else hidden_problem(found$x, model$centred, model$tested, list(), NULL, found$precision)
    curves_of(own, found$patterns, about$intensity, about$load)
  }
  if (!is.null(curve)) {
    found <- replace(less(curve$taken), "added", curve["added"])
    if (!is.null(found$patterns)) found$patterns <- patterns()
  }
  if (is.null(found$patterns)) return(found)
  found <- less(outer(rep(1, nrow(x)), found$patterns$offset))
  c(found, list(problem = problem()))
}

# The variance at each spot's intensity over the typical one, or 1 if the spots show no trend.
shown_trend <- function(stratum, intensity) {
  usable <- which(stratum$df > 0 & stratum$variance > 0)
  knots <- unique(quantile(intensity[usable], 0:3 / 3, names = FALSE))
  if (length(usable) < 30 || length(knots) < 2) return(1)
  logs <- unbiased_logs(stratum, usable)
  logs <- pmax(logs, median(logs) - 4)
  ends <- quantile(intensity[usable], c(0.01, 0.99))
  spline <- splines::ns(pmin(pmax(intensity, ends[1]), ends[2]), knots = knots[-c(1, length(knots))], Boundary.knots = range(knots))
  fit <- lm(logs ~ spline[usable, ], weights = 1 / (trigamma(stratum$df[usable] / 2) + 0.5))
  if (!isTRUE(suppressWarnings(anova(fit))[1, "Pr(>F)"] <= 0.001)) return(1)
  trend <- c(spline %*% coef(fit)[-1])
  pmax(exp(trend - median(trend, na.rm = TRUE)), 0.5)
}

# The adjusted p-values of the `hypotheses` in stages, as their `staged`. Batches take no part.
in_stages <- function(hypotheses, batches) {
  term <- vapply(hypotheses, function(x) c(x$term, "")[1], "")
  is_pair <- vapply(hypotheses, function(x) "control" %in% names(x$levels), NA)
  is_term <- vapply(hypotheses, function(x) is.null(x$levels), NA)
  listed <- !term %in% batches | all(term %in% batches)
  families <- lapply(which(listed & !is_pair), function(k) c(k, which(is_term[k] & is_pair & term == term[k])))
  least <- function(x) do.call(pmin, c(unname(x), na.rm = TRUE))
  adjusted <- lapply(families, function(family) {
    p <- lapply(hypotheses[family], `[[`, "p_value")
    if (length(p) > 1) {
      bound <- pmin(1, least(p[-1]) * Reduce(`+`, lapply(p[-1], Negate(is.na))))
      p[-1] <- lapply(p[-1], pmax, ifelse(is.na(p[[1]]), bound, p[[1]]))
    }
    lapply(p, p.adjust, "BH")
  })
  a <- sort(unique(unlist(adjusted)))
  calls <- function(q) pmax(findInterval(a, sort(q)), 1)
  each <- lapply(adjusted, least)
  rate <- rev(cummin(rev(pmin(1, a * (Reduce(`+`, lapply(each, calls)) / calls(least(each)))))))
  at <- unlist(families)
  hypotheses[at] <- Map(function(x, q) c(x, list(staged = rate[match(q, a)])), hypotheses[at], unlist(adjusted, FALSE))
  hypotheses
}
