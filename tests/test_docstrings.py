"""The public docstrings' examples run, and print what they say."""

import doctest

import pytest

import skforecast_bn as lib


def examples_of(name):
    found = doctest.DocTestFinder().find(getattr(lib, name), name, globs={})
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", [name for name in lib.__all__ if examples_of(name)])
def test_the_examples_print_what_they_say(name, monkeypatch, tmp_path):
    if name in ("to_networkx", "to_pgmpy"):
        pytest.importorskip("pgmpy")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    report = []
    for test in examples_of(name):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)


ESTIMATORS = [name for name in lib.__all__ if hasattr(getattr(lib, name), "fit")]


@pytest.mark.parametrize("name", sorted(set(ESTIMATORS) - {"BaseForecaster"}))
def test_each_estimator_has_a_formula_and_an_example(name):
    docstring = getattr(lib, name).__doc__
    assert ".. math::" in docstring
    assert ">>> " in docstring
