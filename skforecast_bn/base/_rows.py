"""Training rows: their unit, their horizon, and whether they follow each other."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._utils import Floats, warn

MIN_ROWS = 10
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


def is_one_series(table: Floats) -> bool:
    """Whether each row is the last one shifted in memory, so that the edges hold every value."""
    return table.strides[0] == -table.strides[1]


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


def scattered_horizon(lags: Floats, y: Floats) -> tuple[int | None, float]:
    """Find the horizon of shuffled or thinned rows, by where their targets come back as ``lag_1``.

    The second value is the share of targets that do.
    """
    order = np.argsort(lags[:, 0])
    later = order[np.searchsorted(lags[order, 0], y).clip(max=len(y) - 1)]
    found = np.flatnonzero(lags[later, 0] == y)
    probe = found[:_PROBE_ROWS]
    votes = np.sum(lags[later[probe], 1:] == lags[probe, :1], axis=0)
    if not len(votes) or votes.max() < max(5, 0.7 * len(probe)):
        return None, len(found) / len(y)
    return int(votes.argmax()) + 1, len(found) / len(y)


def find_units(lags: Floats, y: Floats, horizon: int | None) -> tuple[Floats | None, bool]:
    """Undo a scaler: return the slope and offset of each lag, or None if there was no scaler.

    The second value says whether every row continues the one before it.
    """
    if horizon is None:
        return (_match_moments(lags, y) if _differs(lags[:, 0], y) else None), False
    exact = np.array_equal(lags[horizon:, 0], y[:-horizon])
    if exact and (is_one_series(lags) or np.array_equal(lags[1:, 1:], lags[:-1, :-1])):
        return None, True
    units = np.empty((2, lags.shape[1]))
    source, shift = y, horizon
    for k, column in enumerate(lags.T):
        before, after = source[:-shift], column[shift:]
        if not _is_affine(after, before):
            warn(
                f"Only the first {k} of {lags.shape[1]} lag columns continue from row to row. If "
                f"the others are exogenous, keep the column names or set n_exog={len(lags.T) - k}."
            )
            return (None if exact else _match_moments(lags, y)), False
        slope = before.std() / after.std()
        units[:, k] = slope, before.mean() - slope * after.mean()
        source, shift = column * slope + units[1, k], 1
    unchanged = np.allclose(units / [[1], [y.std()]], [[1], [0]], atol=_TOLERANCE)
    return (None if unchanged else units), True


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
