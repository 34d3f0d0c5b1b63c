"""A morning's questions about one book, answered from one forecast of it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import DataWarning, Floats, check_int, check_real, label_text
from skforecast_bn.data import Clock, to_pandas
from skforecast_bn.portfolio._fitted import validate_returns
from skforecast_bn.portfolio._network import PortfolioNetwork, fitted_state
from skforecast_bn.portfolio._numeric import TINY, quadratic_form, to_simple_return
from skforecast_bn.portfolio._replay import Replay, ReplayHistory
from skforecast_bn.portfolio._risk import Risk, pending_loss
from skforecast_bn.portfolio._valuation import BookPositions

# A change that is this large beside the book's volatility makes another book, whose own history
# is then worth a forecast of its own.
_LARGE_CHANGE = 0.25
# The most such forecasts for the closing of positions. Each takes as long as the book's own.
_MOST_FORECASTS = 4
# The floor of a book's size as a multiple of today's, for one that holds nothing or the opposite.
_LEAST_MULTIPLE = 1e-9
# The bound on a relative change, so that its square cannot overflow.
_LARGEST_CHANGE = 1e6
# A period may reach beyond the rows by one step and this, as over a long weekend.
_LONG_WEEKEND = pd.Timedelta(days=4)


@dataclass(frozen=True)
class RiskChange:
    """Why the value at risk moved since an earlier forecast, and what then came of that one.

    All amounts are in the money of the positions.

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
        All the rest: the assets' and the book's own volatility and tails, and any refit.
    correlations : float
        From today's correlations in place of the earlier ones, at the earlier volatilities.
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
        The book's, in money.
    used : float
        The value at risk over the limit.
    breached : bool
        Whether the value at risk is above the limit.
    """

    amount: float
    value_at_risk: float
    used: float
    breached: bool


class _Figures(NamedTuple):
    """The two figures of a book's risk. The fields are the columns of the returned tables."""

    value_at_risk: float
    expected_shortfall: float

    @classmethod
    def from_risk(cls, risk: Risk) -> "_Figures":
        """Take the figures of a forecast."""
        return cls(risk.value_at_risk, risk.expected_shortfall)


class BookAnalysis:
    r"""Say where a book's risk sits, why it moved, and what a trade or a past crisis would do.

    Parameters
    ----------
    model : PortfolioNetwork
        Fitted, on every asset that will be asked about.
    returns : DataFrame or array-like of shape (n_rows, n_assets)
        Percent log returns up to now, with NaN where an asset has no price.
    positions : dict, Series or array-like of shape (n_assets,)
        Money in each asset. A short position is negative.
    alpha : float, default=0.01
        The tail probability of the value at risk and the expected shortfall.
    steps : int, default=1
        The number of steps for which the positions are kept.
    random_state : int, default=0
        The seed of every forecast's paths.

    Attributes
    ----------
    risk : Risk
        Today's forecast, as ``PortfolioNetwork.risk`` gives it.
    positions : Series
        The money in each asset that is held, and in foreign cash.

    Notes
    -----
    A small change of the positions :math:`w`, to :math:`v`, scales today's forecast and draws no
    new random numbers. Let :math:`\Sigma` be the covariance of the positions' returns,
    :math:`n(v) = \sqrt{v^\top \Sigma v}` the volatility that it implies, and :math:`s` the standard
    deviation of today's forecast loss. The multiple of :math:`w` that :math:`v` holds is
    :math:`a = v^\top w / w^\top w`. For :math:`a > 0`, the relative change is

    .. math::

        c = \frac{n(v - a w)}{a s}

    The value at risk and the expected shortfall, each less the expected loss, are multiplied by

    .. math::

        \frac{n(v)}{s} \left( \frac{s}{n(w)} \right)^{1 / (1 + c^2)}

    which for a small change is :math:`n(v) / n(w)`. The expected loss is :math:`a` times today's,
    less the expected gain on :math:`v - a w`. A book with :math:`c > 0.25` gets a forecast of its
    own. In ``if_closed`` only the four with the largest :math:`c` do.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> closes = bn.read_panel({"sp500": bn.load_sp500(), "nasdaq": bn.load_nasdaq()})
    >>> returns = bn.log_returns(closes)
    >>> book = bn.BookAnalysis(bn.PortfolioNetwork().fit(returns), returns, {"nasdaq": 1e6})
    >>> book.check_limit(40_000).breached
    True
    >>> round(book.replay("2008-09-15", "2008-10-10").loss, -3)
    271000.0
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
        self.positions = self._validate_amounts(positions, "positions", returns)
        self._returns = validate_returns(model, returns, reset=False)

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
            The limit in money, and how much of it is used.
        """
        amount = check_real("limit", limit, 0)
        if of is not None:
            amount *= check_real("of", of, 0)
        value_at_risk = self.risk.value_at_risk
        return RiskLimit(
            amount, value_at_risk, used=value_at_risk / amount, breached=value_at_risk > amount
        )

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
        groups = to_pandas(groups)
        if isinstance(groups, pd.DataFrame):
            lines = groups
        elif isinstance(groups, Mapping | pd.Series):
            lines = self.positions.to_frame("position")
            lines["group"] = pd.Series(groups, dtype=object)
        else:
            raise ValueError("groups must be a dict or a Series by asset.")

        per_unit_by_asset = self.risk.contributions / self.positions
        per_unit = per_unit_by_asset.reindex(lines.index).fillna(0).to_numpy()
        amounts = lines[["position"]].assign(contribution=lines["position"] * per_unit)
        labels = lines["group"].astype(object).replace("", None).fillna("(none)").to_numpy()
        totals = amounts.groupby(labels, sort=False).sum().rename_axis("group")
        totals["share"] = np.nan
        if self.risk.expected_shortfall:
            totals["share"] = totals["contribution"] / self.risk.expected_shortfall
        return totals.sort_values("contribution", ascending=False)

    def if_closed(self) -> pd.DataFrame:
        """Give the change in risk if each position alone were closed.

        Returns
        -------
        DataFrame
            By position, the change in ``value_at_risk`` and in ``expected_shortfall``.
        """
        names = self.positions.index
        amounts = self.positions.to_numpy()
        books = amounts - np.diag(amounts)  # Row i is the book without position i.
        figures, changes = self._scale_forecast(books, names, self.risk.covariance)
        for closed in np.argsort(-changes)[:_MOST_FORECASTS]:
            if changes[closed] > _LARGE_CHANGE:
                figures[closed] = self._forecast_figures(pd.Series(books[closed], names))
        today = np.array(_Figures.from_risk(self.risk))
        return pd.DataFrame(figures - today, names, list(_Figures._fields))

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
        new_positions = self.positions.add(self._validate_amounts(trade, "trade"), fill_value=0)
        before = np.array(_Figures.from_risk(self.risk))
        after = np.array(self._figures_of(new_positions))
        cases = pd.Index(["before", "after", "change"], name="case")
        return pd.DataFrame([before, after, after - before], cases, list(_Figures._fields))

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
            The change in four parts, and the earlier positions' profit and loss since.
        """
        earlier_positions = self._validate_amounts(positions, "positions")
        known_then, returns_since = self._split_returns(date, still_open)
        earlier_risk = self._forecast_quietly(known_then, earlier_positions)
        if value_at_risk is None:
            value_at_risk = earlier_risk.value_at_risk

        # What came of the earlier positions. A row in which only the rates move is no step.
        book = self._to_book(earlier_positions)
        step_rows = np.flatnonzero(returns_since.iloc[:, book.step_columns].notna().any(axis=1))
        repriced = earlier_positions * (1 + _total_position_returns(book, returns_since))
        loss = np.nan
        if self._horizon_has_passed(len(step_rows)):
            horizon_returns = returns_since.iloc[: step_rows[self._steps - 1] + 1]
            position_returns = _total_position_returns(book, horizon_returns)
            loss = -float(earlier_positions @ position_returns[earlier_positions.index])

        # Today's value at risk of the earlier positions: at today's prices, and at their own.
        names = earlier_positions.index.union(self.positions.index, sort=False)
        covariance = self._covariance_of(names)
        at_todays_prices = self._figures_of(repriced[earlier_positions.index], covariance)
        at_earlier_prices = self._figures_of(earlier_positions, covariance)
        todays_pending_loss = pending_loss(book, self.risk.pending_returns.to_numpy())

        total = self.risk.value_at_risk - value_at_risk
        from_positions = self.risk.value_at_risk - at_todays_prices.value_at_risk
        from_repricing = at_todays_prices.value_at_risk - at_earlier_prices.value_at_risk
        from_prices = from_repricing + todays_pending_loss - earlier_risk.pending_loss
        from_correlations = _correlation_effect(earlier_positions, earlier_risk, covariance)
        return RiskChange(
            total=float(total),
            positions=float(from_positions),
            prices=float(from_prices),
            volatilities=float(total - from_positions - from_prices - from_correlations),
            correlations=from_correlations,
            steps=len(step_rows),
            profit=float(repriced.sum() - earlier_positions.sum()),
            loss=loss,
            exceeded=None if np.isnan(loss) else bool(loss > value_at_risk),
        )

    def replay(self, start: Any, end: Any) -> Replay:
        """Keep today's positions from the close before ``start`` to the close of ``end``.

        An asset that was not yet listed, or was in a gap of over ten rows, gets its expected move
        given the assets that had prices. A gap that lies wholly inside the period has its real
        total, even if every asset has it. A period that starts or ends in a gap of every asset is
        refused.

        Parameters
        ----------
        start, end : label
            Dates such as "2008-09-15", or "2008" and "2008-10" for all of a year or a month.

        Returns
        -------
        Replay
            The loss, by position and by row.
        """
        first, stop = check_period(self._returns.index, start, end)
        return self._replay_history.replay(first, stop)

    def worst_replays(self, count: int = 3, length: int = 10) -> list[Replay]:
        """Find the past periods in which today's positions would have lost most.

        Parameters
        ----------
        count : int, default=3
            The most periods to return.
        length : int, default=10
            The steps in each. No two periods overlap.

        Returns
        -------
        list of Replay
            The worst first.
        """
        return self._replay_history.worst(check_int("count", count), check_int("length", length))

    @cached_property
    def _replay_history(self) -> ReplayHistory:
        """The cleaned and filled prices that every replay shares."""
        cleaned_returns = fitted_state(self._model).clean(self._returns)
        return ReplayHistory(
            cleaned_returns, self._model.covariance_, self._to_book(self.positions)
        )

    def _validate_amounts(self, amounts: Any, argument: str, returns: Any = None) -> pd.Series:
        """Return a user's amounts that are not zero, under the model's own names."""
        book = fitted_state(self._model).validate_book(amounts, argument, returns)
        shares = book.position_shares(pd.Index(self._model.assets_))
        return (book.signed_gross * shares).rename("position")

    def _to_book(self, positions: pd.Series) -> BookPositions:
        """Return the book that holds these positions."""
        return fitted_state(self._model).validate_book(positions, "positions")

    def _split_returns(self, date: Any, still_open: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the rows that an earlier forecast knew, and those that have come since.

        If that day was not over, its row is in both, with the open assets' returns in the second.
        """
        n_known = _count_rows_until(self._returns.index, date)
        known = self._returns.iloc[:n_known].copy()
        since = self._returns.iloc[n_known:]
        if len(still_open):
            was_open = known.columns.isin(list(still_open))
            rest_of_day = known.iloc[-1:].copy()
            rest_of_day.iloc[-1, ~was_open] = np.nan
            known.iloc[-1, was_open] = np.nan
            since = pd.concat([rest_of_day, since])
        return known, since

    def _horizon_has_passed(self, n_steps_since: int) -> bool:
        """Return whether all the steps of an earlier forecast are over. Today's may not be."""
        if n_steps_since == self._steps:
            return not self.risk.still_open
        return n_steps_since > self._steps

    def _forecast_quietly(self, returns: pd.DataFrame, positions: pd.Series) -> Risk:
        """Forecast another book or day, without repeating the warnings of today's."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return self._model.risk(
                returns, positions, self._alpha, self._steps, random_state=self._random_state
            )

    def _forecast_figures(self, positions: pd.Series) -> _Figures:
        """Return today's figures of other positions, from a forecast of their own."""
        if not positions.any():
            return _Figures(0.0, 0.0)
        return _Figures.from_risk(self._forecast_quietly(self._returns, positions))

    def _covariance_of(self, names: pd.Index) -> pd.DataFrame:
        """Return today's covariance of the returns of at least these positions."""
        if names.isin(self.positions.index).all():
            return self.risk.covariance
        return self._forecast_quietly(self._returns, pd.Series(1.0, names)).covariance

    def _figures_of(self, positions: pd.Series, covariance: pd.DataFrame | None = None) -> _Figures:
        """Return today's figures of other positions: scaled if the change is small, or forecast."""
        names = self.positions.index.union(positions.index, sort=False)
        if covariance is None:
            covariance = self._covariance_of(names)
        amounts = positions.reindex(names, fill_value=0).to_numpy()
        figures, changes = self._scale_forecast(amounts[None, :], names, covariance)
        if changes[0] <= _LARGE_CHANGE:
            return _Figures._make(figures[0])
        return self._forecast_figures(positions)

    def _scale_forecast(
        self, books: Floats, names: pd.Index, covariance: pd.DataFrame
    ) -> tuple[Floats, Floats]:
        """Scale today's figures to other books, by the formulas in the Notes of this class.

        ``books`` is money, of shape (n_books, n_names). Returns the two figures of each, in shape
        (n_books, 2), and each one's relative change c.
        """
        risk = self.risk
        todays_book = self.positions.reindex(names, fill_value=0).to_numpy()
        fractional_covariance = covariance.loc[names, names].to_numpy() / 100**2

        def implied_volatility(amounts: Floats) -> Floats:
            return np.sqrt(np.maximum(quadratic_form(amounts, fractional_covariance), TINY))

        # The same book in another size is no change of its kind.
        multiples = books @ todays_book / (todays_book @ todays_book)
        differences = books - np.outer(np.maximum(multiples, 0), todays_book)
        todays_volatility = max(risk.volatility, TINY)
        resized_volatility = todays_volatility * np.maximum(multiples, _LEAST_MULTIPLE)
        changes = implied_volatility(differences) / resized_volatility

        # What the book's own history adds holds less for a book that is less like it.
        history_correction = todays_volatility / implied_volatility(todays_book)
        likeness = 1 / (1 + np.minimum(changes, _LARGEST_CHANGE) ** 2)
        factors = history_correction**likeness * implied_volatility(books) / todays_volatility

        expected_returns = risk.expected_returns.reindex(names, fill_value=0).to_numpy() / 100
        added_gains = (books - np.outer(multiples, todays_book)) @ expected_returns
        expected_losses = multiples * risk.expected_loss - added_gains
        beyond_the_mean = np.array(_Figures.from_risk(risk)) - risk.expected_loss
        return expected_losses[:, None] + np.outer(factors, beyond_the_mean), changes


def check_period(index: pd.Index, start: Any, end: Any) -> tuple[int, int]:
    """Return the rows at which a period starts and stops, or refuse one that the rows lack."""
    clock = Clock(index)
    labels = _labels(clock)
    first, stop = labels.slice_locs(start, end)
    if first >= stop:
        raise ValueError(f"No row lies from {start} to {end}: {_describe_range(labels)}.")
    if clock.dated and not _covers(clock, start, end, slack=_LONG_WEEKEND + clock.step.length):
        raise ValueError(
            f"The period from {start} to {end} reaches beyond the data: {_describe_range(labels)}."
        )
    return int(first), int(stop)


def _count_rows_until(index: pd.Index, date: Any) -> int:
    """Count the rows up to an earlier forecast's date, or refuse a date outside them."""
    clock = Clock(index)
    labels = _labels(clock)
    _, n_rows = labels.slice_locs(end=date)
    is_too_late = False
    if clock.dated and n_rows == len(labels):
        is_too_late = not _covers(clock, labels[0], date, slack=pd.Timedelta(0))
    if not n_rows or is_too_late:
        raise ValueError(
            f"The earlier forecast is of {label_text(date)}, and {_describe_range(labels)}."
        )
    return int(n_rows)


def _labels(clock: Clock) -> pd.Index:
    """Return the rows' dates if they have any, or else their labels."""
    return clock.dates if clock.dated else clock.labels


def _describe_range(labels: pd.Index) -> str:
    """Name the first and the last row, for an error."""
    return f"the returns run from {label_text(labels[0])} to {label_text(labels[-1])}"


def _covers(clock: Clock, start: Any, end: Any, slack: pd.Timedelta) -> bool:
    """Return whether the rows reach from ``start`` to ``end``, to within ``slack``."""
    first = _to_wall_time(start)
    last = _to_wall_time(end)
    return bool(first >= clock.local_times[0] - slack and last <= clock.local_times[-1] + slack)


def _to_wall_time(date: Any) -> pd.Timestamp:
    """Return a date without its time zone. Text such as "2008" stands for its first instant."""
    if isinstance(date, str):
        return pd.Period(date).start_time
    return pd.Timestamp(date).tz_localize(None)


def _total_position_returns(book: BookPositions, returns: pd.DataFrame) -> pd.Series:
    """Return each position's simple return over all these rows, in the book's currency."""
    log_totals = returns.iloc[:, book.columns].sum().to_numpy()
    return book.position_returns(to_simple_return(log_totals[:, None]), returns.columns)[0]


def _correlation_effect(
    positions: pd.Series, earlier_risk: Risk, covariance: pd.DataFrame
) -> float:
    """Return how much the earlier value at risk would differ under today's correlations.

    Its distance from the expected loss is scaled by the ratio of the book's two volatilities.
    """
    names = positions.index
    earlier = pd.DataFrame(earlier_risk.covariance).loc[names, names].to_numpy()
    today = covariance.loc[names, names].to_numpy()

    # An asset that is shut on either day has no correlations to compare.
    moves = (np.diag(earlier) > 0) & (np.diag(today) > 0)
    volatility_ratios = np.sqrt(np.diag(earlier) / np.where(moves, np.diag(today), 1))
    at_earlier_volatilities = today * np.outer(volatility_ratios, volatility_ratios)
    mixed = np.where(np.outer(moves, moves), at_earlier_volatilities, earlier)

    amounts = positions.to_numpy()
    variance_ratio = max(amounts @ mixed @ amounts, 0) / max(amounts @ earlier @ amounts, TINY)
    beyond_the_mean = earlier_risk.value_at_risk - earlier_risk.expected_loss
    return float(beyond_the_mean * (np.sqrt(variance_ratio) - 1))
