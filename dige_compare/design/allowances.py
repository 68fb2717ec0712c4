"""The design that a sample sheet shows, beyond what the options ask for. `--test auto` uses it.

A column counts by its name, so nothing that a treatment could have changed is adjusted for. Each
allowance is tried on the sheet, and is kept only if every comparison can still be tested.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats, divide, membership, row_means
from dige_compare.common.errors import Notice, listing, notice
from dige_compare.design import names
from dige_compare.design.design import Design
from dige_compare.design.formula import control_first, crossing
from dige_compare.design.names import any_of, codes, determines, fold
from dige_compare.design.resolve import Reading, crossed_factors, resolve
from dige_compare.design.sheet import blank, repeats
from dige_compare.design.subjects import counted_anew
from dige_compare.stats.adjust import bh
from dige_compare.stats.anova import f_test
from dige_compare.stats.linear import least_squares
from dige_compare.stats.prior import moment_prior
from dige_compare.stats.replicates import average
from dige_compare.stats.strata import linked

if TYPE_CHECKING:
    from dige_compare.design.experiment import Experiment

_NO_GUESS = {"guess": "none"}  # it overrules every allowance
_SAMPLES_PER_LEVEL = 1.5  # with fewer, a factor takes away most of the comparison
_SHARED_ACROSS_GROUPS = 0.1  # a correlation; labels that each group gives anew have none
_OWN_TO_A_GROUP = 0.25
_DIFFERING, _FEWEST_DIFFERING = 0.01, 5  # a false discovery rate, and the spots called at it
_BY_CHANCE = 6.0  # over the root of the number of spots, what noise alone hardly exceeds


def looks_like_standard(sheet: pd.DataFrame, group: str, label: str) -> bool:
    """Whether a group is on every gel, and is named like a standard or is all the Cy2 images."""
    own = sheet[group] == label
    if "gel" not in sheet or set(sheet["gel"][own]) != set(sheet["gel"]):
        return False
    dyes = next((sheet[name].map(names.plain) for name in names.dye_columns(sheet)), None)
    if dyes is None or names.pool(label):
        return names.pool(label) or names.standard(label)
    in_cy2 = (dyes.isin(["cy2", "cy 2"]) == own).all() and not names.control(label)
    return bool(in_cy2 or (names.standard(label) and dyes[own].nunique() == 1))


def _imbalance(design: Design, name: str) -> float:
    """How closely a column follows the groups, as chi-squared over n. It is 0 if they are balanced."""
    counts = membership(codes(design.sheet[name])).T @ membership(design.cells)
    return round(float((counts**2 / np.outer(counts.sum(axis=1), counts.sum(axis=0))).sum()) - 1, 9)


@dataclass
class Allowances:
    """A reading of the sheet, as it is widened step by step, and a line for each step."""

    plain: Design
    reading: Reading
    volumes: pd.DataFrame
    lines: dict[str, Notice] = field(default_factory=dict)  # by the column or group
    rests_on_values: bool = False

    @property
    def design(self) -> Design:
        return self.reading.design

    def _took(self, reading: Reading | None) -> bool:
        self.reading = reading or self.reading
        return reading is not None

    def _add(self, fixed: tuple[str, ...] = (), random: tuple[str, ...] = (), **more: Any) -> bool:
        """A coarser column gives way to one that implies it, as a batch does to its run days."""
        old, sheet = self.reading.added, self.design.sheet
        kept = (x for x in old.fixed if not any(determines(sheet[y], sheet[x]) for y in fixed))
        added = old._replace(fixed=(*kept, *fixed), random=(*old.random, *random), **more)
        return self._took(self.reading.with_added(added))

    def _columns(self, *kinds: names.Test) -> Iterator[str]:
        """The unused columns of these kinds whose labels differ, and repeat."""
        named = filter(any_of(*kinds), self.design.unused_columns)
        return (name for name in named if repeats(self.design.sheet[name]))

    def of_groups(self) -> None:
        """A group that the user names is an ordinary one."""
        group, options = self.design.group, self.reading.options
        named = fold(options.control), fold(options.treatment)
        for label in (x for x in self.plain.levels if fold(x) not in named):
            reading, sheet = self.reading, self.reading.sheet
            standard = self.design.standards is None and looks_like_standard(sheet, group, label)
            rest = replace(reading, sheet=sheet[sheet[group] != label])
            if standard and self._took(reading.changed(standard=label)):
                text = f"Used {label!r} as the internal standard of each gel."
                self.lines[label] = notice(text, code="allowed-standard", fix=_NO_GUESS)
            elif names.pool(label) and self._took(rest.changed()):
                text = (
                    f"Left the images of {label!r} out of the tests: repeat runs of one pool vary "
                    "less than samples do, and would make the noise look too small."
                )
                self.lines[label] = notice(text, code="allowed-pool", fix=_NO_GUESS)

    def of_factors(self) -> None:
        """A control alone picks out one of the crossed factors. The others are crossed with it."""
        options = self.reading.options
        factors = crossed_factors(self.reading.sheet, replace(options, control=None))
        others = [x for x in factors if x != self.design.group]
        if len(others) < len(factors) and options.control and self._cross(others):
            text = f"Crossed the sheet's factors, in the model {self.design.text}."
            self.lines[others[0]] = notice(text, code="allowed-factors", fix=_NO_GUESS)

    def _cross(self, factors: list[str]) -> bool:
        sheet, group = self.reading.sheet.loc[self.reading.listed], self.design.group
        levels = {group: self.design.levels} | {x: control_first(sheet[x]) for x in factors}
        return self._add(formula=crossing(levels))

    def of_subjects(self) -> None:
        """Labels that each group, tank or sex counts from 1 are taken as different individuals."""
        design, sheet = self.design, self.design.sheet
        candidates = self._columns(names.individual, names.specimen)
        for name in sorted(candidates, key=lambda name: codes(sheet[name], design.level).max()):
            known = sheet[~blank(sheet[name])]
            if design.subject is not None or not names.are_labels(known[name]):
                continue
            fixed = [x for x in sheet if names.lifelong(str(x)) or names.housing(str(x))]
            if counted_anew(known[name], known[design.group]):
                fixed += [x for x in design.tested_formula.variables if not names.visit(x)]
            parts = [x for x in dict.fromkeys(fixed) if not determines(known[name], known[x])]
            parts.append(name)
            subject = ":".join(map(str, parts))
            if known.duplicated(parts).any() and self._took(self.reading.changed(subject=subject)):
                within = f" in one {' and '.join(map(repr, parts[:-1]))}" * (len(parts) > 1)
                text = f"Took the images with the same {name!r}{within} to be of one individual."
                self.lines[name] = notice(text, code="allowed-subjects", fix=_NO_GUESS)
                return

    def of_visits(self) -> None:
        """The groups' time courses are compared, unless each visit is a period of a crossover."""
        design, sheet, subject = self.design, self.design.sheet, self.design.subject
        apart = (x for x in self._columns(names.visit) if not determines(design.sample, sheet[x]))
        time = design.time if self.reading.options.time else next(apart, None)
        if subject is None or time is None or time in design.tested_formula.variables:
            return
        # A subject that is in several groups may respond to each in its own way.
        nest = () if determines(sheet[subject], design.level) else (subject,)
        fixed = nest * self._crosses_groups(subject)
        if not (self._add(fixed, nest, time=time) or self._add((), nest, time=time)):
            return
        text = f"Took the visits in {time!r} as repeated measures."
        periods = nest and determines(codes(sheet[subject], sheet[time]), design.level)
        if (
            not periods
            and design.tested_formula.variables == [design.group]
            and self._cross([time])
        ):
            text += f" The term '{design.group}:{time}' asks whether the groups change differently."
        else:
            self._add((time,))
            text += " Groups are compared over all visits."
        self.lines[time] = notice(text, code="allowed-visits", fix=_NO_GUESS)

    def _complete_logs(self) -> Floats:
        """Of the spots without gaps, less their means and those of the images."""
        self.rests_on_values = True
        volumes = self.volumes[self.design.sheet.index].to_numpy()
        logs = np.log2(volumes[(volumes > 0).all(axis=1)])
        logs -= row_means(logs)[:, None]
        return logs - row_means(logs.T)

    def _response_differs(self, name: str) -> bool:
        """Whether a moderated F test finds an interaction with the groups in several spots."""
        design, column = self.design, self.design.sheet[name]
        if blank(column).any() or not determines(design.sample, column):
            return False
        first = np.unique(design.sample, return_index=True)[1]
        level, own = design.level[first], codes(column)[first]
        counts = membership(level).T @ membership(own)
        logs = average(self._complete_logs(), design.sample)
        if counts.min() < 2 or len(logs) < _FEWEST_DIFFERING:
            return False
        additive = least_squares(logs, np.hstack([membership(level), membership(own)[:, 1:]]))
        cells = least_squares(logs, membership(codes(level, own)))
        prior, df = moment_prior(cells.variance, cells.df), additive.df - cells.df
        between = np.maximum(additive.variance * additive.df - cells.variance * cells.df, 0) / df
        ratio = divide(between, prior.posterior(cells.variance, cells.df))
        p = f_test(ratio, df, cells.df + prior.df, ratio).p_value
        assert p is not None
        called = bh(np.sort(np.nan_to_num(p, nan=1))) <= _DIFFERING
        return bool(called.sum() >= _FEWEST_DIFFERING)

    def of_interactions(self) -> None:
        """A response in one sex, or at one time, would be diluted, and pass for a batch or wrong labels."""
        design = self.design
        if design.tested_formula.variables != [design.group]:
            return
        for name in self._columns(names.lifelong, names.visit):
            differs = not names.run_days(design.sheet[name]) and self._response_differs(name)
            if differs and self._cross([name]):
                text = f"Crossed the groups with {name!r}, since their difference depends on it."
                self.lines[name] = notice(text, code="allowed-factors", fix=_NO_GUESS)
                return

    def _likeness(self, name: str) -> tuple[float, float]:
        """How much closer than others the images with one label are: within a group, and across groups.

        Each is a share of the squared distance between the other images of a group. Distances count
        by their lower median, since one bad gel can be in half of the pairs.
        """
        design, column = self.design, self.design.sheet[name]
        logs = self._complete_logs()
        products = logs.T @ logs
        distance = products.diagonal() + products.diagonal()[:, None] - 2 * products
        label, group, sample = (
            x == x[:, None] for x in (codes(column), design.level, design.sample)
        )
        pairs = np.array([group & label, group & ~label, ~group & label, ~group & ~label]) & ~sample
        typical = np.array(
            [np.quantile(distance[x], 0.5, method="lower") if x.any() else np.nan for x in pairs]
        )
        within, across = divide(typical[1::2] - typical[::2], typical[1])
        return float(within), float(across)

    def _crosses_groups(self, name: str) -> bool:
        """Whether a label means the same in every group. Of tanks 1, 2, 3 only the values tell."""
        column, groups = self.design.sheet[name], self.design.sheet[self.design.group]
        if determines(column, groups):
            return False
        return not counted_anew(column, groups) or self._likeness(name)[1] > _SHARED_ACROSS_GROUPS

    def _acts_as_tank(self, name: str) -> bool:
        """Batches 1, 2, 3 do if they make images alike within a group, and far less so across groups."""
        sheet = self.design.sheet
        if not counted_anew(sheet[name], sheet[self.design.group]):
            return False
        by_chance = _BY_CHANCE / max(1, len(self._complete_logs())) ** 0.5
        return bool(np.subtract(*self._likeness(name)) > max(_OWN_TO_A_GROUP, by_chance))

    def _entered(self, name: str) -> bool:
        """A tank is nested, and so is a batch that says too little within itself about the groups.

        A tank whose labels cross the groups is a factor too. The test holds whether or not they do.
        """
        design, column = self.design, self.design.sheet[name]
        cells = codes(column, design.cells)
        several = not determines(cells, design.sample)
        if names.housing(name) or self._acts_as_tank(name):
            nest = (name,) * several
            crossed = self._crosses_groups(name) and self._add((name,), nest)
            return crossed or (several and self._add(random=nest))
        shared = pd.Series(cells).groupby(codes(column)).transform("nunique") > 1
        if shared.mean() < 0.5 or linked(codes(column), design.cells).any():
            return several and self._add(random=(name,))
        if any(determines(design.sheet[x], column) for x in self.reading.added.fixed):
            return True
        few = _SAMPLES_PER_LEVEL * column.nunique() > design.sample.max() + 1
        return not few and self._add((name,))

    def _of_batch(self, name: str) -> Notice | None:
        design, column = self.design, self.design.sheet[name]
        block, cell, tank = design.block, design.cells, names.housing(name)
        if determines(cell, column) or determines(column, design.sample):
            return None  # the review warns of a column that coincides with the groups
        if block is not None and determines(block, column):
            complete = codes(block, cell).max() + 1 == (block.max() + 1) * (cell.max() + 1)
            if complete or design.layout().kind == "paired":
                text = f"{name!r} cancels out: it is the same for the samples that are compared."
                return notice(text, code="cancels-out")
        why = "too few samples are left to tell it from the rest of the model"
        if not tank and not determines(design.sample, column):
            if column.groupby(design.sample).agg(lambda x: tuple(sorted(x))).nunique() == 1:
                text = f"{name!r} cancels out: every sample is the mean of the same ones."
                return notice(text, code="cancels-out")
            why = "it differs between images that are averaged as repeats of one sample"
        elif self._entered(name):
            text = f"Allowed for {name!r} in your sheet."
            text += " Its blank cells count as one more label." * bool(blank(column).any())
            fix = [{"formula": self.plain.text}, _NO_GUESS]
            if name not in self.design.nested:
                return notice(text, code="allowed-batch", fix=fix)
            text += f" Groups are tested against the variation from one {name!r} to the next."
            return notice(text, code="allowed-nest", fix=fix)
        elif tank and determines(codes(column, cell), design.sample):
            return None  # no two samples of a group share one
        return notice(f"Could not allow for {name!r} in your sheet: {why}.", code="not-allowed-for")

    def of_batches(self) -> None:
        """Tanks go first, and then the batches that follow the groups most closely, as they mislead."""
        design, dyes = self.design, names.dye_columns(self.design.sheet)
        found = self._columns(names.housing, names.batch, names.day, dyes.__contains__)
        for name in sorted(found, key=lambda x: (not names.housing(x), -_imbalance(design, x))):
            if (line := self._of_batch(name)) is not None:
                self.lines[name] = line


def _may_show_more(design: Design) -> bool:
    """A quick look, since most sheets hold nothing but the groups."""
    telling = any_of(
        names.individual, names.specimen, names.visit, names.housing, names.batch, names.lifelong
    )
    unused, sheet = design.unused_columns, design.sheet
    if any(map(telling, unused)) or design.time or "group" not in sheet:
        return True
    a_standard = "gel" in sheet or any(map(names.pool, design.levels))
    return (len(design.levels) > 2 and a_standard) or bool(unused and names.dye_columns(sheet))


def allowances(reading: Reading, volumes: pd.DataFrame) -> Allowances:
    found, options = Allowances(reading.design, reading, volumes), reading.options
    if options.formula is None and options.guess != "none" and _may_show_more(reading.design):
        found.of_groups()
        found.of_subjects()
        found.of_factors()
        found.of_visits()
        found.of_interactions()
        found.of_batches()
    return found


def _allowances_of(experiment: "Experiment") -> Allowances:
    """An experiment keeps those that it was made with, unless what they rest on was replaced."""
    found, design = vars(experiment).get("_allowances"), experiment.design
    stale = found and found.rests_on_values and found.volumes is not experiment.volumes
    if found and found.plain is design and not stale:
        return found
    images = list(experiment.volumes)
    given = experiment.sheet, images, experiment.options
    warnings = resolve(*given, {}).warnings if _may_show_more(design) else []
    return allowances(Reading(design, *given, images, warnings), experiment.volumes)


def reading_of(experiment: "Experiment") -> Reading:
    """What the design was worked out from, once the sheet is allowed for."""
    return _allowances_of(experiment).reading


def read_as(experiment: "Experiment", reading: Reading, *lines: Notice) -> "Experiment":
    """The experiment with the design of this reading, and with these lines as its allowances.

    Its options stay as they were given, so ``with_options`` and ``without`` start afresh.
    """
    other, used = copy(experiment), reading.used
    other.design, other.sheet = reading.design, reading.sheet
    other.samples = reading.sheet.loc[used]
    other.volumes, other.allowances = experiment.volumes[used], lines
    vars(other)["_allowances"] = Allowances(reading.design, reading, other.volumes)
    other.control, other.treatment = reading.design.sides
    other.left_out = [*experiment.left_out, *(x for x in experiment.volumes if x not in used)]
    kept = [x for x in experiment.warnings if x.code not in reading.outdated]
    other.warnings = list(dict.fromkeys([*kept, *reading.warnings]))
    return other


def allowing_for_sheet(experiment: "Experiment") -> "tuple[Experiment, tuple[Notice, ...]]":
    """The experiment with the design that its sheet shows, and a line for each allowance."""
    if experiment.allowances:
        return experiment, experiment.allowances
    found = _allowances_of(experiment)
    lines = tuple(found.lines.values())
    if found.reading.design is experiment.design:
        return experiment, lines
    return read_as(experiment, found.reading, *lines), lines


def unheeded(experiment: "Experiment") -> list[str]:
    """The columns and groups that `--test auto` would allow for, and this design does not.

    A balanced dye swap is not among them, since it is there to make the dyes cancel in any test.
    """
    lines = {} if experiment.allowances else _allowances_of(experiment).lines
    design = experiment.design
    swapped = [x for x in names.dye_columns(design.sheet) if not _imbalance(design, x)]
    return [name for name, line in lines.items() if line.fixes and name not in swapped]


def not_allowed_for(experiment: "Experiment") -> Iterator[Notice]:
    """The warning for a test that is named."""
    if unused := unheeded(experiment):
        yield notice(
            f"This test does not allow for {listing(unused)} in your sheet, which can give false "
            "calls or hide true ones. `--test auto` does.",
            code="sheet-not-used",
            fix={"test": "auto"},
        )
