"""Sets of columns that share words, as "A1 Intensity" and "A2 Intensity" do beside "A1 Count"."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from dige_compare.common.errors import InputError
from dige_compare.experiment import words
from dige_compare.io.request import ReadRequest

_GAP = r"[\W_]+"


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
            if rest in images and not words.replicate(extra):
                longer[extra].add(image)
    shortest = set(images).difference(*longer.values())
    return {x for names in longer.values() if 2 * len(names) > len(shortest) for x in names}


def members(names: Sequence[str], block: str) -> dict[int, str]:
    """The names that begin or end with the block's words: by their position, and without those."""
    wanted = _GAP.join(map(re.escape, re.findall(r"[^\W_]+", block)))
    for form in rf"(.+?)[\s_.:|(\[-]+{wanted}\W*", rf"\W*{wanted}[)\]]?[\s_.:|-]+(.+)":
        pattern = re.compile(form, re.IGNORECASE)
        found = {
            i: x[1] for i, name in enumerate(names) if wanted and (x := pattern.fullmatch(name))
        }
        others = _of_longer_blocks(set(found.values()))
        if len(found := {i: x for i, x in found.items() if x not in others}) > 1:
            return found
    return {}


def require_members(file: str, names: Sequence[str], block: str) -> dict[int, str]:
    if not (found := members(names, block)):
        raise InputError(
            f"{file} has no set of images whose names begin or end with {block!r}. Correct "
            "`--block`, or leave it out."
        )
    return found


def starred(names: Sequence[str], images: Collection[str]) -> list[str]:
    """Each name with a star in place of the image that it holds, as in "* Spectral Count"."""
    choices = "|".join(map(re.escape, sorted(images, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![^\W_])({choices})(?![^\W_])")
    return [pattern.sub("*", name, count=1) for name in names]


def in_others_only(
    names: Sequence[str], patterns: Collection[str], images: Collection[str]
) -> list[str]:
    """The images that each of the other blocks has, and this one lacks. ``patterns`` are starred."""
    found = [set(members(names, x.replace("*", " ")).values()) - set(images) for x in patterns]
    found = [{x for x in own if starred([x], images) == [x]} for own in found]
    return sorted(set.intersection(*found)) if found else []


def by_image(request: ReadRequest, full_names: dict[str, str]) -> ReadRequest:
    """``ignore`` may name an image with its block's words too. ``full_names`` has them, by image."""
    named = [image for image, full in full_names.items() if request.ignores(full)]
    whole_block = len(named) == len(full_names)  # as "* Intensity" beside "MaxLFQ Intensity"
    return replace(request, ignore=(*request.ignore, *(() if whole_block else named)))
