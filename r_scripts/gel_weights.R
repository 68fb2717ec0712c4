# The weights of the gels: limma's, unless its search gives up before they have settled.

gel_weights <- function(x, design) {
  gave_up <- FALSE
  weights <- quietly(withCallingHandlers(
    limma::arrayWeights(x, design, method = "reml"),
    warning = function(w) gave_up <<- gave_up || grepl("prematurely", conditionMessage(w))
  ))
  settled <- if (gave_up) attempt(NULL, settled_weights(x[complete.cases(x), , drop = FALSE], design))
  unname(if (is.null(settled)) weights else settled)
}

# Fisher scoring as docs/specification/models.md states it, or NULL if 50 rounds do not settle it.
settled_weights <- function(x, design) {
  y <- t(x - rowMeans(x))
  y <- y[, colSums(qr.resid(qr(design), y)^2) > 1e-24 * colSums(y^2), drop = FALSE]
  gels <- nrow(y)
  df <- gels - qr(design)$rank
  free <- contr.sum(gels)
  w <- rep(1, gels)
  for (round in 1:50) {
    maker <- qr.resid(qr(design * sqrt(w)), diag(gels))
    squares <- (maker %*% (y * sqrt(w)))^2
    score <- crossprod(free, squares %*% (df / colSums(squares)) - ncol(y) * diag(maker) + 10 * (w - 1))
    information <- ncol(y) * (maker^2 - tcrossprod(diag(maker)) / df) + 10 * diag(gels)
    step <- solve(crossprod(free, information %*% free), score)
    w <- w * exp(-drop(free %*% step))
    if (!isTRUE(min(w) > max(w) / 1e12)) return(NULL)
    if (sum(score * step) < 1e-5 * (gels - 1) * (ncol(y) + 10)) return(w)
  }
  NULL
}
