"""Checking a sample sheet, and matching its names to the table's columns however each was spelled."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import pandas as pd

from dige_compare.common.errors import InputError, Notice, listing, notice, suggestion, warn
from dige_compare.design.names import fold, one_spelling, repeated, tidied, tidy

KNOWN_COLUMNS = ("group", "gel", "dye", "subject")
_EXTENSIONS = re.compile(
    r"(?<=.)(\.(tiff?|gel|img|mel|1sc|scn|2dg|png|jpe?g|bmp|raw|d|wiff2?|mzml|mzxml|mgf|dia|htrms"
    r"|cel|txt|csv|gz|zip))+$",
    re.IGNORECASE,
)
_BY_R, _BY_FILE = "as R rewrites names", "without folder and extension"
_SAME = "by spelling"
_PROBES = 100  # names in which to look for an affix, and affixes to try

Affix = tuple[str, str]
Factors = dict[str, list[str]]  # the levels of each column that was stored as a factor, in order


def file_stem(name: str) -> str:
    """The name without its folder and extension, if it has the extension of an image or a run."""
    bare = _EXTENSIONS.sub("", name.rstrip("/\\"))
    rooted = bare != name or "\\" in name or name.count("/") > 1
    return (re.split(r"[/\\]", bare)[-1] if rooted else bare) or name


def _stem(name: str) -> str:
    return re.sub(r"^\[\d+\] ", "", fold(file_stem(name)))  # Spectronaut numbers its runs


def _from_r(name: str) -> str:
    """R's read.csv turns "1-a b" into "X1.a.b". This takes the X off, and _to_r adds the dots."""
    return re.sub(r"^x(?=[\d._])", "", fold(name))


def _to_r(name: str) -> str:
    return _from_r(re.sub(r"[^\w.]", ".", fold(name)))


def _unpadded(name: str) -> str:
    return name.lstrip("0") if name.isdigit() else name


# How a name may be spelled, with the form that one side takes and the form that the other does.
_RULES: list[tuple[str, Callable[[str], str], Callable[[str], str]]] = [
    (_SAME, str, str),
    (_SAME, fold, fold),
    (_BY_R, _to_r, _from_r),
    ("without leading zeros", _unpadded, _unpadded),
    (_BY_FILE, _stem, _stem),
    (f"{_BY_FILE}, and {_BY_R}", lambda x: _to_r(_stem(x)), lambda x: _from_r(_stem(x))),
]


@dataclass
class Matches:
    """Each name's column, one to one.

    Attributes:
        ways: The rule that matched each name.
        rivals: The patterns, if the names fit several sets of columns, each with its own affix.
    """

    found: dict[str, str] = field(default_factory=dict)
    ways: dict[str, str] = field(default_factory=dict)
    by_affix: bool = False
    rivals: list[str] = field(default_factory=list)

    def describe(self) -> list[Notice]:
        """A remark for each rule that was needed beyond case and spaces."""
        examples = {way: name for name, way in reversed(self.ways.items()) if way != _SAME}
        return [
            notice(
                f"{list(self.ways.values()).count(way)} name(s) of the sample sheet are matched "
                f"{way}, such as '{name}' to the table's '{self.found[name]}'.",
                code="names-matched",
            )
            for way, name in examples.items()
        ]

    def shorter(self, name: str) -> str:
        """The table's spelling, unless that only adds a folder, an extension or an affix."""
        plainer = self.by_affix or self.ways[name].startswith(_BY_FILE)
        return min(self.found[name], name, key=len) if plainer else self.found[name]


@lru_cache(maxsize=128)  # a header is tried against each column of the sheet
def _by_form(names: tuple[str, ...], form: Callable[[str], str]) -> dict[str, str]:
    """The names by their form, without those that share one."""
    forms = list(map(form, names))
    uses = Counter(forms)
    return {key: name for key, name in zip(forms, names, strict=True) if uses[key] == 1}


def _apart(left: str, right: str) -> bool:
    """Whether two pieces can meet without running into one word or one number."""
    joint = left[-1:] + right[:1]
    return len(joint) < 2 or not (joint.isalpha() or joint.isdigit())


def _affixed(short: dict[str, str], long: dict[str, str]) -> dict[Affix, dict[str, str]]:
    """For each prefix and suffix that turns some of the short names into long ones, the pairs."""
    affixes = Counter(
        (whole[: place.start()], whole[place.end() :])
        for whole in list(long)[:: max(1, len(long) // _PROBES)]
        for key in short
        if key in whole
        for place in re.finditer(re.escape(key), whole)
        if key != whole
    )
    return {
        (before, after): {
            name: long[before + key + after]
            for key, name in short.items()
            if before + key + after in long and _apart(before, key) and _apart(key, after)
        }
        for (before, after), _ in affixes.most_common(_PROBES)
    }


def _by_affix(names: tuple[str, ...], columns: tuple[str, ...]) -> Matches:
    """Match most of the names through one prefix and suffix, which either side may carry."""
    for ours, theirs in (_stem, _stem), (fold, fold), (_to_r, fold), (fold, _to_r):
        forms = _by_form(names, ours), _by_form(columns, theirs)
        fits = _affixed(*forms)
        for affix, pairs in _affixed(*reversed(forms)).items():
            fits.setdefault(affix, {name: column for column, name in pairs.items()})
        fits = {x: pairs for x, pairs in fits.items() if 2 * len(pairs) > max(2, len(names))}
        if fits:
            break
    if len(fits) != 1:
        return Matches(rivals=["*".join(affix) for affix in fits])
    affix, pairs = fits.popitem()
    way = f"apart from a shared {' and '.join(repr(part) for part in affix if part)}"
    return Matches(pairs, dict.fromkeys(pairs, way), by_affix=True)


def match_names(names: Iterable[str], columns: Iterable[str]) -> Matches:
    """Match by the strictest rule that fits. An affix is tried only if nothing else matches."""
    names, columns = (tuple(filter(None, dict.fromkeys(x))) for x in (names, columns))
    matches, taken = Matches(), set[str]()
    for way, first, second in _RULES:
        for ours, theirs in dict.fromkeys([(first, second), (second, first)]):
            if len(taken) == len(names):
                return matches
            by_form = _by_form(columns, theirs)
            for key, name in _by_form(names, ours).items():
                if (
                    (column := by_form.get(key))
                    and name not in matches.found
                    and column not in taken
                ):
                    matches.found[name], matches.ways[name] = column, way
                    taken.add(column)
    return matches if taken else _by_affix(names, columns)


def _refuse_repeated(what: str, twice: list[str]) -> None:
    if twice:
        text = f"The sample sheet lists {what} {listing(twice)} twice. Keep one."
        raise InputError(text, code="duplicate-in-sheet")


def factor_levels(frame: pd.DataFrame) -> Factors:
    return {
        fold(name): list(dict.fromkeys(tidied(dtype.categories)))
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }


def clean(samples: pd.DataFrame) -> pd.DataFrame:
    """Make every cell tidy text, and give one spelling to labels that can only mean the same."""
    named = [name for name in samples if fold(name) in ("sample", "image")]
    if named and pd.api.types.is_integer_dtype(samples.index) and samples.index.name is None:
        samples = samples.set_index(named[0])
    images = tidied(samples.index)
    names = [fold(name) if fold(name) in KNOWN_COLUMNS else tidy(name) for name in samples.columns]
    _refuse_repeated("sample", repeated(images))
    _refuse_repeated("column", repeated(names))
    columns = (tidied(column) for _, column in samples.items())
    cells = {name: one_spelling(name, x) for name, x in zip(names, columns, strict=True)}
    index = pd.Index(images, name="sample", dtype=object)
    return pd.DataFrame(cells, index).set_axis(pd.Index(names, dtype=object), axis=1)


def check_matched(names: list[str], columns: list[str], matches: Matches) -> None:
    """The sheet and the table must list the same samples."""
    if matches.rivals:
        raise InputError(
            f"The sample sheet's names fit several sets of columns: {listing(matches.rivals)}. "
            "Write the names in full, or leave the other sets out with `--ignore PATTERN`.",
            code="ambiguous-columns",
        )
    taken = set(matches.found.values())
    spare = [column for column in columns if column not in taken]
    if absent := [name for name in names if name not in matches.found]:
        twice = repeated(map(fold, names))
        _refuse_repeated("sample", [name for name in absent if fold(name) in twice])
        raise InputError(
            f"The sample sheet lists {listing(absent)}, but the table has no such column."
            f"{suggestion(absent[0], spare)} Make the names agree.",
            code="sample-not-in-table",
        )
    if spare:
        raise InputError(
            f"The table has column {listing(spare)}, which the sample sheet does not list. Add "
            "it to the sheet, or leave it out with `--ignore NAME`. To leave out all that the sheet "
            "does not list, use `--ignore '*'`.",
            code="column-not-in-sheet",
            fix={"ignore": ("*",)},
        )


def align(sheet: pd.DataFrame, columns: list[str], rows: Iterable[object]) -> pd.DataFrame:
    """Give the sheet the table's spelling of each name."""
    matches = match_names(sheet.index, columns)
    if not matches.found:
        # Our images are columns, where scikit-learn and AnnData have them as rows.
        spots = set(map(fold, rows))
        if 2 * len(spots.intersection(map(fold, sheet.index))) > len(spots):
            raise InputError(
                "The DataFrame is transposed: the sample sheet's images are its rows. Pass "
                "values.T, which has a row per spot and a column per image.",
                code="transposed",
            )
    check_matched(list(sheet.index), columns, matches)
    for remark in matches.describe():
        warn(remark)
    return sheet.rename(index=matches.found)


def blank(column: "pd.Series[str]") -> "pd.Series[bool]":
    return column.isin(["", "NA", "NaN", "#N/A"])


def repeats(column: "pd.Series[str]") -> bool:
    """Whether its labels differ, and some come again."""
    return column.nunique() > 1 and not column[~blank(column)].is_unique


def filled(sheet: pd.DataFrame, column: str) -> "pd.Series[str]":
    if len(lacking := sheet.index[blank(sheet[column])]):
        raise InputError(
            f"The sample sheet has no {column!r} for {listing(lacking)} (NA counts as blank). Fill it "
            "in, or leave the image out with `--ignore NAME`.",
            code="blank-in-sheet",
        )
    return sheet[column]
