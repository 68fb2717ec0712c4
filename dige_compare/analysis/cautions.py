"""Warnings about choices that do not hold the error rate on a design, or cannot call a spot.

reports/error-rates.md has the measurements behind them.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import ceil

import numpy as np
from scipy import special

from dige_compare.analysis.fitting import layout_for, tuning_for
from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Decision, Prepared, Stages
from dige_compare.common.errors import InputError, Notice, collect_warnings, notice
from dige_compare.design.design import Design
from dige_compare.design.subjects import GELS_IGNORED
from dige_compare.stats import methods
from dige_compare.stats.model import Hypothesis

_RATE = "more false calls than alpha says"
_MANY_CHANGED = 0.1  # a test that needs more of the spots at its limit is of little use
_WIDE = 1.25  # times the theoretical null. A statistic of 4 then counts as 3.2
_MANY_LOST = 5  # calls
_FAILED = 10  # times the SD of the statistics
_BEYOND_ANALYSIS = {
    "batch-is-group": "A batch or dye coincides with the groups, so any call may be its effect.",
    "one-tank-per-group": "Each group has only one tank, cage or the like, so any call may be its effect.",
    "no-unchanged-majority": "The gels show no clear unchanged majority, so the calls depend on how "
    "they are normalized.",
}
NO_VERDICT = "No trial can vouch for these calls"  # in place of one that a method holds


def beyond_analysis(warnings: Iterable[Notice]) -> list[str]:
    """A sentence for each warning that no analysis can mend. These lead what a run says.

    Trials cannot see such a trouble, so beside it no verdict may say that a method holds.
    """
    raised = {warning.code for warning in warnings}
    return [sentence for code, sentence in _BEYOND_ANALYSIS.items() if code in raised]


def lacks_majority(warnings: Iterable[Notice]) -> bool:
    return any(warning.code == "no-unchanged-majority" for warning in warnings)


def inflated_rates(settings: Settings, design: Design, prepared: Prepared) -> Iterator[Notice]:
    """Why this run may make more false calls than its alpha says."""
    layout = layout_for(settings, design)
    steps = methods.normalization(settings.normalize), methods.test(settings.test)
    yield from (notice(x.caution, code="liberal-method") for x in steps if x.caution)
    filled = ~(prepared.measured | np.isnan(prepared.values))
    # Usually nothing is filled, and checking that first spares a copy for each pipeline of a grid.
    if filled.any() and (filled := filled[prepared.tested]).any():
        yield notice(
            f"{filled.sum():,} imputed value(s) in {filled.any(axis=1).sum():,} spot(s) are tested "
            f"as if they were measured, which can give {_RATE}. The tests take gaps as they are "
            "with `--impute none`, and the moderated test can weigh them with `--gaps model`.",
            code="imputed-values",
            fix={"impute": "none"},
        )
    if layout.kind == "repeated" and settings.df == "asymptotic":
        yield notice(
            "`--df asymptotic` assumes many subjects. With few, it gives "
            f"{_RATE}. Leave it out for the small-sample tests.",
            code="asymptotic-df",
            fix={"df": "small-sample"},
        )
    if design.has_gel_effect and layout is not design.layout():
        yield GELS_IGNORED


def only_in_contrasts(
    settings: Settings, decisions: dict[Hypothesis, Decision]
) -> Iterator[Notice]:
    """Calls that the table of terms does not show, as another group lacks the spot."""
    (term, *_), first = next(iter(decisions.items()))
    calls = [
        decision.called(settings.alpha)
        for key, decision in decisions.items()
        if key.levels and key.term == term
    ]
    if calls and (count := int((np.any(calls, axis=0) & np.isnan(first.null.p_value)).sum())):
        yield notice(
            f"{count:,} spot(s) have too few values for the test of {term!r} as a whole, but are "
            "called in a contrast that they have the values for. See contrasts.csv.",
            code="called-only-in-contrast",
        )


def _smallest_p(settings: Settings, design: Design, hypothesis: Hypothesis) -> float:
    """The p-value of a spot without gaps or ties, on which the groups do not overlap."""
    layout, test = layout_for(settings, design), methods.test(settings.test)
    level = np.asarray(layout.level if layout.model is None else layout.model.terms[0].codes)
    values = np.exp(np.argsort(np.argsort(level, kind="stable")) / len(layout.level))[None]
    tuning = tuning_for(settings)
    if layout.model is not None:
        statistic = test.of_model(layout.kind)(values, layout.model, tuning)[hypothesis]
    else:
        statistic = test.of_two_groups(layout.kind)(*layout.split(values), tuning)
    return float(np.min(np.asarray(statistic.p_value)))


def out_of_reach(
    settings: Settings, design: Design, decisions: dict[Hypothesis, Decision]
) -> Iterator[Notice]:
    """For a rank test that called nothing, whether its sample sizes left it any chance."""
    test, rule = methods.test(settings.test), methods.adjustment(settings.adjust)
    if not test.permutes_ranks or settings.null == "empirical":
        return
    for hypothesis, decision in decisions.items():
        spots = int(np.isfinite(decision.null.p_value).sum())
        if not spots or decision.called(settings.alpha).any():
            continue
        smallest = _smallest_p(settings, design, hypothesis)
        needed = ceil(smallest * (rule.divisor or float)(spots) / settings.alpha)
        many = needed > max(1, _MANY_CHANGED * spots)
        if smallest > settings.alpha or (rule.steps_up and needed > spots):
            verdict = "so it cannot call any spot"
        elif rule.divisor and not rule.steps_up and needed > 1:
            verdict = f"so among {spots:,} spots it cannot call any"
        elif rule.steps_up and many:
            verdict = (
                f"so it calls none unless at least {needed:,} of the {spots:,} spots stand out"
            )
        elif rule.corrects and many:
            verdict = f"so among {spots:,} spots it can hardly call any"
        else:
            continue
        name = "the Mann-Whitney test of a pair of groups" if hypothesis.levels else test.summary
        yield notice(
            f"With these sample sizes {name} cannot give a p-value below {smallest:.2g} without "
            f"ties, {verdict} at alpha {settings.alpha:g}. `--test moderated` has no such limit.",
            code="rank-test-limit",
            fix={"test": "moderated"},
        )


def _width(decision: Decision, theoretical: Decision) -> float:
    """The SD of the fitted null over that which the theoretical p-values imply for the statistic.

    Statistics near 0 are passed over, since a rank test's p-values are coarse there.
    """
    normal, size = -special.ndtri(theoretical.null.p_value / 2), np.abs(decision.statistic.score)
    usable = (normal > 0.5) & np.isfinite(normal) & (size > 0)
    if not usable.any():
        return np.nan
    return float(decision.null.scale / np.median(size[usable] / normal[usable]))


def of_empirical_null(settings: Settings, stages: Stages) -> Iterator[Notice]:
    """The one warning about an empirical null: that it may add false calls, and hide true ones.

    A test without a theoretical null is compared with the moderated t.
    """
    if settings.null != "empirical":
        return
    plain = replace(settings, null="theoretical")
    if not methods.test(settings.test).has_null:
        plain = replace(plain, test="moderated", preset=None)
    times, calls = np.nan, [0, 0]
    with suppress(InputError), collect_warnings():
        (empirical,), (theoretical,) = (stages.decisions(x).values() for x in (settings, plain))
        times = _width(empirical, theoretical)
        calls = [int(x.called(settings.alpha).sum()) for x in (empirical, theoretical)]
    if times > _FAILED and empirical.null.scale > _FAILED * np.nanstd(empirical.statistic.score):
        return  # the fit has warned of its own failure
    if not (times > _WIDE and calls[1] - calls[0] >= _MANY_LOST):
        yield notice(
            "An empirical null is a normal curve, and test statistics of small groups have longer "
            "tails. That can give more false calls than alpha says; `--test moderated` with the "
            "theoretical null does not.",
            code="empirical-null",
            fix={"test": "moderated", "null": "theoretical"},
        )
        return
    other = "`--null theoretical`" if plain.test == settings.test else "`--test moderated`"
    yield notice(
        f"The fitted empirical null is {times:.1f} times as wide as the theoretical one, and may hide "
        "real changes: when many spots change it takes them for noise, and one gel more or less can "
        f"move it far. It calls {calls[0]:,} spot(s), and {other} calls {calls[1]:,}. A batch that "
        "follows the groups widens it too, and then those further calls are in doubt. With small "
        "groups, an empirical null can also give more false calls than alpha says.",
        code="wide-empirical-null",
        fix={"test": plain.test, "null": "theoretical"},
    )
