"""The figures of a comparison's report, which a second process can draw.

That one then draws them all, since loading Matplotlib here too would take about as long.
"""

from functools import partial
from typing import TYPE_CHECKING

from dige_compare.common.process import Process
from dige_compare.common.sharing import Shared
from dige_compare.report.drawing.canvas import Canvas, Plot

if TYPE_CHECKING:
    from dige_compare.comparison.comparison import Comparison

SECTIONS = {
    "main_plots": ("volcano", "intervals", "ratio-intensity", "p-values"),
    "evidence_plots": ("error-and-power", "shuffles", "actual-fdr", "power"),
    "count_plots": ("overlap", "votes", "roc"),
}
NAMES = tuple(name for names in SECTIONS.values() for name in names)


def _figure(comparison: "Comparison", name: str, file_format: str) -> Plot | None:
    from dige_compare.report.figures.comparison import FIGURES

    return Canvas(file_format).plot_of(FIGURES, name, comparison)


class Figures(Shared["Comparison"]):
    def __init__(
        self, comparison: "Comparison", file_format: str, helper: Process | None = None
    ) -> None:
        tasks = {name: partial(_figure, name=name, file_format=file_format) for name in NAMES}
        super().__init__(comparison, tasks, helper)

    def by_section(self) -> dict[str, list[Plot]]:
        done = self.results(wait=True)
        return {key: [done[x] for x in names if done[x]] for key, names in SECTIONS.items()}
