"""The pipelines of a comparison that its report shows one by one."""

from dataclasses import replace

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.settings import AXES
from dige_compare.comparison.comparison import Comparison
from dige_compare.methods import name_of
from dige_compare.report.content.comparison_scenarios import supported

_MOST = 12


def first(comparison: Comparison) -> Pipeline:
    return next(p for p in comparison.pipelines if str(p) in comparison.calls)


def one_step_away(comparison: Comparison, reference: Pipeline) -> dict[str, str]:
    """The pipelines that differ from the reference in one choice, and that choice."""
    found = {}
    for other in comparison.pipelines:
        changed = [axis for axis in AXES if getattr(other, axis) != getattr(reference, axis)]
        if (
            changed == ["test", "null"]
            and replace(other, null=reference.null) not in comparison.pipelines
        ):
            changed.pop()  # a statistic without a theoretical null brings the other one along
        if len(changed) == 1 and str(other) in comparison.calls:
            found[str(other)] = f"{changed[0]}: {name_of(getattr(other, changed[0]))}"
    return found


def base_of(comparison: Comparison) -> Pipeline:
    """Choices are shown as changes to whichever of these two the grid varies in more ways."""
    usual = first(comparison)
    return max(
        comparison.recommended or usual, usual, key=lambda p: len(one_step_away(comparison, p))
    )


def few(comparison: Comparison) -> list[str]:
    """The recommended, the first, the one with the most calls, and the one that errs most."""
    ran = supported(comparison).query("verdict != 'not run'").set_index("pipeline")
    names = comparison.recommended or ran.index[0], ran.index[0], ran["n_significant"].idxmax()
    return list(dict.fromkeys(map(str, (*names, ran["spiked_fdr"].fillna(0).idxmax()))))


def many(comparison: Comparison) -> list[str]:
    """Those few, and then others whose calls differ."""
    calls, chosen = comparison.calls, few(comparison)
    others = calls[
        list(dict.fromkeys([*chosen, *one_step_away(comparison, base_of(comparison)), *calls]))
    ]
    distinct = {own.to_numpy().tobytes(): name for name, own in reversed(list(others.items()))}
    return [str(name) for name in others if name in chosen or name in distinct.values()][:_MOST]
