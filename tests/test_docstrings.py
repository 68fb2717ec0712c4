"""Each public function, class and method explains itself, with an example that runs."""

import doctest
import inspect

import pytest

import dige_compare as dc

NEED_R = {"r_function", "verify"}
PUBLIC = {name: getattr(dc, name) for name in dc.__all__}
# A method that two classes inherit is listed once.
METHODS = {
    method.__qualname__: method
    for owner in filter(inspect.isclass, PUBLIC.values())
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_")
}
ALL = PUBLIC | METHODS


@pytest.mark.parametrize("name", ALL)
def test_the_examples_run(name, request, tmp_path, monkeypatch, undrawn):
    if name in NEED_R:
        request.getfixturevalue("r")
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(verbose=False), []
    # The globals are empty, so an example must import all that it uses.
    for examples in doctest.DocTestFinder().find(ALL[name], name, globs={}):
        if examples.name == name or examples.name not in METHODS:
            runner.run(examples, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", [x for x in ALL if inspect.isfunction(ALL[x])])
def test_a_function_says_what_it_returns(name):
    assert "Returns:" in ALL[name].__doc__ or "returns nothing" in ALL[name].__doc__
