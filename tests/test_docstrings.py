"""The public docstrings' examples run, and print what they say."""

import doctest

import pytest

import skforecast_bn as lib


def examples_of(name):
    found = doctest.DocTestFinder().find(getattr(lib, name), name, globs={})
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", [name for name in lib.__all__ if examples_of(name)])
def test_the_examples_print_what_they_say(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    report = []
    for test in examples_of(name):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
