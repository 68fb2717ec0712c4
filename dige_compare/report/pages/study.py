"""The report of a study."""

import pandas as pd

from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.study import View, gallery
from dige_compare.report.pages.page import Files, render
from dige_compare.studies.results import Study
from dige_compare.studies.scores import SCORES

_SHARES = ("fdr", "power", "worst_fdr", "behind", "list_fdr", "fndr", "coverage")


def _with_error(share: float, error: float) -> str:
    """Such as "4.2% ± 0.3"."""
    more = "" if pd.isna(error) else f"\xa0±\xa0{100 * error:.1f}"
    return "" if pd.isna(share) else f"{share:.1%}{more}"


def _as_shown(table: pd.DataFrame) -> pd.DataFrame:
    texts = {x: [*map(_with_error, table[x], table[f"{x}_se"])] for x in _SHARES if x in table}
    return table.assign(
        **texts, time=1000 * table["time"], failures=table["failures"].replace(0, "")
    )


def study_report(study: Study, figures: str) -> Files:
    canvas, view = Canvas(figures), View(study)
    summary = study.summary[study.summary["alpha"] == study.alpha]
    own = [x for x in summary if f"{x}_se" in summary and x not in SCORES]  # from a plan's measure
    return render(
        "study.html",
        canvas,
        canvas.plots(gallery(study.settings), view),
        study=study,
        view=view,
        labels={"data": "Data"} | {x: x for x in study.settings},
        measures={x: x.replace("_", " ").capitalize() for x in own},
        ranking=_as_shown(study.ranking),
        summary=_as_shown(summary),
    )
