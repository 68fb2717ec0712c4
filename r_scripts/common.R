# Helpers for the other scripts. Everywhere, spots are rows and NA is missing.

# The value of an expression, or `otherwise` if R refuses it. A missing package is no refusal.
attempt <- function(otherwise, expression) {
  tryCatch(expression, error = function(e) if (inherits(e, "packageNotFoundError")) stop(e) else otherwise)
}

# Call fit(i) for each spot, and return a list of the named columns. A spot that R refuses is NA.
per_spot <- function(spots, columns, fit) {
  one <- function(i) attempt(rep(NA_real_, length(columns)), suppressWarnings(as.numeric(fit(i))))
  as.list(as.data.frame(matrix(sapply(seq_len(spots), one), ncol = length(columns), byrow = TRUE,
                               dimnames = list(NULL, columns))))
}

# The rows of x, in sets that have the same gaps.
same_gaps <- function(x) {
  if (anyNA(x)) unname(split(seq_len(nrow(x)), do.call(paste0, asplit(is.na(x) + 0L, 2)))) else list(seq_len(nrow(x)))
}

# The rows that f(values, spots) gives for each such set, in the order of x. A spot without values gets so many NA.
by_gaps <- function(x, columns, f) {
  sets <- same_gaps(x)
  found <- lapply(sets, function(spots) {
    if (all(is.na(x[spots[1], ]))) matrix(NA_real_, length(spots), columns) else f(x[spots, , drop = FALSE], spots)
  })
  do.call(rbind, found)[order(unlist(sets)), , drop = FALSE]
}

# Apply an estimator that takes no gaps, and put NA back in its per-spot results.
without_gaps <- function(values, estimate) {
  known <- !is.na(values)
  lapply(estimate(values[known]), function(result) {
    if (length(result) == sum(known)) replace(values, known, result) else result
  })
}

# Evaluate something that prints or warns, in silence.
quietly <- function(expression) {
  utils::capture.output(result <- suppressMessages(suppressWarnings(expression)))
  result
}

# limma's eBayes with the classical estimator of the prior, in any version of limma.
classical_ebayes <- function(fit) {
  options <- if ("legacy" %in% names(formals(limma::eBayes))) list(legacy = TRUE)
  suppressWarnings(do.call(limma::eBayes, c(list(fit), options)))
}

# limma's fit, by least squares ("ls") or Huber's M-estimator ("robust").
limma_fit <- function(x, design, method) {
  options <- if (method == "robust") list(maxit = 1000)
  fit <- quietly(do.call(limma::lmFit, c(list(x, design, method = method), options)))
  # Where Huber's scale collapses (see below), rounding can cost rlm a column, and so add a df.
  if (method == "robust" && any(collapsed(fit, x, method) == 1)) {
    fit$df.residual <- quietly(limma::lmFit(x, design))$df.residual
  }
  classical_ebayes(fit)
}

# When over half of a spot's values are fitted exactly, Huber's scale is only rounding error, and
# so are R's weights. Such a spot is reported as `unfit`.
collapsed <- function(fit, x, method) {
  as.numeric(method == "robust" & !is.na(fit$sigma) & fit$sigma <= 1e-9 * apply(abs(x), 1, max, na.rm = TRUE))
}

# One coefficient's moderated t, with its 95% interval.
moderated_coefficient <- function(x, design, coefficient, method = "ls") {
  fit <- limma_fit(unname(x), design, method)
  top <- limma::topTable(fit, coef = coefficient, number = Inf, sort.by = "none", confint = TRUE)
  list(effect = top$logFC, statistic = top$t, df = ifelse(is.na(top$t), NA, fit$df.total),
       p_value = top$P.Value, low = top$CI.L, high = top$CI.R, unfit = collapsed(fit, x, method))
}

# The place of the smallest p-value, or of the first that only rounding parts from it.
most_significant <- function(p) head(which(p <= min(p, Inf, na.rm = TRUE) * (1 + 1e-9)), 1)

# An orthonormal basis of what the columns of x do not span.
complement <- function(x) {
  svd(x, nu = nrow(x))$u[, seq_len(nrow(x)) > qr(x)$rank, drop = FALSE]
}
