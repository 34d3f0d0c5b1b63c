"""The forecaster's scale and size node alone, for one series among many."""

from dataclasses import dataclass, replace

import numpy as np

from skforecast_bn._utils import Floats, declare, stored
from skforecast_bn.base import Factor
from skforecast_bn.data import Cleaner
from skforecast_bn.features import LONGEST_WINDOW, lag_matrix
from skforecast_bn.network._residuals import ResidualDistribution, fit_residual_distribution
from skforecast_bn.network._volatility import PRIOR_WEIGHTS, STEADY_WEIGHTS, Scale, Terms, fit_scale
from skforecast_bn.network._volatility_factors import fit_size, own_nodes

_WINDOW = min(250, LONGEST_WINDOW)
_LARGEST_ERROR = 8.0  # In mean absolute errors.
_STILL = 1e-9  # Percent. A smaller move is rounding.
_FEWEST_MOVES = 5
_LONG_SPAN = 4.0  # Steps. Most of a burst of volatility is over within a few such returns.


@stored("margin")
@dataclass(frozen=True)
class MarginalModel:
    """A series' mean and moving volatility. ``spread`` × the scale is its standard deviation."""

    scale: Scale
    size: Factor | None
    cleaner: Cleaner
    spread: float = 1.0

    _saved = declare(faults="cleaner")

    @property
    def mean(self) -> float:
        """The expected return of every step."""
        return self.scale.centre

    @property
    def terms(self) -> Terms:
        """The measures of recent error size."""
        assert self.scale.terms is not None
        return self.scale.terms

    @property
    def usual_volatility(self) -> float:
        """The volatility of a usual step in training."""
        return self.spread * self.terms.unit * self.scale.usual

    def last_window(self, returns: Floats) -> Floats:
        """Return the mended window at the end of a series, the latest first."""
        return self.cleaner.clean_windows(_padded(returns, self.terms)[None, ::-1][:, :_WINDOW])[0]

    def volatility(self, returns: Floats, last: int | None = None) -> Floats:
        """Forecast the volatility of each return and of the next, or the ``last`` of these."""
        padded = _padded(returns, self.terms)[-(_WINDOW + last - 1) if last else 0 :]
        terms, latest = self.terms.along(padded, _WINDOW), padded[_WINDOW - 1 :].copy()
        if self.cleaner.possible_in(padded):
            lags = lag_matrix(padded, _WINDOW)
            if (mended := self.cleaner.clean_windows(lags)) is not lags:
                rows = (mended != lags).any(axis=1)
                terms[:, rows], latest[rows] = (
                    self.terms(mended[rows], lags[rows, :0]),
                    mended[rows, 0],
                )
        return self.from_terms(terms, latest)

    def from_terms(self, terms: Floats, latest: Floats) -> Floats:
        """Forecast the standard deviation from the scale's terms."""
        factor = self.size(own_nodes(self.scale, terms, latest)) if self.size else 1
        return self.spread * self.terms.unit * self.scale.mix(terms) * factor

    def residual_distribution(self, returns: Floats, factors: Floats) -> ResidualDistribution:
        """Fit the distribution of the returns, in units of their volatility times ``factors``."""
        mended, keep = self.cleaner.clean(returns)
        if keep.sum() < 2:
            keep[:] = True
        volatility = self.volatility(mended[keep])[:-1] * factors[keep]
        return fit_residual_distribution((mended[keep] - self.mean) / volatility, tails=True)


class VolatilityPaths:
    """A margin's volatility along simulated paths, as a multiple of the first step's."""

    def __init__(self, margin: MarginalModel, returns: Floats, steps: int) -> None:
        self._margin, self._first = margin, margin.volatility(returns, last=1)[0]
        self._sums = margin.terms.running(margin.last_window(returns), steps)

    def after(self, draws: Floats) -> Floats:
        """Take one step's returns, and give the multiple for the next step."""
        terms = self._margin.terms
        for each, values in zip(self._sums, terms.inputs(draws), strict=True):
            each.push(values)
        measured = terms.combine([each.value for each in self._sums], np.empty((len(draws), 0)))
        return self._margin.from_terms(measured, draws) / self._first


def fit_marginal_model(returns: Floats, usual_span: float = 1.0) -> MarginalModel:
    """Fit the scale and the size node to a series, without its bad ticks and stale stretches.

    The returns are per step, though each may have been measured over ``usual_span`` steps.
    """
    faults = Cleaner.of(returns)
    y = _mended(returns, faults)
    if np.count_nonzero(np.abs(y - np.median(y)) > _STILL) < _FEWEST_MOVES:
        return _prior_margin(returns)
    measure = Terms.fit(y, np.empty((len(y), 0)))
    padded = _padded(y[:-1], measure)
    terms, latest = measure.along(padded, _WINDOW), padded[_WINDOW - 1 :]
    if usual_span >= _LONG_SPAN:
        margin = MarginalModel(Scale(measure, STEADY_WEIGHTS, float(y.mean()), {}), None, faults)
    else:
        scale = fit_scale(Scale(measure, np.empty(0), 0.0, {}), terms, y, None, 0.0)
        scale, size = fit_size(scale, terms, own_nodes(scale, terms, latest), y, None)
        margin = MarginalModel(scale, size, faults)
    errors = (y - margin.mean) / margin.from_terms(terms, latest)
    # One wrong price that never came back must not widen every forecast.
    capped = np.minimum(np.abs(errors), _LARGEST_ERROR * np.abs(errors).mean())
    return replace(margin, spread=float(np.sqrt(np.mean(capped**2))))


def _prior_margin(returns: Floats) -> MarginalModel:
    """Give a series that has hardly moved the prior weights, so that it can react if it does."""
    centre = float(np.median(returns))
    terms = Terms(centre, max(float(returns.std()), _STILL), np.empty((2, 0)))
    no_faults = Cleaner(0.0, np.iinfo(np.int32).max)
    return MarginalModel(
        Scale(terms, PRIOR_WEIGHTS, centre, {}), None, no_faults, np.sqrt(np.pi / 2)
    )


def _mended(returns: Floats, faults: Cleaner) -> Floats:
    mended, keep = faults.clean(returns)
    return mended[keep] if keep.sum() > 1 else returns


def _padded(returns: Floats, terms: Terms) -> Floats:
    """Put usual moves before a series, so that its first rows have a full window."""
    return np.append(terms.centre + terms.unit * np.tile([1.0, -1.0], _WINDOW // 2), returns)
