"""The portfolio network."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from skforecast_bn._jobs import run_jobs
from skforecast_bn._state import declare
from skforecast_bn._text import choices
from skforecast_bn._validation import Floats, check_int, check_levels, check_real, make_rng, warn
from skforecast_bn.base import Training
from skforecast_bn.data import Clock, check_order, to_pandas
from skforecast_bn.network import Margin, fit_margin
from skforecast_bn.portfolio import _input
from skforecast_bn.portfolio._correlations import FEWEST_SHARED, fit_correlations
from skforecast_bn.portfolio._model import (
    Model,
    fit_spread,
    market_of,
    series_of,
    shrunk_means,
    standardise,
)
from skforecast_bn.portfolio._risk import Risk, revalue, simulate
from skforecast_bn.portfolio._shocks import Shocks, fit_degrees, log_density

_FEWEST_ROWS = 10
_STALE_ROWS = 10  # No holiday lasts so long.
_MOST_STEPS = 1000
_SCORE_RIDGE = 1e-6


class PortfolioNetwork(BaseEstimator):
    """Forecast the joint distribution of many assets' next returns with a same-day network.

    Each asset has the forecaster's scale. In units of that, it takes a few earlier assets as
    linear parents, with slopes that follow recent correlations. The equal-weighted market is the
    root, with a scale and a skew of its own. The rest is Student's t, so that tails strike
    together.

    Parameters
    ----------
    max_parents : int, default=6
    parent_penalty : float, default=2.0
        How much a parent must raise the log likelihood, beyond BIC's cost.
    recent : float or "auto", default="auto"
        The weight of recent correlations against the training period's, from 0 to below 1. "auto"
        is 0.7, or 0 if correlations did not move in training.
    decay : float, default=0.99
        The weight that the recent correlations keep from one step to the next.
    graph_weight : float, default=0.5
        The weight of the graph's correlations against the dense ones, above 0 and at most 1.
    n_jobs : int, optional
        Assets to fit at once.
    scheduler : str, optional
        Address of a Dask scheduler, whose workers then fit the assets.

    Attributes
    ----------
    assets_ : list
        The columns' names, or their numbers.
    parents_ : dict
        Each asset's parents.
    location_ : ndarray of shape (n_assets,)
    covariance_ : ndarray of shape (n_assets, n_assets)
        Of the step after the training data, in percent and percent squared.
    degrees_of_freedom_ : float
    recent_ : float
    training_ : Training
    """

    _saved = declare(model="_model")

    def __init__(
        self,
        max_parents: int = 6,
        *,
        parent_penalty: float = 2.0,
        recent: float | str = "auto",
        decay: float = 0.99,
        graph_weight: float = 0.5,
        n_jobs: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self.max_parents = max_parents
        self.parent_penalty = parent_penalty
        self.recent = recent
        self.decay = decay
        self.graph_weight = graph_weight
        self.n_jobs = n_jobs
        self.scheduler = scheduler

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the network.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns, oldest first. NaN marks a step on which an asset did not trade.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        settings = (
            check_int("max_parents", self.max_parents, low=0, high=100),
            check_real("parent_penalty", self.parent_penalty, 0, closed=True),
            None
            if self.recent == "auto"
            else check_real("recent", self.recent, 0, 0.99, closed=True),
            check_real("decay", self.decay, 0, 1),
            check_real("graph_weight", self.graph_weight, 1e-3, 1, closed=True),
        )
        returns = self._frame(X, reset=True)
        values, self.assets_ = returns.to_numpy(), returns.columns.tolist()
        columns = [column[~np.isnan(column)] for column in series_of(values)]
        margins = self._fit_margins(columns, _input.check_training(returns))
        errors = standardise(margins, values)[1][:, :-1]
        _input.check_closing_hours(errors, returns)
        correlations = fit_correlations(errors, *settings)
        shocks = Shocks(margins[-1].shape(columns[-1]), fit_degrees(errors))
        model = Model(margins, correlations, shocks, shrunk_means(margins, values))
        self._model = replace(model, spread=fit_spread(model, values))
        self.parents_ = {
            name: [self.assets_[k] for k in row if k >= 0]
            for name, row in zip(self.assets_, correlations.graph.parents, strict=True)
        }
        self.location_ = self._model.means[:-1]
        self.covariance_ = self._model.after(values).covariance
        self.degrees_of_freedom_, self.recent_ = shocks.degrees, correlations.recent
        self.training_ = Training.of(Clock(returns.index), columns[-1])
        return self

    def predict_quantiles(self, returns: Any, weights: Any, quantiles: Any) -> Floats:
        """Forecast quantiles of ``returns @ weights`` for each row, from the rows before it.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
        weights : dict, Series or array-like of shape (n_assets,)
        quantiles : array-like of shape (n_quantiles,)

        Returns
        -------
        ndarray of shape (n_rows, n_quantiles)
            NaN until each held asset has had 30 returns.
        """
        levels, frame = check_levels("quantiles", quantiles), self._read(returns)
        w, values = _input.as_vector(weights, frame.columns, "weights"), frame.to_numpy()
        parts = [(w @ step.loadings, w @ step.rest @ w) for step in self._model.along(values)]
        market, variance = np.transpose(parts)
        spread = self._model.shocks.quantiles(market, np.sqrt(np.maximum(variance, 0)), levels)
        seen = ~np.isnan(values[:, w != 0])
        warm = (np.cumsum(seen, axis=0) - seen).min(axis=1) >= FEWEST_SHARED
        return np.where(warm[:, None], w @ self.location_ + spread, np.nan)

    def predict_covariances(self, returns: Any) -> Floats:
        """Forecast each row's covariance, from the rows before it.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)

        Returns
        -------
        ndarray of shape (n_rows, n_assets, n_assets)
        """
        values = self._read(returns).to_numpy()
        return np.array([step.covariance for step in self._model.along(values)])

    def risk(
        self,
        returns: Any,
        positions: Any,
        alpha: float = 0.01,
        steps: int = 1,
        given: Any = None,
        *,
        random_state: Any = 0,
    ) -> Risk:
        """Forecast what positions may lose in the steps after the last row, if they are kept.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns up to now.
        positions : dict, Series or array-like of shape (n_assets,)
            Money in each asset. A short position is negative.
        alpha : float, default=0.01
            Tail probability, from 0.0001 to 0.5.
        steps : int, default=1
        given : dict, optional
            A scenario: the next step's percent log return of some assets, held or not.
        random_state : int, Generator or None, default=0

        Returns
        -------
        Risk
        """
        alpha = check_real("alpha", alpha, 1e-4, 0.5, closed=True)
        steps, frame = check_int("steps", steps, high=_MOST_STEPS), self._read(returns)
        names, values = frame.columns, frame.to_numpy()
        money = _input.as_vector(positions, names, "positions")
        fixed = {} if given is None else _input.by_name(given, names, "given", partial=True)
        used, seen = np.union1d(np.flatnonzero(money), [*fixed]).astype(int), ~np.isnan(values)
        if len(young := used[seen[:, used].sum(axis=0) < FEWEST_SHARED]):
            raise ValueError(
                f"Too few rows: {names[young[0]]!r} has {seen[:, young[0]].sum()} returns, and its "
                f"risk needs {FEWEST_SHARED}."
            )
        if len(stale := used[~seen[-_STALE_ROWS:, used].any(axis=0)]):
            warn(
                f"No price in the last {_STALE_ROWS} rows: {choices(list(names[stale]))}. Such a "
                "position's risk is as of its last price, and may be out of date."
            )
        _input.check_percent(frame)
        self.training_.check_origin(Clock(frame.index))
        draws, means = simulate(self._model, values, money, steps, fixed, make_rng(random_state))
        return revalue(draws, pd.Series(means, names, name="expected_return"), money, alpha)

    def score(self, X: Any, y: Any = None) -> float:
        """Give the mean log density of each row's returns, forecast from the rows before it.

        The density is Student's t with the forecast covariance. Higher is better.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_assets)
        y : None
            Ignored.

        Returns
        -------
        float
        """
        values, total = self._read(X).to_numpy(), 0.0
        for row, step in zip(values - self.location_, self._model.along(values), strict=True):
            if len(seen := np.flatnonzero(~np.isnan(row))):
                covariance = step.covariance[np.ix_(seen, seen)]
                root = np.linalg.cholesky(covariance + _SCORE_RIDGE * np.diag(np.diag(covariance)))
                squares = np.sum(solve_triangular(root, row[seen], lower=True) ** 2)
                total += float(log_density(squares, len(seen), self.degrees_of_freedom_))
                total -= np.log(np.diag(root)).sum()
        return total / len(values)

    def _fit_margins(self, columns: list[Floats], young: np.ndarray) -> list[Margin]:
        tasks = {k: (columns[k],) for k in np.flatnonzero(~np.append(young, False))}
        outcomes = dict(run_jobs(fit_margin, tasks, self.n_jobs, self.scheduler))
        for k in sorted(outcomes):
            if outcomes[k].error:
                name = repr(self.assets_[k]) if k < len(young) else "the mean of the assets"
                raise ValueError(f"Cannot fit {name}: {outcomes[k].error}. Drop an asset.")
        fitted = {k: outcome.value for k, outcome in outcomes.items()}
        ranked = sorted(np.flatnonzero(~young), key=lambda k: fitted[k].terms.unit)
        stand_in = fitted[ranked[3 * len(ranked) // 4]]  # New listings tend to be the riskier ones.
        return [fitted.get(k, stand_in) for k in range(len(columns))]

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        X = to_pandas(X)
        X, index, names = X.to_frame() if isinstance(X, pd.Series) else X, None, None
        if isinstance(X, pd.DataFrame):
            check_order(X.index, "returns")
            if X.columns.has_duplicates:
                twice = X.columns[X.columns.duplicated()][0]
                raise ValueError(f"Two assets are called {twice!r}. Give each a name of its own.")
            if not reset and self.assets_ != list(range(len(self.assets_))):
                if lost := [name for name in self.assets_ if name not in X.columns]:
                    raise ValueError(f"The returns lack {choices(lost)}, which the fit had.")
                X = X if X.columns.tolist() == self.assets_ else X[self.assets_]
            index, names = X.index, X.columns
        fewest = _FEWEST_ROWS if reset else 1
        plain = isinstance(X, pd.DataFrame) and (X.dtypes == np.float64).all()
        values = check_array(
            X.to_numpy() if plain else X,
            dtype=np.float64,
            ensure_all_finite="allow-nan",
            ensure_min_samples=fewest,
            estimator=self,
            input_name="returns",
        )
        validate_data(self, X, reset=reset, skip_check_array=True)
        return pd.DataFrame(values, index, names if reset else self.assets_, copy=False)

    def _read(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        returns = self._frame(X, reset=False)
        market = market_of(returns.to_numpy()[-500:])
        self.training_.check_step(Clock(returns.index))
        self.training_.check_unit(market[~np.isnan(market)])
        return returns

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
