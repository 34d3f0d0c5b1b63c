"""The fitted network: each asset's marginal model, their dependence, and the training rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.portfolio import _dispersion
from skforecast_bn.portfolio._correlations import (
    Correlations,
    Settings,
    by_centrality,
    correlations_about,
    fit_correlations,
    same_step,
)
from skforecast_bn.portfolio._dispersion import Dispersion, fit_dispersion
from skforecast_bn.portfolio._marginals import Marginal, standardise, with_stand_ins
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import Schedule
from skforecast_bn.portfolio._tails import fit_degrees

_NOMINAL_ROWS = 1000.0  # What a correlation is taken to rest on, where the rows were not saved.


@stored("portfolio")
@dataclass(frozen=True)
class Model:
    """A network over some assets. ``degrees`` is that of Student's t for their residuals."""

    marginals: list[Marginal]
    correlations: Correlations
    dispersion: Dispersion
    degrees: float
    settings: Settings
    history: Panel

    @property
    def schedules(self) -> list[Schedule]:
        """Each asset's schedule."""
        return [each.schedule for each in self.marginals]

    @property
    def means(self) -> Floats:
        """Each asset's expected return in one session."""
        return np.array([each.mean for each in self.marginals])

    @property
    def usual_volatility(self) -> Floats:
        """Each asset's volatility in a usual training session."""
        return np.array([each.margin.usual_volatility for each in self.marginals])

    def marginals_of(self, assets: Ints) -> list[Marginal]:
        """Return some assets' marginal models. Those that borrow do so from among them."""
        return with_stand_ins([self.marginals[asset] for asset in assets])

    def over(self, assets: Ints) -> "Model":
        """Return the network that a fit on these assets alone would have given."""
        if len(assets) == len(self.marginals):
            return self
        marginals = self.marginals_of(assets)
        history = self.history.columns(assets)
        if history.priced.any():
            return fit_model(marginals, history, self.settings)[0]
        target = self.correlations.target[np.ix_(assets, assets)]
        rows = np.full(target.shape, _NOMINAL_ROWS)
        correlations = correlations_about(target, rows, self.correlations.recent, self.settings)
        return replace(self, marginals=marginals, correlations=correlations, history=history)

    def state(self, panel: Panel, n_rows: int) -> "State":
        """Return what is known before each of the last ``n_rows`` rows, and after them."""
        n_rows = min(n_rows, len(panel))
        memory = max(self.correlations.memory, _dispersion.MEMORY)
        volatility, residuals = standardise(self.marginals, panel, n_rows + memory)
        comparable = same_step(residuals)
        factors = self.dispersion.factors(comparable, self.correlations)
        last = slice(-n_rows - 1, None)
        return State(self.correlations, volatility[last], factors[last], comparable)


@dataclass(frozen=True)
class State:
    """The volatilities and the dispersion's factor before some last rows, and after them.

    ``residuals`` reaches further back, as far as the correlations remember.
    """

    correlations: Correlations
    volatility: Floats
    factors: Floats
    residuals: Floats

    def covariances(self, first: int = 0) -> Iterator[Floats]:
        """Yield the covariance of one session's returns, from the ``first`` of these rows on."""
        volatility = self.volatility[first:]
        start = len(self.residuals) + 1 - len(volatility)
        matrices = self.correlations.matrices(self.residuals, start)
        for (loadings, rest), own, factor in zip(
            matrices, volatility, self.factors[first:], strict=True
        ):
            yield (np.outer(loadings, loadings) + factor**2 * rest) * np.outer(own, own)

    def next_covariance(self) -> Floats:
        """Return the covariance of the step after the last row."""
        return next(self.covariances(-1))

    def book_variances(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return a book's variance from the common component, and from the rest."""
        common, rest = self.correlations.variances(self.residuals, weights * self.volatility)
        return common, self.factors**2 * rest


def fit_model(
    marginals: list[Marginal], history: Panel, settings: Settings
) -> tuple[Model, Floats]:
    """Fit the dependence of assets on the rows in which any traded. Also return their residuals."""
    residuals = standardise(marginals, history.traded())[1]
    correlations = fit_correlations(residuals, settings, np.array([x.turn for x in marginals]))
    comparable = same_step(residuals)
    dispersion = fit_dispersion(comparable, correlations)
    degrees = fit_degrees(residuals[:, by_centrality(correlations.target)])
    return Model(marginals, correlations, dispersion, degrees, settings, history), comparable
