"""The timing rules, walked forward and traded."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline, make_pipeline

from skforecast_bn import timing
from skforecast_bn.data import Clock
from skforecast_bn.evaluation._walk_forward import walk_forward

# The past prices in a row, as many as the default periods of the indicators need.
_WINDOW = 104
# Fewer prices are refused. They must hold the first window, the training rows and the test rows.
_MIN_PRICES = 300
# refit="auto" leaves at least this many rows between fits,
_MIN_ROWS_PER_FIT = 500
# and divides the rows into about this many parts at most, so that the work grows no faster than
# the rows do.
_MAX_PARTS = 14


@dataclass(frozen=True)
class TimingStudy:
    """The result of ``study_timing``.

    Attributes
    ----------
    close : Series
        All the closing prices.
    signals : Series
        The out-of-sample "buy", "hold" or "sell" of each test row.
    backtest : Backtest
        The result of trading on those signals.
    model : Pipeline
        The indicators and the tree, fitted on all the rows.
    latest_signal : str
        That model's signal at the last close.
    """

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

    The days are labelled by ``turning_points``. A pipeline of ``TechnicalIndicators`` and
    ``CARTTimingClassifier`` learns those labels under ``walk_forward``, which leaves out any label
    that was not yet known. Its signals for the test rows go to ``backtest_signals``.

    Parameters
    ----------
    prices : DataFrame, Series or array-like
        At least 300 prices in time order, as for ``make_price_windows``.
    horizon : int, default=13
        The steps that a turning point looks ahead.
    min_move : float, default=0.0
        The least rise after a trough that counts, as a share of the price.
    cost_bps : float, default=10.0
        The cost of trading a whole position one way, in basis points.
    allow_short : bool, default=False
        Go short on "sell", in place of flat.
    train_size : float, int or date-like, default=0.6
        The share or number of rows before the first signal, or the last date among them.
    refit : int, "auto" or None, default="auto"
        Rows between fits. None fits once. "auto" refits every 500 rows, or every fourteenth of a
        longer series, so that the work grows no faster than the rows.
    n_jobs : int, optional
        Fits to run at once.
    progress : bool, default=False
        Show the progress of the fits.
    random_state : int, Generator or None, default=0
        The seed of the classifier.

    Returns
    -------
    TimingStudy
        ``close``, the out-of-sample ``signals`` and their ``backtest``; the ``model`` fitted on
        all the rows, and its ``latest_signal``.

    See Also
    --------
    backtest_signals : Defines the trading results, and their test against chance.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> study = bn.study_timing(bn.load_sp500().loc["2014":], refit=None)
    >>> len(study.signals), str(study.signals.index[0].date())
    (462, '2017-03-02')
    >>> study.latest_signal
    'buy'
    """
    close, clock = timing.validate_close(prices, _MIN_PRICES)
    X = timing.make_price_windows(prices, _WINDOW)
    labels = timing.turning_points(close, horizon, min_move)
    y = labels.iloc[_WINDOW - 1 :]  # The first window ends on this row.

    # A row's indicators come from that row alone, so all the fits can share them.
    indicators = timing.TechnicalIndicators().fit(X)
    features = indicators.transform(X)

    classifier = timing.CARTTimingClassifier(gap=horizon, random_state=random_state)
    rows_per_fit: Any = refit
    if refit == "auto":
        rows_per_fit = max(_MIN_ROWS_PER_FIT, len(X) // _MAX_PARTS)
    forecasts = walk_forward(
        classifier,
        features,
        y,
        train_size=train_size,
        refit=rows_per_fit,
        n_jobs=n_jobs,
        progress=progress,
    )
    signals = forecasts["forecast"]

    backtest = timing.backtest_signals(
        close,
        signals,
        cost_bps,
        allow_short=allow_short,
        periods_per_year=_steps_per_year(clock, len(close)),
    )
    model = make_pipeline(indicators, classifier.fit(features, y))
    latest_signal = model.predict(X.iloc[-1:])[0]
    return TimingStudy(close, signals, backtest, model, latest_signal)


def _steps_per_year(clock: Clock, n_prices: int) -> float:
    """Count the steps in a year if the dates span one, and else take the step's usual number."""
    if clock.dated and clock.years >= 1:
        return (n_prices - 1) / clock.years
    return clock.per_year
