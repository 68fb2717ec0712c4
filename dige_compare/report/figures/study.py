"""The figures of a study. All are drawn from its tables, with a panel for each data set."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dige_compare.common.errors import unknown
from dige_compare.report.figures.chart import Chart, Gallery, Panel, draw_named, name_cells
from dige_compare.report.style import BLACK, BLUE, GREY, ORANGE, group_style, label, room
from dige_compare.studies.results import EXCEEDS, Study, pooled, verdict
from dige_compare.studies.scores import THIRDS

_MOST_METHODS, _MOST_DATA = 12, 12
_SIZE = (2.5, 2.2)
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": "--", "zorder": 0}
_SETTINGS = {"per_group": "Samples a group", "changed": "Share of the spots changed"}
_FDR, _BARS = "Actual false discovery rate", "Bars are two Monte Carlo errors each way."


def _chosen(what: str, wanted: Sequence[str], names: dict[str, str]) -> list[str]:
    """``names`` maps each name to another that it also goes by."""
    chosen = []
    for pattern in [wanted] if isinstance(wanted, str) else wanted:
        fitting = [
            x for x, other in names.items() if pattern in (x, other) or fnmatchcase(x, pattern)
        ]
        if not fitting:
            raise unknown(what, pattern, names)
        chosen += fitting
    return list(dict.fromkeys(chosen))


class View:
    """The part of a study that a figure shows. Without a choice, the best methods if there are many."""

    def __init__(
        self, study: Study, methods: Sequence[str] | None = None, data: Sequence[str] | None = None
    ) -> None:
        families = dict(zip(study.methods["method"], study.methods["family"], strict=True))
        top, sets = (
            set(study.ranking["method"][:_MOST_METHODS]),
            list(study.summary["data"].unique()),
        )
        self.methods = (
            _chosen("method", methods, families) if methods else [x for x in families if x in top]
        )
        self.data = _chosen("data set", data, {x: x for x in sets}) if data else sets[:_MOST_DATA]
        self.study, self.at = study, f"at a stated rate of {100 * study.alpha:g}%"
        self.every = study.summary[
            study.summary["method"].isin(self.methods) & study.summary["data"].isin(self.data)
        ]
        self.main = self.every[self.every["alpha"] == study.alpha]
        order = list(families) if len(families) <= _MOST_METHODS else self.methods
        self.styles: dict[str, dict[str, Any]] = {
            x: dict(zip(("color", "marker"), group_style(order.index(x)), strict=True))
            for x in self.methods
        }

    def by_method(self, rows: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
        for name, own in rows.groupby("method", sort=False):
            yield own, {"ms": 4.5, "lw": 1.1, **self.styles[str(name)]}

    def chart(
        self,
        caption: str,
        rows: pd.DataFrame,
        *draws: Callable[[pd.DataFrame, Axes], None],
        **layout: Any,
    ) -> Chart | None:
        """Each kind of panel for each data set in the rows, and a legend of the methods."""

        def panel(draw: Any, name: str, own: pd.DataFrame, axes: Axes) -> None:
            axes.set_title(label(name, 32))
            draw(own, axes)

        panels: list[Panel] = [
            partial(panel, x, str(name), own)
            for name, own in rows.groupby("data", sort=False)
            for x in draws
        ]
        if not panels:
            return None
        names = [name for name in self.methods if name in set(rows["method"])]
        handles = [Line2D([], [], ms=4.5, lw=1.1, **self.styles[name]) for name in names]
        columns = 2 if len(panels) == 4 else 4 if len(draws) == 2 else 3
        return _WithLegend(caption, handles, names, *panels, size=_SIZE, columns=columns, **layout)


class _WithLegend(Chart):
    """One legend for all panels, on their right."""

    def __init__(
        self, caption: str, handles: list[Line2D], names: list[str], *panels: Panel, **layout: Any
    ) -> None:
        self.handles, self.names = handles, [fill(label(x, 90), 34) for x in names]
        super().__init__(caption, *panels, **layout)
        self.panels = tuple(
            partial(self._with_legend, x) if i == self.columns - 1 else x
            for i, x in enumerate(panels)
        )

    def _with_legend(self, panel: Panel, axes: Axes) -> None:
        panel(axes)
        axes.legend(
            self.handles,
            self.names,
            loc="upper left",
            bbox_to_anchor=(1.04, 1.03),
            labelspacing=0.35,
        )

    def _new_axes(self) -> Sequence[Axes]:
        spaces = super()._new_axes()
        figure = spaces[0].get_figure(root=True)
        assert figure is not None
        width = figure.get_figwidth()
        figure.set_figwidth(
            wider := width + 0.6 + 0.9 * room("\n".join(self.names).splitlines(), 8)
        )
        for axes in spaces:
            axes.set_position(
                tuple(np.multiply(axes.get_position().bounds, [width / wider, 1] * 2))
            )
        return spaces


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


def _means(rows: pd.DataFrame, by: str, name: str) -> tuple[list[Any], Any, Any]:
    """The values of a column, and at each a score's mean over the other settings and two errors."""
    means = {value: pooled(own, name) for value, own in rows.groupby(by)}
    mean, error = np.reshape(list(means.values()), (-1, 2)).T
    return list(means), mean, 2 * np.nan_to_num(error)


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
        axes.set(xlabel=_FDR, ylabel="Power")
        percent_axes(axes, "x", "y")

    caption = (
        "Power against the actual false discovery rate, averaged over each method's settings with changes. A "
        "method has a point for each stated rate (dashed), which is open if its whole bar "
        "lies beyond that rate."
    )
    return view.chart(f"{caption} {_BARS}", view.every.dropna(subset="power"), draw)


def calibration(view: View) -> Chart | None:
    def draw(rows: pd.DataFrame, axes: Axes) -> None:
        axes.plot(*[[0, 1.08 * rows["alpha"].max()]] * 2, **_GUIDE)
        for own, style in view.by_method(rows):
            axes.errorbar(*_means(own, "alpha", "fdr"), elinewidth=0.5, **style)
        axes.set(xlabel="Stated false discovery rate", ylabel=_FDR)
        percent_axes(axes, "x", "y")

    caption = "Actual against stated rates, averaged over the settings. Above the dashes, too many calls are false."
    return view.chart(f"{caption} {_BARS}", view.every.dropna(subset="fdr"), draw)


def by_setting(setting: str, view: View) -> Chart | None:
    rows = view.main.dropna(subset=["fdr", setting])
    rows = rows[rows.groupby("data")[setting].transform("nunique") > 1]
    numeric = pd.api.types.is_numeric_dtype(rows[setting])

    def draw(score: str, rows: pd.DataFrame, axes: Axes) -> None:
        levels = list(rows[setting].unique())
        for number, (own, style) in enumerate(methods := list(view.by_method(rows))):
            x, mean, error = _means(own, setting, score)
            if not numeric:
                x = [
                    levels.index(level) + 0.6 * ((number + 0.5) / len(methods) - 0.5) for level in x
                ]
                style.update(ls="", ms=3.5)
            axes.errorbar(x, mean, error, elinewidth=0.5, **style)
        if score == "fdr":
            axes.axhline(view.study.alpha, **_GUIDE)
        axes.set(
            ylabel=_FDR if score == "fdr" else "Power",
            xlabel=_SETTINGS.get(setting, setting) * numeric,
        )
        if not numeric:
            axes.set_xlim(-0.5, len(levels) - 0.5)
            for place in range(1, len(levels), 2):
                axes.axvspan(place - 0.5, place + 0.5, color="#F3F3F3", zorder=-1, lw=0)
            axes.set_xticks(
                range(len(levels)),
                map(label, levels),
                fontsize=7.5,
                rotation=45,
                ha="right",
                rotation_mode="anchor",
            )
        elif len(levels) <= 7:
            axes.set_xticks(levels, [f"{x:g}" for x in levels])
        percent_axes(axes, "y")

    bottom = 0.55 if numeric else 0.3 + 0.7 * room(map(label, rows[setting]), 7.5)
    caption = f"Error and power by {setting}, {view.at} (dashed), averaged over the other settings. {_BARS}"
    chart = view.chart(caption, rows, partial(draw, "fdr"), partial(draw, "power"), bottom=bottom)
    if chart is not None and not numeric and (width := 0.3 * rows[setting].nunique()) > _SIZE[0]:
        chart.size = width, _SIZE[1]
    return chart


def intensity(view: View) -> Chart | None:
    def draw(rows: pd.DataFrame, axes: Axes) -> None:
        for own, style in view.by_method(rows):
            mean, error = np.transpose([pooled(own, name) for name in THIRDS])
            axes.errorbar(range(3), mean, 2 * np.nan_to_num(error), elinewidth=0.5, **style)
        name_cells(axes, ["Faint", "Medium", "Strong"], _SIZE[0])
        axes.set(xlabel="Thirds of the spots, by mean volume", ylabel="Power")
        percent_axes(axes, "y")

    return view.chart(
        f"Power by intensity, {view.at}. {_BARS}", view.main.dropna(subset="power"), draw
    )


def calls(view: View) -> Chart | None:
    def draw(rows: pd.DataFrame, axes: Axes) -> None:
        for own, style in view.by_method(rows):
            labels, mean, error = _means(own, "labels", "calls")
            axes.errorbar([x == "shuffled" for x in labels], mean, error, elinewidth=0.5, **style)
        name_cells(axes, ["Real labels", "Shuffled labels"], _SIZE[0])
        axes.set(ylabel="Spots called")

    if "labels" not in view.main:
        return None
    caption = (
        f"Calls on data without a truth, {view.at}, and their mean under shuffled labels. {_BARS}"
    )
    return view.chart(caption, view.main[view.main["labels"].isin(["real", "shuffled"])], draw)


def tiles(shades: pd.DataFrame, texts: pd.DataFrame, title: str, axes: Axes) -> None:
    axes.pcolormesh(
        shades.to_numpy(float), cmap="Blues", vmin=0, vmax=1.15, edgecolors="white", linewidth=1
    )
    for (row, column), text in np.ndenumerate(texts.fillna("").to_numpy()):
        colour = "white" if shades.to_numpy(float)[row, column] > 0.65 else BLACK
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=7.5, color=colour)
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(
        np.arange(shades.shape[1]) + 0.5, [label(x, 40) for x in shades], size=8, **slanted
    )
    axes.set_yticks(np.arange(len(shades)) + 0.5, [label(x, 40) for x in shades.index], size=8)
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
    texts = place.map("{:.0f}".format, na_action="ignore") + power.map(
        " ({:.0%})".format, na_action="ignore"
    ).fillna("")
    for (method, data), own in view.main.groupby(["method", "data"]):
        if method in texts.index and data in texts and verdict(own) == EXCEEDS:
            texts.loc[method, data] = f"{texts.fillna('').loc[method, data]}*"
    caption = f"Ranks by power on each data set, with that power, {view.at}. A star marks too many false calls."
    panel = partial(tiles, 1 - (place - 1) / len(place), texts.loc[place.index], "")
    return Chart(
        caption,
        panel,
        size=(0.8 * place.shape[1], 0.28 * len(place)),
        **_margins(place.index, place),
    )


def overlaps(view: View) -> Chart | None:
    table, panels = view.study.overlaps, []
    table = table[table["method"].isin(view.methods) & table["other"].isin(view.methods)]
    for name in view.data:
        shares = table[table["data"] == name].pivot(
            index="method", columns="other", values="jaccard"
        )
        names = [x for x in view.methods if x in shares]
        if len(names) > 1 and shares.notna().to_numpy().any():
            shares = shares.loc[names, names]
            panels.append(
                partial(
                    tiles, shares, shares.map(lambda x: f"{100 * x:.0f}", na_action="ignore"), name
                )
            )
    caption = (
        f"Of the calls that either of two methods makes {view.at}, the percentage that both make."
    )
    side = max(1.2, 0.3 * len(view.methods))
    return (
        Chart(
            caption, *panels, size=(side, side), columns=3, **_margins(view.methods, view.methods)
        )
        if panels
        else None
    )


def steps(view: View) -> Chart | None:
    families = view.study.methods.set_index("method")["family"][view.methods]
    table = view.study.steps[view.study.steps["family"].isin(families)]
    if table.empty:
        return None
    lists = list(table.groupby(["family", "step"], sort=False))
    names = [label(f"{step} ({family})", 30) for (family, step), _ in lists]

    def draw(score: str, axes: Axes) -> None:
        for row, (_, own) in enumerate(lists):
            own = own.sort_values(score)
            axes.plot(
                own[score], [row] * len(own), "o-", color=ORANGE if score == "fdr" else BLUE, ms=4.5
            )
            for end, offset in (0, -11), (-1, 6):
                at = own[score].iloc[end], row
                axes.annotate(
                    label(own["choice"].iloc[end]),
                    at,
                    (0, offset),
                    textcoords="offset points",
                    ha="center",
                    size=7.5,
                )
        axes.set_yticks(range(len(lists)), names)
        axes.set(
            ylim=(len(lists) - 0.4, -0.6), xlabel=_FDR if score == "fdr" else "Power", xmargin=0.3
        )
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(_in_percent)

    caption = (
        f"Which step matters most: the mean of each choice over the other lists, {view.at}. The longer "
        "the line, the more the step matters. The lowest and the highest choice are named."
    )
    panels = [partial(draw, x) for x in ("power", "fdr") if table[x].notna().any()]
    return Chart(
        caption, *panels, size=(2.5, 0.3 + 0.5 * len(lists)), left=0.25 + room(names, 9), top=0.1
    )


def gallery(settings: Iterable[str]) -> Gallery[View]:
    varied = {"by-" + re.sub(r"\W", "_", name): partial(by_setting, name) for name in settings}
    rest = {
        "ranks": ranks,
        "steps": steps,
        "intensity": intensity,
        "overlaps": overlaps,
        "calls": calls,
    }
    return {"fdr-power": fdr_power, "calibration": calibration, **varied, **rest}


def plot(
    study: Study,
    name: str,
    ax: Axes | None,
    methods: Sequence[str] | None,
    data: Sequence[str] | None,
) -> Figure:
    return draw_named(gallery(study.settings), View(study, methods, data), name, ax)
