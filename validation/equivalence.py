"""The summary of ``verify`` on the built-in cases and on real data."""

import numpy as np
import pandas as pd

import dige_compare as dc
from dige_compare.r import bridge
from dige_compare.r.cases import FEW, Case
from dige_compare.r.checks import CHECKS
from dige_compare.r.verify import run_check
from validation.document import CREDITS, Context, Page

_REAL = {
    "pecten": {"control": "15C"},
    "pig_serum": {"subject": "pig"},
    "scallop": {"formula": "~ Temperature * Oxygen"},
}


def khanmiss() -> dc.Experiment:
    khan = bridge.call(
        'data(khanmiss, package = "impute", envir = environment()); text <- as.matrix(khanmiss)[, -(1:2)]\n'
        "list(x = apply(text[-1, ], 2, as.numeric), tumour = factor(text[1, ]))",
        {},
    )
    return dc.Experiment(
        pd.DataFrame(khan["x"]), pd.Series(khan["tumour"]), scale="ln", control="1", treatment="3"
    )


def hedenfalk() -> pd.DataFrame:
    """It has only p-values and absolute statistics, which are given alternating signs."""
    data = bridge.call(
        'data(hedenfalk, package = "qvalue", envir = environment()); hedenfalk[1:2]', {}
    )
    inputs = {
        "p": {"p": data["p"]},
        "few p": {"p": data["p"][:FEW]},
        "z": {"z": data["stat"] * np.resize([1, -1], len(data["p"]))},
    }
    cases = [Case("hedenfalk", kind, values) for kind, values in inputs.items()]
    return pd.DataFrame([run_check(check, cases, builtin=False) for check in CHECKS])


def run(context: Context) -> Page:
    page = Page(
        "Equivalence with R",
        "The largest relative difference from R in each check of `dige-compare verify`. docs/verify.md "
        "has the rules. `hedenfalk` is from the R package qvalue, `khanmiss` (two of its four tumour "
        f"types) from impute, and `vac18` from mixOmics. {' '.join(CREDITS[name] for name in _REAL)}",
        ("Data", "Target", "Found"),
    )
    try:
        page.add(
            f"R {bridge.version('base')}. A cell is empty where the data has no input for that check."
        )
    except bridge.RUnavailable:
        page.not_run("All checks", "This needs R: run `make r`.")
        return page
    only = ["quantile", "welch", "bh"] if context.quick else []
    tables = {
        "built-in": dc.verify(only=only),
        "hedenfalk": hedenfalk(),
        "khanmiss": dc.verify(khanmiss(), only=only),
    }
    for name, options in _REAL.items():
        experiment = context.read(name, **options)
        if experiment is None:
            page.not_run(name)
        else:
            tables[name] = dc.verify(experiment, only=only)
    if context.data is not None:
        folder = context.data / "vac18"
        tables["vac18"] = dc.verify(
            dc.read(folder / "expression.csv", folder / "samples.csv", scale="log2"), only=only
        )

    summary = tables["built-in"].set_index(["step", "method"])[
        ["reference", "version", "source", "tolerance"]
    ]
    notes = []
    for name, table in tables.items():
        table = table[~table["note"].str.contains("has no input")].set_index(["step", "method"])
        cells = table["max_difference"].map("{:.0e}".format).replace("0e+00", "0")
        cells = cells.mask(table["status"] == "fail", "FAIL " + cells).mask(
            table["status"] == "skipped", "skipped"
        )
        summary[name] = cells.reindex(summary.index, fill_value="")
        counts = table["status"].value_counts()
        page.target(
            name,
            "No failure",
            ", ".join(f"{n} {status}" for status, n in counts.items()),
            "fail" not in counts,
        )
        notes += [
            (name, method, note.replace("your table: ", ""))
            for (_, method), note in table["note"].items()
            if note
        ]
    page.add(
        summary.reset_index(),
        "## What was not compared",
        pd.DataFrame(notes, columns=["Data", "Method", "Reason"]),
    )
    return page
