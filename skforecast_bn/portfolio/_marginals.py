"""Each asset's marginal model: when it trades, its mean, and its conditional volatility.

With r a return, k its span and σ the conditional volatility of one trading step, the standardised
residual is

    z = (r / √k - m) / σ

m is the sample mean of r / √k, so it is one step's mean only where every span is 1. σ is the
volatility model of ``BayesianNetworkForecaster``, run on the asset's own returns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, declare, stored
from skforecast_bn.network import MarginalModel, fit_marginal_model
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import FEWEST_MOVES, Schedule, fit_schedule
from skforecast_bn.portfolio._spans import realised_spans
from skforecast_bn.portfolio._timeline import Timeline

# With fewer returns, an asset or a book gets no volatility model of its own.
FEWEST_RETURNS = 30
# A daily mean is seldom over 0.03 standard deviations. That prior is worth about so many rows.
_MEAN_PRIOR_ROWS = 1000
# A mean whose t statistic is well beyond this is no chance, and is hardly shrunk.
_SIGNIFICANT_T = 3
# An asset with too few returns borrows from the one at this quantile of the usual volatilities.
_LENDER_QUANTILE = 0.75


@stored("marginal")
@dataclass(frozen=True)
class Marginal:
    """One asset's marginal model.

    Attributes
    ----------
    schedule : Schedule
        When it trades.
    volatility_model : MarginalModel
        The conditional volatility of r / √k, and its sample mean m.
    mean : float
        The percent return that is forecast for one trading step: m, shrunk, over the mean of √k.
    borrowed : bool
        Whether it had too few training returns, and has another asset's volatility model and mean.
    closing_rank : int
        Its rank in the order in which the assets close each day.
    """

    schedule: Schedule
    volatility_model: MarginalModel
    mean: float
    borrowed: bool = False
    closing_rank: int = 0

    _saved = declare(margin="volatility_model", turn="closing_rank")

    @property
    def fewest_returns(self) -> int:
        """The returns that a forecast needs. Each of a monthly fund's covers many trading steps."""
        if self.schedule.is_infrequent:
            return FEWEST_MOVES
        return FEWEST_RETURNS


def fit_marginal(returns: Floats, timeline: Timeline) -> Marginal:
    """Fit one asset's returns of shape (n_rows,), with NaN for no price.

    With too few returns the result is a placeholder, which ``lend_to_short_histories`` completes.
    """
    schedule = fit_schedule(returns, timeline)
    priced = schedule.has_new_price(returns, timeline)
    spans = schedule.span(schedule.gaps(priced, timeline))[priced]
    fewest_steps = min(FEWEST_RETURNS, len(returns) // 2)
    if spans.sum() < fewest_steps or not priced.any():
        placeholder = fit_marginal_model(np.zeros(1))
        return Marginal(schedule, placeholder, mean=0.0, borrowed=True)

    returns_per_step = returns[priced] / np.sqrt(spans)
    volatility_model = fit_marginal_model(returns_per_step, float(np.median(spans)))
    # A return over k steps has k times the mean, and √k times once it is divided by √k.
    mean = shrunk_mean(volatility_model, len(spans)) / np.sqrt(spans).mean()
    return Marginal(schedule, volatility_model, float(mean))


def shrunk_mean(volatility_model: MarginalModel, n_rows: int) -> float:
    """Pull a series' mean toward zero, unless it is far beyond chance, as a money fund's is.

    With t the t statistic of the mean of n rows, the factor is max(n / (n + 1000), 1 - 9 / t²).
    """
    sample_mean = volatility_model.mean
    t_squared = n_rows * (sample_mean / volatility_model.usual_volatility) ** 2
    factor_by_prior = n_rows / (n_rows + _MEAN_PRIOR_ROWS)
    factor_by_evidence = 1 - _SIGNIFICANT_T**2 / max(t_squared, _SIGNIFICANT_T**2)
    return sample_mean * max(factor_by_prior, factor_by_evidence)


def lend_to_short_histories(marginals: list[Marginal]) -> list[Marginal]:
    """Give each asset that borrows the model of a riskier one, as new listings tend to be."""
    fitted = [marginal for marginal in marginals if not marginal.borrowed]
    if not fitted:
        return marginals
    ranked = sorted(fitted, key=_lending_rank)
    lender = ranked[int(_LENDER_QUANTILE * len(ranked))]

    completed = []
    for marginal in marginals:
        if marginal.borrowed:
            marginal = replace(marginal, volatility_model=lender.volatility_model, mean=lender.mean)
        completed.append(marginal)
    return completed


def _lending_rank(marginal: Marginal) -> tuple[bool, float]:
    """Sort the infrequently priced assets first, and each kind by its usual volatility."""
    return not marginal.schedule.is_infrequent, marginal.volatility_model.usual_volatility


class Standardised(NamedTuple):
    """Conditional volatilities, and the standardised residuals that they leave.

    Attributes
    ----------
    volatility : ndarray of shape (n_rows + 1, n_assets)
        Of one trading step, in percent, before each row and after the last.
    residuals : ndarray of shape (n_rows, n_assets)
        NaN where there is no price.
    """

    volatility: Floats
    residuals: Floats


def standardise(marginals: list[Marginal], panel: Panel, n_last: int | None = None) -> Standardised:
    """Run each asset's volatility model over a panel, and keep the last ``n_last`` rows or all.

    Each model sees its asset's own returns alone, so a holiday leaves the volatility where it was.
    """
    start = 0
    if n_last is not None:
        start = max(len(panel) - n_last, 0)
    spans = realised_spans(panel, [marginal.schedule for marginal in marginals])
    returns_per_step = panel.returns / np.sqrt(spans.total)

    volatility = np.empty((len(panel) - start + 1, len(marginals)), order="F")
    for asset, marginal in enumerate(marginals):
        column = returns_per_step[:, asset]
        priced = ~np.isnan(column)
        n_earlier_returns = np.append(0, np.cumsum(priced[start:]))
        n_forecasts = int(n_earlier_returns[-1]) + 1
        forecasts = marginal.volatility_model.volatility(column[priced], n_forecasts)
        volatility[:, asset] = forecasts[n_earlier_returns]

    sample_means = np.array([marginal.volatility_model.mean for marginal in marginals])
    residuals = (returns_per_step[start:] - sample_means) / volatility[:-1]
    return Standardised(volatility, residuals)


class BadTick(NamedTuple):
    """A wrong price: an asset's jump on one row that came back on a later row.

    ``cleaned_return`` replaces both returns. It is half of what the two moves leave.
    """

    asset: int
    jump_row: int
    reversal_row: int
    cleaned_return: float


def find_bad_ticks(panel: Panel, marginals: list[Marginal]) -> Iterator[BadTick]:
    """Yield each asset's bad ticks in order. Each is found from the rows up to its reversal."""
    for asset, (column, marginal) in enumerate(zip(panel.returns.T, marginals, strict=True)):
        rows = np.flatnonzero(~np.isnan(column))
        cleaner = marginal.volatility_model.cleaner
        for jump, reversal, net_return in cleaner.ticks_as_they_end(column[rows]):
            yield BadTick(asset, int(rows[jump]), int(rows[reversal]), net_return / 2)


def without_bad_ticks(panel: Panel, marginals: list[Marginal]) -> Panel:
    """Return the panel with both returns of each bad tick replaced."""
    returns = panel.returns.copy(order="F")
    for tick in find_bad_ticks(panel, marginals):
        returns[[tick.jump_row, tick.reversal_row], tick.asset] = tick.cleaned_return
    return replace(panel, returns=returns)
