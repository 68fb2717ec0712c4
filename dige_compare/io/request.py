"""What the user said about the table."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from fnmatch import fnmatchcase
from typing import Any

from dige_compare.common.errors import InputError, unknown
from dige_compare.common.offers import offer
from dige_compare.design.names import fold, plain
from dige_compare.design.options import DESIGN_OPTIONS
from dige_compare.design.sheet import Factors, file_stem

DECIMALS = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class RawSheet:
    """A sample sheet as text, before it is known which column holds the image names."""

    name: str
    header: list[str]
    columns: list[list[str]]
    usual: int  # the column to take for the names if the table does not point to another
    factors: Factors
    delimiter: str = ""


def fits(pattern: str, name: str) -> bool:
    forms = fold(name), fold(file_stem(name))
    return any(form == fold(pattern) or fnmatchcase(form, fold(pattern)) for form in forms)


@dataclass(frozen=True)
class ReadRequest:
    """The arguments of read(). The ``options`` are those that go on to Experiment."""

    sheet: RawSheet | None
    options: dict[str, Any]
    block: str | None
    worksheet: str | None
    samples_worksheet: str | None
    decimal: str | None
    encoding: str | None
    ignore: tuple[str, ...]
    missing: tuple[str, ...]
    id: str | None
    samples_id: str | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "ReadRequest":
        """From all the arguments of read() by name. The sample sheet is added once it is read."""
        given = {x.name: arguments[x.name] for x in fields(cls) if x.name in arguments}
        if given["decimal"] not in DECIMALS:
            raise unknown("decimal mark", given["decimal"], ["point", "comma"])
        given["decimal"] = DECIMALS[given["decimal"]]
        for name in "ignore", "missing":
            alone = isinstance(given[name], str | int | float)
            given[name] = tuple(map(str, [given[name]] if alone else given[name]))
        options = {name: arguments[name] for name in ("scale", "ratios", "floor", *DESIGN_OPTIONS)}
        return cls(None, options, **given)

    @property
    def design(self) -> dict[str, str]:
        """The options that name columns of the sheet."""
        keys = "group", "subject", "formula", "time"
        return {key: str(self.options[key]) for key in keys if self.options[key] is not None}

    @property
    def levels(self) -> set[str]:
        """The groups that are named."""
        named = self.options["control"], self.options["treatment"]
        return {fold(level) for level in named if level is not None}

    @property
    def names_groups(self) -> bool:
        return bool(self.design.keys() & {"group", "formula"})

    def ignores(self, name: str) -> bool:
        return any(fits(pattern, name) for pattern in self.ignore)

    def sparing(self, images: Collection[str]) -> "ReadRequest":
        """For spots and labels, which a pattern that is meant for images must not catch."""
        others = (x for x in self.ignore if not any(fits(x, image) for image in images))
        return replace(self, ignore=tuple(others))

    def mentions(self, column: str) -> bool:
        """Whether the design needs this column of the sheet."""
        name = rf"(?<![\w\[]){re.escape(fold(column))}(?![\w\[])"
        return bool(column) and any(re.search(name, fold(x)) for x in self.design.values())

    def choose_block(self, file: str, blocks: dict[str, str]) -> str:
        """Pick among a file's blocks of values, given as name: kind. The first is the default."""
        offer("block", blocks)
        if self.block is None:
            return next(iter(blocks))
        forms = {x: plain(x).replace("normalised", "normalized") for x in [*blocks, self.block]}
        named = [name for name in blocks if name == self.block]
        named += [name for name in blocks if forms[name] == forms[self.block]]
        named += [name for name, kind in blocks.items() if kind == forms[self.block]]
        if not named:
            raise unknown(f"block of {file}", self.block, blocks)
        return named[0]


@contextmanager
def naming_files(file: str, sheet: RawSheet | None) -> Iterator[None]:
    """Put the names of the table and its sample sheet before the message of an error."""
    try:
        yield
    except InputError as error:
        where, cause = file if sheet is None else f"{file} with {sheet.name}", error.notice
        named = InputError(f"{where}: {cause}", code=cause.code, fix=cause.fixes)
        named.notice.settings = cause.settings
        raise named from None
