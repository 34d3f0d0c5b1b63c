"""The Poisson change point."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import Floats, check_flag, check_int, check_pair, check_real, make_rng
from skforecast_bn.base import read_series
from skforecast_bn.detection import _segments
from skforecast_bn.detection._counts import Split, gibbs, split
from skforecast_bn.detection._trend import weigh_trends

_COVERAGE = 0.95
_MOST_DRAWS = 10_000_000


class PoissonChangePoint(BaseEstimator):
    """Find where the rate of counts or volumes changed, and whether it changed at all.

    Volumes vary far more than Poisson counts and are autocorrelated. By default they are divided
    by their long-run variance over mean, so that their unit does not set the confidence.

    Parameters
    ----------
    n_breaks : int or "bic", default=1
        Number of breaks, or "bic" to choose from 0 to ``max_breaks``. Each of several breaks gets
        the exact posterior between its neighbours.
    max_breaks : int, default=8
    dispersion : float or "auto", default="auto"
        What the counts are divided by. 1 takes them as independent Poisson counts.
    prior : (float, float), optional
        Shape and rate of the gamma prior on each rate, after that division. The default is an
        exponential prior around the series' mean.
    prior_probability : float, default=0.25
        The probability of a break before the data is seen.
    min_size : int, default=10
        Fewest observations in a regime, cut to a quarter of a short series. 0 also lets the
        first regime cover the whole series, as the paper does.
    n_draws : int, default=0
        Draws to keep from the paper's random-scan Gibbs sampler. All other results are exact.
    n_burn : int, default=1000
    random_state : int, Generator or None, default=0
    trend : bool, default=True
        Let a smooth trend, up to a cubic in the log rate, compete with the breaks by BIC. If it is
        chosen, breaks are sought around it.

    Attributes
    ----------
    change_point_ : label
        The last observation of the first regime, at the posterior's mode. Of several breaks, it
        and ``posterior_`` describe the most probable.
    posterior_ : Series
        The probability of each label being that observation, given that there is a break.
    change_probability_ : float
        The posterior probability of that break.
    breaks_ : DataFrame
        The breaks that are more likely than not, so none if nothing changed: ``date``, the
        ``lower`` and ``upper`` ends of its 95% credible set, ``probability``, ``rate_before``
        and ``rate_after``.
    rates_ : ndarray of shape (n_regimes,)
        Posterior means, in the unit of the counts.
    rate_intervals_ : ndarray of shape (n_regimes, 2)
        Central 95% intervals.
    trend_ : Series
        The trend's factor on the rates, with mean 1. It is constant if no trend was chosen.
    dispersion_ : float
    draws_ : DataFrame
        ``change_point`` (the size of the first regime), ``rate_1`` and ``rate_2``.

    References
    ----------
    Murahara and Moriwaki, "ギブスサンプリング法を用いた構造変化に関する分析" (An analysis of
    structural change by Gibbs sampling).
    """

    def __init__(
        self,
        n_breaks: int | str = 1,
        *,
        max_breaks: int = 8,
        dispersion: float | str = "auto",
        prior: tuple[float, float] | None = None,
        prior_probability: float = 0.25,
        min_size: int = 10,
        n_draws: int = 0,
        n_burn: int = 1000,
        random_state: Any = 0,
        trend: bool = True,
    ) -> None:
        self.n_breaks = n_breaks
        self.max_breaks = max_breaks
        self.dispersion = dispersion
        self.prior = prior
        self.prior_probability = prior_probability
        self.min_size = min_size
        self.n_draws = n_draws
        self.n_burn = n_burn
        self.random_state = random_state
        self.trend = trend

    @classmethod
    def published(cls, **overrides: Any) -> Self:
        """Return the paper's model: plain Poisson counts, and Gamma(0.01, 0.01) priors.

        Parameters
        ----------
        **overrides
            Parameters to set otherwise. ``n_draws=99_000`` adds the paper's Gibbs run.

        Returns
        -------
        PoissonChangePoint
        """
        paper: dict[str, Any] = {
            "dispersion": 1.0,
            "prior": (0.01, 0.01),
            "prior_probability": 0.5,
            "min_size": 0,
            "trend": False,
        }
        return cls(**paper | overrides)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            Counts or volumes. They need not be whole.
        y : ignored

        Returns
        -------
        self
        """
        series = read_series(self, X, reset=True, y=y, role="volume").iloc[:, 0]
        counts, index = series.to_numpy(), series.index
        if not counts.any():
            raise ValueError("All the counts are zero, so there is no rate to compare.")
        min_size = min(check_int("min_size", self.min_size, low=0), len(counts) // 4)
        bounds, found, trend, trend_odds = self._segment(counts, max(min_size, 1))
        self.trend_ = pd.Series(trend, index, name="trend")
        scaled = counts / trend / self.dispersion_
        if scaled.max() > 1e290 / len(scaled):
            raise ValueError("The counts are too large to add up. Give them in a larger unit.")
        prior = (1.0, 1 / scaled.mean()) if self.prior is None else check_pair("prior", self.prior)
        spans = [slice(a, b) for a, b in zip(bounds, bounds[2:], strict=False)] or [slice(0, None)]
        probability = check_real("prior_probability", self.prior_probability, 0, 1)
        splits = [split(scaled[span], prior, min_size, probability) for span in spans]
        # A trend alone is one more way of having no break.
        splits = [replace(s, log_odds=-np.logaddexp(-s.log_odds, trend_odds)) for s in splits]
        rates = [s.rate_summary(0, _COVERAGE) for s in splits] + [
            splits[-1].rate_summary(1, _COVERAGE)
        ]
        summary = np.array(rates) * self.dispersion_
        self.rates_, self.rate_intervals_ = summary[:, 0], summary[:, 1:]

        rows = []
        for k, (span, one) in enumerate(zip(spans, splits, strict=True)):
            within = index[span][_credible(one.posterior, _COVERAGE)]
            date = index[span][one.posterior.argmax()]
            around = self.rates_[k : k + 2] * trend[span][one.posterior.argmax()]
            rows.append([date, within[0], within[-1], one.probability, *around])
        columns = ["date", "lower", "upper", "probability", "rate_before", "rate_after"]
        table = pd.DataFrame(rows, columns=columns)
        self.breaks_ = table[(table["probability"] > 0.5) & found].reset_index(drop=True)
        best = max(range(len(splits)), key=lambda k: splits[k].log_odds)
        posterior = np.zeros(len(counts))
        posterior[spans[best]] = splits[best].posterior
        self.posterior_ = pd.Series(posterior, index=index, name="posterior")
        self.change_point_, self.change_probability_ = rows[best][0], splits[best].probability
        self.draws_ = self._sample(splits[best], spans[best].start, min_size)
        return self

    def _segment(self, counts: Floats, min_size: int) -> tuple[list[int], bool, Floats, float]:
        """Set the dispersion. Return the bounds, if BIC allows a break, the trend and its odds."""
        unit = counts.max() * (counts / counts.max()).mean()
        relative, chosen = counts / unit, self.n_breaks == "bic"
        most = check_int("max_breaks", self.max_breaks)
        most = most if chosen else check_int("n_breaks, unless 'bic',", self.n_breaks)
        known = None
        if self.dispersion != "auto":
            known = check_real("dispersion, unless 'auto',", self.dispersion, low=0)
        candidates = _segments.segmentations(relative, most, min_size)
        trend, odds = np.ones(len(counts)), -np.inf
        if check_flag("trend", self.trend):
            trend, odds = weigh_trends(relative, candidates, min_size, known and known / unit)
        if np.ptp(trend):
            relative = relative / trend
            candidates = _segments.segmentations(relative, most, min_size)
        bounds = candidates[-1]
        if chosen:
            bounds = _segments.choose_breaks(relative, candidates, known and known / unit)
        elif most > 1 and len(candidates) <= most:
            raise ValueError(
                f"These counts leave room for {len(candidates) - 1} breaks, not {most}."
            )
        self.dispersion_ = known or float(unit * _segments.dispersion(relative, bounds))
        return bounds, len(bounds) > 2, trend, odds

    def _sample(self, one: Split, offset: int, min_size: int) -> pd.DataFrame:
        n_draws, n_burn = (
            check_int(n, getattr(self, n), 0, _MOST_DRAWS) for n in ("n_draws", "n_burn")
        )
        draws = np.empty((0, 3))
        if n_draws:
            limits = max(min_size, 1) - 1, len(one.posterior) - min_size - 1
            rng = make_rng(self.random_state)
            draws = gibbs(one.shapes, one.rates, *limits, n_burn + n_draws, rng)[n_burn:]
        frame = pd.DataFrame(draws[:, 1:] * self.dispersion_, columns=["rate_1", "rate_2"])
        frame.insert(0, "change_point", draws[:, 0].astype(np.int64) + offset + 1)
        return frame

    def credible_set(self, coverage: float = _COVERAGE) -> pd.Index:
        """Give the fewest labels that hold the change point with this probability.

        Parameters
        ----------
        coverage : float, default=0.95

        Returns
        -------
        Index
            In time order. The labels need not be adjacent.
        """
        check_is_fitted(self)
        coverage = check_real("coverage", coverage, 0, 1)
        return self.posterior_.index[_credible(self.posterior_.to_numpy(), coverage)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags


def _credible(posterior: Floats, coverage: float) -> np.ndarray:
    # What lies below this floor cannot add up to the mass that is left out, and needs no sorting.
    candidates = np.flatnonzero(posterior > (1 - coverage) / len(posterior) / 2)
    order = candidates[np.argsort(-posterior[candidates], kind="stable")]
    return np.sort(order[: np.searchsorted(np.cumsum(posterior[order]), coverage) + 1])
