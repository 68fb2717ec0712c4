# --gaps model in a whole analysis: each test is redone for the spots that have gaps that count.

# The columns by which a spot's samples predict one another. Subjects are fixed effects.
forecasting_design <- function(design, options) {
  units <- units_of(design, options$replicates)
  if (!design$two_groups || design$widened) {
    return(cbind(model_columns(units$frame, term_labels(design$terms)), if (length(units$blockings)) indicators(units$blockings[[1]])))
  }
  sides <- diag(length(units$level))
  cbind(1, units$level, if (units$paired) sides[, units$control, drop = FALSE] + sides[, units$treatment, drop = FALSE])
}

# The one variance, with its df, that gives each spot's question the standard error of its strata.
blended_noise <- function(x, fit) {
  if (length(fit$noises) == 1) return(fit$noises[[1]])
  usual <- by_gaps(x, 2, function(x, spots) attempt(matrix(NA, nrow(x), 2), {
    spot <- whitened(x, fit$covariance)
    rows <- question_rows(spot$of(fit$design), fit$question)
    rows <- if (isTRUE(fit$question$own > 1)) rows$own else rows$effects
    between <- tcrossprod(t(coefficient_map(spot$of(fit$blocks))$map), spot$of(fit$blocks))
    share <- mean(diag(solve(tcrossprod(rows), rows %*% between %*% t(rows))))
    cbind(1 - share, rep(share, nrow(x)))
  }))
  usual[is.na(usual[, 1]), ] <- rep(colMeans(usual, na.rm = TRUE), each = sum(is.na(usual[, 1])))
  both <- function(name) sapply(fit$noises, `[[`, name)
  parts <- ifelse(usual < 1e-7, 0, usual * both("variance"))
  combined <- function(df) {
    of <- function(shares) 1 / rowSums(ifelse(shares < 1e-7, 0, shares / sqrt(df)))^2
    pmin(of(parts / rowSums(parts)), of(usual))
  }
  list(variance = rowSums(parts), df = combined(both("df")), df_t = combined(both("df_t")))
}

# A fit's errors as independent ones with `weights`, and columns of `shared` random effects. The fit of
# pairs is to their differences, and becomes one of both sides with the pairs as fixed effects.
gap_errors <- function(x, fit, paired) {
  root <- sqrt(fit$precision)
  parts <- eigen(fit$covariance * outer(root, root), symmetric = TRUE)
  least <- max(min(parts$values), 1e-6)
  more <- parts$values > least + 1e-9 * parts$values[1]
  shared <- parts$vectors[, more, drop = FALSE] %*% diag(sqrt(parts$values[more] - least), sum(more)) / root
  errors <- c(fit[c("design", "question")], list(
    weights = fit$precision / least, shared = shared, noise = blended_noise(x, fit), inflation = c(fit$inflation, 1)[1]
  ))
  if (!paired) return(errors)
  count <- length(root)
  errors$design <- cbind(rbind(diag(count), diag(count)), rep(0:1, each = count))
  errors$question <- list(weights = diag(1))
  errors$noise$variance <- errors$noise$variance / 2
  modifyList(errors, list(weights = rep(errors$weights, 2), shared = rbind(-shared, shared) / sqrt(2)))
}

test_with_gaps <- function(test, gaps, curve, units, options) {
  used <- if (units$paired && !length(test$fit$blocks) && nrow(test$fit$whole) == length(units$control)) c(units$control, units$treatment)
  errors <- gap_errors(test$fit$x, test$fit, !is.null(used))
  # What was taken from a value leaves its strength as it is. The sides of a pair each lose half.
  taken <- test$fit$taken
  if (!is.null(used)) taken <- cbind(-taken, taken) %*% diag(ncol(gaps$values))[used, ] / 2
  values <- if (is.null(used)) test$fit$x else gaps$values - taken
  taken <- ifelse(is.na(gaps$values), taken, gaps$values - values)  # a quiet group has become its mean
  gaps <- list(values = values, counted = gaps$counted & is.na(values), offset = gaps$offset + taken)
  if (is.null(used)) used <- seq_along(units$level)
  curve[c("limit", "lost")] <- list(curve$limit[used], curve$lost[used])
  spots <- which(rowSums(gaps$counted[, used, drop = FALSE]) > 0 & errors$noise$variance > 0 & errors$noise$df_t > 0)
  found <- lapply(spots, function(i) {
    readings <- function(sd, weights) gap_readings(gaps$values[i, used], gaps$counted[i, used], gaps$offset[i, used], curve, sd, weights)
    gap_spot_test(readings, errors, lapply(errors$noise, `[`, i), log2(options$min_fold), test$p_value[i])
  })
  for (name in c("effect", "statistic", "score", "p_value", "df", "df_term")) {
    test[[name]][spots] <- vapply(found, function(x) c(x[[name]], NA_real_)[1], 0)
  }
  test$se[spots] <- NA
  usual <- test$limits
  if (is.null(usual)) return(test)
  test$limits <- function(alpha) {
    own <- vapply(found, function(x) if (is.null(x$limits)) c(NA_real_, NA) else x$limits(alpha), numeric(2))
    Map(function(ends, row) replace(ends, spots, own[row, ]), usual(alpha), 1:2)
  }
  test
}
