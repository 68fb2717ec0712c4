"""Random assignment of samples to groups, gels and dyes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dige_compare.common.arrays import Ints, as_floats
from dige_compare.common.errors import InputError, check_whole, listing, unknown
from dige_compare.design.names import fold, repeated, tidy
from dige_compare.io.limits import check_shape
from dige_compare.stats.kinds import LAYOUTS

Gel = list[tuple[int, str]]  # the group and dye of each sample on it


def assign_groups(random_numbers: ArrayLike, groups: int = 2) -> Ints:
    """Assign samples to groups by the ranks of their random numbers, as in Jung's randomization.

    Args:
        random_numbers: One for each sample. The lowest form group 0, the next group 1, and so on.
        groups: How many groups to form. Their sizes differ by at most one.

    Returns:
        An array of each sample's group, numbered from 0.

    Examples:
        >>> import dige_compare as dc
        >>> dc.assign_groups([0.7, 0.1, 0.9, 0.4]).tolist()
        [1, 0, 1, 0]
    """
    check_whole("groups", groups, 1)
    numbers = as_floats(random_numbers, "random numbers", 1)
    return np.asarray(np.argsort(np.argsort(numbers)) * groups // max(len(numbers), 1))


def _gels(design: str, groups: int, per_group: int) -> list[Gel]:
    if design == "single-stain":
        return [[(group, "")] for group in range(groups) for _ in range(per_group)]
    if design == "dige-single":
        return [
            [(group, ("Cy3", "Cy5")[i % 2])] for group in range(groups) for i in range(per_group)
        ]
    # One loop through the groups uses each once with either dye, and never twice on a gel.
    loop = [[(group, "Cy3"), ((group + 1) % groups, "Cy5")] for group in range(groups)]
    odd = [
        list(zip(range(start, groups), ("Cy3", "Cy5"), strict=False))
        for start in range(0, groups, 2)
    ]
    return loop * (per_group // 2) + odd * (per_group % 2)


def plan_layout(
    groups: Sequence[str] = ("control", "treated"),
    per_group: int = 6,
    *,
    design: str = "dige",
    subjects: Sequence[str] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Assign subjects to groups, gels and dyes at random, with the dyes balanced over the groups.

    Args:
        groups: The names of the groups.
        per_group: The number of samples in each.
        design: "dige" puts two samples and a Cy2 standard on each gel, and "dige-single" one.
            "paired" puts one subject's two samples on a gel. "single-stain" has no dyes.
        subjects: The animals or people to assign. By default they are numbered.
        seed: The same seed gives the same layout.

    Returns:
        A sample sheet as ``read`` takes it: a DataFrame indexed by image name, in the order of the
        gels, with the columns ``group``, ``gel``, ``dye`` (if there are dyes) and ``subject``.

    Examples:
        >>> import dige_compare as dc
        >>> sheet = dc.plan_layout(["cold", "warm"], per_group=4, seed=1)
        >>> sheet.groupby(["group", "dye"]).size()
        group     dye
        cold      Cy3    2
                  Cy5    2
        standard  Cy2    4
        warm      Cy3    2
                  Cy5    2
        dtype: int64
    """
    if design not in LAYOUTS:
        raise unknown("layout", design, LAYOUTS)
    check_whole("`--per-group`", per_group, 2)
    check_whole("The seed", seed, 0)
    labels, paired = [tidy(group) for group in groups], design == "paired"
    folded = [fold(label) for label in labels]
    unusable = repeated(folded) or {"", "standard"} & set(folded)
    if unusable or len(labels) < 2 or (paired and len(labels) > 2):
        raise InputError(
            f"Cannot lay out the groups {listing(labels)}. Name two or more (for pairs, two), "
            "all different, and none called 'standard'.",
            code="bad-groups",
        )
    count = per_group * (1 if paired else len(labels))
    check_shape("The layout", 1, count)
    if subjects is None:
        subjects = [f"subject_{i + 1:0{len(str(count))}}" for i in range(count)]
    names = [tidy(subject) for subject in subjects]
    if len(names) != count or len(set(map(fold, names)) - {""}) != count:
        raise InputError(
            f"This layout needs {count} subjects with different names, and got {listing(names)}.",
            code="bad-subjects",
        )

    rng = np.random.default_rng(seed)
    assigned = assign_groups(rng.normal(size=count), len(labels))
    waiting = [list(rng.permutation(np.flatnonzero(assigned == x))) for x in range(len(labels))]
    order, role = rng.permutation(count), rng.permutation(len(labels))
    gels, rows = _gels(design, len(labels), per_group), []
    for number, index in enumerate(rng.permutation(len(gels))):
        gel = f"gel_{number + 1:0{len(str(len(gels)))}}"
        if design.startswith("dige"):
            rows.append((f"{gel}_Cy2", "standard", gel, "Cy2", "pool"))
        for group, dye in gels[index]:
            subject = names[order[number] if paired else waiting[role[group]].pop()]
            rows.append((f"{gel}_{dye}" if dye else gel, labels[role[group]], gel, dye, subject))
    sheet = pd.DataFrame(rows, columns=["sample", "group", "gel", "dye", "subject"])
    return sheet.set_index("sample").drop(columns=["dye"] if design == "single-stain" else [])
