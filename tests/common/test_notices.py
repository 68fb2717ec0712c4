"""A warning or an error is data as well as text."""

import pickle

import pytest

from dige_compare.common.errors import AnalysisWarning, InputError, collect_warnings, notice, warn
from dige_compare.common.spelling import front_end, in_terminal


def test_an_error_keeps_its_code_and_fixes_on_the_way_from_another_process():
    with front_end(in_terminal):
        error = InputError(
            "Not with `--min-fold`. Use `--scale log2`.", code="a", fix={"scale": "log2"}
        )
    back = pickle.loads(pickle.dumps(error))
    assert str(back) == "Not with --min-fold. Use --scale log2."
    assert (back.notice.code, back.notice.fixes) == ("a", ({"scale": "log2"},))
    assert back.notice.settings == ("min_fold", "scale")


def test_a_warning_takes_the_place_of_those_that_it_supersedes_in_each_collector():
    with collect_warnings() as outer:
        warn("A symptom.", code="symptom")
        warn("Something else.", code="other")
        with collect_warnings(forward=True):
            warn(notice("Its cause.", code="cause", supersedes=["A symptom."]))
    assert [x.code for x in outer] == ["other", "cause"]


def test_without_a_collector_it_is_a_warning_of_python_with_its_notice():
    with pytest.warns(AnalysisWarning, match='scale="log2"') as caught:
        warn("Use `--scale log2`.", code="scale")
    assert caught[0].message.args[0].code == "scale"
