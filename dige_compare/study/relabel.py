"""Relabellings that respect the design, and volumes with their real differences taken out.

Real differences leak into a shuffle in two ways. If a shuffled group holds most of one real
group, changed spots are rightly called, and count as false. So relabellings are balanced: each
shuffled group takes equally from both real groups. The differences then swell the variance
within groups instead, which hides errors and costs power. So they are also subtracted.
"""

import numpy as np

from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Floats, Ints, divide, scatter
from dige_compare.design.design import Design
from dige_compare.design.names import codes, determines

_EVIDENT = 0.2  # the BH level at which a difference is taken out


def _cells(design: Design) -> tuple[Ints, list[tuple[Ints, Ints | None]]]:
    """Each image's unit of relabelling, and the cells within which units are drawn.

    A unit is a subject, a pair or a biological sample. A cell is (control units, treated units)
    that may trade labels, or (pairs, None) whose labels may be turned round. Cells follow the dye
    and the model's other factors, so that a relabelling stays balanced for those too.
    """
    unit = design.sample if design.block is None else design.block
    if design.block is None and design.shared_gel is not None:
        # Samples keep their partner on the gel, unless replicates gave them several.
        by_gel = design.sample[np.lexsort((design.level, design.shared_gel))]
        partners = codes(by_gel[::2], by_gel[1::2])[design.shared_gel]
        if determines(design.sample, partners):
            unit = partners
    factors = ["dye"] if "dye" in design.sheet else []
    if design.formula is not None:
        factors += [name for name in design.formula.levels if name != design.group]
    factors = [name for name in factors if not determines(design.sheet[name], unit)]
    rows = codes(np.zeros_like(unit), *(design.sheet[name] for name in factors))
    sides: dict[tuple[int, ...], tuple[list[int], list[int]]] = {}
    pairs: dict[tuple[int, ...], list[int]] = {}
    for number in np.unique(unit).tolist():
        level, own = design.level[unit == number], rows[unit == number]
        if level.min() < level.max():
            pairs.setdefault(tuple(np.unique(own[level == 1])), []).append(number)
        else:
            sides.setdefault(tuple(np.unique(own)), ([], []))[level[0]].append(number)
    if pairs:
        return unit, [(np.array(members), None) for members in pairs.values()]
    mixed = [side for side in sides.values() if all(side)]
    rest = [side for side in sides.values() if not all(side)]  # confounded: pool them
    mixed.append(([u for side in rest for u in side[0]], [u for side in rest for u in side[1]]))
    return unit, [(np.array(a), np.array(b)) for a, b in mixed if a and b]


def relabellings(design: Design, wanted: int, rng: np.random.Generator) -> list[Ints]:
    """Up to ``wanted`` distinct balanced relabellings. Mirror images count as one."""
    unit, cells = _cells(design)
    found: dict[bytes, Ints] = {}
    misses = 0
    while len(found) < wanted and misses < 200 + 20 * len(found):
        switched = np.zeros(unit.max() + 1, dtype=np.intp)
        for first, second in cells:
            size = (
                len(first) / 2
                if second is None
                else len(first) * len(second) / (len(first) + len(second))
            )
            count = int(size + rng.random())
            for members in (first,) if second is None else (first, second):
                switched[rng.choice(members, count, replace=False)] = 1
        level = design.level ^ switched[unit]
        key = (level ^ level[0]).tobytes()
        if key in found or switched[unit].all() or not switched.any():
            misses += 1
        else:
            found[key] = level
    return list(found.values())


def without_differences(stages: Stages, default: Pipeline, rng: np.random.Generator) -> Floats:
    """Replace each evident group difference by one drawn from that spot's null distribution.

    Setting it to zero would leave the spot too little variance. Other spots stay as measured,
    with all their outliers, correlations and gaps.
    """
    statistic = next(iter(stages.statistics(default).values()))
    tested, design = stages.prepared(default).tested, stages.design
    t = np.abs(statistic.statistic) if statistic.df_term is None else np.sqrt(statistic.statistic)
    chance = divide(np.abs(statistic.effect), t) * rng.normal(size=len(t))
    excess = scatter(statistic.effect - chance, tested)
    shift = np.where(stages.adjusted(default) <= _EVIDENT, np.nan_to_num(excess), 0.0)
    volumes = stages.volumes.copy()
    volumes[:, design.images] *= np.exp2(-shift[:, None] * (design.level - design.level.mean()))
    return volumes
