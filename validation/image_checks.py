"""How often the checks of the gels name a fault, and how often they warn without one."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import Context, Page, mean_and_error, wide
from validation.real_sets import SPLITS_CREDIT, splits

PLAIN = {"test": "moderated"}
# Each trouble of a study, with the kind of finding that it should raise.
KINDS = {"duplicates": "repeats", "pool": "quiet-group", "noisy-small-group": "noisy-group"}
SOUND: list[dict[str, Any]] = [
    *({}, {"outliers": 0.03, "prior_df": 3.0}, {"correlation": 0.6}, {"below_detection": 0.25}),
    *({"spots": 80}, {"design": "paired"}, {"design": "dige"}, {"replicates": 2}),
]


def _findings(fault: str, _: Any, pipeline: dc.Pipeline, replicate: Any) -> dict[str, bool]:
    """The kinds of finding, after the first gel has got any ``fault``, and whether it is named."""
    gels = replicate.within(replicate.template)
    logs, sheet = np.log2(gels.volumes), gels.samples.copy()
    first = logs.columns[0]
    if fault == "noisy":
        own = logs.loc[:, sheet["group"] == "control"]
        own = own - own.sub(own.mean(axis=1), axis=0).median()
        logs[first] += 3 * (own[first] - own.mean(axis=1))
    elif fault == "mislabelled":
        sheet.loc[first, "group"] = "treated"
    spoilt = dc.Experiment(logs, sheet, scale="log2", ratios=gels.ratios) if fault else gels
    found = dc.quality(pipeline.run(spoilt)).findings
    scores = {kind: any(x.kind == kind for x in found) for kind in KINDS.values()}
    named = any(x.kind == fault and first in x.images for x in found)
    return scores | {"named": named, "warned": bool(found)}


def _scores(context: Context, data: dict[str, Any], fault: str = "") -> pd.DataFrame:
    data = dict(list(data.items())[: context.size(len(data), 1)])
    return context.study(data, {"plain": PLAIN}, measure=partial(_findings, fault)).scores


def _rate(page: Page, item: str, errors: "pd.Series[float]", limit: float) -> None:
    found, met = f"{errors.sum():.0f} of {len(errors)}", errors.mean() <= limit
    page.estimate(item, f"At most {limit:.0%}", found, met, errors=errors, limit=limit)


def _table(scores: pd.DataFrame, score: str, by: str) -> pd.DataFrame:
    cells = scores.groupby(["data", by], sort=False)[score].agg(mean_and_error, digits=2)
    return wide(cells.reset_index(), [by], "data", score)


def _on_splits(page: Page, context: Context, sets: Any) -> None:
    for fault, how in (
        ("noisy", "One gel's deviations from its group's mean are multiplied by four."),
        ("mislabelled", "One control is labelled as treated."),
    ):
        scores = _scores(context, sets(per_group=[4, 6], fold_change=4, repeats=10), fault)
        missed = 1 - scores["named"][scores["per_group"] == 6]
        _rate(page, f"A {fault} gel among 6 + 6 is not named", missed, 0.05)
        lead = f"{how} A tenth of the spots change four-fold. The share in which it is named:"
        page.add(f"## A {fault} gel", lead, _table(scores, "named", "per_group"))
    scores = _scores(context, sets(trouble=list(KINDS), repeats=6))
    scores["found"] = [row[KINDS[row["trouble"]]] for _, row in scores.iterrows()]
    lead = "The share in which [each](../docs/studies.md#data) gets its own warning:"
    page.add("## Troubles", lead, _table(scores, "found", "trouble"))
    scores = _scores(context, sets(per_group=[3, 6], groups=[2, 3], effect="1-3", repeats=15))
    for kind in KINDS.values():
        _rate(page, f"Sound splits with the warning `{kind}`", scores[kind], 0.02)


def run(context: Context) -> Page:
    page = Page(
        "Image checks",
        "Every analysis checks its images. These are the rates of those warnings under `--test "
        "moderated`, which allows for none of their causes. Real gels are split at random, on up to "
        "600 spots. Draws from one set share their gels, and the limits of the checks were chosen "
        f"on these same sets, so new gels may raise more false alarms. {SPLITS_CREDIT}",
        ("Item", "Target", "Found"),
    )
    if context.data is None:
        page.not_run("Splits of real gels")
    else:
        _on_splits(page, context, partial(splits, context.data, spots=600, seen=0.5))
    usual = {"simulate": "gels", "spots": 500, "per_group": [3, 5, 10][: context.size(3, 1)]}
    names = (", ".join(f"{key} {x}" for key, x in own.items()) or "plain" for own in SOUND)
    data = {x: usual | own | {"repeats": 10} for x, own in zip(names, SOUND, strict=True)}
    scores = _scores(context, data)
    _rate(page, "Sound simulated experiments with any warning", scores["warned"], 0.05)
    lead = "The share with any warning, for these parameters of `simulate`:"
    page.add("## Sound simulated experiments", lead, _table(scores, "warned", "per_group"))
    return page
