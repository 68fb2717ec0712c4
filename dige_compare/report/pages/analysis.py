"""The report of one pipeline."""

from typing import Any

from dige_compare.analysis.result import Result
from dige_compare.analysis.views import View
from dige_compare.common.errors import InputError
from dige_compare.experiment.names import tidy
from dige_compare.exploration.discriminant import classify
from dige_compare.exploration.findings import other_warnings
from dige_compare.r.analysis import own_functions
from dige_compare.r.reproduce import reproduction
from dige_compare.report.content.prose import methods_paragraph
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.canvas import Canvas
from dige_compare.report.figures.matching import matching_section
from dige_compare.report.pages.explorer import explorer
from dige_compare.report.pages.page import Listing, listing, render
from dige_compare.report.pages.parts import FIGURE_NAMES, Parts
from dige_compare.summary import headline
from dige_compare.summary.annotations import shown_annotations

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
    """All that analysis.html shows, but for its Parts."""
    result, experiment, quality = scene.result, scene.result.experiment, scene.quality
    text, references = methods_paragraph(result)
    printed = [view for view in scene.views if view is scene.view or view.called.any()]
    images = quality.images.reset_index().assign(number=range(1, len(quality.images) + 1))
    weights = result.weights
    return {
        "matching": matching_section(scene),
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


def analysis_report(
    result: Result, canvas: Canvas, begun: Parts | None = None
) -> dict[str, str | bytes]:
    """report.html and what goes with it: figures, results.xlsx and reproduce.R, by file name."""
    parts = begun or Parts(result, canvas.file_format)
    in_r = {} if own_functions(result.pipeline) else reproduction(result)
    variables, done = _variables(parts.maker.scene), parts.results()
    plots = [done[name] for name in FIGURE_NAMES if done[name] is not None]
    page = render("analysis.html", canvas, {"plots": plots}, **variables, **done["gaps"])
    return {**page, "results.xlsx": done["workbook"], **in_r}
