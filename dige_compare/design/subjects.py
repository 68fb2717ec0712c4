"""Which samples are not independent: those of one subject, of one tank, or on one gel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Ints
from dige_compare.common.errors import InputError, listing, notice, warn
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.design import Design
from dige_compare.design.formula import Formula
from dige_compare.design.names import codes, determines, match
from dige_compare.design.sheet import blank, filled
from dige_compare.stats.model import Blocking
from dige_compare.stats.strata import linked

Terms = tuple[tuple[str, ...], ...]

GELS_IGNORED = notice(
    "Samples on one gel share its noise, and are taken as independent here. That costs power in a "
    "comparison within gels, and gives more false calls than alpha says in one between gels. The "
    "default analysis allows for the gels.",
    code="gels-ignored",
)
_FEWEST_SUBJECTS = 3


def counted_anew(column: "pd.Series[str]", groups: "pd.Series[str]") -> bool:
    """Whether every group has the labels 1, 2, 3 and so on, with or without a word before them,
    or A, B, C."""
    if column.str.fullmatch("[A-Z]").all() or column.str.fullmatch("[a-z]").all():
        column = column.map(lambda letter: str(ord(letter.upper()) - ord("A") + 1))
    parts = column.str.extract(r"^(\D*)(\d+)$")
    if parts[1].isna().any() or parts[0].nunique() > 1:
        return False
    counts = (np.unique(numbers) for _, numbers in parts[1].astype(float).groupby(groups))
    return all((numbers == np.arange(1, len(numbers) + 1)).all() for numbers in counts)


def guess_subject(sheet: pd.DataFrame, group: str, taken: set[str]) -> str | None:
    """The column that names the subjects, if one repeats and can mean nothing else.

    Every image must have a label, there must be several, and each must keep its sex and genotype.
    """
    recurring = [str(x) for x in sheet.columns if x not in taken and not sheet[x].is_unique]
    # Each group may count its biological replicates from 1, so only labels of its own are sure.
    candidates = list(filter(names.subject, recurring)) or [
        x for x in recurring if names.biological_replicate(x) and determines(sheet[x], sheet[group])
    ]
    if not candidates:
        return None
    name, column = candidates[0], sheet[candidates[0]]
    if (
        blank(column).any()
        or column.nunique() < _FEWEST_SUBJECTS
        or not all(determines(column, sheet[x]) for x in sheet.columns if names.lifelong(x))
        or any((codes(sheet[x]) != codes(column)).any() for x in candidates)
    ):
        return None
    numbered = column.str.isdigit().all() and counted_anew(column, sheet[group])
    return None if numbered and not names.person(name) else name


def check_several(design: Design) -> None:
    """Refuse groups that are one animal each, by a column that the design leaves unused."""
    for name in filter(names.individual, design.unused_columns if design.has_groups else ()):
        column = design.sheet[name]
        differ = column.nunique() > 1 or names.biological_replicate(name)
        # Long tables often label a group's only biological replicate by the group's own name.
        own_name = names.biological_replicate(name) and column.equals(design.sheet[design.group])
        if differ and determines(design.level, column) and (own_name or names.are_labels(column)):
            raise InputError(
                f"By the sample sheet's {name!r}, each group is one individual that was run several "
                "times, so a difference between groups cannot be told from one between individuals. "
                "Each group needs at least two. If the column means something else, use `--guess none`.",
                code="one-subject-per-group",
                fix={"guess": "none"},
            )


def if_numbered_anew(design: Design) -> tuple[str, list[dict[str, str]]]:
    """A sentence to add to a message, and its fix, if each group may only number its subjects."""
    subject, sheet = design.subject, design.sheet
    if subject is None or design.nested or not sheet[subject].str.isdigit().all():
        return "", []
    if not design.has_groups or not counted_anew(sheet[subject], sheet[design.group]):
        return "", []
    nested = f"{design.group}:{subject}"
    advice = f"only numbers its own {subject!r} from 1, use {setting('subject', nested)}"
    return f" If each {design.group} {advice}.", [{"subject": nested}]


def with_joined_subjects(sheet: pd.DataFrame, name: str) -> pd.DataFrame:
    """For the subject "group:animal", the sheet with a column of that name that joins the two."""
    parts = [match(part, sheet.columns) for part in name.split(":")]
    if match(name, sheet.columns) is not None or None in parts:
        return sheet
    cells = sheet[parts]
    labels = [":".join(repr(x) if ":" in x else x for x in row) for row in cells.to_numpy()]
    unknown = cells.apply(blank).any(axis=1)
    return sheet.assign(**{name.strip(): pd.Series(labels, sheet.index).mask(unknown, "")})


def with_own_subjects(sheet: pd.DataFrame, name: str, images: "pd.Index[str]") -> pd.DataFrame:
    """The sheet, in which each of these images that lacks a subject is a subject of its own."""
    lacking = images[blank(sheet.loc[images, name])]
    if len(lacking) in (0, len(images)):
        return sheet
    warn(
        f"The sample sheet has no {name!r} for {listing(lacking)}, so each such image counts as a "
        "different individual. If any is a repeat of another image, fill it in, or p-values will "
        "be too small.",
        code="blank-subjects",
    )
    sheet = sheet.copy()
    sheet.loc[lacking, name] = [f"unknown ({image})" for image in lacking]
    return sheet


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


def without_random(formula: Formula, random: tuple[str, ...]) -> tuple[Formula, Terms]:
    """The fixed part of a formula, and the terms that hold a random factor."""
    nests = tuple(term for term in formula.terms if not set(term).isdisjoint(random))
    for term in nests:
        if not set(term) <= formula.levels.keys():
            raise InputError(
                f"The term {':'.join(term)!r} gives each level of a nested factor a slope of its "
                "own, which cannot be random. Drop the term, or use `--nested fixed`.",
                code="random-slope",
                fix={"nested": "fixed"},
            )
    terms = tuple(term for term in formula.terms if term not in nests)
    levels = {name: x for name, x in formula.levels.items() if name not in random}
    return replace(formula, terms=terms, levels=levels), nests


def nests_of(name: str, formula: Formula, design: Design) -> Terms:
    """The terms that make a tank the replicate of the factors that it lies within.

    If its labels recur under every factor, each term is tested against its own cells with them.
    """
    sheet = design.sheet
    if within := [x for x in formula.variables if determines(sheet[name], sheet[x])]:
        return ((*within, name),)
    return tuple((*term, name) for term in formula.terms if design.time not in term)


def find_blockings(design: Design, modelled: list[str], nests: Terms) -> tuple[Blocking, ...]:
    """Each kind of block that holds several samples, with the subject or its stand-in first.

    A column that is ``modelled`` in the formula makes no blocks. Gels pair the samples where nothing
    else does, and are otherwise a random effect, for the noise that the samples on a gel share.
    """
    sheet, sample, subject = design.sheet, design.sample, design.subject
    blockings, gels = [], None
    if subject is not None and subject not in modelled:
        within = min(nests, key=len, default=())
        of_subjects = codes(sheet[subject], *(sheet[x] for x in within))
        if not determines(of_subjects, sample):
            blockings.append(Blocking(subject, of_subjects))
    if "gel" in sheet and "gel" not in modelled and not determines(sheet["gel"], sample):
        # Samples that met on a gel form one block, also where their replicates lie on several.
        gels = linked(codes(sheet["gel"]), sample)
    otherwise_related = blockings or nests or subject in modelled or design.standards is not None
    if gels is not None and not otherwise_related:
        filled(sheet, "gel")
        blockings.append(Blocking("gel", gels))
    cells = [Blocking(":".join(term), codes(*(sheet[x] for x in term))) for term in nests]
    blockings += sorted(cells, key=lambda blocking: -blocking.count)
    if gels is not None and (sheet["gel"] != "").all():
        if gels.any():
            blockings.append(Blocking("gel", gels, soft=True))
        else:
            warn(
                "Technical replicates link all gels with one another, so the noise that the "
                "samples on a gel share cannot be allowed for, and is ignored.",
                code="gels-linked",
            )
    distinct: dict[bytes, Blocking] = {}
    for blocking in blockings:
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
