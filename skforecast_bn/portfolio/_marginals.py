"""Each asset's own model: when it trades, its mean, and its conditional volatility."""

from dataclasses import dataclass, replace

import numpy as np

from skforecast_bn._utils import Floats, stored
from skforecast_bn.network import MarginalModel, fit_marginal_model
from skforecast_bn.portfolio._panel import Panel, spans_of
from skforecast_bn.portfolio._schedule import FEWEST_MOVES, Schedule, Timeline, fit_schedule

FEWEST_RETURNS = 30
# A daily mean is seldom over 0.03 standard deviations, which is worth about so many rows.
_MEAN_PRIOR_ROWS = 1000


@stored("marginal")
@dataclass(frozen=True)
class Marginal:
    """An asset's schedule, and the volatility and the mean of one of its sessions.

    An asset with too few training returns has ``borrowed`` another's volatility and mean. ``turn``
    is its rank in the order of closing.
    """

    schedule: Schedule
    margin: MarginalModel
    mean: float
    borrowed: bool = False
    turn: int = 0

    @property
    def fewest_returns(self) -> int:
        """The returns that a forecast needs. Each of a monthly fund's covers many sessions."""
        return FEWEST_MOVES if self.schedule.slow else FEWEST_RETURNS


def fit_marginal(returns: Floats, timeline: Timeline) -> Marginal:
    """Fit one asset's column, with NaN for no price. With too few returns, it is to borrow."""
    schedule = fit_schedule(returns, timeline)
    priced = schedule.priced(returns, timeline)
    spans = schedule.span(*schedule.gaps(priced, timeline))[priced]
    if spans.sum() < min(FEWEST_RETURNS, len(returns) // 2) or not priced.any():
        return Marginal(schedule, fit_marginal_model(np.zeros(1)), 0.0, borrowed=True)
    margin = fit_marginal_model(returns[priced] / np.sqrt(spans), float(np.median(spans)))
    # A return over k sessions has k times the mean, and √k times once it is scaled.
    mean = shrunk_mean(margin, len(spans)) / np.sqrt(spans).mean()
    return Marginal(schedule, margin, float(mean))


def shrunk_mean(margin: MarginalModel, n_rows: int) -> float:
    """Pull a series' mean toward zero, unless it is far beyond chance, as a money fund's is."""
    t_squared = n_rows * (margin.mean / margin.usual_volatility) ** 2
    by_prior = n_rows / (n_rows + _MEAN_PRIOR_ROWS)
    by_evidence = 1 - 9 / max(t_squared, 9)
    return margin.mean * max(by_prior, by_evidence)


def with_stand_ins(marginals: list[Marginal]) -> list[Marginal]:
    """Give each asset that borrows the model of a riskier one, as new listings tend to be."""
    fitted = [each for each in marginals if not each.borrowed]
    if not fitted:
        return marginals
    ranked = sorted(fitted, key=lambda each: (not each.schedule.slow, each.margin.usual_volatility))
    riskier = ranked[3 * len(ranked) // 4]
    return [
        replace(each, margin=riskier.margin, mean=riskier.mean) if each.borrowed else each
        for each in marginals
    ]


def standardise(
    marginals: list[Marginal], panel: Panel, last: int | None = None
) -> tuple[Floats, Floats]:
    """Return one session's volatility before each of the ``last`` rows, and their residuals.

    The volatilities have one row more, for the next step. Each asset moves on by its own returns,
    so a holiday leaves its volatility where it was. A residual is NaN where there is no price.
    """
    start = max(len(panel) - last, 0) if last is not None else 0
    spans = spans_of(panel, [each.schedule for each in marginals])
    per_session = panel.returns / np.sqrt(spans.shared + spans.backlog)
    volatility = np.empty((len(panel) - start + 1, len(marginals)), order="F")
    for asset, marginal in enumerate(marginals):
        column = per_session[:, asset]
        priced = ~np.isnan(column)
        own_rows = np.append(0, np.cumsum(priced[start:]))
        forecasts = marginal.margin.volatility(column[priced], int(own_rows[-1]) + 1)
        volatility[:, asset] = forecasts[own_rows]
    centres = np.array([each.margin.mean for each in marginals])
    return volatility, (per_session[start:] - centres) / volatility[:-1]


def without_ticks(panel: Panel, marginals: list[Marginal]) -> Panel:
    """Take out the jumps that came straight back."""
    returns = panel.returns.copy(order="F")
    for column, marginal in zip(returns.T, marginals, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        for first, second, net in marginal.margin.cleaner.ticks_as_they_end(column[rows]):
            column[rows[[first, second]]] = net / 2
    return replace(panel, returns=returns)
