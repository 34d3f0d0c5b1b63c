"""Signals and positions, matched to their closes."""

from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, label_text, warn
from skforecast_bn.data import Clock, has_labels, one_column
from skforecast_bn.timing._labels import BUY, HOLD, SELL
from skforecast_bn.timing._windows import read_close

_EXPOSURES = {BUY: 1.0, HOLD: np.nan, SELL: -1.0, 1: 1.0, 0: np.nan, -1: -1.0}


def align(close: Any, given: Any, name: str) -> tuple[pd.Series, Clock, pd.Series]:
    """Return the closes over the span of the signals, their clock, and a signal for each."""
    close, clock = read_close(close, min_length=2)
    labelled = has_labels(given)
    given = one_column(np.asarray(given, dtype=object) if isinstance(given, list) else given, name)
    if not labelled or (isinstance(given.index, pd.RangeIndex) and len(given) == len(close)):
        if len(given) != len(close):
            raise ValueError(
                f"There are {len(close)} closes but {name} of shape {given.shape}. Give both the "
                f"same length, or give the {name} as a dated Series."
            )
        return close, clock, given
    places = _places(close.index, clock, Clock(given.index), name)
    if (places < 0).any():
        raise ValueError(
            f"There is a {name[:-1]} but no close on {label_text(given.index[places.argmin()])}."
        )
    if len(places) < 2:
        raise ValueError(f"Too few rows: {name} must span at least two steps.")
    span = slice(places.min(), places.max() + 1)
    spread = given.astype(object).set_axis(places).reindex(range(span.start, span.stop))
    return close.iloc[span], Clock(clock.labels[span]), spread


def _places(labels: pd.Index, closes: Clock, given: Clock, name: str) -> np.ndarray:
    if not (closes.dated and given.dated):
        return labels.get_indexer(given.labels)
    comparable = (closes.zone is None) == (given.zone is None)
    if comparable and ((places := closes.instants.get_indexer(given.instants)) >= 0).all():
        return places
    if not closes.step.intraday and closes.days.is_unique and given.days.is_unique:
        return closes.days.get_indexer(given.days)
    if not comparable:
        raise ValueError(
            f"Only one of the closes and the {name} has a time zone. Give both a zone, or neither."
        )
    return places


def read_signals(signals: pd.Series) -> Floats:
    """Return the exposure that each signal asks for, or NaN where it keeps the one before."""
    values = signals.to_numpy(dtype=object)
    given = values[~pd.isna(values)]
    if len(given) and all(isinstance(value, bool | np.bool_) for value in given):
        return np.array([np.nan if pd.isna(value) else float(value) for value in values])
    try:
        exposures = np.array([np.nan if pd.isna(v) else _EXPOSURES[v] for v in values])
    except KeyError as error:
        raise ValueError(
            f"signals must be 'buy', 'hold' or 'sell', got {error}. For exposures, use "
            "backtest_positions()."
        ) from None
    if set(given) == {0, 1} and np.sum(given == 1) > 1 and (np.diff(given) < 0).any():
        warn(
            "The signals are 1 and 0, which mean buy and hold, so they never sell. If they mean in "
            "and out of the market, give them as True and False."
        )
    return exposures
