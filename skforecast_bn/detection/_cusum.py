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
)
from skforecast_bn.base import MIN_LENGTH, Training, read_series
from skforecast_bn.data import Cleaner, Clock, as_array, check_not_prices, check_returns
from skforecast_bn.detection._charts import (
    calibrate,
    fresh_state,
    log_ratios,
    run_length_curve,
    scan,
)
from skforecast_bn.detection._distributions import Law, fit_student
from skforecast_bn.detection._run_length import METHODS

_SIDES = {"both": ("up", "down"), "up": ("up",), "down": ("down",), "reversal": ("up",)}


class CusumDetector(BaseEstimator):
    """Raise an alarm when a series leaves its reference distribution, at a set false-alarm rate.

    Each chart sums a log-likelihood ratio and is floored at zero. After an alarm, all restart.
    The run length holds if in-control values are independent and follow the fitted distribution.

    Parameters
    ----------
    change : {"mean", "variance", "student"}, default="mean"
        A normal mean, a normal variance, or the spread of a Student-t mixture.
    arl : float, default=1000
        Average number of in-control values between alarms, over all charts.
    direction : {"both", "up", "down", "reversal"}, default="both"
        "reversal" watches a mean turn from ``shift`` below zero to ``shift`` above it.
    shift : float, default=1.0
        The change in mean to watch for, in standard deviations.
    ratio : float, default=2.0
        The factor by which the spread is watched to rise or fall.
    regimes : dict, optional
        For "student": named alternatives in place of ``direction`` and ``ratio``. Each is a pair
        (a, b) of the mixture, or a sample to fit one to.
    threshold : float, optional
        A threshold on the log-likelihood ratio, in place of ``arl``.
    method : {"exact", "siegmund", "wald"}, default="exact"
        How run lengths are computed. Siegmund's correction is for the mean alone. With "exact",
        the overlap between several regimes is measured by simulation.
    mean, std : float, optional
        Known in-control values, in place of the reference's.
    mixture : (float, float), optional
        For "student": known in-control (a, b). It has 2a degrees of freedom and scale √(b/a).
    random_state : int, Generator or None, default=0

    Attributes
    ----------
    threshold_ : float
    arl_ : float
        The in-control run length. With a given ``threshold`` and several regimes, a lower bound.
    mean_, scale_, df_ : float
        The in-control distribution. ``df_`` is infinite for a normal.
    regimes_ : list of str
        The charts' names.
    training_ : Training
        The reference's ``step`` and last date ``end``.

    References
    ----------
    Takahashi, "金融時系列分析と逐次分析法" (Financial time series and sequential analysis).
    """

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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the in-control distribution and set the threshold.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            A reference period without a change.
        y : ignored

        Returns
        -------
        self
        """
        series = read_series(self, X, reset=True, y=y).iloc[:, 0]
        reference = series.to_numpy()
        check_not_prices(reference, "X", ratios=False)  # A chart may watch any process.
        if np.ptp(reference):  # Known parameters need no reference, and others refuse this one.
            check_returns(series)
        self._check_options()
        self.training_ = Training.of(Clock(series.index))
        mended, keep = Cleaner.of(reference).clean(reference)
        self._null, alternatives = self._laws(mended[keep])
        self.regimes_, self._alternatives = list(alternatives), list(alternatives.values())
        self.mean_, self.scale_, self.df_ = self._null.mean, self._null.scale, self._null.df
        charts = self._null, self._alternatives, self.method
        if self.threshold is None:
            self.arl_ = check_real("arl", self.arl, 1, 1e12)
            self.threshold_ = calibrate(*charts, self.arl_, make_rng(self.random_state))
        else:
            self.threshold_ = check_real("threshold", self.threshold, 0, 100)
            self.arl_ = run_length_curve(*charts)(self.threshold_)
        return self.reset()

    def _check_options(self) -> None:
        check_choice("change", self.change, ("mean", "variance", "student"))
        check_choice("direction", self.direction, _SIDES)
        check_choice("method", self.method, METHODS)
        for used, what, changes in (
            (self.direction == "reversal", "direction='reversal'", ["mean"]),
            (self.method == "siegmund", "method='siegmund'", ["mean"]),
            (self.regimes is not None, "regimes", ["student"]),
            (self.mixture is not None, "mixture", ["student"]),
            (self.std is not None, "std", ["mean", "variance"]),
        ):
            if used and self.change not in changes:
                raise ValueError(f"{what} needs change={' or '.join(map(repr, changes))}.")

    def _laws(self, reference: Floats) -> tuple[Law, dict[str, Law]]:
        mean = None if self.mean is None else check_real("mean", self.mean)
        centre = float(reference.mean()) if mean is None else mean
        if self.mixture is not None:
            null = _mixture("mixture", self.mixture, centre)
        elif self.std is not None:
            null = Law(centre, check_real("std", self.std, low=0))
        elif np.ptp(reference) == 0:
            raise ValueError("The reference is constant, so it shows no spread. Give a longer one.")
        elif self.change == "student":
            null = fit_student(reference, mean)
        else:
            null = Law(centre, float(reference.std(ddof=1)))
        if self.regimes is not None:
            return null, _read_regimes(self.regimes, null)
        signs = {side: 1 if side == "up" else -1 for side in _SIDES[self.direction]}
        if self.change != "mean":
            ratio = check_real("ratio", self.ratio, low=1)
            return null, {s: replace(null, scale=null.scale * ratio**k) for s, k in signs.items()}
        step = check_real("shift", self.shift, low=0) * null.scale
        if self.direction == "reversal":
            return replace(null, mean=-step), {"up": replace(null, mean=step)}
        return null, {side: replace(null, mean=null.mean + k * step) for side, k in signs.items()}

    def _scan(self, X: Any) -> tuple[pd.Index, tuple[Floats, Ints, Ints]]:
        check_is_fitted(self)
        frame = read_series(self, X, reset=False)
        ratios = log_ratios(frame.to_numpy()[:, 0], self._null, self._alternatives)
        return frame.index, scan(ratios, self.threshold_, *fresh_state(len(ratios)))

    def decision_function(self, X: Any) -> Floats:
        """Give the level of the highest chart after each value, starting from zero.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)

        Returns
        -------
        ndarray of shape (n,)
            At ``threshold_`` or above is an alarm.
        """
        return self._scan(X)[1][0]

    def predict(self, X: Any) -> np.ndarray:
        """Mark the alarms.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)

        Returns
        -------
        ndarray of bool, of shape (n,)
        """
        return self.decision_function(X) >= self.threshold_

    def alarms(self, X: Any) -> pd.DataFrame:
        """List the alarms.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)

        Returns
        -------
        DataFrame
            Each alarm's ``date``, ``regime``, estimated ``start`` and ``statistic``.
        """
        index, (levels, charts, runs) = self._scan(X)
        at = np.flatnonzero(levels >= self.threshold_)
        return pd.DataFrame(
            {
                "date": index[at],
                "regime": np.array(self.regimes_)[charts[at]],
                "start": index[at - runs[at] + 1],
                "statistic": levels[at],
            }
        )

    def update(self, value: float) -> bool:
        """Take one more value of a stream, in constant time.

        It sets ``statistic_``, and at an alarm ``last_alarm_``: a dict like a row of ``alarms``,
        with positions in the stream for dates.

        Parameters
        ----------
        value : float

        Returns
        -------
        bool
            Whether this value raised an alarm.
        """
        check_is_fitted(self)
        ratios = log_ratios(np.array([check_real("value", value)]), self._null, self._alternatives)
        self._sums, self._ages = self._sums.copy(), self._ages.copy()  # They may be read-only.
        level, chart, run = (
            a.item() for a in scan(ratios, self.threshold_, self._sums, self._ages)
        )
        if level >= self.threshold_:
            self.last_alarm_: dict[str, Any] | None = {
                "date": self.n_seen_,
                "regime": self.regimes_[int(chart)],
                "start": self.n_seen_ - run + 1,
                "statistic": level,
            }
        self.statistic_ = level
        self.n_seen_ += 1
        return bool(level >= self.threshold_)

    def reset(self) -> Self:
        """Start a new stream for ``update``.

        Returns
        -------
        self
        """
        self._sums, self._ages = fresh_state(len(self.regimes_))
        self.n_seen_: int = 0
        self.statistic_, self.last_alarm_ = 0.0, None
        return self


def _mixture(name: str, pair: Any, mean: float) -> Law:
    a, b = check_pair(name, pair)
    return Law(mean, float(np.sqrt(b / a)), 2 * a)


def _read_regimes(regimes: Any, null: Law) -> dict[str, Law]:
    if not isinstance(regimes, Mapping) or not regimes:
        raise ValueError(f"regimes must be a dict of (a, b) pairs or samples, got {regimes!r}.")
    laws = {}
    for name, regime in regimes.items():
        label = f"regime {name!r}"
        if np.size(regime) <= 2:
            law = _mixture(label, regime, null.mean)
        else:
            sample = as_array(regime, label, min_length=MIN_LENGTH)
            if np.ptp(sample) == 0:
                raise ValueError(f"The sample of {label} is constant.")
            law = fit_student(sample, null.mean)
        if np.allclose([law.scale, law.df], [null.scale, null.df], rtol=1e-3, atol=0):
            raise ValueError(f"The {label} is the in-control distribution itself.")
        laws[str(name)] = law
    return laws
