"""The figures' common style, and turning a figure into files."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, GREY, BLACK = "#0072B2", "#D55E00", "#009E73", "#9A9A9A", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", BLACK)
MARKERS = "os^Dv<>"

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a dollar sign in a spot's name is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "dige-compare",
    "pdf.fonttype": 42,
}
_PANEL = (3.1, 2.5)  # inches
_VECTOR_POINTS = 1500


@dataclass(frozen=True)
class Plot:
    """A drawn figure. ``file`` is in the format that the user asked for."""

    name: str
    caption: str
    uri: str
    file: bytes
    wide: bool


def label(text: object, most: int = 24) -> str:
    """A user's text, short and printable enough for an axis."""
    clean = "".join(x if x.isprintable() else " " for x in str(text))
    return clean if len(clean) <= most else f"{clean[: most // 2 - 1]}…{clean[-(most // 2) :]}"


def points(axes: Axes, x: Any, y: Any, colour: str = GREY, marker: str = "o", **style: Any) -> None:
    """Many points become one image, so that the size of a file does not grow with the spots."""
    many = np.size(x) > _VECTOR_POINTS
    style = {"markersize": 1.5 if many else 3, "alpha": 0.7, "markeredgewidth": 0} | style
    axes.plot(x, y, marker, color=colour, rasterized=many, **style)


def log_axis(axis: Any, ticks: Iterable[float] | None = None) -> None:
    """Plain numbers on a log axis, since mathematical text is switched off."""
    if ticks is not None:
        axis.set_ticks(list(ticks))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def _save(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
    figure.savefig(
        buffer, format=file_format, dpi=200 if file_format == "svg" else 300, metadata=metadata
    )
    return buffer.getvalue()


@dataclass(frozen=True)
class Canvas:
    file_format: str = "svg"

    def draw(
        self,
        name: str,
        caption: str,
        *panels: Callable[[Axes], object],
        size: tuple[float, float] = _PANEL,
        left: float = 0.75,
        bottom: float = 0.55,
    ) -> Plot:
        """Panels side by side. Margins are fixed, in inches, because fitting them doubles the time."""
        # A glyph that the font lacks is no loss in SVG, where the browser supplies it.
        with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
            step, height = left + size[0] + 0.15, bottom + size[1] + 0.3
            figure = Figure(figsize=(step * len(panels), height))
            for index, panel in enumerate(panels):
                width = step * len(panels)
                panel(
                    figure.add_axes(
                        (
                            (index * step + left) / width,
                            bottom / height,
                            size[0] / width,
                            size[1] / height,
                        )
                    )
                )
            svg = _save(figure, "svg")
            file = svg if self.file_format == "svg" else _save(figure, self.file_format)
        uri = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        return Plot(name, caption, uri, file, wide=figure.get_figwidth() > 5.5)
