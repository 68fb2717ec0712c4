# The variance prior that limma uses for unequal degrees of freedom, from version 3.61.8.

# limma::squeezeVar as a current limma runs it by default, in any version of limma.
squeeze_unequal_df <- function(var, df) {
  current <- "legacy" %in% names(formals(limma::squeezeVar))
  if (current || length(unique(df[df > 0])) < 2) limma::squeezeVar(var, df) else squeeze_by_likelihood(var, df)
}

# The estimator itself, by the rules of docs/specification/provenance.md.
squeeze_by_likelihood <- function(var, df, ...) {
  usable <- df > 0 & !is.na(var)
  if (sum(usable) < 3) return(list(df.prior = 0, var.prior = var, var.post = var))
  d <- df[usable]
  s2 <- pmax(var[usable], 1e-12 * median(var[usable & var > 0]))
  log_bias <- function(d) digamma(d / 2) - log(d / 2)
  s0 <- function(d0) exp(weighted.mean(log(s2) - log_bias(d), 1 / trigamma(d / 2)) + log_bias(d0))
  likelihood <- function(d0) sum(stats::df(s2 / s0(d0), d, d0, log = TRUE) - log(s0(d0)))
  u <- optimize(function(u) -likelihood(2 * u / (1 - u)), c(0.5, 0.9998))$minimum
  d0 <- 2 * u / (1 - u)
  list(df.prior = d0, var.prior = s0(d0), var.post = (d0 * s0(d0) + ifelse(usable, df * var, 0)) / (d0 + df))
}

# limma::eBayes, with another function in the place of squeezeVar.
ebayes_with <- function(squeeze) {
  moderate <- limma::eBayes
  # eBayes leaves the work to an inner function, which must see the stand-in too.
  inner <- limma:::.ebayes
  scope <- list2env(list(squeezeVar = squeeze), parent = asNamespace("limma"))
  environment(inner) <- environment(moderate) <- scope
  scope$.ebayes <- inner
  moderate
}

# The prior and each spot's moderated t for two groups. `ebayes` estimates the prior.
prior_and_t <- function(control, treatment, ebayes) {
  design <- cbind(1, rep(0:1, c(ncol(control), ncol(treatment))))
  x <- cbind(control, treatment)
  fit <- limma::lmFit(x, design)
  # A constant spot can get a variance of rounding error, which would count among the positive ones.
  fit$sigma[which(fit$sigma < 1e-13 * apply(abs(x), 1, max, na.rm = TRUE))] <- 0
  fit <- ebayes(fit)
  list(prior_df = fit$df.prior, prior_variance = fit$s2.prior, statistic = fit$t[, 2], p_value = fit$p.value[, 2])
}
