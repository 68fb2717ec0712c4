"""Rows at either end of a table that are no spots: labels, units, summaries and notes.

A row is looked at if its id is unlike a spot's. Its values, or a name that no protein has, decide.
"""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import dropwhile, takewhile

import numpy as np

from dige_compare.common.arrays import Flags, Floats
from dige_compare.common.errors import warn
from dige_compare.experiment import words

SUMMARY, LABELS, NOTE = "a summary", "a row of labels", "a note"
DEPTH = 25  # rows from either end
_FEWEST_ROWS = 8  # other rows, for values alone to decide
_FEWEST_SUMMARIZED = 3  # rows
_SAMPLED_NAMES, _SAMPLED_SPOTS = 300, 2000
# How far a summary may be off through rounding: to whole numbers if it is named, or else to two
# decimals, but by no more than a hundredth of itself. A thousandth of itself is always allowed.
_WHOLE, _TWO_DECIMALS, _MOST_ROUNDING, _LEAST_ROUNDING = 0.51, 0.0051, 0.01, 1e-3
_FAR_BELOW, _FAR_ABOVE = 4, 2  # factors beyond the range of all spots
_CODED_SPOTS = 0.02  # the share of spots that may look like codes, for a row of codes to stand out
_NAME_IN_A_MESSAGE = 80  # characters
_NOTE = re.compile(r"[#*]|(foot)?notes?\b|summary|legend|.*:$|$", re.IGNORECASE)


def _has_digit(name: str) -> bool:
    return bool(re.search(r"\d", name))


def _like_summary(name: str) -> bool:
    return words.statistic(name) or words.abbreviation(name)


def _hinted(name: str) -> bool:
    return words.generic(name) or words.describes_samples(name) or bool(_NOTE.match(name))


def _some(names: Sequence[str]) -> Sequence[str]:
    return names[:: max(1, len(names) // _SAMPLED_NAMES)]


class EndRows:
    """The rows to look at.

    Attributes:
        runs: For the top and the bottom, the unbroken run of such rows, innermost first.
        numbered: Whether all other ids have a digit, so that one without stands out.
    """

    def __init__(self, names: Sequence[str]) -> None:
        usual = int(np.median([len(name.split()) for name in _some(names)]))

        def unlike(row: int) -> bool:
            name = names[row]
            wordy = len(name.split()) > (2 if _NOTE.match(name) else usual + (usual > 1))
            return (
                wordy
                or not _has_digit(name)
                or words.describes_samples(name)
                or words.statistic(name)
            )

        rows = range(len(names))
        top = list(takewhile(unlike, rows[: min(DEPTH, len(names) // 2)]))
        bottom = list(takewhile(unlike, rows[len(top) :][::-1][:DEPTH]))
        inner = names[len(top) : len(names) - len(bottom)]
        self.names, self.rows, self.runs = names, top + bottom, (top[::-1], bottom[::-1])
        self.numbered = bool(inner) and all(map(_has_digit, _some(inner)))


def _statistics(values: Floats, named: bool) -> Floats:
    """Of each column. A real spot can equal the last ones, as after imputation, so they need a name."""
    with warnings.catch_warnings(action="ignore"):
        n = (~np.isnan(values)).sum(axis=0)
        mean, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)
        found = [np.nansum(values, axis=0), mean, sd, sd**2, sd / n**0.5, np.nanstd(values, axis=0)]
        found += [sd / mean, 100 * sd / mean]
        if named:
            found += [*np.nanquantile(values, [0, 0.25, 0.5, 0.75, 1], axis=0), n, len(values) - n]
    return np.array(found if named or len(values) >= _FEWEST_ROWS else found[:1])


def _summarizes(row: Floats, values: Floats, others: Flags, named: bool) -> bool:
    """Whether the row is a statistic of the others, as far as its rounding shows."""
    if np.isnan(row).any() or not (named or np.ptp(row)) or others.sum() < _FEWEST_SUMMARIZED:
        return False
    rounding = np.minimum(_WHOLE if named else _TWO_DECIMALS, _MOST_ROUNDING * np.abs(row))
    slack = np.maximum(_LEAST_ROUNDING * np.abs(row), rounding)
    return all(  # the first column rules out most rows at little cost
        (np.abs(_statistics(values[others, at], named) - row[at]) <= slack[at]).all(axis=1).any()
        for at in (slice(1), slice(None))
    )


def _are_codes(row: Floats) -> bool:
    """Whole numbers that are small, or that each repeat."""
    if (row % 1 != 0).any() or np.count_nonzero(row) < 2:
        return False
    return bool(np.abs(row).max() <= len(row) or min(Counter(row.tolist()).values()) > 1)


def _by_name_and_size(name: str, row: Floats, spots: Floats, numbered: bool) -> str | None:
    """What a row is, beside a sample of the real ``spots``."""
    if words.statistic(name) and words.generic(name):
        return SUMMARY
    if np.isnan(row).all():
        return NOTE if numbered or _NOTE.match(name) or words.describes_samples(name) else None
    if words.describes_samples(name) and (numbered or not name.isupper()):  # AGE may be a gene
        return LABELS
    sizes, own = np.abs(spots[np.isfinite(spots) & (spots != 0)]), np.abs(row[~np.isnan(row)])
    if not sizes.size:
        return None
    below, above = 0 < _FAR_BELOW * own.max() < sizes.min(), own.min() > _FAR_ABOVE * sizes.max()
    coded = _are_codes(row) and np.mean(list(map(_are_codes, spots))) < _CODED_SPOTS
    if (coded or below or above) and (words.describes_samples(name) or words.generic(name)):
        return LABELS if words.describes_samples(name) else SUMMARY
    unlike = coded or (below and numbered and not _has_digit(name))
    return LABELS if unlike and len(spots) >= _FEWEST_ROWS else None


def _by_place(ends: EndRows, values: Floats, run: list[int], found: dict[int, str]) -> None:
    """Add the rows that summarize those further in, and the footer that follows a summary or note."""
    footer = False
    for place, row in enumerate(run):
        name, empty = ends.names[row], np.isnan(values[row]).all()
        named = _like_summary(name)
        if row not in found and footer and (ends.numbered or empty or words.generic(name)):
            found[row] = NOTE if empty else SUMMARY
        elif row not in found and (named or ends.numbered or len(run) - place <= _FEWEST_ROWS):
            others = np.ones(len(values), dtype=bool)
            others[[*found, *run[place:]]] = False
            if _summarizes(values[row], values, others, named):
                found[row] = SUMMARY
        footer |= run is ends.runs[1] and found.get(row) == SUMMARY
        footer |= run is ends.runs[1] and found.get(row) == NOTE and bool(_NOTE.match(name))


def non_spots(ends: EndRows, values: Floats, worded: Sequence[int] = ()) -> dict[int, str]:
    """The kind of each row that is no spot. The ``worded`` rows hold text in place of numbers."""
    names = ends.names
    found = {row: SUMMARY if _like_summary(names[row]) else LABELS for row in worded}
    doubted = [row for row in ends.rows if ends.numbered or _hinted(names[row])]
    spots = np.delete(np.arange(len(values)), [*worded, *doubted])[
        :: max(1, len(values) // _SAMPLED_SPOTS)
    ]
    for row in (row for row in ends.rows if row not in found):
        others = values[spots[spots != row]]
        if kind := _by_name_and_size(names[row], values[row], others, ends.numbered):
            found[row] = kind
    for run in ends.runs:
        _by_place(ends, values, run, found)
        # Among ids like its own, a row that only its values set apart must also lie beyond all spots.
        for row in () if ends.numbered else dropwhile(found.__contains__, run[::-1]):
            if row not in worded and not _hinted(names[row]):
                found.pop(row, None)
    last = len(values) - 1  # a last row of sums is one, whatever its id
    if last > 2 and last not in found and np.ptp(values[last]):
        total = np.nansum(np.delete(values, [*found, last], axis=0), axis=0)
        if np.allclose(values[last], total, rtol=1e-6, atol=0):
            found[last] = SUMMARY
    return dict(sorted(found.items()))


def warn_of_rows(ends: EndRows, found: dict[int, str], place: Callable[[int], str]) -> None:
    """One warning names all the rows that are left out, and another each doubtful one that stays."""
    names = {row: ends.names[row][:_NAME_IN_A_MESSAGE] for row in sorted({*ends.rows, *found})}
    if len(found) == 1:
        ((row, kind),) = found.items()
        what = repr(names[row]) if names[row] else "It"
        warn(f"{place(row)} is {kind}. {what} is not taken for a spot.")
    elif found:
        each = [
            f"{place(row).rpartition(', ')[2]} is {kind}" + f" ({names[row]!r})" * bool(names[row])
            for row, kind in found.items()
        ]
        file = place(min(found)).rpartition(", ")[0]
        warn(f"In {file}, these are not taken for spots: {'; '.join(each)}.")
    for row, name in names.items():
        odd = words.generic(name) or words.describes_samples(name)
        if name and row not in found and (odd or (ends.numbered and not _has_digit(name))):
            warn(
                f"{place(row)}: {name!r} is analysed as a spot, since its values could be one's. If "
                "it is a label or a summary, remove it."
            )
