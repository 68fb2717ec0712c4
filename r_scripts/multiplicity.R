# Corrections for many tests. NA stays NA, and does not count as a test.

# With statistic = "normal", the p-values come from an empirical null fitted to the statistics.
strimmer_fdr <- function(values, statistic) {
  without_gaps(values, function(known) {
    fit <- suppressWarnings(fdrtool::fdrtool(known, statistic, plot = FALSE, verbose = FALSE))
    scale <- if (statistic == "normal") list(scale = fit$param[1, "sd"])
    c(list(p_value = fit$pval, q_value = fit$qval, local_fdr = fit$lfdr, pi0 = fit$param[1, "eta0"]), scale)
  })
}

storey_q <- function(p, pi0_method = "smoother", pi0 = NULL) {
  without_gaps(p, function(known) {
    fit <- qvalue::qvalue(known, pi0.method = pi0_method, pi0 = pi0, lfdr.out = FALSE)
    list(q_value = fit$qvalues, pi0 = fit$pi0)
  })
}

pounds_cheng <- function(p, sides = 2, discrete = FALSE) {
  without_gaps(p, function(known) {
    fit <- quietly(prot2D::robust.fdr(known, sides = sides, discrete = discrete))
    list(raw = fit$loc.fdr, smoothed = fit$fdr, q_value = fit$q, pi0 = fit$pi)
  })
}
