# For linear.R: the correlation between visits, which all spots share.

# The covariance of the samples under a correlation between visits that all spots share, by REML
# on the differences within subjects.
pooled_correlation <- function(x, design, subject, visit, correlation, weights) {
  whole <- cbind(indicators(subject), design)
  plain <- mean_squares(x, whole, diag(ncol(x)), NULL, 0)[[1]]
  usable <- which(plain$variance > 0 & plain$df > 1)
  visits <- max(visit)
  if (visits < 3 || sum(plain$df[usable] - 1) < 100) return(diag(ncol(x)))
  alike <- split(usable, apply(is.na(x[usable, , drop = FALSE]), 1, paste, collapse = ""))
  contrasts <- lapply(alike, function(spots) {
    seen <- !is.na(x[spots[1], ])
    basis <- complement(whole[seen, ])
    list(seen = seen, basis = basis / sqrt(weights[seen]), z = x[spots, seen, drop = FALSE] %*% basis)
  })
  spread <- function(pattern) pattern[visit, visit] * outer(subject, subject, "==")
  deviance <- function(pattern) {
    covariance <- spread(pattern)
    sum(vapply(contrasts, function(own) {
      root <- chol(crossprod(own$basis, covariance[own$seen, own$seen] %*% own$basis))
      sum(2 * sum(log(diag(root))) + ncol(root) * log(colSums(backsolve(root, t(own$z), transpose = TRUE)^2)))
    }, 0)) / length(usable)
  }
  if (correlation == "ar1") {
    lags <- abs(outer(seq_len(visits), seq_len(visits), "-"))
    return(spread(optimize(function(phi) deviance(phi^lags), c(-0.95, 0.95), tol = 1e-8)$minimum^lags))
  }
  basis <- contr.poly(visits)
  lower <- lower.tri(diag(visits - 1), diag = TRUE)
  pattern <- function(cells) {
    within <- tcrossprod(basis %*% replace(diag(visits - 1), lower, c(1, cells)))
    within * (visits - 1) / sum(diag(within)) + 1 / visits
  }
  best <- optim(diag(visits - 1)[lower][-1], function(cells) deviance(pattern(cells)), method = "BFGS",
                control = list(reltol = 1e-15, ndeps = rep(1e-5, sum(lower) - 1), maxit = 500))
  spread(pattern(best$par))
}

# Whether the residuals of all spots together show that some visits are more alike than others.
visits_unequal <- function(x, design, subject, visit) {
  whole <- cbind(indicators(subject), design)
  plain <- mean_squares(x, whole, diag(ncol(x)), NULL, 0)[[1]]
  usable <- which(plain$variance > 0 & plain$df > 1)
  visits <- max(visit)
  if (!visits %in% 3:12 || sum(plain$df[usable] - 1) < 100) return(FALSE)
  excess <- Reduce(`+`, lapply(usable, function(i) {
    seen <- !is.na(x[i, ])
    maker <- tcrossprod(complement(whole[seen, ]))
    own <- (tcrossprod(maker %*% x[i, seen]) / plain$variance[i] - maker) * outer(subject[seen], subject[seen], "==")
    at <- diag(visits)[visit[seen], ]
    crossprod(at, own %*% at)
  }))
  df <- sum(plain$df[usable])
  (visits - 1) * sum(excess^2) / df^2 > 0.02 + 3 * visits * (visits - 1) / df
}
