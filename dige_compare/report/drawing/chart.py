"""The figures' common style, and laying out and drawing their panels."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, NullLocator

from dige_compare.common.errors import collect_warnings
from dige_compare.report.drawing.colours import GREY

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # or each drawing measures every tick to place the title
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
_TICKS = 6  # intervals on an axis, at most; ticks take half of the time of a figure
_VECTOR_POINTS = 1500

T = TypeVar("T")
Panel = Callable[[Axes], object]


def points(axes: Axes, x: Any, y: Any, colour: str = GREY, marker: str = "o", **style: Any) -> None:
    """Many points become one image, so that the size of a file does not grow with the spots."""
    many = np.size(x) > _VECTOR_POINTS
    style = {"markersize": 1.5 if many else 3, "alpha": 0.7, "markeredgewidth": 0} | style
    axes.plot(x, y, marker, color=colour, rasterized=many, **style)


def legend_above(axes: Axes, *entries: Any, columns: int = 3, gap: float = 0) -> None:
    axes.legend(
        *entries,
        ncols=columns,
        loc="lower center",
        bbox_to_anchor=(0.5, 0.99),
        handletextpad=gap,
        columnspacing=0.8,
    )


def log_axis(axis: Any, ticks: Iterable[float] | None = None) -> None:
    """Plain numbers on a log axis, since mathematical text is switched off."""
    if ticks is not None:
        axis.set_ticks(list(ticks))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


@contextmanager
def _styled() -> Iterator[None]:
    # A glyph that the font lacks is no loss in SVG, where the browser supplies it.
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


def as_file(figure: Figure, file_format: str, dpi: int = 300) -> bytes:
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
    with _styled():
        figure.savefig(buffer, format=file_format, dpi=dpi, metadata=metadata)
    return buffer.getvalue()


class _Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return as_file(self, "png", 130)


class Chart:
    """A figure that is yet to be drawn: its caption, and a function for each panel.

    ``size`` is that of one panel. It and the margins around it are in inches. They are fixed,
    because fitting them doubles the time.
    """

    def __init__(
        self,
        caption: str,
        *panels: Panel,
        size: tuple[float, float] = _PANEL,
        left: float = 0.75,
        bottom: float = 0.55,
        right: float = 0.15,
        top: float = 0.3,
        columns: int | None = None,
    ) -> None:
        self.columns = min(columns or len(panels), len(panels))
        self.rows = -(-len(panels) // self.columns)
        self.caption, self.panels, self.size = caption, panels, size
        self.left, self.bottom, self.right, self.top = left, bottom, right, top

    def draw(self, within: Axes | None = None) -> Figure:
        """Draw the panels in rows of ``columns``, on a new figure or in the space of the given axes."""
        # Our own warnings are passed on after the style's filter.
        with collect_warnings(forward=True), _styled():
            spaces = self._new_axes() if within is None else self._parts_of(within)
            for panel, axes in zip(self.panels, spaces, strict=True):
                if within is None:
                    axes.locator_params(nbins=_TICKS)
                panel(axes)
            if within is not None:  # their ticks may be older than our style
                for text in within.findobj(Text):
                    text.set_parse_math(False)
        figure = spaces[0].get_figure(root=True)
        assert figure is not None
        return figure

    def _corners(self) -> list[tuple[int, int]]:
        """Each panel's column, and its row from the bottom."""
        cells = (divmod(index, self.columns) for index in range(len(self.panels)))
        return [(column, self.rows - 1 - row) for row, column in cells]

    def _new_axes(self) -> Sequence[Axes]:
        corner = np.array([self.left, self.bottom])
        step = corner + self.size + (self.right, self.top)
        whole = step * (self.columns, self.rows)
        figure = _Picture(figsize=tuple(whole))
        return [
            figure.add_axes((*((cell * step + corner) / whole), *(self.size / whole)))
            for cell in self._corners()
        ]

    def _parts_of(self, axes: Axes) -> Sequence[Axes]:
        if len(self.panels) == 1:
            return [axes]
        axes.set_axis_off()
        filled = np.array([0.75, 0.6])
        step = 1 / (np.array([self.columns, self.rows]) - 1 + filled)
        return [axes.inset_axes((*(cell * step), *(filled * step))) for cell in self._corners()]


# Figures by name. A function gives None if its subject lacks the numbers for that figure.
Gallery = Mapping[str, Callable[[T], Chart | None]]
