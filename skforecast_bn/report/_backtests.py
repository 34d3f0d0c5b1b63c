"""Backtests of a value at risk and of intervals, as tables and in plain words."""

from typing import Any

import pandas as pd

from skforecast_bn._utils import counted
from skforecast_bn.evaluation import BASEL_ROWS, RiskBacktest, format_p_value
from skforecast_bn.report._document import Table

# The chance of failing a correct model. The tests of one figure share it equally (Bonferroni).
SIGNIFICANCE = 0.05
_FEWEST_EXPECTED = 2  # Exceptions. With fewer, a figure that is far too low often has none.
_COVERAGE = 0.9  # Of the intervals that the command tests.
_TEST_NAMES = {
    "kupiec": "Kupiec",
    "christoffersen": "Christoffersen",
    "duration": "duration",
    "shortfall": "shortfall",
}


def backtest_row(test: RiskBacktest) -> dict[str, Any]:
    """Sum up a backtest, under the names of the JSON output."""
    row: dict[str, Any] = {
        "rows": test.rows,
        "exceptions": len(test.exceptions),
        "expected": test.expected,
        "zone": test.zone,
    }
    for name, p_value in test.p_values.items():
        row[f"{name}_p"] = p_value
    return row


def backtest_table(title: str, rows: pd.DataFrame, caption: str = "") -> Table:
    """Lay out rows from ``backtest_row``."""
    headings = {f"{key}_p": f"{name} p" for key, name in _TEST_NAMES.items()}
    caption += (
        f" The zone is Basel's, on the last {BASEL_ROWS} rows. A small p means a wrong number of "
        "exceptions (Kupiec), that or clusters (Christoffersen, duration), or tail losses above "
        "the expected shortfall."
    )
    formats = dict.fromkeys(headings.values(), ".3f")
    formats["expected"] = ".1f"
    return Table(title, rows.rename(columns=headings), caption.strip(), formats)


def tests_below(test: RiskBacktest, level: float) -> list[str]:
    """Name the tests whose p-value is below a level, each with its p-value."""
    return [
        f"the {_TEST_NAMES[key]} test ({format_p_value(p_value)})"
        for key, p_value in test.p_values.items()
        if p_value < level
    ]


def failed_tests(test: RiskBacktest) -> list[str]:
    """Name the tests that reject the model."""
    failed = tests_below(test, SIGNIFICANCE / len(test.p_values))
    if test.zone == "red":
        failed.append("the Basel traffic light")
    return failed


def backtest_outcome(test: RiskBacktest) -> str:
    """Return "failed", "too short" or "passed". A short test can fail, but cannot pass."""
    if failed_tests(test):
        return "failed"
    if test.expected < _FEWEST_EXPECTED:
        return "too short"
    return "passed"


def on_the_value_at_risk(model: str, test: RiskBacktest, alpha: float) -> str:
    """Say how a model's value at risk held, and which way it was wrong if it failed."""
    figure = f"{100 * alpha:g}% value at risk of {model}"
    exceptions = counted(len(test.exceptions), "exception")
    record = f"{exceptions} in {test.rows:,} rows, where {test.expected:.1f} were expected"
    outcome = backtest_outcome(test)
    if outcome == "too short":
        return f"The backtest is too short to test the {figure}: {record}."
    if outcome == "failed":
        return f"The {figure} failed its backtest, as {cause_of_failure(test)}: {record}."
    lowest_p = pd.Series(test.p_values).min()
    if lowest_p < SIGNIFICANCE:
        narrowly = f"only narrowly ({format_p_value(lowest_p)})"
        return f"The {figure} passed its backtest, but {narrowly}: {record}."
    return f"The {figure} passed its backtest: {record}."


def cause_of_failure(test: RiskBacktest, figure: str = "it") -> str:
    """Name the plainest thing that was wrong with a value at risk that failed its backtest."""
    if test.kupiec_p < SIGNIFICANCE:
        if len(test.exceptions) > test.expected:
            return f"{figure} was too low"
        return f"{figure} was too high"
    if test.zone == "red":
        return f"{figure} was too low in the last {min(test.rows, BASEL_ROWS)} rows"
    if test.shortfall_p < SIGNIFICANCE / len(test.p_values):
        return "its expected shortfall was too low"
    if len(test.exceptions) < 2:  # A cluster takes two.
        return "the wait for its exception was unlikely"
    if test.christoffersen_p < SIGNIFICANCE:
        return f"{figure} was too low in spells, when one exception followed another"
    return f"{figure} was too low in some spells or too high in others"


def intervals_failed(scores: pd.DataFrame) -> pd.Series:
    """Mark the rows of scores whose intervals fail either of their two tests."""
    tests = ["kupiec_p", "christoffersen_p"]
    return scores[tests].min(axis=1) < SIGNIFICANCE / len(tests)


def on_many_intervals(model: str, scores: pd.DataFrame) -> str:
    """Say on how many series a model's intervals failed, and how. ``scores`` has a row for each."""
    subject = f"The {_COVERAGE:.0%} intervals of {model}"
    failed = scores[intervals_failed(scores)]
    if failed.empty:
        return f"{subject} fail their tests on no series."
    wrong_width = failed["kupiec_p"] < SIGNIFICANCE
    too_few_inside = failed["coverage"] < _COVERAGE
    counts = {
        "too narrow": (wrong_width & too_few_inside).sum(),
        "too wide": (wrong_width & ~too_few_inside).sum(),
        "with misses that depend on the one before": (~wrong_width).sum(),
    }
    causes = ", ".join(f"{cause} on {count}" for cause, count in counts.items() if count)
    return (
        f"{subject} fail their tests on {len(failed)} of {len(scores)} series, where chance alone "
        f"would give up to {SIGNIFICANCE * len(scores):.1f}: {causes}."
    )
