# Normalization and transforms of a matrix of volumes.

normalize_quantile <- function(x) {
  limma::normalizeQuantiles(x, ties = TRUE)
}

normalize_median <- function(x) {
  limma::normalizeMedianValues(x)
}

normalize_median_log <- function(x) {
  medians <- apply(log2(x), 2, median, na.rm = TRUE)
  sweep(x, 2, 2^(medians - mean(medians, na.rm = TRUE)), "/")
}

normalize_total <- function(x) {
  sweep(x, 2, colSums(x, na.rm = TRUE), "/")
}

normalize_group_total <- function(x, groups) {
  totals <- colSums(x, na.rm = TRUE)
  sweep(x, 2, ave(totals, groups, FUN = median) / totals, "*") / sum(totals)
}

normalize_vsn <- function(x, ...) {
  some <- rowSums(!is.na(x)) > 0
  x[some, ] <- quietly(vsn::justvsn(x[some, ], verbose = FALSE, ...))
  x
}

# VSN on gels rescaled to a median of 1, with the optimizer's tolerances at their tightest.
normalize_vsn_converged <- function(x) {
  units <- apply(abs(x), 2, median, na.rm = TRUE)
  normalize_vsn(sweep(x, 2, units, "/"), optimpar = list(factr = 1, pgtol = 0)) + mean(log2(units))
}

# The mean of each sample's technical replicates. `sample` numbers the columns' samples.
average_replicates <- function(x, sample) {
  sapply(sort(unique(sample)), function(s) rowMeans(x[, sample == s, drop = FALSE], na.rm = TRUE))
}

normalize_cyclic_loess <- function(x) {
  fixed <- if ("adaptive.span" %in% names(formals(limma::normalizeCyclicLoess))) list(adaptive.span = FALSE)
  2^do.call(limma::normalizeCyclicLoess, c(list(log2(x), span = 0.7, method = "fast"), fixed))
}
