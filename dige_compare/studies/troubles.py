"""What goes wrong on real gels, laid over a split or a simulation. docs/studies.md has the recipes.

All work on log2 values. Sizes of effects are in SDs: the median SD of the table's spots.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dige_compare.common.arrays import Flags, Floats, Ints, row_means, row_medians
from dige_compare.common.errors import unknown

Rng = np.random.Generator
Columns = dict[str, NDArray[Any]]
POOL = -1  # the group of pools and standards
_RUN_SD = 0.25  # between runs of one sample


@dataclass
class Gels:
    """One replicate in the making. Matrices have a row per spot and a column per image.

    Attributes:
        logs: The values, with the changes in them.
        noise: Their part that is neither a spot's mean, an image's load nor a change.
        changes: Their part that is a change.
        group: Each image's group, from 0 for the control.
        sheet: Columns of the sample sheet, besides the group.
        hidden: Columns that nobody wrote down.
    """

    logs: Floats
    noise: Floats
    changes: Floats
    group: Ints
    sd: float
    sheet: Columns = field(default_factory=dict)
    hidden: Columns = field(default_factory=dict)

    def repeat(self, images: Ints) -> None:
        for name in "logs", "noise", "changes", "group":
            setattr(self, name, getattr(self, name)[..., images])
        for columns in self.sheet, self.hidden:
            columns.update({name: x[images] for name, x in columns.items()})

    def add(self, sds: float, level: NDArray[Any], rng: Rng, *, sparse: bool = False) -> None:
        """Add a normal effect of each level to each spot, or twice that to a tenth of them."""
        effects = rng.normal(0, sds * self.sd, (len(self.logs), int(level.max()) + 1))
        if sparse:
            effects *= 2 * (rng.random((len(effects), 1)) < 0.1)
        self.logs += effects[:, level.astype(int)]


def _places(group: Ints) -> tuple[Ints, Ints]:
    """Each image's place in its group, and that group's size."""
    same = group[:, None] == group
    return np.tril(same, -1).sum(axis=1), same.sum(axis=1)


def second_batch(group: Ints, share: float) -> Flags:
    """This share of the controls, and all but this share of the treated. More groups alternate."""
    place, size = _places(group)
    return (place < np.maximum(1, np.round(share * size))) ^ (group % 2 == 1)


def _labels(word: str, level: NDArray[Any]) -> NDArray[Any]:
    return np.array([f"{word} {int(x) + 1}" for x in level], dtype=object)


def write_batch(gels: Gels, trouble: "Trouble", second: Flags) -> None:
    (gels.hidden if trouble.hidden else gels.sheet)["batch"] = _labels("batch", second)


def _batch(name: str, gels: Gels, rng: Rng) -> None:
    second = second_batch(gels.group, TROUBLES[name].batch)
    gels.add(1, second, rng, sparse="sparse" in name)
    write_batch(gels, TROUBLES[name], second)


def _dye_swap(gels: Gels, rng: Rng) -> None:
    cy5 = second_batch(gels.group[::-1], 1 / 6)[::-1]  # not the same images as those of a batch
    gels.add(0.5, cy5, rng)
    gels.sheet["dye"] = np.where(cy5, "Cy5", "Cy3").astype(object)


def _cages(gels: Gels, rng: Rng) -> None:
    place, size = _places(gels.group)
    cages = np.maximum(2, np.round(size / 3).astype(int))
    cage = np.unique(gels.group * len(place) + place * cages // size, return_inverse=True)[1]
    gels.add(0.8, cage, rng)
    gels.sheet["cage"] = _labels("cage", cage)


def _duplicates(gels: Gels, rng: Rng) -> None:
    animals = np.arange(len(gels.group))
    gels.hidden["subject"] = _labels("animal", animals)
    gels.repeat(animals.repeat(2))
    gels.add(_RUN_SD, np.arange(len(gels.group)), rng)


def _pool(gels: Gels, rng: Rng) -> None:
    images = len(gels.group)
    runs = round(1.5 * (gels.group == 0).sum())
    means = row_means(gels.logs)[:, None]
    pool = row_means(gels.logs - row_medians((gels.logs - means).T))[:, None]
    gels.repeat(np.append(np.arange(images), np.zeros(runs, dtype=int)))
    gels.noise[:, images:] = rng.normal(0, _RUN_SD * gels.sd, (len(pool), runs))
    gels.logs[:, images:], gels.group[images:] = pool + gels.noise[:, images:], POOL
    for column in (*gels.sheet.values(), *gels.hidden.values()):
        column[images:] = "pool"


def _noisy_group(gels: Gels, _: Rng) -> None:
    gels.logs += gels.noise * (gels.group == 1)


def _bad_gel(gels: Gels, rng: Rng) -> None:
    image = rng.choice(np.flatnonzero(gels.group != POOL))
    gels.logs[:, image] += 3 * gels.noise[:, image]


def _unequal_response(gels: Gels, rng: Rng) -> None:
    gels.logs += gels.changes * rng.normal(0, 0.6, len(gels.group))


def _specks(gels: Gels, rng: Rng) -> None:
    gels.logs += 8 * gels.sd * rng.choice([-1, 0, 1], gels.logs.shape, p=[0.015, 0.97, 0.015])


def _curve(gels: Gels, _: Rng) -> None:
    means = row_means(gels.logs - gels.changes)[:, None]
    bend = np.tanh((means - np.nanmean(means)) ** 2 / (2 * np.nanvar(means)))
    gels.logs += 1.5 * gels.sd * bend * (gels.group == 1)


def _saturation(gels: Gels, _: Rng, slope: float) -> None:
    gels.logs += gels.group == 1
    gels.logs -= (1 - slope) * np.maximum(gels.logs - np.nanquantile(gels.logs, 0.9), 0)


def _unseen(gels: Gels, rng: Rng, share: float, load: float = 1) -> None:
    gels.logs += np.log2(load) * (gels.group == 1)
    apparent = gels.logs + rng.normal(0, 0.4, gels.logs.shape)
    gels.logs[apparent < np.nanquantile(apparent, share)] = np.nan


class Trouble(NamedTuple):
    """A recipe.

    Attributes:
        sizes: If it lays out the experiment itself, the animals of the control and of each other
            group, as multiples of ``per_group``.
        batch: For a batch, the share of each group that is run with the other group.
        hidden: Whether that batch is in no sheet.
    """

    apply: Callable[[Gels, Rng], None]
    sizes: tuple[float, float] | None = None
    batch: float = 0
    hidden: bool = False


_BATCHES = {"batch": 1 / 6, "sparse-batch": 1 / 6, "balanced-batch": 1 / 2}
# In the order in which they happen: to the animals, to the runs, and in the scanner.
TROUBLES = {
    "unequal-response": Trouble(_unequal_response),
    "noisy-small-group": Trouble(_noisy_group, (4 / 3, 2 / 3)),
    "noisy-large-group": Trouble(_noisy_group, (2 / 3, 4 / 3)),
    "cages": Trouble(_cages, (3 / 2, 3 / 2)),
    "duplicates": Trouble(_duplicates, (2 / 3, 2 / 3)),
    "pool": Trouble(_pool, (2 / 3, 2 / 3)),
    **{
        prefix + name: Trouble(partial(_batch, prefix + name), (1, 1), share, bool(prefix))
        for prefix in ("", "hidden-")
        for name, share in _BATCHES.items()
    },
    "dye-swap": Trouble(_dye_swap, (1, 1)),
    "bad-gel": Trouble(_bad_gel),
    "specks": Trouble(_specks),
    "curve": Trouble(_curve),
    "saturation": Trouble(partial(_saturation, slope=0.3)),
    "clipping": Trouble(partial(_saturation, slope=0)),
    "weak-group": Trouble(partial(_unseen, share=0.25, load=1 / 3)),
    "faint": Trouble(partial(_unseen, share=0.3)),
}


def troubles_in(text: str) -> list[Trouble]:
    """Those that a text such as "cages + specks" names."""
    names = {name.strip() for name in str(text).split("+")} - {"none"}
    for name in sorted(names - TROUBLES.keys()):
        raise unknown("trouble", name, ["none", *TROUBLES])
    return [trouble for name, trouble in TROUBLES.items() if name in names]


def group_of_animals(troubles: list[Trouble], per_group: int, groups: int) -> Ints:
    control, other = per_group * np.prod([(1, 1), *(x.sizes for x in troubles if x.sizes)], axis=0)
    sizes = [max(2, round(size)) for size in (control, *[other] * (groups - 1))]
    return np.repeat(np.arange(groups), sizes)
