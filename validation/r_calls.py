"""Artigaud's pipelines on the same simulated matrices, here and in R."""

from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc
from dige_compare.r import bridge
from validation.artigaud import CUT_OFF, TESTS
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


def q_values(control: Any, treatment: Any, robust: bool) -> dict[str, Any]:
    """The same here. Pounds and Cheng's are left out unless ``robust``."""
    q = {}
    for test in TESTS:
        z = dc.two_group_test(control, treatment, test, s0=0.9 if test == "sam" else None)
        p = (null := dc.strimmer(np.nan_to_num(z["statistic"]), statistic="normal")).p_value
        q[f"{test} bh"], q[f"{test} strimmer"] = dc.p_adjust(p), null.q_value
        q[f"{test} storey"] = dc.storey(p, pi0_method="bootstrap").q_value
        if robust:
            q[f"{test} pounds-cheng"] = dc.pounds_cheng(
                p, sides=1, discrete=test != "welch"
            ).smoothed
    return q


def inputs_of(simulation: dc.Simulation, robust: bool) -> dict[str, Any]:
    control, treatment = np.hsplit(np.log2(simulation.volumes.to_numpy()), 2)
    return {"control": control, "treatment": treatment, "robust": robust}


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
    rows = []
    for seed in context.seeds(count, 5):
        inputs = inputs_of(dc.simulate("artigaud", seed=seed), robust)
        ours, theirs = q_values(**inputs), bridge.call(f"set.seed(1); {IN_R}", inputs)
        again = bridge.call(f"set.seed(2); {IN_R}", inputs) if robust else theirs
        for name in theirs:
            in_r, here, reseeded = (x[name] <= CUT_OFF for x in (theirs, ours, again))
            rows.append((name.split()[1], sum(in_r), sum(in_r != here), sum(in_r != reseeded)))
    columns = [
        "FDR method",
        "Calls in R",
        "Calls that differ here",
        "Calls that differ in R, reseeded",
    ]
    totals = pd.DataFrame(rows, columns=columns).groupby(columns[0], sort=False).sum()
    page.add(
        f"Totals over the experiments and the {len(TESTS)} tests. R's Pounds and Cheng "
        "smooths by a random search, so R is also compared with itself under another seed.",
        totals.reset_index(),
    )
    calls, differing, _ = totals.drop("pounds-cheng", errors="ignore").sum()
    found = f"{differing} of {calls} differ"
    page.target("BH, Strimmer and Storey", "The same calls", found, differing == 0)
    if not robust:
        page.not_run("Pounds and Cheng", "This needs the R package prot2D.")
    return page
