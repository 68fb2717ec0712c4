"""The default test under each trouble of real gels, on the spike-ins, and on the real experiments."""

from dataclasses import replace
from fnmatch import filter as filter_names
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from dige_compare.analysis.views import Views
from dige_compare.studies.troubles import TROUBLES
from validation import real_sets
from validation.document import Context, Page, shown, wide
from validation.real_analyses import REAL

LIMIT = 0.0625
# The constants were fixed on these, and on the simulations.
TUNED = {"pecten", "prostate BPH", "scallop", "berg_ups1", "cptac6", "navarro_hye", "zhu_tmt"}
OF_INTENSITY = ("curve", "saturation", "clipping", "weak-group", "faint")
AT_OTHER_SIZES = [
    "none",
    "unequal-response",
    "hidden-batch",
    "cages",
    "noisy-small-group",
    "bad-gel",
]
PAIRS = [
    "hidden-batch + specks",
    "hidden-batch + unequal-response",
    "batch + bad-gel",
    "cages + specks",
    "duplicates + hidden-balanced-batch",
    "noisy-small-group + specks",
]
PLAIN: dict[str, Any] = {"test": "moderated"}
SETTING = ["trouble", "per_group", "changed", "noise"]


def _remedy(troubles: list[str], **options: Any) -> dict[str, Any]:
    return PLAIN | options | {"only": {"trouble": troubles, "changed": [0.1, 0.3]}}


METHODS = {
    "default": {},
    "plain": PLAIN,
    "gaps, patterns and trend": _remedy(["*"], gaps="model", hidden="auto", prior="trend"),
    "batch in the formula": _remedy(
        ["batch*", "balanced-batch", "sparse-batch"], formula="~ group + batch"
    ),
    "dye in the formula": _remedy(["dye-swap"], formula="~ group + dye"),
    "nested": _remedy(["cages*"], formula="~ group / cage"),
    "as subjects": _remedy(["duplicates*"], reveal=True),
    "pool left out": _remedy(["pool"], control="control", treatment="treated"),
    "noise by group": _remedy(["noisy*"], weights="auto"),
    "specks limited": _remedy(["specks"], specks="limit"),
    "cyclic loess": _remedy(["curve", "saturation", "clipping"], normalize="cyclic-loess"),
    "gaps modelled": _remedy(["faint", "weak-group"], gaps="model"),
}


def _plan(
    context: Context, troubles: list[str], repeats: int, **settings: Any
) -> real_sets.Entries:
    """Prostate's values are ratios, which have no intensity for a trouble to follow."""
    settings |= {"trouble": troubles, "up": 0.7, "spots": 800}
    data = {"simulated": {"simulate": "gels", "repeats": 3 * repeats} | settings}
    for name, entry in (real_sets.splits(context.data, **settings) if context.data else {}).items():
        if "prostate" in name:
            entry["trouble"] = [x for x in troubles if x not in OF_INTENSITY]
        data[name] = entry | {"repeats": repeats}
    return {x: data[x] for x in data if not context.quick or x in ("simulated", "pecten")}


def _scores(context: Context) -> pd.DataFrame:
    plans = [_plan(context, ["none", "hidden-batch"], 2, changed=[0.1], per_group=[6])]
    if not context.quick:
        plans = [
            _plan(context, ["none", *TROUBLES], 12, changed=[0, 0.1, 0.3], per_group=[6]),
            _plan(context, AT_OTHER_SIZES, 8, changed=[0, 0.1], per_group=[3, 4, 10]),
            _plan(context, PAIRS, 8, changed=[0, 0.1], per_group=[6]),
        ]
    met = [x for x in METHODS if not context.quick or x in list(METHODS)[:3]]
    scores = pd.concat(context.study(plan, _suited(plan, met)).scores for plan in plans)
    if context.data and not context.quick:
        folder, troubles = context.data / "truth/cptac6", ["hidden-batch", "hidden-balanced-batch"]
        labs = {"split": folder / "values.csv.gz", "samples": folder / "samples.csv", "seen": 1}
        labs |= {"truth": folder / "truth.csv", "batches": "lab1* vs lab2*", "images": "*_A,*_B"}
        plan = {"cptac6": labs | {"trouble": troubles, "changed": [0, 0.1, 0.3], "per_group": [6]}}
        own = context.study(plan, _suited(plan, met), replicates=36).scores
        scores = pd.concat([scores, own.assign(trouble=own["trouble"] + " of two laboratories")])
    kind = np.where(scores["data"].isin(TUNED), "tuned on", "held out")
    return scores.assign(noise=np.where(scores["data"] == "simulated", "simulated", kind))


def _suited(plan: real_sets.Entries, names: list[str]) -> dict[str, Any]:
    """The methods that are a remedy for some trouble of the plan."""
    troubles = [x for entry in plan.values() for x in entry["trouble"]]
    wanted = {name: METHODS[name].get("only", {"trouble": ["*"]})["trouble"] for name in names}
    return {x: METHODS[x] for x in names if any(filter_names(troubles, y) for y in wanted[x])}


def _settings(scores: pd.DataFrame) -> pd.DataFrame:
    """The default in each setting, beside the plain test and the best other method that holds there."""
    means = scores.groupby([*SETTING, "method"], sort=False).agg(
        fdr=("fdr", "mean"), fdr_se=("fdr", "sem"), power=("power", "mean")
    )
    means["holds"] = means["fdr"] <= LIMIT + 2 * means["fdr_se"]
    others = (
        means.drop("default", level="method").query("holds and power >= 0").reset_index("method")
    )
    best = others.sort_values("power").groupby(SETTING).last()[["method", "power"]]
    plain = means.xs("plain", level="method").add_prefix("plain_")
    return means.xs("default", level="method").join([plain, best.add_prefix("best_")]).reset_index()


def _named(rows: pd.DataFrame, figure: str) -> str:
    setting = "{trouble}, {per_group:.0f} a group, {changed:.0%} changed: " + figure
    return "; ".join(setting.format_map(row) for _, row in rows.iterrows())


def _troubles(page: Page, context: Context) -> None:
    scores = _scores(context)
    rows, own = _settings(scores), scores[scores["method"] == "default"]
    page.target(
        "The default refuses or fails",
        "Never",
        f"{own['fdr'].isna().sum()} of {len(own):,} runs",
        own["fdr"].notna().all(),
    )
    for noise, part in rows.groupby("noise", sort=False):
        over, errors = part[~part["holds"]], own.loc[own["noise"] == noise, "fdr"]
        page.estimate(
            f"FDR, {noise}",
            f"At most {LIMIT} in each of {len(part)} settings, within two errors",
            f"{part['fdr'].mean():.3f} on average, against {part['plain_fdr'].mean():.3f}",
            over.empty,
            "Above it: " + _named(over, "{fdr:.3f} ± {fdr_se:.3f}"),
            errors=errors,
            limit=LIMIT,
        )
        part = part.assign(kept=part["power"] / part["best_power"]).dropna(subset="kept")
        short = part[part["kept"] < 0.9]
        page.estimate(
            f"Power, {noise}",
            f"90% of the best remedy that holds, in each of {len(part)} settings",
            f"{part['power'].sum() / part['best_power'].sum():.0%} in all",
            short.empty,
            "Below it: " + _named(short, "{power:.2f} against {best_power:.2f}"),
        )
    for trouble, least in ("none", 0.97), ("unequal-response", 0.9):
        part = rows[(rows["trouble"] == trouble) & (rows["changed"] > 0)]
        kept = part.groupby("noise", sort=False)[["power", "plain_power"]].sum()
        kept = kept["power"] / kept["plain_power"]
        found = "; ".join(f"{noise}: {x:.0%}" for noise, x in kept.items())
        page.estimate(
            f"Power with the trouble `{trouble}`",
            f"{least:.0%} of the plain test's",
            found,
            (kept >= least).all(),
        )
    power = (" / " + rows["power"].map("{:.2f}".format)).where(rows["changed"] > 0, "")
    rows["cell"] = shown(rows, "fdr") + power
    rows["column"] = rows["changed"].map("{:.0%}".format)
    tenth = rows[rows["changed"] == 0.1].set_index(["trouble", "per_group", "noise"])
    beside = tenth["plain_fdr"].map("{:.2f}".format) + tenth["plain_power"].map(" / {:.2f}".format)
    best = tenth["best_method"] + tenth["best_power"].map(": {:.2f}".format)
    table = wide(rows, ["trouble", "per_group", "noise"], "column", "cell")
    others = pd.DataFrame({"Plain, 10%": beside, "Best other, 10%": best.fillna("none holds")})
    page.add(
        "## Troubles",
        "Cells are the default's FDR / power, by the share of spots that change, by 2 to 5 SD and seven "
        "in ten up. With none, the FDR is the share of runs with any call. Each row pools the sets of "
        f"its kind that have enough images, with at most 800 spots. {real_sets.SPLITS_CREDIT}",
        table.join(others, on=["trouble", "per_group", "noise"]),
    )


def _spike_ins(page: Page, context: Context, data: Path) -> None:
    plan = real_sets.spike_ins(data)
    plan = {"berg_ups1": plan["berg_ups1"]} if context.quick else plan
    scores = context.study(plan, {x: METHODS[x] for x in ("default", "plain")}).scores
    sets = scores.groupby(["data", "method"], sort=False)[["fdr", "power"]].mean().unstack()
    for name, part in ("all", sets), ("held out", sets[~sets.index.isin(TUNED)]):
        mean = part.mean()
        gain = mean["power", "default"] / mean["power", "plain"]
        found = f"{mean['fdr', 'default']:.3f}, against {mean['fdr', 'plain']:.3f}"
        page.estimate(
            f"Spike-ins, {name}: false share", "At most 0.10", found, mean["fdr", "default"] <= 0.1
        )
        page.estimate(
            f"Spike-ins, {name}: true calls",
            "1.05 times the plain test's",
            f"{gain:.3f} times",
            gain >= 1.05,
        )
    cells = sets["fdr"].map("{:.3f}".format) + sets["power"].map(" / {:.3f}".format)
    page.add(
        "## Spike-ins",
        f"Cells are the false share / the power, averaged over a set's pairs of groups. {real_sets.SPIKE_INS_CREDIT}",
        cells.reset_index(),
    )


def _calls(result: dc.Result) -> "pd.Series[int]":
    views = Views(result)
    each = {views.name(x): x.called for x in views.of_interest}
    return pd.Series({"in all": np.any(list(each.values()), axis=0), **each}).map(np.sum)


def _real(name: str, data: Path) -> list[tuple[str, str, int, int, str]]:
    """Its calls in all, and in each comparison that loses over a fifth, with what restores most."""
    experiment = REAL[name].read(data)
    result, plain = dc.Pipeline().run(experiment), _calls(dc.Pipeline(**PLAIN).run(experiment))
    ours = _calls(result).reindex(plain.index, fill_value=0)
    lost = plain.index[(ours < 0.8 * plain) & (plain - ours >= 5)]
    without: dict[str, pd.Series[int]] = {}
    for line in (x for x in result.allowances if x.fixes and len(lost)):
        steps = {x: y for x, y in line.fixes[-1].items() if x in vars(result.pipeline)}
        design = experiment if steps else experiment.with_options(**line.fixes[-1])
        without[line.code] = _calls(replace(dc.Pipeline(), **steps).run(design))
    restored = pd.DataFrame(without).reindex(lost)
    causes = {x: f"{y.idxmax()}: {y.max():.0f}" for x, y in restored.iterrows()}
    return [
        (name, x, plain[x], ours[x], causes.get(x, "")) for x in dict.fromkeys(["in all", *lost])
    ]


def _experiments(page: Page, context: Context, data: Path) -> None:
    names = ["rice"] if context.quick else REAL
    rows = [row for rows in context.map(_real, [(x, data) for x in names]) for row in rows]
    table = pd.DataFrame(rows, columns=["Experiment", "Comparison", "Plain", "Default", "Without"])
    whole = table[(table["Comparison"] == "in all") & (table["Plain"] > 0)]
    kept = (whole["Default"] / whole["Plain"]).set_axis(whole["Experiment"])
    found = f"Least: {kept.min():.0%}, in {kept.idxmin()}"
    page.target(
        "Called spots of the real experiments",
        "At least 80% of the plain test's",
        found,
        kept.min() >= 0.8,
        "See the causes below",
    )
    page.add(
        "## Real experiments",
        "The spots called in all, and in any comparison that loses over a fifth and at least five. *Without* "
        "names the allowance whose overruling restores most, and the calls then. docs/data.md has the credits.",
        table,
    )


def run(context: Context) -> Page:
    page = Page(
        "The default test",
        "[`--test auto`](../docs/methods.md#the-default-test) at an FDR of 0.05, against the *plain* moderated test "
        "and the known remedy for each of [the troubles](../docs/studies.md#data). Its constants were fixed on "
        f"simulations, on rice, pig serum and the whole of prostate, and on {', '.join(sorted(TUNED))}. The other "
        "sets were held out from that, though some had served to fix the older rules for gaps and patterns.",
        ("Item", "Target", "Found"),
    )
    _troubles(page, context)
    if context.data is None:
        page.not_run("Real gels, spike-ins and experiments")
    else:
        _spike_ins(page, context, context.data)
        _experiments(page, context, context.data)
    return page
