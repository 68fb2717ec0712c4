"""Each public function and class explains itself, with an example that runs."""

import doctest
import inspect

import pytest

import dige_compare as dc

NEED_R = {"r_function", "verify"}


@pytest.mark.parametrize("name", dc.__all__)
def test_the_examples_run(name, request, tmp_path, monkeypatch):
    if name in NEED_R:
        request.getfixturevalue("r")
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(verbose=False), []
    # The globals are empty, so an example must import all that it uses.
    for examples in doctest.DocTestFinder().find(getattr(dc, name), name, globs={}):
        runner.run(examples, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", [x for x in dc.__all__ if inspect.isfunction(getattr(dc, x))])
def test_a_function_says_what_it_returns(name):
    assert "Returns:" in getattr(dc, name).__doc__
