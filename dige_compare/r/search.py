"""The search for the settings that reproduce a user's own table of results. It needs no R.

One step at a time is varied, and a change is kept if it brings an earlier column closer: the fold
changes count before the statistics, and those before the p-values.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from dige_compare.analysis.pipeline import Pipeline, run_on
from dige_compare.analysis.result import Result
from dige_compare.analysis.settings import OPTIONS
from dige_compare.analysis.stages import Stages, group_counts
from dige_compare.analysis.standalone import p_adjust
from dige_compare.common.arrays import Flags, Floats, median, moments
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.design.experiment import Experiment
from dige_compare.design.formula import in_formula
from dige_compare.io.results import Results
from dige_compare.r.by_packages import ADJUST, NORMALIZE
from dige_compare.stats import methods

# Of the pipeline and of the design. None stands for one that is not given.
Options = dict[str, Any]
Readings = Mapping[str | None, Experiment]  # the table, by the ``floor`` that it was read with
_ROUNDS = 5
_MOST_COLUMNS = 6  # of the sheet, to try in the model
_PRIORS = (None, "trend", "robust", "robust-trend")
_FOLDS = (1.5, 1.2, 2.0, 1.1, *np.arange(21, 81) / 20, *np.exp2([0.585, *np.arange(1, 200) / 100]))


def own_adjustment(theirs: Results) -> str | None:
    """The one that takes the table's p-values to its adjusted ones. None does if it lacks some."""
    p, q = (theirs.values.get(name) for name in ("p_value", "p_adjusted"))
    if p is None or q is None:
        return None
    slack = 2 * theirs.rounding["p_adjusted"] + 0.02 * q
    errors: dict[str, float] = {}
    for name in ADJUST:
        with collect_warnings():
            off = np.nan_to_num(np.abs(p_adjust(p.clip(0, 1), name) - q) / slack)
        errors |= {name: round(off.sum(), 6)} if off.max() <= 1 else {}
    return min(errors, key=errors.__getitem__, default=None)


def _has_constant_spots(result: Result) -> bool:
    level = result.experiment.design.layout(result.pipeline.replicates).level
    groups = [moments(result.prepared.tested_values[:, level == x]) for x in np.unique(level)]
    squares, most = np.sum([x.squares for x in groups], 0), np.max([x.n for x in groups], 0)
    return bool(((squares < 1e-24) & (most > 1)).any())


def _tolerance(result: Result) -> float:
    """As in the checks against R, where R finds a step by a coarse search."""
    pipeline, prior = result.pipeline, methods.PRIORS[result.pipeline.prior]
    newer = prior.by_likelihood or methods.preset(pipeline.preset).newer
    if newer and not result.prepared.measured.all() and _has_constant_spots(result):
        return 1e-3  # limma's rounding errors in these spots move its prior
    coarse = prior.robust or pipeline.weights != "none" or pipeline.adjust == "storey"
    return 1e-4 if coarse or pipeline.null == "empirical" else 1e-6


@dataclass(frozen=True, eq=False)
class Match:
    """One term or contrast of a result, beside the user's table. ``rows`` has one for each spot."""

    theirs: Results
    options: Options
    result: Result
    rows: pd.DataFrame
    tolerance: float
    reversed: bool = False  # whether the user's fold changes are the inverse of ours

    @cached_property
    def tested(self) -> Flags:
        return self.rows["p_value"].notna().to_numpy()

    @cached_property
    def one_sided(self) -> Flags:
        """The listed spots that only one of the two tables has a test for."""
        return self.theirs.listed & (self.tested != self.theirs.tested)

    def _forms(self, name: str) -> list[Floats]:
        """Our column, in each form in which a script may give it without testing anything else."""
        ours = self.rows[name].to_numpy(dtype=float)
        if name.startswith("ci_"):
            other = self.rows["ci_low" if name == "ci_high" else "ci_high"].to_numpy()
            return [-np.log2(other) if self.reversed else np.log2(ours)]
        if name == "log2_fc":
            return [-ours if self.reversed else ours]
        if name == "mean_intensity":
            shifts, slack = self.theirs.values[name] - ours, self.theirs.rounding[name]
            low, high = np.fmax.reduce(shifts - slack), np.fmin.reduce(shifts + slack)
            return [ours, ours + ((low + high) / 2 if low <= high else median(shifts))]
        if name == "statistic":
            # A term of one df has t squared, and U depends on the groups' order.
            t = np.sqrt(np.abs(ours)) * np.sign(self.rows["log2_fc"].to_numpy())
            pairs = (self.rows["n_control"] * self.rows["n_treatment"]).to_numpy()
            return [ours, -ours, ours**2, t, -t, pairs - ours]
        if name == "p_value" and self.result.pipeline.null == "empirical":
            t, df = (self.rows[x].to_numpy() for x in ("statistic", "df"))
            return [ours, 2 * scipy.special.stdtr(df, -np.abs(t))]
        return [ours]

    @cached_property
    @np.errstate(all="ignore")
    def compared(self) -> dict[str, tuple[Floats, Floats]]:
        """For each of the user's columns, our values and each spot's difference beyond rounding."""
        both, columns = self.tested & self.theirs.tested, {}
        for name, theirs in self.theirs.values.items():
            floor = 1e-6 if self.result.pipeline.null == "empirical" else 1e-300
            size = np.maximum(np.abs(theirs), floor if name.startswith("p_") else 1)
            forms = []
            for ours in self._forms(name):
                off = np.maximum(np.abs(ours - theirs) - self.theirs.rounding[name], 0) / size
                off = np.where(both & ~np.isnan(theirs), np.nan_to_num(off, nan=1), 0)
                forms.append((ours, off))
            columns[name] = min(forms, key=lambda form: np.minimum(form[1], 1).sum())
        return columns

    def differing(self, name: str) -> Flags:
        return self.compared[name][1] > self.tolerance

    @cached_property
    def distances(self) -> tuple[float, ...]:
        """By step. On the log scale, so that a few spots that are far off do not hide the rest."""
        spots = max(1, int((self.tested & self.theirs.tested).sum()))
        apart = {
            name: float(np.log1p(np.minimum(off, 10) * self.differing(name) / 1e-6).sum() / spots)
            for name, (_, off) in self.compared.items()
        }
        first = [apart.pop(name, 0.0) for name in ("log2_fc", "mean_intensity")]
        unmatched = self.one_sided.sum() / self.theirs.listed.sum()
        return (float(unmatched > 0.9), *first, float(unmatched), *apart.values())

    @property
    def agrees(self) -> bool:
        return not any(self.distances)

    @property
    def reproduces(self) -> bool:
        return self.agrees and not self.theirs.strangers

    def beats(self, other: "Match") -> bool:
        for ours, theirs in zip(self.distances, other.distances, strict=True):
            if abs(ours - theirs) > min(0.1, max(ours, theirs) / 2):
                return ours < theirs
        return False


def _best(matches: Iterable[Match]) -> Match | None:
    """The first of those that are as good. None is tried after one that agrees."""
    best = None
    for match in matches:
        if best is None or match.beats(best):
            best = match
        if best.agrees:
            break
    return best


def match_of(theirs: Results, options: Options, result: Result, *, either_way: bool) -> Match:
    """The term or contrast that is nearest to the user's table."""
    excluded, matches = result.experiment.source.excluded.index.to_numpy(dtype=int), []
    for table in (x for x in (result.contrasts, result.spots) if x is not None):
        keys = [name for name in ("term", "control", "treatment", "contrast") if name in table]
        keys = keys[:1] if table is result.spots else keys
        for _, rows in table.groupby(keys, sort=False) if "term" in keys else [("", table)]:
            spots = rows.iloc[np.delete(np.arange(len(rows)), excluded)]
            matches.append(Match(theirs, options, result, spots, _tolerance(result)))
    matches += [replace(x, reversed=True) for x in matches] * either_way
    best = _best(matches)
    assert best is not None
    return best


class Search:
    def __init__(self, experiments: Readings, theirs: Results, alpha: float) -> None:
        self.experiments, self.theirs, self.alpha = experiments, theirs, alpha
        self.given = next(iter(experiments.values()))
        self._designs: dict[str, tuple[Experiment, Stages]] = {}
        self._tried: set[str] = set()

    def _run(self, options: Options, *, either_way: bool) -> Match:
        options = {name: value for name, value in options.items() if value is not None}
        design = {name: value for name, value in options.items() if name not in OPTIONS}
        with collect_warnings():
            if (key := str(sorted(design.items()))) not in self._designs:
                experiment = self.experiments[design.pop("floor", None)]
                experiment = experiment.with_options(**design) if design else experiment
                self._designs[key] = experiment, Stages.of(experiment, 0)
            experiment, stages = self._designs[key]
            settings = {name: value for name, value in options.items() if name in OPTIONS}
            result = run_on(stages, Pipeline(**settings, alpha=self.alpha), experiment)
        options["test"] = result.pipeline.test  # another may have stood in for it
        return match_of(self.theirs, options, result, either_way=either_way)

    def _tries(self, best: Match, changes: Iterable[Options]) -> Iterator[Match]:
        yield best
        for options in (best.options | change for change in changes):
            key = str(sorted(item for item in options.items() if item[1] is not None))
            if key not in self._tried:
                self._tried.add(key)
                with suppress(InputError):
                    yield self._run(options, either_way=True)

    def _normalizations(self, best: Match) -> Iterator[Options]:
        if "log2_fc" not in best.compared or best.differing("log2_fc").any():
            yield from ({"normalize": name} for name in NORMALIZE)

    def _models(self, _: Match) -> Iterator[Options]:
        design, given = self.given.design, self.given.options
        yield from ({"floor": floor} for floor in self.experiments)
        yield from ({"replicates": x} for x in [None, "independent"] * design.has_replicates)
        if given.formula or given.subject:
            return
        plain, group = {"guess": "none", "subject": None, "formula": None}, in_formula(design.group)
        sheet = design.sheet.drop(columns=design.group)
        columns = [name for name in sheet if sheet[name].nunique() > 1][:_MOST_COLUMNS]
        yield from [plain | {"guess": None}, plain] * bool(columns)
        for number, name in enumerate(columns):
            yield from [plain | {"subject": name}] * (not sheet[name].is_unique)
            for others in [name], *([x, name] for x in columns[:number]):
                yield plain | {"formula": f"~ {' + '.join([group, *map(in_formula, others)])}"}

    def _pair(self, best: Match) -> Options:
        """Of several groups, just the two that are compared."""
        row, design = best.rows.iloc[0], best.result.experiment.design
        if len(design.levels) > 2 and row.get("term") == design.group and "treatment" in row:
            return {"control": row["control"], "treatment": row["treatment"]}
        return {}

    def _fits(self, best: Match) -> Iterator[Options]:
        plain = dict.fromkeys(["weights", "impute", "transform"])
        yield from (self._pair(best), {"control": None, "treatment": None}, plain)
        if "log2_fc" not in best.compared or best.differing("log2_fc").any():
            yield from (plain | {"weights": "gels"}, plain | {"transform": "none"})
            yield plain | {"test": "moderated-huber"}
        if not best.result.prepared.measured.all():
            yield from (plain | {"impute": name} for name in ("minimum", "knn"))

    def _filters(self, best: Match) -> list[Options]:
        """The filters that keep the user's spots: no filter, and the strictest or else all others."""
        result, listed = best.result, self.theirs.listed
        layout = result.experiment.design.layout(result.pipeline.replicates, gels=False)
        counts = np.sort(group_counts(result.prepared.measured, layout.level))[:, -2:].min(axis=1)
        if layout.kind == "paired":
            control, treatment = layout.split(result.prepared.values)
            counts = (~np.isnan(treatment - control)).sum(axis=1)
        images = result.normalized.count(axis=1).to_numpy()
        kept = [(x, 0) for x in range(counts[listed].min(), 0, -1)]
        kept += [(0, x) for x in range(images[listed].min(), 0, -1)]
        kept = [(0, 0), *kept, (counts[listed].min(), images[listed].min())]
        distinct = {((counts >= k) & (images >= g)).tobytes(): (k, g) for k, g in reversed(kept)}
        exact = distinct.get(listed.tobytes())
        chosen = [exact, (0, 0)] if exact else reversed(distinct.values())
        return [{"min_observed": int(k) or None, "min_gels": int(g) or None} for k, g in chosen]

    def _thresholds(self, _: Match) -> Iterator[Options]:
        """The t of treat is 0 exactly for the changes up to its threshold."""
        t, change = (self.theirs.values.get(name) for name in ("statistic", "log2_fc"))
        folds: Iterable[float] = _FOLDS[:4] if t is None else ()
        if t is not None and change is not None and (t == 0).sum() > 2:
            low = np.nanmax(np.abs(change[t == 0]))
            high = np.fmin.reduce(np.abs(change[np.abs(t) > 0]), initial=9)
            folds = [float(x) for x in _FOLDS if low - 1e-3 <= np.log2(x) <= high + 1e-3][:12]
        yield from ({"min_fold": fold} for fold in (None, *folds))

    def _tests(self, best: Match) -> Iterator[Options]:
        gaps, filters = not best.result.prepared.measured.all(), self._filters(best)
        test = best.options["test"] if "moderated" in best.options["test"] else "moderated"
        for kept in filters:
            for preset in ["limma", "limma-legacy"][: 1 + gaps]:
                yield from (kept | {"preset": preset, "test": test, "prior": x} for x in _PRIORS)
        plain = dict.fromkeys(["preset", "prior", "weights", "min_fold"]) | filters[0]
        plain["min_observed"] = plain["min_observed"] or (1 if gaps else None)
        plain["gel_effect"] = "none" if self.given.design.has_gel_effect else None
        for pair in self._pair(best), {}:
            yield from (plain | pair | {"test": x} for x in ("welch", "student", "mann-whitney"))

    def _adjustments(self, best: Match) -> Iterator[Options]:
        earlier = (name for name in best.compared if not name.startswith(("p_", "ci_")))
        for null in () if any(best.differing(x).any() for x in earlier) else (None, "empirical"):
            yield from ({"null": null, "adjust": None if x == "bh" else x} for x in ADJUST)

    def nearest(self) -> Match:
        start: Options = {"preset": "limma", "test": "moderated", "normalize": "none"}
        start["adjust"] = None if (adjust := own_adjustment(self.theirs)) == "bh" else adjust
        try:
            best = self._run(start, either_way=True)
        except InputError:  # R's script took no notice of the blocks that we guess
            best = self._run(start | {"guess": "none"}, either_way=True)
        first, steps = best, (self._normalizations, self._models, self._fits)
        for changes in (*steps, self._thresholds, self._tests, self._adjustments) * _ROUNDS:
            best = _best(self._tries(best, changes(best))) or best
        if "log2_fc" in best.compared:  # if nothing is near, the plainest settings say most
            ours, theirs = pd.Series(best.compared["log2_fc"][0]), self.theirs.values["log2_fc"]
            best = first if not best.agrees and ours.corr(pd.Series(theirs)) < 0.5 else best
        return self._turned(best)

    def _turned(self, best: Match) -> Match:
        """With the user's control as ours, unless another was named."""
        row, experiment = best.rows.iloc[0], best.result.experiment
        other = row.get("treatment") if "term" in row else experiment.treatment
        if best.reversed and row.get("term", experiment.design.group) != experiment.design.group:
            with suppress(InputError):
                options = best.options | {"reference_level": f"{row['term']}={other}"}
                return self._run(options, either_way=False)
        elif best.reversed and not self.given.options.control and other in experiment.design.levels:
            treatment = best.options.get("treatment") and experiment.control
            options = best.options | {"control": other, "treatment": treatment}
            return self._run(options, either_way=False)
        return replace(best, reversed=False)
