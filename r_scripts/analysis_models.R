# The hypotheses of a model, and its tests with large-sample degrees of freedom.

# Each term, and the user's contrasts or else each pair of a factor's levels. `sides` mark the units
# that it compares, and `needs` lists the cells, such as groups, that must each have values.
questions <- function(units, design, options) {
  asked <- list()
  in_pairs <- !length(options$contrasts) && options$test != "brunner"
  for (term in design$tested) {
    label <- paste(term, collapse = ":")
    about <- list(term = paste(design$names[term], collapse = ":"), variables = term)
    groups <- function(names) if (design$has_groups && design$group %in% term) lapply(names, setNames, design$group)
    values <- if (length(term) == 1 && is.factor(units$frame[[term]])) units$frame[[term]] else factor(units$level)
    asked[[label]] <- c(about, list(sides = list(as.integer(values) == 1, as.integer(values) != 1), needs = groups(design$groups)))
    if (!in_pairs || length(term) > 1 || !term %in% design$factors || nlevels(values) > 12) next
    for (pair in combn(levels(values), 2, simplify = FALSE)) {
      asked[[paste(c(label, pair), collapse = "|")]] <- c(about, list(
        levels = c(control = pair[1], treatment = pair[2]), sides = lapply(pair, `==`, values), needs = groups(pair)
      ))
    }
  }
  c(asked, lapply(options$contrasts, contrast_question, units, design))
}

in_cell <- function(cell, sheet) {
  Reduce(`&`, Map(function(name, level) sheet[[name]] == level, names(cell), cell))
}

# A contrast weighs some means. Each gives equal weight to the levels of the factors that it does not
# name, and holds the covariates at their averages. A nested factor has the levels it is seen with.
contrast_question <- function(contrast, units, design) {
  frame <- units$frame
  means <- lapply(contrast$means, unlist)
  grid <- expand.grid(lapply(frame, function(x) if (is.factor(x)) factor(levels(x), levels(x)) else mean(x)))
  for (term in design$terms) {
    own <- intersect(term, design$factors)
    if (length(own) > 1 && !all(vapply(own, has_term, TRUE, terms = design$terms))) grid <- merge(grid, unique(frame[own]))
  }
  rows <- model_columns(grid, term_labels(design$terms))
  averages <- vapply(means, function(cell) colMeans(rows[in_cell(cell, grid), , drop = FALSE]), rows[1, ])
  side <- function(chosen) Reduce(`|`, lapply(means[chosen], in_cell, units$sheet))
  named <- intersect(names(frame), unlist(lapply(means, names)))
  list(term = paste(design$names[named], collapse = ":"), levels = c(contrast = contrast$name), needs = means,
       weights = c(averages %*% contrast$weights), sides = list(side(contrast$weights < 0), side(contrast$weights > 0)))
}

# Numbers, ISO dates, or one wording around a number, as in "day 7". NULL for anything else.
visit_times <- function(labels) {
  if (length(as_numbers(labels))) return(as_numbers(labels))
  if (all(grepl("^\\d{4}-\\d+-\\d+$", labels))) return(as.numeric(as.Date(labels)))
  text <- tolower(gsub(" ", "", labels))
  wording <- unique(sub("\\d+(\\.\\d+)?", "#", text))
  if (length(wording) == 1 && !grepl("\\d|-#", wording)) as_numbers(sub("^\\D*(\\d+(\\.\\d+)?)\\D*$", "\\1", text))
}

# The column of visits: the one named, or else the model's only one that tells a subject's samples apart.
time_variable <- function(units, design) {
  tells_apart <- function(name) !anyDuplicated(cells(list(units$blockings[[1]], units$sheet[[name]])))
  time <- if (length(design$time)) design$time else Filter(tells_apart, names(units$frame))
  if (length(time) == 1) time
}

# Each unit's visit, from 1: by time, or else as the sheet lists a subject that has them all.
visit_numbers <- function(units, design) {
  if (!length(units$blockings)) return(1)
  subject <- units$blockings[[1]]
  time <- time_variable(units, design)
  if (is.null(time)) return(ave(seq_along(subject), subject, FUN = seq_along))
  visit <- units$sheet[[time]]
  listed <- order(match(rownames(units$sheet), rownames(design$listed)))
  by_subject <- split(visit[listed], subject[listed])
  visits <- unique(c(by_subject[[which.max(lengths(by_subject))]], visit))
  if (length(visit_times(visits))) visits <- visits[order(visit_times(visits))]
  match(visit, visits)
}

# A hypothesis as weights on the columns `used`. A term is adjusted for those that do not contain it.
as_weights <- function(question, columns, units, design) {
  if (length(question$weights)) return(list(used = rep(TRUE, ncol(columns)), weights = rbind(question$weights)))
  term <- attr(columns, "assign")
  containing <- which(vapply(design$terms, function(other) all(question$variables %in% other), TRUE))
  own <- term == containing[which.min(lengths(design$terms[containing]))]
  weights <- diag(ncol(columns))[own, , drop = FALSE]
  if (length(question$levels)) {
    weights <- diff(rbind(0, weights)[match(question$levels, levels(units$frame[[question$variables]])), ])
  }
  used <- own | !term %in% containing
  list(used = used, weights = weights[, used, drop = FALSE])
}

# Wald tests on each spot's own fit. A spot that has none is `unfit`.
gls_tests <- function(x, units, design, asked, options) {
  loadNamespace("nlme")  # so that its absence is not taken for a failed fit
  columns <- model_columns(units$frame, term_labels(design$terms))
  samples <- data.frame(subject = units$blockings[[1]], visit = visit_numbers(units, design), x = I(columns))
  fits <- lapply(seq_len(nrow(x)), function(i) {
    data <- cbind(samples, y = x[i, ])
    visits <- length(unique(data$visit[!is.na(data$y)]))
    attempt(NULL, {
      fit <- best_gls(y ~ 0 + x, data, c(options$correlation, "compound")[1], c(0, 0.8, -0.9 / max(1, visits - 1)))
      list(beta = coef(fit), information = solve(vcov(fit)), df = fit$dims$N - fit$dims$p)
    })
  })
  lapply(asked, function(question) {
    form <- as_weights(question, columns, units, design)
    count <- nrow(form$weights)
    test <- per_spot(nrow(x), c("score", "se", "f", "df"), function(i) {
      to_effects <- form$weights %*% solve(fits[[i]]$information[form$used, form$used])
      effects <- to_effects %*% fits[[i]]$information[form$used, ] %*% fits[[i]]$beta
      covariance <- to_effects %*% t(form$weights)
      c(furthest(t(effects)), sqrt(covariance[1]), sum(effects * solve(covariance, effects)) / count, fits[[i]]$df)
    })
    c(test, list(statistic = if (length(question$levels)) test$score / test$se else test$f, df_term = count,
                 p_value = pf(test$f, count, test$df, lower.tail = FALSE), unfit = is.na(test$f)),
      if (count == 1) list(effect = test$score, limits = t_limits(test$score, test$se, test$df)))
  })
}
