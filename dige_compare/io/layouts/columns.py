"""Telling a plain table's columns apart: images, the spot id, and annotations.

A block is a set of columns that share words, as "A1 Intensity" and "A2 Intensity" do beside
"A1 Count".
"""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError, warn
from dige_compare.design import names
from dige_compare.design.names import fold, require
from dige_compare.design.sheet import file_stem
from dige_compare.io.formats.grid import Grid
from dige_compare.io.layouts import numbers
from dige_compare.io.request import ReadRequest

_GAP = r"[\W_]+"

_FEWEST_ROWS = 10  # for a column's values to overrule its name
_SAMPLED_IMAGES = 50
_NEGATIVE_SHARE = 0.1  # of the values. With more, they are no volumes.
_LOGS_BETWEEN = 4, 64  # where nearly all values lie between these, they are taken for logarithms
_SIZE_FACTOR = 4  # by which a column's median may differ from an image's
_COUNTS_BELOW = 1000
_FURTHER_OFFSET = 2  # log2 units beyond the image that is furthest from the consensus
_MORE_SCATTER = 2.5  # times that of the noisiest image
_PATTERN_OVER_SCATTER = 1.5  # for the spots' pattern to show through a column's noise
_MISFIT_OF_A_SUM = 0.05  # of the images' SD within a spot
_FEWEST_IDS = 0.9  # of the rows, as some without an id may be rows of labels


def _cuts(name: str) -> Iterator[tuple[str, str]]:
    """Each way to part a name in two between its words, in both orders."""
    for gap in re.finditer(_GAP, name):
        left, right = name[: gap.start()], name[gap.end() :]
        yield from ((left, right), (right, left))


def _of_longer_blocks(images: Collection[str]) -> set[str]:
    """Beside "A1" and "A2", the names "A1 MaxLFQ" and "A2 MaxLFQ" are those of another block."""
    longer = defaultdict(set)
    for image in images:
        for rest, extra in _cuts(image):
            if rest in images and not names.replicate(extra):
                longer[extra].add(image)
    shortest = set(images).difference(*longer.values())
    return {x for block in longer.values() if 2 * len(block) > len(shortest) for x in block}


def members(header: Sequence[str], block: str) -> dict[int, str]:
    """The names that begin or end with the block's words: by their position, and without those."""
    wanted = _GAP.join(map(re.escape, re.findall(r"[^\W_]+", block)))
    for form in rf"(.+?)[\s_.:|(\[-]+{wanted}\W*", rf"\W*{wanted}[)\]]?[\s_.:|-]+(.+)":
        pattern = re.compile(form, re.IGNORECASE)
        images = {i: x[1] for i, x in enumerate(map(pattern.fullmatch, header)) if wanted and x}
        others = _of_longer_blocks(set(images.values()))
        if len(images := {i: x for i, x in images.items() if x not in others}) > 1:
            return images
    return {}


def require_members(file: str, header: Sequence[str], block: str | None) -> dict[int, str]:
    if not (images := members(header, block or "")):
        raise InputError(
            f"{file} has no set of images whose names begin or end with {block!r}. Correct "
            "`--block`, or leave it out.",
            code="no-such-block",
        )
    return images


def starred(header: Sequence[str], images: Collection[str]) -> list[str]:
    """Each name with a star in place of the image that it holds, as in "* Spectral Count"."""
    choices = "|".join(map(re.escape, sorted(images, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![^\W_])({choices})(?![^\W_])")
    return [pattern.sub("*", name, count=1) for name in header]


def in_others_only(
    header: Sequence[str], patterns: Collection[str], images: Collection[str]
) -> list[str]:
    """The images that each of the other blocks has, and this one lacks. ``patterns`` are starred."""
    absent = [set(members(header, x.replace("*", " ")).values()) - set(images) for x in patterns]
    absent = [{x for x in of_block if starred([x], images) == [x]} for of_block in absent]
    return sorted(set.intersection(*absent)) if absent else []


def ignoring_in_block(request: ReadRequest, full_names: dict[str, str]) -> ReadRequest:
    """``ignore`` may name an image with its block's words too. ``full_names`` has them, by image."""
    named = [image for image, full in full_names.items() if request.ignores(full)]
    whole_block = len(named) == len(full_names)  # as "* Intensity" beside "MaxLFQ Intensity"
    return replace(request, ignore=(*request.ignore, *(() if whole_block else named)))


def _median(values: Floats, axis: int = 0) -> Floats:
    with warnings.catch_warnings(action="ignore"):  # the median of no values is NaN
        return np.nanmedian(values, axis=axis)


class Likeness:
    """Compares a column with some that are known to be images."""

    def __init__(self, body: Grid, images: list[int]) -> None:
        self._cells = numbers.thinned(body.cells)
        self._images = self._values(images[:: max(1, len(images) // _SAMPLED_IMAGES)])
        known = self._images[~np.isnan(self._images)]
        self._linear = bool(known.size and np.mean(known < 0) < _NEGATIVE_SHARE)
        low, high = _LOGS_BETWEEN
        self._logs = self._linear and bool(np.quantile(known, 0.99) < high and known.min() > low)
        self._consensus = _median(self._levels(self._images), axis=1)[:, None]

    def _values(self, columns: list[int]) -> Floats:
        values = numbers.rough(self._cells[:, columns])
        return np.where(values == 0, np.nan, values)

    def _levels(self, values: Floats) -> Floats:
        if self._linear and not self._logs:
            return np.log2(np.where(values > 0, values, np.nan))
        return values

    def _distances(self, values: Floats) -> tuple[Floats, Floats]:
        """Each column's offset from the images' consensus, and its scatter about that."""
        differences = self._levels(values) - self._consensus
        offset = _median(differences)
        return offset, _median(np.abs(differences - offset))

    def sized(self, column: int) -> bool:
        """Whether its numbers are about as large as an image's."""
        sizes, size = (_median(np.abs(x)) for x in (self._images, self._values([column])))
        low, high = np.fmin.reduce([*sizes, np.nan]), np.fmax.reduce([*sizes, np.nan])
        return bool(low / _SIZE_FACTOR <= size[0] <= high * _SIZE_FACTOR)

    def same_kind(self, column: int) -> bool:
        """Whether it is sized like the images, and is no count or probability where they are none."""
        both = [x[~np.isnan(x)] for x in (self._images, self._values([column]))]
        kinds = {
            ((x % 1 == 0).all() and (x < _COUNTS_BELOW).all(), ((x >= 0) & (x <= 1)).all())
            for x in both
        }
        return len(kinds) == 1 and self.sized(column)

    def alike(self, column: int) -> bool | None:
        """Whether it rises and falls with the images as they do with each other. None if unclear."""
        values = self._values([column])
        if (~np.isnan(values + self._consensus)).sum() < _FEWEST_ROWS:
            return None
        (offsets, scatters), (offset, scatter) = map(self._distances, (self._images, values))
        near = abs(offset[0]) <= np.nanmax(np.abs(offsets)) + _FURTHER_OFFSET
        pattern = _median(np.abs(self._consensus - _median(self._consensus)))[0]
        if not near or scatter[0] > max(_MORE_SCATTER * np.nanmax(scatters), pattern / 2):
            return False
        # Ratios share no pattern from spot to spot, so anything near 1 would pass.
        return True if _PATTERN_OVER_SCATTER * scatter[0] < pattern else None

    def computed(self, column: int) -> bool:
        """Whether it is a sum or a mean of images."""
        both = np.hstack([self._images, self._values([column])])
        both = both[~np.isnan(both).any(axis=1)]
        if len(both) < 2 * both.shape[1]:
            return False
        both /= np.abs(both).mean(axis=1, keepdims=True)
        images, values = both[:, :-1], both[:, -1]
        missed = values - images @ np.linalg.lstsq(images, values)[0]
        # Any fit misses a faint column by little, so the bar falls with its size.
        size = min(1, np.median(np.abs(values) / np.abs(images).mean(axis=1)))
        bar = _MISFIT_OF_A_SUM * size * np.median(images.std(axis=1))
        return bool(np.median(np.abs(missed)) < bar)


def _series(name: str) -> str | None:
    return names.series(fold(file_stem(name)))


def _named_as_no_image(name: str) -> bool:
    summary = names.abbreviation(name) and names.generic(name)
    return summary or names.annotation(name) or names.any_id(name)


def _largest_family(header: list[str], columns: set[int]) -> list[int]:
    """The most columns whose names differ only in their digits."""
    families = defaultdict(list)
    for index in sorted(columns):
        families[re.sub(r"\d+", "", header[index])].append(index)
    return max((family for family in families.values() if len(family) > 1), key=len, default=[])


def _pattern_of(images: list[str]) -> Callable[[str], bool]:
    """A test for names like these: one's words with other numbers, or as many with those that all share."""

    def words(name: str) -> tuple[str, ...]:
        return tuple(re.sub(r"\d+", "0", names.plain(name)).split())

    shapes = set(map(words, images))
    at_ends = [{shape[end] for shape in shapes if shape} for end in (0, -1)]

    def fits(name: str) -> bool:
        shape = words(name)
        framed = any(
            ends == {word} != {"0"}
            for ends, word in zip(at_ends, shape[:1] + shape[-1:], strict=False)
        )
        as_long = len(shape) in map(len, shapes)
        return shape in shapes or (framed and as_long and not names.summary(name))

    return fits


def image_columns(
    header: list[str], body: Grid, listed: list[int], request: ReadRequest
) -> list[int]:
    """The ``listed`` columns, and all others that are like images: the sheet may have forgotten them."""
    rest = [i for i, name in enumerate(header) if name and i not in listed and name != request.id]
    rest = [index for index in rest if not request.ignores(header[index])]
    numeric = {index for index in rest if numbers.mostly_numbers(body.cells[:, index])}
    series = Counter(map(_series, header))
    measured = {_series(header[index]) for index in numeric} - {None}
    in_series = {i for i in rest if (stem := _series(header[i])) in measured and series[stem] > 1}
    likely = [index for index in rest if not _named_as_no_image(header[index])]
    sure = (
        listed
        or [i for i in likely if i in in_series and (i or i in numeric)]
        or [i for i in likely if i and i in numeric]
        or _largest_family(header, numeric)
    )
    others = sorted(numeric - set(sure))
    if not others or not sure:
        return sure
    likeness, images = Likeness(body, sure), list(sure)
    stems, known = {_series(header[i]) for i in sure} - {None}, {fold(header[i]) for i in sure}
    like_listed = _pattern_of([header[index] for index in listed])
    for index in others:
        name, alike, siblings = header[index], likeness.alike(index), series[_series(header[index])]
        if _series(name) in stems or fold(name) in known:
            images.append(index)
        elif likeness.computed(index):
            continue
        elif index and not _named_as_no_image(name):
            if likeness.sized(index) or like_listed(name) if listed else alike is not False:
                images.append(index)
        elif index in in_series and (alike is None or siblings > 2) and likeness.same_kind(index):
            images.append(index)
        elif alike and not names.spot_id(name):
            if index in in_series or not (names.statistic(name) or names.generic(name)):
                images.append(index)
            else:
                warn(
                    f"In {body.name}, column {name!r} is named like a summary and is left out, "
                    "though its values are like an image's. If it is one, list it in a sample sheet.",
                    code="summary-column",
                )
    return sorted(images)


def _distinct_share(body: Grid, column: int) -> float:
    """The share of rows with an id of their own."""
    ids = list(filter(None, body.cells[:, column].tolist()))
    return len(set(ids)) / max(len(ids), _FEWEST_IDS * len(body.cells))


def named_column(header: list[str], body: Grid, request: ReadRequest) -> int | None:
    if request.id is None:
        return None
    return header.index(require(request.id, filter(None, header), f"id column of {body.name}"))


def spot_column(
    header: list[str], body: Grid, free: list[int], request: ReadRequest, *, unique: bool = True
) -> int | None:
    """The column that --id names, or else the likeliest whose values are unique."""
    if (chosen := named_column(header, body, request)) is not None:
        if chosen not in free:
            raise InputError(
                f"In {body.name}, {header[chosen]!r} is an image. Give another `--id`.",
                code="id-is-an-image",
            )
        return chosen
    spots = [index for index in free if names.spot_id(header[index])]
    first = [0] if 0 in free and not names.annotation(header[0]) else []
    proteins = [index for index in free if names.protein_id(header[index])]
    likely = [*spots, *first, *sorted(proteins, key=lambda i: "gene" in fold(header[i]))]
    if not unique or (spots and _distinct_share(body, spots[0]) > 0.5):
        return likely[0] if likely else None
    if first and (numbers.rough(numbers.thinned(body.cells[:, 0])) % 1 > 0).mean() > 0.5:
        likely.append(likely.pop(len(spots)))  # numbers with decimals are rarely ids
    worded = [index for index in free if not numbers.mostly_numbers(body.cells[:, index])]
    share = cache(lambda index: _distinct_share(body, index))
    distinct = (index for index in [*likely, *worded] if share(index) == 1)
    nearly = (index for index in likely if share(index) > 0.5)
    return next(chain(distinct, nearly, likely), None)
