"""Meleth, Deshane and Kim 2005: preprocessing changes the list of significant spots."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import CREDITS, Context, Page, mean_and_error

GELS_PER_ANIMAL = (4, 4, 2, 3, 2, 3, 4, 4, 2, 2)  # Table 1: five controls, then five treated


class Protocol(NamedTuple):
    """``published`` is the share of the paper's 11 identified spots that it found."""

    tables: str
    published: str
    normalize: str
    transform: str
    impute: str = "minimum"
    replicates: str = "independent"
    select: str = "presence"

    @property
    def options(self) -> dict[str, Any]:
        return dict(list(self._asdict().items())[2:]) | {"test": "student", "adjust": "none"}


PROTOCOLS = {
    "Raw": Protocol("3, 5", "55%", "none", "none"),
    "Log": Protocol("3", "55%", "none", "log2"),
    "Normalization 1": Protocol("5", "54%", "experiment-total", "none"),
    "Normalization 2": Protocol("4, 5", "63%; 54%", "group-total", "none"),
    "PDQuest": Protocol("5", "64%", "total", "none", select="all"),
    "Normalization 1, log": Protocol("6", "36%", "experiment-total", "log2"),
    "Normalization 2, log": Protocol("4, 6, 9, 11", "100%", "group-total", "log2"),
    "Normalization 1, log, group minima": Protocol(
        "7", "36%", "experiment-total", "log2", "group-minima"
    ),
    "Normalization 2, log, group minima": Protocol(
        "7, 9", "91%", "group-total", "log2", "group-minima"
    ),
    "Normalization 1, log, gel minima": Protocol(
        "8", "36%", "experiment-total", "log2", "gel-minima"
    ),
    "Normalization 2, log, gel minima": Protocol(
        "8, 9", "91%", "group-total", "log2", "gel-minima"
    ),
    "Normalization 2, log, averaged": Protocol(
        "11", "54%", "group-total", "log2", replicates="average"
    ),
}
DEFAULT, PREFERRED = "Our default", "Normalization 2, log"


def _simulation(seed: int) -> dc.Simulation:
    return dc.simulate(
        spots=400,
        per_group=5,
        changed=0.05,
        replicates=GELS_PER_ANIMAL,
        technical_sd=0.5,
        below_detection=0.25,
        lost_at_random=0.05,
        seed=seed,
    )


def _spots(experiment: dc.Experiment, seed: int) -> dict[str, pd.DataFrame]:
    pipelines = {name: dc.Pipeline(**x.options, draws=1) for name, x in PROTOCOLS.items()}
    pipelines[DEFAULT] = dc.Pipeline()
    return {name: x.run(experiment, seed=seed).spots for name, x in pipelines.items()}


def _calls(experiment: dc.Experiment, seed: int) -> pd.DataFrame:
    return pd.DataFrame({name: x["call"] != "none" for name, x in _spots(experiment, seed).items()})


def _one(seed: int) -> pd.DataFrame:
    simulation = _simulation(seed)
    return _calls(simulation.experiment, seed).assign(
        changed=simulation.truth["changed"].to_numpy(), seed=seed
    )


def _overlap(calls: pd.DataFrame, a: str, b: str) -> float:
    return float((calls[a] & calls[b]).sum() / max(1, (calls[a] | calls[b]).sum()))


def _protocols(page: Page, context: Context) -> None:
    count = context.size(100, 2)
    calls = pd.concat(context.map(_one, [(seed,) for seed in context.seeds(count, 4)]))
    names = [*PROTOCOLS, DEFAULT]
    hits = calls[calls["changed"]].groupby("seed")[names].mean()
    false = calls[~calls["changed"]].groupby("seed")[names].sum()
    rows = [
        (
            name,
            *(PROTOCOLS[name][:2] if name in PROTOCOLS else ("", "")),
            mean_and_error(100 * hits[name], 0),
            mean_and_error(false[name], 1),
        )
        for name in names
    ]
    page.add(
        "## Tables 3 to 9 and 11, on the simulated stand-in",
        f"{count} simulated experiments of 400 spots, 20 of them changed two-fold: 5 against 5 animals "
        "on 2 to 4 gels each, with the faintest quarter of the values lost. As in the paper, Student's "
        "t is cut at 0.05 with no correction, and replicates count as independent unless averaged. "
        "Where the paper fills in zero, the experiment's minimum is used. A sound test at 0.05 makes "
        "at most 19 false calls here. Our default controls the FDR instead, so it calls far fewer.",
        pd.DataFrame(
            rows,
            columns=[
                "Protocol",
                "Tables",
                "Published hits",
                "Changed spots found (%)",
                "False calls",
            ],
        ),
    )

    def same(item: str, published: str, a: str, b: str, holds: Any, why: str) -> None:
        overlap = _overlap(calls, a, b)
        page.claim(
            f"{item} (stand-in)",
            published,
            f"{overlap:.0%} of the calls are shared",
            holds(overlap),
            why,
        )

    def more(item: str, published: str, a: str, b: str) -> None:
        ours = (
            f"{hits[a].mean():.0%} against {hits[b].mean():.0%}, with {false[a].mean():.0f} "
            f"against {false[b].mean():.0f} false calls"
        )
        gain = hits[a] - hits[b]
        page.claim(
            f"{item} (stand-in)",
            published,
            ours,
            gain.mean() > 2 * gain.sem(),
            "It does not find more, by two standard errors.",
        )

    same(
        "Table 3",
        "The log changes the list",
        "Raw",
        "Log",
        lambda x: x < 0.9,
        "Over 90% are shared.",
    )
    more(
        "Table 4",
        "After normalization 2, the log finds more (100% against 63%)",
        PREFERRED,
        "Normalization 2",
    )
    same(
        "Table 5",
        "Normalization 1 drops one spot",
        "Raw",
        "Normalization 1",
        lambda x: x < 1,
        "Dividing by one constant cannot change a t-test.",
    )
    same(
        "Table 5",
        "PDQuest gives another list",
        "PDQuest",
        "Normalization 2",
        lambda x: x < 0.9,
        "Over 90% are shared.",
    )
    for table, suffix, share in (
        (6, "", "100%"),
        (7, ", group minima", "91%"),
        (8, ", gel minima", "91%"),
    ):
        more(
            f"Table {table}",
            f"Normalization 2 finds more than 1 ({share} against 36%)",
            PREFERRED + suffix,
            f"Normalization 1, log{suffix}",
        )
    same(
        "Table 9",
        "The imputations give nearly one list",
        PREFERRED,
        f"{PREFERRED}, gel minima",
        lambda x: x > 0.75,
        "Under 75% are shared.",
    )
    more(
        "Table 11",
        "Separate replicates find more (100% against 54%)",
        PREFERRED,
        f"{PREFERRED}, averaged",
    )
    page.claim(
        "Conclusion (stand-in)",
        "Normalization 2 with separate replicates is superior",
        f"{false[PREFERRED].mean():.0f} false calls, where the test allows 19",
        false[PREFERRED].mean() <= 1.25 * 19,
        "It makes over 1.25 times the false calls that the test allows.",
    )


def _replicates(page: Page, label: str, experiment: dc.Experiment) -> None:
    result = dc.Pipeline(normalize="group-total").run(experiment)
    quality = dc.quality(result)
    on_all, pairs = quality.resolved["on_all"] / quality.resolved["on_any"], quality.agreement
    page.not_public(
        f"Table 1, on {label}",
        "8% to 58% of a sample's spots are on all its gels",
        f"{on_all.min():.0%} to {on_all.max():.0%}",
    )
    page.not_public(
        f"Table 2, on {label}",
        "r 0.47 to 0.93; kappa -0.08 to 0.65",
        f"r {pairs['r'].min():.2f} to {pairs['r'].max():.2f}; kappa "
        f"{pairs['kappa'].min():.2f} to {pairs['kappa'].max():.2f}",
    )
    before, after = (quality.images[f"ad_{when}"].median() for when in ("before", "after"))
    page.claim(
        f"Figure 3, on {label}",
        "Logs are far closer to normal",
        f"Median A² {before:.1f} before and {after:.1f} after",
        after < before / 2,
        "A² is not halved.",
    )
    logs, groups = result.normalized, experiment.samples["group"]
    own = (groups == experiment.control).to_numpy()
    gaps = logs.loc[:, own].isna().mean(axis=1).to_numpy()
    single, random = (
        dc.impute(logs, method, groups=groups)[:, own].var(axis=1, ddof=1)
        for method in ("minimum", "group-minima")
    )
    some = (gaps > 0) & (gaps < 1)
    medians = [np.median(x) for x in (single[gaps == 0], single[some], random[some])]
    page.claim(
        f"Table 10, on {label}",
        "Random minima distort variances less than one minimum",
        "Median variance {:.2f} without gaps; with gaps {:.2f} (one minimum) and {:.2f} (random)".format(
            *medians
        ),
        abs(np.log(medians[2] / medians[0])) < abs(np.log(medians[1] / medians[0])),
        "They distort them more.",
    )


def _shuffled_calls(experiment: dc.Experiment, seed: int) -> "pd.Series[int]":
    """Each protocol's calls when half of each group's animals trade labels.

    That balances the spots that one group lacks. Each spot first gets the same mean log in both
    groups, since a real difference would otherwise pass for variation between the animals.
    """
    logs, sheet = np.log2(experiment.volumes), experiment.samples
    means = logs.T.groupby(sheet["group"]).transform("mean").T
    volumes = np.exp2((logs - means).add(logs.mean(axis=1), axis=0))
    animals = sheet.drop_duplicates("subject").groupby("group").sample(frac=0.5, random_state=seed)
    sheet = sheet.assign(group=np.where(sheet["subject"].isin(animals["subject"]), "a", "b"))
    return _calls(dc.Experiment(volumes, sheet, control="a"), seed).sum()


def _real(page: Page, context: Context, pig: dc.Experiment) -> None:
    """Meleth's protocols know no pairs, so each pig's two sera count as two animals."""
    sheet = pig.samples
    experiment = dc.Experiment(
        pig.volumes, sheet[["group"]].assign(subject=sheet["pig"] + sheet["group"]), control="Whole"
    )
    _replicates(page, "the pig serum stand-in", experiment)
    seeds = context.seeds(context.size(60, 2), 5)
    shuffled = pd.DataFrame(context.map(_shuffled_calls, [(experiment, seed) for seed in seeds]))
    rows = [
        (
            name,
            spots["p_value"].notna().sum(),
            (spots["call"] != "none").sum(),
            mean_and_error(shuffled[name], 1),
        )
        for name, spots in _spots(experiment, context.seed).items()
    ]
    page.add(
        "## The same protocols on the pig serum stand-in",
        "Real gels with technical replicates and 26% missing values: whole against depleted serum, as "
        "raw volumes, with the pairing ignored. There is no known truth, so false calls are counted "
        f"on {len(seeds)} shuffles in which half of each group's sera trade labels, after each "
        "spot's difference between the groups is taken out.",
        pd.DataFrame(rows, columns=["Protocol", "Spots tested", "Calls", "Calls when shuffled"]),
    )


def run(context: Context) -> Page:
    page = Page(
        "Meleth 2005: preprocessing",
        "BMC Biotechnology 5:7. Its gels are not public, so each comparison is repeated on "
        "stand-in data, and a verdict says only whether its direction holds there. "
        + CREDITS["pig_serum"],
    )
    page.not_public(
        "Tables 3 to 11: the lists of spots", "11 identified spots, found by 36% to 100%"
    )
    _protocols(page, context)
    _replicates(page, "the simulated stand-in", _simulation(context.seed).experiment)
    pig = context.read("pig_serum", block="raw", control="Whole")
    if pig is None:
        page.not_run("The protocols on pig serum")
    else:
        _real(page, context, pig)
    return page
