"""The page's table of images, which is the whole sample sheet of a run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from dige_compare.design.sheet import file_stem
from dige_compare.io.write import to_csv

_USUAL_COLUMNS = ("group", "subject", "gel", "batch")


@dataclass
class Row:
    image: str
    cells: list[str]
    left_out: bool = False


@dataclass
class Sheet:
    """Once it is ``edited``, reading the table again keeps its cells."""

    columns: list[str] = field(default_factory=lambda: list(_USUAL_COLUMNS))
    rows: list[Row] = field(default_factory=list)
    edited: bool = False
    file_has_subjects: bool = False

    @classmethod
    def of(cls, images: Iterable[str], columns: Mapping[str, Sequence[str]]) -> "Sheet":
        """With the usual columns too, also where they are empty."""
        sheet = cls()
        sheet.rows = [Row(image, [""] * len(sheet.columns)) for image in images]
        for name, cells in columns.items():
            at = sheet.column(name)
            sheet.columns[at] = name
            for row, cell in zip(sheet.rows, cells, strict=True):
                row.cells[at] = cell
        sheet.file_has_subjects = "subject" in map(str.casefold, columns)
        sheet.arrange()
        return sheet

    def arrange(self) -> None:
        """Put the groups first and the empty columns last, where a narrow window hides them."""
        filled = self.filled_columns().values()
        order = sorted(range(len(self.columns)), key=lambda at: at > 0 and at not in filled)
        self.columns = [self.columns[at] for at in order]
        for row in self.rows:
            row.cells = [row.cells[at] for at in order]

    def cells(self) -> dict[tuple[str, str], str]:
        """By image and column."""
        pairs = ((row, zip(self.columns, row.cells, strict=True)) for row in self.rows)
        return {(row.image, column): text for row, cells in pairs for column, text in cells}

    def columns_unlike(self, other: "Sheet") -> list[str]:
        theirs = other.cells()
        unlike = {key[1] for key, text in self.cells().items() if text != theirs.get(key, "")}
        return [column for column in self.columns if column in unlike]

    def column(self, name: str) -> int:
        """Its position. A new column is added."""
        if name in self.columns:
            return self.columns.index(name)
        if name.casefold() in _USUAL_COLUMNS and name.casefold() in self.columns:
            return self.columns.index(name.casefold())
        self.columns.append(name)
        for row in self.rows:
            row.cells.append("")
        return len(self.columns) - 1

    def fill(self, cells: Iterable[Sequence[str]]) -> None:
        """Each cell is an image, a column and its text."""
        rows = {row.image: row for row in self.rows}
        for image, column, text in cells:
            if image in rows:
                at = self.column(column)
                rows[image].cells[at], self.edited = text, True

    def leave_out(self, images: Mapping[str, bool]) -> None:
        for row in self.rows:
            if row.image in images:
                row.left_out, self.edited = images[row.image], True

    def take_over(self, earlier: Iterable["Sheet"]) -> None:
        """Give each image what was last entered for it. A sample sheet may have cut its ending."""
        stems = {file_stem(row.image) for row in self.rows}
        key = file_stem if len(stems) == len(self.rows) else str
        last = {key(row.image): (x, row) for x in earlier if x.edited for row in x.rows}
        for row in self.rows:
            if key(row.image) in last:
                sheet, old = last[key(row.image)]
                for column, text in zip(sheet.columns, old.cells, strict=True):
                    row.cells[self.column(column)] = text
                row.left_out, self.edited = old.left_out, True
        self.arrange()

    @property
    def used(self) -> list[Row]:
        return [row for row in self.rows if not row.left_out]

    def filled_columns(self) -> dict[str, int]:
        """The columns that say something about an image in use, with their positions."""
        used = self.used
        return {x: i for i, x in enumerate(self.columns) if any(r.cells[i].strip() for r in used)}

    def to_csv(self, *, with_left_out: bool, notes: Iterable[str] = ()) -> str:
        """Empty columns are written too, or the reader would fill them from the table's file.

        It refuses an empty one of subjects, unless that keeps the file's out.
        """
        filled = self.filled_columns()
        columns = {
            name: at
            for at, name in enumerate(self.columns)
            if name in filled or name.casefold() != "subject" or self.file_has_subjects
        }
        taken = set(map(str.casefold, columns))
        first = next((x for x in ("sample", "image") if x not in taken), "image name")
        rows = []
        for row in self.rows if with_left_out else self.used:
            gap = "NA" * row.left_out  # a last row with nothing but a name would be read as a note
            cells = (row.cells[at].strip() or gap * (x in filled) for x, at in columns.items())
            rows.append([row.image, *cells])
        rows += [[note, *[""] * len(columns)] for note in notes]
        return to_csv(pd.DataFrame(rows, columns=[first, *columns], dtype=object))
