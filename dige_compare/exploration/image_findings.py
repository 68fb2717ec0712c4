"""The findings about single images: noise, gaps and wrong labels."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Floats, divide
from dige_compare.common.errors import listing
from dige_compare.common.spelling import setting
from dige_compare.experiment.design import Design
from dige_compare.exploration import outliers, remedies, screening
from dige_compare.exploration.finding import Action, Finding

_MOST_FINDINGS = 4  # with more, the poor images share one, and so do the wrong labels


class Doubt(NamedTuple):
    """One sign against one image. A wrong label has the ``levels`` that it is between."""

    kind: str
    image: int
    problem: str
    evidence: str
    levels: tuple[str, str, str] | None = None  # the column, the sheet's level and the likely one


def doubts(
    result: Result, design: Design, values: Floats, sd: Floats, batches: Sequence[Floats] = ()
) -> Iterator[Doubt]:
    """An image that strays is noisy only if it would be so in the group that it looks like."""
    mislabels, level = screening.mislabels(values, design, sd, batches), design.level.copy()
    for column, like, stray in mislabels:
        if column == design.group:
            level[stray.image] = design.levels.index(like)
    multiple = screening.noise_multiples(values, design, sd, level)
    noisy = multiple > outliers.NOISY
    if noisy.any():
        by_itself = divide(sd, outliers.typical(sd, level)) > outliers.NOISY
        noisy &= ~(by_itself & screening.explained_by_model(values, design, sd, batches))
    for i in np.flatnonzero(noisy).tolist():
        evidence = f"Its values scatter {multiple[i]:.1f} times as much as a typical image's."
        yield Doubt("noisy", i, "is much noisier than the other images", evidence)
    missing = result.normalized.isna().to_numpy().mean(axis=0)
    usual, far = outliers.gaps(missing, design.level, len(result.normalized))
    for i in np.flatnonzero(far).tolist():
        peer = " of its group" * bool(
            design.has_groups and sum(design.level == design.level[i]) > 2
        )
        evidence = f"It lacks {missing[i]:.0%} of the spots, and a typical image{peer} about {usual[i]:.0%}."
        yield Doubt("missing", i, "lacks far more spots than the other images", evidence)
    for column, like, (i, position, furthest) in mislabels:
        # A sample lies in two groups only if it was copied, which has its warning already.
        if not noisy[i] and np.ptp(design.level[design.sample == design.sample[i]]) == 0:
            own = design.sheet[column].iloc[i]
            yield Doubt(
                "mislabelled",
                i,
                f"looks like {like!r}, but its {column} in the sheet is {own!r}",
                f"On the spots that tell the two apart it lies {position:.0%} of the way to "
                f"{like!r}, and the sound images of {own!r} at most {furthest:.0%}.",
                (column, own, like),
            )


def _by_cause(found: list[Doubt], design: Design) -> list[list[Doubt]]:
    """One cause is a poor image, a poor gel, or a mix-up between two levels."""
    poor = np.isin(np.arange(len(design.level)), [x.image for x in found if x.levels is None])
    gel = design.sheet["gel"].to_numpy() if "gel" in design.sheet else np.full(len(poor), "")
    causes: dict[object, list[Doubt]] = {}
    for doubt in found:
        cause: object = "image", doubt.image
        if doubt.levels is not None:
            cause = doubt.levels[0], frozenset(doubt.levels[1:])
        elif gel[doubt.image] and poor[gel == gel[doubt.image]].all():
            cause = "gel", gel[doubt.image]
        causes.setdefault(cause, []).append(doubt)
    sets = list(causes.values())
    if len(sets) > _MOST_FINDINGS:
        sets = [[x for x in found if (x.levels is None) == is_poor] for is_poor in (True, False)]
    return [sorted(own, key=lambda doubt: doubt.image) for own in sets if own]


def _described(cause: list[Doubt], result: Result) -> tuple[str, str]:
    """The problem and the evidence."""
    names, design = result.normalized.columns, result.experiment.design
    images = list(dict.fromkeys(x.image for x in cause))
    problem = " ".join(
        f"Image {names[i]!r} {', and '.join(x.problem for x in cause if x.image == i)}."
        for i in images
    )
    evidence = " ".join(
        f"{names[x.image]!r}: {x.evidence}" if len(images) > 1 else x.evidence for x in cause
    )
    standards = design.standards_of(images[0])
    on_gel = [i for i in range(len(names)) if design.standards_of(i) == standards]
    if standards and cause[0].levels is None and on_gel == sorted(images):
        own = listing(result.experiment.volumes.columns[list(standards)])
        evidence += f" The fault may lie with the gel's standard, {own}."
    return problem, evidence


def _leaving_out(action: Action | None, names: tuple[str, ...]) -> str:
    them = "them" if names[1:] else "it"
    if action is None:
        return f"The analysis could not be repeated without {them}."
    flags = "`--ignore` for each" if names[1:] else setting("ignore", names[0])
    return f"Without {them} ({flags}), {action.outcome}."


def about_images(
    result: Result, found: list[Doubt], *, weighing: Mapping[str, str]
) -> Iterator[Finding]:
    """``weighing`` has the settings to advise for a noisy image, if any."""
    weighted = remedies.with_weights(result, weighing) if weighing else None
    for cause in _by_cause(found, result.experiment.design):
        own = tuple(dict.fromkeys(result.normalized.columns[x.image] for x in cause))
        kind = "noisy" if any(x.kind == "noisy" for x in cause) else cause[0].kind
        actions = [remedies.tried(result, f"Leave out {listing(own)}", ignore=own)]
        remedy = [
            "Check your records for a swap, and correct the sheet only if they show one."
            if kind == "mislabelled"
            else "Look at the gel and its matching.",
            _leaving_out(actions[0], own),
        ]
        if kind == "noisy" and weighted:
            actions.append(weighted)
            flags = " and ".join(setting(*option) for option in weighing.items())
            remedy.append(f"With {flags}, which keeps it but trusts it less, {weighted.outcome}.")
        problem, evidence = _described(cause, result)
        yield Finding(kind, own, problem, evidence, " ".join(remedy), tuple(filter(None, actions)))
