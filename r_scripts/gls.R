# One spot's fit by nlme::gls. Its data have the columns `y`, `subject` and `visit`.

# gls climbs the nearest peak of the likelihood. This finds the highest, for a correlation with
# one parameter, from the definition of REML. It stops if the likelihood is flat, highest at a limit,
# or as high at two peaks. Gaps can leave the sign of an AR(1) correlation open in that way.
highest_peak <- function(formula, data, correlation) {
  both <- cbind(model.matrix(formula, data), data$y)
  p <- ncol(both) - 1
  same <- outer(as.integer(data$subject), as.integer(data$subject), "==")
  lags <- abs(outer(data$visit, data$visit, "-"))
  if (correlation == "compound") lags <- sign(lags)
  lowest <- if (correlation == "compound") -1 / max(1, max(table(data$subject)) - 1) else -1
  rho <- function(logit) lowest + (1 - lowest) * plogis(logit)
  deviance <- function(logit) {
    root <- chol(same * rho(logit)^lags)
    sizes <- log(abs(diag(qr(backsolve(root, both, transpose = TRUE), tol = 0)$qr)))
    2 * (sum(log(diag(root))) + sum(sizes[1:p]) + (nrow(both) - p) * sizes[p + 1])
  }
  grid <- c(-14, -11, seq(-9, 9, by = 0.25), 11, 14)
  surveyed <- vapply(grid, deviance, 0)
  peaks <- lapply(which(diff(sign(diff(surveyed))) > 0), function(i) optimize(deviance, grid[i + c(0, 2)], tol = 1e-7))
  heights <- vapply(peaks, `[[`, 0, "objective")
  stopifnot(diff(range(surveyed)) > 1e-6, min(heights, Inf) < min(surveyed[c(1, length(grid))]))
  stopifnot(sum(heights < min(heights) + 1e-6) == 1)
  rho(peaks[[which.min(heights)]]$minimum)
}

# An unstructured correlation climbs from each of `starts`. The fit fails if every climb does, or
# if the best stops at a correlation matrix that is as good as singular.
best_gls <- function(formula, data, correlation, starts = 0) {
  data <- droplevels(na.omit(data[order(data$subject, data$visit), ]))
  if (correlation != "unstructured") starts <- highest_peak(formula, data, correlation)
  fits <- Filter(length, lapply(starts, function(start) attempt(NULL, {
    structure <- switch(correlation,
      compound = nlme::corCompSymm(start, form = ~ 1 | subject),
      ar1 = nlme::corAR1(start, form = ~ visit | subject),
      unstructured = nlme::corSymm(rep(start, choose(length(unique(data$visit)), 2)), form = ~ visit | subject)
    )
    do.call(nlme::gls, list(formula, data, structure, control = list(msMaxIter = 500, apVar = FALSE)))
  })))
  stopifnot(length(fits) > 0)
  fit <- fits[[which.max(sapply(fits, logLik))]]
  stopifnot(min(sapply(nlme::corMatrix(fit$modelStruct$corStruct), function(r) min(eigen(r)$values))) > 1e-3)
  fit
}
