import re

import numpy as np
import openpyxl
import pytest

from dige_compare.report.prose import kind_of_gaps
from dige_compare.report.scene import Scene
from tests.stats.test_gaps import DIGE, changed, faded, run
from tests.support import noise

pytestmark = pytest.mark.filterwarnings("ignore::dige_compare.AnalysisWarning")


@pytest.mark.parametrize(
    ("gaps", "words"),
    [
        ({"lost": 0.01}, "mostly values too faint"),
        ({"limit": 0, "lost": 0.2}, "mostly losses"),
        ({"lost": 0.2}, "both kinds: about (30|35|40)% are"),  # 20% of values, of 31% missing
        ({"limit": 0, "lost": 0.001}, "too few to show"),
    ],
)
def test_any_pipeline_says_which_kind_of_gaps_the_table_has(gaps, words):
    logs = faded(noise(500, 12), **gaps)
    result = run(logs, gaps="ignore", test="welch", transform="none")
    assert re.search(words, kind_of_gaps(Scene(result)))
    assert len(result.plot("missing").axes) == 1 + ("too few" not in words)


def test_gaps_of_whole_gels_are_counted_apart_and_no_gaps_get_no_sentence():
    logs = noise(100, 18)
    assert kind_of_gaps(Scene(run(logs, DIGE))) == ""
    logs[:30, :3] = np.nan
    scene = Scene(run(logs, DIGE, gaps="ignore"))
    assert "lack 60 of their 1,200 values (5%). In all of these gaps" in kind_of_gaps(scene)


@pytest.mark.parametrize("gaps", ["ignore", "model"])
def test_only_an_analysis_that_ignores_faint_gaps_is_told_so(gaps):
    said = kind_of_gaps(Scene(run(faded(changed(300)[0]), gaps=gaps)))
    assert ("ignores them" in said) == (gaps == "ignore")


def test_a_bound_is_in_the_volcano_the_page_and_the_workbook(tmp_path):
    logs = faded(changed(100)[0])
    logs[0] = [np.nan] * 6 + [22, 22.2, 21.9, 22.1, 22.3, 21.8]
    result = run(logs)
    spot = result.spots.iloc[0]
    arrows = [x for x in result.plot("volcano").axes[0].lines if x.get_marker() == ">"]
    assert np.log2(spot["ci_low"]) in arrows[0].get_xdata()
    result.save(tmp_path)
    assert spot["note"].startswith("absent from a: at least")
    assert spot["note"] in (tmp_path / "report.html").read_text(encoding="utf-8")
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert spot["note"] in {cell for sheet in book for row in sheet.values for cell in row}
