"""--hidden auto in the designs of the error-rate study, with and without a hidden batch."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import Context, Page
from validation.error_designs import CHANGED, Plan, plans, simulate
from validation.error_rates import BOUND, ERRORS, NOISES, outcomes

_BATCH_SD, _BATCH_SPOTS = 0.5, 0.6


def _in_batches(experiment: dc.Experiment, plan: Plan, seed: int) -> dc.Experiment:
    """Each sample is in the second batch by the toss of a coin."""
    rng, design = np.random.default_rng([seed, 1]), experiment.design
    volumes, second = experiment.volumes, np.zeros(experiment.volumes.shape[1])
    second[design.images] = (rng.random(len(design.sample)) < 0.5)[design.sample]
    shift = rng.normal(0, _BATCH_SD, len(volumes)) * (rng.random(len(volumes)) < _BATCH_SPOTS)
    shifted = volumes * np.exp2(np.outer(shift, second))
    return dc.Experiment(shifted, experiment.sheet, scale="linear", **plan.options)


def _measured(plan: Plan, batch: bool, seeds: list[int], nulls: int) -> pd.DataFrame:
    rows = []
    for number, seed in enumerate(seeds):
        noise, changed = list(NOISES.values())[number % len(NOISES)], number >= nulls
        experiment = simulate(plan, seed, changed=[changed], **noise)
        try:
            result = dc.Pipeline(hidden="auto").run(
                _in_batches(experiment, plan, seed) if batch else experiment
            )
        except dc.InputError:
            if number:
                raise
            return pd.DataFrame()
        rows += [row | {"changed": changed} for row in outcomes(result)]
    return pd.DataFrame(rows)


def _row(rows: pd.DataFrame) -> dict[str, Any]:
    null = rows[~rows["changed"]]
    rates = (null["first"] + null["rest"] > 0).groupby(null["term"], sort=False).mean()
    changed = rows[rows["changed"] & (rows["term"] == rows["term"].iloc[0])]
    return {
        "Null experiments with a call": ", ".join(f"{x:.3f}" for x in rates),
        "FDR": (changed["rest"] / (changed["first"] + changed["rest"]).clip(lower=1)).mean(),
        "Power": changed["first"].mean() / CHANGED,
        "rates": rates.to_numpy(),
    }


def add(page: Page, context: Context) -> None:
    nulls, chosen = context.size(144, 1), plans()[:: context.size(1, 12)]
    cells = list(product(chosen, (False, True)))
    tasks = [
        (*x, context.seeds(nulls + context.size(16, 1), 3, i), nulls) for i, x in enumerate(cells)
    ]
    found = list(zip(cells, context.map(_measured, tasks), strict=True))
    refused = dict.fromkeys(plan.name for (plan, _), rows in found if rows.empty)
    table = pd.DataFrame(
        {"Design": plan.name, "Size": plan.size, "Batch": "yes" if batch else "no", **_row(rows)}
        for (plan, batch), rows in found
        if not rows.empty
    )
    limit = BOUND + ERRORS * np.sqrt(BOUND * (1 - BOUND) / nulls)
    for batch, own in table.groupby("Batch"):
        rates, over = np.concatenate(own["rates"].tolist()), own[own["rates"].map(max) > limit]
        page.estimate(
            f"Every design, {'with' if batch == 'yes' else 'without'} a batch: a call with no change",
            f"At most {BOUND} for each term, within {ERRORS} errors",
            f"{rates.mean():.3f} on average over {len(rates)} terms, and at most {rates.max():.3f}",
            over.empty,
            f"Above it: {'; '.join(over['Design'] + ' (' + over['Size'] + ')')}.",
            errors=own["rates"].map(np.mean),
            limit=BOUND,
        )
    page.add(
        "## Every design",
        f"The designs and the four kinds of noise of [the error rates](error-rates.md), with {nulls} "
        "null experiments each. They run as they are, and with half of the samples, at random, in a "
        f"batch that shifts {_BATCH_SPOTS:.0%} of the spots with an SD of {_BATCH_SD}. Refused, since "
        f"a term lies between subjects or tanks: {'; '.join(refused) or 'none'}.",
        table.drop(columns="rates"),
    )
