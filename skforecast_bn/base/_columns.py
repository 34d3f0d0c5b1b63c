"""Which columns of ``X`` are the series' own past."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from skforecast_bn._utils import Floats, Ints, check_int, warn
from skforecast_bn.base._regression import standardise
from skforecast_bn.features import LAG_NAME, lag_names

_PREFIX = re.compile(r"^.*__")  # As ColumnTransformer and FeatureUnion add.
_PROBE_ROWS = 64
_SAME = 1 - 1e-7  # The correlation of a column with a rescaled copy.


def bare_names(names: Sequence[str]) -> list[str]:
    """Strip the names of transformers, if the lags have them and the rest stay distinct."""
    if "lag_1" in names or not any(name.endswith("__lag_1") for name in names):
        return list(map(str, names))
    bare = [_PREFIX.sub("", name) for name in names]
    return bare if len(set(bare)) == len(bare) else list(map(str, names))


def find_columns(
    names: Sequence[str] | None, X: Floats, y: Floats, n_exog: int, stated: Sequence[str]
) -> tuple[Ints, Ints, list[str]]:
    """Return the positions of the lags (latest first) and of the rest, and the rest's names.

    ``stated`` names the columns that ``make_windows`` put after the lags.
    """
    n_exog, n_features = check_int("n_exog", n_exog, low=0), X.shape[1]
    if names is None and 0 < len(stated) < n_features:
        lags = _trace_lags(X, y, n_features - len(stated))
        if np.array_equal(lags, np.arange(n_features - len(stated))):
            return lags, np.arange(len(lags), n_features), list(stated)
    names = None if names is None else bare_names(names)
    if names and (count := _leading_lags(tuple(names))):
        return np.arange(count), np.arange(count, n_features), list(names[count:])
    found = [LAG_NAME.fullmatch(name) for name in names or ()]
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
        lags = _trace_lags(X, y, n_features - n_exog)
    else:
        raise ValueError(
            f"n_exog={n_exog} leaves no column for a lag, since X has n_features={n_features}."
        )
    exog = np.setdiff1d(np.arange(n_features), lags)
    if names is None:
        return lags, exog, [f"exog_{k}" for k in range(1, len(exog) + 1)]
    return lags, exog, [names[column] for column in exog]


@lru_cache(maxsize=8)
def _leading_lags(names: tuple[str, ...]) -> int:
    """Count the lags if they come first and in order, as from ``make_windows``. Else give 0."""
    lags = tuple(filter(LAG_NAME.fullmatch, names))
    return len(lags) if lags == names[: len(lags)] == tuple(lag_names(len(lags))) else 0


def _trace_lags(X: Floats, y: Floats, expected: int) -> Ints:
    """Follow each value from row to row, since a transformer may have moved the columns."""
    usual = np.arange(expected)
    middle = slice(max(len(y) // 2 - _PROBE_ROWS, 0), len(y) // 2 + _PROBE_ROWS)
    table = np.column_stack([X[middle], y[middle]])
    before, after = standardise(table[:-1])[0], standardise(table[1:, :-1])[0]
    follows = before.T @ after > _SAME * len(after)  # Column j comes back as column k.
    np.fill_diagonal(follows, False)
    if follows[usual[:-1], usual[1:]].all() and (expected > 1 or follows[-1, 0]):
        return usual
    chains = []
    for head in np.flatnonzero(~follows[:-1].any(axis=0)):
        chain = [head]
        while len(nexts := np.setdiff1d(np.flatnonzero(follows[chain[-1]]), chain)):
            chain.append(nexts[np.abs(nexts - chain[-1]).argmin()])
        chains.append(chain)
    # Of a lag and a copy of it, the one beside the other lags is meant.
    best = max(chains, key=lambda c: (follows[-1, c[0]], len(c), -np.ptp(c)), default=[])
    if len(best) < 2 and not (best and follows[-1, best[0]]):
        return usual
    if len(best) > 1 and (np.diff(best) == -1).all():
        warn("The lags in X run oldest first, and were read so. Name them lag_1, lag_2, ...")
    elif best == list(range(len(best))):
        warn(
            f"Only the first {len(best)} columns of X continue from row to row, so the others were "
            f"read as exogenous. Keep the column names, or set n_exog={X.shape[1] - len(best)}."
        )
    return np.array(best)


def take_columns(X: Floats, columns: Ints) -> Floats:
    """Select columns, as a view where they are adjacent."""
    if len(columns) and (np.diff(columns) == 1).all():
        return X[:, columns[0] : columns[-1] + 1]
    return X[:, columns]


def looks_scaled(exog: Floats) -> bool:
    """Whether a column is exactly standardised, or has been squeezed between 0 and 1."""
    standard = (np.abs(exog.mean(axis=0)) < 1e-9) & (np.abs(exog.std(axis=0) - 1) < 1e-9)
    spanning = (exog.min(axis=0) == 0) & (np.abs(exog.max(axis=0) - 1) < 1e-12)
    between = np.mean((exog > 0) & (exog < 1 - 1e-12), axis=0) > 0.9
    return bool((standard | (spanning & between)).any())
