# Models of several factors. `sheet` has a row per column of x, and `terms` lists the model's terms.
# Results have a column per term.

by_term <- function(spots, terms, parts, fit) {
  columns <- per_spot(spots, paste(rep(parts, each = length(terms)), seq_along(terms)), fit)
  lapply(split(columns, factor(rep(parts, each = length(terms)), parts)), do.call, what = cbind)
}

model_formula <- function(terms, blocks = NULL) {
  stats::terms(reformulate(c(blocks, terms), "y"), keep.order = TRUE)
}

# What a term adds to the terms that do not contain it.
exact_squares <- function(term, terms, data) {
  contains <- sapply(strsplit(terms, ":"), function(other) all(strsplit(term, ":")[[1]] %in% other))
  fit <- function(...) lm(reformulate(c("1", terms[!contains], ...), "y"), data, weights = weight)
  anova(fit(), fit(term))[2, ]
}

# Type II sums of squares. `blocks` names fixed subject effects, which are fitted and not tested.
anova_table <- function(x, sheet, terms, blocks = NULL, method = "ls") {
  by_term(nrow(x), terms, c("mean_square", "df_term", "statistic", "df", "p_value", "rank"), function(i) {
    data <- droplevels(na.omit(cbind(sheet, y = x[i, ], weight = 1)))
    formula <- formula(model_formula(terms, blocks))
    environment(formula) <- environment()
    if (method == "robust") data$weight <- MASS::rlm(formula, data, maxit = 1000)$w
    fit <- lm(formula, data, weights = weight)
    if (deviance(fit) < sqrt(.Machine$double.eps)) {  # car refuses an exact fit, which has no F
      table <- do.call(rbind, lapply(terms, exact_squares, c(blocks, terms), data))
      return(c(pmax(0, table$`Sum of Sq`) / table$Df, rep(NA, 4 * length(terms)), table$Df))
    }
    table <- quietly(car::Anova(fit, type = 2, singular.ok = TRUE))[length(blocks) + seq_along(terms), ]
    df <- ifelse(table$Df > 0, table$Df, NA)
    c(table$`Sum Sq` / df, df, table$`F value`, fit$df.residual + 0 * df, table$`Pr(>F)`, df)
  })
}

classical_f <- function(x, sheet, terms, blocks = NULL) {
  anova_table(x, sheet, terms, blocks)[c("statistic", "df_term", "df", "p_value")]
}

# Each term's mean square over limma's moderated variance. With gaps this is exact, where
# topTable's F uses the correlations of the complete design.
moderated_f <- function(x, sheet, terms, method, blocks = NULL) {
  fit <- limma_fit(x, model.matrix(delete.response(model_formula(terms, blocks)), sheet), method)
  table <- anova_table(x, sheet, terms, blocks, method)
  f <- table$mean_square / fit$s2.post
  single <- tabulate(attr(fit$design, "assign"))[length(blocks) + col(f)] == 1
  df <- ifelse(single, fit$df.total, fit$df.prior + fit$df.residual)
  list(statistic = f, p_value = pf(f, table$rank, df, lower.tail = FALSE),
       unfit = collapsed(fit, x, method))
}

# limma's own moderated F for the last term, on the spots without gaps.
top_table_f <- function(x, sheet, terms) {
  design <- model.matrix(delete.response(model_formula(terms)), sheet)
  last <- which(attr(design, "assign") == length(terms))
  top <- limma::topTable(limma_fit(x, design, "ls"), coef = last, number = Inf, sort.by = "none")
  list(statistic = if (length(last) > 1) top$F else top$t^2, p_value = top$P.Value)
}

# The moderated contrast of the last two levels of the first factor, adjusted for the others.
last_contrast <- function(x, sheet) {
  levels <- levels(sheet[[1]])
  sheet[[1]] <- relevel(sheet[[1]], levels[length(levels) - 1])
  design <- model.matrix(reformulate(rev(names(sheet))), sheet)
  moderated_coefficient(x, design, ncol(design))
}

kruskal_wallis <- function(x, groups) {
  per_spot(nrow(x), c("statistic", "df_term", "p_value"), function(i) {
    fit <- kruskal.test(x[i, ], factor(groups))
    stopifnot(length(unique(na.omit(x[i, ]))) > 1)
    c(fit$statistic, fit$parameter, fit$p.value)
  })
}

# Wald F tests on a REML fit. The sheet has the columns `subject` and `visit`. A spot is `unfit`
# if its fit fails. An unstructured one may stop on a lower peak, so its deviance is returned too.
repeated_measures <- function(x, sheet, terms, correlation) {
  result <- by_term(nrow(x), terms, c("statistic", "df", "p_value", "deviance"), function(i) {
    fit <- best_gls(formula(model_formula(terms)), cbind(sheet, y = x[i, ]), correlation)
    table <- car::Anova(fit, type = 2)
    df <- fit$dims$N - fit$dims$p
    c(table$Chisq / table$Df, rep(df, length(terms)), pf(table$Chisq / table$Df, table$Df, df, lower.tail = FALSE),
      rep(-2 * logLik(fit), length(terms)))
  })
  if (correlation != "unstructured") result$deviance <- NULL
  c(result, list(unfit = as.numeric(is.na(result$df[, 1]))))
}

# Brunner's ANOVA-type tests. `within` and `between` name the sheet's factors. The test of the
# factor between subjects is Box's version.
brunner <- function(x, sheet, terms, within, between = NULL) {
  grid <- expand.grid(time = levels(sheet[[within]]), subject = unique(sheet$subject))
  cell <- match(paste(grid$subject, grid$time), paste(sheet$subject, sheet[[within]]))
  by_term(nrow(x), terms, c("statistic", "df_term", "p_value"), function(i) {
    stopifnot(diff(range(x[i, ], na.rm = TRUE)) > 0)  # nparLD would divide rounding error by 0
    options <- list(description = FALSE, plot.RTE = FALSE, order.warning = FALSE)
    if (is.null(between)) {
      return(quietly(do.call(nparLD::ld.f1, c(list(x[i, cell], grid$time, grid$subject), options)))$ANOVA.test)
    }
    group <- sheet[[between]][match(grid$subject, sheet$subject)]
    fit <- quietly(do.call(nparLD::f1.ld.f1, c(list(x[i, cell], grid$time, group, grid$subject), options)))
    table <- fit$ANOVA.test
    table[1, 3] <- fit$ANOVA.test.mod.Box[1, 4]
    table[match(terms, c(between, within), nomatch = 3), ]
  })
}

# The same statistics from their definition, with finite denominator df for every term, or with nparLD's.
brunner_small_sample <- function(x, sheet, terms, within, between = NULL, asymptotic = FALSE) {
  group <- if (is.null(between)) factor(rep(1, nrow(sheet))) else sheet[[between]]
  projector <- function(size, tested) if (tested) diag(size) - 1 / size else matrix(1 / size, size, size)
  a <- nlevels(group)
  visits <- nlevels(sheet[[within]])
  by_term(nrow(x), terms, c("statistic", "df_term", "df", "p_value", "score"), function(i) {
    ranks <- rank(x[i, ], na.last = "keep") / sum(!is.na(x[i, ]))
    tables <- lapply(split(seq_along(ranks), group), function(own) {
      tapply(ranks[own], list(droplevels(sheet$subject[own]), sheet[[within]][own]), identity)
    })
    means <- do.call(rbind, lapply(tables, colMeans, na.rm = TRUE))
    covariance <- matrix(0, a * visits, a * visits)
    for (g in seq_len(a)) {
      seen <- !is.na(tables[[g]])
      stopifnot(colSums(seen) > 1)
      products <- crossprod(replace(sweep(tables[[g]], 2, means[g, ]), !seen, 0))
      own <- (g - 1) * visits + seq_len(visits)
      divisor <- tcrossprod(colSums(seen) - 1) + crossprod(seen) - 1
      covariance[own, own] <- ifelse(products == 0, 0, products / ifelse(divisor > 0, divisor, NA))
    }
    t(sapply(strsplit(terms, ":"), function(names) {
      by_group <- any(names %in% between)
      by_visit <- within %in% names
      hypothesis <- kronecker(projector(a, by_group), projector(visits, by_visit))
      projected <- hypothesis %*% covariance
      traces <- colSums(matrix(diag(projected), visits))
      if (!isTRUE(sum(traces) > 1e-15)) return(rep(NA, 5))
      effects <- hypothesis %*% c(t(means))
      df_term <- sum(traces)^2 / sum(diag(projected %*% projected))
      df <- sum(traces)^2 / sum(traces^2 / (sapply(tables, nrow) - 1))
      df <- if (asymptotic) (if (by_visit) Inf else df) else
        if (by_visit) df * df_term / (if (by_group) a - 1 else 1) else min(sapply(tables, nrow)) - 1
      shift <- matrix(effects, a, visits, byrow = TRUE)
      if (by_group) shift <- sweep(shift, 2, shift[1, ])
      if (by_visit) shift <- shift - shift[, 1]
      statistic <- sum(effects^2) / sum(traces)
      c(statistic, df_term, df, pf(statistic, df_term, df, lower.tail = FALSE), t(shift)[which.max(abs(t(shift)))])
    }))
  })
}
