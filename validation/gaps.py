"""Does `--gaps model` hold its error rate, and find more than the default?"""

from itertools import product

import pandas as pd

import dige_compare as dc
from validation import gap_peers, gap_splits, known_truth
from validation.document import CREDITS, Context, Page, mean_and_error
from validation.gap_peers import ALLOWED
from validation.gap_splits import CAUSES

_COVERAGE, _NEAR = 0.93, 0.02
_SPLITS, _FEWER, _MOST_SPLITS = 60, 42, 120
_GAINS = {"30% faint": 1.3, "20% lost": 0.97}


def _run_splits(context: Context) -> pd.DataFrame:
    assert context.data is not None
    trials = []
    settings = product((6, 4, 3), (0.1, 0.0, 0.3), CAUSES)
    for number, setting in enumerate(list(settings)[: context.size(99, 3)]):
        own = gap_splits.trials(context.data, *setting, context.seeds(_MOST_SPLITS, number))
        count = context.size(_FEWER if setting[0] < 6 and setting[1] else _SPLITS, 2)
        own = sorted(own, key=lambda trial: trial.turn)[:count]
        trials += own
        if setting[:2] == (6, 0.1) and setting[2] in _GAINS:
            trials += [trial._replace(small=True) for trial in own]
    found = context.map(gap_splits.scores, [(trial, context.data) for trial in trials])
    return pd.DataFrame([row for own in found for row in own])


def _error_rates(page: Page, rows: pd.DataFrame) -> None:
    settings = ["cause", "size", "share"]
    model = rows[rows["gaps"] == "model"]
    rates = model.groupby(settings)["fdp"].agg(["mean", "sem"])
    over = rates[rates["mean"] - 2 * rates["sem"] > ALLOWED]

    def named(key: tuple[str, int, float]) -> str:
        return f"{key[0]}, {key[1]} a group, {key[2]:.0%} changed"

    worst = rates["mean"].idxmax()
    page.estimate(
        "FDR on splits of real gels",
        f"At most {ALLOWED} in each of {len(rates)} settings, within two errors",
        f"{rates['mean'].mean():.3f} on average. The highest is {rates.loc[worst, 'mean']:.3f} ± "
        f"{rates.loc[worst, 'sem']:.3f} ({named(worst)})",
        over.empty,
        f"Over it: {'; '.join(map(named, over.index))}.",
        errors=model["fdp"],
        limit=ALLOWED,
    )
    null = {name: own["fdp"] for name, own in rows[rows["share"] == 0].groupby("gaps")}
    if null:
        page.estimate(
            "Splits with any call when nothing changed, over all settings",
            f"At most {ALLOWED}, within two errors",
            f"{mean_and_error(null['model'])}. The default: {mean_and_error(null['ignore'])}, "
            f"and {mean_and_error(null['whole'])} on the same splits before any value is taken away",
            null["model"].mean() - 2 * null["model"].sem() <= ALLOWED,
            errors=null["model"],
            limit=ALLOWED,
        )
    cells = model.groupby(settings, sort=False)["fdp"].agg(mean_and_error).unstack("share")
    cells = cells.rename(columns="{:.0%} changed".format)
    default = rows[rows["gaps"] == "ignore"].groupby(settings[:2])["fdp"].mean()
    cells = cells.assign(**{"The default, all shares": default.map("{:.3f}".format)})
    raw = model.groupby(settings[:2])[["null", "null_small"]].sum()
    cells["Raw p under 0.05"] = (raw["null_small"] / raw["null"]).map("{:.3f}".format)
    page.add(
        "### False discovery rate",
        "With no spot changed, it is the share of the splits with any call. "
        f"{model['refused'].sum():.0f} of {len(model):,} runs were refused, and count as calling nothing. "
        "The last column is the model's, among the tested spots that have gaps and did not change.",
        cells.loc[list(model["cause"].unique())]
        .rename_axis(["Gaps", "Gels a group"])
        .reset_index(),
    )


def _gains(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    counts = ["true", "findable", "intervals", "covered", "bounds", "bounds_hold"]
    sums = rows[rows["share"] > 0].groupby(["gaps", *by], sort=False)[counts].sum()
    default, model = sums.loc["ignore"], sums.loc["model"]
    return pd.DataFrame(
        {
            "Power, default": default["true"] / default["findable"],
            "Power, model": model["true"] / model["findable"],
            "Ratio": model["true"] / default["true"],
            "Coverage, default": default["covered"] / default["intervals"],
            "Coverage, model": model["covered"] / model["intervals"],
            "Bounds": model["bounds"].astype(int),
            "Their coverage": model["bounds_hold"] / model["bounds"],
        }
    ).rename_axis([{"cause": "Gaps", "size": "Gels a group", "set": "Set"}[x] for x in by])


def _power(page: Page, rows: pd.DataFrame, small: pd.DataFrame) -> None:
    six = rows[rows["size"] == 6]
    gains = _gains(six, ["cause"])
    for cause, wanted in _GAINS.items():
        ratio = gains.loc[cause, "Ratio"]
        item = f"True calls at 6 against 6, {cause}"
        page.estimate(
            item, f"At least {wanted} times the default's", f"{ratio:.3f} times", ratio >= wanted
        )
    coverage = gains["Coverage, model"]
    low, modelled = coverage[coverage < _COVERAGE], six[six["gaps"] == "model"]
    page.estimate(
        "Coverage of the 95% intervals and bounds at 6 against 6",
        f"At least {_COVERAGE} with each kind of gaps",
        f"{coverage.min():.3f} to {coverage.max():.3f}",
        low.empty,
        f"Under it: {'; '.join(low.index)}.",
        errors=(1 - modelled["covered"] / modelled["intervals"]).dropna(),
        limit=1 - _COVERAGE,
    )
    page.add(
        "### Power and coverage",
        "Over the splits with 10% and 30% changed. Power counts every changed spot with two values, tested "
        "or not. Coverage is of the changed spots that have an interval or a bound. The last columns are "
        "about the bounds alone, called or not. Where values are only lost, a bound arises by chance and is "
        "always wrong, which is why only a called spot has it in words.",
        _gains(rows, ["size", "cause"]).reset_index(),
        "At 6 against 6, by set:",
        _gains(six[six["cause"].isin(_GAINS)], ["cause", "set"]).reset_index(),
        "With smaller changes, of 1 to 3 times the set's median SD, in 10% of the spots:",
        _gains(small, ["cause"]).reset_index(),
    )


def _spike_in(pair: known_truth.Pair) -> list[dict[str, object]]:
    experiment, changed = pair.read()
    absent = experiment.volumes[experiment.samples.index].isna()
    missing, rows = absent.to_numpy().mean(), []
    for gaps in ("ignore", "model") if missing else ():
        spots = dc.Pipeline(gaps=gaps).run(experiment).spots.drop_duplicates("spot")
        called = spots.set_index("spot")["call"].reindex(changed.index, fill_value="none") != "none"
        found = gap_splits.calls(called.to_numpy(), changed.to_numpy())
        about = {
            "Set": pair.folder.name,
            "gaps": gaps,
            "missing": missing,
            "changed": changed.sum(),
            "gapped": (changed & absent.any(axis=1) & ~absent.all(axis=1)).sum(),
        }
        rows.append(about | found)
    return rows


def _spike_ins(page: Page, context: Context) -> None:
    assert context.data is not None
    pairs = [*known_truth.pairs(context.data), *known_truth.ups1_pairs(context.data)]
    found = context.map(_spike_in, [(pair,) for pair in pairs[: context.size(99, 1)]])
    rows = pd.DataFrame([row for own in found for row in own])
    how = dict.fromkeys(["true", "false", "changed", "gapped"], "sum") | {
        "fdp": "mean",
        "missing": "mean",
    }
    sets = rows.groupby(["gaps", "Set"], sort=False).agg(how)
    default, model = sets.loc["ignore"], sets.loc["model"]
    counted = (model["changed"] > 0) & (model.index != "ups1")
    gain, excess = (model[counted][x] - default[counted][x] for x in ("true", "fdp"))
    page.estimate(
        "True calls on the spike-ins with gaps",
        "More than the default in each set",
        f"More in {(gain > 0).sum()} of {len(gain)}",
        (gain > 0).all(),
        f"Not in {', '.join(gain.index[gain <= 0])}.",
    )
    gain = gain[model["gapped"][counted] > 0]
    page.estimate(
        "The same, where any changed protein has a gap",
        "More than the default in each set",
        f"More in {(gain > 0).sum()} of {len(gain)}",
        (gain > 0).all(),
        f"Not in {', '.join(gain.index[gain <= 0])}.",
    )
    page.estimate(
        "Their false share",
        f"Within {_NEAR} of the default's in each set",
        f"{excess.min():+.3f} to {excess.max():+.3f}",
        (excess.abs() <= _NEAR).all(),
        f"Not in {', '.join(excess.index[excess.abs() > _NEAR])}.",
    )
    table = {"Missing": model["missing"], "Changed, with gaps": model["gapped"]}
    for measure, title in ("true", "True calls"), ("false", "False calls"), ("fdp", "False share"):
        table |= {f"{title}, default": default[measure], f"{title}, model": model[measure]}
    page.add(
        "## Real spike-ins",
        "All are mass spectrometry, with their own gaps, and their truth is model-labelled from accessions. "
        "Calls are summed over a set's pairs, and the false share is their mean. Measurement distorts some "
        "unchanged proteins too, so no method keeps it under 0.05 everywhere. The targets leave out `ups1` "
        "and the set without changes. A protein without gaps has the default's test, so where no changed one "
        "has any, the model has no evidence to add. docs/data.md has the credits.",
        pd.DataFrame(table).reset_index(),
    )


def run(context: Context) -> Page:
    page = Page(
        "Gaps as evidence",
        "`--gaps model` against the default, `--gaps ignore`, at an FDR of 0.05. The model's constants "
        "were fixed on simulations and on other splits of these sets, with the first pairs of cptac6 and "
        "navarro_hye in view. The two prostate sets are left out, since they "
        "are ready ratios, whose gaps the model does not use.",
        ("Item", "Target", "Found"),
    )
    if context.data is None:
        page.not_run("Every item")
        return page
    rows = _run_splits(context)
    page.add(
        "## Splits of real gels",
        f"{CREDITS['pecten']} {CREDITS['scallop']} The lymph nodes, which are mass spectrometry, are from "
        "Fröhlich et al. 2022.",
        f"Each setting has {context.size(_SPLITS, 2)} splits, or {context.size(_FEWER, 2)} where smaller groups have "
        "changes. They are drawn in turn from the complete spots of three sets "
        "(800 at random of the lymph nodes). Half of the gels are called treated, and get changes of 2- to "
        "11-fold, seven in ten of them up. A value is then *faint* if, with normal noise of SD 0.5 log2 added, it "
        "is among the lowest of the table, or *lost* at random. A hard limit has no such noise. Limits that "
        "differ have an SD of 0.5 by gel, or 1 by spot. Weaker gels are loaded with half as much.",
    )
    _error_rates(page, rows[~rows["small"]])
    _power(page, rows[~rows["small"]], rows[rows["small"]])
    _spike_ins(page, context)
    gap_peers.add_to(page, context)
    return page
