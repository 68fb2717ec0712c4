"""`--gaps model` beside limpa and proDA, whose calls on the same inputs are recorded.

Neither is in Debian, so gap_peers.csv holds their counts. Each was given the values as `stable`
normalized them, without the spots that have none.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import dige_compare as dc
from validation import gap_splits, known_truth, splits
from validation.document import Context, Page
from validation.splits import Flags

ALLOWED = 0.0625
METHOD = (
    "limpa 1.3.0 with limma 3.63.2 ran `dpcImpute`, `dpcDE` and `eBayes`, with the curve from `dpc` and "
    "from `dpcCN`. proDA 1.17.1 ran `proDA` and `test_diff`. Both had their defaults, R 4.2.2, BH at 0.05, and "
    "the values as `stable` normalized them. They are slow, so the splits are one from each set, at 6 "
    "against 6 with 10% changed, and the spike-ins are the first pair of three sets. Their counts are "
    "recorded, and do not follow `--seed`. Cells are the true calls / the mean false share. limpa lets "
    "the variance depend on a protein's strength, which is no matter of gaps, so ours are also shown with "
    "`--prior trend`."
)
_OURS = {
    "ignore": dc.Pipeline(),
    "model": dc.Pipeline(gaps="model"),
    "ignore, trend": dc.Pipeline(prior="trend"),
    "model, trend": dc.Pipeline(gaps="model", prior="trend"),
}
_SPIKE_INS = ("cptac6", "navarro_hye", "shen_ionstar")


def inputs(data: Path) -> Iterator[tuple[str, str, dc.Experiment, Flags]]:
    """What each is an instance of, its set, the experiment, and the spots that changed."""
    for number, cause in enumerate(gap_splits.CAUSES):
        seeds = [100 * number + x for x in range(len(gap_splits.SETS))]
        for trial in gap_splits.trials(data, 6, 0.1, cause, seeds):
            logs, change = trial.table(data)
            yield cause, trial.name, splits.experiment(logs), change != 0
    for name in _SPIKE_INS:
        experiment, changed = next(
            x for x in known_truth.pairs(data) if x.folder.name == name
        ).read()
        yield name, name, experiment, changed.reindex(experiment.volumes.index).to_numpy()


def add_to(page: Page, context: Context) -> None:
    assert context.data is not None
    theirs, rows = pd.read_csv(Path(__file__).with_suffix(".csv")), []
    for _, (kind, name, experiment, changed) in zip(
        range(context.size(99, 2)), inputs(context.data), strict=False
    ):
        own = theirs[(theirs["input"] == kind) & (theirs["set"] == name)]
        if (own["gaps"] != experiment.volumes.isna().to_numpy().sum()).any():
            raise dc.InputError(f"The peers' record is of another table than {name}, {kind}.")
        rows += own.to_dict("records")
        for method, pipeline in _OURS.items():
            spots = pipeline.run(experiment).spots
            called = spots.set_index("spot")["call"].reindex(experiment.volumes.index) != "none"
            rows.append(
                {"input": kind, "method": method, **gap_splits.calls(called.to_numpy(), changed)}
            )
    found = pd.DataFrame(rows).assign(
        fdp=lambda x: x["false"] / np.maximum(x["true"] + x["false"], 1)
    )
    grouped = found.groupby(["input", "method"], sort=False)
    true, fdp = grouped["true"].sum().unstack(sort=False), grouped["fdp"].mean().unstack(sort=False)
    peers = list(theirs["method"].unique())
    valid = fdp[peers] <= ALLOWED
    for method, item in (
        ("model", "True calls beside limpa and proDA"),
        ("model, trend", "The same, with `--prior trend`"),
    ):
        ahead = (true[peers].ge(true[method], axis=0) & valid).stack()
        page.estimate(
            item,
            f"More, wherever their false share is at most {ALLOWED}",
            f"More in {valid.to_numpy().sum() - ahead.sum()} of {valid.to_numpy().sum()} such comparisons",
            not ahead.any(),
            "Not against "
            + "; ".join(f"{peer} on {kind}" for kind, peer in ahead.index[ahead])
            + ".",
        )
    cells = true.map("{:.0f} / ".format) + fdp.map("{:.3f}".format)
    page.add("## limpa and proDA", METHOD, cells[[*_OURS, *peers]].reset_index())
