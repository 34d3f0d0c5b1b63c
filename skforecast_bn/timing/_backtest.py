"""Signals turned into trades, and tested against chance."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import (
    Floats,
    QualityWarning,
    check_choice,
    check_flag,
    check_int,
    check_real,
    stored,
    warn,
)
from skforecast_bn.data import Clock, as_series, to_pandas
from skforecast_bn.timing._labels import HOLD
from skforecast_bn.timing._signals import align, read_signals

_MOST_LEVERAGE = 20


@dataclass(frozen=True, repr=False)
class Backtest:
    """The result of ``backtest_signals`` or ``backtest_positions``.

    Attributes
    ----------
    positions : Series
        The exposure held through each step, from the close before.
    returns : Series
        Each step's simple return after costs, as a fraction.
    equity : DataFrame
        The growth of 1 for ``strategy``, ``buy_and_hold`` and ``filter_rule``.
    trades : DataFrame
        ``entry``, ``exit`` (missing while open), ``side``, the two prices and the ``return``.
    summary : DataFrame
        For the same three: ``total_return``, ``annual_return``, ``sharpe``, ``max_drawdown``,
        ``turnover`` (position traded a year), ``exposure`` and ``trades``.
    p_value : float
        The share of all circular shifts of the positions that earn at least as much. A shift
        keeps the exposure and the trading, and loses only the timing.
    """

    positions: pd.Series
    returns: pd.Series
    equity: pd.DataFrame
    trades: pd.DataFrame
    summary: pd.DataFrame
    p_value: float

    def __repr__(self) -> str:
        return f"{self.summary.round(3).to_string()}\np_value = {self.p_value:.3f}"


def backtest_signals(
    close: Any,
    signals: Any,
    cost_bps: float = 10.0,
    *,
    allow_short: bool = False,
    delay: int = 1,
    filter_move: float = 0.05,
    periods_per_year: float | None = None,
) -> Backtest:
    """Trade on signals, beside buy-and-hold and a filter rule under the same delay and costs.

    Parameters
    ----------
    close : Series, DataFrame or array-like of shape (n,)
    signals : Series or array-like
        "buy", "hold" or "sell" (or 1, 0, -1), each known at its step's close. True and False mean
        in and out of the market. A missing one is "hold". A dated Series may cover part of
        ``close``, and the test then runs over its span.
    cost_bps : float, default=10.0
        Cost of trading a whole position one way, in hundredths of a percent.
    allow_short : bool, default=False
        Go short on "sell", in place of flat. A short position is reset to the equity each step.
    delay : int, default=1
        Closes from a signal to its trade. 0 trades at the close that gave the signal.
    filter_move : float, default=0.05
        The filter rule buys after a rise by this share from a low, and sells after such a fall.
    periods_per_year : float, optional
        The default follows the dates, and is 252 for weekday sessions and for undated rows.

    Returns
    -------
    Backtest
    """
    floor = -1.0 if check_flag("allow_short", allow_short) else 0.0
    series, clock, signals = align(close, signals, "signals")
    wanted = np.maximum(read_signals(signals), floor)
    return _run(series, clock, wanted, floor, cost_bps, delay, filter_move, periods_per_year)


def backtest_positions(
    close: Any,
    positions: Any,
    cost_bps: float = 10.0,
    *,
    delay: int = 1,
    filter_move: float = 0.05,
    periods_per_year: float | None = None,
) -> Backtest:
    """Hold any exposure, beside buy-and-hold and a filter rule under the same delay and costs.

    Parameters
    ----------
    close : Series, DataFrame or array-like of shape (n,)
    positions : Series or array-like
        The exposure wanted at each close, as a share of the equity: 0.5 is half invested, and -1
        is short. A missing one keeps the one before. The exposure is reset to that share at each
        step, and only a change in the share pays costs. Cash earns and costs nothing.
    cost_bps, delay, filter_move, periods_per_year
        As in ``backtest_signals``.

    Returns
    -------
    Backtest
    """
    series, clock, positions = align(close, positions, "positions")
    wanted = as_series(positions, "positions", allow_nan=True).to_numpy()
    if np.abs(wanted[~np.isnan(wanted)]).max(initial=0) > _MOST_LEVERAGE:
        warn(
            f"The positions reach {np.nanmax(np.abs(wanted)):g} times the equity. They are shares "
            "of it, so divide percentages by 100, and money by the equity."
        )
    return _run(series, clock, wanted, 0.0, cost_bps, delay, filter_move, periods_per_year)


def _run(
    series: pd.Series,
    clock: Clock,
    wanted: Floats,
    floor: float,
    cost_bps: float,
    delay: int,
    filter_move: float,
    periods_per_year: float | None,
) -> Backtest:
    """Trade toward the ``wanted`` exposures, in which NaN keeps the one before."""
    cost = check_real("cost_bps", cost_bps, 0, 1000, closed=True) / 1e4
    delay, year = check_int("delay", delay, low=0), clock.per_year
    if periods_per_year is not None:
        year = check_real("periods_per_year", periods_per_year, 0)
    prices = series.to_numpy()
    moves = np.append(0, prices[1:] / prices[:-1] - 1)
    turns = _filter_rule(prices, check_real("filter_move", filter_move, 0, 1))
    rules = {
        "strategy": wanted,
        "buy_and_hold": np.ones(len(prices)),
        "filter_rule": np.where(turns == 0, np.nan, np.maximum(turns, floor)),
    }
    after, held, returns = {}, {}, {}
    for name, rule in rules.items():
        after[name] = pd.Series(rule).ffill().shift(delay).fillna(0).to_numpy()
        held[name] = np.append(0, after[name][:-1])
        growth = np.maximum(1 + held[name] * moves, 0)  # A position can lose all, not more.
        returns[name] = growth * (1 - cost * np.abs(after[name] - held[name])) - 1
    table = pd.DataFrame(returns, index=series.index)
    summary = {name: _summarise(returns[name], after[name], held[name], year) for name in rules}
    return Backtest(
        positions=pd.Series(held["strategy"], index=series.index, name="position"),
        returns=table["strategy"],
        equity=(1 + table).cumprod(),
        trades=_trades(series, after["strategy"], moves, cost),
        summary=pd.DataFrame.from_dict(summary, orient="index").rename_axis("rule"),
        p_value=_shift_test(held["strategy"][delay + 1 :], moves[delay + 1 :]),
    )


def _filter_rule(prices: Floats, move: float) -> Floats:
    signals, side = np.zeros(len(prices)), 0
    low = high = prices[0]
    for day, price in enumerate(prices.tolist()):
        low, high = min(low, price), max(high, price)
        if (side <= 0 and price >= low * (1 + move)) or (side >= 0 and price <= high * (1 - move)):
            signals[day] = side = 1 if side <= 0 and price >= low * (1 + move) else -1
            low = high = price
    return signals


def _summarise(returns: Floats, after: Floats, held: Floats, year: float) -> dict[str, float]:
    equity, years, spread = np.cumprod(1 + returns), (len(returns) - 1) / year, returns.std(ddof=1)
    with np.errstate(over="ignore"):  # A few steps' gain can compound past any float.
        annual = equity[-1] ** (1 / years) - 1
    return {
        "total_return": equity[-1] - 1,
        "annual_return": annual,
        "sharpe": returns.mean() / spread * np.sqrt(year) if spread > 0 else 0.0,
        "max_drawdown": (1 - equity / np.maximum.accumulate(np.maximum(equity, 1))).max(),
        "turnover": np.abs(after - held).sum() / years,
        "exposure": np.abs(held[1:]).mean(),
        "trades": int(np.count_nonzero((np.sign(after) != np.sign(held)) & (after != 0))),
    }


def _trades(close: pd.Series, after: Floats, moves: Floats, cost: float) -> pd.DataFrame:
    changes, rows = np.flatnonzero(np.diff(np.sign(after), prepend=0)), []
    for entry, stop in zip(changes, [*changes[1:], None], strict=False):
        if side := after[entry]:
            last = len(close) - 1 if stop is None else stop
            exposure = after[entry:stop]
            growth = np.maximum(1 + exposure[: last - entry] * moves[entry + 1 : last + 1], 0)
            traded = np.diff(exposure, prepend=0, append=exposure[-1] if stop is None else 0)
            net = growth.prod() * np.prod(1 - cost * np.abs(traded)) - 1
            dates = close.index[entry], None if stop is None else close.index[stop]
            rows.append([*dates, "long" if side > 0 else "short", *close.iloc[[entry, last]], net])
    return pd.DataFrame(
        rows, columns=["entry", "exit", "side", "entry_price", "exit_price", "return"]
    )


def _shift_test(held: Floats, moves: Floats) -> float:
    if len(held) < 2:
        return 1.0
    gains = np.fft.irfft(np.fft.rfft(held).conj() * np.fft.rfft(moves), len(held))
    return float(np.mean(gains >= gains[0] - 1e-12 * np.abs(moves).sum()))


def make_trading_scorer(metric: str = "sharpe", **options: Any) -> Any:
    """Make a scorer that judges a pipeline by trading on its signals, not by its labels.

    It reads the prices from ``close_0``, so the search must be given ``make_price_windows``' rows
    and a time-ordered ``cv``.

    Parameters
    ----------
    metric : {"sharpe", "total_return", "annual_return"}, default="sharpe"
    **options
        Passed to ``backtest_signals``, such as ``cost_bps``.

    Returns
    -------
    callable
        To pass as ``scoring=``.
    """
    check_choice("metric", metric, ("sharpe", "total_return", "annual_return"))
    backtest_signals([1.0, 1.0], [HOLD, HOLD], **options)  # A search would hide a bad option.
    return partial(_trading_score, metric=metric, options=options)


@stored("trading scorer")
def _trading_score(estimator: Any, X: Any, y: Any = None, *, metric: str, options: Any) -> float:
    X = to_pandas(X)
    if isinstance(X, pd.DataFrame) and "close_0" not in X:
        raise ValueError("The trading scorer needs the rows of make_price_windows() as X.")
    closes = X[["close_0", "close_1"]].to_numpy() if isinstance(X, pd.DataFrame) else np.asarray(X)
    if not np.array_equal(closes[1:, 1], closes[:-1, 0]):
        raise ValueError("The trading scorer needs consecutive rows. Use cv=TimeSeriesSplit().")
    close = pd.Series(closes[:, 0], getattr(X, "index", None))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QualityWarning)  # The windows have had their check.
        result = backtest_signals(close, estimator.predict(X), **options)
    return float(result.summary.loc["strategy", metric])
