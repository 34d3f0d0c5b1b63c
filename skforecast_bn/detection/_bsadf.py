"""The backward supremum ADF statistic."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, check_int, declare, stored
from skforecast_bn.data import as_array, as_series, has_labels
from skforecast_bn.detection._adf_kernels import (
    AIC,
    BIC,
    FIXED,
    bsadf_with_lags,
    bsadf_without_lags,
)
from skforecast_bn.detection._adf_screen import screened_bsadf

# The cost grows with the square of the length, so a longer series needs ``max_window``.
_LONGEST_SERIES = 50_000
# The most lagged differences that a regression may have.
MOST_LAGS = 24
# Stands for a window without a bound. It is an integer, as the kernels need.
_UNBOUNDED = 2**62
_CRITERIA = {"aic": AIC, "bic": BIC}


@stored("adf windows")
@dataclass(frozen=True)
class AdfWindows:
    """Which ADF regressions are run.

    Attributes
    ----------
    shortest, longest : int
        The fewest and the most regression rows in a window.
    lags : int
        The number of lagged differences, or the most that a criterion may choose.
    lag_rule : {FIXED, AIC, BIC}
        How each window gets its number of lags.
    """

    shortest: int
    longest: int
    lags: int
    lag_rule: int

    _saved = declare(rule="lag_rule")

    @classmethod
    def from_options(
        cls, n_obs: int, *, min_window: Any, max_window: Any, lags: Any, max_lags: Any, limit: int
    ) -> "AdfWindows":
        """Validate the options of ``bsadf`` for a series, and their cost against ``limit``."""
        if isinstance(lags, str) and lags in _CRITERIA:
            lag_rule = _CRITERIA[lags]
            n_lags = check_int("max_lags", max_lags, low=0, high=MOST_LAGS)
        else:
            lag_rule = FIXED
            n_lags = check_int("lags, unless 'aic' or 'bic',", lags, low=0, high=MOST_LAGS)

        # With the constant and the level, this leaves one degree of freedom.
        fewest_rows = n_lags + 3
        longest = _UNBOUNDED
        if max_window is not None:
            longest = check_int("max_window", max_window, low=fewest_rows)
        if min_window is None:
            min_window = max(_default_min_window(min(n_obs, longest)), fewest_rows)
        shortest = check_int("min_window", min_window, low=fewest_rows, high=max_window)

        if n_obs <= shortest + n_lags:
            raise ValueError(
                f"Too few rows: n_samples={n_obs}, and min_window={shortest} with {n_lags} lags "
                f"needs {shortest + n_lags + 1}."
            )
        windows = cls(shortest, longest, n_lags, lag_rule)
        windows.check_cost(n_obs, limit)
        return windows

    def check_cost(self, n_obs: int, limit: int) -> None:
        """Refuse more regressions than a series of length ``limit`` has without ``max_window``."""
        longest = min(n_obs, self.longest)
        twice_the_regressions = longest * (2 * n_obs - longest)
        if twice_the_regressions > limit**2:
            affordable_window = limit**2 // (2 * n_obs)
            raise ValueError(
                f"A series of {n_obs:,} is too long: the cost grows with the square of the length, "
                f"and the limit is {limit:,}. Set max_window to at most {affordable_window:,} to "
                "bound the window."
            )

    @property
    def warm_up(self) -> int:
        """The position of the first statistic."""
        return self.shortest + self.lags

    def bsadf(self, levels: Floats, first: int = 0, *, from_start: bool = False) -> Floats:
        """Return BSADF, equation (9), from position ``first`` or from the end of the warm-up.

        ``levels`` has shape (n_obs,). With ``from_start``, only the windows that start at the first
        observation count.
        """
        first = max(first, self.warm_up)
        rescaled = _rescale(levels)

        signed_squares = np.full(len(levels), -np.inf)
        if self.lags or from_start:
            bsadf_with_lags(
                rescaled,
                first,
                self.shortest,
                self.longest,
                self.lags,
                self.lag_rule,
                from_start,
                signed_squares,
            )
        else:
            bsadf_without_lags(rescaled, first, self.shortest, self.longest, signed_squares)

        signed_squares = signed_squares[first:]
        signed_squares[signed_squares == -np.inf] = 0  # No window was usable.
        return np.sign(signed_squares) * np.sqrt(np.abs(signed_squares))

    def bsadf_above(self, levels: Floats, floors: Floats) -> Floats:
        """Return BSADF at the last ``len(floors)`` positions, or -inf if it is not above the floor.

        The positions must be past the warm-up. A floor is -inf, or else at least 0, which saves
        most of the work when there are no lags.
        """
        first = len(levels) - len(floors)
        if self.lags:
            statistics = self.bsadf(levels, first)
        else:
            signed_floors = floors * np.abs(floors)
            signed_squares = screened_bsadf(
                _rescale(levels), first, self.shortest, self.longest, signed_floors
            )
            # As in ``bsadf``, a position without a usable window gets 0.
            signed_squares[(signed_squares == -np.inf) & (floors == -np.inf)] = 0
            statistics = np.sign(signed_squares) * np.sqrt(np.abs(signed_squares))
        return np.where(statistics > floors, statistics, -np.inf)

    def padded_bsadf(self, levels: Floats) -> Floats:
        """Return BSADF at every observation, with NaN during the warm-up."""
        padding = np.full(min(self.warm_up, len(levels)), np.nan)
        return np.append(padding, self.bsadf(levels))

    def sadf(self, levels: Floats) -> float:
        """Return SADF: the largest statistic of the windows that start at the first observation."""
        within_reach = levels[: self.longest + self.lags + 1]
        return float(self.bsadf(within_reach, from_start=True).max())


def _rescale(levels: Floats) -> Floats:
    """Divide by a power of two, which rounds nothing and keeps fourth powers in a float's range."""
    _, exponent = np.frexp(np.abs(levels).max())
    return levels * 2.0**-exponent


def _default_min_window(n_obs: int) -> int:
    """Return Phillips, Shi and Yu's shortest window, T * (0.01 + 1.8 / sqrt(T)), rounded down."""
    return int(n_obs * 0.01 + 1.8 * np.sqrt(n_obs))


def bsadf(
    x: Any,
    min_window: int | None = None,
    lags: int | str = 0,
    *,
    max_lags: int = 4,
    max_window: int | None = None,
) -> Any:
    r"""Compute the largest ADF t statistic over the windows that end at each observation.

    Each window regresses the difference of the series :math:`x` on an intercept, the level and
    :math:`p` lagged differences, without a trend:

    .. math::

        \Delta x_s = \mu + \beta x_{s-1} + \sum_{j=1}^{p} \phi_j \Delta x_{s-j} + \varepsilon_s

    Let :math:`\mathrm{ADF}_{t,n}` be the least-squares t statistic of :math:`\beta` on the
    :math:`n` rows that end at observation :math:`t`, with :math:`n - p - 2` degrees of freedom.
    The backward supremum is its largest value for :math:`n` from ``min_window`` to ``max_window``,
    as far as the series reaches back:

    .. math::

        \mathrm{BSADF}_t = \max_n \mathrm{ADF}_{t,n}

    A large positive value is evidence of an explosive root. A window that is flat, or fitted
    exactly, has no statistic, and an observation with only such windows gets 0.

    Parameters
    ----------
    x : Series or array-like of shape (n,)
        Levels, such as log prices, oldest first. A missing value raises an error.
    min_window : int, optional
        Fewest regression rows. The default is :math:`T (0.01 + 1.8 / \sqrt{T})` rounded down, and
        at least :math:`p + 3`. Here :math:`T` is the length of the series or ``max_window``,
        whichever is less.
    lags : int, "aic" or "bic", default=0
        The number :math:`p` of lagged differences, at most 24. With a criterion, each window
        chooses from 0 to ``max_lags``, and compares them on the same rows.
    max_lags : int, default=4
        The most lags that a criterion may choose.
    max_window : int, optional
        Most regression rows. A series of over 50,000 observations needs it.

    Returns
    -------
    Series or ndarray of shape (n,)
        NaN before position ``min_window + lags``, or ``min_window + max_lags`` with a criterion.
        The maximum is the GSADF statistic.

    See Also
    --------
    PSYDetector : The same statistic, with critical values and dated episodes.

    References
    ----------
    Phillips, Shi and Yu, "Testing for Multiple Bubbles: Historical Episodes of Exuberance and
    Collapse in the S&P 500", 2015.

    "市場価格急変予兆の検出について" (On detecting signs of sudden price changes). Its equations (7)
    to (9) are the case without lags.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> log_prices = bn.simulate_crash(random_state=0)  # A crash on days 201 to 220.
    >>> statistics = bn.bsadf(log_prices)
    >>> print(statistics.idxmax(), round(statistics.max(), 2))
    220 6.48
    """
    series = None
    if has_labels(x):
        series = as_series(x, "x")
        levels = as_array(series, "x")
    else:
        levels = as_array(x, "x")

    windows = AdfWindows.from_options(
        len(levels),
        min_window=min_window,
        max_window=max_window,
        lags=lags,
        max_lags=max_lags,
        limit=_LONGEST_SERIES,
    )
    statistics = windows.padded_bsadf(levels)
    if series is None:
        return statistics
    return pd.Series(statistics, index=series.index, name="bsadf")
