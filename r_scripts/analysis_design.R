# The design of an experiment, from its sample sheet, by the rules of docs/designs.md.
# The sheet's columns are called v1, v2, ... here, so that no text of the user's is read as code.

# Number the distinct combinations of a data frame's columns, in order of appearance.
cells <- function(columns) {
  key <- do.call(paste, unname(lapply(columns, function(column) match(column, column))))
  match(key, unique(key))
}

determines <- function(a, b) {
  max(cells(list(a, b))) == length(unique(a))
}

folded <- function(text) {
  tolower(gsub(" +", " ", text))
}

# The one of `choices` that is spelled like `name`, or else the only one that is but for its case.
spelled_like <- function(name, choices) {
  alike <- if (name %in% choices) name else unique(choices[folded(choices) == folded(name)])
  if (length(alike) == 1) alike
}

as_numbers <- function(text) {
  values <- suppressWarnings(as.numeric(sub(",", ".", text, fixed = TRUE)))
  if (all(is.finite(values))) values
}

# The groups that are compared, with the control first.
compared_groups <- function(labels, options) {
  rest <- setdiff(labels, options$treatment)
  usual <- rest[folded(rest) %in% c("control", "ctrl", "ctl", "untreated", "wt", "wildtype", "wild type", "placebo")]
  control <- c(options$control, if (length(usual) == 1) usual, rest)[1]
  c(control, if (is.null(options$treatment)) setdiff(rest, control) else options$treatment)
}

# Each term of a formula, as the names of its variables.
formula_terms <- function(text) {
  stopifnot(grepl("^([-~+*/:^()[:space:]v0-9]|%in%)*$", text))
  strsplit(attr(terms(as.formula(sub("^\\s*~?", "~", text))), "term.labels"), ":")
}

has_term <- function(terms, variables) {
  !length(variables) || any(vapply(terms, setequal, TRUE, variables))
}

# A factor that appears only within the cells of others is random, unless it is the group or a visit.
random_factors <- function(design, options) {
  Filter(function(name) {
    within_cells <- function(term) name %in% term && all(term %in% design$factors) && has_term(design$terms, setdiff(term, name))
    holds_subjects <- is.null(design$subject) || design$names[[name]] %in% options$labels ||
      determines(design$sheet[[design$subject]], design$sheet[[name]])
    options$nested == "random" && !name %in% c(design$group, design$time) && !has_term(design$terms, name) &&
      any(vapply(design$terms, within_cells, TRUE)) && holds_subjects
  }, unique(unlist(design$terms)))
}

# Samples that met on a gel form one block, also where their replicates lie on several gels.
gel_blocks <- function(gel, sample) {
  block <- cells(list(gel))
  repeat {
    joined <- ave(ave(block, sample, FUN = min), gel, FUN = min)
    if (all(joined == block)) return(cells(list(block)))
    block <- joined
  }
}

# Each kind of block that holds several samples: subjects or else gels, then nests, then soft gels.
find_blockings <- function(design, named, nests, options) {
  sheet <- design$sheet
  shared <- function(block) !is.null(block) && !determines(block, design$sample)
  modelled_subject <- any(design$subject %in% named)
  subject <- if (length(design$subject) && !modelled_subject) {
    cells(sheet[c(design$subject, unlist(nests[which.min(lengths(nests))]))])
  }
  gel <- if (length(design$gel) && !design$gel %in% named && shared(sheet[[design$gel]])) {
    gel_blocks(sheet[[design$gel]], design$sample)
  }
  if (!shared(subject) && !length(design$standards) && !modelled_subject && !length(nests)) subject <- gel
  nests <- lapply(nests, function(term) cells(sheet[term]))
  names(nests) <- sprintf("nest%d", seq_along(nests))
  soft <- length(gel) && max(gel) > 1 && options$gel_effect == "random" && is.null(options$correlation) &&
    all(sheet[[design$gel]] != "")
  found <- Filter(shared, c(list(subject = subject), nests[order(-vapply(nests, max, 0))], list(gel = if (soft) gel)))
  found[!duplicated(found)]
}

# `columns` are the images of the table, in order. What comes back has an entry per sample image.
read_design <- function(text, columns, options) {
  names <- setNames(colnames(text), paste0("v", seq_len(ncol(text))))
  variable <- function(name) if (length(name)) names(names)[names == name]
  sheet <- setNames(as.data.frame(text), names(names))
  subject <- if (is.null(options$subject)) spelled_like("subject", names) else options$subject
  design <- list(names = names, group = variable(options$group), subject = variable(subject),
                 time = variable(options$time), gel = variable(spelled_like("gel", names)),
                 factors = names(names)[names %in% options$factors])
  label <- sheet[[design$group]]
  standard <- if (is.null(options$standard)) spelled_like("standard", label) else options$standard
  standard <- standard[!folded(standard) %in% folded(c(options$control, options$treatment))]
  design$groups <- compared_groups(setdiff(label, standard), options)
  design$listed <- sheet[label %in% design$groups, , drop = FALSE]
  stopifnot("the table lacks an image of the groups compared" = rownames(design$listed) %in% columns)
  design$sheet <- sheet[intersect(columns, rownames(design$listed)), , drop = FALSE]
  if (length(standard)) {
    standards <- sheet[label == standard, , drop = FALSE]
    design$standards <- rownames(standards)[match(design$sheet[[design$gel]], standards[[design$gel]])]
    design$on_gel <- split(rownames(standards), standards[[design$gel]])[unique(design$sheet[[design$gel]])]
  }
  design$used <- intersect(columns, c(rownames(design$sheet), unlist(design$on_gel)))
  design$level <- match(design$sheet[[design$group]], design$groups)
  with_structure(design, options)
}

# Add the model's terms, the biological samples and the blocks. A design that is `widened` by allowances
# for the sheet comes with the factors that are `untested`, and those that are `random` within the groups.
with_structure <- function(design, options) {
  design$terms <- if (is.null(options$formula)) list(design$group) else formula_terms(options$formula)
  design[c("widened", "references")] <- list(!is.null(options$widened), as.list(options$reference_level))
  design$has_groups <- design$group %in% design$factors
  named <- unique(unlist(design$terms))
  random <- if (design$widened) options$random else random_factors(design, options)
  is_nest <- vapply(design$terms, function(term) any(term %in% random) && length(term) > 1, TRUE)
  design$sample <- seq_along(design$level)
  if (length(design$subject)) design$sample <- cells(design$sheet[c(design$subject, design$group, named, design$time)])
  design$blockings <- find_blockings(design, named, design$terms[is_nest], options)
  design$tested <- Filter(function(term) !any(term %in% options$untested), design$terms[!is_nest])
  design$terms <- c(design$tested, as.list(options$untested))
  firm <- design$blockings[names(design$blockings) != "gel"]
  in_pairs <- !length(firm) || max(cells(list(firm[[1]], design$level))) == max(design$sample)
  design$two_groups <- identical(design$tested, list(design$group)) && design$has_groups && length(design$groups) == 2 &&
    !length(options$contrasts) && is.null(options$correlation) && (design$widened || (!any(is_nest) && in_pairs))
  if (length(design$blockings$gel) && !all_testable(design, options)) design$blockings$gel <- NULL
  widest <- if (length(firm)) firm else c(design$blockings, list(design$sample))
  design$independent <- widest[[which.min(vapply(widest, max, 0))]]
  design
}

# Whether the blocks leave every hypothesis some degrees of freedom, as a spot of noise shows.
all_testable <- function(design, options) {
  design$two_groups <- FALSE
  units <- units_of(design, "average", gels = TRUE)
  options[c("test", "df", "prior", "weights", "min_fold", "hidden", "specks")] <-
    list("student", "small-sample", "constant", "none", 1, "none", "keep")
  tests <- run_tests(rbind(sin(seq_along(units$level)^2)), list(), units, design, options)
  !anyNA(vapply(tests, `[[`, 0, "statistic"))
}

# The model's variables, with a row per sample image: factors with their reference first, and numbers.
model_frame <- function(design) {
  as.data.frame(sapply(unique(unlist(design$terms)), simplify = FALSE, function(name) {
    column <- design$sheet[[name]]
    if (!name %in% design$factors) return(as_numbers(column))
    levels <- unique(design$listed[[name]])
    if (length(as_numbers(levels))) levels <- levels[order(as_numbers(levels))]
    factor(column, if (name == design$group) design$groups else union(design$references[[name]], levels))
  }))
}

term_labels <- function(terms) {
  vapply(terms, paste, "", collapse = ":")
}

model_columns <- function(frame, terms) {
  model.matrix(terms(reformulate(terms), keep.order = TRUE), frame)
}

# Each term's columns, for each sample image. A covariate is centred where the rest of its term is there.
effect_columns <- function(design) {
  frame <- model_frame(design)[!duplicated(design$sample), , drop = FALSE]
  lapply(setNames(seq_along(design$terms), term_labels(design$terms)), function(number) {
    term <- design$terms[[number]]
    for (name in setdiff(term, design$factors)) {
      if (has_term(design$terms, setdiff(term, name))) frame[[name]] <- frame[[name]] - mean(frame[[name]])
    }
    columns <- model_columns(frame, term_labels(design$terms))
    columns[design$sample, attr(columns, "assign") == number, drop = FALSE]
  })
}

# What a test compares: biological samples, or single images if replicates stay apart. For two
# groups, `control` and `treatment` are their units, pair by pair if they are `paired`. Without
# `gels`, the effect of a gel that is no pair is left out.
units_of <- function(design, replicates, gels = FALSE) {
  apart <- replicates == "independent" && anyDuplicated(design$sample) > 0
  unit <- if (apart) seq_along(design$sample) else design$sample
  first <- !duplicated(unit)
  blockings <- design$blockings[gels | names(design$blockings) != "gel"]
  if (apart) blockings <- if (any(names(blockings) != "gel")) list(subject = design$sheet[[design$gel]])
  units <- list(of_image = unit, level = design$level[first], sheet = design$sheet[first, , drop = FALSE],
                frame = model_frame(design)[first, , drop = FALSE], paired = FALSE,
                blockings = lapply(blockings, function(block) factor(cells(list(block[first])))))
  if (!design$two_groups) return(units)
  units$control <- which(units$level == 1)
  units$treatment <- which(units$level == 2)
  if (identical(names(units$blockings), "subject") && !design$widened) {
    pair <- units$blockings$subject
    partner <- units$treatment[match(pair[units$control], pair[units$treatment])]
    units[c("paired", "control", "treatment")] <- list(TRUE, units$control[!is.na(partner)], partner[!is.na(partner)])
  }
  units
}
