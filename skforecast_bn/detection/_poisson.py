"""The Poisson change point."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import (
    Floats,
    Ints,
    check_flag,
    check_int,
    check_pair,
    check_real,
    make_rng,
    unfitted_on_failure,
)
from skforecast_bn.base import validate_series
from skforecast_bn.detection._counts import (
    AFTER,
    BEFORE,
    N_DRAW_COLUMNS,
    POSITION_COLUMN,
    RATE_AFTER_COLUMN,
    RATE_BEFORE_COLUMN,
    BreakPosterior,
    GammaPrior,
    break_posterior,
    gibbs_sample,
)
from skforecast_bn.detection._segments import (
    binary_segmentations,
    choose_segmentation,
    estimate_dispersion,
)
from skforecast_bn.detection._trend import select_trend

# The probability of the credible sets and of the rates' intervals.
_COVERAGE = 0.95
# A break is listed if it is more likely than not.
_LISTED_PROBABILITY = 0.5
# The most draws, and the most burn-in draws. All are held in memory.
_MOST_DRAWS = 10_000_000
# Sums of counts must stay below this, which leaves room under the largest float.
_LARGEST_TOTAL = 1e290


class _Segmentation(NamedTuple):
    """Where the breaks roughly are, and what the counts are divided by before their posterior."""

    bounds: list[int]  # 0, the first row of each later regime, and the number of rows.
    dispersion: float  # In the unit of the counts.
    trend: Floats  # A factor on the rate at each row, with mean 1.
    trend_log_odds: float  # Of a trend without a break, against the best model.

    @property
    def n_breaks(self) -> int:
        """The number of bounds between regimes."""
        return len(self.bounds) - 2

    def spans(self) -> list[slice]:
        """Return the rows of the two regimes around each break, or all rows if there is none."""
        if self.n_breaks == 0:
            return [slice(0, None)]
        return [slice(self.bounds[i], self.bounds[i + 2]) for i in range(self.n_breaks)]


class _Break(NamedTuple):
    """A possible break: the rows between its neighbours, and its posterior on those rows."""

    span: slice
    posterior: BreakPosterior


class PoissonChangePoint(BaseEstimator):
    r"""Find where the rate of counts or volumes changed, and whether it changed at all.

    In the paper's model, the counts :math:`y_1, \ldots, y_T` are independent and Poisson, with one
    rate up to observation :math:`k` and another after it. The position :math:`k` has a uniform
    prior, and each rate a gamma prior with shape :math:`a` and rate :math:`b`. With :math:`Y_k` the
    sum of the first :math:`k` counts, the posterior of :math:`k` is proportional to

    .. math::

        B_k = \frac{\Gamma(a + Y_k)}{(b + k)^{a + Y_k}}
        \frac{\Gamma(a + Y_T - Y_k)}{(b + T - k)^{a + Y_T - Y_k}}

    :math:`B_T` stands for no break. With :math:`\bar{B}` the mean of :math:`B_k` over the allowed
    positions before :math:`T`, and the prior probability :math:`\pi`, the odds of a break are

    .. math::

        O = \frac{\pi}{1 - \pi} \frac{\bar{B}}{B_T}

    Volumes vary far more than Poisson counts, are autocorrelated and often have a trend. So the
    model is applied to the observations :math:`x_t` after dividing them by a dispersion
    :math:`\phi` and a trend :math:`g_t`:

    .. math::

        y_t = \frac{x_t}{\phi g_t}

    By default :math:`\phi` is the long-run variance over the mean within the regimes, so the unit
    of the volumes does not set the confidence. A trend alone is one more way of having no break.
    With :math:`D` the amount by which its BIC exceeds that of the best model, the probability of a
    break is

    .. math::

        P = \frac{1}{1 + 1 / O + e^{-D / 2}}

    The last term is left out with ``trend=False``, constant counts or under 30 observations.

    Several breaks are placed by binary segmentation, and each gets this posterior between its
    neighbours. A missing or negative count raises an error, and a gap in the dates counts as one
    step.

    Parameters
    ----------
    n_breaks : int or "bic", default=1
        Number of breaks, or "bic" to choose from 0 to ``max_breaks``.
    max_breaks : int, default=8
        The most breaks that BIC may choose.
    dispersion : float or "auto", default="auto"
        The divisor :math:`\phi`, in the unit of the counts. 1 takes them as independent Poisson
        counts, and "auto" estimates it.
    prior : (float, float), optional
        The shape :math:`a` and the rate :math:`b` of the gamma prior on each rate, after that
        division. The default is the exponential prior with the mean of the :math:`y_t`.
    prior_probability : float, default=0.25
        The probability :math:`\pi` of a break before the data is seen.
    min_size : int, default=10
        Fewest observations in a regime, cut to a quarter of a short series. 0 also lets the
        first regime cover the whole series, as the paper does.
    n_draws : int, default=0
        Draws to keep from the paper's random-scan Gibbs sampler. No other result uses them.
    n_burn : int, default=1000
        Draws to discard before those.
    random_state : int, Generator or None, default=0
        Seeds the Gibbs sampler.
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
        The posterior probability :math:`P` of that break.
    breaks_ : DataFrame
        The breaks that are more likely than not, so none if nothing changed: ``date``, the
        ``lower`` and ``upper`` ends of its 95% credible set, ``probability``, and ``rate_before``
        and ``rate_after``, which include the trend at that date.
    rates_ : ndarray of shape (n_regimes,)
        Each regime's posterior mean rate, in counts per observation and without the trend. There
        are at least two, since they are conditional on a break.
    rate_intervals_ : ndarray of shape (n_regimes, 2)
        The central 95% interval of each rate.
    trend_ : Series
        The trend's factor :math:`g_t` on the rates, with mean 1. It is constant if no trend was
        chosen.
    dispersion_ : float
        The divisor :math:`\phi`, as given or estimated.
    draws_ : DataFrame
        The Gibbs draws for the most probable break: ``change_point`` (the number of observations
        before it), and ``rate_1`` and ``rate_2`` in the unit of ``rates_``.

    References
    ----------
    Murahara and Moriwaki, "ギブスサンプリング法を用いた構造変化に関する分析" (An analysis of
    structural change by Gibbs sampling). The priors are equation (1), the likelihood is (2), the
    rates' conditional posteriors are (3), and the exact posterior is in section 8, which sets
    :math:`a` and :math:`b` to zero.

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> counts = np.random.RandomState(0).poisson([3] * 60 + [8] * 40)
    >>> model = bn.PoissonChangePoint().fit(counts)
    >>> print(model.change_point_, round(model.change_probability_, 2))
    59 1.0
    >>> model.rates_.round(1).tolist()
    [3.0, 7.9]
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
            An unfitted model.
        """
        paper: dict[str, Any] = {
            "dispersion": 1.0,
            "prior": (0.01, 0.01),
            "prior_probability": 0.5,
            "min_size": 0,
            "trend": False,
        }
        parameters = paper | overrides
        return cls(**parameters)

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            Counts or volumes. They need not be whole.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model.
        """
        series = validate_series(self, X, reset=True, y=y, role="volume").iloc[:, 0]
        counts = series.to_numpy()
        index = series.index
        if not counts.any():
            raise ValueError("All the counts are zero, so there is no rate to compare.")
        min_size = check_int("min_size", self.min_size, low=0)
        min_size = min(min_size, len(counts) // 4)

        segmentation = self._segment(counts, max(min_size, 1))
        self.dispersion_ = segmentation.dispersion
        self.trend_ = pd.Series(segmentation.trend, index, name="trend")

        breaks = self._weigh_breaks(counts, segmentation, min_size)
        self.rates_, self.rate_intervals_ = self._summarise_rates(breaks)
        table = self._tabulate_breaks(breaks, index, segmentation.trend)
        is_listed = (table["probability"] > _LISTED_PROBABILITY) & (segmentation.n_breaks > 0)
        self.breaks_ = table[is_listed].reset_index(drop=True)

        span, posterior = max(breaks, key=lambda candidate: candidate.posterior.log_odds)
        probabilities = np.zeros(len(counts))
        probabilities[span] = posterior.position_probabilities
        self.posterior_ = pd.Series(probabilities, index=index, name="posterior")
        self.change_point_ = index[probabilities.argmax()]
        self.change_probability_ = posterior.probability
        self.draws_ = self._sample(posterior, span.start, min_size)
        return self

    def _segment(self, counts: Floats, min_size: int) -> _Segmentation:
        """Choose the trend, place the breaks around it, and estimate the dispersion."""
        # Dividing by the largest count first keeps the sum from overflowing.
        mean = counts.max() * (counts / counts.max()).mean()
        relative_counts = counts / mean

        choose_by_bic = self.n_breaks == "bic"
        max_breaks = check_int("max_breaks", self.max_breaks)
        if not choose_by_bic:
            max_breaks = check_int("n_breaks, unless 'bic',", self.n_breaks)
        dispersion = None
        relative_dispersion = None
        if self.dispersion != "auto":
            dispersion = check_real("dispersion, unless 'auto',", self.dispersion, low=0)
            relative_dispersion = dispersion / mean

        candidates = binary_segmentations(relative_counts, max_breaks, min_size)
        trend = np.ones(len(counts))
        trend_log_odds = -np.inf
        if check_flag("trend", self.trend):
            trend, trend_log_odds = select_trend(
                relative_counts, candidates, min_size, relative_dispersion
            )
        if np.ptp(trend) > 0:
            relative_counts = relative_counts / trend
            candidates = binary_segmentations(relative_counts, max_breaks, min_size)

        if choose_by_bic:
            bounds = choose_segmentation(relative_counts, candidates, relative_dispersion)
        else:
            bounds = candidates[-1]
            n_placed = len(candidates) - 1
            # One break has a posterior even where no cut is possible, as in constant counts.
            if max_breaks > 1 and n_placed < max_breaks:
                raise ValueError(
                    f"These counts leave room for {n_placed} breaks, not {max_breaks}."
                )

        if dispersion is None:
            dispersion = float(mean * estimate_dispersion(relative_counts, bounds))
        return _Segmentation(bounds, dispersion, trend, trend_log_odds)

    def _weigh_breaks(
        self, counts: Floats, segmentation: _Segmentation, min_size: int
    ) -> list[_Break]:
        """Return the exact posterior of each break between its neighbours."""
        adjusted = counts / segmentation.trend / segmentation.dispersion
        if adjusted.max() > _LARGEST_TOTAL / len(adjusted):
            raise ValueError("The counts are too large to add up. Give them in a larger unit.")
        if self.prior is None:
            prior = GammaPrior(shape=1.0, rate=1 / adjusted.mean())
        else:
            shape, rate = check_pair("prior", self.prior)
            prior = GammaPrior(shape, rate)
        prior_probability = check_real("prior_probability", self.prior_probability, 0, 1)

        breaks = []
        for span in segmentation.spans():
            posterior = break_posterior(adjusted[span], prior, min_size, prior_probability)
            # A trend alone is one more way of having no break, so the odds against add up.
            log_odds_against = np.logaddexp(-posterior.log_odds, segmentation.trend_log_odds)
            posterior = replace(posterior, log_odds=-log_odds_against)
            breaks.append(_Break(span, posterior))
        return breaks

    def _summarise_rates(self, breaks: list[_Break]) -> tuple[Floats, Floats]:
        """Return each regime's mean rate and its interval, in the unit of the counts.

        A regime's rate is taken from the break that ends it, and the last from the one before it.
        """
        summaries = [posterior.rate_summary(BEFORE, _COVERAGE) for _, posterior in breaks]
        summaries.append(breaks[-1].posterior.rate_summary(AFTER, _COVERAGE))
        means = np.array([summary.mean for summary in summaries])
        intervals = np.array([[summary.lower, summary.upper] for summary in summaries])
        return means * self.dispersion_, intervals * self.dispersion_

    def _tabulate_breaks(
        self, breaks: list[_Break], index: pd.Index, trend: Floats
    ) -> pd.DataFrame:
        """Describe every break as a row of ``breaks_``, however improbable it is."""
        rows = []
        for regime, (span, posterior) in enumerate(breaks):
            mode = span.start + posterior.position_probabilities.argmax()
            credible = span.start + _credible_positions(posterior.position_probabilities, _COVERAGE)
            rows.append(
                {
                    "date": index[mode],
                    "lower": index[credible[0]],
                    "upper": index[credible[-1]],
                    "probability": posterior.probability,
                    "rate_before": self.rates_[regime] * trend[mode],
                    "rate_after": self.rates_[regime + 1] * trend[mode],
                }
            )
        return pd.DataFrame(rows)

    def _sample(self, posterior: BreakPosterior, first_row: int, min_size: int) -> pd.DataFrame:
        """Run the Gibbs sampler for a break whose span starts at ``first_row`` of the series."""
        n_draws = check_int("n_draws", self.n_draws, 0, _MOST_DRAWS)
        n_burn = check_int("n_burn", self.n_burn, 0, _MOST_DRAWS)
        draws = np.empty((0, N_DRAW_COLUMNS))
        if n_draws > 0:
            first_position = max(min_size, 1) - 1
            last_position = len(posterior.position_probabilities) - min_size - 1
            chain = gibbs_sample(
                posterior.gamma_shapes,
                posterior.gamma_rates,
                first_position,
                last_position,
                n_burn + n_draws,
                make_rng(self.random_state),
            )
            draws = chain[n_burn:]
        return pd.DataFrame(
            {
                "change_point": draws[:, POSITION_COLUMN].astype(np.int64) + first_row + 1,
                "rate_1": draws[:, RATE_BEFORE_COLUMN] * self.dispersion_,
                "rate_2": draws[:, RATE_AFTER_COLUMN] * self.dispersion_,
            },
            copy=False,
        )

    def credible_set(self, coverage: float = _COVERAGE) -> pd.Index:
        """Give the fewest labels that hold the change point with this probability.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability, given that there is a break.

        Returns
        -------
        Index
            The labels in time order. They need not be adjacent.
        """
        check_is_fitted(self)
        coverage = check_real("coverage", coverage, 0, 1)
        positions = _credible_positions(self.posterior_.to_numpy(), coverage)
        return self.posterior_.index[positions]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags


def _credible_positions(probabilities: Floats, coverage: float) -> Ints:
    """Return the fewest positions whose probabilities add up to ``coverage``, in time order."""
    # What lies below this floor cannot add up to the mass that is left out, and needs no sorting.
    floor = (1 - coverage) / len(probabilities) / 2
    candidates = np.flatnonzero(probabilities > floor)
    most_probable_first = candidates[np.argsort(-probabilities[candidates], kind="stable")]
    cumulative = np.cumsum(probabilities[most_probable_first])
    n_needed = np.searchsorted(cumulative, coverage) + 1
    return np.sort(most_probable_first[:n_needed])
