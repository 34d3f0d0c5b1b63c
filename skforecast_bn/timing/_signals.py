"""Signals and positions, matched to their closes."""

from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, label_text, warn
from skforecast_bn.data import Clock, has_labels, one_column
from skforecast_bn.timing._labels import BUY, HOLD, SELL
from skforecast_bn.timing._windows import validate_close

# The exposure that each signal asks for. NaN keeps the one before.
_EXPOSURES = {BUY: 1.0, HOLD: np.nan, SELL: -1.0, 1: 1.0, 0: np.nan, -1: -1.0}


def align(close: Any, given: Any, name: str) -> tuple[pd.Series, Clock, pd.Series]:
    """Return the closes over the span of the signals, their clock, and a signal for each.

    ``given`` holds signals or positions, and ``name`` is that plural, for messages. They are
    matched to the closes by their labels, or by their order if they have none. A close within the
    span that has no signal gets a missing one.
    """
    close, clock = validate_close(close, min_length=2)
    labelled = has_labels(given)
    if isinstance(given, list):
        given = np.asarray(given, dtype=object)
    signals = one_column(given, name)

    same_length = len(signals) == len(close)
    if same_length and (not labelled or isinstance(signals.index, pd.RangeIndex)):
        return close, clock, signals
    if not labelled:
        raise ValueError(
            f"There are {len(close)} closes but {name} of shape {signals.shape}. Give both the "
            f"same length, or give the {name} as a dated Series."
        )

    rows = _rows_of_signals(close.index, clock, Clock(signals.index), name)
    if (rows < 0).any():
        unmatched = label_text(signals.index[rows.argmin()])
        raise ValueError(f"There is a {name.removesuffix('s')} but no close on {unmatched}.")
    if len(rows) < 2:
        raise ValueError(f"Too few rows: {name} must span at least two steps.")

    start = rows.min()
    stop = rows.max() + 1
    signals_by_row = signals.astype(object).set_axis(rows)
    aligned = signals_by_row.reindex(range(start, stop))
    return close.iloc[start:stop], Clock(clock.labels[start:stop]), aligned


def _rows_of_signals(close_labels: pd.Index, closes: Clock, signals: Clock, name: str) -> Ints:
    """Return the row of each signal's close, or -1 if it has none.

    Dates are matched as instants. If that leaves some over, and the closes are not intraday, they
    are matched by their days.
    """
    if not (closes.dated and signals.dated):
        return close_labels.get_indexer(signals.labels)

    comparable = (closes.zone is None) == (signals.zone is None)
    if comparable:
        rows = closes.instants.get_indexer(signals.instants)
        if (rows >= 0).all():
            return rows
    if not closes.step.intraday and closes.days.is_unique and signals.days.is_unique:
        return closes.days.get_indexer(signals.days)
    if not comparable:
        raise ValueError(
            f"Only one of the closes and the {name} has a time zone. Give both a zone, or neither."
        )
    return rows


def signal_exposures(signals: pd.Series) -> Floats:
    """Return the exposure that each signal asks for, or NaN where it keeps the one before."""
    values = signals.to_numpy(dtype=object)
    is_known = ~pd.isna(values)
    known = values[is_known]
    exposures = np.full(len(values), np.nan)

    # False equals 0, but means out of the market where 0 means hold.
    if all(isinstance(value, bool | np.bool_) for value in known):
        exposures[is_known] = known.astype(float)
        return exposures

    try:
        exposures[is_known] = [_EXPOSURES[value] for value in known]
    except KeyError as error:
        raise ValueError(
            f"signals must be 'buy', 'hold' or 'sell', got {error}. For exposures, use "
            "backtest_positions()."
        ) from None
    if _look_like_in_and_out(known):
        warn(
            "The signals are 1 and 0, which mean buy and hold, so they never sell. If they mean in "
            "and out of the market, give them as True and False."
        )
    return exposures


def _look_like_in_and_out(signals: np.ndarray) -> bool:
    """Whether the signals are only 1 and 0, with more than one 1 and a step from 1 to 0."""
    if set(signals) != {0, 1}:
        return False
    return bool(np.count_nonzero(signals == 1) > 1 and (np.diff(signals) < 0).any())
