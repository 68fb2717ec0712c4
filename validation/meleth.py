"""Meleth, Deshane and Kim 2005: preprocessing changes the list of significant spots."""

import numpy as np
import pandas as pd

import dige_compare as dc
from validation.document import CREDITS, Context, Page, shown

ONE, TWO, SOUND = "Normalization 1", "Normalization 2", 19
PREFERRED = f"{TWO}, log"
# The table, its claim, two protocols, and the least and most of their calls that they would share.
_LISTS = (
    (3, "The log changes the list", "Raw", "Log", 0, 0.9),
    (5, "Normalization 1 drops one spot", "Raw", ONE, 0, 0.9999),
    (5, "PDQuest gives another list", "PDQuest", TWO, 0, 0.9),
    (9, "The imputations give nearly one list", PREFERRED, f"{PREFERRED}, gel minima", 0.75, 1),
)
# The table, two protocols, and the percentages of the paper's 11 identified spots that they found.
_HITS = (
    (4, PREFERRED, TWO, 100, 63),
    (6, PREFERRED, f"{ONE}, log", 100, 36),
    (7, f"{PREFERRED}, group minima", f"{ONE}, log, group minima", 91, 36),
    (8, f"{PREFERRED}, gel minima", f"{ONE}, log, gel minima", 91, 36),
    (11, PREFERRED, f"{PREFERRED}, averaged", 100, 54),
)


def _protocols(page: Page, study: dc.Study) -> None:
    means = study.summary.set_index("method")
    shared = study.overlaps.set_index(["method", "other"])["jaccard"]
    for table, published, a, b, least, most in _LISTS:
        share, why = shared[a, b], "Dividing by one constant cannot change a t-test." * (b == ONE)
        ours = f"{share:.0%} of the calls are shared"
        page.claim(f"Table {table} (stand-in)", published, ours, least <= share <= most, why)
    power, false = study.scores.set_index(["method", "replicate"])["power"], means["false_calls"]
    for table, a, b, more, fewer in _HITS:
        page.claim(
            f"Table {table} (stand-in)",
            f"*{a}* finds more than *{b}* ({more}% against {fewer}%)",
            f"{power[a].mean():.0%} against {power[b].mean():.0%}, with {false[a]:.0f} against "
            f"{false[b]:.0f} false calls",
            (gain := power[a] - power[b]).mean() > 2 * gain.sem(),
            "It does not find more, by two standard errors.",
        )
    page.claim(
        "Conclusion (stand-in)",
        "Normalization 2 with separate replicates is superior",
        f"{false[PREFERRED]:.0f} false calls, where the test allows {SOUND}",
        false[PREFERRED] <= 1.25 * SOUND,
        "It makes over 1.25 times the false calls that the test allows.",
    )
    cells = {"Power": shown(means, "power", 2), "False calls": shown(means, "false_calls", 1)}
    page.add(
        "## Tables 3 to 9 and 11, on the simulated stand-in",
        f"`dige-compare study meleth` simulates {means['n'].max()} experiments of 400 spots, 20 of "
        "them changed two-fold: 5 against 5 animals on 2 to 4 gels each, with the faintest quarter "
        "of the values lost. As in the paper, Student's t is cut at 0.05 with no correction, and "
        "replicates count as independent unless averaged. Where the paper fills in zero, the "
        f"experiment's minimum is used. A sound test at 0.05 makes at most {SOUND} false calls here. "
        "Our default controls the FDR instead, so it calls far fewer. Two lists differ if under 90% "
        "of their calls are shared, and are nearly one from 75%.",
        pd.DataFrame(cells).reset_index(names="Protocol"),
    )


def _replicates(page: Page, label: str, experiment: dc.Experiment) -> None:
    result = dc.Pipeline(normalize="group-total", test="moderated").run(experiment)
    quality = dc.quality(result)
    on_all, pairs = quality.resolved["on_all"] / quality.resolved["on_any"], quality.agreement
    published = "8% to 58% of a sample's spots are on all its gels"
    page.not_public(f"Table 1, on {label}", published, f"{on_all.min():.0%} to {on_all.max():.0%}")
    ours = "; ".join(f"{x} {pairs[x].min():.2f} to {pairs[x].max():.2f}" for x in ("r", "kappa"))
    page.not_public(f"Table 2, on {label}", "r 0.47 to 0.93; kappa -0.08 to 0.65", ours)
    before, after = (quality.images[f"ad_{when}"].median() for when in ("before", "after"))
    ours, holds = f"Median A² {before:.1f} before and {after:.1f} after", after < before / 2
    page.claim(f"Figure 3, on {label}", "Logs are far closer to normal", ours, holds)
    logs, groups = result.normalized.to_numpy(), experiment.samples["group"]
    own = (groups == experiment.control).to_numpy()
    gaps = np.isnan(logs[:, own]).mean(axis=1)
    single, random = (
        dc.impute(logs, method, groups=groups)[:, own].var(axis=1, ddof=1)
        for method in ("minimum", "group-minima")
    )
    some = (gaps > 0) & (gaps < 1)
    whole, one, many = (np.median(x) for x in (single[gaps == 0], single[some], random[some]))
    page.claim(
        f"Table 10, on {label}",
        "Random minima distort variances less than one minimum",
        f"Median variance {whole:.2f} without gaps; with gaps {one:.2f} (one) and {many:.2f} (random)",
        abs(np.log(many / whole)) < abs(np.log(one / whole)),
    )


def _real(page: Page, context: Context, pig: dc.Experiment) -> None:
    """Meleth's protocols know no pairs, so each pig's two sera count as two animals."""
    sheet = pig.samples[["group"]].assign(subject=pig.samples["pig"] + pig.samples["group"])
    experiment = dc.Experiment(pig.volumes, sheet, control="Whole")
    _replicates(page, "the pig serum stand-in", experiment)
    means = context.run("meleth", experiment).summary.set_index(["labels", "method"])
    real, shuffled = (means.xs(labels) for labels in ("real", "shuffled"))
    cells = {"Spots tested": real["tested"], "Calls": real["calls"]}
    page.add(
        "## The same protocols on the pig serum stand-in",
        "Real gels with technical replicates and 26% missing values: whole against depleted serum, as "
        f"raw volumes, with the pairing ignored. There is no known truth. The {shuffled['n'].max()} "
        "shuffles move each serum with its replicates, and keep part of the real difference.",
        pd.DataFrame(cells | {"Shuffled": shown(shuffled, "calls", 1)}).reset_index(
            names="Protocol"
        ),
    )


def run(context: Context) -> Page:
    page = Page(
        "Meleth 2005: preprocessing",
        "BMC Biotechnology 5:7. Its gels are not public, so each comparison is repeated on stand-in "
        f"data, and a verdict says only whether its direction holds there. {CREDITS['pig_serum']}",
    )
    page.not_public("Tables 3 to 11: the lists", "11 identified spots, found by 36% to 100%")
    _protocols(page, study := context.run("meleth"))
    first = study.summary.iloc[0]
    model = {x: first[x] for x in study.settings if x != "replicates"}
    runs = [int(x) for x in first["replicates"].split(",")]
    gels = dc.simulate(replicates=runs, seed=context.seed, **model)
    _replicates(page, "the simulated stand-in", gels.experiment)
    if (pig := context.read("pig_serum", block="raw", control="Whole")) is None:
        page.not_run("The protocols on pig serum")
    else:
        _real(page, context, pig)
    return page
