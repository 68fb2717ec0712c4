"""The numbers behind the heat map."""

from typing import NamedTuple

import numpy as np

from dige_compare.analysis.views import View
from dige_compare.common.arrays import Floats, Ints, divide, moments
from dige_compare.exploration.clustering import Tree, cluster
from dige_compare.report.content.scene import Scene

HEAT_ROWS = 50


class Heat(NamedTuple):
    """The best of the called spots and all images, each in the order of its tree.

    Attributes:
        scores: Each value's distance from its spot's mean, in that spot's standard deviations.
    """

    spots: Ints
    scores: Floats
    of_spots: Tree
    of_images: Tree


def heat(scene: Scene, view: View) -> Heat | None:
    """None with under two called or chosen spots. For clustering, a gap counts as the spot's mean."""
    best = (
        view.by_evidence[: min(HEAT_ROWS, view.called.sum())]
        if scene.chosen is None
        else scene.chosen
    )
    if len(best) < 2:
        return None
    summary = moments(scene.logs[best])
    scores = np.nan_to_num(divide(summary.centred, np.sqrt(summary.variance)[:, None]))
    spots, images = cluster(scores), cluster(scores.T)
    scores[np.isnan(scene.logs[best])] = np.nan
    return Heat(best[spots.order], scores[spots.order][:, images.order], spots, images)
