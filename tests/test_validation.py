import re

import pytest

from validation.__main__ import OTHERS, PAPERS, main
from validation.document import NO_DATA


def run(folder, *arguments):
    main([*map(str, arguments), "--quick", "--out", str(folder)])
    return {path.stem: path.read_text(encoding="utf-8") for path in folder.glob("*.md")}


def test_the_papers_rerun_with_their_known_findings(r, data, tmp_path):
    pages = run(tmp_path, "--data", data, "--jobs", 1)
    assert set(pages) == {*PAPERS, "README"}
    assert (
        "39 of 40 equal | **differs**. quantile / moderated-huber / storey gives 19, against 21"
        in pages["artigaud"]
    )
    assert re.findall(r"Table 1, rank .*\*\*(\w+)\*\*", pages["jung2009"]) == ["reproduced"] * 5 + [
        "differs"
    ]
    assert "10 equal | **reproduced**" in pages["jung-chapter"]
    assert re.search(r"\| 0 of \d+ differ \| \*\*met", pages["r-calls"])
    assert NO_DATA not in "".join(pages.values())


def test_without_data_the_simulations_run_and_depend_only_on_the_seed(tmp_path):
    studies = "artigaud", "meleth"
    pages = run(tmp_path / "a", *studies, "--jobs", 1)
    assert NO_DATA in pages["artigaud"]
    assert "Simulations as released" in pages["artigaud"]
    assert run(tmp_path / "b", *studies, "--jobs", 2) == pages


@pytest.mark.parametrize("study", OTHERS)
def test_the_other_studies_run(r, data, tmp_path, study):
    page = run(tmp_path, study, "--data", data, "--jobs", 1)[study]
    assert page.count("\n| ") > 8
    assert "results differ" not in page
    assert "FAIL" not in page
