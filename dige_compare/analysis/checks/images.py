"""Putting each image through the checks that suit the design: noise, gaps and wrong labels."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from dige_compare.analysis.checks import remedies, statistics
from dige_compare.analysis.checks.remedies import Finding
from dige_compare.analysis.likeness import Adjustment
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Flags, Floats, Ints, divide, row_medians
from dige_compare.common.errors import listing
from dige_compare.common.spelling import setting
from dige_compare.design.design import Design
from dige_compare.design.names import codes

_MOST_LEVELS = 12
_FEWEST_IMAGES = 5  # a suspect, and two of each level to judge it by
_EXPLAINED = 1.5  # times the typical noise
_LABEL_ALARMS = 0.04  # the chance of a false alarm of a wrong label, in the whole experiment
_MOST_FINDINGS = 4  # with more, the poor images share one, and so do the wrong labels


def log_values(result: Result) -> Floats:
    """The normalized values of each image, on a log2 scale whatever the transform was."""
    values = result.normalized.to_numpy()
    if result.pipeline.transform == "none":
        return np.log2(np.where(values > 0, values, np.nan))
    return values


def subjects(design: Design) -> Ints:
    """Each image's subject, pair, tank or gel, or else its sample."""
    return design.sample if design.block is None else design.block


def _factors(design: Design) -> list[str]:
    """The sheet's columns whose levels are compared."""
    return [x for x in design.tested_formula.variables if x in design.tested_formula.levels]


def _same(code: Ints) -> Flags:
    return code[:, None] == code


def spot_noise(distance: Floats, design: Design) -> Floats:
    """Each image's standard deviation.

    It is judged by the image of another subject and gel that is most like it, of whatever group, so
    neither real changes nor a wrong label count as noise.
    """
    same = _same(subjects(design)) | _same(design.sample)
    related = same | _same(codes(design.sheet["gel"])) if "gel" in design.sheet else same
    return statistics.noise(np.where(same if related.all() else related, np.nan, distance))[0]


def _for_weights(sd: Floats) -> Floats:
    """Each image's noise, without gaps. A very quiet image must not outweigh all others."""
    usual = np.median(sd[sd > 0]) if (sd > 0).any() else 1.0
    return np.fmax(np.nan_to_num(sd, nan=usual), usual / 4)


def explained_by_model(
    values: Floats, design: Design, sd: Floats, batches: Sequence[Floats]
) -> Flags:
    """The images that are not noisy once the model's other terms and the ``batches`` are allowed for.

    One that is alone in its group and batch has no near neighbour, however good it is.
    """
    adjustment = Adjustment.for_factor(design, design.group, batches, _for_weights(sd))
    if not adjustment.unwanted.any():
        return np.zeros(len(sd), dtype=bool)
    left = spot_noise(adjustment.distances(values), design)
    return divide(left, statistics.typical(left, design.level)) < _EXPLAINED


def _noise_multiples(values: Floats, design: Design, sd: Floats, level: Ints) -> Floats:
    """Each image's noise over that typical of its ``level``, which is corrected for wrong labels.

    Where subjects differ much, a ruined image shows only against the others of its own subject, so
    that multiple counts too. An image with a wrong label belongs to no subject.
    """
    subject = np.where(level == design.level, subjects(design), -1 - np.arange(len(level)))
    same, multiple = _same(subject), divide(sd, statistics.typical(sd, level))
    if same.sum() == len(same):
        return multiple
    cell = codes(level, *(design.sheet[x] for x in _factors(design) if x != design.group))
    distance = statistics.distances(statistics.residuals(values, cell))
    sd_within, nearest = statistics.noise(np.where(same, distance, np.nan))
    overall = row_medians(np.where(same, np.nan, distance))
    blamed = overall > overall[nearest]  # of two that disagree, the one further from all the rest
    within = divide(sd_within, statistics.typical(sd_within, 0 * level))
    return np.where(blamed & (within > statistics.NOISY), np.fmax(multiple, within), multiple)


def _pairs(design: Design) -> Iterator[tuple[str, tuple[str, str], Ints]]:
    """Each two levels of each factor, with their images.

    They are compared within the cells of the factors that it interacts with, since controls that do
    not change with time would otherwise look like the first visit.
    """
    sheet, factors, terms = design.sheet, _factors(design), design.fitted_formula.terms
    for name in (name for name in factors if sheet[name].nunique() <= _MOST_LEVELS):
        crossed = {x for term in terms if name in term for x in term if x in factors} - {name}
        cell = codes([0] * len(sheet), *(sheet[other] for other in crossed))
        for code, pair in product(range(cell.max() + 1), combinations(sheet[name].unique(), 2)):
            images = np.flatnonzero(sheet[name].isin(pair) & (cell == code))
            if len(images) >= _FEWEST_IMAGES:
                yield name, pair, images


def _with_its_cell(image: int, strays: list[int], design: Design) -> bool:
    """Whether much of an image's cell of several factors strays. That is an interaction."""
    factors = design.sheet[list({design.group, *_factors(design)})].to_numpy()
    cell = (factors == factors[image]).all(axis=1)
    count = len(set(design.sample[strays][cell[strays]]))
    return factors.shape[1] > 1 and count >= max(2, 0.4 * len(set(design.sample[cell])))


def _find_mislabels(
    values: Floats, design: Design, sd: Floats, batches: Sequence[Floats]
) -> list[tuple[str, str, statistics.Stray]]:
    """For each image that strays, the sheet's column and the level of it that the image is most like,
    once the model's other terms and the ``batches`` are allowed for."""
    pairs, subject = list(_pairs(design)), subjects(design)
    tests = sum(len(columns) for *_, columns in pairs)
    sd = _for_weights(sd)
    adjustments = {x: Adjustment.for_factor(design, x, batches, sd) for x in {x[0] for x in pairs}}
    adjusted = {name: adjustment.applied(values) for name, adjustment in adjustments.items()}
    mislabels = []
    for name, pair, columns in pairs:
        side = design.sheet[name].to_numpy()[columns] == pair[1]
        images = statistics.Images(
            adjusted[name][:, columns], side, design.sample[columns], subject[columns], sd[columns]
        )
        out, chance = statistics.suspects(images), _LABEL_ALARMS / tests
        strays = statistics.strays(images, out, chance)
        if len(out) and not strays and np.ptp(adjustments[name].unwanted[columns], axis=0).any():
            # A wrong label passes in part for an effect of its dye or batch, and so spoils the rest.
            doubted = np.where(np.isin(np.arange(len(sd)), columns[out]), 10 * sd, sd)
            again = Adjustment.for_factor(design, name, batches, doubted).applied(values)
            images = images._replace(values=again[:, columns])
            strays = statistics.strays(images, statistics.suspects(images), chance)
        for stray in strays:
            like = pair[0] if side[stray.image] else pair[1]
            mislabels.append((name, like, stray._replace(image=int(columns[stray.image]))))
    mislabels.sort(key=lambda x: -abs(x[-1].position - 1))
    best = {stray.image: (name, like, stray) for name, like, stray in mislabels}
    return [x for image, x in best.items() if not _with_its_cell(image, list(best), design)]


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
    mislabels, level = _find_mislabels(values, design, sd, batches), design.level.copy()
    for column, like, stray in mislabels:
        if column == design.group:
            level[stray.image] = design.levels.index(like)
    multiple = _noise_multiples(values, design, sd, level)
    noisy = multiple > statistics.NOISY
    if noisy.any():
        by_itself = divide(sd, statistics.typical(sd, level)) > statistics.NOISY
        noisy &= ~(by_itself & explained_by_model(values, design, sd, batches))
    for i in np.flatnonzero(noisy).tolist():
        evidence = f"Its values scatter {multiple[i]:.1f} times as much as a typical image's."
        yield Doubt("noisy", i, "is much noisier than the other images", evidence)
    missing = result.normalized.isna().to_numpy().mean(axis=0)
    usual, far = statistics.gaps(missing, design.level, len(result.normalized))
    for i in np.flatnonzero(far).tolist():
        has_peers = design.has_groups and sum(design.level == design.level[i]) > 2
        peer = "a typical image of its group" if has_peers else "a typical image"
        evidence = f"It lacks {missing[i]:.0%} of the spots, and {peer} about {usual[i]:.0%}."
        yield Doubt("missing", i, "lacks far more spots than the other images", evidence)
    for column, like, (i, position, furthest) in mislabels:
        # A sample lies in two groups only if it was copied, which has its warning already.
        if not noisy[i] and np.ptp(design.level[design.sample == design.sample[i]]) == 0:
            label = design.sheet[column].iloc[i]
            yield Doubt(
                "mislabelled",
                i,
                f"looks like {like!r}, but its {column} in the sheet is {label!r}",
                f"On the spots that tell the two apart it lies {position:.0%} of the way to "
                f"{like!r}, and the sound images of {label!r} at most {furthest:.0%}.",
                (column, label, like),
            )


def _by_cause(doubted: list[Doubt], design: Design) -> list[list[Doubt]]:
    """One cause is a poor image, a poor gel, or a mix-up between two levels."""
    poor = np.isin(np.arange(len(design.level)), [x.image for x in doubted if x.levels is None])
    gel = design.sheet["gel"].to_numpy() if "gel" in design.sheet else np.full(len(poor), "")
    causes: dict[object, list[Doubt]] = {}
    for doubt in doubted:
        cause: object = "image", doubt.image
        if doubt.levels is not None:
            cause = doubt.levels[0], frozenset(doubt.levels[1:])
        elif gel[doubt.image] and poor[gel == gel[doubt.image]].all():
            cause = "gel", gel[doubt.image]
        causes.setdefault(cause, []).append(doubt)
    sets = list(causes.values())
    if len(sets) > _MOST_FINDINGS:
        sets = [[x for x in doubted if (x.levels is None) == is_poor] for is_poor in (True, False)]
    return [sorted(members, key=lambda doubt: doubt.image) for members in sets if members]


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
        named = listing(result.experiment.volumes.columns[list(standards)])
        evidence += f" The fault may lie with the gel's standard, {named}."
    return problem, evidence


def about_images(result: Result, doubted: list[Doubt]) -> Iterator[Finding]:
    for cause in _by_cause(doubted, result.experiment.design):
        images = tuple(dict.fromkeys(result.normalized.columns[x.image] for x in cause))
        kind = "noisy" if any(x.kind == "noisy" for x in cause) else cause[0].kind
        remedy, actions = ["Look at the gel and its matching."], []
        if kind == "mislabelled":
            remedy = ["Check your records for a swap, and correct the sheet only if they show one."]
        them = "them" if images[1:] else "it"
        if left_out := remedies.without(result, images):
            actions.append(left_out)
            flags = "`--ignore` for each" if images[1:] else setting("ignore", images[0])
            remedy.append(f"Without {them} ({flags}), {left_out.outcome}.")
        else:
            remedy.append(f"The analysis could not be repeated without {them}.")
        if kind == "noisy" and result.pipeline.weights == "none":
            advice, more = remedies.by_the_default(result)
            remedy[-1], actions = remedy[-1] + advice, [*actions, *more]
        problem, evidence = _described(cause, result)
        yield Finding(kind, images, problem, evidence, " ".join(remedy), tuple(actions))
