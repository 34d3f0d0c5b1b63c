"""How far ahead the targets reach, and whether the rows give them away."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import correlate
from scipy.sparse import issparse

from skforecast_bn._utils import Floats
from skforecast_bn.base import bare_names, find_horizon, standardise
from skforecast_bn.data import to_pandas

_FEWEST = 30
_LONGEST = 520  # Two years of days.
_COPY = 0.97  # No honest predictor of a return comes near this correlation.
_PROBE_ROWS = 5000


@dataclass(frozen=True)
class Targets:
    """Each target is known ``horizon`` rows after its row. ``flaw`` rules out any claim."""

    horizon: int
    flaw: str | None = None

    @classmethod
    def inspect(cls, X: Any, y: pd.Series) -> "Targets":
        """Read the horizon and any flaw from rows in time order."""
        if y.dtype.kind != "f":
            # Labels from hindsight are missing for as many last rows as they look ahead.
            unfinished = int(y.isna().to_numpy()[::-1].argmin())
            return cls(1 + max(unfinished, y.attrs.get("horizon", 0)))
        table, values = _numeric_columns(X), y.to_numpy()
        latest = None
        if table.shape[1]:
            names = bare_names(list(map(str, table.columns)))
            latest = table.iloc[:, names.index("lag_1") if "lag_1" in names else 0].to_numpy(float)
        horizon = None if latest is None else find_horizon(np.nan_to_num(latest), values)
        overlap, flaw = _overlap(values), _find_copy(table, values)
        if horizon is None:
            horizon = max(overlap, _reach(latest, values), y.attrs.get("horizon", 1))
        elif overlap > max(horizon, 2):  # Two steps could be a plain moving average.
            flaw = flaw or (
                f"each target overlaps the {overlap - 1} before it, as rolling sums do, so lag_1 "
                "holds part of it"
            )
        return cls(horizon, flaw)


def _numeric_columns(X: Any) -> pd.DataFrame:
    if issparse(X):
        return pd.DataFrame()
    X = to_pandas(X)
    if not isinstance(X, pd.DataFrame):
        X = pd.DataFrame(np.asarray(X).reshape(len(X), -1), copy=False).infer_objects()
    numeric = np.array([dtype.kind in "fiub" for dtype in X.dtypes], dtype=bool)
    return X if numeric.all() else X.iloc[:, numeric]


def _cross_correlations(earlier: Floats, later: Floats) -> Floats:
    """Correlate ``earlier`` with ``later`` 0, 1, 2, ... rows on. Outliers are capped."""
    a, b = standardise(standardise(np.column_stack([earlier, later]))[0].clip(-4, 4))[0].T
    return correlate(b, a, method="fft")[len(a) - 1 :][: min(_LONGEST, len(a) // 3)] / len(a)


def _overlap(y: Floats) -> int:
    """Count the steps that each target spans.

    From one sum of k steps to the next, a step enters and another leaves. So the changes of such
    targets have a correlation of -1/2 at lag k, and none at any other.
    """
    if len(y) < _FEWEST or _cross_correlations(y, y)[1] < 0.3:
        return 1
    echoes = _cross_correlations(np.diff(y), np.diff(y))
    span = int(echoes[2:].argmin()) + 2
    return span if echoes[span] < -max(0.25, min(0.4, 4 / np.sqrt(len(y)))) else 1


def _reach(latest: Floats | None, y: Floats) -> int:
    """Count the rows until the last return that is part of a target shows as ``lag_1``."""
    if latest is None or len(y) < _FEWEST or not np.isfinite(latest).all():
        return 1
    if abs(_cross_correlations(latest, latest)[1]) > 0.3:  # Then later values echo earlier ones.
        return 1
    entering = _cross_correlations(np.diff(y), latest[1:])
    clear = np.flatnonzero(entering > max(0.4, 5 / np.sqrt(len(y))))
    return max(int(clear.max(initial=1)), 1)


def _find_copy(table: pd.DataFrame, y: Floats) -> str | None:
    """Name a column that is the target in some unit, or its sign, size or price."""
    if len(y) < _FEWEST or not table.shape[1]:
        return None
    X, y = table.iloc[-_PROBE_ROWS:].to_numpy(float, na_value=np.nan), y[-_PROBE_ROWS:]
    if not np.isfinite(X).all():
        X = pd.DataFrame(X).replace([np.inf, -np.inf], np.nan).ffill().bfill().fillna(0).to_numpy()
    changes, positive = np.diff(X, axis=0), X.min(axis=0) > 0
    with np.errstate(all="ignore"):
        growth = changes[:, positive] / X[:-1, positive]
    copies = ["the target", "the target's sign", *["the target's size"] * 2]
    level = ["the level that the target leads to"]
    for columns, names, forms, targets in (
        (X, table.columns, copies, [y, np.sign(y), np.abs(y), y**2]),
        (changes, table.columns, level, [y[1:]]),
        (growth, table.columns[positive], level, [y[1:]]),
    ):
        for j, k in np.argwhere(_strength(columns, np.array(targets)) > _COPY):
            # A slow series is close to its own last value too, but their changes are not.
            if _strength(np.diff(columns[:, [k]], axis=0), np.diff([targets[j]])).item() > _COPY:
                return f"the column {names[k]!r} of X holds {forms[j]}"
    return None


def _strength(columns: Floats, targets: Floats) -> Floats:
    """Return each target's absolute correlation with each column, or 0 if either is constant."""
    centred = targets - targets.mean(axis=1, keepdims=True)
    moved = columns - columns[0]  # A constant column becomes exactly zero.
    squares = np.einsum("ij,ij->j", moved, moved) - moved.sum(axis=0) ** 2 / len(moved)
    size = np.outer(np.linalg.norm(centred, axis=1), np.sqrt(squares))
    return np.divide(np.abs(centred @ moved), size, out=np.zeros_like(size), where=size > 0)
