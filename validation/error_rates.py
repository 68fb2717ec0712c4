"""How often each test calls a spot in pure noise, in every design, and what it finds."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import Context, Page, codes
from validation.error_designs import CHANGED, GAPS, SPOTS, Plan, plans, simulate

BOUND, WARNED, ERRORS = 0.0625, 0.10, 2
NOISES = {
    "normal": {},
    "normal, gaps, alike": {"gaps": True, "alike": True},
    "heavy, alike": {"heavy": True, "alike": True},
    "heavy, gaps": {"heavy": True, "gaps": True},
}
_EMPIRICAL = ("sam", "efron", "shrinkage", "shrinkage-pooled")
# The warnings that there may be too many false calls, or that an empirical null could not be fitted.
_CAUTIONS = {
    *("liberal-method", "imputed-values", "asymptotic-df", "prior-few-df"),
    *("empirical-null", "wide-empirical-null", "null-too-wide"),
    *("replicates-independent", "nested-fixed", "gels-ignored", "too-few-gels"),
    *("unused-subjects", "unmarked-replicates", "blank-subjects"),
}
_IMPUTATIONS = "knn", "knn-correlation", "pcr", "multiple", "minimum", "group-minima", "gel-minima"
# Other choices: the design, how its experiments are simulated and read, and the pipeline.
_OPTIONS: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    *(("Two groups", {"gaps": True}, {"impute": name}) for name in _IMPUTATIONS),
    ("Two groups", {}, {"normalize": "group-total"}),
    *(("Two groups", {}, {"prior": name}) for name in ("trend", "robust", "robust-trend")),
    ("Two groups", {}, {"weights": "gels"}),
    ("Two groups", {}, {"null": "empirical"}),
    ("Technical replicates", {}, {"replicates": "independent"}),
    ("Pairs, by `patient`", {"gaps": True}, {"df": "asymptotic"}),
    ("Two visits", {}, {"df": "asymptotic"}),
    ("Two visits", {}, {"df": "asymptotic", "test": "brunner"}),
    ("Tanks", {"nested": "fixed"}, {}),
    ("DIGE, one group twice on a gel", {"gel_effect": "none"}, {}),
]


def outcomes(result: dc.Result) -> Iterator[dict[str, Any]]:
    """For each term or named contrast, and each run of SPOTS spots: the calls, true and false."""
    table, by = result.spots.assign(term=result.spots.get("term", "group")), "term"
    if result.contrasts is not None and "contrast" in result.contrasts:
        table, by = result.contrasts, "contrast"
    warned = bool(codes(result) & _CAUTIONS)
    for term, rows in table.groupby(by, sort=False):
        for run, p in enumerate(rows["p_value"].to_numpy().reshape(-1, SPOTS)):
            called = dc.p_adjust(p) <= 0.05
            first, rest = called[:CHANGED].sum(), called[CHANGED:].sum()
            yield {"term": term, "run": run, "first": first, "rest": rest, "warned": warned}


def measure(
    plan: Plan, noise: dict[str, Any], steps: dict[str, Any], seeds: list[int], nulls: int
) -> pd.DataFrame:
    """An experiment for each seed, of which the first ``nulls`` have no changes."""
    pipeline = dc.Pipeline(**steps)
    rows = [
        row | {"changed": number >= nulls}
        for number, seed in enumerate(seeds)
        for row in outcomes(pipeline.run(simulate(plan, seed, changed=[number >= nulls], **noise)))
    ]
    return pd.DataFrame(rows)


def _stacked(plan: Plan, noise: dict[str, Any], test: str, seeds: list[int], nulls: int) -> Any:
    """The same with all experiments in one table, which is far quicker, and is not normalized."""
    changed = np.arange(len(seeds)) >= nulls
    experiment = simulate(plan, seeds[0], changed=changed.tolist(), loading=0, **noise)
    rows = pd.DataFrame(outcomes(dc.Pipeline(normalize="none", test=test).run(experiment)))
    return rows.assign(changed=changed[rows["run"]])


def _cell(plan: Plan, noise: str, test: str, seeds: list[int], nulls: int) -> pd.DataFrame:
    if test == "moderated":
        rows = measure(plan, NOISES[noise], {}, seeds, nulls)
    elif test in _EMPIRICAL:
        steps = {"test": test, "normalize": "none"}
        rows = measure(plan, NOISES[noise] | {"loading": 0}, steps, seeds, nulls)
    else:
        rows = _stacked(plan, NOISES[noise], test, seeds, nulls)
    return rows.assign(design=plan.name, size=plan.size, test=test, noise=noise)


def _error(rate: float, count: int) -> float:
    return float(np.sqrt(rate * (1 - rate) / count))


def _summary(rows: pd.DataFrame) -> dict[str, Any]:
    """Of the runs of one design, size and test."""
    null = rows[~rows["changed"]].assign(any=lambda x: x["first"] + x["rest"] > 0)
    rates = null.groupby("term", sort=False)["any"].mean()
    worst = null[null["term"] == rates.idxmax()]
    changed = rows[rows["changed"] & (rows["term"] == rows["term"].iloc[0])]
    calls = (changed["first"] + changed["rest"]).clip(lower=1)
    return {
        "rates": rates,
        "runs": len(worst),
        "by noise": worst.groupby("noise", sort=False)["any"].mean() if "noise" in worst else None,
        "FDR": (changed["rest"] / calls).mean(),
        "Power": changed["first"].mean() / CHANGED,
        "Warns": {1.0: "yes", 0.0: "no"}.get(rows["warned"].mean(), "at times"),
    }


def _exceeds(found: dict[str, Any], limit: float) -> bool:
    return bool(found["rates"].max() > limit + ERRORS * _error(limit, found["runs"]))


def _row(found: dict[str, Any]) -> dict[str, str]:
    rates, by_noise = found["rates"], found["by noise"]
    terms = ", ".join(f"{rate:.3f}" for rate in rates)
    row = {"Null experiments with a call": terms, "Of": str(found["runs"])}
    if by_noise is not None:
        row["Worst term, by noise"] = " / ".join(f"{rate:.2f}" for rate in by_noise)
    return row | {x: f"{found[x]:.2f}" for x in ("FDR", "Power")} | {"Warns": found["Warns"]}


def _tests(context: Context, chosen: list[Plan]) -> dict[tuple[str, str, str], dict[str, Any]]:
    def sizes(plan: Plan, test: str) -> tuple[int, int]:
        """Null and changed experiments for each kind of noise. Slow fits get fewer."""
        nulls = {"moderated": 36, "moderated-huber": 15}.get(test, 6 if test in _EMPIRICAL else 45)
        if plan.serial:
            nulls = 14 if test == "moderated" else 5
        return context.size(nulls, 1), context.size(1 + nulls // 12, 1)

    noises = list(NOISES)[-context.size(4, 1) :]
    tasks = [
        (
            plan,
            noise,
            test,
            context.seeds(sum(sizes(plan, test)), number, kind),
            sizes(plan, test)[0],
        )
        for (number, plan), (kind, noise) in product(enumerate(chosen), enumerate(noises))
        for test in plan.tests[: context.size(len(plan.tests), 2)]
    ]
    rows = pd.concat(context.map(_cell, tasks))
    return {key: _summary(own) for key, own in rows.groupby(["design", "size", "test"], sort=False)}


def _flags(*options: dict[str, Any]) -> str:
    given = {name: x for own in options for name, x in own.items() if name != "gaps"}
    return " ".join(f"--{name.replace('_', '-')} {x}" for name, x in given.items())


def _options(context: Context, chosen: list[Plan]) -> dict[tuple[str, str, str], dict[str, Any]]:
    nulls, keys, tasks = context.size(30, 1), list[tuple[str, str, str]](), list[Any]()
    for plan, (name, reading, steps) in product(chosen, _OPTIONS[:: context.size(1, 6)]):
        if plan.name == name:
            seeds = context.seeds(nulls + context.size(4, 1), 100, len(tasks))
            keys.append((name + ", gaps" * ("gaps" in reading), plan.size, _flags(reading, steps)))
            tasks.append((plan, reading, {"draws": 1} | steps, seeds, nulls))
    return dict(zip(keys, map(_summary, context.map(measure, tasks)), strict=True))


def _dige_power(plan: Plan, shared: float, seeds: list[int]) -> dict[str, Any]:
    """The default against the two analyses that take the gels as all, or as nothing."""
    powers: dict[str, list[float]] = {"Default": [], "Paired by gel": [], "Unpaired": []}
    change = 1 if "twice" in plan.name else np.log2(1.5)
    for seed in seeds:
        experiment = simulate(plan, seed, changed=[True], shared=shared, change=change)
        others = (
            experiment.with_options(**x) for x in ({"subject": "gel"}, {"gel_effect": "none"})
        )
        for own, reading in zip(powers.values(), (experiment, *others), strict=True):
            own.append(next(outcomes(dc.Pipeline().run(reading)))["first"] / CHANGED)
    means = {name: float(np.mean(own)) for name, own in powers.items()}
    valid = shared == 0 or "twice" not in plan.name
    better = max(means["Paired by gel"], means["Unpaired"] * valid)
    share = means["Default"] / better if better else np.nan
    return {"Design": plan.name, "Standard's noise": shared, **means, "Share of the better": share}


def _table(found: dict[tuple[str, str, str], dict[str, Any]], last: str) -> pd.DataFrame:
    rows = [
        {"Design": design, "Size": size, last: f"`{choice}`", **_row(own)}
        for (design, size, choice), own in found.items()
    ]
    return pd.DataFrame(rows)


def _verdicts(page: Page, defaults: dict[Any, Any], others: dict[Any, Any], dige: Any) -> None:
    def named(keys: list[tuple[str, str, str]]) -> str:
        return "; ".join(f"{design} ({size}), `{choice}`" for design, size, choice in keys)

    rates = pd.concat([own["rates"] for own in defaults.values()])
    over = [key for key, own in defaults.items() if _exceeds(own, BOUND)]
    page.estimate(
        "Null experiments in which the default calls a spot, for every term of every design",
        f"at most {BOUND}, within {ERRORS} standard errors",
        f"{rates.mean():.3f} on average over {len(rates)} terms, and at most {rates.max():.3f}",
        not over,
        f"Above it: {named(over)}.",
        errors=[own["rates"].mean() for own in defaults.values()],
        limit=BOUND,
    )
    high = [key for key, own in others.items() if _exceeds(own, WARNED)]
    silent = [key for key in high if others[key]["Warns"] != "yes"]
    unwarned = {key: own["rates"].mean() for key, own in others.items() if own["Warns"] != "yes"}
    # The tests of one design share their experiments, so only the designs are independent.
    by_design = pd.Series(unwarned).groupby(level=[0, 1]).mean() if unwarned else ()
    page.estimate(
        f"Other choices that exceed {WARNED}, by {ERRORS} standard errors",
        "each warns on every run",
        f"{len(high)} of {len(others)} exceed it, and {len(high) - len(silent)} of those warn",
        not silent,
        f"Silent: {named(silent)}.",
        errors=by_design,
        limit=WARNED,
    )
    lowest = dige["Share of the better"].min()
    page.estimate(
        "The default's power on DIGE, over that of the better valid analysis",
        "at least 0.95",
        f"at least {lowest:.2f}",
        lowest >= 0.95,
    )


def run(context: Context) -> Page:
    page = Page(
        "Error rates in every design",
        f"Each simulated experiment has {SPOTS} spots, called by BH at 0.05. With no changes, 5% of "
        "experiments should have any call for a term. Small has 3 subjects, pairs, tanks or gels a "
        "group and usual has 6, rounded up where the layout needs it. Spot variances are 0.2 / "
        "chi-squared(4). A subject's, tank's or standard's variance is that times a lognormal ratio "
        "of its own, with median 1; or if alike, 0.05 for all spots. Serial visits have AR(1) "
        "noise with correlation 0.7. Heavy "
        f"noise is t with 4 df, and gaps take {GAPS:.0%} of the values at random. FDR and power are "
        f"the first term's, in a few experiments where {CHANGED} spots change twofold, half each "
        f"way. A true rate of 0.05 has a standard error of {_error(0.05, 144):.3f} in 144 experiments. "
        "`validation/error_designs.py` has the sample sheets.",
        ("Measure", "Target", "Found"),
    )
    chosen = plans()[:: context.size(1, 8)]
    tests, options = _tests(context, chosen), _options(context, chosen)
    on_gels = [x for x in plans() if x.size == "usual" and x.shared == (("gel",),)]
    tasks = product(on_gels, (0, 0.3, 1, 3), [context.seeds(context.size(20, 1), 200)])
    dige = pd.DataFrame(context.map(_dige_power, list(tasks)[:: context.size(1, 15)]))
    defaults = {key: own for key, own in tests.items() if key[2] == "moderated"}
    others = {key: own for key, own in tests.items() if key not in defaults}
    _verdicts(page, defaults, others | options, dige)
    page.add(
        "## The default",
        "The whole default pipeline runs on each experiment, whose images differ in loading. Rates "
        "are for each term, in the formula's order, over the four kinds of noise: "
        f"{' / '.join(NOISES)}.",
        _table(defaults, "Test").drop(columns="Test"),
        "## The other tests",
        "These run without normalization, on images of equal loading. Those with a theoretical "
        "null take all experiments of a kind as one table, and BH is applied to each. *Warns* means "
        "of false calls, or that the fit of an empirical null failed and calls almost nothing.",
        _table(others, "Test"),
        "## Other options",
        "These change the default pipeline, on normal noise.",
        _table(options, "Option"),
        "## Power on DIGE",
        "Six gels, or nine for three groups. The standard's noise is its median variance over a "
        "sample's own. Changes are 1.5-fold, or twofold where a gel holds one group twice. There "
        "pairing averages the gel's samples, and the unpaired analysis is valid only without noise.",
        dige,
    )
    return page
