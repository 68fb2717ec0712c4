"""The first screen of the report and the terminal, and the annotations to show beside a spot.

The terminal needs it without a report, so it must not load Matplotlib.
"""

import re
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.cautions import NO_VERDICT, beyond_analysis, lacks_majority
from dige_compare.analysis.fitting import in_stages
from dige_compare.analysis.power import pilot_variances, reach
from dige_compare.analysis.result import Result
from dige_compare.analysis.views import View, Views
from dige_compare.common.errors import InputError
from dige_compare.common.spelling import spelled
from dige_compare.design.design import Design
from dige_compare.design.experiment import Experiment
from dige_compare.design.names import plain, tidy
from dige_compare.design.places import place_columns
from dige_compare.stats import methods

_MOST_ANNOTATIONS = 20
_NAMING = re.compile(r"name|descr|gene|protein(?!\W*ids?\b)", re.IGNORECASE)
# In order of preference.
_OF_PROTEINS = (
    r"(identified )?proteins?( names?| descriptions?)?|identi(ty|fications?)",
    r"(protein |uniprot )?(accessions?|uniprot)( no| numbers?| ids?)?|(majority )?protein ?ids?",
    r"genes?( names?| symbols?| ids?)?",
    r"names?|descriptions?",
)
_NO_PROTEIN = re.compile(
    r"\W*|n\W?[adi]\W?|none|no (id|hit|match)|unknown.*|(not |un)identified.*"
    r"|(uncharacteri[sz]ed|hypothetical) protein"
)


def is_text(column: "pd.Series[Any]") -> bool:
    """Whether it holds words, and not just numbers that were read as text."""
    cells = column.dropna().astype(str).head(1000).str.replace(",", ".")
    return bool(pd.to_numeric(cells[cells != ""], errors="coerce").isna().any())


def shown_annotations(experiment: Experiment) -> pd.DataFrame:
    """Names and other text first, then numbers. Empty columns are left out."""
    table = experiment.annotations
    ranks = {
        index: (not is_text(column), not _NAMING.search(str(name)))
        for index, (name, column) in enumerate(table.items())
        if (column.notna() & (column.astype(object) != "")).any()
    }
    return table.iloc[:, sorted(ranks, key=ranks.__getitem__)[:_MOST_ANNOTATIONS]]


def _protein_column(annotations: pd.DataFrame) -> int | None:
    """The position of the best column that names proteins."""
    headings = [plain(str(name)) for name in annotations.columns]
    naming = (i for x in _OF_PROTEINS for i, name in enumerate(headings) if re.fullmatch(x, name))
    return next(naming, None)


def proteins(annotations: pd.DataFrame) -> list[tuple[str, list[int]]]:
    """Each protein with its spots' positions, those with the most spots first.

    A cell may list several, with semicolons.
    """
    if (column := _protein_column(annotations)) is None:
        return []
    spots: dict[str, list[int]] = {}
    spelling: dict[str, str] = {}
    for spot, cell in enumerate(map(tidy, annotations.iloc[:, column])):
        for key, name in {x.strip().casefold(): x.strip() for x in cell.split(";")}.items():
            if not _NO_PROTEIN.fullmatch(key):
                spots.setdefault(spelling.setdefault(key, name), []).append(spot)
    return sorted(spots.items(), key=lambda item: (-len(item[1]), item[0].casefold()))


def _count(view: View, name: str) -> dict[str, Any]:
    up, down = (int((view.rows["call"] == x).sum()) for x in ("up", "down"))
    return {"name": name, "called": up + down, "up": up, "down": down, "has_folds": view.has_folds}


def counts(scene: Views) -> list[dict[str, Any]]:
    """The spots called for each term, and for each of its ``contrasts``."""
    terms = []
    for term, views in groupby(scene.views, lambda view: view.term):
        whole, *parts = views
        name = term if whole.levels is None else f"{term}, {whole.title}"
        terms.append(_count(whole, name) | {"contrasts": [_count(x, x.title) for x in parts]})
    return terms


def title(scene: Views) -> str:
    """About the whole term that the comparison in view belongs to."""
    view = next(x for x in scene.views if x.term == scene.view.term)
    if not view.called.any():
        view = scene.view if scene.view.called.any() else view
    called, tested = int(view.called.sum()), view.rows["p_value"].count()
    least = scene.result.pipeline.min_fold
    s = "s" * (called == 1)
    by = f" more than {least:g}-fold" * (least > 1)
    cause = view.term
    if len(scene.variables(view)) > 1:
        cause = f"the interaction of {view.term.replace(':', ' and ')}"
    claim = f"depend{s}{by} on {cause}"
    if view.term == "group":
        claim = f"differ{s}{by} between the groups"
    if view.levels is not None:
        claim = f"differ{s}{by} between {view.levels[1]} and {view.levels[0]}"
    if not called:
        return f"None of {tested:,} tested spots {claim} detectably"
    return f"{called:,} of {tested:,} tested spots {claim}"


def _promise(scene: Views) -> str:
    """What it means that a spot is called."""
    adjust, alpha = scene.result.pipeline.adjust, f"{100 * scene.result.pipeline.alpha:.3g}%"
    if not isinstance(adjust, str):
        return f"A spot is called if your own correction gives it a p-value of at most {alpha}."
    if not methods.adjustment(adjust).corrects:
        return (
            f"There is no correction for testing many spots, so about {alpha} of the unchanged "
            "spots are called by chance."
        )
    start = "A spot is called if its change is too large to put down to chance. The method aims to"
    each = " in each comparison" * (len(scene.views) > 1)
    if each and in_stages(scene.result.pipeline):
        each = " on the pick list"
    if methods.adjustment(adjust).family_wise:
        return f"{start} keep the chance of even one false call at {alpha}{each}."
    return f"{start} keep false calls at {alpha} of the calls{each}, on average."


def first_of_all(scene: Views) -> list[str]:
    """What no analysis can mend, and which calls it leaves standing."""
    sentences = beyond_analysis(scene.result.warnings)
    called = np.any([view.called for view in scene.of_interest], axis=0).sum()
    if lacks_majority(scene.result.warnings) and called:
        count = int(np.any([view.surviving for view in scene.of_interest], axis=0).sum())
        sound = count and len(sentences) == 1  # a batch's effect survives too
        sentences[-1] += (
            f" Of the {called:,} called spot(s), {count:,} survive{'s' * (count == 1)} any "
            f"reasonable normalization{'. Rely on those: their note in the pick list says so' * bool(sound)}."
        )
    return sentences


def verdict(result: Result) -> str:
    """That of `--choose`, without a full stop."""
    if result.comparison is None:
        return ""
    return NO_VERDICT if beyond_analysis(result.warnings) else str(result.comparison.headline)


def trust(scene: Views) -> list[str]:
    """Whether to believe the calls: the answer, and then any further paragraphs."""
    result, comparison = scene.result, scene.result.comparison
    if beyond_analysis(result.warnings):
        return [f"{_promise(scene)} That does not cover the trouble that no analysis can mend."]
    if comparison is None:
        return [f"{_promise(scene)} " + spelled("To test that on these gels, run with `--choose`.")]
    lines: list[str] = comparison.verdict.splitlines()
    if comparison.recommended is None:
        return [
            f"{lines[0]} These results are from {result.pipeline}, which is not shown to hold here.",
            *lines[1:],
        ]
    lines[0] += " This run follows that advice."
    if len(scene.views) > 1:
        lines.append(
            f"The trials judged the test of {result.experiment.design.group} as a whole, and not "
            "single contrasts or other terms."
        )
    return lines


def _holding(design: Design) -> list[str]:
    """The tanks or subjects that hold several samples, unless those are plain pairs."""
    if design.layout().kind == "paired":
        return []
    return [*design.nested, *(x.name for x in design.blockings if not x.soft)]


def without_calls(scene: Views) -> list[str]:
    """What an empty result means: how large a change it could have shown. Nothing if there are calls."""
    if any(view.called.any() for view in scene.of_interest):
        return []
    terms = " or ".join({view.term: None for view in scene.of_interest})
    where = f" for {terms}" * (len(scene.of_interest) < len(scene.views))
    sentences = [f"No spot is called{where}, but that does not show that nothing changed."]
    if (shown := reach(scene)) is None:
        return sentences
    gels = "These gels" if shown.own_test else "With the standard test, these gels"
    where = f", {scene.name(scene.view)}," * (len(scene.views) > 1)
    fold = f"{shown.fold:.{0 if shown.fold >= 10 else 1 if shown.fold >= 1.5 else 2}f}"
    sentences.append(
        f"{gels} had a chance of about four in five to show a {fold}-fold change{where} in one "
        "spot of typical noise."
    )
    if shown.samples is not None:
        design = scene.result.experiment.design
        units = "pairs" if design.layout().kind == "paired" else "samples a group"
        units += "".join(f", with as many in each {x} as now" for x in _holding(design)[:1])
        sentences.append(
            f"To show a {shown.smaller:g}-fold change as surely would take about {shown.samples:,} "
            f"{units}."
        )
    return sentences


def about_picks(scene: Views, picks: int) -> str:
    """What the pick list has, as the rest of a sentence."""
    spots = f"the {picks:,} spot{'s' * (picks > 1)}"
    compared = scene.of_interest
    if len(scene.views) == 1:
        return f"has {spots} to follow up."
    which = "any comparison calls" if len(compared) > 1 else f"{scene.name(scene.view)} calls"
    technical = {
        view.term: None for view in scene.views if view not in compared and view.called.any()
    }
    return (
        f"has {spots} that {which}{', or that are on/off' * bool(len(scene.on_off))}."
        + f" Calls for {' and '.join(technical)} are not on it." * bool(technical)
    )


def _planning(experiment: Experiment) -> str:
    """A command that works as it stands, wherever the table is. It knows no tanks or visits."""
    if _holding(experiment.design):
        return ""
    try:
        variance = pilot_variances(experiment)["median"]
    except InputError:
        return ""
    paired = " --paired" * (experiment.design.layout().kind == "paired")
    return (
        f" To size a larger study, run dige-compare plan power --variance {variance:.2g}{paired} "
        f"--spots {len(experiment.volumes)} --fold-change 1.5 --out plan in a terminal."
    )


def next_step(result: Result, picks: int) -> str:
    """What to do after the pick list, or instead of it."""
    if not picks:
        return f"Treat the best spots as leads, not as findings.{_planning(result.experiment)}"
    source, shown = result.experiment.source, shown_annotations(result.experiment)
    named = "annotations" in source.files or _protein_column(shown) is not None
    placed = {"x", "y"} <= place_columns(shown).keys()
    steps = ["add their identifications with `--annotations`"] * (not named)
    if source.scan is None and (placed or not named):
        steps.append("draw them on a scan of the gel with `--gel-image`")
    return spelled(f"You can {', and '.join(steps)}.") if steps else ""


def in_the_terminal(result: Result) -> str:
    scene = Views(result)
    picks = len(scene.picked)
    lines = [*(f"Caution: {x}" for x in first_of_all(scene)), repr(result)]
    lines += [
        " ".join(without_calls(scene)),
        verdict(result) and f"{verdict(result)}.",
        *trust(scene),
    ]
    listed = f"pick-list.csv {about_picks(scene, picks)} " if picks else ""
    return "\n".join(filter(None, [*lines, f"Next: {listed}{next_step(result, picks)}".strip()]))
