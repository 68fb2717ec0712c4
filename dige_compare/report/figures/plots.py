"""Any figure of a report, by name."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dige_compare.analysis.result import Outcome, Result
from dige_compare.common.errors import InputError, listing, suggestion
from dige_compare.report.figures.chart import Gallery, T
from dige_compare.report.figures.maps import PATTERNS
from dige_compare.report.figures.quality import HIDDEN, MATCHING, QUALITY
from dige_compare.report.figures.spots import EVIDENCE, MAIN
from dige_compare.report.figures.values import overlap, single_spots
from dige_compare.report.scene import Scene

FIGURES: Gallery[Scene] = {
    **MAIN,
    **PATTERNS,
    **EVIDENCE,
    **QUALITY,
    **MATCHING,
    **HIDDEN,
    "overlap": overlap,
}
_ON_REQUEST: Gallery[Scene] = {"spot": single_spots}
_OF_SPOTS = ("spot", "volcano", "heat-map", "gel-map", "intervals")
_TAKEN_BY = {"spot": _OF_SPOTS, "label": _OF_SPOTS, "colour": ("pca", "noise", "missing")}


def _draw(gallery: Gallery[T], subject: T, name: str, ax: Axes | None) -> Figure:
    if name in gallery and (chart := gallery[name](subject)) is not None:
        return chart.draw(ax)
    names = [other for other, make in gallery.items() if make(subject) is not None]
    problem = (
        f"These results lack the numbers for the figure {name!r}."
        if name in gallery
        else f"Unknown figure {name!r}.{suggestion(str(name), names)}"
    )
    raise InputError(f"{problem} Choose from {listing(names, len(names))}.", code="unknown-figure")


def plot(
    outcome: Outcome, name: str, ax: Axes | None = None, contrast: str | None = None, **choices: Any
) -> Figure:
    """Draw one figure of a Result or a Comparison, on a new Figure or in ``ax``."""
    choices = {key: value for key, value in choices.items() if value is not None}
    if isinstance(outcome, Result):
        gallery = {**FIGURES, **_ON_REQUEST}
        for key in choices:
            if name in gallery and name not in _TAKEN_BY[key]:
                raise InputError(
                    f"{key}= is for the figures {listing(_TAKEN_BY[key])}, not {name!r}.",
                    code="not-for-this-figure",
                )
        return _draw(gallery, Scene(outcome, contrast, **choices), name, ax)
    if contrast is not None or choices:
        raise InputError(
            "A comparison of pipelines has no contrasts, spots or colours to choose from.",
            code="not-for-this-figure",
        )
    from dige_compare.report.figures import comparison as comparison_figures
    from dige_compare.study.comparison import Comparison

    assert isinstance(outcome, Comparison)
    return _draw(comparison_figures.FIGURES, outcome, name, ax)
