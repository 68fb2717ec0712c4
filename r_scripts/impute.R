# Imputation of a matrix of logs. Of these methods only kNN by distance is in an R package; the
# others are their definitions in plain R. Random methods are given their uniform numbers.

fill_with_spot_mean <- function(x, filled) {
  ifelse(is.na(filled), rowMeans(x, na.rm = TRUE)[row(x)], filled)
}

# A regression predicts a constant spot's own value, and keeps what was observed, but for rounding.
without_rounding <- function(x, filled) {
  filled[apply(x, 1, function(values) length(unique(na.omit(values))) == 1), ] <- NA
  ifelse(is.na(x), fill_with_spot_mean(x, filled), x)
}

# Where no neighbour has a value, impute.knn takes a mean of the gel, and we take the spot's mean.
# Those gaps are the ones whose value moves when a far-off decoy spot is added.
impute_knn <- function(x, k) {
  usable <- rowMeans(is.na(x)) <= 0.5
  knn <- function(y) impute::impute.knn(y, k = k, colmax = 1, maxp = nrow(y) + 1)$data[seq_len(sum(usable)), ]
  plain <- quietly(knn(x[usable, ]))
  with_decoy <- quietly(knn(rbind(x[usable, ], 1000 * max(abs(x), na.rm = TRUE))))
  filled <- x
  filled[usable, ] <- ifelse(abs(plain - with_decoy) < 1e-9 * max(abs(plain)), plain, NA)
  fill_with_spot_mean(x, filled)
}

impute_knn_correlation <- function(x, k) {
  usable <- which(rowMeans(is.na(x)) <= 0.5)
  deviations <- x - rowMeans(x, na.rm = TRUE)
  by_gel <- t(x[usable, , drop = FALSE])
  filled <- x
  for (i in intersect(usable, which(!complete.cases(x)))) {
    r <- round(suppressWarnings(cor(x[i, ], by_gel, use = "pairwise.complete.obs"))[1, ], 12)
    r[usable == i | colSums(!is.na(by_gel + x[i, ])) < 3 | r <= 0] <- NA
    nearest <- usable[head(order(-r, na.last = NA), k)]
    guess <- mean(x[i, ], na.rm = TRUE) + colMeans(deviations[nearest, , drop = FALSE], na.rm = TRUE)
    filled[i, ] <- ifelse(is.na(x[i, ]), guess, x[i, ])
  }
  fill_with_spot_mean(x, filled)
}

impute_pcr <- function(x, weights = rep(1, nrow(x))) {
  count <- min(3, ncol(x) - 2)
  filled <- fill_with_spot_mean(x, x)
  for (refit in 1:5) {
    components <- prcomp((filled - rowMeans(filled)) * sqrt(weights), center = FALSE)
    sizes <- c(components$sdev^2, rep(0, ncol(x)))[seq_len(ncol(x) - 1)]
    noise <- max(mean(sizes[-seq_len(count)]), 1e-9 * sizes[1])
    signal <- sqrt(pmax(sizes[seq_len(count)] / noise - 1, 0))
    design <- cbind(1, components$rotation[, seq_len(count)] %*% diag(signal, count))
    for (i in which(!complete.cases(x))) {
      seen <- !is.na(x[i, ])
      ridge <- .lm.fit(rbind(design[seen, ], cbind(0, diag(count))), c(x[i, seen], rep(0, count)))
      filled[i, !seen] <- design[!seen, , drop = FALSE] %*% ridge$coefficients
    }
  }
  without_rounding(x, filled)
}

impute_multiple <- function(x, uniform) {
  total <- Reduce(`+`, lapply(seq_len(ncol(uniform)), function(j) impute_pcr(x, qexp(uniform[, j]))))
  without_rounding(x, total / ncol(uniform))
}

impute_minima <- function(x, pools, uniform) {
  minima <- apply(x, 2, min, na.rm = TRUE)
  for (j in seq_len(ncol(x))) {
    pool <- minima[pools == pools[j]]
    gaps <- is.na(x[, j])
    x[gaps, j] <- pool[floor(uniform[gaps, j] * length(pool)) + 1]
  }
  x
}
