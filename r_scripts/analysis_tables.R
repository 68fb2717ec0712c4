# From the tests of `test_spots` to the tables spots.csv and contrasts.csv.

result_tables <- function(found, options) {
  tables <- lapply(with_stages(found$hypotheses, options), hypothesis_table, found, options)
  is_contrast <- sapply(found$hypotheses, function(hypothesis) !is.null(hypothesis$levels))
  by_spot <- function(parts) do.call(rbind, unname(parts))[order(rep(seq_along(found$spots), length(parts))), ]
  c(list(spots = by_spot(tables[!is_contrast])), if (any(is_contrast)) list(contrasts = by_spot(tables[is_contrast])))
}

with_stages <- function(hypotheses, options) {
  staged <- identical(options$comparisons, "together") && options$adjust == "bh" && length(hypotheses) > 1
  if (staged) in_stages(hypotheses, options$batches) else hypotheses
}

# The p-values under the chosen null, and their correction over the spots that have one.
corrected <- function(hypothesis, options) {
  p <- hypothesis$p_value
  if (!is.null(hypothesis$staged)) return(list(p_value = p, q_value = hypothesis$staged))
  artigaud <- identical(options$preset, "artigaud")
  if (options$null == "empirical") {
    null <- strimmer_fdr(replace(hypothesis$score, artigaud & is.na(hypothesis$score), 0), "normal")
    p <- null$p_value
  }
  if (all(is.na(p))) return(list(p_value = p, q_value = p, local_fdr = if (options$adjust == "strimmer") p))
  adjusted <- switch(options$adjust,
    "strimmer" = if (options$null == "empirical") null else strimmer_fdr(p, "pvalue"),
    "storey" = storey_or_bh(p, if (artigaud) "bootstrap" else "smoother"),
    "pounds-cheng" = if (artigaud) list(q_value = pounds_cheng(p, 1, options$test != "welch")$smoothed) else pounds_cheng(p),
    list(q_value = p.adjust(p, switch(options$adjust, bh = "BH", by = "BY", options$adjust)))
  )
  list(p_value = p, q_value = adjusted$q_value, local_fdr = adjusted$local_fdr)
}

# pi0 is 1 under 50 p-values, and where qvalue cannot estimate it.
storey_or_bh <- function(p, pi0_method) {
  loadNamespace("qvalue")  # so that its absence is not taken for a failed estimate
  bh <- list(q_value = p.adjust(p, "BH"))
  if (sum(!is.na(p)) < 50 || max(p, na.rm = TRUE) < 0.95) return(bh)
  attempt(bh, storey_q(p, pi0_method))
}

# The limits of the fold change: unadjusted, and at the level that matches the correction.
fold_intervals <- function(hypothesis, tests, calls, options) {
  share <- switch(options$adjust,
    none = 1, bonferroni = 1 / tests, bh = max(calls, 1) / tests, by = max(calls, 1) / tests / sum(1 / seq_len(tests))
  )
  inverts_test <- !is.null(hypothesis$limits) && options$null != "empirical" && options$transform != "none"
  at <- function(share) {
    if (inverts_test && tests > 0 && length(share)) lapply(hypothesis$limits(options$alpha * share), function(x) 2^x) else list(NA, NA)
  }
  setNames(c(at(1), at(share)), c("ci_low", "ci_high", "ci_low_adjusted", "ci_high_adjusted"))
}

# Without a log transform, the fold change of two groups is the ratio of their means.
log_ratio_of_means <- function(x, units) {
  if (is.null(units$control)) return(NA)
  control <- x[, units$control, drop = FALSE]
  treatment <- x[, units$treatment, drop = FALSE]
  if (units$paired) control[is.na(treatment)] <- treatment[is.na(control)] <- NA
  base <- rowMeans(control, na.rm = TRUE)
  ratio <- rowMeans(treatment, na.rm = TRUE) / base
  log2(ifelse(base > 0 & ratio > 0, ratio, NA))
}

# The measured samples on each side of a hypothesis, or the complete pairs.
sample_sizes <- function(hypothesis, found, options) {
  if (found$units$paired && options$impute == "none") {
    if (identical(options$gaps, "model")) {
      return(lapply(unname(found$units[c("control", "treatment")]), function(side) rowSums(found$measured[, side, drop = FALSE])))
    }
    return(rep(list(complete_pairs(found$measured, found$units)), 2))
  }
  lapply(hypothesis$sides, function(side) rowSums(found$measured[, side, drop = FALSE]))
}

hypothesis_table <- function(hypothesis, found, options) {
  decided <- corrected(hypothesis, options)
  defined <- !is.na(decided$p_value)
  called <- defined & decided$q_value <= options$alpha
  every_spot <- function(values, blank = NA_real_) {
    replace(rep(blank, length(found$spots)), found$tested, ifelse(defined, if (is.null(values)) NA else values, blank))
  }
  effect <- hypothesis$effect
  if (options$transform == "none") effect <- log_ratio_of_means(found$values[found$tested, , drop = FALSE], found$units)
  numbers <- c(
    list(log2_fc = effect, fold_change = 2^effect),
    fold_intervals(hypothesis, sum(defined), sum(called), options),
    list(statistic = hypothesis$statistic, df = hypothesis[["df"]], p_value = decided$p_value, p_adjusted = decided$q_value)
  )
  if (!is.null(hypothesis$staged)) {  # a spot that the stages hold back has no adjusted interval
    held_back <- which(!called & (numbers$ci_low_adjusted > options$min_fold | numbers$ci_high_adjusted < 1 / options$min_fold))
    for (name in c("ci_low_adjusted", "ci_high_adjusted")) numbers[[name]] <- replace(rep_len(numbers[[name]], length(called)), held_back, NA)
  }
  is_model <- is.null(found$units$control)
  if (is_model && is.null(hypothesis$levels)) numbers["df_term"] <- list(hypothesis$df_term)
  numbers$local_fdr <- decided$local_fdr
  direction <- ifelse(!is.na(hypothesis$score) & hypothesis$score < 0, "down", "up")
  table <- data.frame(c(
    list(spot = found$spots), if (is_model) list(term = hypothesis$term), as.list(hypothesis$levels),
    setNames(sample_sizes(hypothesis, found, options), c("n_control", "n_treatment")),
    lapply(numbers, every_spot),
    list(call = every_spot(ifelse(called, direction, "none"), "none"))
  ))
  if (options$impute != "none") table$n_imputed <- rowSums(!found$measured & !is.na(found$values))
  table$mean_intensity <- rowMeans(found$values, na.rm = TRUE)
  table$standard_error <- every_spot(if (options$transform != "none" && !is.null(hypothesis$limits)) hypothesis[["se"]])
  table$called <- table$call != "none"
  table
}

# A table that dige-compare wrote, as a matrix of text with its first column as row names.
read_text <- function(path) {
  cells <- as.matrix(read.csv(path, header = FALSE, colClasses = "character", na.strings = character(),
                              encoding = "UTF-8", blank.lines.skip = FALSE))
  cells[] <- sub("^'(?=[-=+@\t\r])", "", cells, perl = TRUE)
  structure(cells[-1, -1, drop = FALSE], dimnames = list(unname(cells[-1, 1]), unname(cells[1, -1])))
}

read_numbers <- function(path) {
  cells <- read_text(path)
  array(as.numeric(cells), dim(cells), dimnames(cells))
}

# CSV in UTF-8 in any locale. A leading apostrophe keeps a spreadsheet from running a name as a formula.
write_result <- function(table, path) {
  cells <- lapply(table, function(column) {
    if (!is.character(column)) return(ifelse(is.na(column), "", as.character(column)))
    formula <- grepl("^[-=+@\t\r]", column) & is.na(suppressWarnings(as.numeric(column)))
    paste0('"', ifelse(formula, "'", ""), gsub('"', '""', column, fixed = TRUE), '"')
  })
  writeLines(c(paste(names(table), collapse = ","), do.call(paste, c(cells, sep = ","))), path, useBytes = TRUE)
}
