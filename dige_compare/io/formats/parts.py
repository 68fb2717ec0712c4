"""A file's worksheets or R objects. One is chosen by its first rows, and only that is read whole."""

from collections.abc import Callable, Mapping

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.common.spelling import setting
from dige_compare.experiment.names import require
from dige_compare.io import limits
from dige_compare.io.formats.containers import Container
from dige_compare.io.formats.grid import Grid

Part = Grid | Container
# It is given the number of cells at which it may stop, or None to read all.
Loader = Callable[[int | None], Part]

_PREVIEW_CELLS = 100_000
_ALL_PREVIEW_CELLS = 2_000_000


def _is_empty(part: Part | None) -> bool:
    return isinstance(part, Grid) and not len(part.cells)


class Parts:
    """The tables of one file, by title.

    Attributes:
        searched: The titles to look at where the user names none. In a file with very many tables
            these are only the ones outside of lists, or none at all.
    """

    def __init__(self, name: str, loaders: Mapping[str, Loader]) -> None:
        self.name, self.titles, self._loaders = name, list(loaders), loaders
        self._previews: dict[str, Part | None] = {}
        choices = [self.titles, [title for title in loaders if "$" not in title], []]
        self.searched = next(titles for titles in choices if len(titles) <= limits.TABLES)

    def preview(self, title: str) -> Part | None:
        """Its first rows, or None if it cannot be read. That matters only if it is the one wanted."""
        if title not in self._previews:
            cells = min(_PREVIEW_CELLS, _ALL_PREVIEW_CELLS // len(self.searched))
            try:
                self._previews[title] = self._loaders[title](cells)
            except InputError:
                self._previews[title] = None
        return self._previews[title]

    def read(self, title: str) -> Part:
        part = self._previews.get(title)
        if not isinstance(part, Grid) or part.partial:
            part = self._loaders[title](None)
        if _is_empty(part):
            raise InputError(f"{self.name} is empty. Export the table again.")
        for doubt in part.doubts if isinstance(part, Grid) else ():
            warn(doubt)
        return part

    def read_all(self) -> dict[str, Part]:
        """Those that hold something, for a choice that the first rows cannot settle."""
        every = {title: self._loaders[title](None) for title in self.searched}
        return {title: part for title, part in every.items() if not _is_empty(part)}

    def choose(
        self,
        title: str | None,
        option: str,
        *suits: Callable[[Part], bool],
        titled: Callable[[str], bool] = bool,
    ) -> str:
        """The title that is named, or else the one that is left as each test narrows the choice."""
        every = self.titles
        if title is not None:
            if every == [""]:
                raise InputError(f"{self.name} has no worksheets. Leave out {setting(option)}.")
            return require(title, every, f"worksheet of {self.name}")
        if len(every) == 1:
            return every[0]
        titles = [title for title in self.searched if not _is_empty(self.preview(title))]
        if not titles and len(self.searched) == len(every):
            raise InputError(f"{self.name} is empty. Export the table again.")
        offered = titles if len(self.searched) == len(every) else every
        for test in suits:
            if len(titles) > 1:
                titles = [x for x in titles if not (y := self.preview(x)) or test(y)] or titles
        titles = list(filter(titled, titles)) or titles
        if len(titles) != 1:
            fix = (
                f"Choose one with {setting(option)}."
                if option
                else "Keep only the one that is meant."
            )
            raise InputError(f"{self.name} holds several tables: {listing(offered)}. {fix}")
        return titles[0]
