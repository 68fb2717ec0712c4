# For linear.R: the hypotheses of a model, and the strata that each is tested in.

# Each hypothesis: the columns of its model, weights on them, and the term's own columns (if any).
# `tested` names the terms to ask about, and comes back as their columns.
linear_questions <- function(sheet, terms, contrasts, tested = terms) {
  design <- model.matrix(delete.response(model_formula(c("1", terms))), sheet)
  if (!length(terms)) return(list(design = design, tested = TRUE, asked = list("1" = list(columns = 1, weights = diag(1)))))
  assign <- attr(design, "assign")
  parts <- strsplit(terms, ":")
  asked <- list()
  for (k in which(terms %in% tested)) {
    own <- which(assign == k)
    contains <- which(sapply(parts, function(other) all(parts[[k]] %in% other)))
    columns <- c(which(!assign %in% contains), own)
    last <- diag(length(columns))[length(columns) - length(own) + seq_along(own), , drop = FALSE]
    weights <- if (length(own) > 1) term_differences(sheet, parts, k, design[, own]) %*% last else last
    asked[[terms[k]]] <- list(columns = columns, weights = weights, own = length(own))
    levels <- if (length(parts[[k]]) == 1 && is.null(contrasts)) levels(sheet[[terms[k]]])
    if (length(levels) %in% 2:12) for (pair in combn(length(levels), 2, simplify = FALSE)) {
      asked[[paste(c(terms[k], levels[pair]), collapse = "|")]] <-
        list(columns = columns, weights = diff(rbind(0, last)[pair, , drop = FALSE]))
    }
  }
  for (name in rownames(contrasts)) {
    asked[[name]] <- list(columns = seq_along(assign), weights = contrasts[name, , drop = FALSE])
  }
  list(design = design, tested = assign %in% which(terms %in% tested), asked = asked)
}

# Each difference within term k: between two levels, or between two such differences.
term_differences <- function(sheet, parts, k, columns) {
  each <- lapply(intersect(unlist(parts), parts[[k]]), function(name) {
    count <- nlevels(sheet[[name]])
    rest <- setdiff(parts[[k]], name)
    if (!count) return(diag(1))
    if (length(rest) && !any(sapply(parts, setequal, rest))) return(diag(count))
    do.call(rbind, combn(count, 2, function(pair) diff(diag(count)[pair, -1, drop = FALSE]), simplify = FALSE))
  })
  Reduce(function(a, b) kronecker(b, a), each)  # in R's columns the first factor varies fastest
}

indicators <- function(block) if (!is.null(block)) outer(block, unique(block), "==") + 0

rank_of <- function(x) qr(x)$rank

# Least squares on the columns that do not depend on earlier ones: `map` takes y to the coefficients.
coefficient_map <- function(x) {
  decomposed <- qr(x)
  map <- qr.coef(decomposed, diag(nrow(x)))
  list(map = replace(map, is.na(map), 0), kept = seq_len(ncol(x)) %in% decomposed$pivot[seq_len(decomposed$rank)])
}

# The rows that take y to a question's effects (NA where undetermined) and to its own coefficients.
question_rows <- function(x, question) {
  fit <- coefficient_map(x)
  weights <- cbind(matrix(0, nrow(question$weights), ncol(x) - ncol(question$weights)), question$weights)
  effects <- weights %*% fit$map
  effects[rowSums(abs(effects %*% x - weights)) > 1e-6, ] <- NA
  own <- if (isTRUE(question$own > 1)) tail(seq_len(ncol(x)), question$own)
  list(effects = effects, own = fit$map[own[fit$kept[own]], , drop = FALSE])
}

share_within <- function(design, question, block) {
  covariance <- function(x) {
    rows <- question_rows(x, question)
    tcrossprod(if (isTRUE(question$own > 1)) rows$own else rows$effects)
  }
  free <- covariance(design[, question$columns, drop = FALSE])
  within <- covariance(cbind(indicators(block), design[, question$columns]))
  if (anyNA(within) || nrow(within) < nrow(free)) 0 else mean(diag(solve(within, free)))
}

# Samples that share a block of any of these kinds, however remotely.
linked_blocks <- function(blockings) {
  apart <- Reduce(`*`, lapply(blockings, function(block) outer(block, block, "!=")))
  cutree(hclust(as.dist(apart), "single"), h = 0.5)
}

# The blocks that a hypothesis is tested within, those that are random, and whether these are soft.
choose_strata <- function(design, question, blockings, soft, correlation) {
  within <- vapply(blockings, function(block) is.null(correlation) && share_within(design, question, block) > 0.5 - 1e-9, NA)
  is_soft <- names(blockings) %in% soft
  counts <- vapply(blockings, function(block) length(unique(block)), 0)
  finest <- function(among) if (any(among)) blockings[among][[which.max(counts[among])]]
  if (all(within)) return(list(fixed = finest(!is_soft), random = finest(is_soft), soft = any(is_soft)))
  random <- linked_blocks(blockings[!within])
  list(fixed = finest(within), random = random, soft = any(!within & is_soft & counts == max(random)))
}
