"""The sample sheet as the page edits it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

USUAL_COLUMNS = ("group", "subject", "gel", "batch")


@dataclass
class Row:
    image: str
    cells: list[str]
    left_out: bool = False


@dataclass
class Sheet:
    """``edited`` says that it holds the user's own work, which no reading of the table may undo."""

    columns: list[str] = field(default_factory=lambda: list(USUAL_COLUMNS))
    rows: list[Row] = field(default_factory=list)
    edited: bool = False

    @classmethod
    def of(cls, images: Iterable[str], columns: Mapping[str, Sequence[str]]) -> "Sheet":
        """With the usual columns first, also where they are empty."""
        sheet = cls()
        sheet.rows = [Row(image, [""] * len(sheet.columns)) for image in images]
        for name, cells in columns.items():
            at = sheet.column(name)
            sheet.columns[at] = name
            for row, cell in zip(sheet.rows, cells, strict=True):
                row.cells[at] = cell
        return sheet

    def column(self, name: str) -> int:
        """Its position. A new column is added."""
        if name in self.columns:
            return self.columns.index(name)
        if name.casefold() in USUAL_COLUMNS and name.casefold() in self.columns:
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

    def carried_to(self, new: "Sheet") -> "Sheet":
        """The sheet of a table that was read anew, with what was entered for the same images."""
        if self.edited:
            new.fill(
                (row.image, column, cell)
                for row in self.rows
                for column, cell in zip(self.columns, row.cells, strict=True)
            )
            new.leave_out({row.image: row.left_out for row in self.rows})
        return new

    @property
    def used(self) -> list[Row]:
        return [row for row in self.rows if not row.left_out]

    def filled_columns(self) -> dict[str, int]:
        """The columns that say something about an image in use, with their positions."""
        used = self.used
        return {x: i for i, x in enumerate(self.columns) if any(r.cells[i].strip() for r in used)}

    def to_csv(self, *, with_left_out: bool) -> str:
        import pandas as pd

        from dige_compare.io.write import to_csv

        columns = self.filled_columns()
        taken = set(map(str.casefold, columns))
        first = next((x for x in ("sample", "image") if x not in taken), "image name")
        # A last row with nothing but a name would be read as a note.
        rows = [
            [row.image, *(row.cells[i].strip() or "NA" * row.left_out for i in columns.values())]
            for row in (self.rows if with_left_out else self.used)
        ]
        return to_csv(pd.DataFrame(rows, columns=[first, *columns], dtype=object))
