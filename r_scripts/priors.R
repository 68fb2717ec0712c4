# The variance prior that limma uses for unequal degrees of freedom, from version 3.61.8.

# The squeezeVar for a prior, in any version of limma: the classical one, or that of a current limma.
# limma's trend stops at a spot without values, so such spots are left out.
squeeze_for <- function(prior) {
  installed <- "legacy" %in% names(formals(limma::squeezeVar))
  current <- grepl("current|unequal-df", prior)
  function(var, df, covariate = NULL, robust = FALSE, ...) {
    known <- if (is.null(covariate)) rep(TRUE, length(var)) else !is.na(covariate)
    df <- rep_len(df, length(var))[known]
    squeeze <- if (current && !installed && length(unique(df[df > 0])) > 1) squeeze_by_likelihood else limma::squeezeVar
    options <- list(var[known], df, covariate = covariate[known], robust = robust)
    fit <- quietly(do.call(squeeze, c(options, if (installed && !current) list(legacy = TRUE))))
    lapply(fit, function(x) if (length(x) > 1) replace(rep(max(x), length(var)), known, x) else x)
  }
}

# Rules 2 to 5 of docs/specification/provenance.md, for spots that each count as much as their `say`.
likelihood_fit <- function(var, df, say, covariate) {
  s2 <- pmax(var, 1e-12 * median(var[say > 0 & var > 0]))
  log_bias <- function(d) digamma(d / 2) - log(d / 2)
  e <- log(s2) - log_bias(df)
  w <- say / trigamma(df / 2)
  centre <- if (is.null(covariate)) weighted.mean(e, w) else limma::loessFit(
    e, covariate, w / quantile(w, 0.75), min(1, 0.3 + 0.7 * (500 / length(e))^(1 / 3)), 1, 1e-8, 100
  )$fitted
  s0 <- function(d0) exp(centre + log_bias(d0))
  likelihood <- function(d0) sum(say * (stats::df(s2 / s0(d0), df, d0, log = TRUE) - log(s0(d0))))
  u <- optimize(function(u) -likelihood(2 * u / (1 - u)), c(0.5, 0.9998))$minimum
  list(df.prior = 2 * u / (1 - u), var.prior = s0(2 * u / (1 - u)))
}

# Rules 9 and 10: the robust prior, from the plain one.
without_outliers <- function(plain, var, df, covariate) {
  f <- var / plain$var.prior
  upper <- pf(f, df, plain$df.prior, lower.tail = FALSE)
  fdr <- p.adjust(2 * pmin(upper, pf(f, df, plain$df.prior)), "BH")
  if (all(fdr > 0.3)) return(plain)
  bulk <- likelihood_fit(var, df, ifelse(fdr > 0.3, 1, fdr), covariate)
  ordinary <- pmin(1, upper * length(f) / (rank(-f) - 0.5))
  if (all(ordinary == 1)) return(bulk)
  worst <- which.min(upper)
  d1 <- bulk$df.prior * log(0.5) / log(upper[worst])
  if (d1 > 0) d1 <- d1 * log(0.5) / pf(f[worst], df[worst], d1, lower.tail = FALSE, log.p = TRUE)
  own <- (ordinary * bulk$df.prior + (1 - ordinary) * d1)[order(upper)]
  running <- cumsum(own) / seq_along(own)
  own[seq_len(which.min(running))] <- min(running)
  list(df.prior = cummax(own)[order(order(upper))], var.prior = bulk$var.prior)
}

# The estimator of a current limma, for a limma that lacks it.
squeeze_by_likelihood <- function(var, df, covariate = NULL, robust = FALSE, ...) {
  usable <- df > 0 & !is.na(var)
  if (sum(usable) < 3) return(list(df.prior = 0, var.prior = var, var.post = var))
  var[!usable] <- 0
  fit <- likelihood_fit(var, ifelse(usable, df, 1), usable + 0, covariate)
  if (robust) fit <- without_outliers(fit, var, ifelse(usable, df, 1), covariate)
  c(fit, list(var.post = (fit$df.prior * fit$var.prior + df * var) / (fit$df.prior + df)))
}

# limma's eBayes or treat, with another function in the place of squeezeVar.
ebayes_with <- function(squeeze, moderate = limma::eBayes) {
  # eBayes leaves the work to an inner function, which must see the stand-in too.
  inner <- limma:::.ebayes
  scope <- list2env(list(squeezeVar = squeeze), parent = asNamespace("limma"))
  environment(inner) <- environment(moderate) <- scope
  scope$.ebayes <- inner
  moderate
}

# eBayes or treat of any limma, with the estimators of a current one and its argument `legacy`.
as_current <- function(moderate) {
  force(moderate)
  function(fit, ..., legacy = FALSE) {
    absent <- is.na(fit$coefficients) & "lfc" %in% names(formals(moderate))
    fit$coefficients[absent] <- fit$stdev.unscaled[absent] <- 1  # an older treat stops at NA
    fit <- ebayes_with(squeeze_for(if (legacy) "classical" else "current"), moderate)(fit, ...)
    for (name in c("coefficients", "stdev.unscaled", "t", "p.value")) fit[[name]][absent] <- NA
    fit
  }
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
