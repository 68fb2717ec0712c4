# Normalization on the spots that do not change, as docs/specification/stable.md defines it. No package has it.

# Linear between the points (x, y), and constant beyond them.
polyline <- function(x, y, at) {
  if (length(x) == 1) rep(y, length(at)) else approx(x, y, at, rule = 2, ties = "ordered")$y
}

# The means of a weighted sample over slices of equal weight, from low to high.
slice_means <- function(values, weights, slices) {
  sorted <- order(values)
  top <- cumsum(weights[sorted]) / sum(weights)
  bottom <- c(0, head(top, -1))
  sapply(seq_len(slices), function(k) {
    slices * sum(values[sorted] * pmax(0, pmin(top, k / slices) - pmax(bottom, (k - 1) / slices)))
  })
}

# Every value's bias, from its gel's response curve. With a model, its part of them is doubted.
gel_bias <- function(y, level, weight, slices, model = NULL) {
  gels <- seq_len(ncol(y))
  used <- lapply(gels, function(j) which(!is.na(y[, j]) & weight > 0))
  by_gel <- function(f) do.call(rbind, lapply(gels, function(j) f(j, used[[j]])))
  reading <- by_gel(function(j, own) slice_means(y[own, j], weight[own], slices))
  bias <- reading - by_gel(function(j, own) slice_means(level[own], weight[own], slices))
  shift <- rowMeans(bias)
  if (slices > 1) {
    curve <- scale(bias - shift, scale = FALSE)
    noise <- by_gel(function(j, own) {
      slices * sum((weight[own] * (y[own, j] - level[own] - shift[j]))^2) / sum(weight[own])^2
    })
    curve <- curve * max(0, 1 - sum(noise) / sum(apply(curve, 1, var)), na.rm = TRUE)
    if (!is.null(model)) {
      curve <- curve - qr.fitted(qr(model), curve) * 0.1^2 / (0.1^2 + mean(qr.resid(qr(model), curve)^2))
    }
    bias <- shift + curve
  }
  bias <- scale(bias, scale = FALSE)
  strong <- rowMeans(bias[, (slices %/% 2 + 1):slices, drop = FALSE])
  bias <- sweep(bias, 2, log2(colMeans(2^(bias - strong))))
  extend <- function(v) if (slices == 1) v else c(2 * v[1] - v[2], v, 2 * v[slices] - v[slices - 1])
  sapply(gels, function(j) {
    at <- extend(reading[j, ])
    polyline(at + 1e-4 * seq(-1, 1, length.out = length(at)), extend(bias[j, ]),
             replace(y[, j], is.na(y[, j]), -1e300))
  })
}

# Each spot's effects, and their variances from the independent units, drawn to the median.
spot_effects <- function(y, model, unit) {
  p <- ncol(model)
  solver <- solve(crossprod(model), t(model))
  remainder <- diag(nrow(model)) - model %*% solver
  kept <- apply(solver, 1, function(a) sum(rowsum(a * remainder, unit)^2) / sum(a^2))
  fits <- t(apply(y, 1, function(values) {
    seen <- !is.na(values)
    own <- model[seen, , drop = FALSE]
    a <- solve(crossprod(own), t(own))
    effect <- a %*% values[seen]
    c(effect, rowSums(a^2), colSums(rowsum(t(a) * c(values[seen] - own %*% effect), unit[seen])^2))
  }))
  df <- max(length(unique(unit)) - 1, 1)
  lapply(2:p, function(k) {
    unscaled <- fits[, p + k]
    own <- fits[, 2 * p + k] / (unscaled * max(kept[k], 1e-9))
    data.frame(effect = fits[, k], variance = unscaled * (4 * max(median(own), 1e-12) + df * own) / (4 + df))
  })
}

# The first guess at the curve, at the knots. `spots` is in order of level.
mode_guess <- function(spots, knots) {
  spots <- spots[seq(1, nrow(spots), by = ceiling(nrow(spots) / 1000)), ]
  density <- function(at, s) sum(exp(pmax(-(s$effect - at)^2 / (2 * s$variance), -50)) / sqrt(s$variance))
  highest <- function(heights) which(heights >= max(heights) * (1 - 1e-9))[1]
  peak <- function(s) {
    at <- quantile(s$effect, seq(0.02, 0.98, 0.02), names = FALSE)
    at[highest(sapply(at, density, s))]
  }
  flat <- rep(peak(spots), length(knots))
  if (length(knots) == 1) return(flat)
  halves <- split(spots, seq_len(nrow(spots)) > nrow(spots) %/% 2)
  x <- sapply(halves, function(s) mean(s$level))
  y <- sapply(halves, peak)
  line <- y[1] + diff(y) * (knots - x[1]) / max(diff(x), 1e-9)
  list(flat, line)[[highest(c(density(flat[1], spots), density(polyline(knots, line, spots$level), spots)))]]
}

mode_climb <- function(spots, knots, start) {
  basis <- matrix(apply(diag(length(knots)), 2, polyline, x = knots, at = spots$level), nrow(spots))
  tether <- if (length(knots) > 1) 30 * median(1 / spots$variance) * crossprod(diff(diag(length(knots)))) else 0
  curve <- start
  for (step in 1:16) {
    away <- c(spots$effect - basis %*% curve)
    weight <- exp(pmax(-away^2 / (2 * 0.6^2 * spots$variance), -20)) / spots$variance
    curve <- start + c(solve(crossprod(basis, weight * basis) + tether,
                             crossprod(basis, weight * (spots$effect - basis %*% start)), tol = 0))
  }
  curve
}

stable_bias <- function(y, level, model, unit, pieces) {
  usable <- apply(!is.na(y), 1, function(seen) {
    sum(seen) > ncol(model) && qr(model[seen, , drop = FALSE])$rank == ncol(model)
  })
  weight <- usable + 0
  for (first in c(TRUE, FALSE)) {
    bias <- gel_bias(y, level, weight, pieces(usable, 40, 16), if (first) model)
    level <- rowMeans(y - bias, na.rm = TRUE)
    knots <- unique(quantile(level[usable], seq(0.01, 0.99, length.out = pieces(usable, 100, 4)), names = FALSE))
    effects <- spot_effects((y - bias)[usable, , drop = FALSE], model, unit)
    furthest <- variance <- 0
    for (k in seq_along(effects)) {
      spots <- cbind(effects[[k]], level = level[usable])
      start <- if (first) mode_guess(spots[order(spots$level), ], knots) else 0 * knots
      curve <- polyline(knots, mode_climb(spots, knots, start), level)
      bias <- bias + outer(curve, model[, k + 1])
      furthest <- pmax(furthest, (spots$effect - curve[usable])^2 / spots$variance)
      variance <- variance + spots$variance / length(effects)
    }
    level <- rowMeans(y - bias, na.rm = TRUE)
    weight[usable] <- 1 / (1 + (furthest / 4)^2) / sqrt(variance)
  }
  bias
}

# `images` are the columns of samples. For each of them, `effects` has a row of the model without
# its intercept, `unit` its subject, pair or sample, and `standards` the column of its standard.
normalize_stable <- function(x, effects, unit = seq_along(images), images = seq_len(ncol(x)),
                             standards = NULL, ratios = FALSE, reference = NULL) {
  logs <- log2(replace(x, which(x <= 0), NA))
  y <- logs[, images, drop = FALSE]
  if (!is.null(standards)) {
    standard <- logs[, standards, drop = FALSE]
    y <- y - standard + rowMeans(standard, na.rm = TRUE)
  }
  some <- rowSums(!is.na(y)) > 0
  y <- y[some, , drop = FALSE]
  centred <- sweep(y, 2, apply(y - rowMeans(y, na.rm = TRUE), 2, median, na.rm = TRUE))
  level <- rowMeans(centred, na.rm = TRUE)
  curved <- !ratios && median(abs(level - median(level))) > median(abs(centred - level), na.rm = TRUE)
  pieces <- function(spots, each, most) if (curved) min(max(sum(spots) %/% each, 1), most) else 1
  model <- cbind(rep(1, ncol(y)), if (length(effects)) scale(effects, scale = FALSE))
  pivots <- qr(model)
  model <- model[, pivots$pivot[seq_len(pivots$rank)], drop = FALSE]
  if (is.null(reference) && ncol(model) > 1) {
    bias <- stable_bias(y, level, model, unit, pieces)
  } else {
    known <- if (is.null(reference)) rep(TRUE, nrow(y)) else as.logical(reference)[some]
    for (round in seq_len(if (anyNA(y[known, ])) 10 else 1)) {
      bias <- gel_bias(y, level, known + 0, pieces(known, 40, 16))
      level <- rowMeans(y - bias, na.rm = TRUE)
    }
  }
  x[some, images] <- x[some, images] * 2^-bias
  x
}
