"""The figures' common style, names beside their points, and drawing and saving their panels."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Annotation, Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, NullLocator

from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.display import watched_if_slow
from dige_compare.common.errors import InputError, collect_warnings, listing, suggestion, warn
from dige_compare.report.style import BLACK, GREY, label, room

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
_DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_DISTANCES = np.array([1, 8, 17, 29, 45, 65, 90])  # points, from the marker's edge
_MOST_OBSTACLES = 400
_CENTRED: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
DASHED: dict[str, Any] = {"color": BLACK, "linewidth": 0.8, "linestyle": "--"}
_BACKING = {"facecolor": "white", "alpha": 0.9, "linewidth": 0, "pad": 0.6}

T = TypeVar("T")
Panel = Callable[[Axes], object]


def points(axes: Axes, x: Any, y: Any, colour: str = GREY, marker: str = "o", **style: Any) -> None:
    """Many points become one image, so that the size of a file does not grow with the spots."""
    many = np.size(x) > _VECTOR_POINTS
    style = {"ms": 1.5 if many else 3, "alpha": 0.7, "mew": 0} | style
    axes.plot(x, y, marker, color=colour, rasterized=many, **style)


def legend_above(axes: Axes, *entries: Any, columns: int = 3, gap: float = 0) -> None:
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 0.99)}
    axes.legend(*entries, ncols=columns, handletextpad=gap, columnspacing=0.8, **above)


def log_axis(axis: Any, ticks: Iterable[float] | None = None) -> None:
    """Plain numbers on a log axis, since mathematical text is switched off."""
    if ticks is not None:
        axis.set_ticks(list(ticks))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def name_cells(axes: Axes, names: list[str], inches: float) -> None:
    """Name the places 0, 1, ... of the x axis, with slanted names if they would not fit."""
    if (room("\n".join(names).splitlines(), 8) + 0.05) * len(names) <= inches:
        axes.set_xticks(range(len(names)), names, fontsize=8)
    else:
        axes.set_xticks(range(len(names)), [label(x, 14) for x in names], fontsize=8, **_SLANTED)
    axes.set_xlim(-0.55, len(names) - 0.45)


@cache
def _width(letter: str) -> float:
    """As a share of the font's size. The reader's font may have a full square for a rare letter."""
    if ord(letter) >= 0x2E80:
        return 1.0
    font = FontProperties(family="DejaVu Sans", size=100)
    pair, without = (
        text_to_path.get_text_width_height_descent(text, font, False)[0]
        for text in (f"|{letter}|", "||")
    )
    return float(pair - without) / 100


class _Placer(Artist):
    """It draws nothing. It places the names anew whenever the axes have changed, as in a layout.

    adjustText and textalloc place them only once, so that theirs can then collide.
    """

    zorder = 0

    def __init__(self, axes: Axes, points: Floats, texts: list[Annotation], radius: float) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._within, self._points, self._texts, self._radius = axes, points, texts, radius
        self._placed_for = np.empty(0)
        self._leaders = LineCollection([], colors="#555555", linewidths=0.4, zorder=1.5)
        axes.add_collection(self._leaders, autolim=False)

    @staticmethod
    def _clearest(free: Ints, origin: Floats, leaders: Floats, names: Floats) -> Ints:
        """The first free place whose line crosses no name, or else the first of all, if any."""
        along = origin + leaders[free[:12], None] * np.linspace(0.1, 1, 10)[:, None]
        within = np.abs(along[:, :, None] - names[:, :2]) < names[:, 2:]
        crosses = np.any(np.all(within, axis=3), axis=(1, 2))
        return np.concatenate([free[:12][~crosses], free])[:1]

    def place(self) -> None:
        axes, scale = self._within, 72 / self._within.figure.dpi
        at, corners = axes.transData.transform(self._points) * scale, axes.bbox.get_points() * scale
        state = np.concatenate([at, corners]).round(2)
        if np.array_equal(state, self._placed_for):
            return
        self._placed_for, lines = state, []
        centres = at[:_MOST_OBSTACLES]
        halves = np.full(centres.shape, self._radius)
        steps = np.repeat(_DISTANCES + self._radius, len(_DIRECTIONS))[:, None]
        names = np.empty((0, 4))  # the centre and the half size of each that is placed
        directions = np.tile(_DIRECTIONS, (len(_DISTANCES), 1))
        for text, origin in zip(self._texts, at, strict=False):
            size = float(text.get_fontsize())
            half = np.array([size * sum(map(_width, text.get_text())) / 2 + 1, 0.62 * size])
            places = origin + directions * (steps + half)
            covers = (np.abs(places[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
            inside = ((places - half >= corners[0]) & (places + half <= corners[1] + 3)).all(axis=1)
            free = np.flatnonzero(inside & ~covers)
            text.set_visible(bool(len(free)))
            for best in self._clearest(free, origin, directions * steps, names):
                names = np.vstack([names, [*places[best], *half]])
                reach = np.arange(self._radius + 4, steps[best, 0], 6)[:, None]
                along = origin + directions[best] * reach  # later names must avoid the line too
                centres = np.vstack([centres, places[best], along])
                halves = np.vstack([halves, half, 0 * along])
                text.xyann = tuple(places[best] - origin)
                ends = origin + directions[best] * np.array([[0.6 * self._radius], steps[best]])
                lines.append(axes.transData.inverted().transform(ends / scale))
        self._leaders.set_segments(lines)

    def draw(self, renderer: Any) -> None:
        self.place()


def name_points(
    axes: Axes,
    points: Floats,
    names: Sequence[str],
    size: float = 6.5,
    *,
    radius: float = 3,
    backed: bool = False,
    asked: bool = False,
) -> None:
    """Name the first points, each at the nearest place that covers no point and no other name.

    A name that finds no place is left out, with a warning if the user ``asked`` for it. Call this
    last, since it fixes the limits of the axes.
    """
    if not len(names):
        return
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    axes.apply_aspect()
    style: dict[str, Any] = {"color": BLACK, "size": size, "bbox": _BACKING if backed else None}
    texts = [
        axes.annotate(name, point, (0, 0), in_layout=False, **_CENTRED, **style)
        for point, name in zip(points, names, strict=False)
    ]
    placer = _Placer(axes, points, texts, radius)
    axes.add_artist(placer)
    placer.place()
    if asked and (lost := [x.get_text() for x in texts if not x.get_visible()]):
        warn(
            f"There is no room for the label {listing(lost)}. Choose fewer spots, or larger axes.",
            code="no-room-for-label",
        )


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
        beside: float = 0,  # on the right of all panels, as for a legend
    ) -> None:
        self.columns = min(columns or len(panels), len(panels))
        self.rows = -(-len(panels) // self.columns)
        self.caption, self.panels, self.size, self.beside = caption, panels, size, beside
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
        whole = step * (self.columns, self.rows) + (self.beside, 0)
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


def draw_named(gallery: Gallery[T], subject: T, name: str, ax: Axes | None) -> Figure:
    if name in gallery and (chart := gallery[name](subject)) is not None:
        return chart.draw(ax)
    names = [other for other, make in gallery.items() if make(subject) is not None]
    problem = (
        f"These results lack the numbers for the figure {name!r}."
        if name in gallery
        else f"Unknown figure {name!r}.{suggestion(str(name), names)}"
    )
    raise InputError(f"{problem} Choose from {listing(names, len(names))}.", code="unknown-figure")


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
    """It draws charts for a report, with their files in this format."""

    file_format: str = "svg"

    def plot(self, name: str, chart: Chart) -> Plot:
        figure = chart.draw()
        svg = as_file(figure, "svg", 200)
        file = svg if self.file_format == "svg" else as_file(figure, self.file_format)
        uri = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        return Plot(name, chart.caption, uri, file, round(figure.get_figwidth(), 2))

    def plots(self, gallery: Gallery[T], subject: T) -> list[Plot]:
        drawn = []
        with watched_if_slow("Drawing the figures", len(gallery)) as advance:
            for done, (name, make) in enumerate(gallery.items(), 1):
                if (chart := make(subject)) is not None:
                    drawn.append(self.plot(name, chart))
                advance(done)
        return drawn
