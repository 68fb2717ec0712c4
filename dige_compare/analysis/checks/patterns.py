"""The patterns that the gels share, for an analysis that does not allow for them."""

import numpy as np

from dige_compare.analysis.allowed_lines import WORTH_NAMING, in_some_spots, what_it_does
from dige_compare.analysis.checks.remedies import Finding, by_the_default
from dige_compare.analysis.fitting import layout_for, problem_of, units_of
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Floats
from dige_compare.common.errors import Notice, notice
from dige_compare.stats import hidden_patterns
from dige_compare.stats.hidden_model import Problem

_MOST_PATTERNS = 2
_TOO_BOLD = 1.5  # the variance of an unchanged spot's effect, over what the test takes it for


def _boldness(problem: Problem, scores: Floats) -> float:
    """A pattern that leans on the groups adds more to their difference than to the residuals."""
    estimators = problem.estimators[problem.effects]
    plain = (estimators @ problem.covariance @ estimators.T).diagonal()
    of_effects = 1 + (((estimators @ scores) ** 2).sum(axis=1) / plain).max(initial=0)
    return float(of_effects / (1 + problem.excess(scores).sum() / problem.df))


def shared(result: Result) -> tuple[tuple[Notice, ...], Finding | None]:
    """Sentences for the report, and the warning, if the patterns can give false calls."""
    pipeline, design = result.pipeline, result.experiment.design
    if pipeline.hidden != "none":
        of_patterns = "allowed-patterns", "patterns-not-allowed-for", "pattern-like-groups"
        lines = tuple(x for x in result.allowances if x.code in of_patterns)
        return lines or (notice("The tests allow for none here.", code="no-pattern"),), None
    layout, values = layout_for(pipeline, design), result.prepared.tested_values
    if pipeline.transform == "none":
        values = np.log2(np.where(values > 0, values, np.nan))
    weighted = pipeline.weights == "gels" and result.weights is not None
    problem = problem_of(values, layout, np.asarray(result.weights) if weighted else None)
    level = layout.level[units_of(layout)]
    search = hidden_patterns.search(problem, level, None, weighted=False, recentre=False)
    if search.shares is None:
        return (), None
    strong = np.flatnonzero(search.shares >= WORTH_NAMING)[:_MOST_PATTERNS]
    found = [what_it_does(search, k, design, layout) for k in strong]
    found += [] if search.of_few is None else [in_some_spots(search.of_few, design, layout)]
    remarks = tuple(notice(f"A pattern {x}", code="shared-pattern") for x in found)
    if not remarks:
        return (notice("No strong pattern was found here.", code="no-pattern"),), None
    leans = search.used is not None and _boldness(problem, search.used.scores) > _TOO_BOLD
    advice, actions = by_the_default(result)
    if not (problem.questions and advice and (weighted or leans)):
        return remarks, None
    why = "Gel weights trust gels that are merely alike" if weighted else "It leans on the groups"
    trouble = f"The gels share a pattern that this test does not allow for. {why}"
    remedy = f"Look in your records for a batch.{advice}"
    trouble += ", which can give false calls."
    return remarks, Finding("hidden", (), trouble, " ".join(remarks), remedy, actions)
