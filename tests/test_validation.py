import re

import pytest

from dige_compare.r import verify
from validation.__main__ import OTHERS, PAPERS, main
from validation.document import NO_DATA, Page


def run(folder, *arguments):
    main([*map(str, arguments), "--quick", "--out", str(folder)])
    return {path.stem: path.read_text(encoding="utf-8") for path in folder.glob("*.md")}


def verdicts(page, item=""):
    return re.findall(rf"^\| {item}.*\| \*\*([\w ]+)\*\*", page, re.MULTILINE)


def test_the_papers_rerun_with_their_known_findings(r, data, tmp_path):
    pages = run(tmp_path, "--data", data, "--jobs", 1)
    assert set(pages) == {*PAPERS, "README"}
    assert (
        "39 of 40 equal | **differs**. quantile / moderated-huber / storey gives 19, against 21"
        in pages["artigaud"]
    )
    assert verdicts(pages["artigaud"], "The recommendation, on Pecten") == ["differs"]
    assert verdicts(pages["jung2009"], "Table 1, rank ") == ["reproduced"] * 5 + ["differs"]
    assert "10 equal | **reproduced**" in pages["jung-chapter"]
    assert re.search(r"\| 0 of \d+ differ \| \*\*met", pages["r-calls"])
    assert NO_DATA not in "".join(pages.values())


def test_without_data_the_simulations_run_and_depend_only_on_the_seed(tmp_path):
    pages = run(tmp_path / "a", "meleth", "--jobs", 1)
    assert NO_DATA in pages["meleth"]
    assert verdicts(pages["meleth"], "Conclusion") == ["differs"]
    assert run(tmp_path / "b", "meleth", "--jobs", 2) == pages


@pytest.mark.parametrize("study", OTHERS)
def test_the_other_studies_miss_no_target_that_a_small_run_can_decide(
    r, data, tmp_path, monkeypatch, study
):
    monkeypatch.setattr(verify, "ANALYSES", verify.ANALYSES[:2])  # tests/r runs every one
    page = run(tmp_path, study, "--data", data, "--jobs", 1)[study]
    assert page.count("\n| ") > 8
    assert [line for line in page.splitlines() if "**missed**" in line or "FAIL" in line] == []


def test_a_small_run_decides_single_cases_and_errors_beyond_chance_but_no_other_estimate():
    # At a rate of 0.05, two errors in two trials have the chance 1 / 400, and three in three 1 / 8000.
    page = Page("Title", "Introduction")
    page.target("A case", "", "", True)
    page.target("A case that fails", "", "", False)
    page.estimate("A time", "", "", False)
    page.estimate("No errors", "", "", True, errors=[0] * 3, limit=0.05)
    page.estimate("Two errors", "", "", False, errors=[1] * 2, limit=0.05)
    page.estimate("Three errors", "", "", False, errors=[1] * 3, limit=0.05)
    small, full = (verdicts(page.text("", small=x)) for x in (True, False))
    assert small == ["met", "missed", *["not decided"] * 3, "missed"]
    assert full == ["met", "missed", "missed", "met", "missed", "missed"]
