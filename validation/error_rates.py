"""How often each test calls a spot in pure noise, in every design, and what it finds."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from dige_compare.studies.sources import Replicate
from validation.document import Context, Page, codes, mean_and_error, shown, wide
from validation.error_designs import CHANGED, GAPS, SPOTS, experiment_of, plans, simulated_logs

BOUND, WARNED, KEPT = 0.0625, 0.10, 0.97
DESIGNS = {(plan.name, plan.size): plan for plan in plans()}
NOISES = ["normal", "normal, gaps, alike", "heavy, alike", "heavy, gaps"]
# The warnings that there may be too many false calls, or that an empirical null could not be fitted.
_CAUTIONS = {
    *("liberal-method", "imputed-values", "asymptotic-df", "prior-few-df", "gels-ignored"),
    *("empirical-null", "wide-empirical-null", "null-too-wide"),
    *("replicates-independent", "nested-fixed"),
}
_IMPUTATIONS = "knn", "knn-correlation", "pcr", "multiple", "minimum", "group-minima", "gel-minima"
# Options of the plain test, each with the design that it is tried on.
_OPTIONS = [
    *(("Two groups", "impute", name) for name in _IMPUTATIONS),
    *(("Two groups", "prior", name) for name in ("trend", "robust", "robust-trend")),
    ("Two groups", "normalize", "group-total"),
    ("Two groups", "weights", "gels"),
    ("Two groups", "null", "empirical"),
    ("Technical replicates", "replicates", "independent"),
    ("Pairs, by `patient`", "df", "asymptotic"),
    ("Two visits", "df", "asymptotic"),
    ("Tanks", "nested", "fixed"),
    ("DIGE, one group twice on a gel", "gel_effect", "none"),
]
_KEY = ["data", "size", "method"]


@cache
def _template(design: str, size: str) -> dc.Experiment:
    return experiment_of(DESIGNS[design, size], simulated_logs(DESIGNS[design, size], 0))


def _source(seed: int, design: str, size: str, noise: str, fold: float, **more: Any) -> Any:
    kinds = {name: name in noise for name in ("heavy", "gaps", "alike")}
    plan, change = DESIGNS[design, size], np.log2(fold)
    logs = simulated_logs(plan, seed, changed=[True], change=change, **kinds, **more)
    changed = np.arange(SPOTS) < CHANGED * (fold > 1)
    return Replicate(_template(design, size), np.exp2(logs), changed.astype(float))


def _terms(stages: Any, pipeline: dc.Pipeline, _: Any) -> dict[str, float]:
    """Whether each term, or contrast with a name, has a call."""
    whole = [x for key, x in stages.decisions(pipeline).items() if key.name or not key.levels]
    return {f"term {number}": x.called(0.05).any() for number, x in enumerate(whole)}


def _scores(context: Context, methods: dict[str, Any], nulls: int, changed: int) -> pd.DataFrame:
    """Each method on so many experiments of each design, size and noise."""
    data = {}
    for (name, _), plan in list(DESIGNS.items())[:: context.size(1, 8)]:
        share = 5 if plan.serial else 1  # their fits are slow
        counts = (1, -(-nulls // share)), (2, -(-changed // share))
        data[name] = {
            "source": _source,
            "design": name,
            "size": ["small", "usual"][: context.size(2, 1)],
            "noise": NOISES[-context.size(4, 1) :],
            "each": [{"fold": fold, "repeats": count} for fold, count in counts],
        }
        if "contrast" in plan.options:
            data[name]["term"] = plan.options["contrast"][0]
    methods = {name: x for name, x in methods.items() if data.keys() & x.get("only", data)}
    scores = context.study(data, methods, measure=_terms).scores
    return scores.fillna({"list_fdr": scores["fdr"], "list_power": scores["power"]})


def _over(rates: Any, counts: Any, limit: float) -> Any:
    return rates > limit + 2 * np.sqrt(limit * (1 - limit) / counts)


def _named(keys: Any) -> str:
    return "; ".join(", ".join(key) for key in keys)


def _default(page: Page, context: Context) -> None:
    scores = _scores(context, {"default": {}, "plain": {"test": "moderated"}}, 20, 5)
    failed = scores["error"] != ""
    page.target("Runs that fail", "None", f"{failed.sum()} of {len(scores):,}", not failed.any())
    null, changed = (
        scores[scores["fold"] == fold].set_index([*_KEY, "noise", "replicate"]) for fold in (1, 2)
    )
    null, changed = (
        x.unstack("method", sort=False).reorder_levels([1, 0], axis=1) for x in (null, changed)
    )
    by = {"level": _KEY[:2], "sort": False}
    ours, plain = changed["default"], changed["plain"]
    terms = null["default"].filter(like="term ").groupby(**by)
    calls, false = (x["default"]["list_fdr"].groupby(**by) for x in (null, changed))
    for item, rates, counts in (
        ("Null experiments with a call, for each term", terms.mean().max(axis=1), terms.size()),
        ("Null experiments with a pick list", calls.mean(), calls.size()),
    ):
        over = rates.index[_over(rates, counts, BOUND)]
        page.estimate(
            item,
            f"At most {BOUND} in each design, within two errors",
            f"{rates.mean():.3f} on average, and at most {rates.max():.3f}",
            over.empty,
            f"Above it: {_named(over)}.",
            errors=rates,
            limit=BOUND,
        )
    over = false.mean().index[false.mean() - 2 * false.sem() > BOUND]
    page.estimate(
        "The pick list's FDR, with changes",
        f"At most {BOUND} in each design, within two errors",
        f"{false.mean().mean():.3f} on average, and at most {false.mean().max():.3f}",
        over.empty,
        f"Above it: {_named(over)}.",
    )
    power = plain["power"].groupby(**by).mean()
    kept = (ours["power"].groupby(**by).mean() / power).fillna(1)
    margin = (ours["power"] - KEPT * plain["power"]).groupby(**by)
    under = kept.index[margin.mean() + 2 * margin.sem() < 0]
    page.estimate(
        "Power, over the plain test's",
        f"At least {KEPT} in each design, within two errors",
        f"{ours['power'].mean() / plain['power'].mean():.2f} in all, and at least {kept.min():.2f}",
        under.empty,
        f"Under it: {_named(under)}.",
    )
    table = {
        "Null experiments": calls.size(),
        "With a call, by term": terms.mean().apply(_each, axis=1),
        "With a pick list": calls.agg(mean_and_error),
        "The same, plain": null["plain"]["list_fdr"].groupby(**by).agg(mean_and_error),
        "Pick list's FDR": false.agg(mean_and_error),
        "Power, plain": power.round(2),
        "Power gained": (ours["power"] - plain["power"]).groupby(**by).agg(mean_and_error),
        "Pick list's power gained": (ours["list_power"] - plain["list_power"])
        .groupby(**by)
        .agg(mean_and_error),
    }
    page.add(
        "## The default",
        "*Plain* is `--test moderated`, on the same experiments. Terms are in the formula's order. "
        "The pick list has the calls of all terms and contrasts, but for a batch's. On/off spots, "
        "which are listed without a test, are not counted.",
        pd.DataFrame(table).reset_index(names=["Design", "Size"]),
    )


def _each(rates: "pd.Series[float]") -> str:
    return ", ".join(f"{rate:.3f}" for rate in rates.dropna())


def _warns(design: str, size: str, keys: dict[str, Any]) -> bool:
    reading = {name: keys[name] for name in keys.keys() & {"nested", "gel_effect"}}
    steps = {name: keys[name] for name in keys.keys() - {"only", *reading}}
    experiment = experiment_of(
        plan := DESIGNS[design, size], simulated_logs(plan, 0, gaps=True), **reading
    )
    return bool(codes(dc.Pipeline(**steps, draws=1).run(experiment)) & _CAUTIONS)


def _others(page: Page, context: Context) -> None:
    methods: dict[str, Any] = {}
    for plan in DESIGNS.values():
        for test in plan.tests[1:]:
            methods.setdefault(f"`--test {test}`", {"test": test, "only": []})["only"] += [
                plan.name
            ]
    for design, option, value in _OPTIONS:
        keys = {"test": "moderated", option: value, "only": []}
        methods.setdefault(f"`--{option.replace('_', '-')} {value}`", keys)["only"] += [design]
    scores = _scores(context, methods, 6, 1).query("error == ''")
    null, changed = (scores[scores["fold"] == x].groupby(_KEY, sort=False) for x in (1, 2))
    rates = null[list(scores.filter(like="term "))].mean()
    warns = pd.Series([_warns(a, b, methods[c]) for a, b, c in rates.index], rates.index)
    high = _over(rates.max(axis=1), null.size(), WARNED)
    page.estimate(
        f"Other choices that exceed {WARNED} for a term, by two errors",
        "Each warns",
        f"{high.sum()} of {len(high)} exceed it, and {(high & warns).sum()} of those warn",
        warns[high].all(),
        f"Silent: {_named(rates.index[high & ~warns])}.",
        errors=rates[~warns].mean(axis=1).groupby(level=[0, 1]).mean(),
        limit=WARNED,
    )
    table = {
        "Null experiments": null.size(),
        "With a call, by term": rates.apply(_each, axis=1),
        "FDR": changed["fdr"].agg(mean_and_error, digits=2),
        "Power": changed["power"].agg(mean_and_error, digits=2),
        "Warns": warns.map({True: "yes", False: "no"}),
    }
    page.add(
        "## Other tests, and options of the plain test",
        "*Warns* means of false calls, or that an empirical null failed, in one experiment with gaps.",
        pd.DataFrame(table).reset_index(names=["Design", "Size", "Choice"]),
    )


def _dige(page: Page, context: Context) -> None:
    """The default against the two analyses that take the gels as all, or as nothing."""
    names = [x.name for x in DESIGNS.values() if x.shared == (("gel",),)][: context.size(8, 1)]
    usual = {"source": _source, "size": "usual", "noise": "normal", "shared": [0, 0.3, 1, 3]}
    data = {x: usual | {"design": x, "fold": 2 if "twice" in x else 1.5} for x in names}
    methods = {
        "Default": {},
        "Paired by gel": {"test": "moderated", "subject": "gel"},
        "Unpaired": {"test": "moderated", "gel_effect": "none"},
    }
    summary, rows = context.study(data, methods, replicates=12).summary, ["data", "shared"]
    valid = summary.query("method != 'Unpaired' or shared == 0 or fold == 1.5")
    power = valid.pivot_table("power", rows, "method")
    lowest = (power.pop("Default") / power.max(axis=1)).min()
    item = "Power on DIGE, over that of the better valid analysis"
    page.estimate(item, "At least 0.95", f"At least {lowest:.2f}", lowest >= 0.95)
    table = wide(summary.assign(cell=shown(summary, "power", 2)), rows, "method", "cell")
    page.add(
        "## Power on DIGE",
        "Six gels, or nine for three groups. The standard's noise is its median variance over a "
        "sample's own. Changes are 1.5-fold, or twofold where a gel holds one group twice. There "
        "pairing averages the gel's samples, and the unpaired analysis is valid only without noise.",
        table.rename(columns={"data": "Design", "shared": "Standard's noise"}),
    )


def run(context: Context) -> Page:
    page = Page(
        "Error rates in every design",
        f"Each simulated experiment has {SPOTS} spots on images that differ in loading, called at "
        "0.05. With no changes, 5% of experiments should have any call. Small has 3 subjects, pairs, "
        "tanks or gels a group and usual has 6, rounded up where the layout needs it. Spot variances "
        "are 0.2 / chi-squared(4). A subject's, tank's or standard's variance is that times a "
        "lognormal ratio of its own, with median 1; or if alike, 0.05 for all spots. Serial visits "
        "have AR(1) noise with correlation 0.7. Heavy noise is t with 4 df, and gaps take "
        f"{GAPS:.0%} of the values at random. Each design has four kinds of noise in equal parts: "
        f"{' / '.join(NOISES)}. FDR and power are the first term's, where {CHANGED} spots change "
        "twofold, half each way. `validation/error_designs.py` has the sample sheets.",
        ("Measure", "Target", "Found"),
    )
    for part in _default, _others, _dige:
        part(page, context)
    return page
