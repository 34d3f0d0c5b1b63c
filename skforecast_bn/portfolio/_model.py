"""The joint model of the assets: marginal models, correlations and dispersion, put together.

With σ the conditional volatilities and f the dispersion's factor, the covariance of one trading
step's returns is

    Σ = diag(σ) (loadings loadings' + f² × specific) diag(σ)

It is not scaled again, so its diagonal is near σ², and not equal to it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skforecast_bn._utils import Floats, Ints, declare, stored
from skforecast_bn.portfolio._correlations import (
    Correlations,
    Settings,
    VarianceParts,
    correlations_from_target,
    fit_correlations,
    synchronous_residuals,
)
from skforecast_bn.portfolio._dispersion import DISPERSION_MEMORY, Dispersion, fit_dispersion
from skforecast_bn.portfolio._graph import order_by_centrality
from skforecast_bn.portfolio._marginals import Marginal, lend_to_short_histories, standardise
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import Schedule
from skforecast_bn.portfolio._student_t import fit_degrees_of_freedom

# The rows that a correlation is taken to rest on, in a model that was saved without its rows.
_NOMINAL_ROWS = 1000.0


@stored("portfolio")
@dataclass(frozen=True)
class AssetModel:
    """The fitted joint model of some assets.

    Attributes
    ----------
    marginals : list of Marginal
    correlations : Correlations
    dispersion : Dispersion
    degrees_of_freedom : float
        Of Student's t for the standardised residuals.
    settings : Settings
    history : Panel
        The training rows, without stale prices, and less any pending moves.
    """

    marginals: list[Marginal]
    correlations: Correlations
    dispersion: Dispersion
    degrees_of_freedom: float
    settings: Settings
    history: Panel

    _saved = declare(degrees="degrees_of_freedom")

    @property
    def schedules(self) -> list[Schedule]:
        """Each asset's schedule."""
        return [marginal.schedule for marginal in self.marginals]

    @property
    def means(self) -> Floats:
        """Each asset's expected percent return in one trading step."""
        return np.array([marginal.mean for marginal in self.marginals])

    @property
    def usual_volatility(self) -> Floats:
        """Each asset's percent volatility in a usual trading step of the training period."""
        return np.array([marginal.volatility_model.usual_volatility for marginal in self.marginals])

    def marginals_of(self, assets: Ints) -> list[Marginal]:
        """Return some assets' marginal models. Those that borrow do so from among them."""
        return lend_to_short_histories([self.marginals[asset] for asset in assets])

    def restricted_to(self, assets: Ints) -> "AssetModel":
        """Return the model that a fit on these assets alone would have given."""
        if len(assets) == len(self.marginals):
            return self
        marginals = self.marginals_of(assets)
        history = self.history.select(assets)
        if history.priced.any():
            model, _ = fit_asset_model(marginals, history, self.settings)
            return model

        # Without training rows, only the graph and the component can be fitted again.
        target = self.correlations.target[np.ix_(assets, assets)]
        effective_rows = np.full(target.shape, _NOMINAL_ROWS)
        correlations = correlations_from_target(
            target, effective_rows, self.correlations.recent, self.settings
        )
        return replace(self, marginals=marginals, correlations=correlations, history=history)

    def filter(self, panel: Panel, n_rows: int) -> "FilteredState":
        """Return what is known before each of a panel's last ``n_rows`` rows, and after them."""
        n_rows = min(n_rows, len(panel))
        memory = max(self.correlations.memory, DISPERSION_MEMORY)
        volatility, residuals = standardise(self.marginals, panel, n_rows + memory)
        residuals = synchronous_residuals(residuals)
        factors = self.dispersion.factors(residuals, self.correlations)
        origins = slice(-n_rows - 1, None)
        return FilteredState(self.correlations, volatility[origins], factors[origins], residuals)


@dataclass(frozen=True)
class FilteredState:
    """The model's state at some forecast origins: before each of the last rows, and after them.

    Attributes
    ----------
    correlations : Correlations
    volatility : ndarray of shape (n_origins, n_assets)
        σ, in percent.
    dispersion_factors : ndarray of shape (n_origins,)
        f.
    residuals : ndarray of shape (n_rows, n_assets)
        These reach further back than the origins, as far as the correlations remember.
    """

    correlations: Correlations
    volatility: Floats
    dispersion_factors: Floats
    residuals: Floats

    def covariances(self, first_origin: int = 0) -> Iterator[Floats]:
        """Yield Σ at each origin from ``first_origin`` on."""
        volatilities = self.volatility[first_origin:]
        factors = self.dispersion_factors[first_origin:]
        start = len(self.residuals) + 1 - len(volatilities)
        forecasts = self.correlations.forecasts(self.residuals, start)
        for forecast, volatility, factor in zip(forecasts, volatilities, factors, strict=True):
            covariance = np.outer(forecast.loadings, forecast.loadings)
            covariance += factor**2 * forecast.specific
            covariance *= np.outer(volatility, volatility)
            yield covariance

    def next_covariance(self) -> Floats:
        """Return Σ for the step after the last row."""
        return next(self.covariances(first_origin=-1))

    def book_variances(self, weights: Floats) -> VarianceParts:
        """Return the two parts of weights' Σ weights at each origin."""
        exposures = weights * self.volatility
        common, specific = self.correlations.book_variances(self.residuals, exposures)
        return VarianceParts(common, self.dispersion_factors**2 * specific)


def fit_asset_model(
    marginals: list[Marginal], history: Panel, settings: Settings
) -> tuple[AssetModel, Floats]:
    """Fit the dependence of assets whose marginal models are given, on the rows where any traded.

    Returns the model, and the synchronous standardised residuals of those rows.
    """
    residuals = standardise(marginals, history.without_empty_rows()).residuals
    closing_ranks = np.array([marginal.closing_rank for marginal in marginals])
    correlations = fit_correlations(residuals, settings, closing_ranks)
    synchronous = synchronous_residuals(residuals)
    dispersion = fit_dispersion(synchronous, correlations)
    # In this order each asset gets the same random weights, whatever the order of the columns.
    order = order_by_centrality(correlations.target)
    degrees_of_freedom = fit_degrees_of_freedom(residuals[:, order])
    model = AssetModel(marginals, correlations, dispersion, degrees_of_freedom, settings, history)
    return model, synchronous
