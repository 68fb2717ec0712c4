# Every linear fit behind one function: limma's options, contrasts, and samples in blocks.
# docs/specification/models.md has the definitions. The fits are lm's and limma's, spot by spot, and the strata
# are worked out with whole covariance matrices.

# The values of spots with the same gaps (as columns) and their design, made independent with variance 1,
# for this covariance of the samples. If `centred`, a spot first loses its first value.
whitened <- function(x, covariance, centred = TRUE) {
  seen <- !is.na(x[1, ])
  root <- backsolve(chol(covariance[seen, seen]), diag(sum(seen)), transpose = TRUE)
  x <- x[, seen, drop = FALSE]
  list(y = tcrossprod(root, x - centred * x[, 1]), of = function(x) root %*% x[seen, , drop = FALSE])
}

residual_squares <- function(x, y) {
  fit <- .lm.fit(x, y)
  squares <- colSums(fit$residuals^2)
  cbind(squares * (squares >= 1e-24 * colSums(y^2)), nrow(x) - fit$rank)
}

# Mean squares and df within blocks and between them, if the block variance is `ratio` times the residual's.
mean_squares <- function(x, design, covariance, blocks, ratio) {
  found <- by_gaps(x, 4, function(x, spots) {
    plain <- whitened(x, covariance)
    within <- residual_squares(plain$of(cbind(design, blocks)), plain$y)
    if (is.null(blocks)) return(cbind(within, 0, 0))
    mixed <- whitened(x, covariance + ratio * tcrossprod(blocks))
    between <- residual_squares(mixed$of(design), mixed$y) - within
    cbind(within, between[, 1] * (between[, 1] >= 1e-12 * within[, 1]), pmax(between[, 2], 0))  # not rounding's remainder
  })
  found[is.na(found)] <- 0
  lapply(if (is.null(blocks)) 1 else c(1, 3), function(k) {
    list(variance = ifelse(found[, k + 1] > 0, found[, k] / found[, k + 1], NA), df = found[, k + 1])
  })
}

unbiased_logs <- function(stratum, usable) {
  variance <- stratum$variance[usable]
  half <- stratum$df[usable] / 2
  log(pmax(variance, 1e-5 * median(variance))) - digamma(half) + log(half)
}

typical_ratio <- function(strata, size) {
  usable <- which(strata[[1]]$variance > 0 & strata[[2]]$variance > 0)
  if (!length(usable)) return(0)
  min(1e4, max(0, expm1(mean(unbiased_logs(strata[[2]], usable) - unbiased_logs(strata[[1]], usable))) / size))
}

# The variances without their fall with the share of gaps that count, as far as it is beyond chance.
untruncated <- function(stratum, unseen) {
  usable <- which(stratum$df > 0 & stratum$variance > 0)
  if (length(usable) < 30 || length(unique(unseen[usable])) < 2) return(stratum$variance)
  slope <- coef(suppressWarnings(summary(lm(unbiased_logs(stratum, usable) ~ unseen[usable]))))[2, ]
  t <- slope[["t value"]]
  if (isTRUE(t < -2)) stratum$variance * exp(-(1 - 4 / t^2) * slope[["Estimate"]] * unseen) else stratum$variance
}

# limma's moderated variances and their df, towards `scale` times the prior. Of the spots, `about` may have
# the `intensity`, whether to look for a `trend` in it, the share that is `unseen`, and what is `added`.
squeezed <- function(stratum, prior, about = NULL, scale = 1) {
  stratum$variance <- stratum$variance / scale
  stratum$variance <- untruncated(stratum, about$unseen)
  trend <- if (isTRUE(about$trend)) shown_trend(stratum, about$intensity) else 1
  variance <- stratum$variance / trend
  df <- stratum$df
  robust <- grepl("robust", prior) && sum(df > 0) > 2  # limma's robust fit fails on two spots
  few <- isTRUE(mean(trigamma(df[df > 0] / 2)) > 1.1)
  if (prior == "guarded") prior <- if (few) "cautious" else "constant"
  fit <- if (sum(df > 0) < 2) list(var.post = variance, df.prior = 0) else
    if (prior %in% c("likelihood", "cautious")) squeeze_by_likelihood(variance, df) else
    squeeze_for(prior)(variance, df, if (grepl("trend", prior)) about$intensity, robust)
  if ((prior == "cautious" || prior == "likelihood" && few) && fit$df.prior > 0) {
    fit$df.prior <- 1 / (1 / fit$df.prior + 0.5 / sqrt(sum(df > 0)))
    fit$var.post <- (fit$df.prior * fit$var.prior + ifelse(df > 0, df * variance, 0)) / (fit$df.prior + df)
  }
  list(variance = (fit$var.post * trend + if (length(about$added)) about$added else 0) * scale, df = df + fit$df.prior, df_t = pmin(df + fit$df.prior, sum(df)))
}

relative_variance <- function(noise) {
  known <- !is.na(noise$variance) & noise$variance > 0
  ifelse(known, noise$variance / exp(mean(log(noise$variance[known]))), 1)
}

# The power of the other stratum's moderated variance that a stratum's prior is in proportion to.
borrowed_scale <- function(stratum, other, scale = 1) {
  stratum$variance <- stratum$variance / scale
  usable <- which(stratum$variance > 0)
  x <- log(relative_variance(other)[usable])
  if (length(x) < 50 || diff(range(x)) <= 1e-9) return(1)
  relative_variance(other)^min(1, max(0, coef(lm(unbiased_logs(stratum, usable) ~ x))[2]))
}

# Both strata, moderated. `share` is the part of a block mean's variance that arises within the block.
squeezed_strata <- function(raw, prior, about, share, soft) {
  if (prior %in% c("constant", "guarded")) prior <- if (soft) "likelihood" else "cautious"
  towards <- function(k, scale = 1) squeezed(raw[[k]], prior, about, scale)
  within <- towards(1)
  scale <- share * relative_variance(within) + 1 - share
  if (!soft) return(list(within, towards(2, scale)))
  list(towards(1, borrowed_scale(raw[[1]], towards(2))), towards(2, scale * borrowed_scale(raw[[2]], within, scale)))
}

# One spot's test of one question. `parts` are the strata's shares of the whitened samples' covariance.
spot_test <- function(rows, y, parts, noise, moderate, lfc) {
  satterthwaite <- function(each, df) {
    shares <- vapply(each, function(part) mean(diag(solve(Reduce(`+`, each), part))), 0)
    errors <- ifelse(shares < 1e-7, 0, shares / sqrt(df))
    1 / (if (moderate) sum(errors)^2 else sum(errors^2))
  }
  unscaled <- function(rows) lapply(parts, function(part) rows %*% part %*% t(rows))
  combine <- function(rows, df) {
    if (length(df) == 1) df else min(satterthwaite(scaled(rows), df), satterthwaite(unscaled(rows), df))
  }
  scaled <- function(rows) {
    each <- unscaled(rows)
    sizes <- vapply(each, function(part) sum(diag(part)), 0)
    Map(function(part, size, variance) part * (if (isTRUE(size < 1e-7 * sum(sizes))) 0 else variance), each, sizes, noise$variance)
  }
  single <- apply(rows$effects, 1, function(row) {
    each <- unlist(scaled(t(row)))
    c(sum(row * y), if (isTRUE(sum(each) > 0)) c(sqrt(sum(each)), combine(t(row), noise$df_t)) else c(NA, NA))
  })
  near <- (abs(single[1, ]) - lfc) / single[2, ]
  p <- pt(-near, single[3, ]) + pt(-(abs(single[1, ]) + lfc) / single[2, ], single[3, ])
  t <- sign(single[1, ]) * pmax(near, 0)
  if (ncol(single) == 1 && !nrow(rows$own)) return(c(single[, 1], t, NA, p, single[1] / single[2]))
  own <- drop(rows$own %*% y)
  f <- sum(own * solve(Reduce(`+`, scaled(rows$own)), own)) / length(own)
  df <- combine(rows$own, noise$df)
  result <- c(NA, NA, df, f, length(own), pf(f, length(own), df, lower.tail = FALSE), own[which.max(abs(own))])
  if (lfc > 0) result[c(3, 4, 6)] <- c(single[3, most_significant(p)], t[most_significant(p)]^2, min(1, min(p, na.rm = TRUE) * sum(!is.na(p))))
  result
}

# A row of spot_test for each of some `spots`, whose whitened values are the columns of y.
spot_tests <- function(rows, y, parts, noises, spots, moderate, lfc) {
  of_strata <- lapply(c(variance = "variance", df = "df", df_t = "df_t"), function(name) {
    do.call(cbind, lapply(noises, function(noise) noise[[name]][spots]))
  })
  t(vapply(seq_along(spots), function(i) {
    attempt(rep(NA_real_, 7), unname(spot_test(rows, y[, i], parts, lapply(of_strata, function(x) x[i, ]), moderate, lfc)))
  }, numeric(7)))
}

# Huber's scale and last weights for each spot, as limma's robust fit finds them.
huber_fits <- function(x, design, weights) {
  lapply(seq_len(nrow(x)), function(i) {
    seen <- !is.na(x[i, ])
    own <- design[seen, , drop = FALSE]
    own <- own[, coefficient_map(own)$kept, drop = FALSE]
    found <- list(variance = NA, df = sum(seen) - ncol(own), weights = weights, unfit = 0)
    if (found$df < 1) return(found)
    fit <- quietly(MASS::rlm(own, x[i, seen], weights = weights[seen], maxit = 1000))
    found$unfit <- as.numeric(fit$s <= 1e-9 * max(abs(x[i, seen])))
    # The rounding error of an exact fit would count among the positive variances of the prior.
    found$variance <- if (fit$s <= 1e-12 * max(abs(x[i, seen]))) 0 else fit$s^2
    if (!found$unfit) found$weights[seen] <- fit$w * weights[seen]
    if (min(fit$w) < 1e-5) found$unfit <- 1  # the scale is on its way to 0
    found
  })
}

# The tests of some questions that share their strata.
stratum_tests <- function(x, design, asked, strata, covariance, huber, moderate, prior, about, lfc, spare) {
  fixed <- cbind(indicators(strata$fixed), spare)
  blocks <- indicators(strata$random)
  whole <- cbind(fixed, design)
  if (!is.null(blocks) && !any(mean_squares(x, cbind(whole, blocks), covariance, NULL, 0)[[1]]$df > 0)) blocks <- NULL
  ratio <- if (is.null(blocks)) 0 else typical_ratio(mean_squares(x, whole, covariance, blocks, 0), ncol(x) / ncol(blocks))
  raw <- if (is.null(huber)) mean_squares(x, whole, covariance, blocks, ratio) else
    list(list(variance = sapply(huber, `[[`, "variance"), df = sapply(huber, `[[`, "df")))
  noises <- if (!moderate) lapply(raw, function(stratum) c(stratum, list(df_t = stratum$df))) else
    if (is.null(blocks)) list(squeezed(raw[[1]], prior, about)) else
    squeezed_strata(raw, prior, about, 1 / (1 + ratio * ncol(x) / ncol(blocks)), strata$soft)
  tests <- function(x, spots, covariance) {
    own <- whitened(x, covariance + if (is.null(blocks)) 0 else ratio * tcrossprod(blocks), centred = ncol(design) > 1)
    parts <- list(diag(nrow(own$y)))
    if (!is.null(blocks)) {
      between <- tcrossprod(t(coefficient_map(own$of(blocks))$map), own$of(blocks))
      parts <- list(parts[[1]] - between, between)
    }
    do.call(cbind, lapply(asked, function(question) {
      rows <- question_rows(own$of(cbind(fixed, design[, question$columns, drop = FALSE])), question)
      spot_tests(rows, own$y, parts, noises, spots, moderate, lfc)
    }))
  }
  found <- by_gaps(x, 7 * length(asked), function(own, spots) {
    if (is.null(huber)) return(tests(own, spots, covariance))
    do.call(rbind, lapply(spots, function(i) tests(x[i, , drop = FALSE], i, diag(1 / huber[[i]]$weights))))
  })
  lapply(setNames(seq_along(asked), names(asked)), function(k) {
    unfit <- if (is.null(huber)) 0 else sapply(huber, `[[`, "unfit")
    table <- test_table(asked[[k]], lfc, unfit, found[, 7 * (k - 1) + 1:7, drop = FALSE])
    with_fit(table, fixed, design, asked[[k]], covariance + if (is.null(blocks)) 0 else ratio * tcrossprod(blocks),
             noises, blocks = blocks)
  })
}

# Keep with a question's tests what --gaps model needs to redo them.
with_fit <- function(table, fixed, design, question, covariance, noises, ...) {
  structure(table, fit = list(whole = cbind(fixed, design), design = cbind(fixed, design[, question$columns, drop = FALSE]),
                              question = question, covariance = covariance, noises = noises, ...))
}

# One question's tests, from a row of spot_test for each spot.
test_table <- function(question, lfc, unfit, rows) {
  table <- setNames(as.data.frame(rows), c("effect", "se", "df", "statistic", "df_term", "p_value", "score"))
  if (isTRUE(question$own == 1)) {  # a term of one df is reported as an F
    table <- transform(table, statistic = statistic^2, df_term = 1 + 0 * statistic, score = effect, effect = effect + 0 * statistic)
  }
  table$unfit <- unfit
  structure(table, limits = if (!isTRUE(question$own > 1)) threshold_limits(table, lfc))
}

# The t interval, without the changes up to the threshold if the test rules them out.
threshold_limits <- function(table, lfc) {
  function(alpha) {
    half <- qt(alpha / 2, table$df, lower.tail = FALSE) * table$se
    beyond <- lfc > 0 & table$p_value <= alpha * (1 + 1e-9)
    list(low = ifelse(beyond & table$effect > 0, pmax(table$effect - half, lfc * (1 + 1e-9)), table$effect - half),
         high = ifelse(beyond & table$effect < 0, pmin(table$effect + half, -lfc * (1 + 1e-9)), table$effect + half))
  }
}

# A data frame for each term ("v1", "v1:v2"), pair of levels ("v1|control|treated") and contrast.
# `blockings` is a named list of each sample's blocks, of which `soft` names some. `contrasts` has a
# named row of weights on the model's columns for each contrast to test in place of the pairs.
# Without terms, the mean of x is tested, as "1". If `guarded`, a constant prior is fitted by
# likelihood where spots have few df. If `timed`, sheet$visit is checked for unequally alike visits.
# `about` and `options` have what auto.R and `squeezed` need of a whole analysis. Of the `terms`, only those
# with `columns` are tested, if these are given: their columns as `effect_columns` has them.
linear_tests <- function(x, sheet, terms, moderate = TRUE, method = "ls", prior = "constant", weights = "none",
                         min_fold = 1, blockings = list(), soft = character(), correlation = NULL, contrasts = NULL,
                         guarded = FALSE, timed = FALSE, columns = NULL, about = list(), options = list(hidden = "none")) {
  if (prior == "auto") prior <- "constant" else about$trend <- FALSE
  if (prior == "constant" && (guarded || about$trend)) prior <- "guarded"
  x <- unname(x)
  if (is.null(about$intensity)) about$intensity <- rowMeans(x, na.rm = TRUE)
  if (!length(terms)) sheet <- data.frame(sample = seq_len(ncol(x)))
  model <- linear_questions(sheet, terms, contrasts, if (is.null(columns)) terms else names(columns))
  design <- model$design
  model$centred <- design
  if (length(columns)) model$centred[, model$tested] <- do.call(cbind, columns)
  blockings <- lapply(blockings, function(block) match(block, unique(block)))
  firm <- blockings[!names(blockings) %in% soft]
  subject <- if (length(firm)) firm[[which.max(sapply(firm, max))]]
  unequal <- function(x) is.null(correlation) && timed && visits_unequal(x, design, subject, sheet$visit)
  allowed <- allowed_for(x, model, blockings, soft, correlation, unequal, about, replace(options, "weights", weights))
  x <- allowed$x
  precision <- allowed$precision
  about$added <- allowed$added
  with_allowances <- function(tests) structure(tests, weights = precision, allowed = allowed[c("x", "taken", "precision")])
  if (!is.null(allowed$patterns)) {
    return(with_allowances(hidden_tests(allowed$problem, design, model$asked, allowed$patterns, moderate, prior, about, log2(min_fold))))
  }
  covariance <- diag(ncol(x))
  pattern <- if (unequal(x)) "unstructured" else correlation
  if (isTRUE(pattern != "compound")) covariance <- pooled_correlation(x, design, subject, sheet$visit, pattern, precision)
  covariance <- covariance / sqrt(outer(precision, precision))
  huber <- if (method == "robust") huber_fits(x, cbind(allowed$spare, design), precision)
  strata <- lapply(model$asked, function(question) choose_strata(design, question, blockings, soft, correlation))
  found <- lapply(unique(strata), function(own) {
    asked <- model$asked[vapply(strata, identical, NA, own)]
    stratum_tests(x, design, asked, own, covariance, huber, moderate, prior, about, log2(min_fold), allowed$spare)
  })
  with_allowances(do.call(c, found)[names(model$asked)])
}

# linear_tests as matrices with a column per hypothesis. The sheet holds the blocks as well.
linear_columns <- function(x, sheet, terms, blockings = NULL, contrasts = NULL, ...) {
  if (!is.null(contrasts)) rownames(contrasts) <- paste("contrast", seq_len(nrow(contrasts)))
  found <- linear_tests(x, sheet, terms, blockings = as.list(sheet[blockings]), contrasts = contrasts, ...)
  limits <- lapply(found, function(table) {
    if (is.null(attr(table, "limits"))) list(low = NA * table$df, high = NA * table$df) else attr(table, "limits")(0.05)
  })
  columns <- function(tables, names) sapply(names, function(name) do.call(cbind, lapply(tables, `[[`, name)), simplify = FALSE)
  c(columns(found, c("effect", "statistic", "df", "p_value")), columns(limits, c("low", "high")))
}
