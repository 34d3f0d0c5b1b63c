"""Validation of a backtest's inputs: each risk figure must be a forecast for its own row.

``align_figures`` matches the figures to the outcomes, and ``warn_of_look_ahead`` looks for figures
that were computed after their outcome was known.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from skforecast_bn._utils import Floats, Ints, counted, label_text, warn
from skforecast_bn.data import Clock, as_series, dates_of, has_labels

# The position of a figure that does not exist, as ``Index.get_indexer`` gives it.
_NO_MATCH = -1
# One series may span more than the other, but should then hold this share of the shorter one.
_MIN_OVERLAP = 0.9

# Fewer rows cannot show on which day the figures react.
_MIN_ROWS = 30

# Look-ahead in figures that change on every step.
# Standard errors of a rank correlation. Chance gives more in one backtest of 30,000.
_MIN_STANDARD_ERRORS = 4.0
# Honest figures that react too little to known events stay below this rank correlation.
_MIN_CORRELATION = 0.2
# A figure that rightly holds an expected loss, as from a market that closed later, rises before
# losses. No such forecast comes near this correlation, and the VIX of the same day passes it.
_MIN_SIGNED_CORRELATION = 0.6

# Look-ahead in figures that rise only after a large loss.
# A loss of this share of the figure can enter an interpolated quantile, and so counts as large.
_LARGE_LOSS = 0.7
# The alpha * n largest rises of the figure are examined, but at least this many.
_MIN_RISES = 3
# A smaller change in the figure's logarithm is rounding error, and no rise.
_SMALLEST_RISE = 1e-9
# The share of those rises that must fall on the day of a large loss.
_MIN_COINCIDING_SHARE = 2 / 3
# The probability of so many by chance, below which it is no coincidence.
_MAX_CHANCE = 5e-4


class _Match(NamedTuple):
    """The position of each outcome's figure, or ``_NO_MATCH``, and any warning about the match."""

    positions: Ints
    warning: str | None


def align_figures(actual: Any, figures: dict[str, Any]) -> pd.DataFrame:
    """Return the rows that have an outcome and all its figures, and warn of an ambiguous match.

    The columns are ``actual`` and the keys of ``figures``. Series with labels are matched by them,
    arrays by position, and a single number holds for every row.
    """
    table = _validate_series(actual, "actual").to_frame("actual")
    table_has_labels = has_labels(actual)
    match_warnings = []
    for name, values in figures.items():
        if np.isscalar(values):
            values = np.full(len(table), values)
        series = _validate_series(values, name)

        if table_has_labels and has_labels(values):
            positions, warning = _match_labels(table["actual"], series, name)
            table[name] = np.where(positions != _NO_MATCH, series.to_numpy()[positions], np.nan)
            if warning is not None:
                match_warnings.append(warning)
        elif len(series) == len(table):
            table[name] = series.to_numpy()
            if has_labels(values):
                table.index = series.index
                table_has_labels = True
        else:
            raise ValueError(
                f"actual has {len(table)} rows and {name} has {len(series)}. Give both dates, or "
                "the same rows."
            )

    complete_rows = table.dropna()
    if complete_rows.empty:
        raise ValueError("No row has both an outcome and its figures. Check that the dates agree.")
    if match_warnings:  # The shortfall mostly has the same rows, and would repeat the warning.
        warn(match_warnings[0])
    return complete_rows


def _validate_series(values: Any, name: str) -> pd.Series:
    """Return the values as a series, indexed by dates if its labels stand for any."""
    series = as_series(values, name, allow_nan=True)
    dates = dates_of(series.index)
    if dates is None:
        return series
    return series.set_axis(dates)


def _match_labels(actual: pd.Series, figures: pd.Series, name: str) -> _Match:
    """Find each outcome's figure by its date, or by its row number."""
    if actual.index.equals(figures.index):
        return _Match(np.arange(len(actual)), None)

    actual_clock = Clock(actual.index)
    figure_clock = Clock(figures.index)
    if actual_clock.dated != figure_clock.dated:
        raise ValueError(
            f"Only one of actual and {name} has dates. Give both dates, or pass arrays with the "
            "same rows."
        )
    if not actual_clock.dated:
        return _match_row_numbers(actual, figures, name)
    positions = _match_dates(actual_clock, figure_clock, name)
    return _Match(positions, _describe_dropped_rows(actual, figures, positions, name))


def _match_row_numbers(actual: pd.Series, figures: pd.Series, name: str) -> _Match:
    """Match two series whose labels differ, and are not dates."""
    numbering = (
        f"The rows of actual are numbered {actual.index[0]} to {actual.index[-1]}, and those of "
        f"{name} {figures.index[0]} to {figures.index[-1]}."
    )
    # pandas numbers rows from 0 when it knows nothing of them, so such labels may mean nothing.
    if len(actual) == len(figures) and (_has_default_index(actual) or _has_default_index(figures)):
        warning = (
            f"{numbering} They are as many, so they were paired in order and not by label. Give "
            "both the same index, or pass arrays."
        )
        return _Match(np.arange(len(actual)), warning)

    if not figures.index.is_unique:
        raise ValueError(f"{name} has repeated labels. Give it dates, or the index of actual.")
    positions = figures.index.get_indexer(actual.index)
    shorter = min(actual, figures, key=len)
    if _has_default_index(shorter) and actual.index[-1] != figures.index[-1]:
        warning = (
            f"{numbering} They were matched by number, and if equal numbers are not equal times, "
            "each figure is tested on the wrong step. Give both dates, or the same rows."
        )
        return _Match(positions, warning)
    return _Match(positions, _describe_dropped_rows(actual, figures, positions, name))


def _has_default_index(series: pd.Series) -> bool:
    """Return whether the rows are labelled 0, 1, 2 and so on."""
    return bool(series.index.equals(pd.RangeIndex(len(series))))


def _match_dates(actual_clock: Clock, figure_clock: Clock, name: str) -> Ints:
    """Match by instant, or daily and longer steps by their local date if that pairs more rows."""
    is_intraday = actual_clock.step.intraday or figure_clock.step.intraday
    instants_are_comparable = (actual_clock.zone is None) == (figure_clock.zone is None)
    if instants_are_comparable:
        by_instant = figure_clock.instants.get_indexer(actual_clock.instants)
    elif is_intraday:
        raise ValueError(
            f"Only one of actual and {name} has a time zone, so their times cannot be "
            "compared. Give both a zone, or neither."
        )
    else:
        by_instant = np.full(len(actual_clock.labels), _NO_MATCH)

    if is_intraday or not figure_clock.days.is_unique:
        return by_instant
    by_date = figure_clock.days.get_indexer(actual_clock.days)
    if np.sum(by_date != _NO_MATCH) > np.sum(by_instant != _NO_MATCH):
        return by_date
    return by_instant


def _describe_dropped_rows(
    actual: pd.Series, figures: pd.Series, positions: Ints, name: str
) -> str | None:
    """Describe the rows that a match drops, but for those before or after the shorter series."""
    has_figure = positions != _NO_MATCH
    if not has_figure.any():  # That is an error, which the caller raises.
        return None
    has_outcome = np.isin(np.arange(len(figures)), positions)

    dropped = []
    for owner, series, is_matched in (("actual", actual, has_figure), (name, figures, has_outcome)):
        labels = _unmatched_labels(series, is_matched)
        if len(labels) > 0:
            n_dropped = counted(len(labels), "row")
            dropped.append(f"{n_dropped} of {owner} (the first is {label_text(labels[0])})")
    if dropped:
        return (
            f"actual and {name} do not have the same rows where they overlap, so the match leaves "
            f"out {' and '.join(dropped)}. Check that both have the same step, calendar and zone."
        )

    n_matched = int(has_figure.sum())
    n_in_shorter = min(actual.count(), figures.count())
    # One more is allowed for, since the last figure may be for a step that is yet to come.
    if n_matched + 1 < _MIN_OVERLAP * n_in_shorter:
        return (
            f"actual runs from {_describe_span(actual)} and {name} from {_describe_span(figures)}, "
            f"so they overlap in only {counted(n_matched, 'row')}, and the rest is not tested. "
            "Check their dates."
        )
    return None


def _unmatched_labels(series: pd.Series, is_matched: np.ndarray) -> pd.Index:
    """Return the labels of the values without a partner, between the first and the last pair."""
    matched_rows = np.flatnonzero(is_matched)
    overlap = slice(matched_rows[0], matched_rows[-1])
    is_unmatched = ~is_matched & series.notna().to_numpy()
    return series.index[overlap][is_unmatched[overlap]]


def _describe_span(series: pd.Series) -> str:
    """Write the first and the last label of a series."""
    return f"{label_text(series.index[0])} to {label_text(series.index[-1])}"


def warn_of_look_ahead(loss: Floats, value_at_risk: Floats, alpha: float) -> None:
    """Warn if the value at risk reacts to the outcome of its own row, not of the row before.

    Both tests compare the change ln(VaR_t / VaR_t-1), of shape (n_rows - 1,), with the relative
    loss L_t / VaR_t, of shape (n_rows,). Whatever volatility a correct figure knows ahead, the
    magnitude of the relative loss cannot be foreseen, and so is unrelated to the change.
    """
    is_positive = value_at_risk > 0
    if is_positive.sum() < _MIN_ROWS:
        return
    log_change = np.diff(np.log(value_at_risk[is_positive]))
    relative_loss = loss[is_positive] / value_at_risk[is_positive]

    moves_too_early = _moves_with_same_row(log_change, relative_loss)
    if moves_too_early or _rises_with_same_row(log_change, relative_loss, alpha):
        warn(
            "The value at risk moves with the outcome of its own row, so each figure seems to have "
            "seen the step that it is tested on, which hides exceptions. If the figures are dated "
            "by the day on which they were made, move them one row later, as with shift(1), and "
            "the expected shortfall with them."
        )


def _moves_with_same_row(log_change: Floats, relative_loss: Floats) -> bool:
    """Test figures that change on every step, as those of EWMA, GARCH or the VIX do.

    Without look-ahead, the rank correlation of n changes with the losses of their own rows is near
    zero, with a standard error of about 1 / sqrt(n).
    """
    with_same_row = _rank_correlation_with_losses(log_change, relative_loss[1:])
    # Where outcomes persist, a reaction to the row before also shows, more weakly, on the same row.
    with_previous_row = _rank_correlation_with_losses(log_change, relative_loss[:-1])
    beyond_chance = _MIN_STANDARD_ERRORS / np.sqrt(len(log_change))
    return bool(with_same_row > max(with_previous_row, _MIN_CORRELATION, beyond_chance))


def _rank_correlation_with_losses(log_change: Floats, relative_loss: Floats) -> float:
    """Return Spearman's correlation of the changes with the absolute losses, of the same shape.

    The correlation with the signed losses replaces it if that is higher, and too high for an
    honest forecast of the mean. The result is 0 if either series is constant.
    """
    magnitude = np.abs(relative_loss)
    if np.ptp(log_change) == 0 or np.ptp(magnitude) == 0:
        return 0.0
    change_ranks = pd.Series(log_change).rank()
    with_magnitude = change_ranks.corr(pd.Series(magnitude).rank())
    with_signed_loss = change_ranks.corr(pd.Series(relative_loss).rank())
    if with_signed_loss > _MIN_SIGNED_CORRELATION:
        return float(max(with_magnitude, with_signed_loss))
    return float(with_magnitude)


def _rises_with_same_row(log_change: Floats, relative_loss: Floats, alpha: float) -> bool:
    """Test figures that rise only after a large loss, as those of historical simulation do.

    Without look-ahead, the number of the largest rises that fall on the row of a large loss is
    binomial. Its probability is the share of rows with such a loss, and is taken as at least alpha.
    """
    n_largest = max(_MIN_RISES, round(alpha * len(log_change)))
    largest_changes = np.argsort(-log_change)[:n_largest]
    rises = largest_changes[log_change[largest_changes] > _SMALLEST_RISE]

    is_large_loss = relative_loss > _LARGE_LOSS
    n_on_same_row = int(is_large_loss[1:][rises].sum())
    n_on_previous_row = int(is_large_loss[:-1][rises].sum())
    if n_on_same_row <= n_on_previous_row or n_on_same_row < _MIN_COINCIDING_SHARE * len(rises):
        return False

    large_loss_rate = max(is_large_loss.mean(), alpha)
    chance_of_so_many = bdtrc(n_on_same_row - 1, len(rises), large_loss_rate)
    return bool(chance_of_so_many < _MAX_CHANCE)
