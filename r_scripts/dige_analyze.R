# dige-compare from R. It needs base R and the installed command. Load it with:
#   source(system2("dige-compare", "--r-file", stdout = TRUE))

# Run `dige-compare analyze`, and return one test as a table with topTable's columns, in the order of x.
# attr(, "normalized") has the normalized values, and attr(, "tests") the names that `coef` takes.
#
# x        A matrix with a row per spot, an ExpressionSet or a SummarizedExperiment.
# samples  Each column's group, or a data frame about the columns. A container brings its own.
# ...      Options of the command, as in control = "wt", formula = ~ group + batch, min_fold = 1.5.
# coef     With a model: a term, a contrast, or a pair such as "b over a". By default, the first
#          contrast that was asked for, or else the first term.
# out      A folder in which to keep the results, with the report.
dige_analyze <- function(x, samples = NULL, ..., coef = NULL, out = NULL, command = "dige-compare") {
  work <- tempfile("dige")
  dir.create(work)
  on.exit(unlink(work, recursive = TRUE))
  saved <- function(object, name) {
    saveRDS(object, file.path(work, name))
    file.path(work, name)
  }
  if (is.matrix(x) && is.null(colnames(x))) colnames(x) <- paste0("sample", seq_len(ncol(x)))
  if (is.matrix(x) && is.null(rownames(x))) rownames(x) <- seq_len(nrow(x))
  options <- list(...)
  if (length(options) && (is.null(names(options)) || any(names(options) == ""))) stop("Name each option, as in control = \"wt\".")
  if (!is.null(samples)) {
    if (!is.data.frame(samples)) samples <- data.frame(group = unname(samples), row.names = names(samples))
    samples <- as.data.frame(samples)
    names_images <- vapply(c(samples, list(rownames(samples))), function(column) any(column %in% colnames(x)), TRUE)
    if (!any(names_images) && !is.character(attr(samples, "row.names"))) {
      if (nrow(samples) != ncol(x)) stop("x has ", ncol(x), " columns, but samples describes ", nrow(samples), ".")
      rownames(samples) <- colnames(x)
    }
    options$samples <- saved(samples, "samples.rds")
  }
  options$out <- if (is.null(out)) file.path(work, "results") else path.expand(out)
  options$no_report <- is.null(out)
  words <- unlist(Map(function(name, value) {
    flag <- paste0("--", gsub("[._]", "-", name))
    if (inherits(value, "formula")) value <- paste(deparse(value), collapse = " ")
    if (name == "ratios" && isFALSE(value)) "--volumes" else if (is.logical(value)) flag[value] else sprintf("%s=%s", flag, value)
  }, names(options), options))
  logs <- file.path(work, c("said", "warned"))
  status <- system2(command, shQuote(c("analyze", saved(x, "x.rds"), words)), stdout = logs[1], stderr = logs[2])
  problems <- readLines(logs[2], warn = FALSE)
  if (status != 0) stop(paste(problems, collapse = "\n"), call. = FALSE)
  for (text in sub("^Warning: ", "", problems[nzchar(problems)])) warning(text, call. = FALSE)
  said <- readLines(logs[1])
  if (is.null(out)) said <- said[!grepl("^(Next:|Wrote) ", said)]  # those files are not kept
  message(paste(said, collapse = "\n"))

  read <- function(name) {
    cells <- as.matrix(read.csv(file.path(options$out, name), header = FALSE, colClasses = "character",
                                na.strings = character(), encoding = "UTF-8"))
    cells[] <- sub("^'(?=[-=+@\\t\\r])", "", cells, perl = TRUE)  # it keeps spreadsheets from running the text
    setNames(as.data.frame(cells[-1, , drop = FALSE]), c("spot", cells[1, -1]))
  }
  spots <- read("spots.csv")
  tests <- if (is.null(spots[["term"]])) list(spots) else split(spots, factor(spots$term, unique(spots$term)))
  if (file.exists(file.path(options$out, "contrasts.csv"))) {
    rows <- read("contrasts.csv")
    label <- if (is.null(rows[["contrast"]])) paste(rows$treatment, "over", rows$control) else rows$contrast
    pairs <- split(rows, factor(paste(rows$term, label), unique(paste(rows$term, label))))
    names(pairs) <- label[!duplicated(paste(rows$term, label))]
    tests <- if (is.null(rows[["contrast"]])) c(tests, pairs) else c(pairs, tests)
  }
  if (!is.null(coef) && sum(names(tests) == coef) != 1) {
    stop("coef must name one of the tests", if (length(names(tests))) paste(":", toString(names(tests))) else ", and two groups have just one")
  }
  rows <- tests[[if (is.null(coef)) 1 else coef]]
  number <- function(name) as.numeric(rows[[name]])
  top <- data.frame(logFC = number("log2_fc"), CI.L = log2(number("ci_low")), CI.R = log2(number("ci_high")),
                    AveExpr = number("mean_intensity"), t = number("statistic"), P.Value = number("p_value"),
                    adj.P.Val = number("p_adjusted"), call = rows$call, note = rows$note, row.names = make.unique(rows$spot))
  if (any(!is.na(number("df_term")))) {
    if (all(is.na(top$logFC))) names(top)[names(top) == "t"] <- "F" else top$t <- sign(top$logFC) * sqrt(top$t)
  }
  values <- read("normalized.csv")
  normalized <- matrix(as.numeric(as.matrix(values[-1])), nrow(values), dimnames = list(values[[1]], names(values)[-1]))
  structure(top, normalized = normalized, tests = names(tests))
}
