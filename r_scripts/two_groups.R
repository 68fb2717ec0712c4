# Tests of two groups, given as two matrices of logs. Effects are treatment minus control.
# In a paired test, column j of both matrices is one pair.

t_tests <- function(control, treatment, ...) {
  per_spot(nrow(control), c("statistic", "df", "p_value", "low", "high"), function(i) {
    fit <- t.test(treatment[i, ], control[i, ], ...)
    stopifnot(is.finite(fit$statistic))
    c(fit$statistic, fit$parameter, fit$p.value, fit$conf.int)
  })
}

moderated_t <- function(control, treatment, method) {
  design <- cbind(1, rep(0:1, c(ncol(control), ncol(treatment))))
  moderated_coefficient(cbind(control, treatment), design, 2, method)
}

moderated_paired_t <- function(control, treatment, method) {
  moderated_coefficient(treatment - control, matrix(1, ncol(control)), 1, method)
}

# wilcox.test of R 4.6, which is exact with ties and zeros too. An older R gets that from its definition.
current_wilcox <- function(x, y = NULL) {
  fit <- suppressWarnings(stats::wilcox.test(x, y))
  x <- x[!is.na(x)]
  y <- y[!is.na(y)]
  if (getRversion() >= "4.6" || max(length(x), length(y)) >= 50) return(fit)
  paired <- is.null(y)
  if (!anyDuplicated(if (paired) c(0, abs(x)) else c(x, y))) return(fit)
  scores <- 2 * if (paired) rank(abs(x))[x != 0] else rank(c(x, y))
  observed <- sum(scores[if (paired) x[x != 0] > 0 else seq_along(x)])
  ways <- matrix(0, length(x) + 1, sum(scores) + 1)  # to take so many scores with such a sum
  ways[1, 1] <- 1
  for (score in scores) ways[-1, -seq_len(score)] <- ways[-1, -seq_len(score)] + ways[-nrow(ways), seq_len(ncol(ways) - score)]
  ways <- if (paired) colSums(ways) else ways[nrow(ways), ]
  sums <- seq_along(ways) - 1
  if (paired) fit$statistic <- observed / 2
  replace(fit, "p.value", min(1, 2 * min(sum(ways[sums <= observed]), sum(ways[sums >= observed])) / sum(ways)))
}

mann_whitney <- function(control, treatment) {
  per_spot(nrow(control), c("statistic", "p_value", "score"), function(i) {
    a <- na.omit(control[i, ])
    b <- na.omit(treatment[i, ])
    fit <- current_wilcox(b, a)
    stopifnot(!is.na(fit$p.value))
    pairs <- length(a) * length(b)
    c(fit$statistic, fit$p.value, (fit$statistic - pairs / 2) / sqrt(var(rank(c(a, b))) * pairs / length(c(a, b))))
  })
}

signed_rank <- function(control, treatment) {
  per_spot(nrow(control), c("statistic", "p_value", "low", "high", "score"), function(i) {
    d <- as.vector(na.omit(treatment[i, ] - control[i, ]))
    fit <- current_wilcox(d)
    stopifnot(!is.na(fit$p.value))
    has_interval <- !anyDuplicated(abs(d)) && all(d != 0) && length(d) < 50 && 2 * 0.5^length(d) <= 0.05
    ranks <- if (length(d) < 50) rank(abs(d))[d != 0] else rank(abs(d[d != 0]))
    c(fit$statistic, fit$p.value, if (has_interval) wilcox.test(d, conf.int = TRUE)$conf.int else c(NA, NA),
      (fit$statistic - sum(ranks) / 2) / sqrt(sum(ranks^2) / 4))
  })
}

# A spot with no spread at all has no statistic, rather than an infinite one.
finite_statistic <- function(statistic) {
  list(statistic = replace(statistic, is.infinite(statistic), NA))
}

# samr fills gaps by kNN before it tests, so it is a reference only for complete data.
sam_t <- function(control, treatment, s0 = NULL) {
  stopifnot("samr takes no gaps" = !anyNA(control) && !anyNA(treatment))
  data <- list(x = cbind(control, treatment), y = rep(1:2, c(ncol(control), ncol(treatment))), logged2 = TRUE)
  finite_statistic(quietly(samr::samr(data, resp.type = "Two class unpaired", s0 = s0, nperms = 2))$tt)
}

# st takes samples in rows, and subtracts the second group from the first.
st_statistic <- function(statistic, control, treatment, ...) {
  stopifnot("st takes no gaps" = !anyNA(control) && !anyNA(treatment))
  labels <- rep(1:2, c(ncol(treatment), ncol(control)))
  finite_statistic(quietly(statistic(t(cbind(treatment, control)), labels, verbose = FALSE, ...)))
}

# SAM, Efron's t and the shrinkage t from their definitions, for data with gaps.
regularized_t <- function(control, treatment, kind, s0 = NULL) {
  count <- function(x) rowSums(!is.na(x))
  centre <- function(x) x - apply(x, 1, mean, na.rm = TRUE)
  shrunken <- function(x) {
    n <- count(x)
    v <- rowSums(x^2, na.rm = TRUE) / (n - 1)
    lambda <- min(1, sum(n / (n - 1)^3 * rowSums(centre(x^2)^2, na.rm = TRUE)) / sum((v - median(v))^2))
    if (lambda < 1e-20) lambda <- 0
    lambda * median(v) + (1 - lambda) * v
  }
  d <- apply(treatment, 1, mean, na.rm = TRUE) - apply(control, 1, mean, na.rm = TRUE)
  both <- cbind(centre(control), centre(treatment))
  pooling <- (1 / count(control) + 1 / count(treatment)) / (count(both) - 2)
  se <- sqrt(rowSums(both^2, na.rm = TRUE) * pooling)
  if (kind == "sam" && is.null(s0)) {
    s0 <- if (length(d) < 500) quantile(se, 0.05) else samr:::est.s0(d / se, se)$s0.hat
  }
  finite_statistic(d / switch(kind,
    "sam" = se + s0,
    "efron" = se + quantile(se, 0.9),
    "shrinkage" = sqrt(shrunken(centre(control)) / count(control) + shrunken(centre(treatment)) / count(treatment)),
    "shrinkage-pooled" = sqrt(shrunken(both) * (count(both) - 1) * pooling)
  ))
}

# Jung's interval for Welch's t, at the level that matches an adjustment.
adjusted_intervals <- function(control, treatment, method) {
  p <- na.omit(t_tests(control, treatment)$p_value)
  k <- max(1, sum(p.adjust(p, method) <= 0.05))
  share <- switch(method, bonferroni = 1, BH = k, BY = k / sum(1 / seq_along(p))) / length(p)
  t_tests(control, treatment, conf.level = 1 - 0.05 * share)[c("low", "high")]
}

# limma's own test of one coefficient, with all its options.
limma_options <- function(x, design, prior = "constant", weights = "none", min_fold = 1, method = "ls", intensity = NULL) {
  w <- if (weights == "gels") gel_weights(x, design)
  options <- if (method == "robust") list(maxit = 1000)
  fit <- quietly(do.call(limma::lmFit, c(list(unname(x), design, method = method,
                                            weights = if (!is.null(w)) matrix(w, nrow(x), ncol(x), byrow = TRUE)), options)))
  if (!is.null(intensity)) fit$Amean <- intensity
  options <- list(fit[, ncol(design)], lfc = log2(min_fold), trend = grepl("trend", prior), robust = grepl("robust", prior))
  if ("legacy" %in% names(formals(limma::treat))) options$legacy <- TRUE
  fit <- quietly(do.call(limma::treat, options))
  found <- list(effect = fit$coefficients[, 1], statistic = fit$t[, 1], df = fit$df.total, p_value = fit$p.value[, 1])
  c(found, if (!is.null(w)) list(weights = w))
}

two_group_options <- function(control, treatment, paired = FALSE, ...) {
  both <- cbind(control, treatment)
  if (paired) return(limma_options(treatment - control, matrix(1, ncol(control)), intensity = rowMeans(both, na.rm = TRUE), ...))
  limma_options(both, cbind(1, rep(0:1, c(ncol(control), ncol(treatment)))), ...)
}
