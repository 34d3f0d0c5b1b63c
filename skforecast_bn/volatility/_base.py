"""What the univariate and the bivariate estimator share."""

import warnings
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import (
    DataWarning,
    Floats,
    check_flag,
    check_int,
    check_levels,
    check_real,
    declare,
    make_rng,
)
from skforecast_bn.base import Training, quantile_name, read_series
from skforecast_bn.data import Cleaner, Clock, check_not_prices, check_returns, following
from skforecast_bn.diagnostics import effective_sample_size, split_rhat
from skforecast_bn.volatility._chains import Posterior, deviance, sample_posterior
from skforecast_bn.volatility._evidence import log_marginal_likelihood
from skforecast_bn.volatility._filter import run_filter
from skforecast_bn.volatility._model import Parameters, Prior, blank_zeros, zero_floors
from skforecast_bn.volatility._predictive import simulate

APPENDIX_PRIORS: dict[str, Any] = {
    "mu_prior": (0.0, 5.0),
    "sigma_prior": ("inverse_gamma", 2.5, 0.025),
    "initial": "innovation",
}
_MOST_RHAT, _FEWEST_EFFECTIVE, _FEW_DAYS = 1.05, 100, 100
_MOST_CHAINS, _MOST_DRAWS = 256, 10_000_000  # Over all chains: about a gigabyte, and hours.
_EVIDENCE_DAYS = 1_000_000  # Days filtered for the marginal likelihood, within 200 to 2000 passes.


class SampledModel(BaseEstimator):
    """Base class of the volatility models that are fitted by chains of draws."""

    _n_series: int
    n_draws: int
    n_burn: int
    n_chains: int
    n_jobs: int | None
    progress: bool
    random_state: Any
    draws_: pd.DataFrame
    volatility_: Any
    _log_variance: Floats
    _names: list[Any]

    _saved = declare(
        floors="_floors",
        log_variance="_log_variance",
        names="_names",
    )

    def _read_training(self, X: Any, y: Any) -> tuple[pd.DataFrame, Floats]:
        frame = read_series(self, X, reset=True, y=y, count=self._n_series)
        for _, column in frame.items():
            check_not_prices(column.dropna().to_numpy(), "X")
        self._floors = zero_floors(frame.to_numpy())
        self.training_ = Training.of(Clock(frame.index), frame.to_numpy()[:, 0])
        returns = blank_zeros(_mended(frame), self._floors)
        if (days := np.isfinite(returns).sum(axis=1).min()) < _FEW_DAYS:
            warnings.warn(
                f"With only {days} non-zero returns, the result mostly repeats the priors.",
                DataWarning,
                stacklevel=3,
            )
        return frame, returns

    def _sizes(self) -> tuple[int, int, int]:
        n_chains = check_int("n_chains", self.n_chains, high=_MOST_CHAINS)
        most = _MOST_DRAWS // n_chains
        n_burn = check_int("n_burn", self.n_burn, low=0, high=most)
        return n_chains, n_burn, check_int("n_draws", self.n_draws, low=20, high=most)

    def _by_series(self, values: Floats, index: pd.Index) -> Any:
        if self._n_series == 1:
            return pd.Series(values[0], index, name="volatility")
        return pd.DataFrame(values.T, index, self._names)

    def _side_by_side(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        return frames[0] if self._n_series == 1 else pd.concat(frames, axis=1, keys=self._names)

    def volatility_bands(self, coverage: float = 0.9) -> pd.DataFrame:
        """Give a credible band about each training day's volatility.

        It takes each day's log variance as normal, so that no paths need be stored. Like
        ``volatility_``, it is smoothed: it has seen the days after.

        Parameters
        ----------
        coverage : float, default=0.9

        Returns
        -------
        DataFrame
            ``lower``, ``median`` and ``upper``, under each series' name if there are two.
        """
        check_is_fitted(self)
        scores = ndtri(0.5 + check_real("coverage", coverage, 0, 1) / 2 * np.array([-1, 0, 1]))
        return self._side_by_side(
            [
                pd.DataFrame(
                    np.exp((mean[:, None] + spread[:, None] * scores) / 2),
                    self.volatility_.index,
                    ["lower", "median", "upper"],
                )
                for mean, spread in zip(*self._log_variance, strict=True)
            ]
        )

    def posterior_arrays(self) -> dict[str, Floats]:
        """Give each parameter's draws with shape (chain, draw), for ArviZ's ``from_dict``.

        Returns
        -------
        dict of str to ndarray
        """
        check_is_fitted(self)
        return {str(name): draws.unstack().to_numpy() for name, draws in self.draws_.items()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class VolatilityModel(SampledModel):
    """Base class of ``StochasticVolatility`` and ``BivariateStochasticVolatility``."""

    _saved = declare(parameters="_parameters", stationary="_stationary")

    def _sample(self, returns: Floats, prior: Prior, rng: np.random.Generator) -> Posterior:
        return sample_posterior(returns, prior, self._sizes(), rng, self.n_jobs, self.progress)

    def _keep(
        self,
        frame: pd.DataFrame,
        returns: Floats,
        posterior: Posterior,
        names: Sequence[str],
        prior: Prior,
        rng: np.random.Generator,
    ) -> None:
        index = pd.MultiIndex.from_product(
            map(range, posterior.draws.shape[:2]), names=["chain", "draw"]
        )
        fields = [Parameters._fields.index(name.removesuffix("_1")) for name in names]
        self.draws_ = pd.DataFrame(
            posterior.draws[..., fields].reshape(len(index), -1), index, names
        )
        self._parameters, self._stationary = self.draws_.mean().to_dict(), prior.stationary
        self._log_variance = np.array([posterior.log_variance, posterior.log_variance_sd])
        self._names = list(frame.columns)
        self.volatility_ = self._by_series(posterior.volatility, frame.index)
        at_mean = deviance(2 * np.log(np.abs(returns)), posterior.log_variance, self._point().nu)
        self.dic_ = float(2 * posterior.mean_deviance - at_mean)
        size = int(np.clip(_EVIDENCE_DAYS // returns.size, 200, 2000))
        self.log_marginal_likelihood_, self.log_marginal_likelihood_error_ = (
            log_marginal_likelihood(self.draws_, returns, prior, size, rng)
        )
        self.summary_ = summarise(self.draws_)
        self.converged_ = warn_unless_converged(self.summary_, self.n_draws, self.n_burn)

    def _point(self) -> Parameters:
        return Parameters.read(self._parameters)

    def _filter(self, X: Any, at_end: bool = False) -> tuple[pd.Index, Floats]:
        check_is_fitted(self)
        frame = read_series(self, X, reset=False, count=self._n_series)
        training, returns = self.training_, frame.to_numpy()
        training.check_unit(returns[:, 0])
        if at_end and training.faults:  # Earlier on, a tick has not yet come back.
            training.check_origin(Clock(frame.index))
            returns = _mended(frame)
        states = np.empty((len(frame) + 1, 5))
        run_filter(blank_zeros(returns, self._floors), self._point(), self._stationary, states)
        return frame.index, states

    def predict_volatility(self, X: Any) -> Any:
        """Forecast each day's standard deviation from the days before it, at the posterior mean.

        Parameters
        ----------
        X : array-like
            Returns, as for ``fit``.

        Returns
        -------
        Series, or DataFrame for two series
        """
        (index, states), p = self._filter(X), self._point()
        log_variance = states[:-1, :2] + [p.mu, p.mu_2] + states[:-1, [2, 4]] / 2
        return self._by_series(np.exp(log_variance.T / 2)[: self._n_series], index)

    def forecast(
        self,
        returns: Any,
        steps: int = 1,
        *,
        quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
        n_paths: int = 10_000,
        random_state: Any = 0,
        dated: bool = False,
        next_date: Any = None,
        exchange: str | None = None,
    ) -> pd.DataFrame:
        """Forecast the steps after the end of the returns, by simulating from the filtered state.

        Parameters
        ----------
        returns : array-like
            The returns so far, as for ``fit``.
        steps : int, default=1
        quantiles : sequence of float, default=(0.05, 0.25, 0.5, 0.75, 0.95)
        n_paths : int, default=10000
        random_state : int, Generator or None, default=0
        dated, next_date, exchange
            Whether to index the steps by date, and which dates, as in a forecaster's ``forecast``.

        Returns
        -------
        DataFrame
            One row a step: the return's standard deviation ``volatility`` and its quantiles
            ``q0.05``, ..., under each series' name if there are two.
        """
        steps, levels = check_int("steps", steps), check_levels("quantiles", quantiles)
        if np.isscalar(returns):
            raise ValueError(f"Give the returns so far: forecast(returns, steps={returns!r}).")
        labels, states = self._filter(returns, at_end=True)
        state, n_paths = states[-1], check_int("n_paths", n_paths, low=100)
        rows = [
            np.column_stack(
                [np.sqrt((sizes**2).mean(axis=1)), np.quantile(draws, levels, axis=1).T]
            )
            for sizes, draws in islice(
                simulate(self._point(), state, n_paths, make_rng(random_state)), steps
            )
        ]
        index, columns = (
            pd.RangeIndex(1, steps + 1, name="step"),
            ["volatility", *map(quantile_name, levels)],
        )
        if check_flag("dated", dated):
            index = following(Clock(labels), steps, next_date, exchange)
        tables = np.swapaxes(rows, 0, 1)[: self._n_series]
        return self._side_by_side([pd.DataFrame(table, index, columns) for table in tables])


def _mended(frame: pd.DataFrame) -> Floats:
    """Warn of each column's faults, and mend them. Stale returns are zeros, which are skipped."""
    columns = []
    for _, column in frame.items():
        check_returns(column)
        columns.append(Cleaner.of(column.to_numpy()).clean(column.to_numpy())[0])
    return np.column_stack(columns)


def summarise(draws: pd.DataFrame) -> pd.DataFrame:
    """Tabulate each parameter's posterior, and how well the chains have measured it."""
    size = effective_sample_size(draws)
    table = {
        "mean": draws.mean(),
        "sd": draws.std(),
        "q0.025": draws.quantile(0.025),
        "q0.975": draws.quantile(0.975),
        "mcse": draws.std() / np.sqrt(size),
        "ess": size,
        "rhat": split_rhat(draws),
    }
    return pd.DataFrame(table).rename_axis("parameter")


def warn_unless_converged(summary: pd.DataFrame, n_draws: int, n_burn: int) -> bool:
    """Return whether the chains agree and are long enough, and warn if not."""
    rhat, size = summary["rhat"], summary["ess"]
    if rhat.max() <= _MOST_RHAT and size.min() >= _FEWEST_EFFECTIVE:
        return True
    factor = int(np.clip(np.ceil(2 * _FEWEST_EFFECTIVE / max(size.min(), 1)), 3, 100))
    warnings.warn(
        f"The chains have not converged: R-hat is {rhat.max():.2f} for {rhat.idxmax()} (at most "
        f"{_MOST_RHAT} is wanted), and {size.idxmin()} has {size.min():.0f} effective draws (at "
        f"least {_FEWEST_EFFECTIVE}). Raise n_draws to {factor * n_draws} and n_burn to "
        f"{max(2 * n_burn, 500)}.",
        ConvergenceWarning,
        stacklevel=4,
    )
    return False
