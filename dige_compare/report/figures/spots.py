"""Figures of the spots: their calls, their values, and how precise the evidence is (Jung 2009)."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dige_compare.analysis.checks.images import subjects
from dige_compare.analysis.tables import in_words
from dige_compare.analysis.views import View
from dige_compare.common.arrays import Flags, Floats, row_means
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.report.figures.chart import (
    DASHED,
    Chart,
    Gallery,
    legend_above,
    name_cells,
    name_points,
    points,
)
from dige_compare.report.scene import Scene
from dige_compare.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, group_style, label, room
from dige_compare.stats import methods

_INTERVALS = 15
_NAMED = 8  # of the called spots
_BEST, _MOST_PANELS = 6, 60
_MOST_SETS, _MOST_OVERLAPS = 6, 12
_SPOT_PANEL = (1.7, 1.6)  # inches


def _log2(limits: "pd.Series[float]") -> "pd.Series[float]":
    return np.log2(limits.clip(1e-300, 1e300))


def _which(scene: Scene) -> str:
    """For a caption. A still figure keeps its comparison when the page's reader chooses another."""
    return f" for {label(scene.name(scene.view), 60)}" * (len(scene.views) > 1)


def kinds_of_call(view: View) -> list[tuple[str, Flags, str, str]]:
    """Each with its name, its spots, its colour and its marker."""
    calls = view.rows["call"].to_numpy()
    if not view.has_folds:
        return [("called", view.called, GREEN, "s")]
    return [("up", calls == "up", ORANGE, "^"), ("down", calls == "down", BLUE, "v")]


def _minus_log10(p: "pd.Series[float]") -> Floats:
    return np.asarray(-np.log10(np.maximum(p.to_numpy(), 1e-300)))


def _ratio_intensity(volumes: Floats, sides: list[Flags], title: str, axes: Axes) -> None:
    with np.errstate(all="ignore"):
        a, b = (np.log2(row_means(volumes[:, side])) for side in sides)
        points(axes, (a + b) * np.log10(2), b - a)
        above, below = (b - a > 1).sum(), (b - a < -1).sum()
    axes.axhline(0, color=BLACK, linewidth=0.8)
    for bound in -1, 1:
        axes.axhline(bound, color=BLACK, linewidth=0.6, linestyle=":")
    axes.set(
        title=f"{title}: {above} spots above 1, {below} below -1",
        xlabel="Intensity, log10 of the product of means",
        ylabel="log2 ratio of means",
    )


def ratio_intensity(scene: Scene) -> Chart:
    view, design = scene.view, scene.result.experiment.design
    before = scene.result.experiment.volumes.to_numpy()[:, design.images]
    sides, ratio = [design.level == 0, design.level != 0], f"the rest over {design.levels[0]}"
    if view.levels is not None and set(view.levels) <= set(design.sheet.get(view.term, ())):
        sides, ratio = [design.sheet[view.term].to_numpy() == x for x in view.levels], view.title
    return Chart(
        f"Each spot's ratio, {label(ratio, 60)}, against its intensity, before and after "
        "normalization. Afterwards the unchanged spots should lie along 0 at every intensity.",
        partial(_ratio_intensity, before, sides, "Before"),
        partial(_ratio_intensity, np.exp2(scene.logs), sides, "After"),
    )


def p_histogram(scene: Scene) -> Chart:
    rows = scene.view.rows

    def panel(axes: Axes) -> None:
        counts, edges = np.histogram(rows["p_value"].dropna(), bins=20, range=(0, 1))
        axes.stairs(counts, edges, fill=True, color=BLUE)
        axes.axhline(counts.mean(), **DASHED)
        axes.set(xlabel="p-value", ylabel="Spots")

    caption = (
        f"P-values{_which(scene)}. With no real change they follow the dashed line; real changes add "
        "a peak at 0. Any other shape suggests a batch effect or a test that does not fit."
    )
    if scene.result.pipeline.min_fold > 1:
        caption = (
            f"P-values of the test against a fold threshold{_which(scene)}. Unchanged spots pile up "
            "towards 1, and changes beyond the threshold add a peak at 0."
        )
    elif methods.test(scene.result.pipeline.test).permutes_ranks:
        caption += (
            " A rank test on few samples has only a few possible p-values, so its bars are uneven."
        )
    return Chart(caption, panel)


def by_call(axes: Axes, scene: Scene, x: Floats, y: Floats, arrows: str = "^v") -> None:
    """The spots, marked by their call. The chosen ones are named, or else the best few of the called.

    Those with a bound get open ``arrows``, up and down.
    """
    view, called = scene.view, scene.view.called
    points(axes, x[~called], y[~called], label="not called")
    for sign, colour, marker in (1, ORANGE, arrows[0]), (-1, BLUE, arrows[1]):
        bounded = sign * view.bounds > 0
        points(axes, x[bounded], y[bounded], colour, marker, ms=5.5, mfc="none", mew=0.9)
    for name, spots, colour, marker in kinds_of_call(view):
        size = {"ms": 4.5} if spots.sum() <= 1500 else {}
        measured = spots & ~np.isfinite(view.bounds)
        points(axes, x[measured], y[measured], colour, marker, label=name, **size)
    legend_above(axes)
    at, drawn = np.column_stack([x, y]), np.isfinite(x + y)
    best = view.by_evidence[(called & drawn)[view.by_evidence]]
    if scene.chosen is None:
        name_points(axes, at[best], scene.labels(best[:_NAMED], 12))
        return
    if len(lacking := scene.chosen[~drawn[scene.chosen]]):
        warn(
            f"Spot {listing(scene.result.normalized.index[lacking])} has no place in this figure.",
            code="spot-not-in-figure",
        )
    named = scene.chosen[drawn[scene.chosen]]
    axes.plot(*at[named].T, "o", color=BLACK, fillstyle="none", ms=7, mew=0.7)
    name_points(axes, at[[*named, *best]], scene.labels(named), radius=3.5, asked=True)


def volcano(scene: Scene) -> Chart:
    view, (effect, what) = scene.view, scene.effect(scene.view)
    evidence = _minus_log10(view.rows["p_value"])

    def panel(axes: Axes) -> None:
        axes.set(xlabel=f"{what}\n{label(view.title, 44)}", ylabel="-log10 p-value")
        by_call(axes, scene, effect, evidence, "><")

    caption = "Size of change against strength of evidence."
    if np.isfinite(view.bounds).any():
        caption += (
            " Open arrowheads are spots that one side lacks: their change is at least that large."
        )
    if undrawn := (scene.is_on_off(view) & np.isnan(effect + evidence)).sum():
        caption += f" {undrawn:,} on/off spot(s) have no fold change or bound, and are not drawn."
    return Chart(caption, panel, bottom=0.7)


def _fold_label(log2: float, _: object) -> str:
    fold = f"{2.0 ** min(abs(log2), 999):.{4 if abs(log2) < 13 else 1}g}"
    return f"1/{fold}" if log2 < 0 else fold


def top_intervals(scene: Scene) -> Chart | None:
    rows, alpha = scene.view.rows, scene.result.pipeline.alpha
    if not scene.view.has_folds:
        return None
    ranked = np.argsort(rows["p_value"].to_numpy(), kind="stable")
    has_fold = rows["log2_fc"].notna()
    spots = scene.chosen_or(ranked[has_fold.iloc[ranked]][:_INTERVALS])
    spots = spots[has_fold.iloc[spots]]
    top, names = rows.iloc[spots], scene.labels(spots, 14)
    y, called = np.arange(len(top)), (top["call"] != "none").to_numpy()

    def panel(axes: Axes) -> None:
        for suffix, width in ("_adjusted", 1), ("", 3):
            low, high = _log2(top[f"ci_low{suffix}"]), _log2(top[f"ci_high{suffix}"])
            axes.hlines(y, low, high, color=BLUE, linewidth=width)
        for kind, face in (called, BLACK), (~called, "white"):
            points(axes, top["log2_fc"][kind], y[kind], BLACK, ms=4.5, alpha=1, mfc=face, mew=0.8)
        axes.axvline(0, color=BLACK, linewidth=0.8)
        axes.update_datalim([(-1, 0), (1, 0)])  # so that whole powers of two can be the ticks
        axes.autoscale_view()
        axes.set_yticks(y, names, fontsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(_fold_label))
        axes.set_xlabel(f"Fold change\n{label(scene.view.title, 38)}")
        axes.set(ylabel="Spot", ylim=(len(top), -1))

    caption = f"The {len(top)} spots with the smallest p-values{_which(scene)}. "
    if not called.all():
        caption += "Open points are not called. "
    if top["ci_low"].isna().all():
        caption += "This method has no confidence intervals."
    else:
        caption += f"Thick bars are {100 * (1 - alpha):g}% intervals."
    if top["ci_low_adjusted"].notna().any():
        caption += " Thin bars are adjusted for testing many spots."
        if scene.result.pipeline.min_fold == 1:
            caption += " A spot is called exactly if its thin bar excludes 1."
    size, left = (2.6, max(2.5, 0.15 * len(top))), max(1.25, 0.4 + room(names, 8))
    return Chart(caption, panel, size=size, left=left, bottom=0.7)


def gels_per_spot(scene: Scene) -> Chart:
    def panel(axes: Axes) -> None:
        counts = np.bincount(scene.result.normalized.count(axis=1))
        axes.stairs(counts, np.arange(len(counts) + 1) - 0.5, fill=True, color=BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(xlabel="Images that have the spot", ylabel="Spots")

    return Chart("How many images each spot was found on.", panel)


def raw_adjusted(scene: Scene) -> Chart:
    def panel(axes: Axes) -> None:
        points(axes, scene.view.rows["p_value"], scene.view.rows["p_adjusted"], BLUE)
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        axes.axhline(scene.result.pipeline.alpha, **DASHED)
        axes.set(xlabel="Raw p-value", ylabel="Adjusted p-value")
        axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))

    caption = (
        f"Raw against adjusted p-values{_which(scene)}. Spots under the dashed line are called."
    )
    return Chart(caption, panel)


def interval_length(scene: Scene) -> Chart | None:
    rows = scene.view.rows.dropna(subset=["log2_fc", "ci_low"])

    def panel(axes: Axes) -> None:
        length = _log2(rows["ci_high"]) - _log2(rows["ci_low"])
        n = rows["n_control"] + rows["n_treatment"]
        points(axes, n + (np.arange(len(n)) * 0.618 % 1 - 0.5) / 2, length)
        medians = length.groupby(n).median()
        points(axes, medians.index, medians, BLACK, "D", ms=5, alpha=1)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.set(xlabel="Samples that have the spot", ylabel="Length of the interval, log2 units")

    caption = (
        f"Length of the unadjusted intervals{_which(scene)}, by sample size. Diamonds are medians."
    )
    return Chart(caption, panel) if len(rows) else None


def limits(scene: Scene) -> Chart | None:
    rows = scene.view.rows.dropna(subset="ci_low")

    def panel(axes: Axes) -> None:
        for end, sign, colour, marker in ("low", 1, ORANGE, "^"), ("high", -1, BLUE, "v"):
            side = rows[sign * rows["log2_fc"] > 0]
            name = "rising: lower limit" if sign > 0 else "falling: upper limit"
            x, y = _minus_log10(side["p_value"]), _log2(side[f"ci_{end}"])
            points(axes, x, y, colour, marker, label=name)
        axes.axhline(0, color=BLACK, linewidth=0.8)
        axes.axvline(-np.log10(scene.result.pipeline.alpha), **DASHED)
        axes.set(xlabel="-log10 p-value", ylabel="log2 of the limit nearer to 1")
        legend_above(axes)

    caption = f"An unadjusted limit{_which(scene)} passes 1 exactly where p passes alpha (dashed)."
    return Chart(caption, panel) if len(rows) and scene.result.pipeline.min_fold == 1 else None


def signed_fold_changes(scene: Scene) -> Chart | None:
    log2 = scene.view.rows["log2_fc"][scene.view.called].dropna()

    def panel(axes: Axes) -> None:
        fold = np.sign(log2) * np.exp2(log2.abs().clip(upper=np.log2(10)))
        edges = np.arange(-10, 10.3, 0.25)
        edges = edges[np.abs(edges) <= fold.abs().max() + 0.5]
        for side, colour in (fold > 0, ORANGE), (fold < 0, BLUE):
            axes.stairs(np.histogram(fold[side], edges)[0], edges, fill=True, color=colour)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(xlabel="Signed fold change", ylabel="Called spots")

    caption = f"Fold changes of the spots called{_which(scene)}, where -2 means halved."
    if log2.abs().max() > np.log2(10):
        caption += " Changes beyond 10-fold are drawn at 10."
    return Chart(caption, panel) if len(log2) else None


def _change(scene: Scene, spot: int) -> str:
    row = scene.view.rows.iloc[spot]
    if np.isnan(row["p_adjusted"]):
        return "on/off" if scene.is_on_off(scene.view)[spot] else "not tested"
    fold = "" if np.isnan(row["fold_change"]) else f"fold {row['fold_change']:.3g}, "
    if np.isfinite(bound := scene.view.bounds[spot]):
        fold = f"{in_words(bound)},\n"
    return f"{fold}adj. p {row['p_adjusted']:.2g}"


def _one_spot(scene: Scene, spot: int, title: str, axes: Axes) -> None:
    design, layout = scene.result.experiment.design, scene.profiles[scene.view.term]
    x, y = np.array(layout["x"], dtype=float), scene.result.normalized.to_numpy()[spot]
    images = pd.DataFrame({"x": x, "y": y, "cell": layout.get("cell", 0)})
    images["subject"] = subjects(design)
    samples = images.groupby(design.sample).mean().dropna().sort_values("x")
    for _, course in samples.groupby("subject"):
        if len(course) > 1:
            axes.plot(course["x"], course["y"], color="#c4c4c4", linewidth=0.6)
    level = scene.groups[0]
    for code in np.unique(level).tolist():
        colour, marker = group_style(code)
        axes.plot(x[level == code], y[level == code], marker, color=colour, ms=4, alpha=0.85, mew=0)
    if layout["ticks"]:
        means = samples.groupby("cell")["y"].mean()
        axes.hlines(means, means.index - 0.33, means.index + 0.33, color=BLACK, linewidth=1.3)
        names = ["\n".join(label(word, 14) for word in words) for words in layout["ticks"]]
        name_cells(axes, names, _SPOT_PANEL[0] + 0.3)
    else:
        axes.set_xlabel(label(layout["label"]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=(1, 2, 5, 10)))
    comparison = [label(scene.name(scene.view), 30)] * (len(scene.views) > 1)
    axes.set_title("\n".join([title, *comparison, _change(scene, spot)]), fontsize=8.5)
    axes.set_ylabel(scene.value_label, fontsize=8)


def single_spots(scene: Scene) -> Chart:
    spots = scene.chosen_or(scene.view.by_evidence[:_BEST])
    if len(spots) > _MOST_PANELS:
        raise InputError(
            f"A panel holds up to {_MOST_PANELS} spots, not {len(spots):,}. Choose fewer.",
            code="too-many-panels",
        )
    titles = scene.labels(spots, 28)
    panels = [partial(_one_spot, scene, x, title) for x, title in zip(spots, titles, strict=True)]
    caption = (
        "Each point is an image. Bars are the means of the samples, and lines join the samples of "
        f"one subject. The numbers are for {label(scene.view.title, 60)}."
    )
    lines = 2 + (len(scene.views) > 1) + np.isfinite(scene.view.bounds[spots]).any()
    top = 0.15 * (1 + lines)
    columns = 2 if len(spots) == 4 else 3 if len(spots) <= 9 else 4
    return Chart(
        caption, *panels, size=_SPOT_PANEL, columns=columns, top=top, bottom=0.8, right=0.2
    )


def overlap(scene: Scene) -> Chart | None:
    """An UpSet plot, of the contrasts or else of the terms."""
    calling = [x for x in scene.views if x.called.any()]
    pairs = [x for x in calling if x.has_folds]
    views = pairs if len(pairs) > 1 else list({x.term: x for x in reversed(calling)}.values())[::-1]
    if len(views) < 2:
        return None
    sets = sorted(views, key=lambda view: -view.called.sum())[:_MOST_SETS]
    called = np.column_stack([view.called for view in sets])
    counts = Counter(map(tuple, called[called.any(axis=1)].tolist()))
    members, sizes = (np.array(x) for x in zip(*counts.most_common(_MOST_OVERLAPS), strict=True))
    names = [f"{label(scene.name(view), 28)} ({view.called.sum():,})" for view in sets]

    def panel(axes: Axes) -> None:
        at, rows = np.arange(len(sizes)), -0.13 * sizes[0] * np.arange(1, len(sets) + 1)
        axes.vlines(at, 0, sizes, color=BLUE, linewidth=14)
        for x, size in zip(at.tolist(), sizes.tolist(), strict=True):
            axes.text(x, size + 0.02 * sizes[0], f"{size:,}", ha="center", va="bottom", size=7.5)
        ends = np.where(members, rows, np.nan)
        axes.vlines(at, np.nanmin(ends, axis=1), np.nanmax(ends, axis=1), color=BLACK, linewidth=1)
        for flags, colour, alpha in (~members, GREY, 0.3), (members, BLACK, 1):
            column, row = np.nonzero(flags)
            axes.plot(column, rows[row], "o", color=colour, alpha=alpha, ms=5.5, mew=0)
        axes.set_yticks(rows, names, fontsize=7.5)
        axes.set(xticks=[], xlim=(-0.6, len(at) - 0.4))
        axes.set_ylim(rows[-1] + 0.6 * rows[0], 1.12 * sizes[0])
        axes.set_title("Spots called in just these comparisons")
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)

    caption = (
        "The overlap between the comparisons"
        + f": the {len(sets)} with the most calls, of {len(views)} with any"
        * (len(sets) < len(views))
        + f". The {len(sizes)} largest of {len(counts)} overlaps are shown"
        * (len(sizes) < len(counts))
        + ". That a spot is called in one and not in another does not show that the two differ."
    )
    size = (max(2.6, 0.3 * len(sizes)), 1.5 + 0.2 * len(sets))
    return Chart(caption, panel, size=size, left=0.15 + room(names, 7.5), bottom=0.1)


# A comparison's report shows these too, of the pipeline that it looks at closely.
MAIN: Gallery[Scene] = {
    "volcano": volcano,
    "intervals": top_intervals,
    "ratio-intensity": ratio_intensity,
    "p-values": p_histogram,
}
