"""The gels before and after the patterns that they share are taken out."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from dige_compare.common.arrays import Floats, moments
from dige_compare.exploration.diagnostics import pca
from dige_compare.exploration.quality import pca_spots
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.chart import Chart, Gallery
from dige_compare.report.figures.heat_map import MOST_NAMED_IMAGES
from dige_compare.report.figures.quality import by_group


def _panel(axes: Axes, scene: Scene, values: Floats, when: str) -> None:
    scores, shares = pca(moments(values[pca_spots(np.isnan(values))]).centred)
    axes.set(
        xlabel=f"{when}: component 1 ({shares[0]:.0%})", ylabel=f"Component 2 ({shares[1]:.0%})"
    )
    axes.margins(0.12)
    by_group(axes, scene, scores[:, 0], scores[:, 1], MOST_NAMED_IMAGES)


def before_and_after(scene: Scene) -> Chart | None:
    result = scene.result
    if result.hidden is None or result.corrected is None or not result.hidden.shape[1]:
        return None
    stages = (result.normalized, "Before"), (result.corrected, "After")
    caption = (
        "PCA of the images, before and after the hidden patterns are taken out. The patterns were "
        "fitted beside the groups, so it proves nothing if the groups part better afterwards."
    )
    panels = (partial(_panel, scene=scene, values=x.to_numpy(), when=when) for x, when in stages)
    return Chart(caption, *panels, size=(4.0, 3.4), top=0.45)


HIDDEN: Gallery[Scene] = {"hidden": before_and_after}
