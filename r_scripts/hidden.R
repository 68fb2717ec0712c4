# Hidden patterns, by the definition in docs/specification/hidden.md. Every spot is fitted with the whole
# covariance matrix of the samples that it was seen on. Spots with the same gaps share their matrices.

# Generalized least squares, with a row per spot. `projections` has REML's P for each `set` of spots,
# with zeros for the gaps, and `pulled` is P y.
generalized_fits <- function(x, design, covariance) {
  sets <- same_gaps(x)
  projections <- rep(list(0 * covariance), length(sets))
  pulled <- matrix(0, nrow(x), ncol(x))
  coefficients <- unscaled <- matrix(NA_real_, nrow(x), ncol(design))
  set <- rank <- numeric(nrow(x))
  centred <- x - rowMeans(x, na.rm = TRUE)
  for (k in seq_along(sets)) {
    spots <- sets[[k]]
    set[spots] <- k
    seen <- !is.na(x[spots[1], ])
    if (!any(seen)) next
    root <- backsolve(chol(covariance[seen, seen]), diag(sum(seen)), transpose = TRUE)
    fit <- .lm.fit(root %*% design[seen, , drop = FALSE], cbind(root, 0))
    projections[[k]][seen, seen] <- projection <- crossprod(fit$residuals[, seq_len(sum(seen))])
    pulled[spots, seen] <- centred[spots, seen, drop = FALSE] %*% projection
    rank[spots] <- fit$rank
    if (fit$rank < ncol(design)) next
    map <- t(fit$coefficients[, seq_len(sum(seen)), drop = FALSE])
    coefficients[spots, ] <- x[spots, seen, drop = FALSE] %*% map
    unscaled[spots, ] <- rep(colSums(map * covariance[seen, seen] %*% map), each = length(spots))
  }
  residuals <- pulled %*% covariance  # in a gap, their conditional mean
  list(projections = projections, set = set, pulled = pulled, residuals = residuals, squares = rowSums(pulled * residuals),
       df = rowSums(!is.na(x)) - rank, coefficients = coefficients, unscaled = unscaled)
}

# A matrix with `f` of each spot's P as its row.
of_projections <- function(fits, f) {
  do.call(rbind, lapply(fits$projections, f))[fits$set, , drop = FALSE]
}

# The values, X with fixed subjects, and B. `tested` marks the columns of the design that are effects,
# and `spare` has any further fixed columns.
hidden_problem <- function(x, design, tested, blockings, soft, precision, spare = NULL) {
  firm <- blockings[!names(blockings) %in% soft]
  fixed <- cbind(if (length(firm)) indicators(firm[[which.max(sapply(firm, max))]]), spare)
  whole <- cbind(fixed, design)
  base <- diag(1 / precision)
  gels <- if (length(soft)) indicators(blockings[[soft]])
  if (!is.null(gels) && any(mean_squares(x, cbind(whole, gels), base, NULL, 0)[[1]]$df > 0)) {
    base <- base + typical_ratio(mean_squares(x, whole, base, gels, 0), ncol(x) / ncol(gels)) * tcrossprod(gels)
  }
  if (!is.null(gels) && nrow(unique(cbind(gels, design))) == ncol(gels)) fixed <- cbind(fixed, complement(gels))
  whole <- cbind(fixed, design)
  kept <- coefficient_map(whole)$kept
  root <- solve(t(chol(base)))
  effects <- which(c(logical(ncol(whole) - ncol(design)), tested)[kept])
  whole <- whole[, kept, drop = FALSE]
  estimators <- (coefficient_map(root %*% whole)$map %*% root)[effects, , drop = FALSE]
  list(x = x, fixed = fixed, whole = whole, base = base, effects = effects, of_pairs = ncol(design) == 1,
       contrasts = t(root) %*% complement(root %*% whole), df = nrow(whole) - ncol(whole),
       estimators = estimators, unscaled = estimators %*% base %*% t(estimators))
}

# What some effects (rows) add to each unit.
on_units <- function(problem, effects) {
  along <- problem$whole[, problem$effects, drop = FALSE] %*% effects
  if (problem$of_pairs) along else sweep(along, 2, colMeans(along))
}

# The usable spots. Beyond the `most`, they are thinned by their variance.
usable_spots <- function(problem, most = Inf) {
  fits <- generalized_fits(problem$x, problem$whole, diag(ncol(problem$x)))
  variance <- fits$squares / fits$df
  gaps <- rowSums(is.na(problem$x))
  rows <- which(gaps <= min(problem$df / 2, max(30, quantile(gaps, 0.25))) & !is.na(fits$unscaled[, 1]) & fits$df > 0 & variance > 1e-20)
  if (length(rows) > most) rows[order(variance[rows])][seq(1, length(rows), ceiling(length(rows) / most))] else rows
}

of_spots <- function(problem, rows) {
  replace(problem, "x", list(problem$x[rows, , drop = FALSE]))
}

# Usable spots under some patterns. `axes` are their directions among the residual contrasts, and `slopes`
# has a row for each of them and one for the intercept. `left` is e, and `variance` the moderated s2.
under_spectrum <- function(problem, axes = diag(problem$df)[, 0], strength = numeric(), slopes = matrix(0, 1, length(problem$effects))) {
  along <- problem$base %*% problem$contrasts %*% axes
  covariance <- problem$base + along %*% ((strength - 1) * t(along))
  fits <- generalized_fits(problem$x, problem$whole, covariance)
  prior <- squeezed(list(variance = fits$squares / fits$df, df = fits$df), "constant")
  r <- fits$residuals %*% problem$contrasts
  d <- fits$coefficients[, problem$effects, drop = FALSE]
  c(fits, list(axes = axes, strength = strength, slopes = slopes, along = along, covariance = covariance, r = r, d = d,
               variance = prior$variance, left = d - cbind(r %*% axes, 1) %*% slopes,
               se = sqrt(fits$unscaled[, problem$effects, drop = FALSE] * prior$variance)))
}

all_spots <- function(seen) {
  rep(TRUE, length(seen$df))
}

quiet_spots <- function(seen) {
  size <- (seen$squares + seen$variance * rowSums((seen$left / seen$se)^2)) / (seen$df + ncol(seen$se))
  size <= median(size) * (1 + 1e-9)
}

alike_spots <- function(seen) {
  if (!ncol(seen$se)) return(all_spots(seen))
  sizes <- lapply(seq_len(ncol(seen$se)), function(k) abs(seen$left[, k]) / pmin(seen$se[, k], median(seen$se[, k])))
  size <- do.call(pmax, sizes)
  size <= max(median(size), -qnorm(0.01 / ncol(seen$se))) * (1 + 1e-9)
}

# Whether the first of some eigenvalues, from so many spots, stands out from `typical`.
beyond_edge <- function(sizes, typical, spots, margin) {
  sizes[1] > margin * typical * (1 + sqrt(length(sizes) / spots))^2
}

# A round for each of the `choices` of spots.
after_rounds <- function(problem, seen, choices, wanted = "auto", recentre = FALSE) {
  for (choose in choices) {
    chosen <- choose(seen)
    r <- seen$r[chosen, , drop = FALSE]
    summed <- Reduce(`+`, Map(`*`, seen$projections, tabulate(seen$set[chosen], length(seen$projections))))
    unseen <- nrow(r) * seen$covariance - seen$covariance %*% summed %*% seen$covariance
    found <- eigen(crossprod(r / sqrt(seen$variance[chosen])) + t(problem$contrasts) %*% unseen %*% problem$contrasts, symmetric = TRUE)
    sizes <- found$values
    counts <- function(j) beyond_edge(sizes[j:problem$df], mean(sizes[j:problem$df]), nrow(r), if (j == 1) 1.1 else 1)
    count <- if (is.numeric(wanted)) wanted else Position(Negate(counts), seq_along(sizes), nomatch = problem$df) - 1
    count <- min(count, sum(sizes > 1e-9 * sizes[1]) - 1, length(chosen) %/% 10)
    axes <- found$vectors[, seq_len(count), drop = FALSE]
    slopes <- matrix(0, count + 1, ncol(seen$d))
    used <- seq_len(count + recentre)
    if (length(used)) for (k in seq_len(ncol(slopes))) {
      slopes[used, k] <- lm.wfit(cbind(r %*% axes, 1)[, used, drop = FALSE], seen$d[chosen, k], seen$se[chosen, k]^-2)$coefficients
    }
    seen <- under_spectrum(problem, axes, pmin(sizes[seq_len(count)] / mean(sizes[(count + 1):problem$df]), 1e4), slopes)
  }
  seen
}

# For a cut above each score, the share of their variance that lies between its sides.
between_clusters <- function(scores) {
  vapply(scores, function(cut) var(ave(scores, scores <= cut)) / var(scores), 0)
}

divides_groups <- function(side, level) {
  min(mean(side), mean(!side)) >= 0.25 && length(intersect(level[side], level[!side])) > 1
}

# Whether the combination `closest` of the scores, whose part along the effects is `along`, is a bad gel or a batch.
is_batch <- function(problem, scores, closest, along, level) {
  free <- if (problem$of_pairs) diag(length(level)) else complement(problem$whole[, -problem$effects, drop = FALSE])
  size <- function(x, covariance) mahalanobis(c(x %*% free), FALSE, t(free) %*% covariance %*% free)
  distance <- function(x) size(x, problem$base + tcrossprod(scores)) / size(x, problem$base)
  inverse <- free %*% solve(t(free) %*% problem$base %*% free, t(free))
  if (problem$df > 4 && any((inverse %*% closest)^2 > 0.92 * size(closest, problem$base) * diag(inverse) + 1e-12)) return(TRUE)
  limit <- distance(along) * if (max(between_clusters(closest)) > 0.92) 0.45 else 0.3
  sides <- Filter(function(side) divides_groups(side, level), lapply(closest + 1e-9 * diff(range(closest)), `<`, closest))
  any(vapply(sides, function(side) size(side, problem$base) > 1e-9 && distance(side) < limit, TRUE))
}

# Steps 4 and 5: the scores, and whether they are `kept`. `level` is each unit's group.
scored_patterns <- function(problem, seen, level) {
  excess <- seen$strength - 1
  if (!length(excess)) return(list(scores = seen$along, kept = TRUE))
  m <- problem$df
  q <- length(problem$effects)
  flat <- excess / seen$strength
  effects <- t(seen$slopes[seq_along(excess), , drop = FALSE] * flat / (flat^2 + m / (nrow(problem$x) * seen$strength)))
  scores <- sweep(seen$along + on_units(problem, effects), 2, sqrt(excess), "*")
  effects <- sweep(effects, 2, sqrt(excess), "*")
  products <- if (q) t(effects) %*% solve(problem$unscaled, effects) / q else matrix(0)
  added <- sum(diag(products))
  count <- sum(excess)^2 / sum(excess^2)
  closest <- eigen(products, symmetric = TRUE)$vectors[, 1]
  kept <- added <= 1 || pf(added * m / sum(excess), count * q, count * m, lower.tail = FALSE) >= (if (m > 4) 0.3 else 0.8) ||
    is_batch(problem, scores, c(scores %*% closest), c(on_units(problem, effects %*% closest)), level)
  list(scores = scores, kept = kept)
}

# The leading pattern of the spots that are not alike: whether it `stands_out` by a margin over the edge,
# its strength, every spot's loading, and the weight of each spot in its scores.
pattern_of_others <- function(seen) {
  others <- !alike_spots(seen)
  if (sum(others) < 10) return(list(stands_out = function(margin) FALSE))
  w <- seen$r - seen$r %*% seen$axes %*% ((1 - 1 / sqrt(seen$strength)) * t(seen$axes))
  found <- eigen(crossprod(w[others, ] / sqrt(seen$variance[others])), symmetric = TRUE)
  rest <- mean(found$values[-1])
  loadings <- c(w %*% found$vectors[, 1])
  list(stands_out = function(margin) beyond_edge(found$values, rest, sum(others), margin), strength = found$values[1] / rest,
       loadings = loadings, weights = loadings / seen$variance * others)
}

# The scores of a batch that moves only the spots that are not alike, if there is one.
batch_of_few <- function(problem, seen, level) {
  own <- pattern_of_others(seen)
  if (!own$stands_out(1.25)) return(NULL)
  scores <- colSums((seen$residuals + tcrossprod(seen$coefficients, problem$whole)) * own$weights)
  between <- between_clusters(scores)
  side <- scores <= scores[which.max(between)]
  crossed <- sum(abs(tapply(side, level, mean) - 0.5) < 0.35) > 1
  if (max(between) > 0.85 && crossed && divides_groups(side, level)) 3 * (side - mean(side))
}

# Steps 2 and 3. The spots that step 7 may use are `telling`.
learnt_spectrum <- function(problem, level, wanted, recentre) {
  seen <- after_rounds(problem, under_spectrum(problem), rep(c(quiet_spots, alike_spots), c(4, 3)), wanted, recentre)
  usual <- c(seen, list(telling = all_spots(seen)))
  own <- pattern_of_others(seen)
  if (!own$stands_out(1.1) || own$strength < 2.5) return(usual)
  spread <- tapply(colSums(seen$residuals * own$weights)^2, level, mean)
  spread <- spread[spread > 1e-12 * max(spread)]  # a group may have no residuals
  if (length(spread) > 1 && min(spread) > 0.15 * max(spread)) {
    wider <- after_rounds(problem, seen, rep(c(all_spots, alike_spots), c(2, 4)), wanted, recentre)
    if (scored_patterns(problem, wider, level)$kept) return(c(wider, usual["telling"]))
  }
  c(seen, list(telling = abs(own$loadings) <= quantile(abs(own$loadings), 0.6) * (1 + 1e-9)))
}

# The mixture's squared scale of the unchanged spots.
null_width <- function(effect, se, df) {
  z <- effect / se
  df <- pmin(df, 1000)
  width <- max(1, median(z^2))
  centres <- outer(sqrt(width) * median(se) / se, c(0, c(2.5, 4, 6.5, 11, 20) %o% c(1, -1)))
  shares <- c(0.8, rep(0.02, 10))
  for (round in 1:25) {
    spread <- width + (0.3 * centres)^2
    logs <- -(df + 1) / 2 * log1p((z - centres)^2 / spread / df) - log(spread) / 2 + rep(log(shares), each = length(z))
    chance <- exp(logs - logs[cbind(seq_along(z), max.col(logs, "first"))])
    chance <- chance / rowSums(chance)
    shares <- colMeans(chance)
    width <- (sum(chance[, 1] * (df + 1) / (df + z^2 / width) * z^2) + 1e-9) / max(sum(chance[, 1]), 1)
  }
  width
}

# Step 6: each spot's variance and df, with part of its loadings' squares left out.
variances_beyond <- function(problem, scores) {
  fits <- generalized_fits(problem$x, problem$whole, problem$base + tcrossprod(scores))
  traces <- of_projections(fits, function(p) c(sum(scores * p %*% scores), sum((t(scores) %*% p %*% scores)^2)))
  left <- fits$df - 0.7 * traces[, 1]
  squares <- fits$squares - 0.7 * rowSums((fits$pulled %*% scores)^2)
  list(variance = ifelse(fits$df < 1, NA, ifelse(squares < 1e-24, 0, squares / left)),
       df = ifelse(fits$df < 1, 0, left^2 / (2 * left - fits$df + 0.49 * traces[, 2])))
}

# `f(rows, y, spots)` has a row for each of some spots with the same gaps, whose whitened values are the
# columns of y. `rows` take those to a question's effects.
under_patterns <- function(problem, design, question, scores, f) {
  columns <- cbind(problem$fixed, design[, question$columns, drop = FALSE])
  by_gaps(problem$x, 7, function(x, spots) {
    own <- whitened(x, problem$base + tcrossprod(scores), centred = !problem$of_pairs)
    f(question_rows(own$of(columns), question), own$y, spots)
  })
}

# What the patterns add to the variances of the residual contrasts, which is w, the strongest first.
pattern_excess <- function(problem, scores) {
  if (ncol(scores)) svd(crossprod(problem$contrasts, scores))$d^2 else numeric()
}

# The range of a column: 1 for a level or a pair, and for a covariate its own.
span_of <- function(column) {
  if (max(column) > min(column)) max(column) - min(column) else 1
}

# Step 7: each question's factor, whether most spots differ in it, and its rho.
null_inflation <- function(problem, design, asked, scores, telling) {
  noise <- squeezed(variances_beyond(problem, scores), "constant")
  plain <- variances_beyond(problem, scores[, 0])
  spots <- length(telling)
  weaker <- pattern_excess(problem, scores)[-1]
  least <- max(0.75 + 2 / sqrt(spots), 1 - 2 * sum(weaker / (1 + weaker)) / problem$df)
  kappa <- approx(c(100, 300), c(1, 1.75), spots, rule = 2)$y
  as.data.frame(t(sapply(asked, function(question) {
    each <- seq_len(nrow(question$weights))
    known <- which(!is.na(question_rows(design[, question$columns, drop = FALSE], question)$effects[, 1]))
    if (!length(known)) return(c(factor = 1, most_differ = FALSE, rho = 1))
    estimated <- function(scores) under_patterns(problem, design, question, scores, function(rows, y, spots) {
      t(rbind(rows$effects %*% y, matrix(rowSums(rows$effects^2), length(each), ncol(y))))
    })
    found <- estimated(scores)
    squares <- found[, -each, drop = FALSE] * noise$variance
    width <- mean(sapply(known, function(k) null_width(found[telling, k], sqrt(squares[telling, k]), noise$df[telling])))
    rho <- max(1, median(estimated(scores[, 0])[, -each] * plain$variance, na.rm = TRUE) / median(squares, na.rm = TRUE))
    asked_of <- tail(question$columns, ncol(question$weights))[colSums(question$weights != 0) > 0]
    slight <- 1 + (0.1 / max(apply(design[, asked_of, drop = FALSE], 2, span_of)))^2 / median(squares, na.rm = TRUE)
    most <- max(slight, rho * approx(c(1.4, 2) * kappa, c(kappa, 1), width / rho, rule = 2)$y)
    c(factor = max(least, min(most, width + 0.4 * max(width - 1, 0))), most_differ = width > 1.4 * kappa * max(rho, slight), rho = rho)
  })))
}

# The scores, the offset and each question's inflation, or NULL if there is nothing to allow for.
hidden_patterns <- function(problem, design, asked, level, wanted, weighted, recentre) {
  problem <- of_spots(problem, usable_spots(problem, 3000))
  if (nrow(problem$x) < 30 || problem$df < 2) return(NULL)
  seen <- learnt_spectrum(problem, level, wanted, recentre)
  found <- scored_patterns(problem, seen, level)
  scores <- found$scores[, rep(found$kept || is.numeric(wanted), ncol(found$scores)), drop = FALSE]
  if (found$kept && !is.numeric(wanted)) scores <- cbind(scores, batch_of_few(problem, seen, level))
  if (!ncol(scores) && !weighted) return(NULL)
  offset <- c(on_units(problem, cbind(seen$slopes[nrow(seen$slopes), ])))
  problem$x <- sweep(problem$x, 2, offset)
  inflation <- null_inflation(problem, design, asked, scores, seen$telling)
  if (is.numeric(wanted) || !any(inflation$most_differ == 1) || any(inflation$rho >= 2)) {
    list(scores = scores, offset = offset, inflation = inflation$factor)
  }
}

# As stratum_tests, for all the questions. The variances get longer tails.
hidden_tests <- function(problem, design, asked, patterns, moderate, prior, about, lfc) {
  raw <- variances_beyond(problem, patterns$scores)
  noise <- if (moderate) squeezed(raw, prior, about) else c(raw, list(df_t = raw$df))
  w <- pattern_excess(problem, patterns$scores)
  share <- sum(w) * sum(w / (1 + w)) / (problem$df * (problem$df + sum(w)))
  noise[c("df", "df_t")] <- lapply(noise[c("df", "df_t")], function(df) 1 / (1 / df + (0.5 * share + 3 * share^2) / problem$df))
  Map(function(question, inflation) {
    table <- test_table(question, lfc, 0, under_patterns(problem, design, question, patterns$scores, function(rows, y, spots) {
      spot_tests(rows, y, list(inflation * diag(nrow(y))), list(noise), spots, moderate, lfc)
    }))
    with_fit(table, problem$fixed, design, question, problem$base + tcrossprod(patterns$scores), list(noise), inflation = inflation)
  }, asked, patterns$inflation)
}
