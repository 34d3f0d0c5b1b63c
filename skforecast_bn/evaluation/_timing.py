"""The timing rules, walked forward and traded."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline, make_pipeline

from skforecast_bn import timing
from skforecast_bn.evaluation._walk_forward import walk_forward

_WINDOW = 104  # What the default periods need.
_FEWEST_ROWS = 300
_REFIT, _MOST_FITS = 500, 14


@dataclass(frozen=True)
class TimingStudy:
    """The closes, the out-of-sample signals and their backtest, and the model of all the rows."""

    close: pd.Series
    signals: pd.Series
    backtest: timing.Backtest
    model: Pipeline
    latest_signal: str


def study_timing(
    prices: Any,
    horizon: int = 13,
    min_move: float = 0.0,
    *,
    cost_bps: float = 10.0,
    allow_short: bool = False,
    train_size: Any = 0.6,
    refit: int | str | None = "auto",
    n_jobs: int | None = None,
    progress: bool = False,
    random_state: Any = 0,
) -> TimingStudy:
    """Learn buy and sell rules on the past alone, and trade on them.

    Parameters
    ----------
    prices : DataFrame, Series or array-like
        As for ``make_price_windows``.
    horizon, min_move
        As in ``turning_points``.
    cost_bps, allow_short
        As in ``backtest_signals``.
    train_size, refit, n_jobs, progress
        As in ``walk_forward``. "auto" refits every 500 rows, or every fourteenth of a longer
        series, so that the work grows no faster than the rows.
    random_state : int, Generator or None, default=0

    Returns
    -------
    TimingStudy
        ``close``, the out-of-sample ``signals`` and their ``backtest``; the ``model`` fitted on
        all the rows, and its ``latest_signal``.
    """
    close, clock = timing.read_close(prices, _FEWEST_ROWS)
    X = timing.make_price_windows(prices, _WINDOW)
    y = timing.turning_points(close, horizon, min_move).iloc[_WINDOW - 1 :]
    tree = timing.CARTTimingClassifier(gap=horizon, random_state=random_state)
    model = make_pipeline(timing.TechnicalIndicators(), tree)
    every: Any = max(_REFIT, len(X) // _MOST_FITS) if refit == "auto" else refit
    signals = walk_forward(
        model, X, y, train_size=train_size, refit=every, n_jobs=n_jobs, progress=progress
    )["forecast"]
    counted = clock.dated and clock.years >= 1
    year = (len(close) - 1) / clock.years if counted else clock.per_year
    result = timing.backtest_signals(
        close, signals, cost_bps, allow_short=allow_short, periods_per_year=year
    )
    return TimingStudy(close, signals, result, model, model.fit(X, y).predict(X.iloc[-1:])[0])
