"""Does the pipeline that ``compare`` recommends hold its error rate, and is it powerful?"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import Context, Page, mean_and_error

ALPHA, ALLOWED = 0.05, 1.25 * 0.05
GELS: dict[str, Any] = {"spots": 400, "correlation": 0.2, "outliers": 0.005}


def _compare(
    size: int, changed: float, seed: int, shuffles: int, axes: dict[str, Any]
) -> pd.DataFrame:
    simulation = dc.simulate(per_group=size, changed=changed, seed=seed, **GELS)
    found = dc.compare(
        simulation.experiment, truth=simulation.truth, shuffles=shuffles, seed=seed, **axes
    )
    return found.grid[["pipeline", "recommended", "true_fdr", "true_power"]]


def _setting(
    page: Page, context: Context, size: int, changed: float, runs: int, repeats: int
) -> tuple[Any, ...]:
    axes = {"test": "moderated,moderated-huber"} if context.quick else {}
    seeds = context.seeds(runs + repeats, 6, size, round(100 * changed))
    shuffles = [context.size(60, 10)] * runs + [0] * repeats
    grids = context.map(
        _compare, [(size, changed, *task, axes) for task in zip(seeds, shuffles, strict=True)]
    )
    chosen = pd.concat(grids[:runs]).query("recommended")
    fdr, power = (
        pd.DataFrame([grid.set_index("pipeline")[x] for grid in grids[runs:]])
        for x in ("true_fdr", "true_power")
    )
    name = f"{size} gels, {changed:.0%} changed"
    if chosen.empty:
        page.target(name, "A recommendation", "None", False)
        return (name, f"0 of {runs}", "", "", "")
    # Two sources of chance: which pipelines were chosen, and the experiments that score them.
    picks = fdr[chosen["pipeline"]]
    rate = picks.mean(axis=None)
    error = np.hypot(picks.mean(axis=1).sem(), np.nan_to_num(picks.mean().sem()))
    page.target(
        f"FDR, {name}",
        f"At most {ALLOWED}, within two errors",
        f"{rate:.3f} ± {error:.3f}",
        rate - 2 * error <= ALLOWED,
    )
    best = ""
    if changed:
        sound = power.mean()[fdr.mean() <= ALLOWED]
        ours = power[chosen["pipeline"]].mean(axis=None)
        best = sound.idxmax() if len(sound) else ""
        share = ours / sound.max()
        page.target(
            f"Power, {name}",
            "At least 90% of the best",
            f"{share:.0%}: {ours:.3f} against {sound.max():.3f}",
            share >= 0.9,
            f"The best was {best}.",
        )
    own = mean_and_error(chosen["true_fdr"]) if len(chosen) > 1 else ""
    return (name, f"{len(chosen)} of {runs}", chosen["pipeline"].mode()[0], own, best)


def run(context: Context) -> Page:
    runs, repeats = context.size(10, 1), context.size(100, 2)
    page = Page(
        "The recommendation, validated",
        f"In each setting, a default `compare` at {ALPHA} is run on {runs} simulated experiments. The "
        f"pipelines that it recommends are then scored against the truth on {repeats} fresh "
        "experiments "
        "of that setting. The best pipeline is the most powerful of the whole grid whose "
        f"true FDR there is at most {ALLOWED}. "
        f"The model is `gels`, with {', '.join(f'`{k}={v}`' for k, v in GELS.items())} and "
        "two-fold changes.",
        ("Item", "Target", "Found"),
    )
    rows = [
        _setting(page, context, *setting, runs, repeats)
        for setting in product((4, 6, 10), (0.0, 0.1, 0.3))
    ]
    page.add(
        "The fourth column is the share of false calls on the very experiments that led to "
        "each recommendation.",
        pd.DataFrame(
            rows,
            columns=[
                "Setting",
                "With a recommendation",
                "Most often",
                "FDR on the same experiments",
                "Best pipeline",
            ],
        ),
    )
    return page
