"""The base classes of the stochastic-volatility estimators."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import (
    Floats,
    check_flag,
    check_int,
    check_levels,
    check_real,
    declare,
    make_rng,
    warn,
)
from skforecast_bn.base import Training, quantile_name, validate_series
from skforecast_bn.data import Cleaner, Clock, check_not_prices, check_returns, following
from skforecast_bn.volatility._chains import (
    ChainLengths,
    Posterior,
    deviance,
    log_squared,
    sample_posterior,
)
from skforecast_bn.volatility._evidence import log_marginal_likelihood
from skforecast_bn.volatility._filter import (
    MEAN_1,
    MEAN_2,
    N_STATE_ENTRIES,
    VARIANCE_1,
    VARIANCE_2,
    run_filter,
)
from skforecast_bn.volatility._model import (
    Parameters,
    Prior,
    field_name,
    zero_threshold,
    zeros_to_nan,
)
from skforecast_bn.volatility._predictive import simulate
from skforecast_bn.volatility._summary import check_convergence, summarise, tabulate_draws

# With fewer non-zero returns in a series, a fit warns that the priors decide the result.
_MIN_INFORMATIVE_RETURNS = 100
# More chains are refused.
_MAX_CHAINS = 256
# The limit on the draws of all chains together, which take about a gigabyte, and hours.
_MAX_TOTAL_DRAWS = 10_000_000
# The diagnostics need chains of this length.
_MIN_DRAWS = 20
# A forecast from fewer simulated paths is refused.
_MIN_PATHS = 100


class SampledModel(BaseEstimator):
    """Base class of the volatility models that are fitted by Markov chains.

    A fitted model keeps three private values:

    - ``_zero_thresholds``: for each series, the magnitude up to which a return counts as zero.
    - ``_log_variance_moments``: the posterior mean and then the standard deviation of h, in an
      array of shape (2, n_series, n_days).
    - ``_series_names``: the names of the training columns.
    """

    _n_series: int
    n_draws: int
    n_burn: int
    n_chains: int
    n_jobs: int | None
    progress: bool
    random_state: Any
    draws_: pd.DataFrame
    volatility_: Any
    converged_: bool
    _log_variance_moments: Floats

    _saved = declare(
        floors="_zero_thresholds",
        log_variance="_log_variance_moments",
        names="_series_names",
    )

    def _validate_training_data(self, X: Any, y: Any) -> tuple[pd.DataFrame, Floats]:
        """Return ``X`` as a table, and its cleaned returns of shape (n_series, n_days)."""
        frame = validate_series(self, X, reset=True, y=y, count=self._n_series)
        for _, column in frame.items():
            check_not_prices(column.dropna().to_numpy(), "X")
        raw_returns = frame.to_numpy().T
        self._zero_thresholds = np.array([zero_threshold(series) for series in raw_returns])
        self._series_names = list(frame.columns)
        self.training_ = Training.of(Clock(frame.index), raw_returns[0])

        returns = zeros_to_nan(_cleaned_returns(frame), self._zero_thresholds)
        n_usable = np.isfinite(returns).sum(axis=1).min()
        if n_usable < _MIN_INFORMATIVE_RETURNS:
            warn(f"With only {n_usable} non-zero returns, the result mostly repeats the priors.")
        return frame, returns

    def _validate_chain_lengths(self) -> ChainLengths:
        """Check ``n_chains``, ``n_burn`` and ``n_draws``."""
        n_chains = check_int("n_chains", self.n_chains, high=_MAX_CHAINS)
        max_sweeps = _MAX_TOTAL_DRAWS // n_chains
        n_burn = check_int("n_burn", self.n_burn, low=0, high=max_sweeps)
        n_draws = check_int("n_draws", self.n_draws, low=_MIN_DRAWS, high=max_sweeps)
        return ChainLengths(n_chains, n_burn, n_draws)

    def _label_volatility(self, volatility: Floats, index: pd.Index) -> Any:
        """Turn an array of shape (n_series, n_days) into a Series, or a DataFrame for two."""
        if self._n_series == 1:
            return pd.Series(volatility[0], index=index, name="volatility")
        return pd.DataFrame(volatility.T, index=index, columns=self._series_names)

    def _join_tables(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """Return one series' table, or two side by side under the series' names."""
        if self._n_series == 1:
            return tables[0]
        return pd.concat(tables, axis=1, keys=self._series_names)

    def volatility_bands(self, coverage: float = 0.9) -> pd.DataFrame:
        """Give a credible band about each training day's volatility.

        It takes each day's log variance as normal, so that no paths need be stored. Like
        ``volatility_``, it is smoothed: it has seen the days after.

        Parameters
        ----------
        coverage : float, default=0.9
            The posterior probability inside the band.

        Returns
        -------
        DataFrame
            ``lower``, ``median`` and ``upper``, in the unit of the returns, under each series' name
            if there are two.
        """
        check_is_fitted(self)
        coverage = check_real("coverage", coverage, 0, 1)
        z_scores = ndtri([0.5 - coverage / 2, 0.5, 0.5 + coverage / 2])
        index = self.volatility_.index
        means, sds = self._log_variance_moments
        tables = []
        for mean, sd in zip(means, sds, strict=True):
            log_variance = mean[:, None] + sd[:, None] * z_scores
            volatility = np.exp(log_variance / 2)
            tables.append(pd.DataFrame(volatility, index, columns=["lower", "median", "upper"]))
        return self._join_tables(tables)

    def posterior_arrays(self) -> dict[str, Floats]:
        """Give each parameter's draws as an array, for ArviZ's ``from_dict``.

        Returns
        -------
        dict of str to ndarray of shape (n_chains, n_draws)
            The columns of ``draws_``, by name.
        """
        check_is_fitted(self)
        return {str(name): draws.unstack().to_numpy() for name, draws in self.draws_.items()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class VolatilityModel(SampledModel):
    """Base class of ``StochasticVolatility`` and ``BivariateStochasticVolatility``."""

    _saved = declare(parameters="_posterior_means", stationary="_starts_stationary")

    @property
    def _parameters(self) -> Parameters:
        """The parameters at their posterior mean, at which all forecasts are made."""
        return Parameters.from_mapping(self._posterior_means)

    def _sample(self, returns: Floats, prior: Prior, rng: np.random.Generator) -> Posterior:
        """Run the chains with this estimator's options."""
        lengths = self._validate_chain_lengths()
        return sample_posterior(returns, prior, lengths, rng, self.n_jobs, self.progress)

    def _set_results(
        self,
        index: pd.Index,
        returns: Floats,
        posterior: Posterior,
        parameter_names: Sequence[str],
        prior: Prior,
        rng: np.random.Generator,
    ) -> None:
        """Set the fitted attributes, for the parameters that the model has."""
        positions = [Parameters._fields.index(field_name(name)) for name in parameter_names]
        self.draws_ = tabulate_draws(posterior.draws[..., positions], parameter_names)
        self._posterior_means = self.draws_.mean().to_dict()
        self._starts_stationary = prior.stationary
        self._log_variance_moments = np.array([posterior.log_variance, posterior.log_variance_sd])
        self.volatility_ = self._label_volatility(posterior.volatility, index)

        # Equation (8) of the source paper.
        at_mean = deviance(log_squared(returns), posterior.log_variance, self._parameters.nu)
        self.dic_ = float(2 * posterior.mean_deviance - at_mean)
        log_evidence, error = log_marginal_likelihood(self.draws_, returns, prior, rng)
        self.log_marginal_likelihood_ = log_evidence
        self.log_marginal_likelihood_error_ = error
        self.summary_ = summarise(self.draws_)
        self.converged_ = check_convergence(self.summary_, self.n_draws, self.n_burn)

    def _validate_returns(self, X: Any) -> pd.DataFrame:
        """Check the returns that a fitted model is given, and return them as a table."""
        check_is_fitted(self)
        frame = validate_series(self, X, reset=False, count=self._n_series)
        self.training_.check_unit(frame.to_numpy()[:, 0])
        return frame

    def _filter(self, returns: Floats) -> Floats:
        """Return the filter's state before each day and after the last: (n_days + 1, 5)."""
        returns = zeros_to_nan(returns, self._zero_thresholds)
        states = np.empty((returns.shape[1] + 1, N_STATE_ENTRIES))
        run_filter(returns, self._parameters, self._starts_stationary, states)
        return states

    def predict_volatility(self, X: Any) -> Any:
        r"""Forecast each day's standard deviation from the days before it.

        The parameters are fixed at their posterior mean. If the filter gives the log variance the
        mean :math:`m` and the variance :math:`v`, the forecast is :math:`\exp(m / 2 + v / 4)`.

        Parameters
        ----------
        X : array-like
            Returns, as for ``fit``.

        Returns
        -------
        Series or DataFrame
            In the unit of the returns. Two series give a DataFrame.
        """
        # Outliers are not cleaned here: only the days after a bad tick show that it was one.
        frame = self._validate_returns(X)
        states = self._filter(frame.to_numpy().T)[:-1]
        parameters = self._parameters
        means = states[:, [MEAN_1, MEAN_2]] + [parameters.mu, parameters.mu_2]
        variances = states[:, [VARIANCE_1, VARIANCE_2]]
        log_expected_variance = means + variances / 2
        volatility = np.exp(log_expected_variance.T / 2)
        return self._label_volatility(volatility[: self._n_series], frame.index)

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

        The parameters are fixed at their posterior mean.

        Parameters
        ----------
        returns : array-like
            The returns so far, as for ``fit``.
        steps : int, default=1
            The number of steps ahead.
        quantiles : sequence of float, default=(0.05, 0.25, 0.5, 0.75, 0.95)
            The levels of the quantiles of each step's return.
        n_paths : int, default=10000
            The number of simulated paths, at least 100.
        random_state : int, Generator or None, default=0
            The seed of the simulation.
        dated : bool, default=False
            Whether to index the steps by their dates, in place of 1, 2, ...
        next_date : date-like, optional
            With ``dated``, the date of the first step. By default the series' own pattern goes on.
        exchange : str, optional
            With ``dated``, an exchange whose holidays the dates skip, such as "XTKS". It needs the
            extra ``calendars``.

        Returns
        -------
        DataFrame
            A row for each step: the return's standard deviation ``volatility`` and its quantiles
            ``q0.05``, ..., in the unit of the returns, under each series' name if there are two.
        """
        steps = check_int("steps", steps)
        levels = check_levels("quantiles", quantiles)
        if np.isscalar(returns):
            raise ValueError(f"Give the returns so far: forecast(returns, steps={returns!r}).")
        frame = self._validate_returns(returns)
        history = frame.to_numpy().T
        if self.training_.cleaner is not None:  # A model saved in format 1 has no cleaner.
            self.training_.check_origin(Clock(frame.index))
            history = _cleaned_returns(frame)
        state = self._filter(history)[-1]

        n_paths = check_int("n_paths", n_paths, low=_MIN_PATHS)
        days = simulate(self._parameters, state, n_paths, make_rng(random_state))
        summaries = []
        for day in islice(days, steps):
            volatility = np.sqrt((day.volatility**2).mean(axis=1))
            return_quantiles = np.quantile(day.returns, levels, axis=1)
            summaries.append(np.column_stack([volatility, return_quantiles.T]))
        by_series = np.stack(summaries, axis=1)[: self._n_series]

        index = pd.RangeIndex(1, steps + 1, name="step")
        if check_flag("dated", dated):
            index = following(Clock(frame.index), steps, next_date, exchange)
        columns = ["volatility"] + [quantile_name(level) for level in levels]
        return self._join_tables([pd.DataFrame(table, index, columns) for table in by_series])


def _cleaned_returns(frame: pd.DataFrame) -> Floats:
    """Warn of each column's outliers and stale prices, and return the cleaned returns.

    The result has the shape (n_series, n_days). Stale prices give zeros, which the model skips.
    """
    rows = []
    for _, column in frame.items():
        check_returns(column)
        returns = column.to_numpy()
        cleaned, _ = Cleaner.of(returns).clean(returns)
        rows.append(cleaned)
    return np.array(rows)
