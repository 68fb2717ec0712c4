# A whole analysis, from the volumes, the sample sheet and the user's options to the result tables.
# It takes nothing that dige-compare has worked out, so that an error there cannot reach both sides.
#
# volumes  A matrix on the linear scale, with spots in rows and images in columns, both named.
# sheet    A matrix of text, with a named row for each image and a named column for each variable.
# options  A list of the options of `dige-compare analyze`.
# uniform  The uniform numbers of a random imputation, in the order in which it uses them.
analyse <- function(volumes, sheet, options, uniform = NULL) {
  result_tables(test_spots(volumes, sheet, options, uniform), options)
}

# Everything before the correction for many tests.
test_spots <- function(volumes, sheet, options, uniform = NULL) {
  options$automatic <- options$test == "auto"
  if (options$automatic) options$test <- "moderated"
  design <- read_design(sheet, colnames(volumes), options)
  images <- normalized_images(volumes[, design$used, drop = FALSE], design, options)
  units <- units_of(design, options$replicates, gels = has_strata(options) && is.null(options$preset))
  x <- merge_images(images, units$of_image)
  measured <- !is.na(x)
  selected <- rowSums(!is.na(images)) >= max(1, options$min_gels)
  counted <- observed(images, design, options)
  gaps <- if (identical(options$gaps, "model")) {
    counted_gaps(images, with_mean_standards(volumes, design)[, design$standards, drop = FALSE], units, design, options)
  }
  counted$telling <- if (is.null(gaps)) rep(takes_gaps_as_faint(options), nrow(x)) else rowSums(gaps$counted) > 0
  tested <- rowSums(!is.na(images)) >= options$min_gels & has_enough(counted, design, options)
  if (options$impute != "none" && anyNA(x[selected, ])) {
    x[selected, ] <- imputed(x[selected, , drop = FALSE], units$level, options, uniform)
    x[!selected, ] <- NA
  }
  about <- about_spots(x[tested, , drop = FALSE], volumes, images, tested, units, design, options)
  curve <- if (!is.null(gaps)) gap_curve(gaps, forecasting_design(design, options))
  if (!is.null(curve)) about$unseen <- rowMeans(gaps$counted[tested, , drop = FALSE])
  tests <- run_tests(x[tested, , drop = FALSE], about, units, design, options)
  if (!is.null(curve)) {
    tests <- lapply(tests, test_with_gaps, lapply(gaps, function(x) x[tested, , drop = FALSE]), curve, units, options)
  }
  list(spots = rownames(volumes), units = units, values = x, measured = measured, tested = tested,
       hypotheses = lapply(tests, where_enough, counted, tested, options))
}

# The intensity of the tested spots `x`, and whether it can show a `trend`. Each unit's group and, if a
# curve is looked for, its `load`, which is what normalizing took from it.
about_spots <- function(x, volumes, images, tested, units, design, options) {
  volumes <- unname(volumes[, rownames(design$sheet), drop = FALSE])
  intensity <- if (length(design$standards) && !as_limma(options)) log2(rowMeans(abs(volumes[tested, , drop = FALSE]), na.rm = TRUE)) else
    rowMeans(x[, if (units$paired && !as_limma(options)) c(units$control, units$treatment) else TRUE, drop = FALSE], na.rm = TRUE)
  trend <- (length(design$standards) || !options$ratios) &&
    isTRUE(mad(intensity, constant = 1, na.rm = TRUE) > median(abs(x - rowMeans(x, na.rm = TRUE)), na.rm = TRUE))
  recentre <- options$normalize == "stable" && !length(options$reference_spots)
  load <- if (identical(options$curve, "remove") && trend && recentre) {
    c(merge_images(rbind(apply(log2(ifelse(volumes > 0, volumes, NA)) - images, 2, median, na.rm = TRUE)), units$of_image))
  }
  list(intensity = intensity, trend = trend, recentre = recentre, load = load, level = units$level)
}

# The geometric mean of one gel's standards, or their plain mean for a spot with a negative volume.
# They are brought to their common level first, which matters where one of them lacks a spot.
mean_standard <- function(x) {
  logs <- log2(ifelse(x > 0, x, NA))
  complete <- logs[complete.cases(logs), , drop = FALSE]
  loading <- if (nrow(complete)) apply(complete - rowMeans(complete), 2, median) else rep(0, ncol(x))
  x <- sweep(x, 2, 2^(loading - mean(loading)), "/")
  means <- ifelse(rowSums(x < 0, na.rm = TRUE) > 0, rowMeans(x, na.rm = TRUE), 2^rowMeans(log2(abs(x)), na.rm = TRUE))
  replace(means, is.nan(means), NA)
}

with_mean_standards <- function(volumes, design) {
  for (own in design$on_gel) if (length(own) > 1) volumes[, own] <- mean_standard(volumes[, own, drop = FALSE])
  volumes
}

# Normalize, transform, and divide by the internal standard. A column per sample image.
normalized_images <- function(volumes, design, options) {
  volumes <- with_mean_standards(volumes, design)
  x <- unname(volumes)
  images <- match(rownames(design$sheet), design$used)
  standards <- if (length(design$standards)) match(design$standards, design$used)
  method <- options$normalize
  centred <- switch(method, "median" = normalize_median, "median-log" = normalize_median_log)
  if (length(centred) && options$transform == "log2" && length(standards)) {
    return(log2(centred(x[, images, drop = FALSE] / x[, standards, drop = FALSE])))
  }
  x <- switch(method,
    "stable" = normalize_stable(
      x, do.call(cbind, effect_columns(design)), design$independent, images, standards,
      options$ratios, if (length(options$reference_spots)) rownames(volumes) %in% options$reference_spots
    ),
    "quantile" = normalize_quantile(x),
    "cyclic-loess" = normalize_cyclic_loess(x),
    "quantile-log" = 2^normalize_quantile(log2(x)),
    "median" = , "median-log" = centred(x),
    "total" = normalize_total(x),
    "experiment-total" = x / sum(x, na.rm = TRUE),
    "group-total" = normalize_group_total(x, replace(rep(0, ncol(x)), images, design$level)),
    "vsn" = normalize_vsn(x),
    "vsn-converged" = normalize_vsn_converged(x),
    "none" = x
  )
  if (options$transform == "arsinh" && endsWith(method, "total")) {
    x <- x * sum(volumes, na.rm = TRUE) / sum(x, na.rm = TRUE)
  }
  if (!startsWith(method, "vsn")) {
    x <- switch(options$transform, log2 = log2(x), arsinh = asinh(x) / log(2) - 1, none = x)
  }
  if (is.null(standards)) return(x[, images, drop = FALSE])
  over <- if (options$transform == "none") `/` else `-`
  over(x[, images, drop = FALSE], x[, standards, drop = FALSE])
}

merge_images <- function(x, unit) {
  matrix(average_replicates(x, unit), nrow(x))
}

# Which units count as observed for each spot.
observed <- function(images, design, options) {
  presence <- options$select == "presence"
  units <- units_of(design, if (presence) "average" else options$replicates)
  c(units, list(seen = merge_images(!is.na(images), units$of_image) > if (presence) 0.5 else 0))
}

takes_gaps_as_faint <- function(options) {
  options$impute %in% c("minimum", "group-minima", "gel-minima")
}

# Whether each spot has enough units, or complete pairs, for any test.
has_enough <- function(units, design, options) {
  if (!design$has_groups) return(rowSums(units$seen) >= options$min_observed)
  groups <- colSums(rowsum(t(units$seen) + 0, units$level) >= options$min_observed)
  enough <- if (units$paired && options$impute == "none") complete_pairs(units$seen, units) >= options$min_observed else
    groups >= 2
  ifelse(units$telling, groups >= 1, enough)
}

# A hypothesis has no p-value for a spot with too few values in a group or mean that it compares.
# If its gaps are evidence, one of these is enough.
where_enough <- function(hypothesis, units, tested, options) {
  if (takes_gaps_as_faint(options) || !length(hypothesis$needs)) return(hypothesis)
  least <- max(options$min_observed, options$impute == "none")
  short <- Reduce(`+`, lapply(hypothesis$needs, function(cell) {
    own <- units$seen[tested, in_cell(cell, units$sheet), drop = FALSE]
    rowSums(own) < min(least, ncol(own))
  }))
  hypothesis$p_value[short >= ifelse(units$telling[tested], length(hypothesis$needs), 1)] <- NA
  hypothesis
}

complete_pairs <- function(seen, units) {
  rowSums(seen[, units$control, drop = FALSE] & seen[, units$treatment, drop = FALSE])
}

imputed <- function(x, groups, options, uniform) {
  random <- function(columns) matrix(uniform[seq_len(nrow(x) * columns)], nrow(x), byrow = TRUE)
  switch(options$impute,
    "knn" = impute_knn(x, options$neighbours),
    "knn-correlation" = impute_knn_correlation(x, options$neighbours),
    "pcr" = impute_pcr(x),
    "multiple" = impute_multiple(x, random(20)),
    "minimum" = replace(x, is.na(x), min(x, na.rm = TRUE)),
    "group-minima" = impute_minima(x, groups, random(ncol(x))),
    "gel-minima" = impute_minima(x, 0 * groups, random(ncol(x)))
  )
}
