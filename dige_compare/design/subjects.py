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


def _may_be_subjects(sheet: pd.DataFrame, name: str) -> bool:
    """Whether every image has a label, there are several, and each keeps its sex and genotype."""
    column = sheet[name]
    return (
        not blank(column).any()
        and column.nunique() >= _FEWEST_SUBJECTS
        and all(determines(column, sheet[x]) for x in sheet.columns if names.lifelong(x))
    )


def guess_subject(sheet: pd.DataFrame, group: str, taken: set[str]) -> str | None:
    """The column that names the subjects, if one repeats and can mean nothing else."""
    named = [name for name in sheet.columns if names.subject(name) and name not in taken]
    candidates = [name for name in named if sheet[name].duplicated().any()]
    if not candidates or not _may_be_subjects(sheet, name := str(candidates[0])):
        return None
    if any((codes(sheet[x]) != codes(sheet[name])).any() for x in candidates):
        return None
    numbered = sheet[name].str.isdigit().all() and counted_anew(sheet[name], sheet[group])
    return None if numbered and not names.person(name) else name


def within_groups(group: str, column: str) -> str:
    """The subject to name, if each group numbers its own in this column."""
    return f"{group}:{column}"


def if_numbered_anew(design: Design) -> tuple[str, list[dict[str, str]]]:
    """A sentence to add to a message, and its fix, if each group may only number its subjects."""
    subject, sheet = design.subject, design.sheet
    if subject is None or design.nested or not sheet[subject].str.isdigit().all():
        return "", []
    if not design.has_groups or not counted_anew(sheet[subject], sheet[design.group]):
        return "", []
    nested = within_groups(design.group, subject)
    advice = f"only numbers its own {subject!r} from 1, use {setting('subject', nested)}"
    return f" If each {design.group} {advice}.", [{"subject": nested}]


def with_joined_subjects(sheet: pd.DataFrame, name: str | None) -> pd.DataFrame:
    """For the subject "group:animal", the sheet with a column of that name that joins the two."""
    if name is None or match(name, sheet.columns) is not None:
        return sheet
    parts = [match(part, sheet.columns) for part in name.split(":")]
    if None in parts:
        return sheet
    columns = [sheet[part] for part in parts if part is not None]
    labels = [
        ":".join(repr(x) if ":" in x else x for x in row) for row in zip(*columns, strict=True)
    ]
    unknown = pd.concat(map(blank, columns), axis=1).any(axis=1)
    return sheet.assign(**{name.strip(): pd.Series(labels, sheet.index).mask(unknown, "")})


def with_own_subjects(
    sheet: pd.DataFrame, name: str | None, images: "pd.Index[str]"
) -> pd.DataFrame:
    """The sheet, in which each of these images that lacks a subject is a subject of its own."""
    if name is None:
        return sheet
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


def without_random(formula: Formula, random: list[str]) -> tuple[Formula, Terms]:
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

    With ``firm_gels``, gels pair the samples where no subjects do. With ``soft_gels``, they are a
    random effect, for the noise that the samples on a gel share.
    """
    blockings = [] if subjects is None or determines(subjects.codes, sample) else [subjects]
    gels = _gels(sheet, sample)
    if gels is not None and firm_gels and not blockings:
        filled(sheet, "gel")
        blockings.append(Blocking("gel", gels))
    cells = [Blocking(":".join(term), codes(*(sheet[x] for x in term))) for term in nests]
    blockings += sorted(cells, key=lambda blocking: -blocking.count)
    if gels is not None and soft_gels and (sheet["gel"] != "").all():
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
