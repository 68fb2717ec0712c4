"""Whether ``compare`` judges its grid, gives steady advice, and advises well on splits of real gels."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import dige_compare as dc
from dige_compare.studies.results import pooled
from dige_compare.studies.scores import Outcome, Scorer
from dige_compare.studies.sources import Replicate
from validation import real_sets
from validation.document import Context, Page, shown
from validation.real_analyses import REAL

ALLOWED = 0.0625
# The seeds on each real gel experiment, the slowest first.
_EXPERIMENTS = ("scallop", "prostate", "pecten", "rice", "pig_serum", "samespots")
_RIVALS, _SPLITS, _SPOTS, _SHUFFLES = 2, 4, 600, 30
_ARTIGAUD = "quantile / moderated-huber / empirical / bh"
_ON_SPLITS = [
    {},
    {"hidden": "none"},
    *({"test": "moderated"} | x for x in ({}, {"prior": "trend"}, {"weights": "gels"})),
    {"test": "moderated", "normalize": "quantile"},
]


def _advice(found: dc.Comparison) -> str:
    return str(found.recommended or f"none; the safest is {found.safest}")


def _experiment(data: Path, name: str, seeds: range, shuffles: int) -> dict[str, Any]:
    experiment = REAL[name].read(data)
    found = dc.compare(experiment, seed=seeds[0], shuffles=shuffles)
    grid, scenarios = found.grid.set_index("pipeline"), found.scenarios
    assert scenarios is not None
    # The last scenario is "as in your data", if there is one.
    own = scenarios["scenario"].iloc[-1] == "as in your data"
    rows = scenarios[scenarios["scenario"] == ("as in your data" if own else "few, both ways")]
    power = rows.set_index("pipeline")["power"]
    gains = (power / power.iloc[0])[(grid["lacking"] == "") & (grid["verdict"] != "unreliable")]
    rivals = gains.drop(grid.index[0], errors="ignore").nlargest(_RIVALS)
    wanted = {grid.index[0], str(found.result.pipeline), *rivals.index}
    short = [x for x in found.pipelines if str(x) in wanted]
    again = (dc.compare(experiment, pipelines=short, seed=x, shuffles=shuffles) for x in seeds[1:])
    (advice, same), *others = Counter(map(_advice, [found, *again])).most_common()
    verdicts = grid["verdict"].value_counts()
    return {
        "Experiment": name,
        "Pipelines": len(grid),
        **{
            x.capitalize(): verdicts.get(x, 0)
            for x in ("holds", "unreliable", "doubtful", "not shown")
        },
        "Artigaud's": grid["verdict"].get(_ARTIGAUD, ""),
        "Headline": f"{found.headline}. " + found.verdict.splitlines()[1] * (not found.error_rate),
        "Best rival's power, over the default's": rivals.max(),
        "Advice": advice + "".join(f"; or {x}" for x, _ in others),
        "Seeds that agree": same,
    }


def _experiments(page: Page, context: Context, data: Path) -> None:
    seeds, shuffles = range(context.seed, context.seed + context.size(10, 1)), context.size(60, 10)
    tasks = [(data, x, seeds, shuffles) for x in _EXPERIMENTS[-context.size(6, 1) :]]
    rows = pd.DataFrame(context.map(_experiment, tasks)).set_index("Experiment", drop=False)
    lacking = rows["Not shown"] / rows["Pipelines"]
    found = f"At most {lacking.max():.0%}"
    page.estimate(
        "Pipelines without a verdict", "Under a tenth, on each", found, lacking.max() < 0.1
    )
    if "pecten" in rows.index:
        verdict = rows.at["pecten", "Artigaud's"]
        page.target(
            "Artigaud's pipeline on Pecten", "unreliable", str(verdict), verdict == "unreliable"
        )
    agree = rows["Seeds that agree"].min()
    page.estimate("The same advice", "9 seeds of 10, on each", f"At least {agree}", agree >= 9)
    page.add(
        "## Real gel experiments",
        "The first seed runs the usual grid, which gives the counts. The others run the default, the "
        f"advice and the {_RIVALS} most powerful rivals that could be recommended, since a pipeline's "
        "trials do not depend on the rest of the grid. Where no trial can vouch for the calls, a "
        "pipeline that does not fail is doubtful, so there the first target cannot be missed.",
        rows,
    )


def _advised(
    shuffles: int, stages: Any, default: dc.Pipeline, split: Replicate
) -> dict[str, float]:
    """The scores of what ``compare`` chooses for a split, on that very split."""
    experiment = split.within(split.template)
    found = dc.compare(experiment, pipelines=_ON_SPLITS, shuffles=shuffles, seed=stages.seed[0])
    p = found.result.spots["p_value"].to_numpy()
    calls = (found.calls[str(x)].to_numpy() for x in (found.result.pipeline, default))
    advice, plain = Scorer(split).rows([Outcome(p, x) for x in calls])
    return {
        "advice_fdr": advice["fdr"],
        "gain": advice["power"] - plain["power"],
        "other": found.result.pipeline != default,
        "vouched": found.error_rate is not None,
    }


def _splits(page: Page, context: Context, data: Path) -> None:
    sets = real_sets.splits(data, changed=[0.1, 0.3], effect="1-3", up=0.7, spots=_SPOTS)
    sets = {"pecten": sets["pecten"] | {"changed": 0.1}} if context.quick else sets
    measure = partial(_advised, context.size(_SHUFFLES, 10))
    study = context.study(sets, {"default": {}}, replicates=_SPLITS, measure=measure)
    summary, scores = study.summary, study.scores
    (fdr, error), (gain, gain_error) = (pooled(summary, x) for x in ("advice_fdr", "gain"))
    page.estimate(
        "The advice's FDR on splits",
        f"At most {ALLOWED}",
        f"{fdr:.3f} ± {error:.3f}",
        fdr <= ALLOWED and not summary["failures"].any(),
        errors=scores["advice_fdr"],
        limit=ALLOWED,
    )
    found = f"{gain:+.3f} ± {gain_error:.3f}, on the default's {summary['power'].mean():.3f}"
    page.estimate("Its power there", "No less than the default's", found, gain >= 0)
    columns = {"The advice's FDR": "advice_fdr", "The default's FDR": "fdr"}
    columns |= {"The default's power": "power", "The advice's gain": "gain"}
    table = summary[["data", "changed"]].rename(columns=str.capitalize)
    page.add(
        "## Splits of real gels",
        f"Twelve gels and at most {_SPOTS} spots are drawn from one real table, and six of the gels get "
        "changes of 1 to 3 times its median SD, seven in ten of them rises. `compare` chooses with "
        f"`shuffles={_SHUFFLES}` among the default, the default without hidden patterns, and the plain "
        "moderated test alone, with a trend, with gel weights and on quantiles. Its advice is scored on "
        f"that very split. Of the {len(scores)} splits, it left the default in {scores['other'].sum():.0f}, "
        f"and quoted no error rate in {(1 - scores['vouched']).sum():.0f}. The splits of one set share "
        "its gels, so the errors say nothing of other gels.",
        table.assign(**{name: shown(summary, x) for name, x in columns.items()}),
        f"{real_sets.SPLITS_CREDIT} It also credits rice and samespots.",
    )


def run(context: Context) -> Page:
    page = Page(
        "The recommendation, validated",
        "Whether `compare` judges its grid, gives the same advice from seed to seed, and advises a "
        "pipeline that holds an FDR of 0.05.",
        ("Item", "Target", "Found"),
    )
    if context.data is None:
        page.not_run("Real gels")
    else:
        _experiments(page, context, context.data)
        _splits(page, context, context.data)
    return page
