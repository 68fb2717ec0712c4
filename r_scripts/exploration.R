# Quality control, classifiers and planning.

anderson_darling <- function(x) {
  per_spot(nrow(x), c("statistic", "p_value"), function(i) {
    fit <- nortest::ad.test(x[i, ])
    c(fit$statistic, fit$p.value)
  })
}

variance_tests <- function(control, treatment) {
  per_spot(nrow(control), c("statistic", "p_value"), function(i) {
    fit <- var.test(treatment[i, ], control[i, ])
    stopifnot(is.finite(log(fit$statistic)))
    c(fit$statistic, fit$p.value)
  })
}

# Agreement between each gel and the next: Pearson's r, and kappa for the presence of spots.
agreement <- function(x) {
  pairs <- ncol(x) - 1
  r <- per_spot(pairs, "r", function(j) cor(x[, j], x[, j + 1], use = "complete.obs"))
  c(r, per_spot(pairs, c("kappa", "low", "high"), function(j) {
    counts <- table(is.na(x[, j]), is.na(x[, j + 1]))
    stopifnot(dim(counts) == 2)
    fit <- vcd::Kappa(counts)
    c(fit$Unweighted[1], pmax(-1, pmin(1, confint(fit)["Unweighted", ])))
  }))
}

# The gels' scores on the first two components, each signed so that its largest score is positive.
gel_components <- function(x) {
  fit <- prcomp(t(x))
  scores <- apply(fit$x[, 1:2], 2, function(s) s * sign(s[which.max(abs(s))]))
  list(scores = scores, explained = fit$sdev[1:2]^2 / sum(fit$sdev^2))
}

discriminant <- function(fit, x, groups) {
  count <- length(unique(groups))
  list(posterior = predict(fit(t(x), factor(groups), prior = rep(1 / count, count)), t(x))$posterior)
}

t_power <- function(n, effect, variance, alpha, type) {
  one <- function(n, effect, variance, alpha) {
    power.t.test(n, effect, sqrt(variance), alpha, type = type, strict = TRUE)$power
  }
  list(power = mapply(one, n, effect, variance, alpha))
}
