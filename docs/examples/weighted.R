weighted <- function(values, design, coef) {
  weights <- limma::arrayWeights(values, design)
  fit <- limma::eBayes(limma::lmFit(values, design, weights = weights))
  limma::topTable(fit, coef = coef, number = Inf)
}
