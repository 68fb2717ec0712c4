"""A user's own table of results against ours: whether it is reproduced, and else where the two part."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Flags, median
from dige_compare.common.errors import InputError, collect_warnings, listing
from dige_compare.design.experiment import Experiment
from dige_compare.r.search import Match, Readings, Search, own_adjustment
from dige_compare.stats import methods

_STEPS = {
    **dict.fromkeys(["log2_fc", "mean_intensity"], "the fold changes"),
    **dict.fromkeys(["statistic", "ci_low", "ci_high", "p_value"], "the variances"),
    "p_adjusted": "the adjustment",
}


def _left_out(match: Match) -> Flags:
    """The spots that we test and the user did not. A table may also be just the top of her list."""
    theirs, absent = match.theirs, match.tested & ~match.theirs.listed
    if "p_value" not in theirs.values or not absent.any():
        return absent & False
    if "p_adjusted" in theirs.values:
        return absent & (own_adjustment(theirs) is not None)
    smallest = match.rows["p_value"].to_numpy()[absent].min()
    return absent & (smallest < np.nanmax(theirs.values["p_value"]) / 2)


def _other_spots(match: Match) -> Iterator[str]:
    if match.theirs.strangers:
        yield f"The volumes have no spot {listing(match.theirs.strangers, 5)}."
    yours = match.one_sided & match.theirs.tested
    for who, spots in ("you", yours), ("we", match.one_sided & ~yours | _left_out(match)):
        if spots.any():
            yield f"Only {who} test {spots.sum():,} spot(s): {listing(match.rows['spot'][spots], 5)}."


@np.errstate(all="ignore")
def _cause(match: Match, name: str) -> str:
    """What the pattern of the differences in one column shows."""
    differing, both = match.differing(name), match.tested & match.theirs.tested
    ours, theirs = match.compared[name][0][both], match.theirs.values[name][both]
    gaps = ~match.result.prepared.measured.all(axis=1)
    if name == "log2_fc":
        factor, shift = median(theirs / ours), median(theirs - ours)
        if np.allclose(theirs, factor * ours, 1e-3, 1e-3):
            advice = "Check the control, and the base of the logarithm."
            return f"Yours are {factor:.4g} times ours. {advice}"
        if np.allclose(theirs, ours + shift, 0, 1e-3):
            return f"Yours are all {shift:+.3g} from ours, so the gels were scaled in another way."
    every = [np.sort(x[~np.isnan(x)]) for x in (match.compared[name][0], match.theirs.values[name])]
    shuffled = len(every[0]) == len(every[1]) and np.allclose(every[0], every[1])
    if shuffled and not np.allclose(ours, theirs, 0.1, 0):
        return "The same values stand beside other ids. Check whether one column was sorted alone."
    if name == "p_value" and "statistic" in match.compared:
        return "The statistics agree, so the degrees of freedom or the tails differ."
    if differing[gaps].any() and not differing[~gaps].any():
        exact = "With gaps, contrasts.fit can give approximate standard errors, and ours are exact."
        in_a_model = name == "statistic" and "term" in match.rows
        return "Only spots with gaps differ." + f" {exact}" * in_a_model
    return ""


def _parting(match: Match) -> str:
    """The first step at which the two differ, and what is known about it."""
    theirs = match.theirs
    # Where most fold changes differ, other values were compared, and that decides what can be tested.
    changes = match.differing("log2_fc").sum() if "log2_fc" in match.compared else 0
    if 2 * changes <= theirs.tested.sum() and any(_other_spots(match)):
        return "the spots tested."
    name = next(name for name in _STEPS if name in match.compared and match.differing(name).any())
    ours, off = match.compared[name]
    at = int(off.argmax())
    return (
        f"{_STEPS[name]}. {theirs.headings[name]} differs most for spot {match.rows['spot'].iloc[at]!r}: "
        f"{theirs.values[name][at]:.6g} in your table, and {ours[at]:.6g} here. {_cause(match, name)}"
    ).strip()


def _on_listed_spots(experiments: Readings, match: Match) -> Match | None:
    """The settings that reproduce the user's table from its own spots, as if there were no others."""
    theirs, keep = match.theirs, match.theirs.listed
    if keep.all() or theirs.strangers:
        return None
    values = {name: x[keep] for name, x in theirs.values.items()}
    rounding = {name: x[keep] for name, x in theirs.rounding.items()}
    theirs = replace(theirs, values=values, rounding=rounding, listed=keep[keep])
    with suppress(InputError), collect_warnings():
        fewer = {
            floor: Experiment(
                x.volumes[keep], x.samples, scale="linear", ratios=x.ratios, floor="measured",
                **vars(x.options) | {"group": x.design.group, "control": x.options.control},
            )
            for floor, x in experiments.items()
        }  # fmt: skip
        if (nearest := Search(fewer, theirs, match.result.pipeline.alpha).nearest()).agrees:
            return nearest
    return None


def side_by_side(match: Match) -> pd.DataFrame:
    """against.csv: each column that was compared, ours and then the user's."""
    table, theirs = {"spot": match.rows["spot"].to_numpy()}, match.theirs
    for name, (ours, _) in match.compared.items():
        name_here = f"log2_{name}" if name.startswith("ci_") else name
        table |= {name_here: ours, f"your_{name_here}": theirs.values[name]}
    if "p_adjusted" in theirs.values:
        table["called"] = match.rows["call"].to_numpy() != "none"
        table["your_called"] = theirs.values["p_adjusted"] <= match.result.pipeline.alpha
    return pd.DataFrame(table)


def _comparison(match: Match) -> str:
    row, experiment = match.rows.iloc[0], match.result.experiment
    if "term" not in row:
        return f"{experiment.treatment} over {experiment.control}"
    if "df_term" in row:
        return f"the term {row['term']}"
    return row["contrast"] if "contrast" in row else f"{row['treatment']} over {row['control']}"


def _findings(match: Match) -> Iterator[str]:
    """A line for each column that was compared, and the calls that differ."""
    theirs = match.theirs
    yield (
        f"{theirs.name} lists {theirs.listed.sum():,} of the {len(theirs.listed):,} spots, by "
        f"{theirs.ids}. Compared with {_comparison(match)}:"
    )
    for name, heading in theirs.headings.items():
        count = int(match.differing(name).sum())
        verdict = f"differs for {count:,} spot(s)" if count else "agrees"
        yield f"  {heading:<12}{verdict}"
    yield from _other_spots(match)
    if not match.agrees and (subject := match.result.experiment.design.subject):
        yield f"The sheet's {subject!r} names the subjects here. If your script lacks it, remove it from the sheet."
    if theirs.unread:
        yield f"Not compared: {listing(theirs.unread)}."
    yield f"Values agree if they are within {match.tolerance:g}, beyond the table's own rounding."
    if "p_adjusted" in theirs.values:
        table, alpha = side_by_side(match), match.result.pipeline.alpha
        ours, yours = table["called"].to_numpy(), table["your_called"].to_numpy()
        yield f"Calls at {alpha:g}: {yours.sum():,} in your table, and {ours.sum():,} here."
        for where, only in ("in your table", yours & ~ours), ("here", ours & ~yours):
            if only.any():
                yield f"  Only {where}: {listing(match.rows['spot'][only], 20)}."
    preset = methods.preset(match.result.pipeline.preset)
    if preset.as_limma and not match.result.prepared.measured.all():
        yield f"With gaps, this is limma {'from 3.61.8' if preset.newer else 'before 3.61.8, or with legacy = TRUE'}."


def verdict(match: Match, searched: Readings | None) -> tuple[list[str], Match]:
    """What was found in words, which lead up to the settings of the match that comes with them."""
    lines, apart = list(_findings(match)), "Not reproduced. The two first part at"
    if match.reproduces:
        lines.append("Your table is reproduced by:")
    elif searched and (fewer := _on_listed_spots(searched, match)):
        lines.append(f"{apart} the spots tested: your script left some out at its start.")
        spots = match.theirs.listed.sum()
        return [*lines, f"On a table of only your {spots:,} spots, your numbers come from:"], fewer
    else:
        lines.append(f"{apart} {_parting(match)}")
        lines.append("The nearest that was found:" if searched else "It was compared with:")
    return lines, match
