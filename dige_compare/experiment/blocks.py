"""Which samples are not independent: those of one subject, of one tank, or on one gel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Ints
from dige_compare.common.errors import InputError, warn
from dige_compare.experiment.formula import Formula
from dige_compare.experiment.names import codes, determines
from dige_compare.experiment.sheet import filled
from dige_compare.inference.blocking import linked
from dige_compare.inference.model import Blocking

Terms = tuple[tuple[str, ...], ...]

GELS_IGNORED = (
    "Samples on one gel share its noise, and are taken as independent here. That costs power in a "
    "comparison within gels, and gives more false calls than alpha says in one between gels. The "
    "default analysis allows for the gels."
)


def nested_factors(formula: Formula, fixed: set[str]) -> list[str]:
    """The factors that appear only within the cells of others, as tank does in ~ group / tank."""
    present, factors = set(map(frozenset, formula.terms)), formula.levels.keys()
    return [
        name
        for name in formula.variables
        if name not in fixed
        and frozenset([name]) not in present
        and any(name in term and term <= factors and term - {name} in present for term in present)
    ]


def without_random(formula: Formula, random: list[str]) -> tuple[Formula, Terms]:
    """The fixed part of a formula, and the terms that hold a random factor."""
    nests = tuple(term for term in formula.terms if not set(term).isdisjoint(random))
    for term in nests:
        if not set(term) <= formula.levels.keys():
            raise InputError(
                f"The term {':'.join(term)!r} gives each level of a nested factor a slope of its "
                "own, which cannot be random. Drop the term, or use `--nested fixed`."
            )
    terms = tuple(term for term in formula.terms if term not in nests)
    levels = {name: own for name, own in formula.levels.items() if name not in random}
    return replace(formula, terms=terms, levels=levels), nests


def _gels(sheet: pd.DataFrame, sample: Ints) -> Ints | None:
    """Samples that met on a gel form one block, also where their replicates lie on several."""
    if "gel" not in sheet or determines(sheet["gel"], sample):
        return None
    return linked(codes(sheet["gel"]), sample)


def find_blockings(
    sheet: pd.DataFrame,
    sample: Ints,
    subjects: Blocking | None,
    nests: Terms,
    *,
    firm_gels: bool,
    soft_gels: bool,
) -> tuple[Blocking, ...]:
    """Each kind of block that holds several samples, with the subject or its stand-in first.

    With ``firm_gels``, gels stand in for subjects. With ``soft_gels`` they count in any case.
    """
    found = [] if subjects is None or determines(subjects.codes, sample) else [subjects]
    gels = _gels(sheet, sample)
    if gels is not None and firm_gels and not found:
        filled(sheet, "gel")
        found.append(Blocking("gel", gels))
    cells = [Blocking(":".join(term), codes(*(sheet[x] for x in term))) for term in nests]
    found += sorted(cells, key=lambda blocking: -blocking.count)
    if gels is not None and soft_gels and (sheet["gel"] != "").all():
        if gels.any():
            found.append(Blocking("gel", gels, soft=True))
        else:
            warn(
                "Technical replicates link all gels with one another, so the noise that the "
                "samples on a gel share cannot be allowed for, and is ignored."
            )
    distinct: dict[bytes, Blocking] = {}
    for blocking in found:
        if not determines(blocking.codes, sample):
            distinct.setdefault(codes(blocking.codes).tobytes(), blocking)
    return tuple(distinct.values())


def shared_gel(sheet: pd.DataFrame, level: Ints) -> Ints | None:
    """Each image's gel, if every gel holds one image of each of two groups."""
    if "gel" not in sheet or level.max() != 1:
        return None
    gel = codes(sheet["gel"])
    paired = (np.bincount(gel) == 2).all() and (np.bincount(gel, weights=level) == 1).all()
    return gel if paired else None
