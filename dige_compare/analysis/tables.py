"""The result tables of one pipeline: spots, pairwise contrasts and on/off spots."""

from collections.abc import Container, Iterable
from math import floor, log10
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dige_compare.analysis.fitting import in_stages, layout_for
from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Decision, Prepared, cells_of, group_counts
from dige_compare.common.arrays import Flags, Floats, Ints, divide, row_means, scatter
from dige_compare.design.design import Design
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import batch, category, dye
from dige_compare.stats import methods
from dige_compare.stats.adjust import fold_limits
from dige_compare.stats.model import Hypothesis

Texts = NDArray[np.object_]
LIMITS = ("ci_low", "ci_high", "ci_low_adjusted", "ci_high_adjusted")
_CALLS = np.array(["none", "up", "down"], dtype=object)  # by the sign of the change
_ABSENT = "absent from "


def log2_bounds(table: pd.DataFrame) -> Floats:
    """The change that each called row shows at least, if it has no fold change. Otherwise NaN.

    Only called rows get one, since a spot that a group lost at random has a large, wrong bound.
    """
    low, high = (table[name].to_numpy(dtype=float) for name in ("ci_low", "ci_high"))
    bound = np.where(low > 1, low, np.where((high > 0) & (high < 1), high, np.nan))
    return np.log2(np.where(table["log2_fc"].isna() & (table["call"] != "none"), bound, np.nan))


def in_words(log2_bound: float) -> str:
    """Such as "at least 4.2-fold higher". It is rounded towards no change, to stay true."""
    fold = 2 ** abs(log2_bound)
    step = 0.01 if fold < 1.1 else 10 ** (floor(log10(fold)) - 1)
    shown = f"{floor(fold / step) * step:,.2f}".rstrip("0").rstrip(".")
    direction = "higher" if log2_bound > 0 else "lower"
    return direction if shown == "1" else f"at least {shown}-fold {direction}"


def log2_fold_changes(
    decision: Decision, prepared: Prepared, design: Design, settings: Settings
) -> Floats:
    """The test's own effect, or without a log transform the ratio of the groups' means."""
    if settings.transform != "none":
        return decision.statistic.effect
    layout = layout_for(settings, design)
    if layout.sides is None:
        return np.full(len(decision.statistic.effect), np.nan)
    control, treatment = layout.split(prepared.tested_values)
    if layout.kind == "paired":
        control, treatment = control + 0 * treatment, treatment + 0 * control
    ratio = divide(row_means(treatment), row_means(control))
    return np.log2(np.where(ratio > 0, ratio, np.nan))


def _alphas(decision: Decision, settings: Settings) -> list[float]:
    """Of the unadjusted and adjusted limits. They exist only where they invert the test that was run."""
    tested, rule = len(decision.null.ranked), methods.adjustment(settings.adjust).interval
    inverts = settings.null != "empirical" and settings.transform != "none"
    if decision.statistic.limits is None or not inverts or not tested:
        return []
    called = int(decision.called(settings.alpha).sum())
    return [settings.alpha, rule(settings.alpha, tested, called)] if rule else [settings.alpha]


def expect_intervals(decisions: Iterable[Decision], settings: Settings) -> None:
    """Tell the tests which limits the tables will ask for."""
    for decision in decisions:
        if expect := decision.statistic.expect:
            for alpha in _alphas(decision, settings):
                expect(alpha)


def _intervals(decision: Decision, settings: Settings, called: Flags) -> list[Floats]:
    limits, p, alphas = (
        decision.statistic.limits,
        decision.null.p_value,
        _alphas(decision, settings),
    )
    columns = [np.full(len(p), np.nan)] * 4
    if limits and alphas:
        columns[:2] = fold_limits(limits(alphas[0]), p <= settings.alpha)
    if limits and alphas[1:]:
        low, high = fold_limits(limits(alphas[1]), called)
        # Testing in stages can hold back a spot that its own comparison would call.
        beyond = (low > settings.min_fold) | (high < 1 / settings.min_fold)
        held_back = in_stages(settings) & ~called & beyond
        columns[2:] = np.where(held_back, np.nan, [low, high])
    return columns


def _notes(
    hypothesis: Hypothesis,
    prepared: Prepared,
    design: Design,
    settings: Settings,
    tested: Flags,
    undefined: Flags,
) -> Texts:
    """Why a spot was not tested, or what to know about its test. A later reason overrules."""
    notes = np.full(len(prepared.tested), "", dtype=object)
    layout, values = layout_for(settings, design), prepared.values
    notes[prepared.fallback] = "no usable neighbour: gaps were filled with the spot's own mean"
    if layout.kind == "repeated" and settings.df == "asymptotic":
        notes[undefined] = "not tested: the fit did not converge, or has too few values"
    elif layout.model is not None and layout.model.correlation:
        notes[undefined] = "not tested: too few values, no variation, or the fit did not converge"
    else:
        notes[undefined] = "not tested: too few values, or no variation between replicates"
    constant = np.fmax.reduce(values, axis=1) == np.fmin.reduce(values, axis=1)
    notes[constant & tested] = "constant: the same value on every gel"
    what = "complete pairs" if layout.kind == "paired" else "values in a group"
    if settings.select == "presence":
        what = "samples of a group have it on most replicates"
    notes[~tested] = f"not tested: fewer than {max(1, settings.min_observed)} {what}"
    untested = ~tested if settings.min_observed else ~tested | undefined
    if design.has_groups:
        cells = [] if design.formula is None else cells_of(hypothesis, design, layout)
        counts = group_counts(prepared.measured, layout.level)
        for code, name in enumerate(design.levels):
            absent = counts[:, code] == 0
            compared = not cells or any((layout.level[cell] == code).all() for cell in cells)
            notes[absent & untested & compared] = f"not tested: absent from {name}"
            if settings.impute != "none":
                notes[absent & tested] = f"absent from {name}: its values are imputed"
            elif settings.gaps == "model":
                bounded = absent & tested & ~undefined & compared
                for row in np.flatnonzero(bounded):
                    listed = notes[row].startswith(_ABSENT)
                    notes[row] = f"{notes[row]} and {name}" if listed else _ABSENT + name
    notes[~prepared.selected] = f"not tested: on fewer than {settings.min_gels} images"
    notes[~prepared.measured.any(axis=1)] = "not tested: no values"
    return notes


def _sizes(
    hypothesis: Hypothesis, prepared: Prepared, design: Design, settings: Settings
) -> list[Any]:
    """The measured units at the reference level and at the others."""
    layout, seen = layout_for(settings, design), prepared.measured
    if layout.kind == "paired" and layout.sides is not None and settings.impute == "none":
        if settings.gaps == "model":  # a value counts beside its partner's gap too
            return [seen[:, side].sum(axis=1) for side in layout.sides]
        return [(seen[:, layout.sides[0]] & seen[:, layout.sides[1]]).sum(axis=1)] * 2
    for contrast in layout.model.contrasts if layout.model else ():
        if contrast.hypothesis == hypothesis:
            sides = contrast.cells[~contrast.added], contrast.cells[contrast.added]
            return [seen[:, side.any(axis=0)].sum(axis=1) for side in sides]
    level, levels = layout.level, design.levels
    for term in layout.model.terms if layout.model else ():
        if term.name == hypothesis.term and term.codes is not None:
            level, levels = term.codes, term.levels
    if hypothesis.levels is None:
        return [seen[:, level == 0].sum(axis=1), seen[:, level != 0].sum(axis=1)]
    return [seen[:, level == levels.index(name)].sum(axis=1) for name in hypothesis.levels]


def hypothesis_table(
    hypothesis: Hypothesis,
    decision: Decision,
    prepared: Prepared,
    design: Design,
    settings: Settings,
    lacking: Flags,
) -> pd.DataFrame:
    """A row for every spot, without its id. docs/results.md describes the columns."""
    statistic, p, q = decision.statistic, decision.null.p_value, decision.adjusted.p_adjusted
    called, undefined = q <= settings.alpha, np.isnan(p)

    def column(values: Floats | None) -> Floats:
        known = np.full(len(p), np.nan) if values is None else np.where(undefined, np.nan, values)
        return scatter(known, prepared.tested)

    log2_fc = column(log2_fold_changes(decision, prepared, design, settings))
    direction = column(np.where(called, np.where(statistic.score < 0, -1.0, 1.0), 0.0))
    tested = prepared.tested & ~lacking
    notes = _notes(hypothesis, prepared, design, settings, tested, tested & np.isnan(column(p)))
    if statistic.df_term is not None and statistic.limits is None:
        unexplained = (notes == "") & (np.abs(direction) == 1)
        notes[unexplained] = "the call is the sign of the largest effect"
    n_control, n_treatment = _sizes(hypothesis, prepared, design, settings)
    table = {"n_control": n_control, "n_treatment": n_treatment, "log2_fc": log2_fc}
    with np.errstate(over="ignore"):
        table["fold_change"] = np.exp2(log2_fc)
    table |= dict(zip(LIMITS, map(column, _intervals(decision, settings, called)), strict=True))
    table |= {
        "statistic": column(statistic.statistic),
        "df": column(statistic.df),
        "p_value": column(p),
        "p_adjusted": column(q),
        "call": _CALLS[np.nan_to_num(direction).astype(int)],
        "note": notes,
    }
    if design.formula is not None and hypothesis.levels is None:
        table["df_term"] = column(statistic.df_term)
    if decision.adjusted.local_fdr is not None:
        table["local_fdr"] = column(decision.adjusted.local_fdr)
    if settings.impute != "none":
        table["n_imputed"] = (~prepared.measured & ~np.isnan(prepared.values)).sum(axis=1)
    table["mean_intensity"] = row_means(prepared.values)
    table["standard_error"] = column(None if settings.transform == "none" else statistic.se)
    frame = pd.DataFrame(table)
    return _with_bounds(frame) if settings.gaps == "model" and statistic.limits else frame


def _with_bounds(frame: pd.DataFrame) -> pd.DataFrame:
    """Say what is known of a change that was tested, but that the seen values do not measure."""
    bounds, notes = log2_bounds(frame), frame["note"].to_numpy(dtype=object, copy=True)
    for row in np.flatnonzero(frame["p_value"].notna() & frame["log2_fc"].isna()):
        known = "no fold change can be measured" if np.isnan(bounds[row]) else in_words(bounds[row])
        cause = notes[row] if notes[row].startswith(_ABSENT) else "rests on gaps"
        notes[row] = f"{cause}: {known}"
    return frame.assign(note=notes)


class Presence(NamedTuple):
    """For each spot and level of a factor, how many of the level's ``sizes`` samples have it."""

    levels: tuple[str, ...]
    counts: Ints
    sizes: Ints

    @property
    def on(self) -> Flags:
        return (2 * self.counts > self.sizes) & (self.counts >= 2)

    @property
    def off(self) -> Flags:
        return np.asarray(self.counts == 0)


def presence(prepared: Prepared, design: Design, settings: Settings) -> dict[str, Presence]:
    """For the groups, and for each other factor that is tested and is no batch, dye or subject."""
    layout = layout_for(settings, design)
    factors = {design.group: (design.levels, layout.level)}
    for term in layout.model.terms if layout.model else ():
        technical = batch(term.name) or dye(term.name) or category(term.name)
        if term.tested and term.codes is not None and not technical:
            factors.setdefault(term.name, (term.levels, term.codes))
    return {
        name: Presence(levels, group_counts(prepared.measured, level), np.bincount(level))
        for name, (levels, level) in factors.items()
    }


def on_off_table(
    spots: "pd.Index[str]", prepared: Prepared, design: Design, settings: Settings
) -> pd.DataFrame:
    """Spots that are on at one level of a factor, and off at another, by their positions.

    The levels of a factor other than the groups come after its name. The counts are those of
    the first factor that shows the spot so.
    """
    factors = presence(prepared, design, settings)
    found = np.array([x.on.any(axis=1) & x.off.any(axis=1) for x in factors.values()])
    rows, cells = np.flatnonzero(found.any(axis=0)), []
    on, off = (
        np.hstack(
            [getattr(x, side) & by[:, None] for x, by in zip(factors.values(), found, strict=True)]
        )
        for side in ("on", "off")
    )
    for name, factor in factors.items():
        cells += [x if name == design.group else f"{name} {x}" for x in factor.levels]
    labels, first = np.array(cells, dtype=object), (found.argmax(axis=0)[rows], rows)
    return pd.DataFrame(
        {
            "spot": spots[rows],
            "present_in": ["; ".join(labels[flags]) for flags in on[rows]],
            "absent_from": ["; ".join(labels[flags]) for flags in off[rows]],
            "n_present": np.array([(x.counts * x.on).sum(axis=1) for x in factors.values()])[first],
            "n_samples": np.array([x.on @ x.sizes for x in factors.values()])[first],
        },
        rows,
    )


def _row_names(design: Design, settings: Settings) -> Texts:
    """Each row of the model by its images: "a + b" if averaged, and "b / a" for a pair."""
    layout = layout_for(settings, design)
    names = design.sheet.index.to_series().groupby(layout.unit).agg(" + ".join).to_numpy(object)
    if layout.model is not None or layout.sides is None:
        return names
    control, treatment = (names[side] for side in layout.sides)
    return treatment + " / " + control if layout.kind == "paired" else np.append(control, treatment)


def weight_table(weights: Floats, design: Design, settings: Settings) -> "pd.Series[float]":
    names = pd.Index(_row_names(design, settings), name="sample", dtype=object)
    return pd.Series(weights, names, name="weight")


def speck_notes(specks: Flags, prepared: Prepared, design: Design, settings: Settings) -> Texts:
    """``specks`` has a row for each tested spot."""
    notes, names = np.full(len(prepared.tested), "", dtype=object), _row_names(design, settings)
    some = specks.any(axis=1)
    notes[np.flatnonzero(prepared.tested)[some]] = [
        f"outlier limited on {' and '.join(names[row])}" for row in specks[some]
    ]
    return notes


def with_notes(frame: pd.DataFrame, more: Texts) -> pd.DataFrame:
    notes = frame["note"].to_numpy(dtype=object)
    return frame.assign(note=notes + np.where((notes != "") & (more != ""), "; ", "") + more)


def free_name(name: Any, taken: Container[Any]) -> Any:
    """The name for a column of the user's. A vendor's p_value must not pass for ours."""
    while name in taken:
        name = f"input_{name}"
    return name


def stack(frames: dict[Hypothesis, pd.DataFrame], experiment: Experiment) -> pd.DataFrame:
    """Label the tables of several hypotheses, and interleave them spot by spot."""
    excluded, parts = experiment.source.excluded, []
    position = pd.RangeIndex(len(experiment.volumes) + len(excluded)).difference(excluded.index)
    for key, frame in frames.items():
        labels: dict[str, object] = {}
        if experiment.design.formula is not None:
            labels["term"] = key.term
        if key.levels is not None:
            labels["control"], labels["treatment"] = key.levels
        if key.name:
            labels["contrast"] = key.name
        frame = frame.assign(spot=experiment.volumes.index, **labels)[["spot", *labels, *frame]]
        for name in experiment.annotations.columns if key.levels is None else ():
            label = free_name(str(name), {*frame, "term"})
            frame[label] = experiment.annotations[name].to_numpy()
        parts.append(frame.set_axis(position))
        if len(excluded):
            counts = dict.fromkeys(frame.select_dtypes("integer"), 0)
            rows = excluded.assign(call="none", **labels, **counts)
            parts.append(rows[[name for name in rows if name in frame]])
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
