"""The reported faults of version 0.2. Each is run by the command in its case.txt."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.support import assert_close, refused


class Case:
    """A copy of a case's folder, which is the current one."""

    def __init__(self, cli):
        self.cli = cli
        command = re.match(r"Run: (.*?)(, under .*)?\n", Path("case.txt").read_text())[1]
        self.arguments = shlex.split(command)[1:]

    def run(self, *more, status=0):
        """All that its command prints, on one line. The results are in the folder out."""
        shown = self.cli(*self.arguments, *more, "--no-report", "--out", "out", status=status)
        return " ".join((shown.out + shown.err).split())

    def refusal(self):
        return self.run(status=2)

    def calls(self, table="spots"):
        return int(pd.read_csv(f"out/{table}.csv")["call"].isin(["up", "down"]).sum())

    def assert_like(self, *twin):
        """Run it, and compare with the tidy twin or with the analysis of these arguments."""
        sheet = ["--samples", "clean-samples.csv"] * Path("clean-samples.csv").exists()
        self.cli("analyze", *(twin or ["clean.csv", *sheet]), "--no-report", "--out", "twin")
        said, expected = self.run(), pd.read_csv("twin/spots.csv")
        pd.testing.assert_frame_equal(pd.read_csv("out/spots.csv")[expected.columns], expected)
        return said


CHECKS = {}


def check(*names):
    def register(function):
        CHECKS.update(dict.fromkeys(names, function))

    return register


@check("fragpipe-blocks", "long-row-numbers", "workspace-deep-object", "workspace-large-object")
def _(case):
    case.assert_like()


@check("long-table-subject")
def _(case):
    assert "18 images are replicates of 6 samples" in case.assert_like()
    assert case.calls() == 0


@check("assay-panel-wide")
def _(case):
    case.assert_like("clean.csv", "--samples", "clean-samples.csv", "--scale", "log2")
    assert case.calls() == 9


@check("sdrf-partial-individual")
def _(case):
    case.assert_like("table.csv", "--samples", "clean-samples.csv")
    assert case.calls() == 0


@check("sdrf-not-available")
def _(case):
    said = case.run()
    assert "no group for 'f0.raw', 'f1.raw'" in said
    assert "Samples per group: tumor (4), benign (4)." in said


@check("workbook-stray-cell")
def _(case):
    assert "Cell AO1000000" in case.assert_like()


@check("level-order")
def _(case):
    assert re.search("it is 'drug'.*first level is 'saline'.*--control saline", case.run())
    assert "drug over saline" in case.run("--control", "saline")


@check("mztab")
def _(case):
    assert "is an mzTab file, not a table in a format that is read" in case.refusal()


@check("sheet-lists-a-subset")
def _(case):
    assert "--ignore '*'" in case.refusal()
    assert "on 6 images" in case.run("--ignore", "*")


@check("silac-totals")
def _(case):
    assert re.search("choose 'Intensity H', 'Intensity L'.* on 6 images.*SILAC", case.run())


@check("anndata-logged")
def _(case):
    data = dc.read("clean.csv").to_anndata()
    data.X, data.uns["log1p"] = np.log1p(data.X), {"base": None}
    with refused("unknown-scale"):
        dc.read(data)


@check("replicates-within-group")
def _(case):
    assert "Warning" not in case.assert_like()
    assert case.calls() == 0
    said = case.run("--test", "moderated")
    assert said.count("Warning") == 1
    assert re.search("'BioReplicate' look like repeats.*--test auto", said)
    case.arguments += ["--subject", "group:BioReplicate"]
    case.assert_like()


@check("pooled-qc-group")
def _(case):
    assert "Left the images of 'pool' out" in case.assert_like()
    said = case.run("--test", "moderated")
    assert said.count("Warning") == 1
    assert re.search("'pool' vary far less.*--control control and --treatment treated", said)
    case.arguments += ["--control", "control", "--treatment", "treated"]
    assert "Warning" not in case.assert_like()


@check("z-scores")
def _(case):
    assert re.search("Warning: The values are z-scores.*no fold changes", case.run())
    del case.arguments[-2:]
    assert "z-scores" in case.refusal()


@check("two-bridges")
def _(case):
    case.run()
    twin = dc.Pipeline().run(dc.read("clean.csv", "clean-samples.csv", standard="bridge")).spots
    assert case.calls() == 20
    # The twin's mean standards are rounded to whole volumes.
    np.testing.assert_allclose(pd.read_csv("out/spots.csv")["log2_fc"], twin["log2_fc"], atol=1e-3)


@check("plex-as-trend")
def _(case):
    assert "Allowed for 'plex'" in case.run()
    assert case.calls() == 22
    case.run("--test", "moderated", "--formula", "~ group + plex")
    named = pd.read_csv("out/spots.csv").query("term == 'group'")
    case.run("--hidden", "none")
    assert_close(pd.read_csv("out/spots.csv")["p_value"], named["p_value"])


@check("batch-as-swap")
def _(case):
    assert "swap" not in case.run()
    del case.arguments[-2:]
    said = case.run()
    assert "swap" not in said
    assert "'plex'" in said


@check("reference-all-ones")
def _(case):
    assert "Warning" not in case.run()
    assert case.calls() == 20


@check("no-replicates-message")
def _(case):
    assert "each group has only one biological sample" in case.refusal()


@check("empirical-null-flip")
def _(case):
    assert re.search("may hide real changes.*--null theoretical calls 78", case.run())


def test_every_case_is_checked(data):
    assert set(CHECKS) == {folder.name for folder in (data.parent / "cases/0.2").iterdir()}


@pytest.mark.parametrize("name", CHECKS)
def test_a_case_gives_its_right_result(data, cli, tmp_path, name):
    shutil.copytree(data.parent / "cases/0.2" / name, tmp_path, dirs_exist_ok=True)
    CHECKS[name](Case(cli))
