"""Pipelines against real truth: human proteins spiked into yeast."""

import pandas as pd

import dige_compare as dc
from validation.document import CREDITS, Context, Page

_LEVELS = (("12500", "25000"), ("5000", "25000"), ("2500", "25000"))


def run(context: Context) -> Page:
    page = Page(
        "The UPS1 spike-in",
        "48 human proteins at known amounts in a constant yeast background, by label-free mass "
        "spectrometry, with 3 runs at each amount. LFQ intensities are compared at 0.05 with BH. Two "
        "of the 48 are flagged as contaminants by MaxQuant, and are left out. " + CREDITS["ups1"],
        ("Item", "Target", "Found"),
    )
    if context.data is None:
        page.not_run("All comparisons")
        return page
    for low, high in _LEVELS[: context.size(3, 1)]:
        experiment = context.read("ups1", group="ups1_amol", control=low, treatment=high)
        assert experiment is not None
        found = dc.compare(
            experiment,
            normalize="quantile,median,none,total",
            test="moderated,moderated-huber,welch",
            null="theoretical,empirical",
            truth=context.data / "ups1/truth.csv",
            truth_label="UPS1",
            shuffles=10,
            seed=context.seed,
        )
        names = {
            "pipeline": "Pipeline",
            "n_significant": "Calls",
            "true_fdr": "FDR",
            "true_power": "Power",
            "true_fndr": "FNDR",
            "true_auc": "AUC",
            "spiked_fdr": "FDR in spike-ins",
        }
        page.add(
            f"## {high} against {low} amol",
            found.verdict,
            pd.DataFrame(found.grid[list(names)].rename(columns=names)),
        )
        default = found.grid.iloc[0]
        page.target(
            f"Default pipeline, {high} against {low}",
            "FDR of at most 0.0625",
            f"FDR {default['true_fdr']:.2f}, power {default['true_power']:.2f}",
            default["true_fdr"] <= 0.0625,
            "See the note below.",
        )
    page.parts.insert(
        0,
        "Here every real change goes one way, and the three runs at an amount are technical repeats. "
        "Any small shift of the yeast background between two amounts is therefore significant, and "
        "counts as false. Shuffles and spike-ins cannot see an error that follows the true groups. "
        "LFQ values are normalized already, and normalizing them again adds such a shift. "
        "The AUC shows how well a pipeline ranks the spots all the same.",
    )
    return page
