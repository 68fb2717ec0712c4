"""The sentences about where a pipeline fails."""

import pandas as pd
import pytest

from dige_compare.report.comparison_scenarios import clearest_failure, scenario_matrix

NAMES = ["no change", "few, both ways", "many, up", "as in your data"]


def failing_in(*names):
    table = pd.DataFrame({"pipeline": "p", "scenario": NAMES, "ruled_out": False, "trials": 3})
    table = table.assign(fdr=0.09, fdr_low=0.0, verdict="not shown")
    failed = table["scenario"].isin(names)
    table.loc[failed, ["trials", "fdr", "fdr_low", "verdict"]] = 10, 0.2, 0.1, "unreliable"
    return table


@pytest.mark.parametrize(
    ("name", "quoted", "reading"),
    [
        ("no change", "a call in 20% of 10 trials", "when nothing changed"),
        ("many, up", '10 trials of the scenario "many, up", 20%', "many, or go one way"),
        ("as in your data", '"as in your data", 20%', "like those in your data"),
    ],
)
def test_the_scenario_that_failed_is_the_one_named(name, quoted, reading):
    table = failing_in(name)
    assert quoted in clearest_failure(table, "p")
    assert reading in scenario_matrix(table, {"p": "test: x"}, "p", 0.05)[0].reading


def test_a_scenario_that_is_ruled_out_is_not_quoted():
    assert not clearest_failure(failing_in("many, up").assign(ruled_out=True), "p")
