"""The warnings about bad gels, wrong labels and batches, each with its evidence and remedy."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Flags, Floats, row_medians
from dige_compare.common.spelling import setting, spelled
from dige_compare.experiment.formula import numbers
from dige_compare.exploration import outliers, remedies, screening

_NOISY_GROUP = 3.0
_MOST_RERUNS = 4  # with more images to doubt, they are left out together


@dataclass(frozen=True)
class Finding:
    """A doubt about the gels. Its text is the whole warning.

    Attributes:
        kind: noisy, missing, mislabelled, noisy-group or batch.
        images: The images in doubt. A whole group or batch names none.
        problem: What is wrong, in a sentence.
        evidence: The figures that show it.
        remedy: What to do, and how the calls would then change.
    """

    kind: str
    images: tuple[str, ...]
    problem: str
    evidence: str
    remedy: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "remedy", spelled(self.remedy))

    def __str__(self) -> str:
        return f"{self.problem} {self.evidence} {self.remedy}"


class Checks(NamedTuple):
    """Each image's noise, as a standard deviation in log2 units, and what was found."""

    noise: Floats
    findings: tuple[Finding, ...]


class _Doubt(NamedTuple):
    kind: str
    image: int
    problem: str
    evidence: str


def _doubts(result: Result, values: Floats, sd: Floats) -> Iterator[_Doubt]:
    """An image that strays is noisy only if it would be so in the group that it looks like."""
    design = result.experiment.design
    mislabels, level = screening.mislabels(values, design, sd), design.level.copy()
    for column, like, stray in mislabels:
        if column == design.group:
            level[stray.image] = design.levels.index(like)
    multiple = screening.noise_multiples(values, design, sd, level)
    noisy = multiple > outliers.NOISY
    for i in np.flatnonzero(noisy).tolist():
        evidence = f"Its values scatter {multiple[i]:.1f} times as much as a typical image's."
        if design.standards is not None and noisy[design.standards == design.standards[i]].all():
            standard = result.experiment.volumes.columns[design.standards[i]]
            evidence += f" The fault may lie with its standard, {standard!r}."
        yield _Doubt("noisy", i, "is much noisier than the other images", evidence)
    missing = result.normalized.isna().to_numpy().mean(axis=0)
    usual, far = outliers.gaps(missing, design.level, len(result.normalized))
    for i in np.flatnonzero(far).tolist():
        evidence = f"It lacks {missing[i]:.0%} of the spots, and a typical image {usual[i]:.0%}."
        yield _Doubt("missing", i, "lacks far more spots than the other images", evidence)
    for column, like, (i, position, furthest) in mislabels:
        if not noisy[i]:
            own = design.sheet[column].iloc[i]
            yield _Doubt(
                "mislabelled",
                i,
                f"looks like {like!r}, but its {column} in the sheet is {own!r}",
                f"On the spots that tell the two apart it lies {position:.0%} of the way to "
                f"{like!r}, and the sound images of {own!r} at most {furthest:.0%}.",
            )


def _leaving_out(result: Result, names: list[str]) -> str:
    them = "it" if len(names) == 1 else f"all {len(names)} images in doubt"
    change = remedies.without(result, *names)
    if change is None:
        return f"The analysis could not be repeated without {them}."
    flags = setting("ignore", names[0]) if len(names) == 1 else "`--ignore` for each"
    return f"Without {them} ({flags}), {change}."


def _about_images(result: Result, doubts: list[_Doubt]) -> Iterator[Finding]:
    names = result.normalized.columns
    doubted = list(dict.fromkeys(names[doubt.image] for doubt in doubts))
    sets = [[name] for name in doubted] if len(doubted) <= _MOST_RERUNS else [doubted]
    leaving_out: dict[str, str] = {}
    for some in sets:
        leaving_out |= dict.fromkeys(some, _leaving_out(result, some))
    weighted = remedies.with_weights(result) if any(x.kind == "noisy" for x in doubts) else None
    for kind, image, problem, evidence in doubts:
        name, advice = names[image], "Look at the gel and its matching."
        if kind == "mislabelled":
            advice = "Check your records for a swap, and correct the sheet only if they show one."
        remedy = [advice, leaving_out[name]]
        if kind == "noisy" and weighted:
            remedy.append(f"With `--weights gels`, which keeps it but trusts it less, {weighted}.")
        yield Finding(kind, (name,), f"Image {name!r} {problem}.", evidence, " ".join(remedy))


def _about_groups(result: Result, sd: Floats) -> Iterator[Finding]:
    design = result.experiment.design
    if not design.has_groups or np.bincount(design.level).min() < 3:
        return
    typical = row_medians(
        np.where(design.level == np.arange(len(design.levels))[:, None], sd, np.nan)
    )
    if not (typical > 0).all() or typical.max() < _NOISY_GROUP * typical.min():
        return
    weighted = remedies.with_weights(result)
    yield Finding(
        "noisy-group",
        (),
        f"The images of {design.levels[typical.argmax()]!r} are much noisier than those of "
        f"{design.levels[typical.argmin()]!r}.",
        f"Their values typically scatter {typical.max() / typical.min():.1f} times as much.",
        "Look at the gels: if they are poorer, that may pass for a difference between the groups."
        + f" With `--weights gels`, {weighted}." * bool(weighted),
    )


def _in_formula(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _about_batches(result: Result, values: Floats, sound: Flags) -> Iterator[Finding]:
    design = result.experiment.design
    model = design.formula.text.strip() if design.formula else f"~ {_in_formula(design.group)}"
    for column, trend, shares in screening.batch_effects(values, design, sound):
        term = _in_formula(column)
        if trend or numbers(design.sheet[column]) is not None:
            term = f"{'numeric' if trend else 'factor'}({term})"
        formula = f"{model} + {term}"
        change = remedies.with_formula(result, formula)
        yield Finding(
            "batch",
            (),
            f"{'A trend along the' if trend else 'The'} sheet's column {column!r} explains more "
            "than the groups do.",
            f"It accounts for {shares.column:.0%} of the variation between samples, and the groups "
            f"for {shares.groups:.0%}.",
            f"Allow for it with {setting('formula', formula)}: {change}."
            if change
            else "The analysis could not be repeated with it in the model, so check that the groups are "
            "balanced over it.",
        )


_checked: WeakKeyDictionary[Result, Checks] = WeakKeyDictionary()


def check(result: Result) -> Checks:
    """Check the images behind a result. The answer is remembered, since remedies are reruns."""
    if result not in _checked:
        values = screening.deviations(result)
        noise = screening.noise(values, result.experiment.design)
        doubts = list(_doubts(result, values, noise))
        sound = ~np.isin(np.arange(len(noise)), [doubt.image for doubt in doubts])
        found = (
            *_about_images(result, doubts),
            *_about_groups(result, noise),
            *_about_batches(result, values, sound),
        )
        _checked[result] = Checks(noise, found)
    return _checked[result]


def findings(result: Result) -> tuple[Finding, ...]:
    return check(result).findings
