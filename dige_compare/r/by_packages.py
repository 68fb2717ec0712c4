"""reproduce.R as the calls that an R user would write, for a pipeline that R's packages can do."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from dige_compare.analysis.fitting import as_limma, estimation_for, layout_for
from dige_compare.analysis.result import Result
from dige_compare.analysis.settings import BY_TEST, Settings
from dige_compare.design.design import Layout
from dige_compare.design.formula import numbers
from dige_compare.io.write import guard
from dige_compare.stats import methods
from dige_compare.stats.model import level_pairs

# Each from linear volumes to normalized logs. The search of --against tries them in this order.
NORMALIZE = {
    "none": "log2(x)",
    "quantile-log": "normalizeQuantiles(log2(x))",
    "quantile": "log2(normalizeQuantiles(x))",
    "median-log": "sweep(log2(x), 2, scale(apply(log2(x), 2, median, na.rm = TRUE), scale = FALSE))",
    "median": "log2(normalizeMedianValues(x))",
    "total": 'log2(sweep(x, 2, colSums(x, na.rm = TRUE), "/"))',
    "cyclic-loess": 'normalizeCyclicLoess(log2(x), span = 0.7, method = "fast")',
    "vsn": "vsn::justvsn(x)",
}
_DIFFERENCE = "mean(b, na.rm = TRUE) - mean(a, na.rm = TRUE)"
_SIGNS = 'sum(sign(outer(b, a, "-")), na.rm = TRUE)'
_WALSH = 'median(outer(d, d, "+")[upper.tri(diag(length(d)), TRUE)]) / 2'
# For a spot's values a and b, or the differences d of its pairs: the test, its effect and direction.
_BY_SPOT = {
    ("student", "independent"): ("t.test(b, a, var.equal = TRUE{})", _DIFFERENCE, "test$statistic"),
    ("student", "paired"): ("t.test(d{})", "mean(d)", "test$statistic"),
    ("welch", "independent"): ("t.test(b, a{})", _DIFFERENCE, "test$statistic"),
    ("mann-whitney", "independent"): ("wilcox.test(b, a)", _DIFFERENCE, _SIGNS),
    ("signed-rank", "paired"): ("wilcox.test(d)", _WALSH, "sum(sign(d) * rank(abs(d)))"),
}
ADJUST = {
    "bh": 'p.adjust(p, "BH")',
    "by": 'p.adjust(p, "BY")',
    **{x: f'p.adjust(p, "{x}")' for x in ("bonferroni", "holm", "hochberg", "hommel")},
    "strimmer": 'fdrtool::fdrtool(p, "pvalue", plot = FALSE, verbose = FALSE)$qval',
    "storey": 'qvalue::qvalue(p, pi0.method = "{}", lfdr.out = FALSE)$qvalues',
    "none": 'p.adjust(p, "none")',
}
_PLAIN = {"transform": "log2", "select": "all", "impute": "none", "hidden": "none"}
# After these notices, our numbers are not those of the packages' calls.
_DEPARTURES = {"prior-by-likelihood", "pi0-not-estimated"}
_RESERVED = (
    r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NA.*|NaN|v\d+|block"
)

METHODS, DATA, SAMPLES = "reproduce-methods.R", "reproduce-data.csv", "reproduce-samples.csv"

_READ = """\
library(limma)
data <- read.csv("{data}", colClasses = c("character", rep("numeric", {images})),
                 na.strings = "", check.names = FALSE)
x <- as.matrix(data[-1])  # linear volumes"""
_READ_SHEET = f"""\
samples <- read.csv("{SAMPLES}", colClasses = "character", na.strings = "", check.names = FALSE)[-1]"""
_RESULTS = """
# A table of tests, under the names of spots.csv and with a row for every spot.
results <- function(top, ...) {{
  top[setdiff(c("logFC", "CI.L", "CI.R", "df"), names(top))] <- NA
  rows <- which(keep)[!is.na(top$P.Value)]
  top <- top[!is.na(top$P.Value), ]
  {p}
  q <- {adjust}
  table <- data.frame(log2_fc = top$logFC, fold_change = 2^top$logFC, ci_low = 2^top$CI.L, ci_high = 2^top$CI.R,
                      statistic = top$t, df = top$df, p_value = p, p_adjusted = q)[match(seq_along(keep), rows), ]
  call <- replace(rep("none", length(keep)), rows, ifelse(q > {alpha}, "none", ifelse(top$direction < 0, "down", "up")))
  data.frame(spot = data[[1]], ..., table, call, called = call != "none")
}}"""
_EMPIRICAL = """null <- fdrtool::fdrtool(top$t, "normal", plot = FALSE, verbose = FALSE)
  p <- null$pval"""
_EACH_SPOT = """\
top <- t(apply(y[keep, , drop = FALSE], 1, function(values) {{
  {values}
  test <- tryCatch({test}, error = function(e) NULL)
  if (is.null(test)) return(rep(NA, 7))
  c({effect}, {direction},
    test$statistic, c(test$parameter, NA)[1], test$p.value, {limits})
}}))
colnames(top) <- c("logFC", "direction", "t", "df", "P.Value", "CI.L", "CI.R")
spots <- results(data.frame(top))"""
_ONE_COEFFICIENT = """\
top <- topTable(fit, coef = ncol(design), number = Inf, sort.by = "none"{confint})
spots <- results(cbind(top, df = fit$df.total, direction = top$logFC))"""
_TERMS = """\
one <- function(fit, coef) {{
  top <- topTable(fit, coef, number = Inf, sort.by = "none"{confint})
  cbind(top, df = fit$df.total, direction = top$logFC)
}}
term <- function(number, name) {{  # an F, whose direction is that of the largest coefficient
  coef <- which(attr(design, "assign") == number)
  if (length(coef) == 1) return(results(transform(one(fit, coef), t = t^2), term = name))
  top <- topTable(fit, coef, number = Inf, sort.by = "none")
  largest <- apply(top[seq_along(coef)], 1, function(x) x[which.max(abs(x))][1])
  results(data.frame(top["P.Value"], t = top$F, df = fit$df.prior + fit$df.residual, direction = largest), term = name)
}}
spots <- do.call(rbind, Map(term, {numbers}, {names}))"""
_PAIRS = """\
pairs <- function(v, name) do.call(rbind, combn(levels(samples[[v]]), 2, simplify = FALSE, function(pair) {{
  samples[[v]] <- factor(samples[[v]], union(pair, levels(samples[[v]])))
  design <- model.matrix({formula}, samples)
  top <- one({fit}, match(match(v, all.vars({formula})), attr(design, "assign")))
  top$P.Value[rowSums(!is.na(y[keep, samples[[v]] == pair[1], drop = FALSE])) == 0] <- NA
  results(top, term = name, control = pair[1], treatment = pair[2])
}}))
contrasts <- do.call(rbind, Map(pairs, {variables}, {names}))"""
_IF_OLDER = 'if ({}) {{ source("{}"); {} }}'
_WRITE = 'write.csv({}, "reproduced{}.csv", row.names = FALSE, na = "")'


def suffice(result: Result) -> bool:
    """Whether the packages' own calls give this result."""
    pipeline, design = result.pipeline, result.experiment.design
    if (
        any(getattr(pipeline, name) != value for name, value in _PLAIN.items())
        or any(getattr(pipeline, name) == value for name, value in BY_TEST.items())
        or pipeline.normalize not in NORMALIZE
        or pipeline.adjust not in ADJUST
        or _DEPARTURES & {x.code for x in result.warnings}
        or design.standard_sets
        or design.widened
    ):
        return False
    layout, gaps = layout_for(pipeline, design), np.isnan(result.prepared.values).any()
    if (pipeline.test, layout.kind) in _BY_SPOT:
        return pipeline.null == "theoretical"
    trend = methods.PRIORS[pipeline.prior].trend and not as_limma(pipeline)
    if trend and (design.standards is not None or layout.kind == "paired"):
        return False  # our trend follows another intensity than limma's
    if pipeline.test == "moderated-huber":
        return layout.kind == "independent" and pipeline.min_observed > 0
    if pipeline.test != "moderated" or layout.kind == "repeated":
        return False
    if layout.model is None:
        return layout.kind == "independent" or pipeline.weights == "none"
    as_in_limma = not pipeline.min_observed and not design.contrasts
    additive = all(len(term.variables) == 1 for term in layout.model.terms)
    return additive and pipeline.min_fold == 1 and (as_in_limma or not gaps)


def _text(text: str) -> str:
    """As its bytes in a CSV file of ours, with all escaped that could end it or be read as code."""
    plain = re.sub(rb'[^ -~]|["\\]', lambda x: b"\\x%02x" % ord(x[0]), str(guard(text)).encode())
    return f'"{plain.decode()}"'


def _c(items: Iterable[object]) -> str:
    return f"c({', '.join(_text(x) if isinstance(x, str) else str(x) for x in items)})"


def _values(result: Result, layout: Layout) -> Iterator[str]:
    """From the volumes x to a column of y for each unit, and the spots to ``keep``."""
    pipeline, design = result.pipeline, result.experiment.design
    standards, ratios = design.standards, methods.normalization(pipeline.normalize).centres_ratios
    if standards is not None:
        yield f"images <- {_c(design.images + 1)}\nstandards <- {_c(standards + 1)}"
        yield from ["x <- x[, images] / x[, standards]"] * ratios
    yield f"y <- {NORMALIZE[str(pipeline.normalize)]}"
    yield from ["y <- y[, images] - y[, standards]"] * (standards is not None and not ratios)
    # limma's trend stops at a spot without values.
    yield f"keep <- rowSums(!is.na(y)) >= {max(pipeline.min_gels, 1 * ('trend' in pipeline.prior))}"
    if len(layout.level) < len(layout.unit):
        yield f"y <- avearrays(y, {_c(layout.unit + 1)})  # technical replicates"
    if layout.sides is not None and (least := pipeline.min_observed):
        note = "  # pair by pair" * (layout.kind == "paired")
        yield f"control <- {_c(layout.sides[0] + 1)}\ntreated <- {_c(layout.sides[1] + 1)}{note}"
        counted = ["y[, treated] - y[, control]"] if note else ["y[, control]", "y[, treated]"]
        enough = (f"rowSums(!is.na(cbind({x}))) >= {least}" for x in counted)
        yield f"keep <- keep & {' & '.join(enough)}"


def _results(pipeline: Settings) -> str:
    empirical = pipeline.null == "empirical"
    adjust = ADJUST[str(pipeline.adjust)].format(estimation_for(pipeline).pi0_method)
    return _RESULTS.format(
        p=_EMPIRICAL if empirical else "p <- top$P.Value",
        adjust="null$qval" if empirical and pipeline.adjust == "strimmer" else adjust,
        alpha=pipeline.alpha,
    )


def _each_spot(result: Result, layout: Layout) -> Iterator[str]:
    test, effect, direction = _BY_SPOT[str(result.pipeline.test), layout.kind]
    values = "a <- values[control]\n  b <- values[treated]"
    if by_ranks := "wilcox" in test:
        yield "# An older R is not exact with ties."
        yield _IF_OLDER.format('getRversion() < "4.6"', METHODS, "wilcox.test <- current_wilcox")
    yield _results(result.pipeline)
    yield _EACH_SPOT.format(
        values=values + "\n  d <- c(na.omit(b - a))" * (layout.kind == "paired"),
        test=test.format(f", conf.level = 1 - {result.pipeline.alpha}"),
        effect=effect,
        direction=direction,
        limits="NA, NA" if by_ranks else "test$conf.int",
    )


def _samples(result: Result, layout: Layout) -> tuple[pd.DataFrame, dict[str, str]]:
    """The model's variables for each unit, and R's name for each of the sheet's."""
    design, units = result.experiment.design, len(layout.level)
    formula, sheet = design.fitted_formula, design.sheet.groupby(layout.unit).head(1)
    table, names = pd.DataFrame(index=sheet.index), {}
    if layout.kind == "paired" and layout.sides is not None:
        block = np.arange(units)
        block[layout.sides[1]] = layout.sides[0]
        table["block"] = block
    elif layout.model is not None and layout.model.base.shape[1] > 1:
        table["block"] = layout.model.base @ np.arange(layout.model.base.shape[1])
    for number, name in enumerate(formula.variables, 1):
        plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) and not re.fullmatch(_RESERVED, name)
        names[name] = name if plain else f"v{number}"
        column = np.array(design.levels)[layout.level] if name == design.group else sheet[name]
        table[names[name]] = column if name in formula.levels else numbers(sheet[name])
    return table.rename_axis("sample"), names


def _limma(
    result: Result, layout: Layout, samples: pd.DataFrame, names: dict[str, str]
) -> Iterator[str]:
    pipeline, formula = result.pipeline, result.experiment.design.fitted_formula
    for name, variable in names.items():
        column, levels = f"samples${variable}", formula.levels.get(name)
        typed = f"factor({column}, {_c(levels)})" if levels else f"as.numeric({column})"
        yield f"{column} <- {typed}"
    model = f"~ {'factor(block) + ' * ('block' in samples)}{' + '.join(names.values())}"
    yield f"design <- model.matrix({model}, samples)"
    prior, treat = methods.PRIORS[pipeline.prior], pipeline.min_fold > 1
    moderate, fitting = "treat" if treat else "eBayes", ""
    options = f", lfc = log2({pipeline.min_fold})" * treat
    options += ", trend = TRUE" * prior.trend + ", robust = TRUE" * prior.robust
    if np.isnan(result.prepared.tested_values).any():
        newer = prior.by_likelihood or methods.preset(pipeline.preset).newer
        options += ", legacy = TRUE" * (not newer)
        yield "# An older limma lacks the estimator of the prior for unequal df, and the argument legacy."
        older = 'packageVersion("limma") < "3.61.8"'
        yield _IF_OLDER.format(older, METHODS, f"{moderate} <- as_current({moderate})")
    if pipeline.weights == "gels":
        yield 'weights <- arrayWeights(y[keep, ], design, method = "reml")'
        fitting += ", weights = weights"
    fitting += ', method = "robust", maxit = 1000' * (pipeline.test == "moderated-huber")
    fitted = f"lmFit(y[keep, ], design{fitting})"
    # The interval of a test against a threshold or an empirical null is not topTable's.
    confint = f", confint = 1 - {pipeline.alpha}" * (not treat and pipeline.null == "theoretical")
    yield f"fit <- {moderate}({fitted}{options})"
    yield _results(pipeline)
    if layout.model is None:
        yield _ONE_COEFFICIENT.format(confint=confint)
        return
    numbered = np.arange(len(names)) + 1 + ("block" in samples)
    yield _TERMS.format(confint=confint, numbers=_c(numbered), names=_c(names))
    if asked := [x for x in layout.model.questions if x.hypothesis.name]:
        each = (
            f"results(one(eBayes(contrasts.fit(fit, {_c(x.weights[0])}){options}), 1), "
            f"term = {_text(x.hypothesis.term)}, contrast = {_text(x.hypothesis.name)})"
            for x in asked
        )
        yield "contrasts <- rbind(\n  " + ",\n  ".join(each) + "\n)"
    elif factors := [term.name for term in layout.model.terms if level_pairs(term)]:
        variables, fit = _c(map(names.get, factors)), f"eBayes({fitted}{options})"
        yield _PAIRS.format(formula=model, fit=fit, variables=variables, names=_c(factors))


def script(result: Result) -> tuple[str, dict[str, pd.DataFrame]]:
    """The calls, and the tables that they read, by file name."""
    pipeline, volumes = result.pipeline, result.experiment.volumes
    layout, tables = layout_for(pipeline, result.experiment.design), {DATA: volumes}
    lines = [_READ.format(data=DATA, images=volumes.shape[1]), *_values(result, layout)]
    if (pipeline.test, layout.kind) in _BY_SPOT:
        lines += _each_spot(result, layout)
    else:
        tables[SAMPLES], names = _samples(result, layout)
        lines += _READ_SHEET, *_limma(result, layout, tables[SAMPLES], names)
    lines.append(_WRITE.format("spots", ""))
    lines += [_WRITE.format("contrasts", "-contrasts")] * (result.contrasts is not None)
    return "\n".join(lines) + "\n", tables
