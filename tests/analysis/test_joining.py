"""Joining a result to a user's table never pairs the wrong spots."""

import numpy as np
import pandas as pd
import pytest

import dige_compare as dc
from tests.support import refused

IDS = ["3", "1", "2", "0"]


def analysed(ids=IDS, groups="ab", **options):
    """Each group lies 1, 2, 3 and 4 log2 units above the last, in the spots' order."""
    level = np.repeat(np.arange(len(groups)), 4)
    sheet = pd.DataFrame(
        {"group": np.array(list(groups))[level], "sex": list("mf" * 2 * len(groups))}
    )
    sheet.index = [f"image {number}" for number in sheet.index]
    logs = 10 + np.outer([1, 2, 3, 4], level) + np.tile([0.1, 0.2, -0.1, -0.2], len(groups))
    values = pd.DataFrame(logs + np.arange(4)[:, None], index=ids, columns=sheet.index)
    experiment = dc.Experiment(values, sheet, scale="log2", control="a", **options)
    return dc.Pipeline(normalize="none", test="student").run(experiment)


def test_by_spot_is_indexed_by_id():
    changes = analysed().by_spot()["log2_fc"]
    assert changes.to_dict() == pytest.approx({"3": 1, "1": 2, "2": 3, "0": 4})


@pytest.mark.parametrize("ids", [[0, 3, 0], [0.0, 3.0, 0.0], ["0", " 3", "0"]])
def test_ids_match_whatever_their_type_order_and_repeats(ids):
    mine = pd.DataFrame({"id": ids, "p_value": [7, 8, 9]}, index=[5, 5, 2])
    result = analysed()
    for table, on in (mine, "id"), (mine.set_index("id"), None):
        both = result.join(table, on)
        assert both.index.equals(table.index)
        assert both["log2_fc"].tolist() == pytest.approx([4, 1, 4])
        assert both["input_p_value"].tolist() == [7, 8, 9]
    assert list(mine) == ["id", "p_value"]


@pytest.mark.parametrize(
    ("table", "on", "code", "words"),
    [
        (pd.DataFrame({"id": IDS}), None, "unnamed-index", "on="),
        (pd.DataFrame({"id": IDS}).iloc[[2, 0, 1]], None, "unnamed-index", "on="),
        (pd.DataFrame({"id": [1, 9]}), "id", "unknown-spot", "the id '9'"),
        (pd.DataFrame({"id": [1, None]}), "id", "unknown-spot", "the id ''"),
        (pd.DataFrame({"id": IDS}), "spot", "bad-id-column", "columns 'id'"),
        (IDS, None, "wrong-type", "not a list"),
    ],
)
def test_doubtful_ids_are_refused(table, on, code, words):
    with refused(code) as caught:
        analysed().join(table, on)
    caught.match(words)


def test_an_id_of_several_spots_is_refused_where_it_matters():
    result = analysed(["x", "y", "x", "z"])
    for attempt in result.by_spot, lambda: result.join(pd.DataFrame(index=["x"])):
        with refused("duplicate-ids") as caught:
            attempt()
        caught.match("the id 'x'")
    assert result.join(pd.DataFrame(index=["z"]))["log2_fc"].tolist() == pytest.approx([4])


def test_one_of_several_terms_or_contrasts_must_be_chosen():
    result, mine = analysed(groups="abc", formula="~ group + sex"), pd.DataFrame(index=["0", "1"])
    with refused("several-terms") as caught:
        result.join(mine)
    caught.match("'group', 'sex'")
    assert result.by_spot("sex")["log2_fc"].tolist() == pytest.approx([0] * 4)
    assert result.join(mine, contrast="c over a")["log2_fc"].tolist() == pytest.approx([8, 4])
    with pytest.raises(dc.InputError, match="Did you mean 'group'"):
        result.by_spot("groups")
    own = analysed(groups="abc", contrast=["both = (b + c)/2 - a", "c - b"])
    assert own.by_spot(contrast="both").loc["1", "log2_fc"] == pytest.approx(3)
    assert own.by_spot(contrast="c - b").loc["1", "log2_fc"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("choice", "code"), [({"term": "sex"}, "no-terms"), ({"contrast": "a over b"}, "no-contrasts")]
)
def test_two_groups_have_nothing_to_choose(choice, code):
    with refused(code):
        analysed().by_spot(**choice)
