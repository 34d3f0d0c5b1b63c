"""Whether the tails of the model that a benchmark calls best held, in plain words."""

import pandas as pd

from skforecast_bn._utils import counted
from skforecast_bn.evaluation import BASEL_ROWS, RiskBacktest, describe_p

_SIZE = 0.05  # The chance of failing a correct model. The tests of one figure share it.
_FEWEST_EXPECTED = 2  # Exceptions. With fewer, a figure that is far too low often has none.
_COVERAGE = 0.9  # Of the intervals that the command tests.


def backtest_outcome(test: RiskBacktest) -> str:
    """Return "failed", "too short" or "passed". A short test can fail, but cannot pass."""
    p_values = pd.Series(test.p_values)
    if test.zone == "red" or p_values.min() < _SIZE / len(p_values):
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
        return f"The {figure} failed its backtest, as {backtest_fault(test)}: {record}."
    lowest_p = pd.Series(test.p_values).min()
    if lowest_p < _SIZE:
        doubt = f"only narrowly ({describe_p(lowest_p)})"
        return f"The {figure} passed its backtest, but {doubt}: {record}."
    return f"The {figure} passed its backtest: {record}."


def backtest_fault(test: RiskBacktest, figure: str = "it") -> str:
    """Name the plainest thing that was wrong with a value at risk that failed its backtest."""
    too_many = len(test.exceptions) > test.expected
    if test.kupiec_p < _SIZE:
        return f"{figure} was too {'low' if too_many else 'high'}"
    if test.zone == "red":
        return f"{figure} was too low in the last {min(test.rows, BASEL_ROWS)} rows"
    if test.shortfall_p < _SIZE / len(test.p_values):
        return "its expected shortfall was too low"
    if len(test.exceptions) < 2:  # A cluster takes two.
        return "the wait for its exception was unlikely"
    if test.christoffersen_p < _SIZE:
        return f"{figure} was too low in spells, when one exception followed another"
    return f"{figure} was too low in some spells or too high in others"


def intervals_failed(scores: pd.DataFrame) -> pd.Series:
    """Mark the rows of scores whose intervals fail either of their two tests."""
    p_values = scores[["kupiec_p", "christoffersen_p"]]
    return p_values.min(axis=1) < _SIZE / p_values.shape[1]


def on_many_intervals(model: str, scores: pd.DataFrame) -> str:
    """Say on how many series a model's intervals failed, and how. ``scores`` has a row for each."""
    subject = f"The {_COVERAGE:.0%} intervals of {model}"
    failed = scores[intervals_failed(scores)]
    if failed.empty:
        return f"{subject} fail their tests on no series."
    wrong_width = failed["kupiec_p"] < _SIZE
    too_few_inside = failed["coverage"] < _COVERAGE
    counts = {
        "too narrow": (wrong_width & too_few_inside).sum(),
        "too wide": (wrong_width & ~too_few_inside).sum(),
        "with misses that depend on the one before": (~wrong_width).sum(),
    }
    faults = ", ".join(f"{fault} on {count}" for fault, count in counts.items() if count)
    return (
        f"{subject} fail their tests on {len(failed)} of {len(scores)} series, where chance alone "
        f"would give up to {_SIZE * len(scores):.1f}: {faults}."
    )
