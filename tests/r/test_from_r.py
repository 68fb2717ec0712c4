"""docs/from-r.md, run as it is written: each row's R beside its counterpart, and dige_analyze()."""

import re
import shlex
import subprocess
import sysconfig

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from dige_compare.r import bridge
from dige_compare.r.checks import CHECKS
from tests.support import ROOT, assert_close, from_logs, noise

PAGE = (ROOT / "docs/from-r.md").read_text(encoding="utf-8")
LOADING, SCRIPT = re.findall(r"```r\n(.*?)```", PAGE, re.S)
SHEET = {"group": list("aaaabbbb"), "batch": list("xxxyxyyy"), "pig": list("pqrs" * 2)}
LOGS = noise(150, 8) + np.outer(np.arange(150) < 15, np.arange(8) > 3)
HOLES = np.where(np.random.default_rng(0).random((150, 8)) < [0, *[0.2] * 7], np.nan, LOGS)
OLDER = """suppressMessages(library(limma))
if (packageVersion("limma") < "3.61.8") { eBayes <- as_current(eBayes); treat <- as_current(treat) }
lmFit <- function(...) {  # the rounding error of a constant spot would move limma's prior
  fit <- limma::lmFit(...)
  fit$sigma[which(fit$sigma < 1e-12)] <- 0
  fit
}
"""


def rows(heading):
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"^\| `(.*)` \| (.*) \|$", section, re.M)


@pytest.mark.parametrize(("line", "options"), [("keep <- TRUE", "``"), *rows("`--preset limma`")])
def test_a_line_of_the_script_is_its_option(r_packages, line, options):
    r_packages("limma", "statmod")
    script = re.sub(rf"(?m)^{line.split()[0]} <- .*", line, SCRIPT)
    by_spot = "top[match(seq_len(nrow(x)), rownames(top)), ]"
    top = bridge.call(
        f"rownames(x) <- seq_len(nrow(x))\n{OLDER}{script}{by_spot}", {"x": 2**HOLES, **SHEET}
    )
    words = shlex.split(options.strip("`"))
    given = {"preset": "limma", "test": "moderated"}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        given[flag[2:].replace("-", "_")] = pd.to_numeric(value) if value[0].isdigit() else value
    design = {name: given.pop(name) for name in ("formula", "subject") if name in given}
    result = dc.Pipeline(**given).run(from_logs(HOLES, SHEET, guess="none", **design))
    ours = result.by_spot(contrast="b over a" if "formula" in design else None)
    for name, theirs in {
        "log2_fc": "logFC",
        "p_value": "P.Value",
        "p_adjusted": "adj.P.Val",
    }.items():
        assert_close(ours[name], top[theirs], 1e-4 if "weights" in given else 1e-6, 1e-6)


@pytest.mark.parametrize(("theirs", "ours"), [x for x in rows("Single functions") if "(" in x[0]])
def test_a_call_in_r_is_the_call_in_python(r_packages, theirs, ours):
    r_packages(*re.findall(r"(\w+)::", theirs))
    z = np.random.default_rng(0).normal(np.arange(300) < 30, 1)
    inputs = {"x": 2**HOLES, "y": np.where(np.eye(150, 8), np.nan, LOGS), "z": z}
    inputs |= {"a": np.array([1.0, 2, 2, 4, 3]), "b": np.array([2.0, 5, 4, 7, 7])}
    inputs["p"] = np.random.default_rng(0).random(300) ** 1.5
    older = 'if (getRversion() < "4.6") wilcox.test <- current_wilcox\n'
    expected = bridge.call(older + theirs, inputs)["values"]
    functions = {name: getattr(dc, name) for name in re.findall(r"(\w+)\(", ours)}
    assert_close(
        eval(ours.strip("`"), functions | inputs), expected, 1e-4 if "qvalue" in theirs else 1e-6, 0
    )


@pytest.mark.parametrize(
    "reference",
    [name for x, _ in rows("Single functions") if "(" not in x for name in x.split("`, `")],
)
def test_a_function_that_is_named_has_a_check(reference):
    """The checks themselves are run by test_validation.py, on all built-in cases."""
    assert reference in {check.reference for check in CHECKS}


CONTAINER = """
setClass("DFrame", representation(rownames = "character", nrows = "integer", listData = "list"))
setClass("SimpleList", representation(listData = "list"))
setClass("SimpleAssays", representation(data = "SimpleList"))
setClass("SummarizedExperiment", representation(colData = "DFrame", assays = "SimpleAssays", NAMES = "character"))
se <- new("SummarizedExperiment", NAMES = rownames(x),
          assays = new("SimpleAssays", data = new("SimpleList", listData = list(v = x))),
          colData = new("DFrame", rownames = colnames(x), nrows = 8L,
                        listData = list(group = group, `the batch` = batch)))
term <- dige_analyze(se, formula = ~ group + `the batch`, preset = "limma", coef = "the batch")
refusal <- tryCatch(dige_analyze(x, group, control = "$(no)"), error = conditionMessage)
stopifnot(grepl("$(no)", refusal, fixed = TRUE), rownames(top)[1] == "=1+1", attr(term, "tests")[4] == "y over x")
write.csv(cbind(top, y, term = term$t), "top.csv")
"""


def test_dige_analyze_returns_the_commands_numbers(r_packages, tmp_path):
    """The container has the slots of a SummarizedExperiment, whose package is not installed."""
    r_packages()
    pd.DataFrame(2**LOGS).rename(index=lambda x: f"s{x}" if x else "=1+1").to_csv(
        tmp_path / "x.csv"
    )
    start = 'x <- as.matrix(read.csv("x.csv", row.names = 1))\n' + "".join(
        f'{name} <- strsplit("{"".join(labels)}", "")[[1]]\n' for name, labels in SHEET.items()
    )
    (tmp_path / "run.R").write_text(start + LOADING + CONTAINER)
    path = 'Sys.setenv(PATH = paste(commandArgs(TRUE), Sys.getenv("PATH"), sep = .Platform$path.sep)); source("run.R")'
    folder = sysconfig.get_path("scripts")
    done = subprocess.run(
        ["Rscript", "-e", path, folder], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    top, result = (
        pd.read_csv(tmp_path / "top.csv", index_col=0),
        dc.analyze(from_logs(LOGS, "aaaabbbb")),
    )
    ours = result.spots[["log2_fc", "mean_intensity", "statistic", "p_value", "p_adjusted"]]
    assert_close(top[["logFC", "AveExpr", "t", "P.Value", "adj.P.Val"]], ours, 1e-6)
    assert_close(top.filter(regex="^X"), result.normalized, 1e-6)
    fit = dc.limma.lm_fit(
        LOGS, [[1, g == "b", b == "y"] for g, b, _ in zip(*SHEET.values(), strict=True)]
    )
    assert_close(top["term"], dc.limma.e_bayes(fit).t[2], 1e-6)
