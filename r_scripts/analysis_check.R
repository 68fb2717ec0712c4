# What `verify` calls: the tables of `analyse` as one list of numbers, in the order of its own rows.

# Spot ids can repeat, so a key counts its earlier occurrences. a:b and b:a are one term.
row_keys <- function(rows) {
  terms <- unique(rows$term)
  sorted <- vapply(strsplit(terms, ":", fixed = TRUE), function(x) paste(sort(x), collapse = ":"), "")
  about <- paste(sorted[match(rows$term, terms)], rows$control, rows$treatment, sep = "\r")
  make.unique(paste(rows$spot, ifelse(rows$contrast == "", about, rows$contrast), sep = "\r"), sep = "\r")
}

# Where R has no firm fit, a spot is `unfit`, and `verify` sets it aside. Such a spot borrows
# `our_p`, since one missing p-value would change the adjusted ones of all the others.
# `p_factor` is 1, unless `verify` wants to see what hangs on the last digits of the p-values.
analysis_in_order <- function(x, x_names, text, text_names, options, uniform, rows, our_p, p_factor) {
  dimnames(x) <- unname(x_names)
  dimnames(text) <- unname(text_names)
  found <- test_spots(x, text, options, uniform)
  wanted <- row_keys(rows)
  hypotheses <- lapply(found$hypotheses, function(hypothesis) {
    labels <- c(term = hypothesis$term, hypothesis$levels, term = "", control = "", treatment = "", contrast = "")
    place <- match(row_keys(c(list(spot = found$spots), labels[!duplicated(names(labels))])), wanted)
    unfit <- replace(rep(FALSE, nrow(x)), found$tested, if (is.null(hypothesis$unfit)) FALSE else hypothesis$unfit == 1)
    if (!is.null(hypothesis$p_value)) {
      p <- hypothesis$p_value
      if (p_factor != 1 && runif(1) < 0.5) p <- signif(p, 12)  # joins ties that rounding has parted
      twice <- rbinom(length(p), 1, 0.5)[match(p, p)]  # equal p-values move alike
      hypothesis$p_value <- replace(p * p_factor^(1 + twice), unfit[found$tested], our_p[place[unfit]])
    }
    c(hypothesis, list(rows = data.frame(unfit = unfit, place = place)))
  })
  tables <- lapply(with_stages(hypotheses, options), function(hypothesis) {
    table <- hypothesis_table(hypothesis, found, options)
    table$call <- match(table$call, c("down", "none", "up")) - 2
    cbind(Filter(is.numeric, table), hypothesis$rows)
  })
  stacked <- function(name) {
    unlist(lapply(tables, function(table) if (name %in% names(table)) table[[name]] else rep(NA, nrow(table))))
  }
  order <- match(seq_along(wanted), stacked("place"))
  columns <- setdiff(unlist(lapply(tables, names)), "place")
  c(list(`number of rows` = nrow(x) * length(tables)), sapply(columns, function(name) stacked(name)[order], simplify = FALSE))
}
