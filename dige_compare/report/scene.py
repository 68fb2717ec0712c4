"""What the figures and the page show of a result: its comparisons, and one of them in view."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy

from dige_compare.analysis.checks.gaps import Survey, survey
from dige_compare.analysis.checks.images import log_values, subjects
from dige_compare.analysis.quality import Quality, quality
from dige_compare.analysis.result import Result
from dige_compare.analysis.views import View, Views, pick_list
from dige_compare.common.arrays import Floats, Ints, divide, moments, row_means
from dige_compare.common.errors import InputError, listing, suggestion
from dige_compare.design.design import Design
from dige_compare.design.formula import build, numbers, visit_order
from dige_compare.design.names import codes, require, tidy
from dige_compare.report.headline import shown_annotations
from dige_compare.report.style import label as shortened
from dige_compare.report.style import short_names
from dige_compare.stats.linear import in_blocks, least_squares

_STABLE_SUPPORT = 0.5  # that of a spot two standard errors from no change
_HEAT_ROWS = 50
_MOST_CELLS = 12  # along the axis of one spot's values


def _positions(ids: "pd.Index[str]", spot: Any) -> Ints:
    several = isinstance(spot, Iterable) and not isinstance(spot, str)
    asked = list(dict.fromkeys(map(tidy, spot if several else [spot])))
    if not asked:
        raise InputError(
            "No spot was chosen. Give an id, or a list of them.", code="no-spot-chosen"
        )
    if absent := [name for name in asked if name not in ids]:
        raise InputError(
            f"There is no spot {listing(absent)}.{suggestion(absent[0], ids[:5000])}",
            code="unknown-spot",
        )
    return np.asarray(ids.get_indexer_for(asked))


class Scene(Views):
    """A result with a comparison in view, and the numbers that several figures need.

    Attributes:
        chosen: The positions of the spots that the user asked for, if any.
        colour: The sheet's column by which to colour the images, if not by their groups.
    """

    def __init__(
        self,
        result: Result,
        contrast: str | None = None,
        *,
        spot: Any = None,
        label: str | Sequence[str] | None = None,
        colour: str | None = None,
    ) -> None:
        super().__init__(result, contrast)
        experiment = result.experiment
        self.chosen = None if spot is None else _positions(result.normalized.index, spot)
        columns = ["spot", *map(str, experiment.annotations.columns)]
        labels = [label] if isinstance(label, str) else label or ["spot"]
        self._labels = [columns.index(require(x, columns, "annotation")) for x in labels]
        self.colour = colour and require(
            colour, experiment.design.sheet.columns, "column of the sheet"
        )

    def chosen_or(self, spots: Ints) -> Ints:
        return spots if self.chosen is None else self.chosen

    def labels(self, spots: Ints, most: int = 18) -> list[str]:
        """Some spots' names on a figure: the annotations that were asked for, or else their ids."""
        ids, about = self.result.normalized.index[spots], self.result.experiment.annotations
        columns = [about.iloc[spots, x - 1] if x else ids for x in self._labels]
        texts = (" ".join(filter(None, map(tidy, row))) for row in zip(*columns, strict=True))
        most += 10 * (self._labels != [0])
        return [shortened(text or spot, most) for text, spot in zip(texts, ids, strict=True)]

    @cached_property
    def annotations(self) -> pd.DataFrame:
        """Those that the page shows."""
        return shown_annotations(self.result.experiment)

    @cached_property
    def picks(self) -> pd.DataFrame:
        """The pick list, indexed by the spots' positions."""
        return pick_list(self)

    @cached_property
    def stable(self) -> pd.DataFrame | None:
        """The spots that a normalization on unchanged spots rested on, by their positions."""
        if (matching := self.result.matching) is None:
            return None
        spots = pd.DataFrame({"spot": self.result.normalized.index, "support": matching.support})
        return spots[spots["support"] >= _STABLE_SUPPORT]

    @property
    def patterns(self) -> pd.DataFrame | None:
        """The images' scores, if the tests allow for any hidden pattern."""
        scores = self.result.hidden
        return None if scores is None or scores.empty else scores

    @cached_property
    def value_label(self) -> str:
        experiment, transform = self.result.experiment, self.result.pipeline.transform
        ratios = experiment.ratios or experiment.design.standards is not None
        scale = "" if transform == "none" else f"{transform} "
        return f"Normalized {scale}{'ratio' if ratios else 'volume'}"

    @cached_property
    def quality(self) -> Quality:
        return quality(self.result)

    @cached_property
    def gaps(self) -> Survey | None:
        return survey(self.result)

    @cached_property
    def logs(self) -> Floats:
        """The normalized values of each image on a log2 scale."""
        return log_values(self.result)

    @cached_property
    def intensity(self) -> Floats:
        """Each spot's mean log2 value as it was read, before any division by a standard."""
        experiment = self.result.experiment
        volumes = experiment.volumes.to_numpy()[:, experiment.design.images]
        return row_means(np.log2(np.where(volumes > 0, volumes, np.nan)))

    @cached_property
    def image_names(self) -> list[str]:
        return short_names(self.result.normalized.columns)

    @cached_property
    def groups(self) -> tuple[Ints, tuple[str, ...]]:
        """Each image's group, and the groups' names. A regression has one group."""
        design = self.result.experiment.design
        return (design.level, design.levels) if design.has_groups else (0 * design.level, ("all",))

    @cached_property
    def profiles(self) -> dict[str, dict[str, Any]]:
        """For each term, where the images stand in the plot of one spot."""
        views = {view.term: view for view in self.views}
        return {term: _profile_layout(self, view) for term, view in views.items()}

    def effect(self, view: View) -> tuple[Floats, str]:
        """Each spot's size of change, and its label. A term of many levels has no one fold change."""
        design, variables = self.result.experiment.design, self.variables(view)
        terms = set(map(frozenset, design.fitted_formula.terms))
        # A term whose parts are not all in the model is nested, and no interaction.
        crossed = view.levels is None and len(variables) > 1
        crossed &= all(frozenset(variables) - {x} in terms for x in variables)
        if view.has_folds:
            return view.changes, "log2 ratio of fold changes" if crossed else "log2 fold change"
        if crossed:
            return self._interaction(view), "Largest log2 ratio of two fold changes"
        sheet = self.result.experiment.design.sheet
        cell = codes([0] * len(sheet), *(sheet[name] for name in self.factors(view)))
        means = [row_means(self.logs[:, cell == code]) for code in range(cell.max() + 1)]
        return np.fmax.reduce(means) - np.fmin.reduce(means), "Range of the log2 group means"

    def _interaction(self, view: View) -> Floats:
        """By least squares, the most that one variable's effect differs along the others."""
        design = self.result.experiment.design
        model = build(design.fitted_formula, design.sheet)
        term = next(x for x in model.terms if x.name == view.term)
        assert term.differences is not None
        columns = model.matrix[:, model.type_two_columns(term)]
        weights = np.pad(term.differences, ((0, 0), (columns.shape[1] - term.columns.shape[1], 0)))
        sizes = (x.contrasts(weights)[0] for x in in_blocks(least_squares, self.logs, columns))
        return np.concatenate([np.fmax.reduce(np.abs(x)) for x in sizes])


class Tree(NamedTuple):
    """The rows in the order of the leaves, and for each merge the four corners of its bracket, as
    (place, distance)."""

    order: Ints
    branches: Floats


def _cluster(rows: Floats) -> Tree:
    """SciPy's dendrogram would give the branches too, but it recurses once for each level."""
    merges = hierarchy.linkage(rows, "average")
    order = hierarchy.leaves_list(merges)
    tops, branches = [(place, 0.0) for place in np.argsort(order)], []
    for first, second, height, _ in merges:
        left, right = tops[int(first)], tops[int(second)]
        branches.append([left, (left[0], height), (right[0], height), right])
        tops.append(((left[0] + right[0]) / 2, height))
    return Tree(order, np.array(branches))


class Heat(NamedTuple):
    """The best of the called spots and all images, each in the order of its tree.

    Attributes:
        scores: Each value's distance from its spot's mean, in that spot's standard deviations.
    """

    spots: Ints
    scores: Floats
    of_spots: Tree
    of_images: Tree


def heat_of(scene: Scene, view: View) -> Heat | None:
    """None with under two called or chosen spots. For clustering, a gap counts as the spot's mean."""
    best = scene.chosen_or(view.by_evidence[: min(_HEAT_ROWS, view.called.sum())])
    if len(best) < 2:
        return None
    summary = moments(scene.logs[best])
    scores = np.nan_to_num(divide(summary.centred, np.sqrt(summary.variance)[:, None]))
    spots, images = _cluster(scores), _cluster(scores.T)
    scores[np.isnan(scene.logs[best])] = np.nan
    return Heat(best[spots.order], scores[spots.order][:, images.order], spots, images)


def _by_number(levels: tuple[str, ...]) -> tuple[str, ...]:
    """Levels such as 5 mg and 10 mg in rising order, and any others as they are."""
    return visit_order(pd.Series(levels), np.zeros(len(levels), dtype=int), matters=False)


def _levels(design: Design, name: str) -> tuple[str, ...]:
    """Doses and times rise. A reference without a number, such as a control, comes first."""
    levels = design.levels if name == design.group else design.fitted_formula.levels.get(name, ())
    if name != design.group and name == design.time and design.visits:
        return design.visits
    rising = _by_number(levels)
    return rising if rising != levels else (levels[0], *_by_number(levels[1:]))


def as_limit(log2_bound: float) -> str:
    """A bound in a fold change's place, such as "≥ 4.2". It is rounded towards no change."""
    fold, up = 2**log2_bound, log2_bound > 0
    step = 10.0 ** (math.floor(math.log10(fold)) - 2)
    return f"{'≥' if up else '≤'} {(math.floor if up else math.ceil)(fold / step) * step:g}"


def _cell_factors(scene: Scene, view: View) -> list[str]:
    """The view's own factors, then the other tested ones if there is room. Time comes last, so that
    a subject's course is a line."""
    design, factors = scene.result.experiment.design, scene.factors(view)
    others = [x for x in design.tested_formula.levels if not design.is_technical(x)]
    time = [design.time] if design.time and design.visits else []
    for names in [*factors, *others], factors:
        chosen = [*(name for name in dict.fromkeys(names) if name not in time), *time]
        if codes([0] * len(design.level), *(design.sheet[x] for x in chosen)).max() < _MOST_CELLS:
            break
    return chosen


def _profile_layout(scene: Scene, view: View) -> dict[str, Any]:
    """Each image's ``x``, its ``cell`` among the ``ticks``, and the axis's ``label``.

    A covariate is its own axis and has no cells. Otherwise each subject keeps one offset from the
    middle of its cells, so that the lines which join its samples end on them.
    """
    design = scene.result.experiment.design
    for name in scene.variables(view):
        if name not in design.fitted_formula.levels:
            x = np.asarray(numbers(design.sheet[name])).tolist()
            return {"x": x, "ticks": [], "label": name}
    names = _cell_factors(scene, view)
    ranks = [
        pd.Index(_levels(design, name)).get_indexer(pd.Index(design.sheet[name])) for name in names
    ]
    _, first, cell = np.unique(
        np.column_stack(ranks), axis=0, return_index=True, return_inverse=True
    )
    offset = (subjects(design) * 0.618 % 1 - 0.5) * 0.5
    return {
        "x": (cell + offset).round(3).tolist(),
        "cell": cell.tolist(),
        "ticks": design.sheet[names].iloc[first].to_numpy().tolist(),
        "label": ", ".join(names),
    }
