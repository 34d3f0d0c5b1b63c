"""Other series, aligned to a market's calendar without look-ahead."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._validation import DataWarning, as_series, label_text

LAG_NAME = re.compile(r"lag_([1-9]\d*)")
RESERVED_NAME = re.compile(r"(lag|error)_\d+")
_STALE_DAYS, _STALE_STEPS = 21, 5


def exog_frame(exog: Any) -> pd.DataFrame:
    """Read exogenous data as a frame whose columns have usable names."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("exog" if exog.name is None else exog.name)
    frame = pd.DataFrame(exog)
    names = [n if isinstance(n, str) else f"exog_{k}" for k, n in enumerate(frame.columns, 1)]
    for name in names:
        if RESERVED_NAME.fullmatch(name) or names.count(name) > 1:
            raise ValueError(
                f"The exog column name {name!r} is repeated or reserved for lags and errors. "
                "Rename it."
            )
    return frame.set_axis(names, axis=1)


def align_exog(exog: Any, targets: pd.Index) -> pd.DataFrame:
    """Give each target the latest value known strictly before it, or NaN if there is none."""
    aligned = {}
    for name, column in exog_frame(exog).items():
        series = as_series(column, f"exog {name!r}", allow_nan=True).dropna()
        known, wanted = _common_clock(series.index, targets)
        latest = known.searchsorted(wanted, side="left") - 1
        if latest[-1] < 0:
            raise ValueError(
                f"exog {name!r} has no value dated before any target. The last target is "
                f"{label_text(targets[-1])}: check that the two series overlap."
            )
        _warn_if_stale(str(name), known, wanted[latest >= 0], latest[latest >= 0])
        aligned[name] = np.where(latest >= 0, series.to_numpy()[latest], np.nan)
    return pd.DataFrame(aligned, index=targets)


def _as_dates(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):  # A period's value is known only when it ends.
        index = index.end_time.normalize()
    if isinstance(index, pd.DatetimeIndex) or index.inferred_type == "date":
        return pd.DatetimeIndex(index).as_unit("ns")
    return None


def _common_clock(exog: pd.Index, targets: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Return when each value became known and when each target falls, on one clock."""
    known = _as_dates(exog)
    wanted = _as_dates(targets.start_time if isinstance(targets, pd.PeriodIndex) else targets)
    if known is None or wanted is None:
        if all(i.dtype.kind in "iu" and i.is_monotonic_increasing for i in (exog, targets)):
            return exog, targets
        raise ValueError(
            "exog and returns must both have a DatetimeIndex, or both be numbered in order."
        )
    same_kind = (known.tz is None) == (wanted.tz is None)
    if known.is_normalized:
        # A date says nothing of the hour, so its value counts as known at the end of that day.
        if wanted.is_normalized or not same_kind:
            return known.tz_localize(None), wanted.tz_localize(None).normalize()
        known = known + pd.Timedelta(days=1) - pd.Timedelta(1, "ns")
    elif not same_kind:
        raise ValueError(
            "Only one of exog and returns has a time zone, so their times cannot be compared. "
            "Call tz_localize() on the other."
        )
    if known.tz is None:
        return known, wanted
    return known.tz_convert("UTC"), wanted.tz_convert("UTC")


def _warn_if_stale(name: str, known: pd.Index, wanted: pd.Index, latest: np.ndarray) -> None:
    if not isinstance(known, pd.DatetimeIndex) or len(known) < 2:
        return
    age = wanted - known[latest]
    usual = (known[1:] - known[:-1]).median()
    stale = age > max(pd.Timedelta(days=_STALE_DAYS), _STALE_STEPS * usual)
    if stale.any():
        warnings.warn(
            f"exog {name!r} is stale for {stale.sum()} rows from {label_text(wanted[stale][0])}: "
            f"its latest value is up to {age.max().days} days old. Trim the returns to its span.",
            DataWarning,
            stacklevel=4,
        )
