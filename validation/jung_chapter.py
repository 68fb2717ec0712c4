"""Jung's chapter on the design and analysis of proteomics experiments."""

import numpy as np
from scipy.optimize import minimize_scalar

import dige_compare as dc
from validation.document import Context, Page

SIZES, POWERS, FOLD, VARIANCE = np.array([10, 20]), np.array([0.42, 0.71]), 3, 1.2
RANDOM_NUMBERS = (1.92, 0.15, -0.64, -1.00, -0.83, 1.02, 0.16, 0.54, -0.19, 0.34)
TREATED = (False, True, True, True, True, False, False, False, True, False)


def run(context: Context) -> Page:
    page = Page(
        "Jung's chapter: design and analysis",
        "Statistics in Experimental Design, Preprocessing, and Analysis of Proteomics Data. Its power "
        f"curves have a variance of {VARIANCE} and 10 or 20 samples a group, but no base for the "
        "logarithms. A base fits if both powers are within 0.01. The counts are from one replicate "
        "of `dige-compare study jung`.",
    )
    bases = {"log2": 2, "ln": np.e, "log10": 10}
    found = {name: dc.power(SIZES, FOLD, VARIANCE * np.log2(x) ** 2) for name, x in bases.items()}
    fit = minimize_scalar(lambda d: np.sum((dc.power(SIZES, 2**d, 1) - POWERS) ** 2), bounds=(0, 2))
    page.claim(
        "Figure 2",
        "Power 0.42 and 0.71 for a 3-fold change",
        "; ".join(f"{name}: {a:.2f} and {b:.2f}" for name, (a, b) in found.items()),
        any(np.abs(powers - POWERS).max() <= 0.01 for powers in found.values()),
        f"No usual base fits. The printed values fit a standardized effect of {fit.x:.2f}.",
    )
    same = (dc.assign_groups(RANDOM_NUMBERS) == 0) == TREATED
    page.claim("Table 2", "10 assignments", f"{same.sum()} equal", same.all())
    study = dc.study("jung", replicates=1, seed=context.seed)
    calls = study.summary["calls"][:4].set_axis(study.methods["adjust"]).astype(int)
    ours = ", ".join(f"{name} {count}" for name, count in calls.items())
    page.not_public("Figure 3", "Adjustment removes many calls", ours)
    page.claim(
        "Section 4.3",
        "BY is more liberal than BH",
        f"BY calls {calls['by']}, BH {calls['bh']} (stand-in)",
        calls["by"] > calls["bh"],
        "BY's adjusted p-values are BH's times 1 + 1/2 + ... + 1/m, so never smaller.",
    )
    return page
