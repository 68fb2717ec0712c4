"""Any figure of a report, by name."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dige_compare.analysis.result import Outcome, Result
from dige_compare.common.errors import InputError, listing
from dige_compare.report.figures import comparison, maps, quality, spots
from dige_compare.report.figures.chart import Gallery, draw_named
from dige_compare.report.scene import Scene
from dige_compare.studies.comparison import Comparison

FIGURES: Gallery[Scene] = {
    **spots.MAIN,
    "heat-map": maps.heat_map,
    "gel-map": maps.gel_map,
    "gels-per-spot": spots.gels_per_spot,
    "raw-adjusted": spots.raw_adjusted,
    "interval-length": spots.interval_length,
    "limits": spots.limits,
    "signed-fold-changes": spots.signed_fold_changes,
    "pca": quality.pca_chart,
    "correlation": quality.correlation,
    "noise": quality.noise,
    "cv": quality.cv,
    "missing": quality.missing,
    "qq": quality.qq,
    "stable-spots": quality.stable_spots,
    "hidden": quality.before_and_after,
    "overlap": spots.overlap,
}
_OF_SPOTS = ("spot", "volcano", "heat-map", "gel-map", "intervals")
_TAKEN_BY = {"spot": _OF_SPOTS, "label": _OF_SPOTS, "colour": ("pca", "noise", "missing")}


def plot(
    outcome: Outcome, name: str, ax: Axes | None = None, contrast: str | None = None, **choices: Any
) -> Figure:
    """Draw one figure of a Result or a Comparison, on a new Figure or in ``ax``."""
    choices = {key: value for key, value in choices.items() if value is not None}
    if isinstance(outcome, Result):
        gallery = {**FIGURES, "spot": spots.single_spots}  # which no report has
        for key in choices:
            if name in gallery and name not in _TAKEN_BY[key]:
                text = f"{key}= is for the figures {listing(_TAKEN_BY[key])}, not {name!r}."
                raise InputError(text, code="not-for-this-figure")
        return draw_named(gallery, Scene(outcome, contrast, **choices), name, ax)
    if contrast is not None or choices:
        text = "A comparison of pipelines has no contrasts, spots or colours to choose from."
        raise InputError(text, code="not-for-this-figure")
    assert isinstance(outcome, Comparison)
    return draw_named(comparison.FIGURES, outcome, name, ax)
