"""How often the image checks name a spoilt gel, and how often they cry wolf."""

from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from validation import design_checks
from validation.document import CREDITS, Context, Page

SIZES = (3, 5, 10, 20)
FAULTS = ("noise added", "own noise scaled", "one wrong label", "two labels swapped")
SOUND: dict[str, dict[str, Any]] = {
    "plain": {},
    "heavy tails": {"outliers": 0.03, "prior_df": 3.0},
    "clusters of correlated spots": {"correlation": 0.6},
    "one factor behind all spots": {},
    "gaps at the low end": {"below_detection": 0.25, "lost_at_random": 0.03},
    "one group 1.5 times as noisy": {},
    "gels that differ in noise": {},
    "80 spots": {"spots": 80},
    "pairs": {"design": "paired"},
    "DIGE with a standard": {"design": "dige"},
    "technical replicates": {"replicates": 2},
}
REAL: dict[str, tuple[str, str | None, dict[str, Any]]] = {
    "pecten": ("volumes.csv", "samples.csv", {"control": "15C"}),
    "scallop": ("volumes.csv", "samples.csv", {"formula": "~ Temperature * Oxygen"}),
    "pig_serum": ("decyder_bva.csv", "samples.csv", {"control": "Whole", "subject": "pig"}),
    "rice": ("pdquest_roots.xlsx", "samples.csv", {"control": "control"}),
    "prostate": ("prostate.txt", None, {"control": "BPH", "scale": "log2"}),
    "samespots": ("measurements.csv", None, {}),
    "ups1": ("proteinGroups.txt.gz", "samples.csv", {"group": "ups1_amol"}),
    "vac18": ("expression.csv", "samples.csv", {"group": "stimulation", "scale": "log2"}),
}


def _findings(logs: pd.DataFrame, sheet: pd.DataFrame) -> Any:
    return dc.quality(dc.Pipeline().run(dc.Experiment(logs, sheet, scale="log2"))).findings


def _named(logs: pd.DataFrame, groups: "pd.Series[str]", size: int, fault: str, seed: int) -> bool:
    """Spoil ``size`` real gels of each group in one way. Is each spoilt gel named for it?"""
    rng = np.random.default_rng(seed)
    groups = groups.iloc[rng.permutation(len(groups))].groupby(groups).head(size)
    logs, image = logs[groups.index].copy(), groups.index[0]
    own = logs.loc[:, groups == groups[image]]
    own = own - own.sub(own.mean(axis=1), axis=0).median()
    spoilt, kinds = {image}, ("noisy",)
    if fault == "noise added":
        logs[image] += np.sqrt(15) * own.std(axis=1).fillna(0) * rng.normal(size=len(logs))
    elif fault == "own noise scaled":
        logs[image] += 3 * (own[image] - own.mean(axis=1))
    else:
        changed = rng.permutation(len(logs)) < 0.1 * len(logs)
        other = groups.index[groups != groups[image]][0]
        raised = groups == groups[rng.choice([image, other])]
        logs.loc[changed, raised] += rng.choice([-2.0, 2.0], (changed.sum(), 1))
        wrong, kinds = {image: groups[other]}, ("mislabelled",)
        if fault == "two labels swapped":
            wrong[other] = groups[image]
        groups, spoilt = groups.copy(), set(wrong)
        groups[list(wrong)] = list(wrong.values())
    found = _findings(logs, groups.to_frame("group"))
    return spoilt <= {name for x in found if x.kind in kinds for name in x.images}


def _false_alarms(kind: str, size: int, seed: int) -> set[str]:
    rng = np.random.default_rng(seed)
    effect = {"changed": rng.choice([0, 0.02, 0.1, 0.3]), "fold_change": rng.choice([1.5, 2, 4])}
    options: dict[str, Any] = {"spots": 500, "per_group": size} | effect | SOUND[kind]
    simulation = dc.simulate(seed=seed, **options)
    logs, sheet = np.log2(simulation.volumes), simulation.samples
    sd = 0.35 * rng.normal(size=logs.shape)  # about the noise that the gels have already
    if kind == "one factor behind all spots":
        logs += 0.8 * sd[:, :1] * rng.normal(size=logs.shape[1])
    elif kind == "one group 1.5 times as noisy":
        logs += np.sqrt(1.25) * sd * (sheet["group"] == "treated").to_numpy()
    elif kind == "gels that differ in noise":
        logs += np.sqrt(1.25) * sd * rng.random(logs.shape[1])
    harmless = {"batch": np.resize(["A", "B"], len(sheet)), "order": rng.permutation(len(sheet))}
    return {x.kind for x in _findings(logs, sheet.assign(**harmless))}


def _rate(values: list[bool]) -> str:
    return f"{sum(values)} of {len(values)}"


def _on_real_gels(context: Context, page: Page, trials: int) -> None:
    pecten = context.read("pecten", control="15C")
    scallop = context.read("scallop", group="Temperature")
    if pecten is None or scallop is None:
        page.not_run("Spoilt real gels")
        return
    cool = scallop.samples["Temperature"] == "10C"
    sets = {
        "pecten, 6 + 6": (pecten, pecten.samples["group"], 6),
        "scallop by temperature, 3 x 10": (scallop, scallop.samples["Temperature"], 10),
        "scallop by oxygen, 15 + 15": (scallop, scallop.samples["Oxygen"], 15),
        "scallop at 10C by oxygen, 5 + 5": (scallop, scallop.samples["Oxygen"][cool], 5),
        "pecten, 4 + 4": (pecten, pecten.samples["group"], 4),
        "pecten, 3 + 3": (pecten, pecten.samples["group"], 3),
    }
    rows = []
    for number, (name, (experiment, groups, size)) in enumerate(
        list(sets.items())[: context.size(6, 1)]
    ):
        logs, seeds = np.log2(experiment.volumes), context.seeds(trials, 18, number)
        named = {
            fault: context.map(_named, [(logs, groups, size, fault, seed) for seed in seeds])
            for fault in FAULTS
        }
        rows.append({"Gels": name} | {fault: _rate(found) for fault, found in named.items()})
        for fault in FAULTS[::2] if size > 4 else ():
            page.estimate(
                f"{name}: {fault}",
                "named in 95%",
                _rate(named[fault]),
                np.mean(named[fault]) >= 0.95,
                errors=np.logical_not(named[fault]),
                limit=0.05,
            )
    page.add(
        "## Spoilt real gels",
        "One gel, drawn at random, gets four times the noise: normal noise is added to make four "
        "times each spot's SD in its group, or its own deviations from its group's mean are "
        "multiplied by four. Or 10% of the spots are changed four-fold in one group, up or down, and "
        "labels are then mixed up. A trial counts if each spoilt gel is named, for the right reason. "
        f"{CREDITS['pecten']} {CREDITS['scallop']}",
        pd.DataFrame(rows),
    )


def _on_sound_experiments(context: Context, page: Page, trials: int) -> None:
    sizes = SIZES[: context.size(4, 1)]
    alarms = {
        (kind, size): context.map(
            _false_alarms, [(kind, size, x) for x in context.seeds(trials, 19, number, size)]
        )
        for number, kind in enumerate(SOUND)
        for size in sizes
    }

    for size in sizes:
        warned = [bool(x) for kind in SOUND for x in alarms[kind, size]]
        page.estimate(
            f"Sound experiments, {size} a group",
            "at most 5% warned",
            _rate(warned),
            np.mean(warned) <= 0.05,
            errors=warned,
            limit=0.05,
        )
    kinds = pd.Series(
        [x for found in alarms.values() for some in found for x in some]
    ).value_counts()
    page.add(
        "## Sound simulated experiments",
        "Experiments with any warning. Each has 500 spots, of which 0, 2, 10 or 30% change 1.5-, 2- "
        "or 4-fold, and its sheet has a batch and a run order without effect. By kind, the warnings "
        f"were: {', '.join(f'{x} ({n})' for x, n in kinds.items()) or 'none'}.",
        pd.DataFrame(
            {"Experiment": kind}
            | {f"{n} a group": _rate([bool(x) for x in alarms[kind, n]]) for n in sizes}
            for kind in SOUND
        ),
    )


def _as_published(context: Context, page: Page) -> None:
    if context.data is None:
        return
    rows = []
    for name, (table, sheet, options) in list(REAL.items())[: context.size(len(REAL), 2)]:
        folder = context.data / name
        experiment = dc.read(folder / table, sheet and folder / sheet, **options)
        found = dc.quality(dc.Pipeline().run(experiment)).findings
        text = " ".join(f"{x.problem} {x.evidence}" for x in found)
        rows.append((name, experiment.volumes.shape[1], text or "Nothing"))
    page.add(
        "## The real experiments as they are",
        "docs/data.md credits each.",
        pd.DataFrame(rows, columns=["Experiment", "Images", "Flagged"]),
    )


def run(context: Context) -> Page:
    page = Page(
        "Image checks",
        "Every analysis checks its images for noise, gaps, wrong labels, repeats and batches. "
        "These are the rates of those warnings, with the default pipeline.",
        headings=("Item", "Target", "Found"),
    )
    # Three are the fewest trials that can show in a small run that a check never names its gel.
    _on_real_gels(context, page, context.size(100, 3))
    _on_sound_experiments(context, page, context.size(40, 1))
    design_checks.add_to(page, context)
    _as_published(context, page)
    return page
