"""What an analysis allowed for in the values, and what it could not: a line each, for a biologist."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from dige_compare.analysis import fitting
from dige_compare.analysis.allowing import Allowed
from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import Flags, Floats, membership
from dige_compare.common.errors import Notice, listing, notice
from dige_compare.common.spelling import setting, spelled
from dige_compare.design.design import Design, Layout
from dige_compare.design.formula import numbers
from dige_compare.design.names import codes
from dige_compare.stats.hidden_patterns import Search, two_clusters
from dige_compare.stats.spectrum import FEWEST_SPOTS

WORTH_NAMING = 0.1  # a pattern's share of the noise
_CLEAR = 0.75  # of the scores' variance, between two clusters; an even spread gives about that much
_FOLLOWS, _CHANCE = 0.6, 0.02  # a column's share of it, and its p-value over all the columns
_STEEP = 1.2  # a ratio of SDs that is worth quoting


def _rows(design: Design, layout: Layout) -> tuple["pd.Index[str]", pd.DataFrame]:
    """The name and the sheet's row for each row of the model. A sample goes by its first image."""
    first = np.unique(layout.unit, return_index=True)[1]
    sheet, pair = design.sheet.iloc[first[fitting.units_of(layout)]], design.subject or "gel"
    if layout.kind == "paired" and pair in sheet:
        return pd.Index(f"{pair} " + sheet[pair]), sheet
    return sheet.index, sheet


def _followed(scores: Floats, sheet: pd.DataFrame) -> str | None:
    """The column that explains the scores, by its levels or as a trend, beyond chance."""
    count, chances = len(scores), {}
    for name, column in sheet.items():
        codings, order = [membership(codes(column))], numbers(column)
        if order is not None:
            codings.append(np.column_stack([np.ones(count), order]))
        for coding in codings:
            fit, _, rank, _ = np.linalg.lstsq(coding, scores)
            left = np.mean((scores - coding @ fit) ** 2) / scores.var()
            if 1 < rank <= count / 2 and left <= 1 - _FOLLOWS:
                chances[special.betainc((count - rank) / 2, (rank - 1) / 2, left)] = str(name)
    return chances[min(chances)] if chances and min(chances) * sheet.shape[1] <= _CHANCE else None


def what_it_does(search: Search, pattern: int, design: Design, layout: Layout) -> str:
    """The rest of a sentence about one of the patterns that were found."""
    assert search.shares is not None
    scores, (names, sheet) = search.scores[:, pattern], _rows(design, layout)
    few, between = two_clusters(scores)
    ordered, ends = names[np.argsort(scores)], min(3, len(scores) // 2)
    what = f"runs from {listing(ordered[:ends])} to {listing(ordered[-ends:])}"
    if between >= _CLEAR:
        what = f"separates {listing(names[few])} from the others"
    column = _followed(scores, sheet)
    follows = f" It follows the sheet's column {column!r}." * (column is not None)
    return f"holds {search.shares[pattern]:.0%} of a typical spot's noise, and {what}.{follows}"


def in_some_spots(side: Flags, design: Design, layout: Layout) -> str:
    """The same about a batch that moves only some spots."""
    return (
        f"in some spots separates {listing(_rows(design, layout)[0][side])} from the others, across "
        "the groups. A hidden batch gives that, and so do exchanged labels."
    )


def _of_patterns(allowed: Allowed, design: Design, settings: Settings) -> Iterator[Notice]:
    """A user who names the option is warned of what it leaves out, and needs no line on that."""
    search, unasked = allowed.search, fitting.searches_unasked(settings)
    used = min(search.scores.shape[1], search.used.scores.shape[1]) if search and search.used else 0
    if search and used:
        start = "a pattern that the gels share, as a hidden batch gives. It"
        if used == 1 and two_clusters(search.scores[:, 0])[0].sum() == 1:
            start = "a pattern that lies mostly in one sample, as a poor gel gives. It"
        elif used > 1:
            start = f"{used} patterns that the gels share, as hidden batches give. The strongest"
        text = f"Allowed for {start} {what_it_does(search, 0, design, allowed.layout)}"
        yield notice(text, code="allowed-patterns", fix={"hidden": "none"})
    if search and search.of_few is not None:
        text = f"Allowed for a pattern that {in_some_spots(search.of_few, design, allowed.layout)}"
        yield notice(text, code="allowed-patterns", fix={"hidden": "none"})
    if not unasked:
        return
    if search is None:
        yield notice(
            "Could not allow for hidden batches in this design, since the correlation of its "
            "samples is modelled already. A batch that you know belongs in the sheet.",
            code="patterns-not-allowed-for",
        )
    elif search.shares is None:
        yield notice(
            f"Could not look for hidden batches: that takes {FEWEST_SPOTS} spots with few gaps, and "
            "enough samples for 2 residual degrees of freedom.",
            code="patterns-not-allowed-for",
        )
    elif search.left and search.shares[used] >= WORTH_NAMING:
        yield notice(
            "Did not allow for a pattern that cannot be told from a real difference between the "
            f"groups. It {what_it_does(search, used, design, allowed.layout)}",
            code="pattern-like-groups",
        )


def _of_noise(allowed: Allowed, design: Design) -> Iterator[Notice]:
    fix = {"weights": "none"}
    if (groups := allowed.groups) and groups.quiet is not None:
        yield notice(
            f"Estimated the noise without {design.levels[groups.quiet]!r}, whose images vary far "
            "less than the others, as repeat runs of one pool do.",
            code="allowed-group-noise",
            fix=fix,
        )
    elif groups:
        loud, calm = groups.variance.argmax(), groups.variance.argmin()
        times = np.sqrt(groups.ratio)
        yield notice(
            f"Gave each group its own noise: {design.levels[loud]!r} scatters {times:.1f} times as "
            f"much as {design.levels[calm]!r}.",
            code="allowed-group-noise",
            fix=fix,
        )
    if allowed.noisy is not None:
        noisy = listing(_rows(design, allowed.layout)[0][allowed.noisy])
        text = f"Gave less weight to {noisy}, for being much noisier than the rest."
        yield notice(text, code="allowed-noisy-gels", fix=fix)
    if allowed.specks is not None:
        yield notice(
            f"Limited {allowed.specks.sum():,} value(s) that lie far from all others of their spot, "
            "as specks do. The spot's note names the image.",
            code="allowed-specks",
            fix={"specks": "keep"},
        )


def _of_trend(ratio: float) -> Notice:
    """``ratio`` is the variance of the faintest spots over that of the strongest."""
    text, times = (
        "Allowed for noise that depends on a spot's intensity",
        max(ratio, 1 / ratio) ** 0.5,
    )
    if times > _STEEP:
        more, less = ("faintest", "strongest")[:: 1 if ratio > 1 else -1]
        text += f": the {more} spots scatter {times:.1f} times as much as the {less}"
    return notice(f"{text}.", code="allowed-trend", fix={"prior": "constant"})


def _gaps_of_ratios(stages: Stages, settings: Settings) -> bool:
    """Whether gaps would count as evidence, if the table were one of volumes."""
    if settings.gaps != "model" or stages.gap_table(settings) is not None:
        return False
    images, unit = stages.normalized(settings).values, stages.allowed(settings).layout.unit
    return bool(fitting.gap_table(stages.volumes, images, stages.design, unit).counted.any())


def allowed_lines(stages: Stages, asked: Settings, settings: Settings) -> Iterator[Notice]:
    """``asked`` are the settings as they were given, and ``settings`` as they ran."""
    allowed, design, tests = stages.allowed(settings), stages.design, stages.statistics(settings)
    details = {name: x for test in reversed(tests.values()) for name, x in test.details.items()}
    if asked.test == "auto" and (choice := fitting.published_choice(asked)):
        yield notice(
            f"Ran the plain moderated test, since {setting(choice, getattr(asked, choice))} asks for "
            "a published protocol. It allows only for what you name.",
            code="plain-test",
        )
    yield from _of_patterns(allowed, design, settings)
    yield from _of_noise(allowed, design)
    if allowed.curve:
        yield notice(
            "Took out a difference that all spots of like intensity share, as saturation or a "
            "background gives.",
            code="allowed-curve",
            fix={"curve": "keep"},
        )
    if "gap_limit" in details:
        yield notice(
            "Took a missing value as evidence that the spot is faint, as far as these gels show that.",
            code="allowed-gaps",
            fix={"gaps": "ignore"},
        )
    elif fitting.is_automatic(settings) and _gaps_of_ratios(stages, settings):
        yield notice(
            "Could not use missing values as evidence, since ratios do not show how faint a spot "
            "is. That takes the volumes of all channels.",
            code="gaps-not-allowed-for",
        )
    if "prior_trend" in details:
        yield _of_trend(details["prior_trend"])
    listed = [key for key in tests if not design.is_technical(key.term)] or list(tests)
    # A factor of two levels has one pair, which is the same test again.
    one_pair = len(listed) == 2 and listed[0].term == listed[1].term and not listed[1].name
    if fitting.in_stages(settings) and len(listed) > 1 and not one_pair:
        yield notice(
            "Tested the comparisons together, so that the false discovery rate holds for the pick "
            "list as a whole.",
            code="allowed-comparisons",
            fix={"comparisons": "separate"},
        )


def how_to_overrule(line: Notice) -> str:
    """Nothing if no option does, or if the line names it itself."""
    if not line.fixes or line.settings[-1:] == tuple(line.fixes[-1]):
        return ""
    return spelled(f"(Turn off with {' '.join(setting(*x) for x in line.fixes[0].items())}.)")
