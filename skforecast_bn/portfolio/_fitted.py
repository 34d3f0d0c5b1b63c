"""A fitted network's state, applied to new input: returns become panels, and amounts a book."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, validate_data

from skforecast_bn._utils import Floats, Ints, choices, label_text, make_rng, warn
from skforecast_bn.base import Training
from skforecast_bn.data import Clock, check_order, to_pandas
from skforecast_bn.portfolio import _checks
from skforecast_bn.portfolio._amounts import validate_amounts, validate_given
from skforecast_bn.portfolio._forecast import HorizonForecast, forecast_horizon
from skforecast_bn.portfolio._given import relevant_columns
from skforecast_bn.portfolio._leads import Decomposition
from skforecast_bn.portfolio._marginals import FEWEST_RETURNS, without_bad_ticks
from skforecast_bn.portfolio._model import AssetModel
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._sessions import Sessions
from skforecast_bn.portfolio._timeline import Timeline
from skforecast_bn.portfolio._valuation import BookPositions, make_book
from skforecast_bn.portfolio._world import World

# A fit on fewer rows is refused.
_FEWEST_TRAINING_ROWS = 10


class CheckedForecast(NamedTuple):
    """A forecast, with the labels of its given moves and the last dates of any late prices."""

    forecast: HorizonForecast
    given_labels: list[Any]
    last_prices: dict[Any, Any]


@dataclass(frozen=True)
class FittedPortfolio:
    """The state of a fitted ``PortfolioNetwork``, which it shares with ``BookAnalysis``.

    Attributes
    ----------
    assets : list
        The names of the columns, or their numbers.
    training : Training
        The step, the unit and the end of the training rows.
    model : AssetModel
    world : World
    """

    assets: list[Any]
    training: Training
    model: AssetModel
    world: World

    def validate_book(
        self, amounts: Any, argument: str, returns: Any = None, revalued: bool = True
    ) -> BookPositions:
        """Turn a user's amounts into a book. A list follows the columns of ``returns``."""
        names = pd.Index(self.assets)
        list_order = names
        returns = to_pandas(returns)
        if isinstance(returns, pd.DataFrame) and _are_named(self.assets):
            list_order = returns.columns
        base = self.world.currency
        by_column, cash = validate_amounts(
            amounts, names, argument, list_order, allow_cash=base is not None
        )
        return make_book(by_column, cash, names, self.world.currencies, base, revalued)

    def decompose(self, returns: pd.DataFrame) -> Decomposition:
        """Check validated returns against the training rows, and split off their pending moves.

        The training rows that lead up to these are put in front, so the result may be longer.
        """
        self.training.check_step(Clock(returns.index))
        self.training.check_unit(mean_returns(returns.to_numpy()[-_checks.UNIT_ROWS :]))
        history = self.world.history or self.model.history
        panel = self._to_panel(returns).preceded_by(history)
        return self.world.leads.decompose(panel)

    def clean(self, returns: pd.DataFrame) -> pd.DataFrame:
        """Return validated returns without bad ticks, and with NaN for a stale price."""
        panel = without_bad_ticks(self._to_panel(returns), self.model.marginals)
        return pd.DataFrame(panel.returns, returns.index, returns.columns)

    def forecast(
        self,
        returns: pd.DataFrame,
        past: Decomposition,
        book: BookPositions,
        steps: int,
        given: Any,
        random_state: Any,
    ) -> CheckedForecast:
        """Check the relevant assets' returns, and forecast the steps after the last row."""
        given_moves = validate_given(given, returns.columns)
        moves = list(given_moves.values())
        relevant = relevant_columns(book, moves)
        relevant_names = returns.columns[relevant]
        relevant_panel = past.innovations.select(relevant)
        model = self.world.with_holidays(self.model, past.innovations.timeline[-1:], steps)

        _checks.check_enough_returns(relevant_panel, model.marginals_of(relevant), relevant_names)
        _checks.check_overlap(relevant_panel.priced, relevant_names, all_linked=True)
        _checks.warn_of_suspect_moves(returns, relevant_names)
        _checks.warn_of_fractions(returns)
        self.training.check_origin(Clock(returns.index))

        sessions = self.world.leads.sessions
        if not past.n_sessions:  # Closing times do not count for rows without a calendar.
            sessions = Sessions.none(len(self.assets))
        rng = make_rng(random_state)
        forecast = forecast_horizon(model, sessions, past, book, steps, moves, rng)

        closed = relevant[~forecast.still_open[relevant]]
        last_prices = self._last_dates_if_late(returns, past.innovations, model, closed)
        _checks.warn_of_late_prices(last_prices, returns.index[-1])
        return CheckedForecast(forecast, list(given_moves), last_prices)

    def warn_of_cold_start(self, returns: pd.DataFrame, past: Decomposition) -> None:
        """Warn if rows start long after the training data, whose last state is then of no use."""
        has_earlier_rows = len(past.innovations) > len(returns)
        training_end = self.training.end
        clock = Clock(returns.index)
        if has_earlier_rows or not clock.dated or training_end is None:
            return
        if clock.local_times[0] > training_end:
            warn(
                f"These rows start on {label_text(clock.local_times[0])}, and the model has "
                f"none that lead up to that day, so about the first {FEWEST_RETURNS} forecasts "
                "start from the usual volatility. Give the earlier rows too."
            )

    def _to_panel(self, returns: pd.DataFrame) -> Panel:
        """Place validated returns in time, and put NaN for their stale prices."""
        timeline = Timeline.from_clock(Clock(returns.index), self.training.step)
        is_comparable = timeline.is_comparable_with(self.model.history.timeline)
        if not is_comparable or not (np.diff(timeline.times) > 0).all():
            # The schedules then say nothing, and each row counts as one step.
            timeline = Timeline.undated(len(returns))
        return Panel(returns.to_numpy(), timeline).without_stale_prices(self.model.schedules)

    def _last_dates_if_late(
        self, returns: pd.DataFrame, panel: Panel, model: AssetModel, assets: Ints
    ) -> dict[Any, Any]:
        """Return the date of the last new price of each of these assets whose prices stop early."""
        last_rows = _checks.find_late_prices(panel.select(assets), model.marginals_of(assets))
        n_training_rows = len(panel) - len(returns)
        last_dates = {}
        for place, row in last_rows.items():
            name = self.assets[assets[place]]
            if row >= n_training_rows:
                last_dates[name] = returns.index[row - n_training_rows]
            else:
                last_dates[name] = panel.timeline.label(row, self.training.step)
        return last_dates


def validate_returns(estimator: Any, X: Any, reset: bool) -> pd.DataFrame:
    """Return a ``PortfolioNetwork``'s input as a frame of floats.

    With ``reset``, as in a fit, the input defines the columns. Otherwise they are put in the order
    of the estimator's ``assets_``.
    """
    X = to_pandas(X)
    if isinstance(X, pd.Series):
        X = X.to_frame()
    names = None if reset else estimator.assets_
    index = None
    values = X
    if isinstance(X, pd.DataFrame):
        check_order(X.index, "returns")
        _check_unique(X.columns)
        if reset:
            names = X.columns
        else:
            X = _in_order_of_fit(X, estimator.assets_)
        index = X.index
        # An array is checked at once, and a frame column by column.
        values = X.to_numpy() if (X.dtypes == np.float64).all() else X

    values = check_array(
        values,
        dtype=np.float64,
        ensure_all_finite="allow-nan",
        ensure_min_samples=_FEWEST_TRAINING_ROWS if reset else 1,
        estimator=estimator,
        input_name="returns",
    )
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    return pd.DataFrame(values, index, names, copy=False)


def mean_returns(returns: Floats) -> Floats:
    """Return the mean of each row that has a return. Their magnitude shows the unit."""
    n_priced = (~np.isnan(returns)).sum(axis=1)
    is_traded = n_priced > 0
    return np.nansum(returns, axis=1)[is_traded] / n_priced[is_traded]


def _are_named(assets: list[Any]) -> bool:
    """Return whether the assets have names, and not just their columns' numbers."""
    return assets != list(range(len(assets)))


def _check_unique(names: pd.Index) -> None:
    """Refuse two columns with one name."""
    if names.has_duplicates:
        name = names[names.duplicated()][0]
        raise ValueError(f"Two assets are called {name!r}. Give each a name of its own.")


def _in_order_of_fit(returns: pd.DataFrame, assets: list[Any]) -> pd.DataFrame:
    """Select the fitted assets' columns by name, if they have names."""
    if not _are_named(assets) or returns.columns.tolist() == assets:
        return returns
    missing = [name for name in assets if name not in returns.columns]
    if missing:
        raise ValueError(f"The returns lack {choices(missing)}, which the fit had.")
    return returns[assets]
