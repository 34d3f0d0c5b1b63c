"""Infer how a table ``X`` was built: its lag columns, its horizon, and any scaler in front.

A scikit-learn pipeline may drop the names of the columns, move them or rescale them. What it cannot
hide is that in consecutive rows each value moves on by one lag: a target comes back as ``lag_1``,
then as ``lag_2``, and so on. The functions here follow those values.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._utils import Floats, Ints, check_int, warn
from skforecast_bn.base._least_squares import standardise
from skforecast_bn.features import LAG_NAME, lag_names

# The prefix that ColumnTransformer and FeatureUnion put before a column's name.
_TRANSFORMER_PREFIX = re.compile(r"^.*__")
# A pattern is sought in about this many rows, so that the search costs the same on any table.
_PROBE_ROWS = 64
# Above this correlation, one column is a rescaled copy of another.
_COPY_CORRELATION = 1 - 1e-7
# Copies may differ by this many standard deviations, which lets float32 copies pass as equal.
_COPY_TOLERANCE = 1e-4
# Fewer values than this are never taken for a copy, since they could match by chance.
_MIN_COPY_LENGTH = 5

# The longest horizon that is sought in consecutive rows: about a year of trading days.
_MAX_HORIZON = 260
# A horizon above 1 is sought only with a probe of at least this many targets.
_MIN_PROBE_ROWS = 8
# A shift at which the probe reaches this correlation is checked against all rows.
_CANDIDATE_CORRELATION = 0.999
# In shuffled rows, a horizon needs the votes of this many of the probed rows, and of this share.
_MIN_VOTES = 5
_MIN_VOTE_SHARE = 0.7

# Moments that differ by more than this over the root of the number of rows show a scaler.
_MAX_SAMPLING_DISTANCE = 6
# How near to 0 and 1 the mean and the standard deviation of a standardised column are.
_STANDARDISED_LAG_TOLERANCE = 1e-6
_STANDARDISED_EXOG_TOLERANCE = 1e-9
# How near to 1 the maximum of a min-max scaled column is.
_MIN_MAX_TOLERANCE = 1e-12
# A min-max scaled column has this share strictly between 0 and 1, unlike a column of flags.
_MIN_INTERIOR_SHARE = 0.9


# Which columns are lags


class Columns(NamedTuple):
    """The positions of the lags in ``X``, the latest first, and the other columns."""

    lags: Ints
    others: Ints
    other_names: list[str]


def bare_names(names: Sequence[str]) -> list[str]:
    """Strip the prefixes of transformers, if the lags have one and the names stay distinct."""
    as_given = [str(name) for name in names]
    if "lag_1" in as_given or not any(name.endswith("__lag_1") for name in as_given):
        return as_given
    stripped = [_TRANSFORMER_PREFIX.sub("", name) for name in as_given]
    if len(set(stripped)) < len(stripped):
        return as_given
    return stripped


def find_columns(
    names: Sequence[str] | None, X: Floats, y: Floats, n_exog: int, names_after_lags: Sequence[str]
) -> Columns:
    """Find the lag columns of ``X``: by their names if they have any, or else by their values.

    ``names_after_lags`` are the columns that ``make_windows`` put after the lags. It records them
    on ``y``, where they outlive a transformer that drops the names of ``X``.
    """
    n_exog = check_int("n_exog", n_exog, low=0)
    n_features = X.shape[1]

    if names is None and 0 < len(names_after_lags) < n_features:
        n_lags = n_features - len(names_after_lags)
        if np.array_equal(_trace_lags(X, y, n_lags), np.arange(n_lags)):
            return _lags_first(n_lags, names_after_lags)

    lags = None
    if names is not None:
        names = bare_names(names)
        n_lags = _count_leading_lags(tuple(names))
        if n_lags:
            return _lags_first(n_lags, names[n_lags:])
        lags = _find_named_lags(names)

    if lags is None:
        if n_exog >= n_features:
            raise ValueError(
                f"n_exog={n_exog} leaves no column for a lag, since X has n_features={n_features}."
            )
        lags = _trace_lags(X, y, n_features - n_exog)

    others = np.setdiff1d(np.arange(n_features), lags)
    if names is None:
        return Columns(lags, others, default_exog_names(len(others)))
    return Columns(lags, others, [names[column] for column in others])


def default_exog_names(n_exog: int) -> list[str]:
    """Return the names of exogenous columns that came without any."""
    return [f"exog_{number}" for number in range(1, n_exog + 1)]


def _lags_first(n_lags: int, other_names: Sequence[str]) -> Columns:
    """Return the layout of ``make_windows``: the lags in order, and then the other columns."""
    n_features = n_lags + len(other_names)
    return Columns(np.arange(n_lags), np.arange(n_lags, n_features), list(other_names))


@lru_cache(maxsize=8)
def _count_leading_lags(names: tuple[str, ...]) -> int:
    """Return the number of lags if they all come first and in order, and otherwise 0."""
    lags = tuple(name for name in names if LAG_NAME.fullmatch(name))
    if lags == names[: len(lags)] == tuple(lag_names(len(lags))):
        return len(lags)
    return 0


def _find_named_lags(names: Sequence[str]) -> Ints | None:
    """Return the positions of ``lag_1``, ``lag_2``, ..., or None if no column has such a name."""
    column_of_lag = {}
    for column, name in enumerate(names):
        match = LAG_NAME.fullmatch(name)
        if match:
            column_of_lag[int(match[1])] = column
    if not column_of_lag:
        return None

    lags = range(1, len(column_of_lag) + 1)
    for lag in lags:
        if lag not in column_of_lag:
            raise ValueError(
                f"X has lag_{max(column_of_lag)} but no lag_{lag}. The lags must run from lag_1 "
                "without a gap, as make_windows() gives them."
            )
    return np.array([column_of_lag[lag] for lag in lags])


def _trace_lags(X: Floats, y: Floats, n_expected: int) -> Ints:
    """Return the positions of the lags, found by following each value from row to row.

    Where the values show nothing, as in shuffled rows, they are the first ``n_expected`` columns.
    """
    expected = np.arange(n_expected)
    moves_to, receives_target = _find_moves(X, y)
    is_as_expected = moves_to[expected[:-1], expected[1:]].all()
    if is_as_expected and (n_expected > 1 or receives_target[0]):
        return expected

    def plausibility(chain: list[int]) -> tuple[bool, int, int]:
        # The last entry prefers a lag that lies beside the other lags to a copy of it elsewhere.
        return receives_target[chain[0]], len(chain), -np.ptp(chain)

    chains = _follow_moves(moves_to)
    if not chains:
        return expected
    lags = max(chains, key=plausibility)
    if len(lags) == 1 and not receives_target[lags[0]]:
        return expected

    if len(lags) > 1 and (np.diff(lags) == -1).all():
        warn("The lags in X run oldest first, and were read so. Name them lag_1, lag_2, ...")
    elif lags == list(range(len(lags))):
        warn(
            f"Only the first {len(lags)} columns of X continue from row to row, so the others were "
            f"read as exogenous. Keep the column names, or set n_exog={X.shape[1] - len(lags)}."
        )
    return np.array(lags)


def _find_moves(X: Floats, y: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Find where each column's values are one row later, in any unit.

    Return two boolean arrays. ``moves_to[j, k]`` says that column j comes back as column k, and
    ``receives_target[k]`` that ``y`` does.
    """
    middle = len(y) // 2
    probe = slice(max(middle - _PROBE_ROWS, 0), middle + _PROBE_ROWS)
    table = np.column_stack([X[probe], y[probe]])
    earlier, _ = standardise(table[:-1])
    later, _ = standardise(table[1:, :-1])
    is_copy = earlier.T @ later > _COPY_CORRELATION * len(later)
    moves_to = is_copy[:-1]
    np.fill_diagonal(moves_to, False)
    return moves_to, is_copy[-1]


def _follow_moves(moves_to: np.ndarray) -> list[list[int]]:
    """Return the columns that a value passes through, from each column that no other feeds."""
    chains = []
    for first in np.flatnonzero(~moves_to.any(axis=0)):
        chain = [int(first)]
        while True:
            successors = np.setdiff1d(np.flatnonzero(moves_to[chain[-1]]), chain)
            if not len(successors):
                break
            nearest = np.abs(successors - chain[-1]).argmin()
            chain.append(int(successors[nearest]))
        chains.append(chain)
    return chains


def take_columns(X: Floats, columns: Ints) -> Floats:
    """Select columns, as a view where they are adjacent."""
    if len(columns) and (np.diff(columns) == 1).all():
        return X[:, columns[0] : columns[-1] + 1]
    return X[:, columns]


def is_window_view(table: Floats) -> bool:
    """Return whether a table is a sliding view of one series, as ``make_windows`` gives it.

    Its first row and its first column then hold every value.
    """
    return table.strides[0] == -table.strides[1]


# The horizon


def find_horizon(latest: Floats, y: Floats) -> int | None:
    """Return after how many rows a target comes back as ``lag_1``, or None if it does not.

    ``latest`` is the column ``lag_1``, in any unit.
    """
    if _is_rescaled_copy(latest[1:], y[:-1]):
        return 1
    n_probe = min(_PROBE_ROWS, len(y) // 2)
    if n_probe < _MIN_PROBE_ROWS:
        return None

    # Correlate the first targets with lag_1 at each shift, and check only the close ones in full.
    shifted = sliding_window_view(latest[: n_probe + _MAX_HORIZON], n_probe)
    probe = y[:n_probe] - y[:n_probe].mean()
    threshold = _CANDIDATE_CORRELATION * n_probe * shifted.std(axis=1) * probe.std()
    for horizon in np.flatnonzero(shifted @ probe >= threshold):
        if horizon > 1 and _is_rescaled_copy(latest[horizon:], y[:-horizon]):
            return int(horizon)
    return None


def find_shuffled_horizon(lags: Floats, y: Floats) -> tuple[int | None, float]:
    """Find the horizon of shuffled or thinned rows.

    If one row's target is another row's ``lag_1``, then the first row's ``lag_1`` lies ``horizon``
    columns further on in the second. Each such pair of rows votes for a horizon.

    Return the horizon, or None if the vote is unclear, and the share of the targets that are some
    row's ``lag_1``.
    """
    order = np.argsort(lags[:, 0])
    ranks = np.searchsorted(lags[order, 0], y).clip(max=len(y) - 1)
    later_row = order[ranks]
    matched_rows = np.flatnonzero(lags[later_row, 0] == y)
    matched_share = len(matched_rows) / len(y)

    voters = matched_rows[:_PROBE_ROWS]
    votes = np.sum(lags[later_row[voters], 1:] == lags[voters, :1], axis=0)
    if not len(votes) or votes.max() < max(_MIN_VOTES, _MIN_VOTE_SHARE * len(voters)):
        return None, matched_share
    return int(votes.argmax()) + 1, matched_share


def _is_rescaled_copy(values: Floats, original: Floats) -> bool:
    """Return whether ``values = offset + slope * original`` for some positive slope."""
    if len(values) < _MIN_COPY_LENGTH or np.ptp(values) == 0 or np.ptp(original) == 0:
        return False
    standardised_values = (values - values.mean()) / values.std()
    standardised_original = (original - original.mean()) / original.std()
    return bool(np.abs(standardised_values - standardised_original).max() < _COPY_TOLERANCE)


# A scaler in front


class LagScaling(NamedTuple):
    """How to undo a scaler, and whether each row continues the one before it.

    ``inverse`` is None if there was no scaler. Otherwise it has shape (2, window): the slopes and
    the offsets for which ``lags * slopes + offsets`` is in the unit of ``y``.
    """

    inverse: Floats | None
    in_sequence: bool


def find_lag_scaling(lags: Floats, y: Floats, horizon: int | None) -> LagScaling:
    """Find out whether the lags were rescaled, given the result of ``find_horizon``.

    In rows that are in sequence a scaler is undone exactly, since each lag is a copy of the one
    before it and ``lag_1`` is a copy of ``y``. In other rows it is undone by matching moments.
    """
    if horizon is None:
        if _moments_differ(lags[:, 0], y):
            return LagScaling(_match_moments(lags, y), in_sequence=False)
        return LagScaling(None, in_sequence=False)

    has_unit_of_y = np.array_equal(lags[horizon:, 0], y[:-horizon])
    if has_unit_of_y and (is_window_view(lags) or np.array_equal(lags[1:, 1:], lags[:-1, :-1])):
        return LagScaling(None, in_sequence=True)

    window = lags.shape[1]
    slopes = np.empty(window)
    offsets = np.empty(window)
    source = y  # What the next column should be a copy of, in the unit of y.
    shift = horizon
    for position, column in enumerate(lags.T):
        original = source[:-shift]
        copy = column[shift:]
        if not _is_rescaled_copy(copy, original):
            warn(
                f"Only the first {position} of {window} lag columns continue from row to row. If "
                "the others are exogenous, keep the column names or set "
                f"n_exog={window - position}."
            )
            if has_unit_of_y:
                return LagScaling(None, in_sequence=False)
            return LagScaling(_match_moments(lags, y), in_sequence=False)
        slopes[position] = original.std() / copy.std()
        offsets[position] = original.mean() - slopes[position] * copy.mean()
        source = column * slopes[position] + offsets[position]
        shift = 1

    has_unit_slopes = np.allclose(slopes, 1, atol=_COPY_TOLERANCE)
    has_no_offsets = np.allclose(offsets / y.std(), 0, atol=_COPY_TOLERANCE)
    if has_unit_slopes and has_no_offsets:
        return LagScaling(None, in_sequence=True)
    return LagScaling(np.array([slopes, offsets]), in_sequence=True)


def _moments_differ(latest: Floats, y: Floats) -> bool:
    """Return whether ``lag_1`` and ``y`` differ by more than two samples of one series would."""
    lag_deviation = np.abs(latest - latest.mean()).mean()
    target_deviation = np.abs(y - y.mean()).mean()
    if lag_deviation == 0 or target_deviation == 0:
        return False
    if _is_standardised(latest, _STANDARDISED_LAG_TOLERANCE):
        return True
    dispersion_distance = abs(np.log(lag_deviation / target_deviation))
    mean_distance = abs(latest.mean() - y.mean()) / y.std()
    return bool(max(dispersion_distance, mean_distance) > _MAX_SAMPLING_DISTANCE / np.sqrt(len(y)))


def _match_moments(lags: Floats, y: Floats) -> Floats:
    """Return the slopes and offsets that give each lag the mean and the variance of ``y``."""
    stds = lags.std(axis=0)
    slopes = np.divide(y.std(), stds, out=np.ones_like(stds), where=stds > 0)
    offsets = y.mean() - slopes * lags.mean(axis=0)
    return np.array([slopes, offsets])


def looks_scaled(columns: Floats) -> bool:
    """Return whether any column looks like the output of a standard or a min-max scaler."""
    is_standardised = _is_standardised(columns, _STANDARDISED_EXOG_TOLERANCE)
    starts_at_zero = columns.min(axis=0) == 0
    ends_at_one = np.abs(columns.max(axis=0) - 1) < _MIN_MAX_TOLERANCE
    interior_share = np.mean((columns > 0) & (columns < 1 - _MIN_MAX_TOLERANCE), axis=0)
    is_min_max_scaled = starts_at_zero & ends_at_one & (interior_share > _MIN_INTERIOR_SHARE)
    return bool((is_standardised | is_min_max_scaled).any())


def _is_standardised(columns: Floats, tolerance: float) -> np.ndarray:
    """Return whether each column has a mean of 0 and a standard deviation of 1."""
    has_zero_mean = np.abs(columns.mean(axis=0)) < tolerance
    has_unit_std = np.abs(columns.std(axis=0) - 1) < tolerance
    return has_zero_mean & has_unit_std
