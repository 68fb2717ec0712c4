# The tests of a whole analysis. A test has a value per spot for effect, statistic, df, df_term,
# p_value and the signed score, where it has them. Its `limits` give the interval at an alpha.

# `x` has the tested spots. `about` is that of `about_spots`.
run_tests <- function(x, about, units, design, options) {
  if (design$two_groups && !design$widened) {
    test <- test_two_groups(x, about, units, options)
    return(list(c(test, list(sides = list(units$level == 1, units$level == 2)))))
  }
  asked <- questions(units, design, options)
  terms <- term_labels(design$terms)
  weights <- do.call(rbind, lapply(asked, `[[`, "weights"))
  columns <- lapply(effect_columns(design)[seq_along(design$tested)], function(x) x[!duplicated(units$of_image), , drop = FALSE])
  found <- if (options$test == "kruskal-wallis") {
    rank_tests(x, units$frame, asked)
  } else if (options$test == "brunner") {
    brunner_tests(x, units, terms, options)
  } else if (has_strata(options) || !length(units$blockings)) {
    frame <- cbind(units$frame, visit = visit_numbers(units, design))
    soft <- intersect("gel", names(units$blockings))
    timed <- length(units$blockings) == 1 && !length(soft) && any(time_variable(units, design) %in% design$factors)
    linear(x, frame, terms, options, about, columns = columns, contrasts = weights, correlation = options$correlation,
           blockings = units$blockings, soft = soft, timed = timed)
  } else if (options$test == "student") {
    gls_tests(x, units, design, asked, options)
  } else {
    subjects <- nlevels(units$blockings[[1]]) - 1
    if (length(weights)) weights <- cbind(weights[, 1], matrix(0, nrow(weights), subjects), weights[, -1, drop = FALSE])
    linear(x, cbind(units$frame, subject = units$blockings[[1]]), c("subject", terms), options, about,
           columns = columns, contrasts = weights)
  }
  if (design$two_groups) return(list(c(found[[names(asked)[2]]], asked[[2]]["sides"])))
  Map(c, found[names(asked)], asked)
}

has_strata <- function(options) {
  options$test %in% c("moderated", "student") && options$df != "asymptotic" && !as_limma(options)
}

linear <- function(x, frame, terms, options, about, ...) {
  method <- if (options$test == "moderated-huber") "robust" else "ls"
  prior <- paste0(if (identical(options$preset, "limma")) "current ", options$prior)
  found <- linear_tests(x, frame, terms, moderate = options$test != "student", method = method,
                        prior = prior, weights = options$weights, min_fold = options$min_fold, about = about, options = options,
                        guarded = options$test == "moderated" && has_strata(options) && is.null(options$preset), ...)
  if (as_limma(options) && method == "ls") {
    found <- with_limma(found, x, frame, terms, prior, log2(options$min_fold), about$intensity)
  }
  lapply(found, function(test) c(test, limits = attr(test, "limits"), fit = list(c(attr(test, "fit"), attr(found, "allowed")))))
}

t_limits <- function(effect, se, df) {
  force(list(effect, se, df))
  function(alpha) lapply(c(1, -1), function(side) effect + side * qt(alpha / 2, df) * se)
}

test_two_groups <- function(x, about, units, options) {
  control <- x[, units$control, drop = FALSE]
  treatment <- x[, units$treatment, drop = FALSE]
  by_model <- startsWith(options$test, "moderated") || options$hidden != "none"
  on_gels <- units$blockings[intersect("gel", names(units$blockings))]
  if (length(on_gels) || (by_model && !units$paired)) {
    return(linear(x, data.frame(group = factor(units$level)), "group", options, about,
                  blockings = units$blockings, soft = names(on_gels))[["group|1|2"]])
  }
  if (by_model) {
    about$level <- units$level[units$treatment]
    about$load <- about$load[units$treatment] - about$load[units$control]
    return(linear(treatment - control, NULL, character(), options, about)[["1"]])
  }
  switch(options$test,
    "student" = plain_t(control, treatment, var.equal = TRUE, paired = units$paired),
    "welch" = plain_t(control, treatment),
    "mann-whitney" = with_difference(mann_whitney(control, treatment), control, treatment),
    "signed-rank" = hodges_lehmann(control, treatment),
    with_difference(steadied_t(control, treatment, options), control, treatment)
  )
}

with_difference <- function(test, control, treatment) {
  c(test, list(effect = rowMeans(treatment, na.rm = TRUE) - rowMeans(control, na.rm = TRUE)))
}

# The effect and its standard error are read off t.test's 95% interval.
plain_t <- function(control, treatment, ...) {
  test <- t_tests(control, treatment, ...)
  effect <- (test$low + test$high) / 2
  se <- (test$high - effect) / qt(0.975, test$df)
  c(test, list(effect = effect, se = se, score = test$statistic, limits = t_limits(effect, se, test$df)))
}

hodges_lehmann <- function(control, treatment) {
  each_spot <- function(columns, f) per_spot(nrow(control), columns, function(i) f(c(na.omit(treatment[i, ] - control[i, ]))))
  limits <- function(alpha) each_spot(c("low", "high"), function(d) {
    stopifnot(!anyDuplicated(abs(d)), d != 0, length(d) < 50, 2 * 0.5^length(d) <= alpha)
    wilcox.test(d, conf.int = TRUE, conf.level = 1 - alpha)$conf.int
  })
  effect <- each_spot("effect", function(d) median(outer(d, d, "+")[upper.tri(diag(length(d)), diag = TRUE)]) / 2)
  c(signed_rank(control, treatment), effect, limits = limits)
}

# SAM, Efron's t or a shrinkage t: by its package, if that is installed and there are no gaps.
steadied_t <- function(control, treatment, options) {
  test <- options$test
  s0 <- if (identical(options$preset, "artigaud")) 0.9
  statistic <- if (anyNA(control) || anyNA(treatment) || (test != "sam" && !requireNamespace("st", quietly = TRUE))) {
    regularized_t(control, treatment, test, s0)
  } else {
    switch(test,
      "sam" = sam_t(control, treatment, s0),
      "efron" = st_statistic(st::efront.stat, control, treatment),
      st_statistic(st::shrinkt.stat, control, treatment, lambda.freqs = 0, var.equal = test == "shrinkage-pooled")
    )
  }
  c(statistic, list(score = statistic$statistic))
}

# For each spot, the one of its differences that is furthest from 0.
furthest <- function(differences) {
  differences[is.na(differences)] <- 0
  differences[cbind(seq_len(nrow(differences)), max.col(abs(differences), "first"))]
}

# Each spot's mean rank in each cell of some samples.
mean_ranks <- function(x, cell) {
  ranks <- matrix(apply(x, 1, rank, na.last = "keep"), nrow(x), byrow = TRUE)
  merge_images(ranks, as.integer(cell))
}

rank_tests <- function(x, frame, asked) {
  lapply(asked, function(question) {
    if (is.null(question$levels)) {
      ranks <- mean_ranks(x, frame[[1]])
      return(c(kruskal_wallis(x, frame[[1]]), list(score = furthest(ranks[, -1, drop = FALSE] - ranks[, 1]))))
    }
    sides <- lapply(question$sides, function(side) x[, side, drop = FALSE])
    with_difference(mann_whitney(sides[[1]], sides[[2]]), sides[[1]], sides[[2]])
  })
}

brunner_tests <- function(x, units, terms, options) {
  subject <- units$blockings[[1]]
  between <- Filter(function(name) determines(subject, units$frame[[name]]), names(units$frame))
  found <- brunner_small_sample(x, cbind(units$frame, subject), terms, setdiff(names(units$frame), between),
                                if (length(between)) between, asymptotic = options$df == "asymptotic")
  lapply(setNames(seq_along(terms), terms), function(number) lapply(found, function(values) values[, number]))
}
