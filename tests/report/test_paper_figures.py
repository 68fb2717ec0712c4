"""Figures of chosen spots, their labels, the CV, the coloured PCA and the overlap."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import dige_compare as dc
from tests.support import assert_close, from_logs, noise, refused

GROUPS = np.repeat(["low", "control", "high"], 4)


@pytest.fixture(scope="module")
def result():
    logs, rng = noise(100, 12), np.random.default_rng(0)
    logs[:20, 8:] += 3
    logs[15:25, :4] += 3
    about = pd.DataFrame(rng.uniform(0, 99, (100, 2)), columns=["x", "y"])
    about["Gene"] = ["", *(f"WMW{number}" for number in range(1, 100))]
    sheet = {"group": GROUPS, "day": list("ab") * 6}
    return dc.analyze(from_logs(logs, sheet, control="control", annotations=about))


def dots(axes):
    return [line for line in axes.lines if line.get_linestyle() == "None" and len(line.get_xdata())]


def test_a_panel_has_each_spots_values_with_the_control_first(result):
    figure = result.plot("spot", spot=["s3", "s0"], label="Gene")
    for axes, spot, name in zip(figure.axes, ["s3", "s0"], ["WMW3", "s0"], strict=True):
        ticks = [text.get_text() for text in axes.get_xticklabels()]
        assert axes.get_title().startswith(f"{name}\n") and ticks[0] == "control"
        for line in dots(axes):
            group = ticks[round(line.get_xdata().mean())]
            assert_close(line.get_ydata(), result.normalized.loc[spot][group == GROUPS])


@pytest.mark.parametrize("name", ["volcano", "gel-map"])
def test_the_labels_of_chosen_spots_do_not_overlap_even_after_a_layout(result, name):
    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = figure.add_subplot()
    result.plot(name, axes, spot=[f"s{number}" for number in range(1, 21)], label="Gene")
    figure.set_size_inches(4.5, 4)
    figure.draw_without_rendering()
    shown = {x.get_text(): x.get_window_extent() for x in axes.texts if x.get_visible()}
    assert set(shown) == {f"WMW{number}" for number in range(1, 21)}
    assert not any(a.overlaps(b) for a, b in combinations(shown.values(), 2))


def test_what_cannot_be_shown_is_said(result):
    with pytest.warns(dc.AnalysisWarning, match="no room for the label"):
        result.plot("volcano", spot=result.normalized.index, label=["spot", "Gene"])
    for name, choice, code, words in (
        ("spot", {"spot": "s300"}, "unknown-spot", "'s300'"),
        ("qq", {"spot": "s1"}, "not-for-this-figure", "'qq'"),
    ):
        with refused(code) as error:
            result.plot(name, **choice)
        assert words in str(error.value)
    with pytest.raises(dc.InputError, match="Did you mean 'Gene'"):
        result.plot("volcano", label="Genes")


def test_the_heat_map_takes_chosen_spots_whether_called_or_not(result):
    axes = result.plot("heat-map", spot=["s1", "s50", "s99"], label="Gene").axes[0]
    assert {text.get_text() for text in axes.get_yticklabels()} == {"WMW1", "WMW50", "WMW99"}


def test_the_cv_is_that_of_the_normalized_volumes(result):
    axes, volumes = result.plot("cv").axes[0], 2**result.normalized
    groups = [text.get_text() for text in axes.get_xticklabels()]
    cvs = (stats.variation(volumes.loc[:, name == GROUPS], axis=1, ddof=1) for name in groups)
    assert_close(dots(axes)[0].get_ydata(), [100 * np.median(own) for own in cvs])


def test_the_pca_is_coloured_by_a_column_of_the_sheet(result):
    axes, scores = result.plot("pca", colour="day").axes[0], dc.quality(result).images["pc1"]
    assert [text.get_text() for text in axes.get_legend().texts] == ["a", "b"]
    assert_close([line.get_xdata() for line in dots(axes)[:2]], [scores[::2], scores[1::2]])


def test_the_overlap_counts_the_spots_of_each_set_of_contrasts(result):
    called = result.contrasts.query("call != 'none'")
    sets = (
        (called["treatment"] + " over " + called["control"]).groupby(called["spot"]).agg(frozenset)
    )
    axes = result.plot("overlap").axes[0]
    ticks = zip(axes.get_yticks(), axes.get_yticklabels(), strict=True)
    names = {at: text.get_text().rpartition(" (")[0] for at, text in ticks}
    members = pd.DataFrame(dots(axes)[-1].get_xydata()).groupby(0)[1]
    drawn = {
        frozenset(own.map(names)): int(text.get_text())
        for (_, own), text in zip(members, axes.texts, strict=True)
    }
    assert drawn == sets.value_counts().to_dict() and len(drawn) > 2
