# The presets limma and limma-legacy, by limma's own lmFit, eBayes and treat.

as_limma <- function(options) {
  any(startsWith(c(options$preset, ""), "limma")) && startsWith(options$test, "moderated")
}

# The tests of linear_tests, with limma's in the place of all that are coefficients of a model.
with_limma <- function(found, x, frame, terms, prior, lfc, intensity) {
  if (!length(terms)) frame <- data.frame(sample = seq_len(ncol(x)))
  weights <- attr(found, "weights")
  fitted <- function(design) quietly(limma::lmFit(unname(x), design, weights = if (any(weights != 1)) weights))
  model <- linear_questions(frame, terms, NULL)
  whole <- fitted(model$design)
  # A constant spot can get a variance of rounding error, which would count among the positive ones.
  whole$sigma[which(whole$sigma < 1e-13 * quietly(apply(abs(x), 1, max, na.rm = TRUE)))] <- 0
  shared <- list(sigma = whole$sigma, df.residual = whole$df.residual, Amean = intensity)
  moderated <- function(fit, how, ...) {
    for (name in names(shared)) fit[[name]] <- shared[[name]]
    quietly(as_current(how)(fit, trend = grepl("trend", prior), robust = grepl("robust", prior),
                            legacy = !grepl("current|unequal-df", prior), ...))
  }
  for (name in intersect(names(found), names(model$asked))) {
    question <- model$asked[[name]]
    count <- c(question$own, 1)[1]
    columns <- sort(question$columns)
    own <- tail(question$columns, count)
    design <- model$design
    absent <- FALSE
    if (is.null(question$own) && length(terms)) {  # a pair of levels, whose control becomes the reference
      level <- as.integer(frame[[sub("[|].*", "", name)]])
      own <- tail(question$columns, max(level) - 1)
      control <- c(which(tail(c(question$weights), length(own)) < 0) + 1, 1)[1]
      design[, own] <- outer(level, seq_len(max(level))[-control], "==")
      own <- question$columns[question$weights > 0]
      absent <- rowSums(!is.na(x[, level == control, drop = FALSE])) == 0
    }
    if (count > 1 && lfc > 0) next  # treat has no F
    fit <- fitted(design[, columns, drop = FALSE])[, match(own, columns)]
    if (count > 1) {
      fit <- moderated(fit, limma::eBayes)
      rows <- cbind(NA, NA, fit$df.prior + fit$df.residual, fit$F, count, fit$F.p.value, furthest(fit$coefficients))
    } else {
      fit <- moderated(fit, limma::treat, lfc = lfc)
      se <- fit$stdev.unscaled * sqrt(fit$s2.post)
      rows <- cbind(fit$coefficients, se, fit$df.total, fit$t, NA, fit$p.value, fit$coefficients / se)
    }
    rows[absent | is.na(rows[, 6]), ] <- NA
    found[[name]] <- test_table(question, lfc, found[[name]]$unfit, unname(rows))
  }
  found
}
