"""Outcomes and risk figures side by side, with checks that each figure is for its own row."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from skforecast_bn._utils import Floats, Ints, counted, label_text, warn
from skforecast_bn.data import Clock, as_series, dates_of, has_labels

_MOST_OF_SHORTER = 0.9  # One series may span more than the other, but should then hold it whole.
_FEWEST = 30  # Fewer rows cannot show on which day the figures react.
_STANDARD_ERRORS = 4.0  # Of a rank correlation. Chance gives more in one backtest of 30,000.
# A figure that rightly holds an expected loss, as from a market that closed later, rises before
# losses. No such forecast comes near this correlation, and the VIX of the same day passes it.
_BEYOND_A_MEAN = 0.6
_WEAKEST_LINK = 0.2  # Honest figures that react too little to known events stay below this.
_NEAR_LIMIT = 0.7  # A loss of this share of the figure can enter an interpolated quantile.
_FEWEST_RISES = 3
_MOST_RISES = 2 / 3  # The share of the largest rises that must fall on the day of such a loss.
_BY_CHANCE = 5e-4  # The chance of so many, below which it is no coincidence.


def side_by_side(actual: Any, figures: dict[str, Any]) -> pd.DataFrame:
    """Return the rows that have an outcome and all its figures, and warn of a doubtful match."""
    table = _read(actual, "actual").to_frame("actual")
    labelled = has_labels(actual)
    notes = []
    for name, values in figures.items():
        series = _read(np.full(len(table), values) if np.isscalar(values) else values, name)
        if labelled and has_labels(values):
            positions, note = _match(table["actual"], series, name)
            table[name] = np.where(positions >= 0, series.to_numpy()[positions], np.nan)
            notes += [note] if note else []
        elif len(series) == len(table):
            table[name] = series.to_numpy()
            if has_labels(values):
                table.index = series.index
                labelled = True
        else:
            raise ValueError(
                f"actual has {len(table)} rows and {name} has {len(series)}. Give both dates, or "
                "the same rows."
            )
    complete = table.dropna()
    if complete.empty:
        raise ValueError("No row has both an outcome and its figures. Check that the dates agree.")
    if notes:  # The shortfall mostly has the same rows, and would repeat the note.
        warn(notes[0])
    return complete


def _read(values: Any, name: str) -> pd.Series:
    series = as_series(values, name, allow_nan=True)
    dates = dates_of(series.index)
    return series if dates is None else series.set_axis(dates)


def _match(actual: pd.Series, figures: pd.Series, name: str) -> tuple[Ints, str]:
    """Return the position of each outcome's figure, or -1, and what is doubtful in the match."""
    in_order = np.arange(len(actual))
    if actual.index.equals(figures.index):
        return in_order, ""
    ours = Clock(actual.index)
    theirs = Clock(figures.index)
    if ours.dated != theirs.dated:
        raise ValueError(
            f"Only one of actual and {name} has dates. Give both dates, or pass arrays with the "
            "same rows."
        )
    if ours.dated:
        positions = _match_dates(ours, theirs, name)
        return positions, _left_out(actual, figures, positions, name)
    numbering = (
        f"The rows of actual are numbered {actual.index[0]} to {actual.index[-1]}, and those of "
        f"{name} {figures.index[0]} to {figures.index[-1]}."
    )
    # pandas numbers rows from 0 when it knows nothing of them, so such labels may mean nothing.
    shorter = min(actual, figures, key=len)
    if len(actual) == len(figures) and (_counts_from_0(actual) or _counts_from_0(figures)):
        return in_order, (
            f"{numbering} They are as many, so they were paired in order and not by label. Give "
            "both the same index, or pass arrays."
        )
    if not figures.index.is_unique:
        raise ValueError(f"{name} has repeated labels. Give it dates, or the index of actual.")
    positions = figures.index.get_indexer(actual.index)
    if _counts_from_0(shorter) and actual.index[-1] != figures.index[-1]:
        return positions, (
            f"{numbering} They were matched by number, and if equal numbers are not equal times, "
            "each figure is tested on the wrong step. Give both dates, or the same rows."
        )
    return positions, _left_out(actual, figures, positions, name)


def _counts_from_0(series: pd.Series) -> bool:
    return bool(series.index.equals(pd.RangeIndex(len(series))))


def _match_dates(ours: Clock, theirs: Clock, name: str) -> Ints:
    """Match by instant, or daily and longer steps by their local date if that pairs more rows."""
    comparable = (ours.zone is None) == (theirs.zone is None)
    by_instant = np.full(len(ours.labels), -1)
    if comparable:
        by_instant = theirs.instants.get_indexer(ours.instants)
    if ours.step.intraday or theirs.step.intraday:
        if not comparable:
            raise ValueError(
                f"Only one of actual and {name} has a time zone, so their times cannot be "
                "compared. Give both a zone, or neither."
            )
        return by_instant
    if not theirs.days.is_unique:
        return by_instant
    by_date = theirs.days.get_indexer(ours.days)
    return by_date if np.sum(by_date >= 0) > np.sum(by_instant >= 0) else by_instant


def _left_out(actual: pd.Series, figures: pd.Series, positions: Ints, name: str) -> str:
    """Describe the rows that the match drops, but for those before or after the shorter series."""
    has_figure = positions >= 0
    if not has_figure.any():
        return ""
    has_outcome = np.isin(np.arange(len(figures)), positions)
    lone_outcomes = _unmatched_inside(actual, has_figure)
    lone_figures = _unmatched_inside(figures, has_outcome)
    parts = [
        f"{counted(len(labels), 'row')} of {owner} (the first is {label_text(labels[0])})"
        for owner, labels in (("actual", lone_outcomes), (name, lone_figures))
        if len(labels)
    ]
    if parts:
        return (
            f"actual and {name} do not have the same rows where they overlap, so the match leaves "
            f"out {' and '.join(parts)}. Check that both have the same step, calendar and zone."
        )
    shared = int(has_figure.sum())
    shorter = min(actual.count(), figures.count())
    # The last figure may be for a step that is yet to come.
    if shared + 1 < _MOST_OF_SHORTER * shorter:
        return (
            f"actual runs from {_span(actual)} and {name} from {_span(figures)}, so they overlap "
            f"in only {counted(shared, 'row')}, and the rest is not tested. Check their dates."
        )
    return ""


def _unmatched_inside(series: pd.Series, matched: np.ndarray) -> pd.Index:
    """Return the labels of the values without a partner, between the first and the last pair."""
    first, last = np.flatnonzero(matched)[[0, -1]]
    lone = ~matched & series.notna().to_numpy()
    return series.index[first:last][lone[first:last]]


def _span(series: pd.Series) -> str:
    return f"{label_text(series.index[0])} to {label_text(series.index[-1])}"


def check_timing(loss: Floats, limit: Floats, alpha: float) -> None:
    """Warn if the value at risk reacts to the outcome of its own row, not of the row before."""
    usable = limit > 0
    if usable.sum() < _FEWEST:
        return
    change = np.diff(np.log(limit[usable]))
    # Whatever volatility a right figure knows ahead, the size of this ratio cannot be foreseen.
    surprise = loss[usable] / limit[usable]
    if _moves_with_own_row(change, surprise) or _rises_on_own_losses(change, surprise, alpha):
        warn(
            "The value at risk moves with the outcome of its own row, so each figure seems to have "
            "seen the step that it is tested on, which hides exceptions. If the figures are dated "
            "by the day on which they were made, move them one row later, as with shift(1), and "
            "the expected shortfall with them."
        )


def _moves_with_own_row(change: Floats, surprise: Floats) -> bool:
    """Test figures that change on every step, as those of EWMA, GARCH or the VIX do."""
    own = _link(change, surprise[1:])
    # Where outcomes persist, a reaction to the row before also shows, more weakly, on the own row.
    previous = _link(change, surprise[:-1])
    return bool(own > max(previous, _WEAKEST_LINK, _STANDARD_ERRORS / np.sqrt(len(change))))


def _link(change: Floats, surprise: Floats) -> float:
    """Return the figures' rank correlation with the size of the losses, or with the losses."""
    if not np.ptp(change) or not np.ptp(np.abs(surprise)):
        return 0.0
    ranks = pd.Series(change).rank()
    with_size = ranks.corr(pd.Series(np.abs(surprise)).rank())
    with_loss = ranks.corr(pd.Series(surprise).rank())
    return float(max(with_size, with_loss) if with_loss > _BEYOND_A_MEAN else with_size)


def _rises_on_own_losses(change: Floats, surprise: Floats, alpha: float) -> bool:
    """Test figures that rise only after a large loss, as those of historical simulation do."""
    expected_rises = max(_FEWEST_RISES, round(alpha * len(change)))
    largest = np.argsort(-change)[:expected_rises]
    rises = largest[change[largest] > 1e-9]  # Rounding is no rise.
    large_loss = surprise > _NEAR_LIMIT
    own = int(large_loss[1:][rises].sum())
    previous = int(large_loss[:-1][rises].sum())
    if own <= previous or own < _MOST_RISES * len(rises):
        return False
    return bool(bdtrc(own - 1, len(rises), max(large_loss.mean(), alpha)) < _BY_CHANCE)
