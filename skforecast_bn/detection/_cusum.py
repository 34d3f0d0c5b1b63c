"""The CUSUM detector."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import (
    Floats,
    Ints,
    check_choice,
    check_pair,
    check_real,
    declare,
    make_rng,
    unfitted_on_failure,
)
from skforecast_bn.base import MIN_SERIES_LENGTH, Training, validate_series
from skforecast_bn.data import Cleaner, Clock, as_array, check_not_prices, check_returns
from skforecast_bn.detection._charts import (
    LONGEST_ARL,
    HighestChart,
    advance_charts,
    calibrate_threshold,
    initial_state,
    log_likelihood_ratios,
    run_length_curve,
)
from skforecast_bn.detection._distributions import Distribution, fit_student
from skforecast_bn.detection._run_length import METHODS

_CHANGES = ("mean", "variance", "student")
# For each direction, the names of its charts and the sign of the change that each watches for.
_CHART_SIGNS = {
    "both": {"up": 1, "down": -1},
    "up": {"up": 1},
    "down": {"down": -1},
    "reversal": {"up": 1},
}
# A given threshold must be lower. A chart's run length at this one is already over e to the 100.
_HIGHEST_THRESHOLD = 100
# A regime whose parameters are all within this share of the in-control ones is no alternative.
_SAME_DISTRIBUTION = 1e-3


class CusumDetector(BaseEstimator):
    r"""Raise an alarm when a series leaves its reference distribution, at a set false-alarm rate.

    Let :math:`f` be the in-control density, which is fitted to a reference period. Each alternative
    density :math:`g` has a chart, which starts at :math:`S_0 = 0` and sums the log-likelihood
    ratios of the values :math:`x_t`:

    .. math::

        S_t = \max \left( 0, S_{t-1} + \log \frac{g(x_t)}{f(x_t)} \right)

    An alarm is raised when any chart reaches the threshold :math:`c`, and then all restart at zero.

    The in-control density has location :math:`\mu` and scale :math:`\sigma`. For a change in the
    mean, it is normal and the alternatives have the means :math:`\mu \pm \delta \sigma`. For a
    change in the variance, it is normal and they have the standard deviations :math:`r \sigma` and
    :math:`\sigma / r`. With ``change="student"`` they have those scales, and all are Student t with
    the same degrees of freedom. That is the paper's mixture of normals whose precision is gamma
    with shape :math:`a` and rate :math:`b`: a t with :math:`2a` degrees of freedom and scale
    :math:`\sqrt{b / a}`.

    The threshold is set so that the in-control average run length is ``arl``, which is found from
    the run lengths :math:`L_j(c)` of the charts :math:`j` by

    .. math::

        \frac{1}{\mathrm{ARL}} = \sum_j \frac{1}{L_j(c)}

    The run length holds if in-control values are independent and follow the fitted distribution.
    Volatility clusters therefore count as changes, and a short reference brings more false alarms.

    A missing value raises an error, and a gap in the dates counts as one step. Bad ticks and stale
    prices are cleaned from the reference before it is fitted, but not from the watched values.

    Parameters
    ----------
    change : {"mean", "variance", "student"}, default="mean"
        What to watch: the mean of a normal, the variance of a normal, or the scale of a Student t.
    arl : float, default=1000
        Average number of in-control values between alarms, over all charts.
    direction : {"both", "up", "down", "reversal"}, default="both"
        Which changes to watch for. "reversal" watches a mean turn from :math:`-\delta \sigma` to
        :math:`+\delta \sigma`, whatever the reference's mean.
    shift : float, default=1.0
        The change in mean to watch for, :math:`\delta`, in standard deviations.
    ratio : float, default=2.0
        The factor :math:`r` by which the standard deviation, or the scale of the t, is watched to
        rise or fall. It must be above 1.
    regimes : dict, optional
        For "student": named alternatives in place of ``direction`` and ``ratio``. Each is a pair
        (a, b) of the mixture, or a sample to fit one to. All have the in-control mean.
    threshold : float, optional
        The threshold :math:`c` on the log-likelihood ratio, in place of ``arl``.
    method : {"exact", "siegmund", "wald"}, default="exact"
        How run lengths are computed, as in ``cusum_arl``. Siegmund's correction is for the mean
        alone. With "exact", the overlap between several regimes is measured by simulation.
    mean : float, optional
        The known in-control mean, in the unit of the series, in place of the reference's.
    std : float, optional
        For "mean" and "variance": the known in-control standard deviation, in the same unit.
    mixture : (float, float), optional
        For "student": the known in-control (a, b).
    random_state : int, Generator or None, default=0
        Seeds the simulation of the overlap between several regimes.

    Attributes
    ----------
    threshold_ : float
        The threshold :math:`c`.
    arl_ : float
        The in-control run length, in values. With a given ``threshold`` and several regimes, it is
        a lower bound.
    mean_ : float
        The in-control location, in the unit of the series.
    scale_ : float
        The in-control :math:`\sigma`, in the same unit. Only for a normal is it the standard
        deviation.
    df_ : float
        The in-control degrees of freedom, which are infinite for a normal.
    regimes_ : list of str
        The charts' names.
    n_seen_ : int
        The number of values that ``update`` has taken since ``fit`` or ``reset``.
    statistic_ : float
        The highest chart after the last of those values.
    last_alarm_ : dict or None
        The latest alarm among those values.
    training_ : Training
        The reference's ``step`` and last date ``end``.

    See Also
    --------
    CusumMonitor : A CUSUM for volatility whose false-alarm rate allows for clusters.

    References
    ----------
    Takahashi, "金融時系列分析と逐次分析法" (Financial time series and sequential analysis). The
    chart is equations (2.7) to (2.9), and the joint run length is (2.18). The mean is (2.15), its
    reversal (2.19), the variance (2.23), and the mixture (2.28) and (2.32).

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"])
    >>> detector = bn.CusumDetector("student", arl=2000).fit(returns.loc["2004":"2006"])
    >>> round(detector.threshold_, 1)
    6.3
    >>> first = detector.alarms(returns.loc["2007"]).iloc[0]
    >>> print(first["date"].date(), first["regime"])
    2007-03-06 up
    """

    _null: Distribution
    _alternatives: list[Distribution]
    _sums: Floats
    _ages: Ints

    _saved = declare(null="_null", alternatives="_alternatives", sums="_sums", ages="_ages")

    def __init__(
        self,
        change: str = "mean",
        arl: float = 1000,
        *,
        direction: str = "both",
        shift: float = 1.0,
        ratio: float = 2.0,
        regimes: Mapping[str, Any] | None = None,
        threshold: float | None = None,
        method: str = "exact",
        mean: float | None = None,
        std: float | None = None,
        mixture: tuple[float, float] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.change = change
        self.arl = arl
        self.direction = direction
        self.shift = shift
        self.ratio = ratio
        self.regimes = regimes
        self.threshold = threshold
        self.method = method
        self.mean = mean
        self.std = std
        self.mixture = mixture
        self.random_state = random_state

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the in-control distribution and set the threshold.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            A reference period without a change.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted detector.
        """
        series = validate_series(self, X, reset=True, y=y).iloc[:, 0]
        reference = series.to_numpy()
        check_not_prices(reference, "X", ratios=False)  # A chart may watch any process.
        # A constant reference does no harm with known parameters, and is refused below otherwise.
        if np.ptp(reference) > 0:
            check_returns(series)
        self._check_options()
        self.training_ = Training.of(Clock(series.index))

        cleaned, keep = Cleaner.of(reference).clean(reference)
        self._null, alternatives = self._hypotheses(cleaned[keep])
        self.regimes_ = list(alternatives)
        self._alternatives = list(alternatives.values())
        self.mean_ = self._null.mean
        self.scale_ = self._null.scale
        self.df_ = self._null.df

        if self.threshold is None:
            self.arl_ = check_real("arl", self.arl, 1, LONGEST_ARL)
            rng = make_rng(self.random_state)
            self.threshold_ = calibrate_threshold(
                self._null, self._alternatives, self.method, self.arl_, rng
            )
        else:
            self.threshold_ = check_real("threshold", self.threshold, 0, _HIGHEST_THRESHOLD)
            arl_at = run_length_curve(self._null, self._alternatives, self.method)
            self.arl_ = arl_at(self.threshold_)
        return self.reset()

    def _check_options(self) -> None:
        """Refuse unknown choices, and options that do not apply to this kind of change."""
        check_choice("change", self.change, _CHANGES)
        check_choice("direction", self.direction, _CHART_SIGNS)
        check_choice("method", self.method, METHODS)
        if self.direction == "reversal" and self.change != "mean":
            raise ValueError("direction='reversal' needs change='mean'.")
        if self.method == "siegmund" and self.change != "mean":
            raise ValueError("method='siegmund' needs change='mean'.")
        if self.regimes is not None and self.change != "student":
            raise ValueError("regimes needs change='student'.")
        if self.mixture is not None and self.change != "student":
            raise ValueError("mixture needs change='student'.")
        if self.std is not None and self.change == "student":
            raise ValueError("std needs change='mean' or 'variance'.")

    def _hypotheses(self, reference: Floats) -> tuple[Distribution, dict[str, Distribution]]:
        """Return the in-control distribution, and each chart's alternative by its name."""
        null = self._reference_distribution(reference)
        if self.regimes is not None:
            return null, _regime_distributions(self.regimes, null)

        signs = _CHART_SIGNS[self.direction]
        alternatives = {}
        if self.change != "mean":  # Equations (2.23) and (2.32).
            ratio = check_real("ratio", self.ratio, low=1)
            for name, sign in signs.items():
                alternatives[name] = replace(null, scale=null.scale * ratio**sign)
            return null, alternatives

        mean_shift = check_real("shift", self.shift, low=0) * null.scale
        if self.direction == "reversal":  # Equation (2.19).
            return replace(null, mean=-mean_shift), {"up": replace(null, mean=mean_shift)}
        for name, sign in signs.items():  # Equation (2.15).
            alternatives[name] = replace(null, mean=null.mean + sign * mean_shift)
        return null, alternatives

    def _reference_distribution(self, reference: Floats) -> Distribution:
        """Estimate from the reference whatever the parameters do not give."""
        if self.mean is None:
            known_mean = None
            mean = float(reference.mean())
        else:
            known_mean = check_real("mean", self.mean)
            mean = known_mean

        if self.mixture is not None:
            a, b = check_pair("mixture", self.mixture)
            return Distribution.from_mixture(mean, a, b)
        if self.std is not None:
            return Distribution(mean, check_real("std", self.std, low=0))
        if np.ptp(reference) == 0:
            raise ValueError(
                "The reference is constant, so its standard deviation is zero. Give a longer one."
            )
        if self.change == "student":
            return fit_student(reference, known_mean)
        return Distribution(mean, float(reference.std(ddof=1)))

    def _run_charts(self, X: Any) -> tuple[pd.Index, HighestChart]:
        """Run the charts over a series from zero, and return its labels and the highest chart."""
        check_is_fitted(self)
        frame = validate_series(self, X, reset=False)
        values = frame.to_numpy()[:, 0]
        log_ratios = log_likelihood_ratios(values, self._null, self._alternatives)
        sums, ages = initial_state(len(self._alternatives))
        return frame.index, advance_charts(log_ratios, self.threshold_, sums, ages)

    def decision_function(self, X: Any) -> Floats:
        """Give the level of the highest chart after each value, starting from zero.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            The values to watch, in the unit of the reference.

        Returns
        -------
        ndarray of shape (n,)
            A level at or above ``threshold_`` is an alarm.
        """
        _, highest = self._run_charts(X)
        return highest.statistic

    def predict(self, X: Any) -> np.ndarray:
        """Mark the alarms.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            The values to watch, in the unit of the reference.

        Returns
        -------
        ndarray of bool, of shape (n,)
            True at each value that raises an alarm.
        """
        return self.decision_function(X) >= self.threshold_

    def alarms(self, X: Any) -> pd.DataFrame:
        """List the alarms.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            The values to watch, in the unit of the reference.

        Returns
        -------
        DataFrame
            Each alarm's ``date``, the ``regime`` and the ``statistic`` of its chart, and the
            estimated ``start`` of the change: the first value since that chart was last at zero.
        """
        index, highest = self._run_charts(X)
        alarm_rows = np.flatnonzero(highest.statistic >= self.threshold_)
        start_rows = alarm_rows - highest.age[alarm_rows] + 1
        charts = highest.chart[alarm_rows]
        return pd.DataFrame(
            {
                "date": index[alarm_rows],
                "regime": np.array(self.regimes_)[charts],
                "start": index[start_rows],
                "statistic": highest.statistic[alarm_rows],
            }
        )

    def update(self, value: float) -> bool:
        """Take one more value of a stream, in constant time.

        It sets ``statistic_``, and at an alarm ``last_alarm_``: a dict like a row of ``alarms``,
        with positions in the stream for dates.

        Parameters
        ----------
        value : float
            The next value, in the unit of the reference.

        Returns
        -------
        bool
            Whether this value raised an alarm.
        """
        check_is_fitted(self)
        values = np.array([check_real("value", value)])
        log_ratios = log_likelihood_ratios(values, self._null, self._alternatives)
        # The charts advance in place, and their arrays may be read-only.
        self._sums = self._sums.copy()
        self._ages = self._ages.copy()
        highest = advance_charts(log_ratios, self.threshold_, self._sums, self._ages)

        statistic = highest.statistic.item()
        is_alarm = bool(statistic >= self.threshold_)
        if is_alarm:
            self.last_alarm_: dict[str, Any] | None = {
                "date": self.n_seen_,
                "regime": self.regimes_[highest.chart.item()],
                "start": self.n_seen_ - highest.age.item() + 1,
                "statistic": statistic,
            }
        self.statistic_ = statistic
        self.n_seen_ += 1
        return is_alarm

    def reset(self) -> Self:
        """Start a new stream for ``update``.

        Returns
        -------
        self
            The detector, with its charts at zero.
        """
        self._sums, self._ages = initial_state(len(self.regimes_))
        self.n_seen_: int = 0
        self.statistic_ = 0.0
        self.last_alarm_ = None
        return self


def _regime_distributions(regimes: Any, null: Distribution) -> dict[str, Distribution]:
    """Validate the ``regimes`` parameter, and return each regime's distribution by its name."""
    if not isinstance(regimes, Mapping) or not regimes:
        raise ValueError(f"regimes must be a dict of (a, b) pairs or samples, got {regimes!r}.")
    distributions = {}
    for name, regime in regimes.items():
        label = f"regime {name!r}"
        distribution = _regime_distribution(label, regime, null.mean)
        parameters = [distribution.scale, distribution.df]
        if np.allclose(parameters, [null.scale, null.df], rtol=_SAME_DISTRIBUTION, atol=0):
            raise ValueError(f"The {label} is the in-control distribution itself.")
        distributions[str(name)] = distribution
    return distributions


def _regime_distribution(label: str, regime: Any, mean: float) -> Distribution:
    """Return the t with this mean that a pair (a, b) gives, or that fits a sample."""
    if np.size(regime) <= 2:
        a, b = check_pair(label, regime)
        return Distribution.from_mixture(mean, a, b)
    sample = as_array(regime, label, min_length=MIN_SERIES_LENGTH)
    if np.ptp(sample) == 0:
        raise ValueError(f"The sample of {label} is constant.")
    return fit_student(sample, mean)
