"""Names beside the points of a figure, none of which covers another."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import listing, warn
from dige_compare.report.drawing.colours import BLACK

_DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_DISTANCES = np.array([1, 8, 17, 29, 45, 65, 90])  # points, from the marker's edge
_MOST_OBSTACLES = 400
_BACKING = {"facecolor": "white", "alpha": 0.9, "linewidth": 0, "pad": 0.6}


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


class _Names(Artist):
    """It draws nothing. It places the names anew whenever the axes have changed, as in a layout."""

    zorder = 0

    def __init__(
        self,
        axes: Axes,
        points: Floats,
        names: Sequence[str],
        size: float,
        radius: float,
        **style: Any,
    ) -> None:
        super().__init__()
        self._on, self._points, self._radius = axes, points, radius
        self._halves = [np.array([size * sum(map(_width, x)) / 2 + 1, 0.62 * size]) for x in names]
        self._placed_for = np.empty(0)
        offset: dict[str, Any] = {
            "xytext": (0, 0),
            "textcoords": "offset points",
            "in_layout": False,
        }
        self.texts = [
            axes.annotate(name, point, ha="center", va="center", size=size, **offset, **style)
            for point, name in zip(points, names, strict=False)
        ]
        self._lines = LineCollection([], colors="#555555", linewidths=0.4, zorder=1.5)
        axes.add_collection(self._lines, autolim=False)

    @staticmethod
    def _clearest(free: Ints, origin: Floats, leaders: Floats, names: Floats) -> Ints:
        """The first free place whose line crosses no name, or else the first of all, if any."""
        along = origin + leaders[free[:12], None] * np.linspace(0.1, 1, 10)[:, None]
        within = np.abs(along[:, :, None] - names[:, :2]) < names[:, 2:]
        crosses = np.any(np.all(within, axis=3), axis=(1, 2))
        return np.concatenate([free[:12][~crosses], free])[:1]

    def place(self) -> None:
        axes = self._on
        scale = 72 / axes.figure.dpi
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
        for text, origin, half in zip(self.texts, at, self._halves, strict=False):
            places = origin + directions * (steps + half)
            covers = (np.abs(places[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
            inside = ((places - half >= corners[0]) & (places + half <= corners[1] + 3)).all(axis=1)
            free = np.flatnonzero(inside & ~covers)
            text.set_visible(bool(len(free)))
            for best in self._clearest(free, origin, directions * steps, names):
                names = np.vstack([names, [*places[best], *half]])
                along = (
                    origin
                    + directions[best] * np.arange(self._radius + 4, steps[best, 0], 6)[:, None]
                )
                centres = np.vstack([centres, places[best], along])
                halves = np.vstack([halves, half, 0 * along])
                text.xyann = tuple(places[best] - origin)
                ends = origin + directions[best] * np.array([[0.6 * self._radius], steps[best]])
                lines.append(axes.transData.inverted().transform(ends / scale))
        self._lines.set_segments(lines)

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
    placer = _Names(
        axes, points, names, size, radius, color=BLACK, bbox=_BACKING if backed else None
    )
    placer.set_in_layout(False)
    axes.add_artist(placer)
    placer.place()
    if asked and (lost := [x.get_text() for x in placer.texts if not x.get_visible()]):
        warn(f"There is no room for the label {listing(lost)}. Choose fewer spots, or larger axes.")
