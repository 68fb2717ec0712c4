"""Jung's chapter on the design and analysis of proteomics experiments."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import dige_compare as dc
from validation.document import COLOURS, Context, Page, panels
from validation.jung_design import analyse, stand_in

SIZES, POWERS, FOLD, VARIANCE = np.array([10, 20]), np.array([0.42, 0.71]), 3, 1.2
RANDOM_NUMBERS = (1.92, 0.15, -0.64, -1.00, -0.83, 1.02, 0.16, 0.54, -0.19, 0.34)
TREATED = (False, True, True, True, True, False, False, False, True, False)


def _power(page: Page) -> None:
    figure, axes = panels(1, 3, sharey=True)
    folds, found = np.linspace(1, 6, 60), {}
    for panel, (name, base) in zip(
        axes[0], {"log2": 2, "ln": np.e, "log10": 10}.items(), strict=True
    ):
        variance = VARIANCE * np.log2(base) ** 2
        found[name] = dc.power(SIZES, FOLD, variance)
        for n, colour, style in zip(SIZES, COLOURS, ("-", "--"), strict=False):
            panel.plot(folds, dc.power(n, folds, variance), style, color=colour, label=f"n = {n}")
        panel.plot([FOLD, FOLD], POWERS, "kx", label="printed")
        panel.set(
            title=f"Variance {VARIANCE} in {name} units", xlabel="Fold change", ylabel="Power"
        )
    axes[0, 0].legend(frameon=False)
    page.add(
        "## Figure 2: power curves",
        "The chapter does not give the base of its logarithms. A base fits if both powers "
        "are within 0.01.",
    )
    page.figure("jung-power", "Power of the two-sided t-test at 0.05.", figure)
    implied = minimize_scalar(
        lambda d: np.sum((dc.power(SIZES, 2**d, 1) - POWERS) ** 2), bounds=(0, 2)
    ).x
    page.claim(
        "Figure 2",
        "Power 0.42 and 0.71 for a 3-fold change",
        "; ".join(f"{name}: {a:.2f} and {b:.2f}" for name, (a, b) in found.items()),
        any(np.abs(powers - POWERS).max() <= 0.01 for powers in found.values()),
        f"No usual base fits. The printed values fit a standardized effect of {implied:.2f}.",
    )


def _randomization(page: Page) -> None:
    treated = dc.assign_groups(RANDOM_NUMBERS) == 0
    page.add(
        "## Table 2: randomization",
        pd.DataFrame(
            {
                "Sample": range(1, 11),
                "Random number": RANDOM_NUMBERS,
                "Treated, printed": TREATED,
                "Treated, ours": treated,
            }
        ),
    )
    page.claim(
        "Table 2",
        "10 assignments",
        f"{(treated == TREATED).sum()} equal",
        (treated == TREATED).all(),
    )


def _adjusted(page: Page, context: Context) -> None:
    p = np.sort(analyse(stand_in(context.seed)[0], "none")["p_value"].dropna())
    adjusted = {name: dc.p_adjust(p, name) for name in ("none", "bh", "by", "bonferroni")}
    figure, axes = panels(1, 2)
    for panel, limit in zip(axes[0], (1, 0.05), strict=True):
        for (name, q), colour, style in zip(
            adjusted.items(), COLOURS, (":", "-", "--", "-."), strict=False
        ):
            panel.plot(p, q, style, color=colour, label=name)
        panel.set(xlabel="Raw p-value", ylabel="Adjusted p-value", xlim=(0, limit))
    axes[0, 0].legend(frameon=False)
    page.add("## Figure 3: raw against adjusted p-values")
    page.figure(
        "jung-adjusted",
        "On the simulated stand-in for Jung 2009. The right panel enlarges the left.",
        figure,
    )
    calls = {name: int((q <= 0.05).sum()) for name, q in adjusted.items()}
    page.not_public(
        "Figure 3",
        "Adjustment removes many calls",
        ", ".join(f"{name} {n}" for name, n in calls.items()),
    )
    page.claim(
        "Section 4.3",
        "BY is more liberal than BH",
        f"BY calls {calls['by']}, BH {calls['bh']} (stand-in)",
        calls["by"] > calls["bh"],
        "BY's adjusted p-values are BH's times 1 + 1/2 + ... + 1/m, so never smaller.",
    )


def run(context: Context) -> Page:
    page = Page(
        "Jung's chapter: design and analysis",
        "Statistics in Experimental Design, Preprocessing, and Analysis of Proteomics Data.",
    )
    _power(page)
    _randomization(page)
    _adjusted(page, context)
    return page
