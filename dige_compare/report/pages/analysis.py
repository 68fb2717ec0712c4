"""The report of one pipeline."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.allowed_lines import how_to_overrule
from dige_compare.analysis.checks.findings import check, other_warnings
from dige_compare.analysis.discriminant import classify
from dige_compare.analysis.result import Result
from dige_compare.analysis.views import View
from dige_compare.common.errors import InputError
from dige_compare.design.names import tidy
from dige_compare.r.reproduce import reproduction
from dige_compare.report import headline
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.plots import FIGURES
from dige_compare.report.pages.explorer import explorer
from dige_compare.report.pages.page import Files, number, render
from dige_compare.report.prose import kind_of_gaps, methods_paragraph
from dige_compare.report.scene import Scene, as_limit
from dige_compare.report.workbook import workbook

FIGURE_NAMES = tuple(FIGURES)
_PRINTED_ROWS = 1500  # over all comparisons
_FEWEST_ROWS = 10


def _classifier(result: Result, method: str) -> Any:
    """What it predicts, or else why it cannot be used."""
    try:
        return classify(result, method)
    except InputError as reason:
        return str(reason)


def _printed(scene: Scene, view: View) -> tuple[pd.DataFrame, dict[str, str]]:
    """Without scripts: the called spots, or the best few if none is called, and the
    headings of the columns that name them."""
    best = view.by_evidence[: view.called.sum() or _FEWEST_ROWS]
    rows, headings = view.rows.iloc[best].copy(), {"spot": "Spot"}
    if np.isfinite(bounds := view.bounds[best]).any():
        folds = zip(rows["fold_change"], bounds, strict=True)
        rows["fold_change"] = [
            number(x) if np.isnan(bound) else as_limit(bound) for x, bound in folds
        ]
    for index, (name, cells) in enumerate(scene.annotations.iloc[best, :2].items()):
        rows[f"annotation {index}"] = [tidy(x) for x in cells]
        headings[f"annotation {index}"] = str(name)
    return rows, headings


def _matching(scene: Scene) -> dict[str, Any] | None:
    """The variables of matching.html."""
    if (matching := scene.result.matching) is None:
        return None
    shifts = pd.DataFrame({"shift": matching.shifts, "imbalance": matching.imbalance})
    return {
        "usable": int((matching.support > 0).sum()),
        "shifts": np.exp2(shifts).rename_axis("effect").reset_index(),
        "spots": scene.stable,
    }


def analysis_page(scene: Scene, canvas: Canvas) -> Files:
    """report.html and its figures."""
    result, picks = scene.result, len(scene.picks)
    printed = [view for view in scene.views if view is scene.view or view.called.any()]
    return render(
        "analysis.html",
        canvas,
        canvas.plots(FIGURES, scene),
        scene=scene,
        result=result,
        experiment=result.experiment,
        quality=scene.quality,
        findings=scene.quality.findings,
        warnings=other_warnings(result),
        headline=headline.title(scene),
        counts=headline.counts(scene),
        first_of_all=headline.first_of_all(scene),
        allowances=[(line, how_to_overrule(line)) for line in result.allowances],
        verdict=headline.verdict(result),
        trust=headline.trust(scene),
        without_calls=headline.without_calls(scene),
        picks=picks and headline.about_picks(scene, picks),
        next_step=headline.next_step(result, picks),
        explorer=explorer(scene),
        printed=[(view, *_printed(scene, view)) for view in printed],
        most_printed=_PRINTED_ROWS // len(printed) + 1,
        kind_of_gaps=kind_of_gaps(scene),
        matching=_matching(scene),
        classifiers={method: _classifier(result, method) for method in ("linear", "quadratic")},
        methods=methods_paragraph(result),
    )


def analysis_report(result: Result, canvas: Canvas) -> Files:
    """The page and what goes with it: figures, results.xlsx and reproduce.R."""
    # Several parts need the checks, which a result of Pipeline.run does not hold yet.
    scene = Scene(replace(result, checks=check(result)))
    page = analysis_page(scene, canvas)
    return {**page, "results.xlsx": workbook(scene.result, scene), **reproduction(result)}
