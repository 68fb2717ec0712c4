"""The sample sheet to use: the user's, else what the file says, else a guess from the names."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from dige_compare.common.errors import InputError, listing, notice, warn
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.names import codes, determines, fold
from dige_compare.design.sheet import KNOWN_COLUMNS, file_stem
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.table import NAMED, Table
from dige_compare.io.request import ReadRequest

# --- What a table itself says of its images, and what of that joins the sample sheet.


DYE = re.compile(r"(?<![a-z])cy[ _-]?([235])(?!\d)", re.IGNORECASE)
UNNAMED = re.compile(r"row \d+")


def described(table: Table, *, whole: bool = False) -> pd.DataFrame:
    """The file's own labels. A row without a name is named by what it holds, such as Gel 1."""
    columns = {}
    for name, labels in (table.labels | table.further_labels if whole else table.labels).items():
        if UNNAMED.fullmatch(name):
            stems = {names.series(fold(label)) or "" for label in labels}
            if all(DYE.fullmatch(label) for label in labels):
                name = "dye"
            elif len(stems) == 1 and names.circumstance(stem := stems.pop()):
                name = stem
        if len(set(labels)) > 1 or names.group(name):
            columns[fold(name) if fold(name) in KNOWN_COLUMNS else name] = labels
    return pd.DataFrame(columns, table.values.columns, dtype=object)


def _lacking(sheet: pd.DataFrame, table: Table, request: ReadRequest) -> pd.DataFrame:
    """What the table says of the images and the sheet does not, apart from the groups."""
    own, has = described(table, whole=True).loc[sheet.index], set(map(fold, sheet))
    same = {tuple(map(fold, column)) for _, column in sheet.items()}
    groups = [codes(column).tolist() for name, column in sheet.items() if fold(name) == "group"]
    subjects = "subject" in request.design or any(map(names.subject, sheet))

    def adds(name: str) -> bool:
        if fold(name) in has or request.mentions(name):
            return fold(name) not in has
        return not (
            names.group(name)
            or UNNAMED.fullmatch(name)
            or tuple(map(fold, own[name])) in same
            or (codes(own[name]).tolist() in groups and not names.circumstance(name))
            or (subjects and names.subject(name))
        )

    return own[list(filter(adds, own))]


def with_lacking(
    file: str, sheet: pd.DataFrame, table: Table, request: ReadRequest
) -> pd.DataFrame:
    lacking = _lacking(sheet, table, request)
    if request.table_design == "named":
        for name in filter(names.subject, lacking):
            if not request.mentions(name) and lacking[name].duplicated().any():
                warn(
                    f"In {file}, several images share each {name!r}, and they count as independent "
                    f"samples. If it names the animal or person, use {setting('subject', name)}.",
                    code="subject-not-used",
                    fix={"subject": name},
                )
        lacking = lacking[list(filter(request.mentions, lacking))]
    if not lacking.shape[1]:
        return sheet
    free = [x for x in sheet if fold(x) not in KNOWN_COLUMNS and not request.mentions(x)]
    if "group" not in map(fold, sheet) and not request.names_groups and len(free) == 1:
        table.remarks.append(
            notice(f"Groups come from the sample sheet's column {free[0]!r}.", code="groups-source")
        )
        sheet = sheet.rename(columns={free[0]: "group"})
    table.remarks.append(
        notice(
            f"Added to the sample sheet from the table: {listing(lacking, NAMED)}.",
            code="added-to-sheet",
        )
    )
    return pd.concat([sheet, lacking], axis=1)


def with_factors(sheet: pd.DataFrame, factors: Mapping[str, list[str]]) -> pd.DataFrame:
    """Make categorical the columns that were stored as factors. One may have become "group"."""
    renamed = [levels for name, levels in factors.items() if name not in map(fold, sheet)]
    sheet = sheet.copy()
    for name in sheet.columns[~sheet.columns.duplicated(keep=False)]:
        choices = [factors[fold(name)]] if fold(name) in factors else renamed * (name == "group")
        if len(fitting := [levels for levels in choices if set(sheet[name]) <= set(levels)]) == 1:
            sheet[name] = pd.Categorical(sheet[name], fitting[0])
    return sheet


# --- The sample sheet to use: the user's, else what the file says, else a guess from the names.


def _dye_of(image: str) -> str:
    dyes = set(DYE.findall(image))
    return f"Cy{dyes.pop()}" if len(dyes) == 1 else ""


def _gel_of(image: str) -> str:
    """Images of one gel differ only in the name of their dye."""
    return DYE.sub("", image).removesuffix(".gel").strip(" _-")


def _from_names(images: list[str]) -> list[str] | None:
    """Take "control_1" for a replicate of "control", if every name reads so without doubt."""
    groups = [names.series(file_stem(image)) or "" for image in images]
    stems = list(map(fold, groups))
    nested = any(re.search(r"[\s_.-]\d+$|cy[235]|(?<![a-z])cy$", stem) for stem in stems)
    if "" in stems or nested or len(set(stems)) < 2 or min(map(stems.count, stems)) < 2:
        return None
    return groups


def _group_columns(sheet: pd.DataFrame) -> list[str]:
    """The columns that could be the groups. A treatment may be one of several factors."""
    if "group" in sheet:
        return ["group"]
    named = [name for name in sheet.columns if names.group(name)]
    return [name for name in named if "treatment" not in fold(name)] or [
        str(name)
        for name, x in sheet.items()
        if name in named or names.could_be_groups(str(name), x)
    ]


def _names_say_it_better(stated: "pd.Series[str]", guessed: list[str], levels: set[str]) -> bool:
    """Whether the image names come before a row: if the user's groups are only there, or over codes."""
    if levels:
        return levels <= set(map(fold, guessed)) and not levels <= set(map(fold, stated))
    same = (codes(stated) == codes(guessed)).all()
    heading = names.group(str(stated.name)) or UNNAMED.fullmatch(str(stated.name))
    return all(map(numbers.is_number, stated)) and bool(same or not heading)


def _without_sheet(file: str, table: Table, request: ReadRequest) -> pd.DataFrame:
    own = described(table)
    if request.names_groups and any(map(request.mentions, own)) and not request.mentions("group"):
        table.remarks.append(
            notice(f"The samples are described by the file's {listing(own)}.", code="groups-source")
        )
        return own
    stated = [name for name in _group_columns(own) if name == "group" or not request.mentions(name)]
    if len(stated) > 1:
        raise InputError(
            f"{file} describes its images by {listing(stated)}. Say which holds the groups with "
            "`--group`, or give a model with `--formula`.",
            code="several-group-columns",
        )
    guessed = None if stated and table.exported else _from_names(list(own.index))
    if stated and not (guessed and _names_say_it_better(own[stated[0]], guessed, request.levels)):
        groups = own.pop(stated[0])
        if guessed and (codes(groups) != codes(guessed)).any() and not names.group(stated[0]):
            warn(
                f"In {file}, the groups are {listing(groups.unique())}, as {stated[0]!r} says. "
                f"The image names suggest {listing(dict.fromkeys(guessed))} instead.",
                code="groups-differ-from-names",
            )
        where = "the file" if stated == ["group"] else f"the file's {stated[0]!r}"
    elif guessed:
        groups, where = pd.Series(guessed, own.index, dtype=object), "the image names"
        own = own.drop(columns=[name for name in stated if determines(guessed, own[name])])
    elif table.further_labels and request.table_design == "all":
        every = table.labels | table.further_labels
        return _without_sheet(file, replace(table, labels=every, further_labels={}), request)
    elif table.conflicts:
        raise InputError(
            f"The groups cannot be told. {' '.join(table.conflicts)}", code="no-groups"
        )
    else:
        named = f" Or name one of the file's {listing(own)} with `--group`." if own.size else ""
        raise InputError(
            f"The groups cannot be told from the column names of {file} ({listing(own.index, 4)}). "
            f"Give a sample sheet with `--samples`: a CSV with the columns sample and group.{named}",
            code="no-groups",
        )
    table.remarks.append(notice(f"Groups come from {where}.", code="groups-source"))
    return pd.concat([groups.rename("group"), own.drop(columns="group", errors="ignore")], axis=1)


def _with_groups(sheet: pd.DataFrame, table: Table, request: ReadRequest) -> pd.DataFrame:
    """A sheet without a column "group" gets one: its own "condition", or the file's groups."""
    ours, own = _group_columns(sheet), described(table)
    if any(map(names.group, ours)):
        free = [name for name in sheet.columns if fold(name) not in KNOWN_COLUMNS]
        if len(ours) > 1 or len(free) < 2 or request.names_groups or request.levels:
            return sheet
        table.remarks.append(
            notice(f"Groups come from the sample sheet's column {ours[0]!r}.", code="groups-source")
        )
        return sheet.rename(columns={ours[0]: "group"})
    stated = _group_columns(own)
    if len(stated) != 1 or fold(request.design.get("group", "group")) != "group":
        return sheet
    if not table.exported and not all(map(names.circumstance, sheet)):
        return sheet
    table.remarks.append(notice("Groups come from the file.", code="groups-source"))
    return sheet.assign(group=own[stated[0]])


def _compare_groups(file: str, given: "pd.Series[str]", table: Table) -> None:
    """The sheet's groups overrule the file's own, but a disagreement is worth a warning."""
    own = described(table).loc[given.index]
    for name in _group_columns(own):
        ours, theirs = list(map(fold, given)), list(map(fold, own[name]))
        heading = names.group(name) or UNNAMED.fullmatch(name)
        if (
            heading
            and ours != theirs
            and (set(ours) == set(theirs) or not determines(ours, theirs))
        ):
            warn(
                f"The sample sheet's groups differ from those in {file}. The sheet's are used.",
                code="groups-differ-from-file",
            )


def _with_channels(sheet: pd.DataFrame, table: Table, *, with_gels: bool) -> pd.DataFrame:
    """Add the dyes, and if asked the gels, that the image names give and the sheet lacks."""
    dyes, gels = (list(map(read_off, sheet.index)) for read_off in (_dye_of, _gel_of))
    found = {"dye": dyes} if all(dyes) else {}
    if found and with_gels and len(set(gels)) < len(gels):
        found["gel"] = gels
    added = {name: values for name, values in found.items() if name not in map(fold, sheet)}
    if added:
        table.remarks.append(
            notice(
                f"Each image's {' and '.join(added)} is taken from its name.",
                code="dyes-from-names",
            )
        )
    return sheet.assign(**added)


def sheet_for(file: str, table: Table, request: ReadRequest) -> pd.DataFrame:
    sheet = table.roster.sheet
    if sheet is None:
        sheet = _without_sheet(file, table, request)
    elif "group" in (names := list(map(fold, sheet))):
        _compare_groups(file, sheet.iloc[:, names.index("group")], table)
    else:
        sheet = _with_groups(sheet, table, request)
    sheet = with_lacking(file, sheet, table, request)
    return _with_channels(sheet, table, with_gels=table.exported and bool(table.labels))


def draft_sheet(file: str, table: Table, request: ReadRequest) -> pd.DataFrame:
    """A sheet for the user to complete. Where the groups cannot be told, it has all the rest."""
    try:
        return sheet_for(file, table, request)
    except InputError:
        sheet = described(table, whole=True)
        gels = pd.Index(map(_gel_of, sheet.index))
        # Names that agree for only some images do so by chance.
        return _with_channels(sheet, table, with_gels=bool(gels.duplicated(keep=False).all()))
