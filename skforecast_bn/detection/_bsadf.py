"""The backward supremum ADF statistic."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, check_int, stored
from skforecast_bn.data import as_array, as_series, has_labels
from skforecast_bn.detection import _adf_kernels as kernels

_LONGEST_SERIES = 50_000


@stored("adf windows")
@dataclass(frozen=True)
class Windows:
    """Which regressions are run. Lengths count regression rows."""

    shortest: int
    longest: int
    lags: int
    rule: int

    @classmethod
    def read(
        cls, n: int, min_window: Any, max_window: Any, lags: Any, max_lags: Any, limit: int
    ) -> "Windows":
        """Check the options for a series of length ``n``, and the cost against ``limit``."""
        rules = {"aic": kernels.AIC, "bic": kernels.BIC}
        rule = rules.get(lags, kernels.FIXED) if isinstance(lags, str) else kernels.FIXED
        name = "lags, unless 'aic' or 'bic'," if rule == kernels.FIXED else "max_lags"
        lags = check_int(name, lags if rule == kernels.FIXED else max_lags, low=0, high=24)
        longest = 2**62 if max_window is None else check_int("max_window", max_window, lags + 3)
        if min_window is None:
            span = min(n, longest)
            min_window = max(int(span * 0.01 + 1.8 * np.sqrt(span)), lags + 3)
        shortest = check_int("min_window", min_window, lags + 3, max_window)
        if n <= shortest + lags:
            raise ValueError(
                f"Too few rows: n_samples={n}, and min_window={shortest} with {lags} lags needs "
                f"{shortest + lags + 1}."
            )
        windows = cls(shortest, longest, lags, rule)
        windows.check_cost(n, limit)
        return windows

    def check_cost(self, n: int, limit: int) -> None:
        """Refuse more regressions than an unbounded series of length ``limit`` has."""
        span = min(n, self.longest)
        if span * (2 * n - span) > limit**2:
            raise ValueError(
                f"A series of {n:,} is too long: the cost grows with the square of the length, and "
                f"the limit is {limit:,}. Set max_window to at most {limit**2 // (2 * n):,} to "
                "bound the window."
            )

    @property
    def warm_up(self) -> int:
        """The position of the first statistic."""
        return self.shortest + self.lags

    def statistics(self, x: Floats, first: int = 0, *, from_start: bool = False) -> Floats:
        """Return the statistics from position ``first``, or from the end of the warm-up."""
        first = max(first, self.warm_up)
        # A power of two rescales without rounding, and keeps fourth powers within a float's range.
        x = x * 2.0 ** -np.frexp(np.abs(x).max())[1]
        squares = np.full(len(x), -np.inf)
        if self.lags or from_start:
            sizes = self.shortest, self.longest
            kernels.with_lags(x, first, *sizes, self.lags, self.rule, from_start, squares)
        else:
            kernels.without_lags(x, first, self.shortest, self.longest, squares)
        squares = np.where(squares == -np.inf, 0, squares)[first:]
        return np.sign(squares) * np.sqrt(np.abs(squares))

    def padded(self, x: Floats) -> Floats:
        """Return one statistic an observation, NaN during the warm-up."""
        return np.append(np.full(min(self.warm_up, len(x)), np.nan), self.statistics(x))

    def forward(self, x: Floats) -> float:
        """Return SADF: the largest statistic of the windows that start at the first observation."""
        x = x[: self.longest + self.lags + 1]
        return float(self.statistics(x, from_start=True).max())


def bsadf(
    x: Any,
    min_window: int | None = None,
    lags: int | str = 0,
    *,
    max_lags: int = 4,
    max_window: int | None = None,
) -> Any:
    """Compute the largest ADF t statistic over the windows that end at each observation.

    The regression has an intercept and no trend. A window that is flat, or fitted exactly, has no
    statistic, and an observation with only such windows gets 0.

    Parameters
    ----------
    x : Series or array-like of shape (n,)
        Levels, such as log prices.
    min_window : int, optional
        Fewest regression rows. The default is ⌊T(0.01 + 1.8/√T)⌋, where T is the length of the
        series or ``max_window``, whichever is less.
    lags : int, "aic" or "bic", default=0
        Lagged differences. With a criterion, each window chooses from 0 to ``max_lags``.
    max_lags : int, default=4
    max_window : int, optional
        Most regression rows. A series of over 50,000 observations needs it.

    Returns
    -------
    Series or ndarray of shape (n,)
        NaN before position ``min_window + lags``. The maximum is the GSADF statistic.

    References
    ----------
    Phillips, Shi and Yu, "Testing for Multiple Bubbles: Historical Episodes of Exuberance and
    Collapse in the S&P 500", 2015.
    """
    series = as_series(x, "x") if has_labels(x) else None
    levels = as_array(x if series is None else series, "x")
    windows = Windows.read(len(levels), min_window, max_window, lags, max_lags, _LONGEST_SERIES)
    values = windows.padded(levels)
    return values if series is None else pd.Series(values, index=series.index, name="bsadf")
