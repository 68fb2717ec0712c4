# Hidden patterns, by the definition in docs/specification/hidden.md. Every spot is fitted on its own, with the whole
# covariance matrix of the samples that it was seen on.

# Generalized least squares. `residual` is REML's projection, with zeros for the gaps.
generalized_fit <- function(y, design, covariance) {
  seen <- !is.na(y)
  residual <- matrix(0, length(y), length(y))
  if (!any(seen)) return(list(residual = residual, y = residual[, 1], df = 0, whole = FALSE))
  root <- solve(t(chol(covariance[seen, seen, drop = FALSE])))
  columns <- root %*% design[seen, , drop = FALSE]
  fit <- coefficient_map(columns)
  residual[seen, seen] <- t(root) %*% (diag(sum(seen)) - columns %*% fit$map) %*% root
  list(residual = residual, y = replace(y - mean(y[seen]), !seen, 0), df = sum(seen) - sum(fit$kept), whole = all(fit$kept),
       coefficients = drop(fit$map %*% root %*% y[seen]), unscaled = rowSums(fit$map^2))
}

each_fit <- function(x, design, covariance) {
  lapply(seq_len(nrow(x)), function(i) generalized_fit(x[i, ], design, covariance))
}

# A matrix with a row for each fit.
of_fits <- function(fits, f) {
  do.call(rbind, lapply(fits, function(fit) rbind(c(f(fit)))))
}

residual_variances <- function(fits) {
  df <- sapply(fits, `[[`, "df")
  list(variance = sapply(fits, function(fit) sum(fit$y * fit$residual %*% fit$y)) / ifelse(df > 0, df, NA), df = df)
}

# The spots that the patterns are learnt from.
informative_spots <- function(x, design) {
  fits <- each_fit(x, design, diag(ncol(x)))
  variance <- sapply(fits, function(fit) sum((fit$residual %*% fit$y)^2) / fit$df)  # an exact fit leaves no rounding
  rows <- which(2 * rowSums(is.na(x)) <= nrow(design) - ncol(design) & sapply(fits, `[[`, "whole") & variance > 1e-20)
  if (length(rows) > 3000) rows <- rows[order(variance[rows])][seq(1, length(rows), ceiling(length(rows) / 3000))]
  x[rows, , drop = FALSE]
}

# The leading directions among the residuals, and each spot's fit under them.
residual_spectrum <- function(x, design, base, wanted) {
  root <- solve(t(chol(base)))
  contrasts <- t(root) %*% qr.Q(qr(root %*% design), complete = TRUE)[, -seq_len(ncol(design)), drop = FALSE]
  directions <- contrasts[, 0]
  strength <- numeric()
  for (round in 0:5) {
    covariance <- base + base %*% directions %*% ((strength - 1) * t(directions)) %*% base
    fits <- each_fit(x, design, covariance)
    noise <- squeezed(residual_variances(fits), "constant", NULL)
    expected <- of_fits(fits, function(fit) covariance %*% fit$residual %*% fit$y)
    if (round == 5 || (round && !length(strength))) break
    unseen <- nrow(x) * covariance - covariance %*% Reduce(`+`, lapply(fits, `[[`, "residual")) %*% covariance
    found <- eigen(t(contrasts) %*% (crossprod(expected / sqrt(noise$variance)) + unseen) %*% contrasts, symmetric = TRUE)
    sizes <- found$values
    stands_out <- function(k) sizes[k] > (if (k == 1) 1.1 else 1) * mean(sizes[k:length(sizes)]) * (1 + sqrt((length(sizes) - k + 1) / nrow(x)))^2
    count <- if (is.numeric(wanted)) wanted else which.min(sapply(seq_along(sizes), stands_out)) - 1
    count <- min(count, sum(sizes > 1e-9 * sizes[1]) - 1, nrow(x) %/% 10)
    directions <- contrasts %*% found$vectors[, seq_len(count), drop = FALSE]
    strength <- sizes[seq_len(count)] / mean(sizes[(count + 1):length(sizes)])
  }
  list(directions = directions, strength = strength, fits = fits, noise = noise, loadings = expected %*% directions)
}

# The slopes of the unchanged spots' effects on their loadings, and the variance that is left, by EM.
unchanged_spots <- function(effect, se, df, loadings) {
  z <- effect / se
  loadings <- loadings / se
  df <- pmin(df, 1000)
  regress <- function(y, w) if (ncol(loadings)) lm.wfit(loadings, y, w)$coefficients else numeric()
  weights <- rep(1, length(z))
  for (start in 1:3) {
    slopes <- regress(z, weights)
    squares <- c(z - loadings %*% slopes)^2
    weights <- 1 / (1 + squares / (4 * max(median(squares), 1e-12)))
  }
  variance <- max(1, median(squares))
  centres <- outer(sqrt(variance) * median(se) / se, c(0, c(2.5, 4, 6.5, 11, 20) %o% c(1, -1)))
  shares <- c(0.8, rep(0.02, 10))
  for (round in 1:25) {
    spread <- variance + (0.3 * centres)^2
    left <- z - c(loadings %*% slopes) - centres
    logs <- sweep(dt(left / sqrt(spread), df, log = TRUE) - log(spread) / 2, 2, log(shares), "+")
    chance <- prop.table(exp(logs - apply(logs, 1, max)), 1)
    shares <- colMeans(chance)
    weights <- chance * (df + 1) / (df + left^2 / spread)
    variance <- (sum(weights[, 1] * left[, 1]^2) + 1e-9) / max(sum(chance[, 1]) - length(slopes), 1)
    weights <- weights / spread
    slopes <- regress(rowSums(weights * (z - centres)) / rowSums(weights), rowSums(weights))
  }
  list(slopes = slopes, variance = variance)
}

# Which patterns follow the groups no more closely than by chance.
crossing_patterns <- function(along, unscaled, strength, df) {
  if (!length(strength)) return(logical())
  f <- mahalanobis(t(along), FALSE, unscaled) * df / nrow(along)
  limit <- qf(max(2 * pt(-4.5, df), 1e-3), nrow(along), df, lower.tail = FALSE)
  excess <- strength - 1
  count <- sum(excess)^2 / sum(excess^2)
  !cumsum(f > limit) & pf(weighted.mean(pmin(f, limit), excess), count * nrow(along), count * df, lower.tail = FALSE) >= 1e-4
}

# Each spot's variance and df, with part of its loadings' squares left out.
variances_beyond <- function(x, design, base, scores) {
  found <- of_fits(each_fit(x, design, base + tcrossprod(scores)), function(fit) {
    learnt <- t(scores) %*% fit$residual %*% scores
    pulled <- fit$residual %*% fit$y
    left <- fit$df - 0.7 * sum(diag(learnt))
    squares <- sum(fit$y * pulled) - 0.7 * sum(crossprod(scores, pulled)^2)
    if (fit$df < 1) c(NA, 0) else c(if (squares < 1e-24) 0 else squares / left, left^2 / (2 * left - fit$df + 0.49 * sum(learnt^2)))
  })
  list(variance = found[, 1], df = found[, 2])
}

# For each spot, `f(rows, y, i)` on its whitened values and the rows that take them to a question's effects.
under_patterns <- function(x, problem, question, scores, f) {
  covariance <- problem$base + tcrossprod(scores)
  of_fits(seq_len(nrow(x)), function(i) {
    if (all(is.na(x[i, ]))) return(rep(NA_real_, 7))
    spot <- whitened(x[i, ], covariance)
    y <- if (ncol(problem$design) > 1) spot$y else spot$y + spot$origin * spot$of(problem$design)[, 1]
    f(question_rows(spot$of(cbind(problem$fixed, problem$design[, question$columns, drop = FALSE])), question), y, i)
  })
}

null_inflation <- function(x, problem, asked, scores) {
  noise <- squeezed(variances_beyond(x, problem$whole, problem$base, scores), "constant", NULL)
  beyond <- generalized_fit(numeric(ncol(x)), problem$whole, problem$base + tcrossprod(scores))
  weaker <- if (ncol(scores)) eigen(t(scores) %*% beyond$residual %*% scores, symmetric = TRUE)$values[-1]
  sapply(asked, function(question) {
    found <- under_patterns(x, problem, question, scores, function(rows, y, i) c(rows$effects %*% y, rowSums(rows$effects^2)))
    count <- ncol(found) / 2
    widths <- sapply(seq_len(count), function(k) {
      unchanged_spots(found[, k], sqrt(found[, count + k] * noise$variance), noise$df, found[, 0])$variance
    })
    max(mean(widths), 1.4 * mean(widths) - 0.6, 0.75 + 2 / sqrt(nrow(x)), 1 - 2 * sum(weaker) / beyond$df)
  })
}

# The design with fixed subjects, and the samples' covariance without any pattern.
hidden_problem <- function(x, design, blockings, soft, precision) {
  firm <- blockings[!names(blockings) %in% soft]
  fixed <- if (length(firm)) indicators(firm[[which.max(sapply(firm, max))]])
  whole <- cbind(fixed, design)
  whole <- whole[, coefficient_map(whole)$kept, drop = FALSE]
  base <- diag(1 / precision)
  gels <- if (length(soft)) indicators(blockings[[soft]])
  if (!is.null(gels) && any(mean_squares(x, cbind(whole, gels), base, NULL, 0)[[1]]$df > 0)) {
    base <- base + typical_ratio(mean_squares(x, whole, base, gels, 0), ncol(x) / ncol(gels)) * tcrossprod(gels)
  }
  if (!is.null(gels) && nrow(unique(cbind(gels, design))) == ncol(gels)) {
    fixed <- cbind(fixed, complement(gels))
    whole <- cbind(fixed, design)
    whole <- whole[, coefficient_map(whole)$kept, drop = FALSE]
  }
  list(design = design, fixed = fixed, whole = whole, base = base, effects = tail(seq_len(ncol(whole)), max(1, ncol(design) - 1)))
}

# The scores, the offset and each question's inflation, or NULL if there is nothing to allow for.
hidden_patterns <- function(x, problem, asked, wanted, weighted, recentre) {
  x <- informative_spots(x, problem$whole)
  df <- nrow(problem$whole) - ncol(problem$whole)
  if (nrow(x) < 30 || df < 2) return(NULL)
  found <- residual_spectrum(x, problem$whole, problem$base, wanted)
  strength <- found$strength
  loadings <- if (recentre) cbind(found$loadings, 1) else found$loadings
  slopes <- of_fits(problem$effects, function(k) {
    se <- sqrt(sapply(found$fits, function(fit) fit$unscaled[k]) * found$noise$variance)
    unchanged_spots(sapply(found$fits, function(fit) fit$coefficients[k]), se, found$noise$df, loadings)$slopes
  })
  offset <- if (recentre) c(problem$whole[, problem$effects, drop = FALSE] %*% slopes[, ncol(slopes)]) else numeric(ncol(x))
  if (ncol(problem$design) > 1) offset <- offset - mean(offset)
  flat <- 1 - 1 / strength
  along <- sweep(slopes[, seq_along(strength), drop = FALSE], 2, flat / (flat^2 + df / (nrow(x) * strength)), "*")
  scores <- sweep(problem$base %*% found$directions + problem$whole[, problem$effects, drop = FALSE] %*% along, 2, sqrt(strength - 1), "*")
  if (!is.numeric(wanted)) {
    unscaled <- solve(t(problem$whole) %*% solve(problem$base, problem$whole))[problem$effects, problem$effects, drop = FALSE]
    scores <- scores[, crossing_patterns(along, unscaled, strength, df), drop = FALSE]
  }
  if (!ncol(scores) && !weighted) return(NULL)
  inflation <- null_inflation(sweep(x, 2, offset), problem, asked, scores)
  if (is.numeric(wanted) || weighted || max(inflation) <= 5) list(scores = scores, offset = offset, inflation = inflation)
}

# The moderated or plain variances under the patterns, with longer tails.
hidden_noise <- function(x, problem, scores, moderate, prior, intensity) {
  raw <- variances_beyond(x, problem$whole, problem$base, scores)
  noise <- if (moderate) squeezed(raw, prior, intensity) else c(raw, list(df_t = raw$df))
  plain <- generalized_fit(numeric(ncol(x)), problem$whole, problem$base)
  beyond <- generalized_fit(numeric(ncol(x)), problem$whole, problem$base + tcrossprod(scores))
  excess <- sum(scores * plain$residual %*% scores)
  more <- 3 * (excess / (plain$df + excess) * sum(scores * beyond$residual %*% scores) / plain$df)^2 / plain$df
  noise[c("df", "df_t")] <- lapply(noise[c("df", "df_t")], function(df) 1 / (1 / df + more))
  noise
}

# As stratum_tests, for all the questions.
hidden_tests <- function(x, problem, asked, patterns, moderate, prior, intensity, lfc) {
  noise <- hidden_noise(x, problem, patterns$scores, moderate, prior, intensity)
  Map(function(question, inflation) {
    table <- test_table(question, lfc, 0, under_patterns(sweep(x, 2, patterns$offset), problem, question, patterns$scores, function(rows, y, i) {
      attempt(rep(NA_real_, 7),
              unname(spot_test(rows, y, list(inflation * diag(length(y))), lapply(noise, `[`, i), moderate, lfc)))
    }))
    with_fit(table, problem$fixed, problem$design, question, problem$base + tcrossprod(patterns$scores), list(noise),
             inflation = inflation, offset = patterns$offset)
  }, asked, patterns$inflation)
}
