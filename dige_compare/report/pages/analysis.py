"""The report of one pipeline."""

from typing import Any

from dige_compare.analysis.checks.findings import other_warnings
from dige_compare.analysis.discriminant import classify
from dige_compare.analysis.result import Result
from dige_compare.analysis.views import View
from dige_compare.common.errors import InputError
from dige_compare.design.names import tidy
from dige_compare.r.reproduce import own_functions, reproduction
from dige_compare.report import headline
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.plots import FIGURES
from dige_compare.report.figures.quality import kind_of_gaps, matching_section, with_the_model
from dige_compare.report.headline import shown_annotations
from dige_compare.report.pages.explorer import explorer
from dige_compare.report.pages.page import Listing, listing, render
from dige_compare.report.prose import methods_paragraph
from dige_compare.report.scene import Scene
from dige_compare.report.workbook import workbook

FIGURE_NAMES = (
    *("volcano", "intervals", "ratio-intensity", "p-values", "heat-map", "gel-map"),
    *("gels-per-spot", "raw-adjusted", "interval-length", "limits", "signed-fold-changes"),
    *("pca", "correlation", "noise", "cv", "missing", "qq", "stable-spots", "hidden", "overlap"),
)


_PRINTED_ROWS = 1500  # over all comparisons
_FEWEST_ROWS = 10
_SPOT_COLUMNS = {
    "call": "Call",
    "fold_change": "Fold change",
    "ci_low": "Low",
    "ci_high": "High",
    "p_value": "p",
    "p_adjusted": "Adjusted p",
    "n_imputed": "Imputed",
    "call_frequency": "Share of draws called",
    "note": "Note",
}
_IMAGE_COLUMNS = {
    "number": "No.",
    "sample": "Image",
    "group": "Group",
    "spots": "Spots",
    "missing": "Share missing",
    "noise": "Noise",
    "total": "Total, as read",
    "ad_before": "A² as read",
    "ad_p_before": "p",
    "ad_after": "A² transformed",
    "ad_p_after": "p",
}
_ON_OFF_COLUMNS = {
    "spot": "Spot",
    "present_in": "Present in",
    "absent_from": "Absent from",
    "n_present": "Samples with it",
    "n_samples": "Out of",
}
_RESOLVED_COLUMNS = {
    "sample": "First image",
    "replicates": "Replicates",
    "on_any": "Spots on any",
    "on_all": "On all",
    "on_one": "On only one",
}
_AGREEMENT_COLUMNS = {
    "first": "Image",
    "second": "Its replicate",
    "r": "Pearson's r",
    "kappa": "Kappa",
    "kappa_low": "Low",
    "kappa_high": "High",
}


def _classifiers(result: Result) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for method in "linear", "quadratic":
        try:
            found[method] = classify(result, method)
        except InputError as reason:
            found[method] = str(reason)
    return found


def _printed(scene: Scene, view: View, most: int) -> Listing:
    """The called spots, or the best few if none is called, for print and without scripts."""
    best = view.by_evidence[: view.called.sum() or _FEWEST_ROWS]
    rows, columns = view.rows.iloc[best].copy(), {"spot": "Spot"}
    for index, (name, cells) in enumerate(
        shown_annotations(scene.result.experiment).iloc[:, :2].items()
    ):
        rows[f"annotation {index}"], columns[f"annotation {index}"] = (
            [tidy(x) for x in cells.iloc[best]],
            str(name),
        )
    return listing(rows, columns | _SPOT_COLUMNS, most)


def _variables(scene: Scene) -> dict[str, Any]:
    """All that analysis.html shows, but for its figures."""
    result, experiment, quality = scene.result, scene.result.experiment, scene.quality
    text, references = methods_paragraph(result)
    printed = [view for view in scene.views if view is scene.view or view.called.any()]
    images = quality.images.reset_index().assign(number=range(1, len(quality.images) + 1))
    weights = result.weights
    return {
        "matching": matching_section(scene),
        "kind_of_gaps": kind_of_gaps(scene),
        "gap_advice": with_the_model(scene),
        "result": result,
        "simulated": experiment.source.simulated,
        "name": experiment.source.name,
        "understood": experiment.describe(),
        "headline": headline.title(scene),
        "trust": headline.trust(scene),
        "without_calls": headline.without_calls(scene),
        "picks": len(scene.picks) and headline.about_picks(scene, len(scene.picks)),
        "warnings": other_warnings(result),
        "next_step": headline.next_step(result, len(scene.picks)),
        "findings": quality.findings,
        "counts": headline.counts(scene),
        "several_views": len(scene.views) > 1,
        "shown": scene.name(scene.view),
        "explorer": explorer(scene),
        "printed": [
            (
                scene.name(view),
                view.called.any(),
                _printed(scene, view, _PRINTED_ROWS // len(printed) + 1),
            )
            for view in printed
        ],
        "on_off": listing(result.on_off, _ON_OFF_COLUMNS),
        "quality": quality,
        "images": listing(images, _IMAGE_COLUMNS),
        "weights": weights is not None
        and listing(
            weights.rename_axis("name").reset_index(name="weight"),
            {"name": "Sample", "weight": "Weight"},
        ),
        "resolved": listing(quality.resolved, _RESOLVED_COLUMNS),
        "agreement": listing(quality.agreement, _AGREEMENT_COLUMNS),
        "classifiers": _classifiers(result),
        "methods": text,
        "references": references,
    }


def analysis_report(result: Result, canvas: Canvas) -> dict[str, str | bytes]:
    """report.html and what goes with it: figures, results.xlsx and reproduce.R, by file name."""
    scene = Scene(result)
    in_r = {} if own_functions(result.pipeline) else reproduction(result)
    plots = [x for name in FIGURE_NAMES if (x := canvas.plot_of(FIGURES, name, scene))]
    page = render("analysis.html", canvas, {"plots": plots}, **_variables(scene))
    return {**page, "results.xlsx": workbook(result, scene), **in_r}
