# Running a user's own R code as a step of a pipeline.

# Run code in an environment of its own, and note the order in which its functions appear.
# A function that the code ends in, without giving it a name, is kept as .last.
run_source <- function(source) {
  defined <- new.env(parent = globalenv())
  order <- character()
  value <- NULL
  for (statement in parse(text = source, keep.source = FALSE, encoding = "UTF-8")) {
    value <- eval(statement, defined)
    order <- union(order, ls(defined))
  }
  if (is.function(value)) {
    named <- Filter(function(name) identical(defined[[name]], value), order)
    last <- if (length(named)) named[length(named)] else ".last"
    defined[[last]] <- value
    order <- c(setdiff(order, last), last)
  }
  defined$.order <- order
  defined
}

# The functions that run_source found, in order.
function_names <- function(defined) {
  Filter(function(name) is.function(defined[[name]]), defined$.order)
}

# A data frame from its columns and names. Row names that repeat are made unique.
as_table <- function(parts) {
  columns <- lapply(parts$columns, function(x) if (is.null(x$levels)) x$cells else factor(x$cells, x$levels))
  structure(unname(columns), names = parts$names, row.names = make.unique(parts$rows), class = "data.frame")
}

# Rows that were sorted, as by limma's topTable, go back to their spots if they kept their numbers.
# With the spots' ids as names, some may also be left out.
in_spot_order <- function(x, spots, ids) {
  labels <- if (is.data.frame(x)) attr(x, "row.names") else if (is.null(dim(x))) names(x) else rownames(x)
  by_id <- length(ids) && is.character(labels) && !anyDuplicated(labels) && all(labels %in% make.unique(ids))
  rows <- match(if (by_id) make.unique(ids) else seq_len(spots), labels)
  if (!by_id && (length(labels) != spots || anyNA(rows))) return(x)
  if (length(dim(x)) == 2) x[rows, , drop = FALSE] else x[rows]
}

# What a function returned, as numbers or as a list of them by name.
as_results <- function(value, spots, ids = NULL) {
  is_numbers <- function(x) is.numeric(x) || (is.logical(x) && all(is.na(x)))
  if (is.data.frame(value)) {
    value <- in_spot_order(value, spots, ids)
    return(Filter(is_numbers, as.list(value)))
  }
  if (is.list(value) && !is.null(names(value))) {
    return(lapply(Filter(is_numbers, unclass(value)), in_spot_order, spots, ids))
  }
  if (!is_numbers(value)) stop("it must return numbers, or a list of them with names, not ", class(value)[1], call. = FALSE)
  in_spot_order(value, spots, ids)
}
