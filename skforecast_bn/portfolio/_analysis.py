"""A morning's questions about one book, answered from one forecast of it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import DataWarning, Floats, check_int, check_real, label_text
from skforecast_bn.data import Clock, to_pandas
from skforecast_bn.portfolio._network import PortfolioNetwork
from skforecast_bn.portfolio._replay import Past, Replay
from skforecast_bn.portfolio._risk import Risk

_FIGURES = ["value_at_risk", "expected_shortfall"]
# A change that is this large beside the book's volatility makes another book, whose own history
# is then worth a forecast of its own.
_LARGE_CHANGE = 0.25
_MOST_FORECASTS = 4  # For the closing of positions. Each takes as long as the book's own.


@dataclass(frozen=True)
class RiskChange:
    """Why the value at risk moved since an earlier forecast, and what then came of that one.

    Attributes
    ----------
    total : float
        Today's value at risk less the earlier one. The next four add up to it.
    positions : float
        From trades: today's positions against the earlier ones at today's prices.
    prices : float
        From the prices' and rates' effect on the earlier positions' worth, and from the moves that
        are on their way from other markets.
    volatilities : float
        From the assets' and the book's own volatility and tails, and from any refit.
    correlations : float
    steps : int
        The steps that have passed.
    profit : float
        What the earlier positions gained over them.
    loss : float
        What they lost over the steps that were forecast, or NaN until those have passed.
    exceeded : bool or None
        Whether that was more than the earlier value at risk.
    """

    total: float
    positions: float
    prices: float
    volatilities: float
    correlations: float
    steps: int
    profit: float
    loss: float
    exceeded: bool | None


@dataclass(frozen=True)
class RiskLimit:
    """A value at risk against its limit.

    Attributes
    ----------
    amount : float
        The limit, in money.
    value_at_risk : float
    used : float
        The one over the other.
    breached : bool
    """

    amount: float
    value_at_risk: float
    used: float
    breached: bool


class BookAnalysis:
    """Say where a book's risk sits, why it moved, and what a trade or a past crisis would do.

    A small change of the positions w, to v, scales the forecast and draws no new random numbers.
    With Σ the network's covariance, the value at risk about its mean is multiplied by
    ``√(v'Σv / w'Σw)``. A change of over a quarter of the book's volatility gets its own forecast.

    Parameters
    ----------
    model : PortfolioNetwork
        Fitted, on every asset that will be asked about.
    returns : DataFrame or array-like of shape (n_rows, n_assets)
        Percent log returns up to now.
    positions : dict, Series or array-like of shape (n_assets,)
    alpha : float, default=0.01
    steps : int, default=1
    random_state : int, default=0
        As for ``PortfolioNetwork.risk``.

    Attributes
    ----------
    risk : Risk
    positions : Series
        The money in each asset that is held, and in foreign cash.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> closes = bn.read_panel({"sp500": bn.load_sp500(), "nasdaq": bn.load_nasdaq()})
    >>> returns = bn.log_returns(closes)
    >>> book = bn.BookAnalysis(bn.PortfolioNetwork().fit(returns), returns, {"nasdaq": 1e6})
    >>> book.replay("2008-09-15", "2008-10-10").loss > 250_000
    True
    """

    def __init__(
        self,
        model: PortfolioNetwork,
        returns: Any,
        positions: Any,
        alpha: float = 0.01,
        steps: int = 1,
        *,
        random_state: Any = 0,
    ) -> None:
        self._model = model
        self._alpha = alpha
        self._steps = steps
        self._random_state = random_state
        self.risk = model.risk(returns, positions, alpha, steps, random_state=random_state)
        self.positions = self._named(positions, "positions", returns)
        self._returns = model._frame(returns, reset=False)

    def check_limit(self, limit: float, of: float | None = None) -> RiskLimit:
        """Compare the value at risk with a limit.

        Parameters
        ----------
        limit : float
            Money, or a fraction if ``of`` is given.
        of : float, optional
            The money that the limit is a share of.

        Returns
        -------
        RiskLimit
        """
        amount = check_real("limit", limit, 0) * (1.0 if of is None else check_real("of", of, 0))
        value = self.risk.value_at_risk
        return RiskLimit(amount, value, value / amount, value > amount)

    def subtotals(self, groups: Any) -> pd.DataFrame:
        """Add up the positions and their contributions to the expected shortfall by group.

        Parameters
        ----------
        groups : dict, Series or DataFrame
            Each asset's group. One without any goes under "(none)". For assets that are split
            among groups, give a frame by asset with the columns ``group`` and ``position``.

        Returns
        -------
        DataFrame
            By group, the largest first: ``position``, ``contribution`` and its ``share``.
        """
        parts = to_pandas(groups)
        if not isinstance(parts, pd.DataFrame):
            if not isinstance(parts, Mapping | pd.Series):
                raise ValueError("groups must be a dict or a Series by asset.")
            parts = self.positions.to_frame("position").assign(group=pd.Series(parts, dtype=object))
        per_unit = (self.risk.contributions / self.positions).reindex(parts.index).fillna(0)
        table = parts[["position"]].assign(contribution=parts["position"] * per_unit.to_numpy())
        labels = parts["group"].astype(object).replace("", None).fillna("(none)").to_numpy()
        totals = table.groupby(labels, sort=False).sum().rename_axis("group")
        totals["share"] = totals["contribution"] / (self.risk.expected_shortfall or np.nan)
        return totals.sort_values("contribution", ascending=False)

    def if_closed(self) -> pd.DataFrame:
        """Give the change in risk if each position alone were closed.

        Returns
        -------
        DataFrame
            By position, the change in ``value_at_risk`` and in ``expected_shortfall``.
        """
        money = self.positions.to_numpy()
        remaining = money - np.diag(money)
        figures, changes = self._scaled(remaining, self.positions.index, self.risk.covariance)
        for place in np.argsort(-changes)[:_MOST_FORECASTS]:
            if changes[place] > _LARGE_CHANGE:
                figures[place] = self._forecast(pd.Series(remaining[place], self.positions.index))
        now = [self.risk.value_at_risk, self.risk.expected_shortfall]
        return pd.DataFrame(figures - now, self.positions.index, _FIGURES)

    def after_trade(self, trade: Any) -> pd.DataFrame:
        """Give the risk before and after a trade.

        Parameters
        ----------
        trade : dict or Series
            The money to buy of each asset. A sale is negative.

        Returns
        -------
        DataFrame
            ``value_at_risk`` and ``expected_shortfall``, in the rows before, after and change.
        """
        after = self._risk_of(self.positions.add(self._named(trade, "trade"), fill_value=0))
        before = np.array([self.risk.value_at_risk, self.risk.expected_shortfall])
        cases = pd.Index(["before", "after", "change"], name="case")
        return pd.DataFrame([before, after, after - before], cases, _FIGURES)

    def change_since(
        self, date: Any, positions: Any, value_at_risk: float | None = None, still_open: Any = ()
    ) -> RiskChange:
        """Split the change in the value at risk since an earlier forecast of the same kind.

        Parameters
        ----------
        date : label
            The last row that the earlier forecast had.
        positions : dict or Series
            The money in each asset then.
        value_at_risk : float, optional
            The figure that it gave. The default is this model's for that date.
        still_open : list, optional
            Its ``Risk.still_open``, if that day was not over.

        Returns
        -------
        RiskChange
        """
        earlier = self._named(positions, "positions")
        n_known = self._rows_until(date)
        known = self._returns.iloc[:n_known].copy()
        since = self._returns.iloc[n_known:]
        if len(still_open):
            late = known.columns.isin(list(still_open))
            since = pd.concat([known.iloc[-1:].mul(np.where(late, 1.0, np.nan)), since])
            known.iloc[-1, late] = np.nan
        then = self._quiet_risk(known, earlier)
        reported = then.value_at_risk if value_at_risk is None else value_at_risk

        book = self._model._book(self._returns, earlier, "positions", revalued=True)
        # A row in which only the rates move is no step of the book's.
        own = since.iloc[:, book.nodes[book.shares != 0] if book.shares.any() else book.nodes]
        steps = np.flatnonzero(own.notna().any(axis=1))

        def growth(rows: pd.DataFrame) -> pd.Series:
            simple = np.expm1(rows.iloc[:, book.nodes].sum().to_numpy()[:, None] / 100)
            return book.position_returns(simple, self._returns.columns)[0]

        drifted = earlier * (1 + growth(since))
        loss = np.nan
        is_over = len(steps) > self._steps or not self.risk.still_open
        if len(steps) >= self._steps and is_over:
            loss = -float(earlier @ growth(since.iloc[: steps[self._steps - 1] + 1])[earlier.index])

        covariance = self._covariance(earlier.index.union(self.positions.index, sort=False))
        at_todays_prices = self._risk_of(drifted[earlier.index], covariance)[0]
        at_their_prices = self._risk_of(earlier, covariance)[0]
        pending_now = self._pending_loss(earlier)
        correlations = _correlation_effect(earlier, then, covariance)
        by_positions = self.risk.value_at_risk - at_todays_prices
        by_prices = at_todays_prices - at_their_prices + pending_now - then.pending_loss
        total = self.risk.value_at_risk - reported
        return RiskChange(
            total=float(total),
            positions=float(by_positions),
            prices=float(by_prices),
            volatilities=float(total - by_positions - by_prices - correlations),
            correlations=correlations,
            steps=len(steps),
            profit=float(drifted.sum() - earlier.sum()),
            loss=loss,
            exceeded=None if np.isnan(loss) else bool(loss > reported),
        )

    def replay(self, start: Any, end: Any) -> Replay:
        """Keep today's positions from the close before ``start`` to the close of ``end``.

        Parameters
        ----------
        start, end : label
            Dates such as "2008-09-15", or "2008" and "2008-10" for all of a year or a month.

        Returns
        -------
        Replay
        """
        return self._past.replay(*check_period(self._returns.index, start, end))

    def worst_replays(self, count: int = 3, length: int = 10) -> list[Replay]:
        """Find the past periods in which today's positions would have lost most.

        Parameters
        ----------
        count : int, default=3
        length : int, default=10
            The steps in each. No two periods overlap.

        Returns
        -------
        list of Replay
            The worst first.
        """
        return self._past.worst(check_int("count", count), check_int("length", length))

    @cached_property
    def _past(self) -> Past:
        book = self._model._book(self._returns, self.positions, "positions", revalued=True)
        return Past(self._model._without_faults(self._returns), self._model.covariance_, book)

    def _named(self, amounts: Any, what: str, returns: Any = None) -> pd.Series:
        """Read amounts, under the model's own names."""
        book = self._model._book(returns, amounts, what, revalued=True)
        return (book.scale * book.held(pd.Index(self._model.assets_))).rename("position")

    def _rows_until(self, date: Any) -> int:
        clock = Clock(self._returns.index)
        labels = clock.dates if clock.dated else clock.labels
        count = int(labels.slice_locs(end=date)[1])
        is_later = clock.dated and count == len(labels) and not _covers(clock, labels[0], date, 0)
        if not count or is_later:
            raise ValueError(
                f"The earlier forecast is of {label_text(date)}, and the returns run from "
                f"{label_text(labels[0])} to {label_text(labels[-1])}."
            )
        return count

    def _quiet_risk(self, returns: pd.DataFrame, positions: pd.Series) -> Risk:
        """Forecast another book or day, without repeating the warnings of today's."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return self._model.risk(
                returns, positions, self._alpha, self._steps, random_state=self._random_state
            )

    def _forecast(self, positions: pd.Series) -> Floats:
        if not positions.any():
            return np.zeros(2)
        risk = self._quiet_risk(self._returns, positions)
        return np.array([risk.value_at_risk, risk.expected_shortfall])

    def _covariance(self, names: pd.Index) -> pd.DataFrame:
        """Return today's covariance of some positions' returns."""
        if names.isin(self.positions.index).all():
            return self.risk.covariance
        return self._quiet_risk(self._returns, pd.Series(1.0, names)).covariance

    def _pending_loss(self, positions: pd.Series) -> float:
        book = self._model._book(self._returns, positions, "positions", revalued=True)
        pending = self.risk.pending_returns.to_numpy()[book.nodes, None]
        return -book.scale * float(book.gain(np.expm1(pending / 100))[0])

    def _risk_of(self, positions: pd.Series, covariance: pd.DataFrame | None = None) -> Floats:
        """Return today's value at risk and expected shortfall of other positions."""
        names = self.positions.index.union(positions.index, sort=False)
        covariance = self._covariance(names) if covariance is None else covariance
        money = positions.reindex(names, fill_value=0).to_numpy()
        figures, changes = self._scaled(money[None], names, covariance)
        return figures[0] if changes[0] <= _LARGE_CHANGE else self._forecast(positions)

    def _scaled(
        self, books: Floats, names: pd.Index, covariance: pd.DataFrame
    ) -> tuple[Floats, Floats]:
        """Scale today's figures to each row of ``books``. Also say how large each change is."""
        risk = self.risk
        matrix = covariance.loc[names, names].to_numpy() / 100**2
        money = self.positions.reindex(names, fill_value=0).to_numpy()

        def volatility(rows: Floats) -> Floats:
            return np.sqrt(np.maximum(np.sum(rows @ matrix * rows, axis=-1), 1e-300))

        # The same book in another size is no change of its kind.
        sizes = books @ money / (money @ money)
        unlike = books - np.outer(np.maximum(sizes, 0), money)
        own = max(risk.volatility, 1e-300)
        changes = volatility(unlike) / (own * np.maximum(sizes, 1e-9))
        # What the book's own history adds holds less for a book that is less like it.
        correction = (own / volatility(money)) ** (1 / (1 + np.minimum(changes, 1e6) ** 2))
        factors = correction * volatility(books) / own

        drifts = risk.expected_returns.reindex(names, fill_value=0).to_numpy() / 100
        mean_losses = sizes * risk.expected_loss - (books - np.outer(sizes, money)) @ drifts
        about_the_mean = (
            np.array([risk.value_at_risk, risk.expected_shortfall]) - risk.expected_loss
        )
        return mean_losses[:, None] + np.outer(factors, about_the_mean), changes


def check_period(index: pd.Index, start: Any, end: Any) -> tuple[int, int]:
    """Return the rows at which a period starts and stops, or refuse one that the rows lack."""
    clock = Clock(index)
    labels = clock.dates if clock.dated else clock.labels
    first, stop = labels.slice_locs(start, end)
    span = f"the returns run from {label_text(labels[0])} to {label_text(labels[-1])}"
    if first >= stop:
        raise ValueError(f"No row lies from {start} to {end}: {span}.")
    if clock.dated and not _covers(clock, start, end):
        raise ValueError(f"The period from {start} to {end} reaches beyond the data: {span}.")
    return int(first), int(stop)


def _covers(clock: Clock, start: Any, end: Any, slack_days: int = 4) -> bool:
    """Whether the rows reach from ``start`` to ``end``, but for a long weekend."""
    slack = pd.Timedelta(days=slack_days) + (clock.step.length if slack_days else pd.Timedelta(0))
    first = pd.Period(start).start_time if isinstance(start, str) else pd.Timestamp(start)
    last = pd.Period(end).start_time if isinstance(end, str) else pd.Timestamp(end)
    begins = first.tz_localize(None) >= clock.wall[0] - slack
    return bool(begins and last.tz_localize(None) <= clock.wall[-1] + slack)


def _correlation_effect(positions: pd.Series, then: Risk, covariance: pd.DataFrame) -> float:
    """Return how much the earlier value at risk would differ under today's correlations."""
    names = positions.index
    before = pd.DataFrame(then.covariance).loc[names, names].to_numpy()
    now = covariance.loc[names, names].to_numpy()
    # An asset that is shut on either day has no correlations to compare.
    moves = (np.diag(before) > 0) & (np.diag(now) > 0)
    rescale = np.sqrt(np.diag(before) / np.where(moves, np.diag(now), 1))
    mixed = np.where(np.outer(moves, moves), now * np.outer(rescale, rescale), before)
    money = positions.to_numpy()
    ratio = max(money @ mixed @ money, 0) / max(money @ before @ money, 1e-300)
    return float((then.value_at_risk - then.expected_loss) * (np.sqrt(ratio) - 1))
