"""The formats, colours and lettering of figures. It is light, since the command line imports it."""

import re
from collections import Counter
from collections.abc import Iterable

from dige_compare.common.errors import unknown

FIGURE_FORMATS = ("svg", "pdf", "png")
# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, GREY, BLACK = "#0072B2", "#D55E00", "#009E73", "#9A9A9A", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", BLACK)
# For further groups, from Paul Tol's muted scheme.
GROUP_COLOURS = (*PALETTE, "#882255", "#999933", "#332288", "#44AA99", "#DDCC77")
MARKERS = "os^Dv<>"
_LETTER = 0.62 / 72  # inches that a letter is wide, for each point of the font's size
_LONGEST = 24
_SEPARATORS = re.compile(r"([\s_.-]+)")


def report_files(figures: Iterable[str], file_format: str) -> list[str]:
    if file_format not in FIGURE_FORMATS:
        raise unknown("figure format", file_format, FIGURE_FORMATS)
    return ["report.html", *(f"figures/{name}.{file_format}" for name in figures)]


def group_style(code: int) -> tuple[str, str]:
    """A group's colour and marker. No two of the first 84 groups share both."""
    turn, place = divmod(code, len(GROUP_COLOURS))
    return GROUP_COLOURS[place], MARKERS[(place + turn) % len(MARKERS)]


def label(text: object, most: int = _LONGEST) -> str:
    """A user's text, short and printable enough for an axis."""
    clean = "".join(x if x.isprintable() else " " for x in str(text))
    return clean if len(clean) <= most else f"{clean[: most // 2 - 1]}…{clean[-(most // 2) :]}"


def short_names(names: Iterable[str]) -> list[str]:
    """Long names lose the words that nearly all of them share, if they stay distinct. Names
    that must still be cut get their number in the table of images."""
    whole = list(names)
    if max(map(len, whole)) <= 12:
        return [label(name) for name in whole]
    parts = [[*_SEPARATORS.split(name), ""] for name in whole]
    counts = Counter(word for part in parts for word in set(part[::2]))
    shared = {word for word, count in counts.items() if count >= 0.9 * len(whole)}
    short = [
        "".join(
            word + gap
            for word, gap in zip(part[::2], part[1::2], strict=True)
            if word not in shared or word.isdigit()
        ).strip(" _.-")
        for part in parts
    ]
    distinct = all(short) and len(set(short)) == len(short)
    names = short if distinct else whole
    if max(map(len, names)) <= _LONGEST:
        return [label(name) for name in names]
    return [f"{number}: {label(name, _LONGEST - 4)}" for number, name in enumerate(names, 1)]


def room(names: Iterable[str], size: float) -> float:
    """The inches that the longest name needs."""
    return _LETTER * size * max(map(len, names), default=0)
