"""The parts of an analysis's report that a second process can make.

This module loads nothing that draws, so that process can begin while the first one loads the rest.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from dige_compare.analysis.result import Result
from dige_compare.common.process import Process
from dige_compare.common.sharing import Shared
from dige_compare.report.drawing.canvas import Canvas, Plot

if TYPE_CHECKING:
    from dige_compare.report.content.scene import Scene

FIGURE_NAMES = (
    *("volcano", "intervals", "ratio-intensity", "p-values", "heat-map", "gel-map"),
    *("gels-per-spot", "raw-adjusted", "interval-length", "limits", "signed-fold-changes"),
    *("pca", "correlation", "noise", "cv", "missing", "qq", "stable-spots", "hidden", "overlap"),
)


class _Maker:
    def __init__(self, result: Result, file_format: str) -> None:
        self._result, self._file_format = result, file_format

    @cached_property
    def scene(self) -> "Scene":
        from dige_compare.report.content.scene import Scene

        return Scene(self._result)

    def workbook(self) -> bytes:
        from dige_compare.report.workbook.book import workbook

        return workbook(self._result, self.scene)

    def about_gaps(self) -> dict[str, Any]:
        from dige_compare.report.figures.gaps import kind_of_gaps, with_the_model

        return {"kind_of_gaps": kind_of_gaps(self.scene), "gap_advice": with_the_model(self.scene)}

    def figure(self, name: str) -> Plot | None:
        from dige_compare.report.figures.plots import FIGURES

        return Canvas(self._file_format).plot_of(FIGURES, name, self.scene)


class Parts(Shared[_Maker]):
    """Its results are "workbook", "gaps" and each figure by name."""

    def __init__(self, result: Result, file_format: str, helper: Process | None = None) -> None:
        self.maker = _Maker(result, file_format)
        tasks: dict[str, Callable[[_Maker], Any]] = {
            "workbook": _Maker.workbook,
            "gaps": _Maker.about_gaps,
        }
        # The figure of the gaps needs the same fit, so it should go to the same process.
        tasks |= {name: partial(_Maker.figure, name=name) for name in ("missing", *FIGURE_NAMES)}
        super().__init__(self.maker, tasks, helper)
