"""The figures of a study. All are drawn from its tables, with a panel for each data set."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dige_compare.report.figures.chart import Chart, Gallery, draw_named, name_cells
from dige_compare.report.style import BLACK, BLUE, GREY, ORANGE, group_style, label, room
from dige_compare.studies.results import EXCEEDS, Study, pooled, verdict
from dige_compare.studies.scores import THIRDS
from dige_compare.studies.sources import matching

_MOST_METHODS, _MOST_DATA = 12, 12
_SIZE = (2.5, 2.2)
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": "--", "zorder": 0}
_LEGEND: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1.04, 1.03),
    "labelspacing": 0.35,
}
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_LABELS = {"fdr": "Actual false discovery rate", "power": "Power"}
_SETTINGS = {"per_group": "Samples a group", "changed": "Share of the spots changed"}
BARS = "Bars are two Monte Carlo errors each way."

_Draw = Callable[[pd.DataFrame, Axes], None]


def _means(rows: pd.DataFrame, by: str, name: str) -> tuple[list[Any], Any, Any]:
    """The values of a column, and at each a score's mean over the other settings and two errors."""
    means = {value: pooled(own, name) for value, own in rows.groupby(by)}
    mean, error = np.reshape(list(means.values()), (-1, 2)).T
    return list(means), mean, 2 * np.nan_to_num(error)


class Lines:
    """A line for each of some methods, whose colour and marker follow their place in ``order``."""

    def __init__(self, methods: list[str], order: list[str]) -> None:
        self.methods, self._order = methods, order

    def _style(self, method: object) -> dict[str, Any]:
        colour, marker = group_style(self._order.index(str(method)))
        return {"color": colour, "marker": marker, "ms": 4.5, "lw": 1.1}

    def by_method(self, rows: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
        return [(own, self._style(name)) for name, own in rows.groupby("method", sort=False)]

    def means(self, rows: pd.DataFrame, by: str, score: str, axes: Axes) -> None:
        for own, style in self.by_method(rows):
            axes.errorbar(*_means(own, by, score), elinewidth=0.5, **style)

    def chart(self, caption: str, rows: pd.DataFrame, *draws: _Draw, **layout: Any) -> Chart | None:
        """Each kind of panel for each data set in the rows, and one legend on their right."""
        parts = [(x, name, own) for name, own in rows.groupby("data", sort=False) for x in draws]
        columns = min(len(parts), 2 if len(parts) == 4 else 4 if len(draws) == 2 else 3)
        shown = [name for name in self.methods if name in set(rows["method"])]
        names = [fill(label(x, 90), 34) for x in shown]

        def panel(number: int, axes: Axes) -> None:
            draw, name, own = parts[number]
            axes.set_title(label(name, 32))
            draw(own, axes)
            if number == columns - 1:
                handles = [Line2D([], [], **self._style(x)) for x in shown]
                axes.legend(handles, names, **_LEGEND)

        panels = [partial(panel, number) for number in range(len(parts))]
        layout = {"size": _SIZE, "columns": columns, **layout}
        legend = 0.6 + 0.9 * room("\n".join(names).splitlines(), 8)
        return Chart(caption, *panels, beside=legend, **layout) if panels else None


class View(Lines):
    """The part of a study that a figure shows. Without a choice, the best methods if there are many."""

    def __init__(
        self, study: Study, methods: Sequence[str] | None = None, data: Sequence[str] | None = None
    ) -> None:
        families, summary = dict(study.methods[["method", "family"]].to_numpy()), study.summary
        top, sets = set(study.ranking["method"][:_MOST_METHODS]), list(summary["data"].unique())
        methods, data = ([x] if x and isinstance(x, str) else x or [] for x in (methods, data))
        shown = matching("method", methods, families) or [x for x in families if x in top]
        super().__init__(shown, list(families) if len(families) <= _MOST_METHODS else shown)
        self.data = matching("data set", data, {x: x for x in sets}) or sets[:_MOST_DATA]
        self.study, self.at = study, f"at a stated rate of {100 * study.alpha:g}%"
        self.every = summary[summary["method"].isin(shown) & summary["data"].isin(self.data)]
        self.main = self.every[self.every["alpha"] == study.alpha]


def _in_percent(share: float, _: object) -> str:
    return f"{100 * share + 0:.4g}%"


def percent_axes(axes: Axes, *names: str) -> None:
    """These axes show shares, from 0."""
    for name in names:
        top = min(1.05 * getattr(axes, f"get_{name}lim")()[1], 1.03)
        axes.set(**{f"{name}lim": (-0.03 * top, top)})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_in_percent)


def fdr_power(view: View) -> Chart | None:
    def draw(rows: pd.DataFrame, axes: Axes) -> None:
        for alpha in rows["alpha"].unique():
            axes.axvline(alpha, **_GUIDE)
        for own, style in view.by_method(rows):
            (alphas, x, across), (_, y, up) = (_means(own, "alpha", x) for x in ("fdr", "power"))
            axes.errorbar(x, y, up, across, elinewidth=0.5, **style)
            over = x - across > alphas
            style.update(lw=0, mfc="white", zorder=3)
            axes.plot(x[over], y[over], **style)
        axes.set(xlabel=_LABELS["fdr"], ylabel="Power")
        percent_axes(axes, "x", "y")

    caption = (
        "Power against the actual false discovery rate, averaged over each method's settings with changes. A "
        "method has a point for each stated rate (dashed), which is open if its whole bar "
        "lies beyond that rate."
    )
    return view.chart(f"{caption} {BARS}", view.every.dropna(subset="power"), draw)


def calibration(lines: Lines, every: pd.DataFrame) -> Chart | None:
    def draw(rows: pd.DataFrame, axes: Axes) -> None:
        axes.plot(*[[0, 1.08 * rows["alpha"].max()]] * 2, **_GUIDE)
        lines.means(rows, "alpha", "fdr", axes)
        axes.set(xlabel="Stated false discovery rate", ylabel=_LABELS["fdr"])
        percent_axes(axes, "x", "y")

    caption = "Actual against stated rates, averaged over the settings. Above the dashes, too many calls are false."
    return lines.chart(f"{caption} {BARS}", every.dropna(subset="fdr"), draw)


def by_setting(setting: str, view: View) -> Chart | None:
    rows = view.main.dropna(subset=["fdr", setting])
    rows = rows[rows.groupby("data")[setting].transform("nunique") > 1]
    numeric = pd.api.types.is_numeric_dtype(rows[setting])

    def draw(score: str, rows: pd.DataFrame, axes: Axes) -> None:
        levels = list(rows[setting].unique())
        if numeric:
            view.means(rows, setting, score, axes)
            axes.set_xlabel(_SETTINGS.get(setting, setting))
            if len(levels) <= 7:
                axes.set_xticks(levels, [f"{x:g}" for x in levels])
        else:
            for number, (own, style) in enumerate(methods := view.by_method(rows)):
                x, mean, error = _means(own, setting, score)
                at = [levels.index(y) + 0.6 * ((number + 0.5) / len(methods) - 0.5) for y in x]
                style.update(ls="", ms=3.5)
                axes.errorbar(at, mean, error, elinewidth=0.5, **style)
            axes.set_xlim(-0.5, len(levels) - 0.5)
            for place in range(1, len(levels), 2):
                axes.axvspan(place - 0.5, place + 0.5, color="#F3F3F3", zorder=-1, lw=0)
            axes.set_xticks(range(len(levels)), map(label, levels), fontsize=7.5, **_SLANTED)
        if score == "fdr":
            axes.axhline(view.study.alpha, **_GUIDE)
        axes.set_ylabel(_LABELS[score])
        percent_axes(axes, "y")

    bottom = 0.55 if numeric else 0.3 + 0.7 * room(map(label, rows[setting]), 7.5)
    size = max(_SIZE[0], 0 if numeric else 0.3 * rows[setting].nunique()), _SIZE[1]
    caption = f"Error and power by {setting}, {view.at} (dashed), averaged over the other settings. {BARS}"
    return view.chart(caption, rows, *(partial(draw, x) for x in _LABELS), bottom=bottom, size=size)


def intensity(view: View) -> Chart | None:
    def draw(rows: pd.DataFrame, axes: Axes) -> None:
        for own, style in view.by_method(rows):
            mean, error = np.transpose([pooled(own, name) for name in THIRDS])
            axes.errorbar(range(3), mean, 2 * np.nan_to_num(error), elinewidth=0.5, **style)
        name_cells(axes, ["Faint", "Medium", "Strong"], _SIZE[0])
        axes.set(xlabel="Thirds of the spots, by mean volume", ylabel="Power")
        percent_axes(axes, "y")

    caption = f"Power by intensity, {view.at}. {BARS}"
    return view.chart(caption, view.main.dropna(subset="power"), draw)


def calls(view: View) -> Chart | None:
    def draw(rows: pd.DataFrame, axes: Axes) -> None:
        view.means(rows.assign(shuffled=rows["labels"] == "shuffled"), "shuffled", "calls", axes)
        name_cells(axes, ["Real labels", "Shuffled labels"], _SIZE[0])
        axes.set(ylabel="Spots called")

    if "labels" not in view.main:
        return None
    caption = f"Calls on data without a truth, {view.at}, and their mean under shuffled labels."
    rows = view.main[view.main["labels"].isin(["real", "shuffled"])]
    return view.chart(f"{caption} {BARS}", rows, draw)


def tiles(shades: pd.DataFrame, texts: pd.DataFrame, title: str, axes: Axes) -> None:
    depth, (rows, columns) = shades.to_numpy(float), map(np.arange, shades.shape)
    axes.pcolormesh(depth, cmap="Blues", vmin=0, vmax=1.15, edgecolors="white", linewidth=1)
    for (row, column), text in np.ndenumerate(texts.fillna("").to_numpy()):
        colour = "white" if depth[row, column] > 0.65 else BLACK
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=7.5, color=colour)
    axes.set_xticks(columns + 0.5, [label(x, 40) for x in shades], size=8, **_SLANTED)
    axes.set_yticks(rows + 0.5, [label(x, 40) for x in shades.index], size=8)
    axes.set(title=label(title, 32), ylim=(len(shades), 0), frame_on=False)
    axes.tick_params(length=0)


def _margins(rows: Iterable[str], columns: Iterable[str]) -> dict[str, Any]:
    left, bottom = (room((label(x, 40) for x in names), 8) for names in (rows, columns))
    return {"left": 0.2 + max(left, 0.7 * bottom), "bottom": 0.25 + 0.68 * bottom}


def ranks(view: View) -> Chart | None:
    rows = view.main.dropna(subset="power")
    settings = rows.groupby(["data", "method"])["power"].transform("size")
    rows = rows[settings == settings.groupby(rows["data"]).transform("max")]  # like with like
    if rows["method"].nunique() < 2:
        return None
    power = rows.groupby(["method", "data"])["power"].mean().unstack()[list(rows["data"].unique())]
    place = power.rank(ascending=False, method="min")
    place = place.loc[place.mean(axis=1).sort_values(kind="stable").index]
    texts = pd.DataFrame("", place.index, place.columns)
    for at, own in view.main.groupby(["method", "data"]):
        if at[0] in place.index and at[1] in place:
            text = "" if pd.isna(power.at[at]) else f"{place.at[at]:.0f} ({power.at[at]:.0%})"
            texts.at[at] = text + "*" * (verdict(own, view.study.alpha) == EXCEEDS)
    caption = f"Ranks by power on each data set, with that power, {view.at}. A star marks too many false calls."
    panel = partial(tiles, 1 - (place - 1) / len(place), texts, "")
    size = 0.8 * place.shape[1], 0.28 * len(place)
    return Chart(caption, panel, size=size, **_margins(place.index, place))


def overlaps(view: View) -> Chart | None:
    table, panels = view.study.overlaps, []
    for name in view.data:
        shares = table[table["data"] == name].set_index(["method", "other"])["jaccard"].unstack()
        names = [x for x in view.methods if x in shares]
        if len(names) > 1 and (shares := shares.loc[names, names]).notna().to_numpy().any():
            texts = (100 * shares).map("{:.0f}".format, na_action="ignore")
            panels.append(partial(tiles, shares, texts, name))
    caption = (
        f"Of the calls that either of two methods makes {view.at}, the percentage that both make."
    )
    side, margins = max(1.2, 0.3 * len(view.methods)), _margins(view.methods, view.methods)
    return Chart(caption, *panels, size=(side, side), columns=3, **margins) if panels else None


def steps(view: View) -> Chart | None:
    families = view.study.methods.set_index("method")["family"][view.methods]
    table = view.study.steps[view.study.steps["family"].isin(families)]
    lists = list(table.groupby(["family", "step"], sort=False))
    names = [label(f"{step} ({family})", 30) for (family, step), _ in lists]

    def draw(score: str, colour: str, axes: Axes) -> None:
        for row, (_, own) in enumerate(lists):
            values, choices = own.sort_values(score)[[score, "choice"]].to_numpy().T
            axes.plot(values, [row] * len(own), "o-", color=colour, ms=4.5)
            for end, offset in (0, -11), (-1, 6):
                style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": 7.5}
                axes.annotate(label(choices[end]), (values[end], row), (0, offset), **style)
        axes.set_yticks(range(len(lists)), names)
        axes.set(ylim=(len(lists) - 0.4, -0.6), xlabel=_LABELS[score], xmargin=0.3)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(_in_percent)

    caption = (
        f"Which step matters most: the mean of each choice over the other lists, {view.at}. The longer "
        "the line, the more the step matters. The lowest and the highest choice are named."
    )
    panels = [partial(draw, *x) for x in (("power", BLUE), ("fdr", ORANGE)) if table[x[0]].count()]
    size, left = (2.5, 0.3 + 0.5 * len(lists)), 0.25 + room(names, 9)
    return Chart(caption, *panels, size=size, left=left, top=0.1) if panels else None


def gallery(settings: Iterable[str]) -> Gallery[View]:
    varied = {"by-" + re.sub(r"\W", "_", name): partial(by_setting, name) for name in settings}
    first = {"fdr-power": fdr_power, "calibration": lambda view: calibration(view, view.every)}
    return first | varied | {x.__name__: x for x in (ranks, steps, intensity, overlaps, calls)}


def plot(study: Study, name: str, ax: Axes | None, **chosen: Sequence[str] | None) -> Figure:
    return draw_named(gallery(study.settings), View(study, **chosen), name, ax)
