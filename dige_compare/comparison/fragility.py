"""Whether a pipeline's calls hang on a single gel."""

from dataclasses import dataclass

from dige_compare.analysis.fitting import fitted_to
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Flags
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.comparison.parallel import Workers
from dige_compare.experiment.experiment import Experiment

_FEWEST_CALLS = 5  # most of fewer calls than this is no finding
_MOST_IMAGES = 100


@dataclass(frozen=True, eq=False)
class _Without:
    """The calls without the image at a position, or None if too few samples are left."""

    pipeline: Pipeline
    experiment: Experiment
    seed: int

    def __call__(self, position: int) -> Flags | None:
        try:
            rest = self.experiment.without(self.experiment.design.sheet.index[position])
            adjusted = Stages.of(rest, self.seed).adjusted(fitted_to(self.pipeline, rest))
        except InputError:
            return None
        return adjusted <= self.pipeline.alpha


def _changes(without: _Without, usual: Flags, workers: Workers) -> dict[str, tuple[int, int]]:
    """The images without which most calls change, worst first, with the calls lost and gained."""
    images, found = without.experiment.design.sheet.index, {}
    tried = range(len(images) if len(images) <= _MOST_IMAGES else 0)
    for image, other in zip(images, workers.here(without)(tried), strict=False):
        if other is not None:
            lost, gained = int((usual & ~other).sum()), int((other & ~usual).sum())
            if lost + gained > max((usual & other).sum(), _FEWEST_CALLS - 1):
                found[image] = lost, gained
    return dict(sorted(found.items(), key=lambda item: -sum(item[1])))


def _warning(found: dict[str, tuple[int, int]], calls: int, images: int) -> str:
    image, (lost, gained) = next(iter(found.items()))
    if 2 * len(found) > images:
        others = (
            f"Most calls change without any one of {len(found)} of the {images} images, so the "
            "experiment is barely large enough: confirm the spots on more samples."
        )
    else:
        also = f"So it is without {listing(list(found)[1:])}. " if len(found) > 1 else ""
        others = f"{also}Look at the gel before you rely on the list."
    return (
        f"The recommended pipeline's result is fragile: without the image {image!r}, {lost} of its "
        f"{calls} call(s) are lost and {gained} are gained. {others}"
    )


def fragile_images(
    pipeline: Pipeline, experiment: Experiment, seed: int, usual: Flags, workers: Workers
) -> tuple[str, ...]:
    """Leave out each image in turn, and warn of those that change most of the ``usual`` calls."""
    found = _changes(_Without(pipeline, experiment, seed), usual, workers)
    if found:
        warn(_warning(found, int(usual.sum()), len(experiment.design.sheet)))
    return tuple(found)
