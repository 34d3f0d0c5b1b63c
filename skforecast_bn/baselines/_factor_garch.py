"""GJR-GARCH with a log-linear factor on the size columns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skforecast_bn._utils import Floats, declare
from skforecast_bn.base import Predictive, Rows, Start, column_nodes, fit_factor
from skforecast_bn.baselines._variance import Shape, VarianceForecaster, fit_errors
from skforecast_bn.features import LONG_DECAY, LONGEST_WINDOW


class FactorGARCHForecaster(VarianceForecaster):
    """Forecast with GJR-GARCH and skewed t errors, times a log-linear factor on the size columns.

    It is the network's rival on equal terms. It reads every size column of ``make_windows``, under
    the same priors, and so shows what the data earns without the network.

    Parameters
    ----------
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They enter the
        mean.

    Attributes
    ----------
    size_parents_ : dict of str to float
        The weight of each size column.
    intercept_, exog_coef_, omega_, alpha_, gamma_, beta_, distribution_params_, converged_
        As in ``GARCHForecaster``.
    """

    _saved = declare(factor="_factor")
    _reads_factors = True

    def __init__(self, *, n_exog: int = 0) -> None:
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        exog, columns = self._split_factors(rows.exog)
        self._fit_shape(replace(rows, exog=exog), Shape(0, 1, 1, 1, "skewt"))
        spread = self._spread(rows.lags) + 1e-300
        errors = (rows.y - self._point(rows.lags, rows.exog)) / spread
        nodes, usual = self._nodes(rows.lags, columns, spread), np.abs(errors).mean() or 1
        self._factor = factor = fit_factor(nodes, np.abs(errors) / usual)
        self.size_parents_ = dict(zip(factor.names, factor.weights.tolist(), strict=True))
        if factor.names and self._unit:
            size, shape = fit_errors(self._shape, errors / factor(nodes), self._parameters[4:])
            self._factor = replace(factor, intercept=factor.intercept + float(np.log(size)))
            self._parameters = np.append(self._parameters[:4], shape)
            self.distribution_params_ = dict(
                zip(self.distribution_params_, shape.tolist(), strict=True)
            )
        else:
            self._factor = replace(factor, intercept=0.0)

    def _nodes(self, lags: Floats, columns: Floats, spread: Floats) -> dict[str, Floats]:
        kernel = LONG_DECAY ** np.arange(min(lags.shape[1], LONGEST_WINDOW))
        usual = np.abs(lags[:, : len(kernel)] - self._offset) @ kernel / kernel.sum()
        long_run = np.log(np.maximum(usual / (spread + 1e-300), 1e-3))
        return column_nodes(self.size_names_, columns, long_run)

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        return super()._point(lags, self._split_factors(exog)[0])

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        spread = self._spread(lags)
        factor = self._factor(self._nodes(lags, self._split_factors(exog)[1], spread))
        return self._distribution(self._point(lags, exog), spread * factor)

    def _simulate(self, start: Start) -> Iterator[tuple[float, Floats]]:
        nodes = self._nodes(start.window, start.sizes, self._spread(start.window))
        return self._paths(start, np.exp(self._factor.intercept + self._factor.ahead(nodes)))
