"""Artigaud's pipelines on the same simulated matrices, here and in R."""

from collections import Counter
from typing import Any

import pandas as pd

import dige_compare as dc
from dige_compare.r import bridge
from validation.artigaud_methods import ADJUSTMENTS, CUT_OFF, TESTS, groups_of, q_values
from validation.document import Context, Page

# Without st, Efron's t and the shrinkage t come from their definitions in r_scripts.
IN_R = """
    has <- function(package) requireNamespace(package, quietly = TRUE)
    z <- list(
      "welch" = t_tests(control, treatment),
      "moderated-huber" = moderated_t(control, treatment, "robust"),
      "sam" = sam_t(control, treatment, s0 = 0.9),
      "efron" = if (has("st")) st_statistic(st::efront.stat, control, treatment)
                else regularized_t(control, treatment, "efron"),
      "shrinkage" = if (has("st")) st_statistic(st::shrinkt.stat, control, treatment,
                                                lambda.freqs = 0, var.equal = FALSE)
                    else regularized_t(control, treatment, "shrinkage")
    )
    q <- list()
    for (test in names(z)) {
      null <- strimmer_fdr(z[[test]]$statistic, "normal")
      p <- null$p_value
      q[[paste(test, "bh")]] <- p.adjust(p, "BH")
      q[[paste(test, "strimmer")]] <- null$q_value
      q[[paste(test, "storey")]] <- storey_q(p, "bootstrap")$q_value
      if (robust) q[[paste(test, "pounds-cheng")]] <- pounds_cheng(p, 1, test != "welch")$smoothed
    }
    q
"""


def run(context: Context) -> Page:
    count = context.size(20, 1)
    page = Page(
        "Artigaud's simulation through R",
        f"{count} experiments simulated as the paper describes, with 6 gels a group, go "
        f"through all its pipelines here and in R. Calls are made at {CUT_OFF}.",
        ("Item", "Target", "Found"),
    )
    try:
        robust = bridge.version("prot2D") is not None
    except bridge.RUnavailable:
        page.not_run("The same calls in R", "This needs R: run `make r`.")
        return page
    calls: Counter[Any] = Counter()
    changed: Counter[Any] = Counter()
    reseeded: Counter[Any] = Counter()
    for seed in context.seeds(count, 5):
        control, treatment = groups_of(dc.simulate("artigaud", seed=seed))
        inputs = {"control": control, "treatment": treatment, "robust": robust}
        ours, theirs = q_values(control, treatment), bridge.call(f"set.seed(1); {IN_R}", inputs)
        again = bridge.call(f"set.seed(2); {IN_R}", inputs) if robust else theirs
        for name, q in theirs.items():
            test, adjust = name.split()
            calls[adjust] += int((q <= CUT_OFF).sum())
            changed[adjust] += int(((q <= CUT_OFF) != (ours[test, adjust] <= CUT_OFF)).sum())
            reseeded[adjust] += int(((q <= CUT_OFF) != (again[name] <= CUT_OFF)).sum())
    rows = [
        (name, calls[name], changed[name], reseeded[name]) for name in ADJUSTMENTS if name in calls
    ]
    page.add(
        f"Totals over the experiments and the {len(TESTS)} tests. R's Pounds and Cheng "
        "smooths by a random search, so R is also compared with itself under another seed.",
        pd.DataFrame(
            rows,
            columns=[
                "FDR method",
                "Calls in R",
                "Calls that differ here",
                "Calls that differ in R, reseeded",
            ],
        ),
    )
    fixed = [name for name in ADJUSTMENTS if name != "pounds-cheng"]
    differing = sum(changed[name] for name in fixed)
    page.target(
        "BH, Strimmer and Storey",
        "The same calls",
        f"{differing} of {sum(calls[x] for x in fixed)} differ",
        differing == 0,
    )
    if not robust:
        page.not_run("Pounds and Cheng", "This needs the R package prot2D.")
    return page
