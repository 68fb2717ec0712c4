"""The report of a study."""

import pandas as pd

from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.study import View, gallery
from dige_compare.report.pages.page import Files, render
from dige_compare.studies.results import Study
from dige_compare.studies.scores import SCORES


def _in_percent(table: pd.DataFrame) -> pd.DataFrame:
    """Each share that has an error becomes a text such as "4.2% ± 0.3"."""
    texts = {
        name: [
            ""
            if pd.isna(x)
            else f"{x:.1%}" + ("" if pd.isna(error) else f"\xa0±\xa0{100 * error:.1f}")
            for x, error in zip(table[name], table[f"{name}_se"], strict=True)
        ]
        for name in ("fdr", "power", "worst_fdr", "behind", "list_fdr", "fndr", "coverage")
        if name in table
    }
    return table.assign(
        **texts, time=1000 * table["time"], failures=table["failures"].replace(0, "")
    )


def study_report(study: Study, figures: str) -> Files:
    canvas, view = Canvas(figures), View(study)
    summary = study.summary[study.summary["alpha"] == study.alpha]
    tables = {"ranking": _in_percent(study.ranking), "summary": _in_percent(summary)}
    own = [x for x in summary if f"{x}_se" in summary and x not in SCORES]  # from a plan's measure
    plots = canvas.plots(gallery(study.settings), view)
    return render(
        "study.html",
        canvas,
        plots,
        study=study,
        view=view,
        labels={"data": "Data"} | {x: x for x in study.settings},
        measures={x: x.replace("_", " ").capitalize() for x in own},
        **tables,
    )
