"""Figures by name."""

import re
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import dige_compare as dc
from dige_compare.report.figures.chart import Canvas
from dige_compare.report.figures.plots import FIGURES
from dige_compare.report.pages.analysis import analysis_report
from dige_compare.report.scene import Scene, heat_of
from tests.support import assert_close, from_logs, noise, refused


@pytest.fixture(scope="module")
def doses():
    """Only the last of three groups has changes."""
    logs = noise(120, 12)
    logs[:15, 8:] += 3
    logs[100:, 0] = np.nan
    groups = np.repeat(["control", "low", "high"], 4)
    return dc.Pipeline().run(from_logs(logs, groups, control="control"))


def drawn_folds(figure):
    lines = [line for line in figure.axes[0].lines if line.get_linestyle() == "None"]
    return np.sort(np.concatenate([line.get_xdata() for line in lines]))


def test_figures_open_on_the_contrast_with_the_most_calls(doses):
    calls = (doses.contrasts["call"] != "none").groupby(
        [doses.contrasts["control"], doses.contrasts["treatment"]], sort=False
    )
    control, treatment = calls.sum().idxmax()
    assert treatment == "high"
    figure = doses.plot("volcano")
    assert f"high over {control}" in figure.axes[0].get_xlabel()
    rows = doses.contrasts.query("control == @control and treatment == 'high'")
    assert_close(drawn_folds(figure), np.sort(rows["log2_fc"]))


def test_every_figure_of_the_report_is_drawn_by_name_and_on_given_axes(doses):
    files = analysis_report(doses, Canvas())
    names = [name[8:-4] for name in files if name.startswith("figures/")]
    assert {"volcano", "ratio-intensity", "pca", "missing"} <= set(names)
    assert sorted(re.findall('<figure data-name="(.*?)"', files["report.html"])) == sorted(names)
    for name in names:
        figure = Figure()
        axes = figure.add_subplot()
        assert doses.plot(name, axes) is figure
        assert axes.has_data() or all(part.has_data() for part in axes.child_axes)
    with refused("unknown-figure") as error:
        doses.plot("vulcano")
    assert "Did you mean 'volcano'" in str(error.value)
    assert all(repr(name) in str(error.value) for name in names)


def test_another_contrast_can_be_drawn(doses):
    rows = doses.contrasts.query("control == 'control' and treatment == 'low'")
    figure = doses.plot("volcano", contrast="low over control")
    assert_close(drawn_folds(figure), np.sort(rows["log2_fc"]))
    with pytest.raises(dc.InputError, match="'high over low'"):
        doses.plot("volcano", contrast="middle")


def test_the_heat_map_and_the_correlations_hold_the_values(doses):
    axes = doses.plot("heat-map").axes[0]
    spots, images = (
        [x.get_text() for x in own] for own in (axes.get_yticklabels(), axes.get_xticklabels())
    )
    values = doses.normalized.loc[spots, images]
    assert len(spots) >= 15
    assert_close(
        axes.images[1].get_array().filled(np.nan), stats.zscore(values, 1, 1, nan_policy="omit")
    )
    shown = doses.plot("correlation").axes[0].images[1].get_array().filled(1)
    assert_close(shown, doses.normalized.corr())


def test_the_pca_names_its_points(doses):
    scores = dc.quality(doses).images[["pc1", "pc2"]]
    named = {text.get_text(): text.xy for text in doses.plot("pca").axes[0].texts}
    assert_close([named[name] for name in scores.index], scores)


def test_no_tick_labels_run_together_on_pig_serum(data):
    folder = data / "pig_serum"
    result = dc.Pipeline().run(
        dc.read(folder / "decyder_bva.csv", folder / "samples.csv", subject="pig")
    )
    for name in set(FIGURES) - {"gel-map", "overlap", "hidden"}:
        figure = result.plot(name)
        figure.draw_without_rendering()
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            boxes = [text.get_window_extent() for text in axis.get_ticklabels()]
            assert not any(a.overlaps(b) for a, b in pairwise(boxes)), name


def test_the_case_of_three_groups_shows_where_the_changes_are(data):
    folder = data.parent / "cases" / "three-groups-report"
    result = dc.Pipeline().run(
        dc.read(folder / "table.csv", folder / "samples.csv", control="control")
    )
    assert "high over control" in result.plot("volcano").axes[0].get_xlabel()


def test_the_heat_maps_tree_joins_the_rows_that_are_alike():
    logs = noise(100, 8)
    logs[:10, 4:] += np.resize([5, -5], (10, 1))
    scene = Scene(dc.Pipeline().run(from_logs(logs, "aaaabbbb")), spot=[f"s{x}" for x in range(10)])
    heat = heat_of(scene, scene.view)
    assert np.count_nonzero(np.diff(heat.spots % 2)) == 1
    assert np.count_nonzero(np.diff(heat.of_images.order < 4)) == 1
    corners = heat.of_spots.branches.reshape(-1, 2)
    assert sorted(corners[corners[:, 1] == 0, 0]) == list(range(10))
