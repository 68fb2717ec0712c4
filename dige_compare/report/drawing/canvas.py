"""Charts as files for a report. Matplotlib is loaded only by a process that draws one."""

import base64
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from dige_compare.report.drawing.chart import Chart, Gallery

T = TypeVar("T")


@dataclass(frozen=True)
class Plot:
    """A drawn figure. ``file`` is in the format that the user asked for, and ``inches`` its width."""

    name: str
    caption: str
    uri: str
    file: bytes
    inches: float


@dataclass(frozen=True)
class Canvas:
    file_format: str = "svg"

    def plot(self, name: str, chart: "Chart") -> Plot:
        from dige_compare.report.drawing.chart import as_file

        figure = chart.draw()
        svg = as_file(figure, "svg", 200)
        file = svg if self.file_format == "svg" else as_file(figure, self.file_format)
        uri = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        return Plot(name, chart.caption, uri, file, round(figure.get_figwidth(), 2))

    def plot_of(self, gallery: "Gallery[T]", name: str, subject: T) -> Plot | None:
        chart = gallery[name](subject)
        return None if chart is None else self.plot(name, chart)
