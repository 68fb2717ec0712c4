"""The patterns that the gels of any analysis share, and whether its calls depend on them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from dige_compare.analysis.checks.remedies import Finding, stand_ins, tried
from dige_compare.analysis.fitting import fitted_to, layout_for, units_of
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Flags, Floats, membership
from dige_compare.common.errors import InputError, collect_warnings, listing, notice
from dige_compare.design.formula import numbers
from dige_compare.design.names import codes
from dige_compare.stats.hidden_patterns import COINCIDES, Search

_CLEAR = 0.75  # of the scores' variance, between two clusters; an even spread gives about that much
_FOLLOWS, _CHANCE = 0.6, 0.02  # a column's share of it, and its p-value over all the columns
_MOST_NAMED = 16
_WORTH_NAMING, _MOST_PATTERNS = 0.1, 2  # a pattern's share of the noise, and how many
_FEWEST_LOST, _SHARE_LOST = 5, 0.15  # of the calls, for a warning


def _two_clusters(scores: Floats) -> tuple[Flags, float]:
    """The smaller side of the best cut, and the share of the variance between the sides."""
    ordered, count = np.sort(scores - scores.mean()), len(scores)
    below = np.arange(1, count)
    between = np.cumsum(ordered)[:-1] ** 2 * count / (below * (count - below))
    cut = int(between.argmax())
    low = scores - scores.mean() <= ordered[cut]
    return low if 2 * low.sum() <= count else ~low, float(between[cut] / (ordered @ ordered))


def _followed(scores: Floats, sheet: pd.DataFrame) -> str | None:
    """The column that explains the scores, by its levels or as a trend, beyond chance."""
    count, chances = len(scores), {}
    for name, column in sheet.items():
        codings, order = [membership(codes(column))], numbers(column)
        if order is not None:
            codings.append(np.column_stack([np.ones(count), order]))
        for coding in codings:
            fit, _, rank, _ = np.linalg.lstsq(coding, scores)
            left = np.mean((scores - coding @ fit) ** 2) / scores.var()
            if 1 < rank <= count / 2 and left <= 1 - _FOLLOWS:
                chances[special.betainc((count - rank) / 2, (rank - 1) / 2, left)] = str(name)
    return chances[min(chances)] if chances and min(chances) * sheet.shape[1] <= _CHANCE else None


def _in_words(
    scores: Floats, share: float, names: NDArray[np.str_], sheet: pd.DataFrame, units: str
) -> str:
    """``names`` and ``sheet`` have an entry for each score, and ``units`` says what these are."""
    few, between = _two_clusters(scores)
    if few.sum() == 1 and between >= _CLEAR:
        what = f"sets {listing(names[few])} apart from the others"
    elif between >= _CLEAR:
        first, rest = listing(names[few], _MOST_NAMED), names[~few]
        second = listing(rest) if len(rest) <= _MOST_NAMED / 2 else f"the remaining {len(rest)}"
        what = (
            f"splits the {units} into two clusters, with {first} in one and {second} in the other"
        )
    else:
        ordered, ends = names[np.argsort(scores)], min(3, len(scores) // 2)
        what = f"runs from {listing(ordered[:ends])} at one end to {listing(ordered[-ends:])} at the other"
    sentence = f"A pattern that holds {share:.0%} of a typical spot's noise {what}."
    if (column := _followed(scores, sheet)) is not None:
        sentence += f" It follows the sheet's column {column!r}."
    return sentence


class Shared(NamedTuple):
    """Sentences for the report, unless the table was too small to search, and the warning, if the
    calls depend on the patterns or gel weights are too bold."""

    remarks: tuple[str, ...] = ()
    finding: Finding | None = None


def _described(search: Search, pipeline: Pipeline, result: Result) -> list[str]:
    assert search.shares is not None
    design = result.experiment.design
    layout = layout_for(pipeline, design)
    sheet = design.sheet.iloc[np.unique(layout.unit, return_index=True)[1]]
    sheet = sheet.iloc[units_of(layout)]
    names, units = list(sheet.index), "gels"  # a sample's first image stands for its replicates
    if layout.kind == "paired":
        column, units = design.subject or "gel", "pairs"
        names = [f"{column} {x}" for x in sheet[column]] if column in sheet else names
    strong = np.flatnonzero(search.shares >= _WORTH_NAMING)[:_MOST_PATTERNS]
    return [
        _in_words(search.scores[:, k], search.shares[k], np.array(names), sheet, units)
        for k in strong
    ]


def _plain(result: Result) -> Pipeline:
    """The result's pipeline, or the nearest one that could allow for patterns."""
    pipeline = result.pipeline
    return fitted_to(replace(pipeline, **stand_ins(pipeline, "hidden")), result.experiment)


def _searching(plain: Pipeline) -> Pipeline:
    """The pipeline that searches for patterns. It has no weights, which would absorb some."""
    return replace(plain, hidden="auto", weights="none") if plain.hidden == "none" else plain


def _search(stages: Stages, pipeline: Pipeline) -> Search:
    return stages.allowed(pipeline).search or Search(np.empty((0, 0)), None)


def clustered(result: Result, stages: Stages) -> bool:
    """Whether gel weights would need `hidden` beside them: strong patterns are left even then."""
    if result.pipeline.hidden != "none":
        return False
    with collect_warnings(), suppress(InputError):
        plain = _plain(result)
        shares = _search(stages, _searching(plain)).shares
        if (
            shares is not None
            and len(shares)
            and stages.allowed(_searching(plain)).problem.questions
        ):
            shares = _search(stages, replace(plain, hidden="auto", weights="gels")).shares
            return shares is not None and bool(shares.sum() >= _WORTH_NAMING)
    return False


def _consequence(result: Result, stages: Stages, plain: Pipeline) -> tuple[str, list[str]]:
    """A remark on what the patterns do to the calls, and the problem if the calls depend on them."""
    before, after = stages.decisions(plain), stages.decisions(replace(plain, hidden="auto"))
    changes = []
    for key in before:
        old, new = before[key].called(plain.alpha), after[key].called(plain.alpha)
        calls, lost, gained = old.sum(), (old & ~new).sum(), (new & ~old).sum()
        is_large = bool(lost >= _FEWEST_LOST and lost > _SHARE_LOST * calls)
        changes.append((is_large, lost, gained, calls, key))
    is_large, lost, gained, calls, key = max(changes, key=lambda x: (x[0], x[1] + x[2]))
    name = key.name or (f"{key.levels[1]} over {key.levels[0]}" if key.levels else key.term)
    stand_in = " of the moderated test" * bool(stand_ins(result.pipeline, "hidden"))
    which = stand_in + f" for {name}" * (len(before) > 1)
    outcome = f"the calls{stand_in} would be the same"
    if lost or gained:
        outcome = f"{lost:,} of the {calls:,} call(s){which} would be lost, and {gained:,} gained"
    problem = (
        f"{lost:,} of the {calls:,} calls{which} hang on a pattern that the gels share, and may "
        "be false."
    )
    return f"With `--hidden auto`, {outcome}.", [problem] * is_large


def _shared(result: Result, stages: Stages) -> Shared:
    plain = _plain(result)
    searching = _searching(plain)
    search = _search(stages, searching)
    if search.shares is None:
        return Shared()
    if not len(search.shares):
        return Shared((notice("No such pattern was found here.", code="no-pattern"),))
    sentences = _described(search, plain, result) or [
        f"Here {len(search.shares)} weak pattern(s) together hold {search.shares.sum():.0%} of a "
        "typical spot's noise."
    ]
    used, problems = 0 if search.used is None else search.used.scores.shape[1], list[str]()
    if plain.hidden != "none":
        remark = f"The tests allow for {used} of the {len(search.shares)} pattern(s) found."
    elif not stages.allowed(searching).problem.questions:
        remark = "Whether that changes the calls could not be tried in this design."
    elif not used:
        remark = (
            "The groups differ more than these patterns would make them by chance, so `--hidden "
            f"auto` would not allow for them. {COINCIDES}"
        )
    else:
        remark, problems = _consequence(result, stages, plain)
    if plain.weights != "none" and clustered(result, stages):
        problems.append(
            "Gel weights trust gels that are merely alike, so on gels that share a pattern they "
            "can give more false calls than alpha says."
        )
    described = (notice(sentence, code="shared-pattern") for sentence in sentences)
    remarks = *described, notice(remark, code="effect-of-patterns")
    options: dict[str, Any] = stand_ins(result.pipeline, "hidden") | {"hidden": "auto"}
    action = problems and tried(result, "Allow for what the gels share", stages=stages, **options)
    if not action:
        return Shared(remarks)
    remedy = (
        f"Look in your records for a batch. With {action.flags}, {action.outcome}. {COINCIDES} "
        "Nor can a real change that runs along such a pattern."
    )
    finding = Finding("hidden", (), " ".join(problems), " ".join(sentences), remedy, (action,))
    return Shared(remarks, finding)


def shared(result: Result, stages: Stages) -> Shared:
    if result.pipeline.test == "auto":
        return Shared()
    # The moderated test may fail where the user's own choice could run.
    with collect_warnings(), suppress(InputError):
        return _shared(result, stages)
    return Shared()
