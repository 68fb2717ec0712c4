"""What a normalization on stable spots rested on, for the report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dige_compare.common.arrays import row_means
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.chart import Chart, Gallery, points
from dige_compare.report.drawing.colours import BLACK, BLUE, GREY
from dige_compare.report.drawing.lettering import label
from dige_compare.report.pages.page import listing

RESTED = 0.5  # the support of a spot two standard errors away


def stable_spots(scene: Scene) -> Chart | None:
    matching, view = scene.result.matching, scene.view
    if matching is None or not view.has_folds:
        return None
    rested, change = matching.support >= RESTED, view.rows["log2_fc"].to_numpy()
    kinds = (~rested, GREY, "other spots"), (rested, BLUE, "rested on")

    def by_intensity(axes: Axes) -> None:
        level = row_means(scene.logs)
        for own, colour, name in kinds:
            points(axes, level[own], change[own], colour, label=name)
        axes.axhline(0, color=BLACK, linewidth=0.8)
        axes.set(xlabel="Mean log2 value", ylabel=f"log2 fold change, {label(view.title, 28)}")
        axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.99), handletextpad=0)

    def counted(axes: Axes) -> None:
        known = np.isfinite(change)
        edges = np.histogram_bin_edges(
            change[known], 50, tuple(np.quantile(change[known], (0.005, 0.995)))
        )
        for own, colour in (known, GREY), (known & rested, BLUE):
            axes.stairs(np.histogram(change[own], edges)[0], edges, fill=True, color=colour)
        axes.axvline(0, color=BLACK, linewidth=0.8)
        axes.set(xlabel="log2 fold change", ylabel="Spots")

    caption = (
        "The spots that the gels were normalized on, in blue. They are taken for unchanged. A second "
        "peak of similar size would mean that the choice is in doubt."
    )
    return Chart(caption, by_intensity, counted)


MATCHING: Gallery[Scene] = {"stable-spots": stable_spots}


def matching_section(scene: Scene) -> dict[str, Any] | None:
    """The variables of matching.html."""
    result, matching = scene.result, scene.result.matching
    if matching is None:
        return None
    spots = pd.DataFrame({"spot": result.normalized.index, "support": matching.support})
    shifts = pd.DataFrame({"shift": matching.shifts, "imbalance": matching.imbalance})
    return {
        "named": bool(result.pipeline.reference_spots),
        "total": len(spots),
        "usable": int((matching.support > 0).sum()),
        "shifts": listing(
            np.exp2(shifts).rename_axis("effect").reset_index(),
            {
                "effect": "Comparison",
                "shift": "Ratio taken out, as loading",
                "imbalance": "Ratio left in the median spot",
            },
        ),
        "spots": listing(
            spots[spots["support"] >= RESTED],
            {"spot": "Spot", "support": "Support, up to 1"},
            2000,
        ),
    }
