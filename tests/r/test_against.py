"""verify --against, on the tables that users_scripts.R writes with the installed limma."""

import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dige_compare.r import bridge
from tests.support import assert_close, noise

TWO = "--control ctrl --treatment low"
MATCHED = {
    "plain.csv": f"--normalize none {TWO}",
    "robust.tsv": "--normalize quantile-log --prior robust-trend",
    "top40.rds": "--normalize quantile --min-observed 3",
    "batch.csv": "--normalize median-log --prior trend --formula '~ group + batch'",
    "contrast.csv": "--normalize cyclic-loess --adjust by",
    "anova.csv": "--normalize none",
    "treat.csv": f"--min-fold {2**0.58} --min-gels 9",
    "weights.csv": "--weights gels",
    "welch.csv": "--normalize total --test welch --adjust holm",
    "fdrtool.csv": "--null empirical --adjust strimmer --min-observed 2",
    "filled.csv": "--impute minimum",
    "wilcox.csv": "--test mann-whitney",
}
WHOLE = ("plain.csv", "batch.csv", "contrast.csv", "anova.csv", "welch.csv")  # no groups are named
PARTED = {
    "filtered-first.csv": ("the spots tested", "--normalize quantile-log"),
    "rows-lost.csv": ("the spots tested", "only your 214 spots"),
    "z-scores.csv": ("the fold changes", ""),
    "natural-log.csv": ("the fold changes", "0.6931 times ours"),
    "swapped.csv": ("the fold changes", ""),
    "squared.csv": ("the variances", "logFC       agrees"),
    "other-n.csv": ("the adjustment", "Only here: 'P"),
    "sorted-ids.csv": ("the fold changes", "beside other ids"),
}


@pytest.fixture(scope="module")
def folder(r_packages, tmp_path_factory):
    r_packages("limma", "fdrtool", "statmod")
    folder, rng = tmp_path_factory.mktemp("against"), np.random.default_rng(0)
    sheet = pd.DataFrame(
        {"group": np.repeat(["ctrl", "low", "high"], 5), "batch": list("xxxyyxyyyyxxyxy")}
    )
    sheet.index = pd.Index([f"gel{x + 1}" for x in range(15)], name="sample")
    logs = noise(240, 15) + rng.normal(0, 0.3, 15)
    logs[:40] += np.outer(rng.normal(0, 1, 40), np.repeat([0, 1, 2], 5))
    logs[:, 1:][rng.random((240, 14)) < np.linspace(0, 0.4, 240)[:, None]] = np.nan
    logs[-1, [5, 10]] = 20
    pd.DataFrame(2**logs, pd.Index([f"P{x}" for x in range(240)], name="spot"), sheet.index).to_csv(
        folder / "volumes.csv"
    )
    sheet.to_csv(folder / "samples.csv")
    subprocess.run(["Rscript", Path(__file__).with_name("users_scripts.R")], cwd=folder, check=True)
    return folder


def against(cli, folder, table, *options, status):
    inputs = folder / "volumes.csv", "--samples", folder / "samples.csv"
    return cli("verify", *inputs, "--against", folder / table, *options, status=status).out


def command_in(printed):
    return shlex.split(next(x for x in printed.splitlines() if "dige-compare analyze" in x))[1:]


@pytest.mark.parametrize("table", MATCHED)
def test_the_settings_of_a_users_script_are_found(cli, folder, table):
    named = [] if table in WHOLE else TWO.split()
    command, expected = (
        command_in(against(cli, folder, table, *named, status=0)),
        shlex.split(MATCHED[table]),
    )
    options = dict(zip(command[2::2], command[3::2], strict=True))
    assert dict(zip(expected[::2], expected[1::2], strict=True)).items() <= options.items()
    if table == "plain.csv":
        assert options["--preset"] == ("limma" if bridge.has("limma", "3.61.8") else "limma-legacy")
        cli(*command, "--no-report", "--out", "again")
        ours, theirs = (pd.read_csv(x, index_col=0) for x in ("again/spots.csv", folder / table))
        assert_close(ours["p_adjusted"][theirs.index], theirs["adj.P.Val"], 1e-6, 0)


@pytest.mark.parametrize("table", PARTED)
def test_the_first_step_that_differs_is_named(cli, folder, table):
    step, detail = PARTED[table]
    printed = against(cli, folder, table, *TWO.split(), status=1)
    assert f"first part at {step}" in printed and detail in printed, printed


def test_named_methods_and_a_named_control_are_not_searched(cli, folder):
    printed = against(
        cli,
        folder,
        "plain.csv",
        *TWO.split(),
        "--test",
        "student",
        "--normalize",
        "none",
        "--min-observed",
        1,
        status=1,
    )
    assert "logFC       agrees" in printed and "It was compared with" in printed
    printed = against(cli, folder, "plain.csv", "--control", "low", "--treatment", "ctrl", status=1)
    assert "Yours are -1 times ours" in printed


def test_a_workbook_in_any_order_needs_no_r(cli, folder, monkeypatch):
    monkeypatch.setattr(bridge, "_start", None)
    table = pd.read_csv(folder / "plain.csv", index_col=0).sample(frac=1, random_state=0)
    table.reset_index(names="Protein").round(4).to_excel(folder / "mine.xlsx")
    assert "by the column 'Protein'" in against(cli, folder, "mine.xlsx", *TWO.split(), status=0)
    both = pd.read_csv("dige-results/against.csv")
    assert_close(both["log2_fc"], both["your_log2_fc"], 1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,score\nP1,3\n", "no column of tests"),
        ("id,P.Value\nQ1,0.1\nQ2,0.2\n", "holds the spots' ids"),
        ("id,P.Value\nP1,0.1\nP1,0.2\n", "on several rows"),
        ("id,P.Value\nP1,0.1\nP2,<0.001\n", "line 3"),
        ("id,P.Value\nP1,NA\nP2,NA\n", "has no test"),
    ],
)
def test_a_table_that_cannot_be_compared_is_refused(cli, folder, text, message):
    Path("bad.csv").write_text(text)
    inputs = folder / "volumes.csv", "--samples", folder / "samples.csv"
    assert message in cli("verify", *inputs, "--against", "bad.csv", status=2).err
