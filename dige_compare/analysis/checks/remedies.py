"""A doubt about the gels, the ways to act on it, and what each would do to the calls."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from dige_compare.analysis.pipeline import Pipeline, run_on
from dige_compare.analysis.result import Result
from dige_compare.analysis.stages import Stages
from dige_compare.common.errors import InputError, Notice, collect_warnings, notice
from dige_compare.common.spelling import setting
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.stats.stable import Normalized

Calls = dict[str, set[int]]
_MODERATED = {"test": "moderated", "null": "theoretical", "df": "small-sample"}
_ALSO_NEEDED = {"hidden": {}, "gaps": {"impute": "none", "null": "theoretical"}}


@dataclass(frozen=True)
class Action:
    """A remedy that was tried on this experiment, and ran.

    Attributes:
        label: What it does, in a few words.
        options: The arguments of ``analyze`` that do it. Those of ``ignore`` add to
            the images that are left out already, and the others replace what was given.
        outcome: How the calls would change, as a clause.
        subjects: If not empty, a column ``subject`` for the sample sheet, by image.

    Examples:
        >>> Action("Leave out 'b3'", {"ignore": ("b3",)}, "the calls would be the same").options
        {'ignore': ('b3',)}
    """

    label: str
    options: Mapping[str, Any] = field(hash=False)
    outcome: str
    subjects: Mapping[str, str] = field(default_factory=dict, hash=False)

    @property
    def flags(self) -> str:
        """The options, as a message names them."""
        return " and ".join(setting(*option) for option in self.options.items())


@dataclass(frozen=True)
class Finding:
    """A doubt about the gels. Its text is the whole warning.

    Attributes:
        kind: The warning's code: noisy, missing, mislabelled, repeats, quiet-group, noisy-group,
            batch or hidden.
        images: The images in doubt. A whole group or batch names none.
        problem: What is wrong, in a sentence.
        evidence: The figures that show it.
        remedy: What to do, and how the calls would then change.
        actions: The same remedies as data, with the best first.
        supersedes: The result's warnings that have the same cause, and need not be shown too.
    """

    kind: str
    images: tuple[str, ...]
    problem: str
    evidence: str
    remedy: str
    actions: tuple[Action, ...] = ()
    supersedes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "remedy", notice(self.remedy))

    def __str__(self) -> str:
        return f"{self.problem} {self.evidence} {self.remedy}"

    @property
    def notice(self) -> Notice:
        fixes = [action.options for action in self.actions if not action.subjects]
        warning = notice(str(self), code=self.kind, fix=fixes, supersedes=self.supersedes)
        warning.settings = notice(self.remedy).settings  # its text is spelled already
        return warning


def stand_ins(pipeline: Pipeline, option: str) -> dict[str, Any]:
    """The changes that let a pipeline take ``hidden`` or ``gaps``.

    If its test or its scale cannot, they give the nearest moderated pipeline.
    """
    wanted = {"transform": "log2"} if pipeline.transform == "none" else {}
    if wanted or option not in methods.test(pipeline.test).options or pipeline.df == "asymptotic":
        wanted = _MODERATED | wanted
    wanted |= _ALSO_NEEDED[option]
    return {name: x for name, x in wanted.items() if getattr(pipeline, name) != x}


def resumed(result: Result) -> Stages:
    """Stages that start from the result's values, so that nearby pipelines need not repeat them."""
    stages = Stages.of(result.experiment, result.seed)
    normalized = Normalized(result.normalized.to_numpy())
    stages.resume(result.pipeline, normalized=normalized, prepared=result.prepared)
    return stages


def changed(
    experiment: Experiment, options: Mapping[str, Any], subjects: Mapping[str, str]
) -> Experiment | None:
    """The experiment under those of an action's options that are about reading it, or None."""
    design = {name: x for name, x in options.items() if name in vars(experiment.options)}
    try:
        with collect_warnings():
            if "ignore" in options:
                experiment = experiment.without(*options["ignore"])
            if subjects:
                experiment, sheet = copy(experiment), experiment.sheet
                experiment.sheet = sheet.assign(subject=[subjects.get(x, "") for x in sheet.index])
            return experiment.with_options(**design) if design else experiment
    except InputError:
        return None


def _rerun(
    result: Result,
    options: Mapping[str, Any],
    subjects: Mapping[str, str],
    stages: Stages | None = None,
) -> Result | None:
    experiment = changed(result.experiment, options, subjects)
    steps = {name: x for name, x in options.items() if name in vars(result.pipeline)}
    try:
        with collect_warnings():
            pipeline = replace(result.pipeline, draws=1, **steps)
            if experiment is result.experiment:
                return run_on(stages or resumed(result), pipeline, experiment)
            return None if experiment is None else pipeline.run(experiment, seed=result.seed)
    except InputError:
        return None


def _positions(rows: pd.DataFrame) -> set[int]:
    """The called spots, by position, since ids may repeat."""
    return set((rows["call"] != "none").to_numpy().nonzero()[0].tolist())


def _called(result: Result) -> Calls:
    spots, group = result.spots, result.experiment.design.group
    terms = spots.groupby("term", sort=False) if "term" in spots else [(group, spots)]
    return {str(term): _positions(rows) for term, rows in terms}


def _change(before: Calls, after: Calls) -> str:
    changes = [
        f"{len(new):,}{f' for {term}' * (len(before) > 1)} "
        f"{'as now' if len(new) == len(old) else f'instead of {len(old):,}'} "
        f"({len(new - old):,} gained, {len(old - new):,} lost)"
        for term, old in before.items()
        if (new := after.get(term, old)) != old
    ]
    return f"the calls would be {', and '.join(changes) or 'the same'}"


def tried(
    result: Result,
    label: str,
    subjects: Mapping[str, str] | None = None,
    stages: Stages | None = None,
    **options: Any,
) -> Action | None:
    """Run the analysis again with some arguments of ``analyze`` changed. None if that fails."""
    other = _rerun(result, options, subjects or {}, stages)
    if other is None:
        return None
    return Action(label, options, _change(_called(result), _called(other)), subjects or {})


def with_two_groups(result: Result, control: str, treatment: str) -> Action | None:
    """Try two groups by themselves, and compare that with their contrast, if the result has it."""
    options, group = {"control": control, "treatment": treatment}, result.experiment.design.group
    other = _rerun(result, options, {})
    if other is None or result.contrasts is None:
        return None
    rows, after = result.contrasts, _called(other).get(group, set())
    pair = rows[
        (rows["term"] == group) & (rows["control"] == control) & (rows["treatment"] == treatment)
    ]
    outcome = f"the calls would be {len(after):,}"
    if len(pair) == len(result.normalized):
        outcome = _change({group: _positions(pair)}, {group: after})
    return Action(f"Compare only {treatment!r} with {control!r}", options, outcome)


def with_weights(result: Result, options: Mapping[str, Any]) -> Action | None:
    """Try gel weights. None if the result has them already, or if the data are too few for them."""
    other = None if result.weights is not None else _rerun(result, options, {})
    if other is None or other.weights is None or other.weights.nunique() == 1:
        return None
    return Action("Trust noisy gels less", options, _change(_called(result), _called(other)))
