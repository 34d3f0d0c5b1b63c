"""Signals turned into trades, and tested against chance."""

import warnings
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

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
from skforecast_bn.timing._signals import align, signal_exposures

# A larger exposure gets a warning, since it is more likely a percentage or an amount of money.
_MOST_LEVERAGE = 20
# The highest cost of a trade: a tenth of what is traded.
_HIGHEST_COST_BPS = 1000
# Basis points in a whole.
_BASIS_POINTS = 1e4
# Gains that differ by less than this share of all the absolute returns are equal but for rounding.
_GAIN_TOLERANCE = 1e-12

_METRICS = ("sharpe", "total_return", "annual_return")
_TRADE_COLUMNS = ["entry", "exit", "side", "entry_price", "exit_price", "return"]


@dataclass(frozen=True, repr=False)
class Backtest:
    """The result of ``backtest_signals`` or ``backtest_positions``.

    Attributes
    ----------
    positions : Series
        The exposure held through each step, from the close before, as a share of the equity.
    returns : Series
        Each step's simple return after costs, as a fraction.
    equity : DataFrame
        The growth of 1 for ``strategy``, ``buy_and_hold`` and ``filter_rule``.
    trades : DataFrame
        One row for each stretch on one ``side``, "long" or "short": its ``entry`` and ``exit``
        (missing while open), its ``entry_price`` and ``exit_price`` (the last close while open),
        and its ``return`` after costs.
    summary : DataFrame
        One row for each of the three rules. ``total_return``, the compound ``annual_return`` and
        ``max_drawdown`` are fractions. ``sharpe`` is annualised, and has no risk-free rate.
        ``turnover`` is the exposure traded in a year, ``exposure`` the mean absolute exposure, and
        ``trades`` the number of entries.
    p_value : float
        The share of all circular shifts of the positions that earn at least as much, summed over
        the steps and before costs. A shift keeps the exposure and the trading, and loses only the
        timing.
    """

    positions: pd.Series
    returns: pd.Series
    equity: pd.DataFrame
    trades: pd.DataFrame
    summary: pd.DataFrame
    p_value: float

    def __repr__(self) -> str:
        return f"{self.summary.round(3).to_string()}\np_value = {self.p_value:.3f}"


class _Account(NamedTuple):
    """What trading one rule gives. Each array has shape (n_closes,)."""

    held: Floats  # The exposure through the step that ends at each close.
    after_trade: Floats  # The exposure after trading at that close.
    returns: Floats  # The step's simple return, after the cost of that trade.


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
    r"""Trade on signals, beside buy-and-hold and a filter rule under the same delay and costs.

    Let :math:`w_t` be the exposure after trading at close :math:`t`, as a share of the equity. It
    is 0 at first, 1 after "buy", and 0 or -1 after "sell". With the close :math:`P_t` and the cost
    :math:`c` as a fraction, the return of step :math:`t` is

    .. math::

        R_t = \max \left( 0, 1 + w_{t-1} \frac{P_t - P_{t-1}}{P_{t-1}} \right)
        \left( 1 - c |w_t - w_{t-1}| \right) - 1

    Parameters
    ----------
    close : Series, DataFrame or array-like of shape (n,)
        Closing prices, oldest first, or a frame of prices that has them.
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
        The filter rule buys after a rise by this share from a low, and sells after such a fall
        from a high.
    periods_per_year : float, optional
        Steps in a year, for the annual figures. The default follows the dates, and is 252 for
        weekday sessions and for undated rows.

    Returns
    -------
    Backtest
        The positions, returns and trades, a summary, and a test against chance.

    See Also
    --------
    backtest_positions : The same for any exposure.

    Examples
    --------
    The purchase is made at 100 and the sale at 110, each one close after its signal.

    >>> import skforecast_bn as bn
    >>> close = [101.0, 100.0, 104.0, 110.0, 105.0]
    >>> result = bn.backtest_signals(close, ["buy", "hold", "sell", "hold", "hold"], cost_bps=10)
    >>> result.positions.tolist()
    [0.0, 0.0, 1.0, 1.0, 0.0]
    >>> print(round(result.summary.loc["strategy", "total_return"], 4))
    0.0978
    """
    sell_exposure = -1.0 if check_flag("allow_short", allow_short) else 0.0
    series, clock, signals = align(close, signals, "signals")
    targets = np.maximum(signal_exposures(signals), sell_exposure)
    return _backtest(
        series,
        clock,
        targets,
        sell_exposure=sell_exposure,
        cost_bps=cost_bps,
        delay=delay,
        filter_move=filter_move,
        periods_per_year=periods_per_year,
    )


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

    Each step's return follows the formula of ``backtest_signals``.

    Parameters
    ----------
    close : Series, DataFrame or array-like of shape (n,)
        Closing prices, oldest first, or a frame of prices that has them.
    positions : Series or array-like
        The exposure wanted at each close, as a share of the equity: 0.5 is half invested, and -1
        is short. A missing one keeps the one before. The exposure is reset to that share at each
        step, and only a change in the share pays costs. Cash earns and costs nothing.
    cost_bps : float, default=10.0
        Cost of trading an exposure of 1 one way, in hundredths of a percent.
    delay : int, default=1
        Closes from a wanted exposure to its trade. 0 trades at the same close.
    filter_move : float, default=0.05
        The filter rule buys after a rise by this share from a low, and goes flat after such a fall
        from a high.
    periods_per_year : float, optional
        Steps in a year, for the annual figures. The default follows the dates, and is 252 for
        weekday sessions and for undated rows.

    Returns
    -------
    Backtest
        The positions, returns and trades, a summary, and a test against chance.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> close = [100.0, 104.0, 101.92, 103.0]
    >>> result = bn.backtest_positions(close, [0.5, -1, 0, 0], cost_bps=0, delay=0)
    >>> result.returns.round(3).tolist()
    [0.0, 0.02, 0.02, 0.0]
    """
    series, clock, positions = align(close, positions, "positions")
    targets = as_series(positions, "positions", allow_nan=True).to_numpy()
    leverage = np.abs(targets[~np.isnan(targets)]).max(initial=0)
    if leverage > _MOST_LEVERAGE:
        warn(
            f"The positions reach {leverage:g} times the equity. They are shares "
            "of it, so divide percentages by 100, and money by the equity."
        )
    return _backtest(
        series,
        clock,
        targets,
        sell_exposure=0.0,
        cost_bps=cost_bps,
        delay=delay,
        filter_move=filter_move,
        periods_per_year=periods_per_year,
    )


def _backtest(
    close: pd.Series,
    clock: Clock,
    targets: Floats,
    *,
    sell_exposure: float,
    cost_bps: float,
    delay: int,
    filter_move: float,
    periods_per_year: float | None,
) -> Backtest:
    """Trade the strategy and the two benchmarks.

    ``targets`` holds the exposure wanted at each close, where NaN keeps the one before.
    ``sell_exposure`` is what the filter rule holds after it sells.
    """
    cost = check_real("cost_bps", cost_bps, 0, _HIGHEST_COST_BPS, closed=True) / _BASIS_POINTS
    delay = check_int("delay", delay, low=0)
    if periods_per_year is None:
        periods_per_year = clock.per_year
    else:
        periods_per_year = check_real("periods_per_year", periods_per_year, 0)
    filter_move = check_real("filter_move", filter_move, 0, 1)

    prices = close.to_numpy()
    price_returns = np.append(0, prices[1:] / prices[:-1] - 1)
    targets_by_rule = {
        "strategy": targets,
        "buy_and_hold": np.ones(len(prices)),
        "filter_rule": _filter_rule(prices, filter_move, sell_exposure),
    }
    accounts = {}
    summaries = {}
    for rule, rule_targets in targets_by_rule.items():
        accounts[rule] = _trade(rule_targets, price_returns, delay, cost)
        summaries[rule] = _summarise(accounts[rule], periods_per_year)
    returns_by_rule = {rule: account.returns for rule, account in accounts.items()}
    returns = pd.DataFrame(returns_by_rule, index=close.index)

    strategy = accounts["strategy"]
    first_held = delay + 1  # No rule can hold anything through an earlier step.
    return Backtest(
        positions=pd.Series(strategy.held, index=close.index, name="position"),
        returns=returns["strategy"],
        equity=(1 + returns).cumprod(),
        trades=_list_trades(close, strategy.after_trade, price_returns, cost),
        summary=pd.DataFrame.from_dict(summaries, orient="index").rename_axis("rule"),
        p_value=_circular_shift_p_value(strategy.held[first_held:], price_returns[first_held:]),
    )


def _filter_rule(prices: Floats, move: float, sell_exposure: float) -> Floats:
    """Return the exposure that the filter rule asks for at each close, or NaN for no change.

    It buys when the price is the share ``move`` above its low since the last signal, and sells when
    it is that share below its high. Purchases and sales alternate, and either may come first.
    """
    targets = np.full(len(prices), np.nan)
    may_buy = True
    may_sell = True
    low = high = prices[0]
    for row, price in enumerate(prices.tolist()):
        low = min(low, price)
        high = max(high, price)
        if may_buy and price >= low * (1 + move):
            targets[row] = 1.0
            may_buy = False
            may_sell = True
            low = high = price
        elif may_sell and price <= high * (1 - move):
            targets[row] = sell_exposure
            may_buy = True
            may_sell = False
            low = high = price
    return targets


def _trade(targets: Floats, price_returns: Floats, delay: int, cost: float) -> _Account:
    """Trade to each target ``delay`` closes later, by the formula of ``backtest_signals``."""
    after_trade = pd.Series(targets).ffill().shift(delay).fillna(0).to_numpy()
    held = np.append(0, after_trade[:-1])
    growth = _growth(held, price_returns)
    kept_after_costs = 1 - cost * np.abs(after_trade - held)
    return _Account(held, after_trade, returns=growth * kept_after_costs - 1)


def _growth(exposures: Floats, price_returns: Floats) -> Floats:
    """Return each step's factor on the equity, before costs. A position can lose all, not more."""
    return np.maximum(1 + exposures * price_returns, 0)


def _summarise(account: _Account, periods_per_year: float) -> dict[str, float]:
    """Return one row of ``Backtest.summary``."""
    held, after_trade, returns = account
    n_years = (len(returns) - 1) / periods_per_year
    equity = np.cumprod(1 + returns)
    with np.errstate(over="ignore"):  # A few steps' gain can compound past any float.
        annual_return = equity[-1] ** (1 / n_years) - 1

    std = returns.std(ddof=1)
    sharpe = 0.0
    if std > 0:
        sharpe = returns.mean() / std * np.sqrt(periods_per_year)

    # The starting equity of 1 counts as a peak.
    running_peak = np.maximum.accumulate(np.maximum(equity, 1))
    is_entry = (np.sign(after_trade) != np.sign(held)) & (after_trade != 0)
    return {
        "total_return": equity[-1] - 1,
        "annual_return": annual_return,
        "sharpe": sharpe,
        "max_drawdown": (1 - equity / running_peak).max(),
        "turnover": np.abs(after_trade - held).sum() / n_years,
        "exposure": np.abs(held[1:]).mean(),
        "trades": int(np.count_nonzero(is_entry)),
    }


def _list_trades(
    close: pd.Series, after_trade: Floats, price_returns: Floats, cost: float
) -> pd.DataFrame:
    """Tabulate the stretches in which the exposure keeps one sign, as ``Backtest.trades``."""
    prices = close.to_numpy()
    side_changes = np.flatnonzero(np.diff(np.sign(after_trade), prepend=0))
    trades = []
    for entry_row, exit_row in zip_longest(side_changes, side_changes[1:]):
        if after_trade[entry_row] == 0:
            continue
        exposures = after_trade[entry_row:exit_row]
        if exit_row is None:  # The trade is still open, and has not paid for its exit.
            last_row = len(close) - 1
            exit_label = None
            final_exposure = exposures[-1]
        else:
            last_row = exit_row
            exit_label = close.index[exit_row]
            final_exposure = 0

        growth = _growth(
            after_trade[entry_row:last_row], price_returns[entry_row + 1 : last_row + 1]
        )
        traded = np.diff(exposures, prepend=0, append=final_exposure)
        kept_after_costs = 1 - cost * np.abs(traded)
        trades.append(
            {
                "entry": close.index[entry_row],
                "exit": exit_label,
                "side": "long" if exposures[0] > 0 else "short",
                "entry_price": prices[entry_row],
                "exit_price": prices[last_row],
                "return": growth.prod() * kept_after_costs.prod() - 1,
            }
        )
    return pd.DataFrame(trades, columns=_TRADE_COLUMNS)


def _circular_shift_p_value(held: Floats, price_returns: Floats) -> float:
    """Return the share of the circular shifts of ``held`` that gain at least as much as it does.

    The gain of shift k is the sum over t of held[t - k] * price_returns[t]. One Fourier transform
    gives all n of them, and the first is the strategy's own. Both arrays have shape (n,).
    """
    if len(held) < 2:
        return 1.0
    cross_spectrum = np.fft.rfft(held).conj() * np.fft.rfft(price_returns)
    gains = np.fft.irfft(cross_spectrum, len(held))
    tolerance = _GAIN_TOLERANCE * np.abs(price_returns).sum()
    return float(np.mean(gains >= gains[0] - tolerance))


def make_trading_scorer(metric: str = "sharpe", **options: Any) -> Any:
    """Make a scorer that judges a pipeline by trading on its signals, not by its labels.

    It reads the prices from ``close_0``, so the search must be given the rows of
    ``make_price_windows`` and a time-ordered ``cv``.

    Parameters
    ----------
    metric : {"sharpe", "total_return", "annual_return"}, default="sharpe"
        The figure of ``Backtest.summary`` to score by. Higher is better.
    **options
        Passed to ``backtest_signals``, such as ``cost_bps``.

    Returns
    -------
    callable
        To pass as ``scoring=``.

    Examples
    --------
    A classifier that always says "buy" earns the index's return, less the cost of one purchase.

    >>> import skforecast_bn as bn
    >>> from sklearn.dummy import DummyClassifier
    >>> X = bn.make_price_windows(bn.load_sp500()["close"]).loc["2017"]
    >>> always_buy = DummyClassifier().fit(X, ["buy"] * len(X))
    >>> scorer = bn.make_trading_scorer("total_return", cost_bps=10)
    >>> round(scorer(always_buy, X), 3)
    0.176
    """
    check_choice("metric", metric, _METRICS)
    # Try the options now, because a search would turn their error into a missing score.
    backtest_signals([1.0, 1.0], [HOLD, HOLD], **options)
    return partial(_trading_score, metric=metric, options=options)


@stored("trading scorer")
def _trading_score(estimator: Any, X: Any, y: Any = None, *, metric: str, options: Any) -> float:
    """Backtest the estimator's signals on the closes in ``X``, and return one figure."""
    X = to_pandas(X)
    if isinstance(X, pd.DataFrame):
        if "close_0" not in X:
            raise ValueError("The trading scorer needs the rows of make_price_windows() as X.")
        windows = X[["close_0", "close_1"]].to_numpy()
    else:
        windows = np.asarray(X)
    closes = windows[:, 0]
    previous_closes = windows[:, 1]
    if not np.array_equal(previous_closes[1:], closes[:-1]):
        raise ValueError("The trading scorer needs consecutive rows. Use cv=TimeSeriesSplit().")

    close = pd.Series(closes, index=getattr(X, "index", None))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QualityWarning)  # The windows have had their check.
        result = backtest_signals(close, estimator.predict(X), **options)
    return float(result.summary.loc["strategy", metric])
