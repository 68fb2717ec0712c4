"""The sample sheet to use: the user's, else what the file says, else a guess from the names."""

import re
from dataclasses import replace

import pandas as pd

from dige_compare.common.errors import InputError, collect_warnings, listing, unknown, warn
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.names import codes, determines, fold, repeated
from dige_compare.design.options import Options
from dige_compare.design.resolve import crossed_factors
from dige_compare.design.sheet import KNOWN_COLUMNS, file_stem
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.table import MOST_NAMED, Table
from dige_compare.io.request import ReadRequest, fits

_DYE = re.compile(r"(?<![a-z])cy[ _-]?([235])(?!\d)", re.IGNORECASE)
_BIO = ("bio", "biol")
_UNNAMED = re.compile(r"row \d+")
# For names such as control_mouse1_rep2 and ControlBio1Tech2.
_REPEAT = re.compile(
    r"(?P<sample>.+?)[\s_.-]*(?<![a-z])(?:(?P<technical>tech(nical)?([\s_.-]?rep(licate)?)?)"
    r"|(?P<short>tr|inj(ection)?)|rep(licate)?|r|run|gel|)[\s_.-]?(?<!\d)\d+",
    re.IGNORECASE,
)
# A word with a number or a capital, but not with a quantity, as in mouse_24h.
_LABEL = re.compile(
    r"([A-Z]?[a-z]+?|[A-Z]+?)(?i:[\s_.-]?rep(licate)?)?([\s_.-]?\d+|(?<=[a-z])[A-Z])"
    r"(?=$|[\s_.-]|[A-Z][a-z])"
)


def _labels(table: Table, *, whole: bool = False) -> pd.DataFrame:
    """The file's own labels. A row without a name is named by what it holds, such as Gel 1."""
    columns = {}
    for name, labels in (table.labels | table.further_labels if whole else table.labels).items():
        if _UNNAMED.fullmatch(name):
            stems = {names.series(fold(label)) or "" for label in labels}
            if all(_DYE.fullmatch(label) for label in labels):
                name = "dye"
            elif len(stems) == 1 and names.circumstance(stem := stems.pop()):
                name = stem
        if len(set(labels)) > 1 or names.group(name):
            columns[fold(name) if fold(name) in KNOWN_COLUMNS else name] = labels
    return pd.DataFrame(columns, table.values.columns, dtype=object)


def _grouped_by(column: str, sheet: pd.DataFrame, table: Table) -> pd.DataFrame:
    table.remark(f"Groups come from the sample sheet's column {column!r}.", code="groups-source")
    return sheet.rename(columns={column: "group"})


def _beside_groups(name: str) -> bool:
    """Whether a column that sorts the images as the groups do is more than their other name."""
    return names.circumstance(name) or names.individual(name)


def _with_lacking(sheet: pd.DataFrame, table: Table, request: ReadRequest) -> pd.DataFrame:
    """Add what the table says of the images and the sheet does not, apart from the groups."""
    labels, has = _labels(table, whole=True).loc[sheet.index], set(map(fold, sheet))
    same = {tuple(map(fold, column)) for _, column in sheet.items()}
    groups = [codes(column).tolist() for name, column in sheet.items() if fold(name) == "group"]
    subjects = "subject" in request.design or any(map(names.subject, sheet))

    def adds(name: str) -> bool:
        if fold(name) in has or request.mentions(name):
            return fold(name) not in has
        return not (
            names.group(name)
            or _UNNAMED.fullmatch(name)
            or (tuple(map(fold, labels[name])) in same and not names.individual(name))
            or (codes(labels[name]).tolist() in groups and not _beside_groups(name))
            or (subjects and names.subject(name))
        )

    lacking = labels[list(filter(adds, labels))]
    if table.from_container:
        for name in filter(names.individual, lacking):
            if not request.mentions(name) and lacking[name].duplicated().any():
                warn(
                    f"In {table.name}, several images share each {name!r}, and they count as independent "
                    f"samples. If it names the animal or person, use {setting('subject', name)}.",
                    code="subject-not-used",
                    fix={"subject": name},
                )
        lacking = lacking[list(filter(request.mentions, lacking))]
    spare = [x for x in labels if not (fold(x) in has or x in lacking or _UNNAMED.fullmatch(x))]
    spare = [x for x in spare if not names.group(x) or tuple(map(fold, labels[x])) not in same]
    spare += [x for x in table.further_labels if x not in labels and fold(x) not in {*has, *labels}]
    if spare and not table.from_container:
        text = f"What the table says of the images in {listing(spare, MOST_NAMED)} is not used."
        table.remark(text, code="unread-columns")
    if not lacking.shape[1]:
        return sheet
    free = [x for x in sheet if fold(x) not in KNOWN_COLUMNS and not request.mentions(x)]
    if "group" not in map(fold, sheet) and not request.names_groups and len(free) == 1:
        sheet = _grouped_by(free[0], sheet, table)
    added = listing(lacking, MOST_NAMED)
    table.remark(f"Added to the sample sheet from the table: {added}.", code="added-to-sheet")
    return pd.concat([sheet, lacking], axis=1)


def _gel_of(image: str) -> str:
    """Images of one gel differ only in the name of their dye."""
    return _DYE.sub("", image).removesuffix(".gel").strip(" _-")


def _individual_in(name: str) -> re.Match[str] | None:
    """The part of a name that labels an animal or a person, such as mouse3 or bio2."""
    labels = (x for x in _LABEL.finditer(name) if names.individual(x[1]) or fold(x[1]) in _BIO)
    return next(labels, None)


def _repeat_of(image: str) -> tuple[str, str] | None:
    """The group and the subject, if the name says that the image is one run of a sample.

    The group is empty if the name has none. A person keeps their label from group to group.
    """
    if (run := _REPEAT.fullmatch(file_stem(image))) is None:
        return None
    sample = run["sample"]
    if label := _individual_in(sample):
        parts = sample[: label.start()].strip(" _.-"), sample[label.end() :].strip(" _.-")
        return "_".join(filter(None, parts)), label[0] if names.person(label[1]) else sample
    # Only after an animal's number do "tr" and "inj" not stand for treated or injured.
    technical = run["technical"] or (run["short"] and sample[-1].isdigit())
    return (names.series(sample) or "", sample) if technical else None


def _with_subjects(sheet: pd.DataFrame, table: Table, request: ReadRequest) -> pd.DataFrame:
    """Add the subjects that the image names give, unless a column or an option settles them."""
    repeats = list(map(_repeat_of, sheet.index))
    subjects = [x[1] if x else image for x, image in zip(repeats, sheet.index, strict=True)]
    settled = "subject" in request.design or any(map(names.individual, sheet))
    if settled or request.options["guess"] == "none" or 2 * repeats.count(None) >= len(repeats):
        return sheet
    if not (twice := repeated(subjects)):
        return sheet
    table.remark(
        f"By their names, several images come from one subject, such as {twice[0]!r}. With "
        "`--guess none`, each is a sample of its own.",
        code="subjects-from-names",
    )
    return sheet.assign(subject=subjects)


def _nested(stems: list[str]) -> bool:
    """Whether they may name animals and not groups, as control1, control2, ko1 and ko2 do."""
    telling = re.compile(r"(?i)[\s_.-]\d+$|cy[235]|(?<![a-z])cy$")
    if any(_individual_in(x) or telling.search(x) for x in stems):
        return True
    above = [names.series(x) or re.sub(r"[\s_.-][a-z]$", "", x) for x in set(map(fold, stems))]
    return len(repeated([x for x in above if not names.quantity(x)])) > 1


def _from_names(images: list[str]) -> list[str] | None:
    """Take "control_1" for a replicate of "control", if every name reads so without doubt."""
    repeats = list(filter(None, map(_repeat_of, images)))
    groups = [names.series(file_stem(image)) or "" for image in images]
    groups = [group for group, _ in repeats] if len(repeats) == len(images) else groups
    stems = list(map(fold, groups))
    if "" in stems or _nested(groups) or len(set(stems)) < 2 or min(map(stems.count, stems)) < 2:
        return None
    return groups


def _group_columns(sheet: pd.DataFrame) -> list[str]:
    """The columns that could be the groups. A treatment may be one of several factors."""
    if "group" in sheet:
        return ["group"]
    named = [name for name in sheet.columns if names.group(name)]
    likely = (str(x) for x, y in sheet.items() if x in named or names.could_be_groups(str(x), y))
    return [name for name in named if "treatment" not in fold(name)] or list(likely)


def _names_say_it_better(stated: "pd.Series[str]", guessed: list[str], levels: set[str]) -> bool:
    """Whether the image names overrule a row of labels.

    They do if only they have the groups that the user names, or if the row holds mere numbers.
    """
    if levels:
        return levels <= set(map(fold, guessed)) and not levels <= set(map(fold, stated))
    same = (codes(stated) == codes(guessed)).all()
    heading = names.group(str(stated.name)) or _UNNAMED.fullmatch(str(stated.name))
    return all(map(numbers.is_number, stated)) and bool(same or not heading)


def _without_sheet(table: Table, request: ReadRequest) -> pd.DataFrame:
    labels = _labels(table)
    describes = request.names_groups and any(map(request.mentions, labels))
    crossed = crossed_factors(labels, Options(guess=request.options["guess"]))
    crossed = crossed if len(_group_columns(labels)) > 1 and not request.names_groups else []
    if crossed or (describes and not request.mentions("group")):
        text = f"The samples are described by the file's {listing(labels)}."
        table.remark(text, code="groups-source")
        return labels
    stated = [x for x in _group_columns(labels) if x == "group" or not request.mentions(x)]
    if len(stated) > 1:
        raise InputError(
            f"{table.name} describes its images by {listing(stated)}. Say which holds the groups with "
            "`--group`, or give a model with `--formula`.",
            code="several-group-columns",
        )
    guessed = None if stated and table.exported else _from_names(list(labels.index))
    better = stated and guessed and _names_say_it_better(labels[stated[0]], guessed, request.levels)
    if stated and not better:
        groups = labels.pop(stated[0])
        if guessed and (codes(groups) != codes(guessed)).any() and not names.group(stated[0]):
            warn(
                f"In {table.name}, the groups are {listing(groups.unique())}, as {stated[0]!r} says. "
                f"The image names suggest {listing(dict.fromkeys(guessed))} instead.",
                code="groups-differ-from-names",
            )
        where = "the file" if stated == ["group"] else f"the file's {stated[0]!r}"
    elif guessed:
        groups, where = pd.Series(guessed, labels.index, dtype=object), "the image names"
        labels = labels.drop(columns=[name for name in stated if determines(guessed, labels[name])])
    elif table.further_labels:
        every = table.labels | table.further_labels
        return _without_sheet(replace(table, labels=every, further_labels={}), request)
    elif table.conflicts:
        conflicts = " ".join(table.conflicts)
        raise InputError(f"The groups cannot be told. {conflicts}", code="no-groups")
    else:
        other = f" Or name one of the file's {listing(labels)} with `--group`." * bool(labels.size)
        if any(map(names.group, table.annotations)):
            other += " If the table has a row per sample, head the column of their names 'sample'."
        raise InputError(
            f"The groups cannot be told from the column names of {table.name} ({listing(labels.index, 4)}). "
            f"Give a sample sheet with `--samples`: a CSV with the columns sample and group.{other}",
            code="no-groups",
        )
    table.remark(f"Groups come from {where}.", code="groups-source")
    others = labels.drop(columns="group", errors="ignore")
    return pd.concat([groups.rename("group"), others], axis=1)


def _with_groups(sheet: pd.DataFrame, table: Table, request: ReadRequest) -> pd.DataFrame:
    """A sheet without a column "group" gets one: its own "condition", or the file's groups."""
    in_sheet, labels = _group_columns(sheet), _labels(table)
    if any(map(names.group, in_sheet)):
        free = [name for name in sheet.columns if fold(name) not in KNOWN_COLUMNS]
        if len(in_sheet) > 1 or len(free) < 2 or request.names_groups or request.levels:
            return sheet
        return _grouped_by(in_sheet[0], sheet, table)
    stated = _group_columns(labels)
    if len(stated) != 1 or fold(request.design.get("group", "group")) != "group":
        return sheet
    if not table.exported and not all(map(names.circumstance, sheet)):
        return sheet
    table.remark("Groups come from the file.", code="groups-source")
    return sheet.assign(group=labels[stated[0]])


def _compare_groups(given: "pd.Series[str]", table: Table) -> None:
    """The sheet's groups overrule the file's own, but a disagreement is worth a warning."""
    labels = _labels(table).loc[given.index]
    for name in _group_columns(labels):
        in_sheet, in_file = list(map(fold, given)), list(map(fold, labels[name]))
        clash = set(in_sheet) == set(in_file) or not determines(in_sheet, in_file)
        if in_sheet != in_file and clash and (names.group(name) or _UNNAMED.fullmatch(name)):
            warn(
                f"The sample sheet's groups differ from those in {table.name}. The sheet's are used.",
                code="groups-differ-from-file",
            )


def _with_channels(sheet: pd.DataFrame, table: Table, *, with_gels: bool) -> pd.DataFrame:
    """Add the dyes, and if asked the gels, that the image names give and the sheet lacks."""
    dyes, gels = [set(_DYE.findall(x)) for x in sheet.index], list(map(_gel_of, sheet.index))
    channels = {"dye": [f"Cy{x.pop()}" for x in dyes]} if all(len(x) == 1 for x in dyes) else {}
    if channels and with_gels and len(set(gels)) < len(gels):
        channels["gel"] = gels
    added = {name: values for name, values in channels.items() if name not in map(fold, sheet)}
    if what := " and ".join(added):
        table.remark(f"Each image's {what} is taken from its name.", code="dyes-from-names")
    return sheet.assign(**added)


def _with_plain_numbers(sheet: pd.DataFrame, table: Table, request: ReadRequest) -> pd.DataFrame:
    """Covariates are read as the volumes are. A doubt matters only in one that the model uses."""
    origin, sheet = request.sheet, sheet.copy()
    name, delimiter = (origin.name, origin.delimiter) if origin else (table.name, "")
    for index, (heading, cells) in enumerate(sheet.items()):
        labels = fold(heading) in (*KNOWN_COLUMNS, fold(request.design.get("group")))
        if not labels and not any(map(numbers.is_text, cells)):
            try:
                sheet.iloc[:, index] = numbers.plainly(name, delimiter, [*cells], request.decimal)
            except InputError:
                if request.mentions(str(heading)):
                    raise
    return sheet


def _sheet(table: Table, request: ReadRequest) -> pd.DataFrame:
    sheet = table.roster.sheet
    if sheet is None:
        sheet = _without_sheet(table, request)
    elif "group" in (headings := list(map(fold, sheet))):
        _compare_groups(sheet.iloc[:, headings.index("group")], table)
    else:
        sheet = _with_groups(sheet, table, request)
    sheet = _with_subjects(_with_lacking(sheet, table, request), table, request)
    return _with_channels(sheet, table, with_gels=table.exported and bool(table.labels))


def draft_sheet(table: Table, request: ReadRequest) -> pd.DataFrame:
    """A sheet for the user to complete. Where the groups cannot be told, it has all the rest."""
    try:
        return _sheet(table, request)
    except InputError:
        sheet = _with_subjects(_labels(table, whole=True), table, request)
        gels = pd.Index(map(_gel_of, sheet.index))
        # Names that agree for only some images do so by chance.
        return _with_channels(sheet, table, with_gels=bool(gels.duplicated(keep=False).all()))


def _without_empty(sheet: pd.DataFrame, table: Table, request: ReadRequest) -> pd.DataFrame:
    """An empty column only keeps the table's own of that name out of the design.

    One of subjects that has none to keep out was forgotten. It stays, and is then refused.
    """
    empty = [name for name, cells in sheet.items() if (cells == "").all()]
    if "subject" in map(fold, empty):
        alone = replace(table, roster=replace(table.roster, sheet=None), remarks=[])
        with collect_warnings():
            if "subject" not in map(fold, draft_sheet(alone, request)):
                empty = [name for name in empty if fold(name) != "subject"]
    return sheet.drop(columns=empty)


def sheet_for_design(table: Table, request: ReadRequest, order: list[str] | None) -> pd.DataFrame:
    """The sheet as Experiment takes it. ``order`` is that of the images, if the file stored one."""
    sheet = _with_plain_numbers(_sheet(table, request), table, request)
    if order and request.sheet is None:
        sheet = sheet.iloc[pd.Index(order).get_indexer(sheet.index).argsort(kind="stable")]
    # The columns that were stored as factors become categorical. One may have become "group".
    factors = request.sheet.factors if request.sheet else table.factors
    renamed = [levels for name, levels in factors.items() if name not in map(fold, sheet)]
    for name in sheet.columns[~sheet.columns.duplicated(keep=False)]:
        choices = [factors[fold(name)]] if fold(name) in factors else renamed * (name == "group")
        if len(fitting := [levels for levels in choices if set(sheet[name]) <= set(levels)]) == 1:
            sheet = sheet.astype({name: pd.CategoricalDtype(fitting[0])})
    for pattern in request.options["keep"]:
        if not any(fits(pattern, name) for name in sheet):
            raise unknown("sample sheet column", pattern, sheet)
    return _without_empty(sheet, table, request)
