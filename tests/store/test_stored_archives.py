"""Archives as version 0.2 wrote them must always load, wherever their classes move."""

import pytest

import dige_compare as dc
from dige_compare.io.write import to_csv
from tests.store.support import unpack


@pytest.mark.parametrize(("command", "table"), [("analyze", "spots"), ("compare", "grid")])
def test_a_stored_archive_gives_its_table_and_draws(tmp_path, command, table):
    unpack("0.2", tmp_path)
    loaded = dc.load(tmp_path / command)
    assert to_csv(getattr(loaded, table)) == (tmp_path / command / f"{table}.csv").read_text()
    assert loaded.experiment.design.levels == ("control", "treated")
    assert loaded.plot("volcano").axes[0].lines


def test_a_stored_comparison_repeats_its_grid_and_counts_with_todays_verdicts(cli, tmp_path):
    unpack("0.2", tmp_path)
    stored = dc.load(tmp_path / "compare")
    stored.save(tmp_path / "saved")
    cli("compare", "--from", tmp_path / "compare/run.json", "--jobs", 1, "--out", tmp_path / "new")
    again, columns = dc.load(tmp_path / "new"), ["pipeline", "n_tested", "n_significant"]
    assert to_csv(again.grid[columns]) == to_csv(stored.grid[columns])
    assert any("version 0.2, but today's trials and rule" in x for x in again.warnings)
    assert again.options["grid_version"] == "0.2"


def test_the_broad_grid_of_0_2_lacks_only_the_newer_models():
    experiment = dc.simulate(spots=45, lost_at_random=0.05).experiment
    then, now = (
        dc.compare(experiment, shuffles=0, grid_version=x).pipelines for x in ("0.2", None)
    )
    assert len(then) == 271  # as 0.2 ran on a table with gaps
    assert list(then) == [x for x in now if (x.hidden, x.gaps) == ("none", "ignore")]
