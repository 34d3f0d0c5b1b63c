"""Signals turned into trades, and tested against chance."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._validation import (
    Floats,
    check_choice,
    check_flag,
    check_int,
    check_order,
    check_real,
    label_text,
)
from skforecast_bn.timing._labels import BUY, HOLD, SELL
from skforecast_bn.timing._windows import read_close

_DIRECTIONS = {BUY: 1.0, HOLD: 0.0, SELL: -1.0, 1: 1.0, 0: 0.0, -1: -1.0}


@dataclass(frozen=True, repr=False)
class Backtest:
    """The result of ``backtest_signals``.

    Attributes
    ----------
    positions : Series
        The position held through each day, from the close before: 1, 0 or -1.
    returns : Series
        Each day's simple return after costs, as a fraction.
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
    periods_per_year: float = 252,
) -> Backtest:
    """Trade on signals, beside buy-and-hold and a filter rule under the same delay and costs.

    Parameters
    ----------
    close : Series or array-like of shape (n,)
    signals : Series or array-like
        "buy", "hold" or "sell" (or 1, 0, -1), each known at its day's close. A missing one is
        "hold". A dated Series may cover part of ``close``, and the test then runs over its span.
    cost_bps : float, default=10.0
        Cost of trading a whole position one way, in hundredths of a percent.
    allow_short : bool, default=False
        Go short on "sell", in place of flat. A short position is reset to the equity each day.
    delay : int, default=1
        Closes from a signal to its trade. 0 trades at the close that gave the signal.
    filter_move : float, default=0.05
        The filter rule buys after a rise by this share from a low, and sells after such a fall.
    periods_per_year : float, default=252

    Returns
    -------
    Backtest
    """
    cost = check_real("cost_bps", cost_bps, 0, 1000, closed=True) / 1e4
    delay, year = (
        check_int("delay", delay, low=0),
        check_real("periods_per_year", periods_per_year, 0),
    )
    floor = -1.0 if check_flag("allow_short", allow_short) else 0.0
    series, directions = _align(read_close(close, min_length=2), signals)
    prices = series.to_numpy()
    moves = np.append(0, prices[1:] / prices[:-1] - 1)
    rules = {
        "strategy": directions,
        "buy_and_hold": np.ones(len(prices)),
        "filter_rule": _filter_rule(prices, check_real("filter_move", filter_move, 0, 1)),
    }
    after, held, returns = {}, {}, {}
    for name, rule in rules.items():
        wanted = pd.Series(np.where(rule == 0, np.nan, rule)).ffill().clip(lower=floor)
        after[name] = wanted.shift(delay).fillna(0).to_numpy()
        held[name] = np.append(0, after[name][:-1])
        growth = np.maximum(1 + held[name] * moves, 0)  # A short position can lose all, not more.
        returns[name] = growth * (1 - cost * np.abs(after[name] - held[name])) - 1
    daily = pd.DataFrame(returns, index=series.index)
    summary = {name: _summarise(returns[name], after[name], held[name], year) for name in rules}
    return Backtest(
        positions=pd.Series(held["strategy"], index=series.index, name="position"),
        returns=daily["strategy"],
        equity=(1 + daily).cumprod(),
        trades=_trades(series, after["strategy"], moves, cost),
        summary=pd.DataFrame.from_dict(summary, orient="index").rename_axis("rule"),
        p_value=_shift_test(held["strategy"][delay + 1 :], moves[delay + 1 :]),
    )


def _align(close: pd.Series, signals: Any) -> tuple[pd.Series, Floats]:
    numbered = isinstance(getattr(signals, "index", None), pd.RangeIndex)
    if isinstance(signals, pd.Series) and not (numbered and len(signals) == len(close)):
        check_order(signals.index, "signals")
        places = close.index.get_indexer(signals.index)
        if (places < 0).any():
            raise ValueError(
                f"There is a signal but no close on {label_text(signals.index[places.argmin()])}."
            )
        if len(places) < 2:
            raise ValueError("Too few rows: signals must span at least two days.")
        close = close.iloc[places.min() : places.max() + 1]
        signals = signals.reindex(close.index)
    values = np.asarray(signals, dtype=object)
    if values.shape != close.shape:
        raise ValueError(
            f"There are {len(close)} closes but signals of shape {values.shape}. Give both the "
            "same length, or give the signals as a dated Series."
        )
    try:
        return close, np.array([0.0 if pd.isna(v) else _DIRECTIONS[v] for v in values])
    except KeyError as error:
        raise ValueError(f"signals must be 'buy', 'hold' or 'sell', got {error}.") from None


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
    with np.errstate(over="ignore"):  # A few days' gain can compound past any float.
        annual = equity[-1] ** (1 / years) - 1
    return {
        "total_return": equity[-1] - 1,
        "annual_return": annual,
        "sharpe": returns.mean() / spread * np.sqrt(year) if spread > 0 else 0.0,
        "max_drawdown": (1 - equity / np.maximum.accumulate(np.maximum(equity, 1))).max(),
        "turnover": np.abs(after - held).sum() / years,
        "exposure": np.abs(held[1:]).mean(),
        "trades": int(np.count_nonzero((after != held) & (after != 0))),
    }


def _trades(close: pd.Series, after: Floats, moves: Floats, cost: float) -> pd.DataFrame:
    changes, rows = np.flatnonzero(np.diff(after, prepend=0)), []
    for entry, stop in zip(changes, [*changes[1:], None], strict=False):
        if side := after[entry]:
            last = len(close) - 1 if stop is None else stop
            growth = np.maximum(1 + side * moves[entry + 1 : last + 1], 0).prod()
            net = growth * (1 - cost) ** (1 if stop is None else 2) - 1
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


def _trading_score(estimator: Any, X: Any, y: Any = None, *, metric: str, options: Any) -> float:
    if isinstance(X, pd.DataFrame) and "close_0" not in X:
        raise ValueError("The trading scorer needs the rows of make_price_windows() as X.")
    closes = X[["close_0", "close_1"]].to_numpy() if isinstance(X, pd.DataFrame) else np.asarray(X)
    if not np.array_equal(closes[1:, 1], closes[:-1, 0]):
        raise ValueError("The trading scorer needs consecutive days. Use cv=TimeSeriesSplit().")
    result = backtest_signals(closes[:, 0], estimator.predict(X), **options)
    return float(result.summary.loc["strategy", metric])
