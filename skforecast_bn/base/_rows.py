"""What the columns of ``X`` are, in what unit, and whether its rows follow each other."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._validation import DataWarning, Floats, Ints, check_int
from skforecast_bn.data._exog import LAG_NAME

_MAX_HORIZON = 260
_PROBE_ROWS = 64
_TOLERANCE = 1e-4  # In standard deviations. It lets float32 copies pass as equal.


@dataclass(frozen=True)
class Rows:
    """Training rows, in the unit of ``y``.

    ``lags`` has the most recent return first. ``consecutive`` says that each row continues the
    one before it and that ``y`` is one step ahead, so that the rows spell out one series.
    """

    lags: Floats
    exog: Floats
    y: Floats
    consecutive: bool

    def series(self) -> Floats | None:
        """Return the whole series, if it alone can stand for the rows."""
        if not self.consecutive or self.exog.shape[1]:
            return None
        return np.concatenate([self.lags[0, ::-1], self.y])


def find_columns(
    names: Sequence[str] | None, n_features: int, n_exog: int
) -> tuple[Ints, Ints, list[str]]:
    """Return the positions of the lags (latest first) and of the rest, and the rest's names."""
    n_exog = check_int("n_exog", n_exog, low=0)
    found = [LAG_NAME.fullmatch(name) for name in (() if names is None else names)]
    position = {int(match[1]): column for column, match in enumerate(found) if match}
    if position:
        missing = [k for k in range(1, len(position) + 1) if k not in position]
        if missing:
            raise ValueError(
                f"X has lag_{max(position)} but no lag_{missing[0]}. The lags must run from lag_1 "
                "without a gap, as make_windows() gives them."
            )
        lags = np.array([position[k] for k in sorted(position)])
    elif n_exog < n_features:
        lags = np.arange(n_features - n_exog)
    else:
        raise ValueError(
            f"n_exog={n_exog} leaves no column for a lag, since X has n_features={n_features}."
        )
    exog = np.setdiff1d(np.arange(n_features), lags)
    if names is None:
        return lags, exog, [f"exog_{k}" for k in range(1, len(exog) + 1)]
    return lags, exog, [str(names[column]) for column in exog]


def take_columns(X: Floats, columns: Ints) -> Floats:
    """Select columns, as a view where they are adjacent."""
    if len(columns) and (np.diff(columns) == 1).all():
        return X[:, columns[0] : columns[-1] + 1]
    return X[:, columns]


def find_horizon(latest: Floats, y: Floats) -> int | None:
    """Return after how many rows a target comes back as ``lag_1``, in any unit, if it does."""
    if _is_affine(latest[1:], y[:-1]):
        return 1
    size = min(_PROBE_ROWS, len(y) // 2)
    if size < 8:
        return None
    runs = sliding_window_view(latest[: size + _MAX_HORIZON], size)
    probe = y[:size] - y[:size].mean()
    close = runs @ probe >= 0.999 * size * runs.std(axis=1) * probe.std()
    for horizon in np.flatnonzero(close[2:]) + 2:
        if _is_affine(latest[horizon:], y[:-horizon]):
            return int(horizon)
    return None


def find_units(lags: Floats, y: Floats, horizon: int | None) -> tuple[Floats | None, bool]:
    """Undo a scaler: return the slope and offset of each lag, or None if there was no scaler.

    The second value says whether every row continues the one before it.
    """
    backward = horizon != 1 and _is_affine(lags[1:, -1], y[:-1])
    if backward:
        _warn("The lags in X run oldest first. Reverse them, or name them lag_1, lag_2, ...")
    if horizon is None or backward:
        return (_match_moments(lags, y) if _differs(lags[:, 0], y) else None), False
    exact = np.array_equal(lags[horizon:, 0], y[:-horizon])
    if exact and np.array_equal(lags[1:, 1:], lags[:-1, :-1]):
        return None, True
    units = np.empty((2, lags.shape[1]))
    source, shift = y, horizon
    for k, column in enumerate(lags.T):
        before, after = source[:-shift], column[shift:]
        if not _is_affine(after, before):
            _warn(
                f"Only the first {k} of {lags.shape[1]} lag columns continue from row to row. If "
                f"the others are exogenous, keep the column names or set n_exog={len(lags.T) - k}."
            )
            return (None if exact else _match_moments(lags, y)), False
        slope = before.std() / after.std()
        units[:, k] = slope, before.mean() - slope * after.mean()
        source, shift = column * slope + units[1, k], 1
    unchanged = np.allclose(units / [[1], [y.std()]], [[1], [0]], atol=_TOLERANCE)
    return (None if unchanged else units), True


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)


def _is_affine(a: Floats, b: Floats) -> bool:
    if len(a) < 5 or np.ptp(a) == 0 or np.ptp(b) == 0:
        return False
    gap = (a - a.mean()) / a.std() - (b - b.mean()) / b.std()
    return bool(np.abs(gap).max() < _TOLERANCE)


def _differs(latest: Floats, y: Floats) -> bool:
    """Whether ``lag_1`` and ``y`` differ by more than two samples of one series would."""
    spread, target = np.abs(latest - latest.mean()).mean(), np.abs(y - y.mean()).mean()
    if spread == 0 or target == 0:
        return False
    standardised = abs(latest.mean()) < 1e-6 and abs(latest.std() - 1) < 1e-6
    distance = max(abs(np.log(spread / target)), abs(latest.mean() - y.mean()) / y.std())
    return bool(standardised or distance > 6 / np.sqrt(len(y)))


def _match_moments(lags: Floats, y: Floats) -> Floats:
    spread = lags.std(axis=0)
    slope = np.divide(y.std(), spread, out=np.ones_like(spread), where=spread > 0)
    return np.array([slope, y.mean() - slope * lags.mean(axis=0)])
