"""The summary of ``verify`` on the built-in cases and on real data."""

import numpy as np
import pandas as pd

import dige_compare as dc
from dige_compare.r import bridge
from dige_compare.r.cases import FEW, Case
from dige_compare.r.checks import CHECKS
from dige_compare.r.end_to_end import NAME, STEP
from dige_compare.r.verify import counts, run_check
from validation.document import Context, Page
from validation.mutations import MUTATIONS
from validation.planting import Mutation, planted, remembering_r, run_verify
from validation.real_analyses import REAL, analyses

_SINGLY = ("pecten", "pig_serum", "scallop")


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


def _largest(table: pd.DataFrame) -> "pd.Series[str]":
    """Each row's largest difference, with its status unless that is a plain pass."""
    cells = table["max_difference"].map("{:.0e}".format).replace("0e+00", "0")
    cells = cells.mask(table["status"] == "fail", "FAIL " + cells)
    aside = table["set_aside"].map(lambda x: f" ({100 * x:.3g}% set aside)" if x else "")
    return cells.mask(table["status"] == "skipped", "skipped") + aside


def _no_failure(page: Page, item: str, table: pd.DataFrame) -> None:
    tally = table["status"].value_counts()
    found = ", ".join(f"{n} {status}" for status, n in tally.items())
    page.target(item, "No failure", found, "fail" not in tally)


def _whole_analyses(page: Page, context: Context, builtin: pd.DataFrame) -> None:
    _no_failure(page, "Whole analyses, built in", builtin)
    page.add(
        "## Whole analyses",
        "Every number and call of the spot and contrast tables, against our script in R. The "
        f"largest difference in the {len(builtin)} built-in analyses is "
        f"{builtin['max_difference'].max():.0e}. Each real experiment runs with the default "
        "pipeline, which is listed first, and with others. A spike-in of `truth/` runs on the first "
        "pair of groups that it names.",
    )
    if context.data is None:
        page.not_run("Whole analyses, real data")
        return
    real = pd.concat(analyses(context.data, quick=context.quick), ignore_index=True)
    _no_failure(page, f"Whole analyses, {real['data'].nunique()} real experiments", real)
    headings = {"data": "Data", "kind": "Design", "steps": "Pipeline", "rows": "Rows"}
    shown = real[list(headings)].rename(columns=headings)
    page.add(shown.assign(Tolerance=real["tolerance"], Difference=_largest(real)))


def _caught(mutation: Mutation) -> tuple[str, str, int, int, int | str]:
    singly = mutation.part == "kernels"
    with planted(mutation):
        status, table = run_verify() if singly else run_verify("--only", NAME)
    whole = table["step"][table["status"] == "fail"] == STEP
    return mutation.part, mutation.error, status, whole.sum(), (~whole).sum() if singly else ""


def _mutations(page: Page) -> None:
    clean = run_verify()[0]
    failing = "Whole analyses that fail", "Single checks that fail"
    headings = ["Part", "Error", "Exit status", *failing]
    table = pd.DataFrame(map(_caught, MUTATIONS), columns=headings)
    caught = (table["Exit status"] == 1).sum()
    page.target(
        "Planted errors",
        "`verify` exits 1 for each of at least 30, and 0 without one",
        f"1 for {caught} of {len(table)}, and {clean} without one",
        caught == len(table) >= 30 and clean == 0,
    )
    page.add(
        "## Planted errors",
        "Each error of `validation/mutations.py` is planted alone in the running package, and "
        "`dige-compare verify` runs on the built-in cases, with `--only end-to-end` unless the "
        "error is in a kernel. R's answers, and the inputs of the single "
        "checks, are kept from the run without an error. We wrote both the errors and the cases, so "
        "this shows that these errors are seen, not that every error would be.",
        table,
    )


def _single_methods(page: Page, tables: dict[str, pd.DataFrame]) -> None:
    keys = ["step", "method"]
    columns = ["against", "reference", "version", "tolerance"]
    summary, notes = tables["built-in"].set_index(keys)[columns], []
    for name, whole in tables.items():
        table = whole[~whole["note"].str.contains("has no input")].set_index(keys)
        summary[name] = _largest(table).reindex(summary.index, fill_value="")
        _no_failure(page, f"Single methods, {name}", table)
        notes += [
            (name, method, note.replace("your table: ", ""))
            for (_, method), note in table["note"][table["missing"] == ""].items()
            if note and "This needs" not in note
        ]
    page.add(
        "## Single methods",
        f"{counts(tables['built-in'])[0]} Those are the built-in cases. A cell is empty where the "
        "data has no input for that check. Recorded output is of the built-in cases only, so "
        "those checks are skipped on other data.",
        summary.reset_index(),
        "## What else was not compared",
        pd.DataFrame(notes, columns=["Data", "Method", "Reason"]),
    )


def _on_real_data(context: Context, methods: list[str]) -> dict[str, pd.DataFrame]:
    experiments = {"khanmiss": khanmiss()}
    if context.data is not None:
        experiments |= {name: REAL[name].read(context.data) for name in _SINGLY}
        vac18 = REAL["vac18"].read(context.data)  # R's gls is slow
        part = dc.Experiment(vac18.volumes[::8], vac18.samples, scale="linear")
        experiments["vac18, every 8th gene"] = part
    found = {name: dc.verify(x, only=methods) for name, x in experiments.items()}
    return {"hedenfalk": hedenfalk(), **found}


def run(context: Context) -> Page:
    page = Page(
        "Equivalence with R",
        "What `dige-compare verify` finds, as the largest relative difference from R. "
        "[Verifying against R](../docs/verify.md) has the rules. `hedenfalk` is from the R package "
        "qvalue, and `khanmiss` (two of its four tumour types) from impute. "
        "[Real data](../docs/data.md) credits the others.",
        ("Item", "Target", "Found"),
    )
    try:
        page.add(f"Run with R {bridge.version('base')} and limma {bridge.version('limma')}.")
    except bridge.RUnavailable:
        page.not_run("All checks", "This needs R: run `make r`.")
        return page
    methods = ["quantile", "welch", "bh"] if context.quick else [check.name for check in CHECKS]
    with remembering_r():
        builtin = dc.verify(only=[NAME, *methods])
        _whole_analyses(page, context, builtin[builtin["step"] == STEP])
        if not context.quick:
            _mutations(page)
    single = builtin[builtin["step"] != STEP]
    _single_methods(page, {"built-in": single, **_on_real_data(context, methods)})
    return page
