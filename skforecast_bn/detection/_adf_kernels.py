"""The largest ADF statistic over the windows that end at each observation.

These kernels compute equations (8) and (9) of the article that ``bsadf`` cites. A window of n rows
that ends at observation t regresses the difference x[s + 1] - x[s] on a constant and the level
x[s], for s from t - n to t - 1. Let Sxx, Sxy and Syy be the sums of squares and products of the
level (x) and the difference (y), after the constant and any lagged differences are regressed out.
The t statistic of the level then satisfies

    t * |t| = degrees of freedom * Sxy * |Sxy| / (Sxx * Syy - Sxy**2)

The kernels keep this signed square. It ranks the windows as t does, and saves a square root.

Windows grow backward, one row at a time, from a block of ends at once. The inner loops run over
the ends, so they vectorise and stay in the cache. Levels are measured from each window's own end,
so that a high level costs no precision.
"""

import numpy as np

from skforecast_bn._utils import Floats, kernel

# How a window gets its number of lags. Saved models hold these codes.
FIXED = 0
AIC = 1
BIC = 2

# Window ends that are processed together.
_BLOCK = 256
# Window lengths in one pass over a block, during which the sums stay in registers.
_STRIDE = 4
# A window with less than this share of its variation left is flat or fitted exactly.
FLAT = 1e-10

# The running values that ``bsadf_without_lags`` keeps for each end.
_SUM_X = 0
_SUM_XX = 1
_SUM_XY = 2
_SUM_YY = 3
_LARGEST = 4
_N_RUNNING = 5

# In ``bsadf_with_lags``, variable 0 is the constant and variable j is the difference at lag j.
# These two come last.
_LEVEL = -2
_DIFFERENCE = -1


@kernel
def bsadf_without_lags(
    series: Floats, first: int, shortest: int, longest: int, out: Floats
) -> None:
    """Write the largest signed square of the windows that end at each t, from ``first`` on.

    Growing a window to n rows adds row s = t - n, with x = series[s] - series[t] and
    y = series[s + 1] - series[s], to the sums of x, x * x, x * y and y * y. The differences
    telescope, so their sum is minus the x just added. With that x:

        Sxx = sum_xx - sum_x**2 / n
        Sxy = sum_xy + x * sum_x / n
        Syy = sum_yy - x**2 / n

    Windows have from ``shortest`` to ``longest`` rows. ``series`` and ``out`` have shape (n_obs,).
    An end without a usable window gets -inf.
    """
    # A window that reaches back into the padding is NaN, and fails every comparison.
    levels = np.full(_STRIDE + len(series), np.nan)
    differences = np.empty(_STRIDE + len(series))
    for t in range(len(series)):
        levels[_STRIDE + t] = series[t]
    for t in range(len(levels) - 1):
        differences[t] = levels[t + 1] - levels[t]

    running = np.empty((_N_RUNNING, _BLOCK))
    block_sum_x = running[_SUM_X]
    block_sum_xx = running[_SUM_XX]
    block_sum_xy = running[_SUM_XY]
    block_sum_yy = running[_SUM_YY]
    block_largest = running[_LARGEST]

    for start in range(first, len(series), _BLOCK):
        stop = min(start + _BLOCK, len(series))
        running[:] = 0.0
        block_largest[:] = -np.inf
        # Unsigned indices spare the test for negative ones, which would stop vectorisation.
        padded_start = np.uint64(_STRIDE + start)
        n_ends = np.uint64(stop - start)

        for length in range(1, min(longest, stop - 1) + 1, _STRIDE):
            n_ends_too_early = np.uint64(max(length - start, 0))
            for i in range(n_ends_too_early, n_ends):
                end = padded_start + i
                sum_x = block_sum_x[i]
                sum_xx = block_sum_xx[i]
                sum_xy = block_sum_xy[i]
                sum_yy = block_sum_yy[i]
                largest = block_largest[i]

                for extra_rows in range(_STRIDE):
                    n_rows = length + extra_rows
                    row = end - np.uint64(n_rows)
                    row_weight = 1.0 / n_rows
                    x = levels[row] - levels[end]
                    y = differences[row]
                    sum_x += x
                    sum_xx += x * x
                    sum_xy += x * y
                    sum_yy += y * y
                    if length + _STRIDE <= shortest:  # Every window of this pass is too short.
                        continue

                    mean_x = sum_x * row_weight
                    sxx = sum_xx - sum_x * mean_x
                    sxy = sum_xy + x * mean_x
                    syy = sum_yy - x * x * row_weight
                    determinant = sxx * syy - sxy * sxy
                    signed_square = (n_rows - 2) * sxy * abs(sxy) / determinant
                    # Unlike "and", "&" does not branch, so the loop still vectorises.
                    allowed = (n_rows >= shortest) & (n_rows <= longest)
                    usable = allowed & (determinant > FLAT * sum_xx * sum_yy)
                    if usable & (signed_square > largest):
                        largest = signed_square

                block_sum_x[i] = sum_x
                block_sum_xx[i] = sum_xx
                block_sum_xy[i] = sum_xy
                block_sum_yy[i] = sum_yy
                block_largest[i] = largest

        for offset in range(stop - start):
            out[start + offset] = block_largest[offset]


@kernel
def bsadf_with_lags(
    series: Floats,
    first: int,
    shortest: int,
    longest: int,
    lags: int,
    lag_rule: int,
    from_start: bool,
    out: Floats,
) -> None:
    """Raise ``out[t]`` to the largest signed square of the windows that end at t, with lags.

    Growing a window to n rows adds the outer product of row t - n to its matrix of cross products.
    The constant and then each lag is regressed out of a copy of that matrix, which gives Sxx, Sxy
    and Syy for 0, 1, ..., ``lags`` lags on the same rows. With ``lag_rule`` FIXED the last of these
    counts, and otherwise the one with the lowest criterion. With ``from_start``, only the windows
    that reach back to the first observation count.

    ``series`` and ``out`` have shape (n_obs,), and ``out`` must come filled with -inf. The last
    axis of each working array runs over the ends in a block.
    """
    n_variables = lags + 3  # The lags, the constant, the level and the difference.
    new_row = np.ones((n_variables, _BLOCK))
    products = np.empty((n_variables, n_variables, _BLOCK))  # Only the upper triangle is used.
    partial_products = np.empty_like(products)
    slopes = np.empty(_BLOCK)
    criteria = np.empty(_BLOCK)
    signed_squares = np.empty(_BLOCK)

    for start in range(first, len(series), _BLOCK):
        stop = min(start + _BLOCK, len(series))
        products[:] = 0.0
        for n_rows in range(1, min(longest, stop - 1 - lags) + 1):
            # Earlier ends have too few observations before them for a window this long.
            first_end = max(start, n_rows + lags)
            n_skipped = first_end - start
            n_ends = stop - first_end

            # Read the row by which each window grows.
            for lag in range(lags + 1):
                differences = new_row[lag if lag > 0 else _DIFFERENCE]
                lagged = series[first_end - n_rows - lag :]
                for i in range(n_ends):
                    differences[i] = lagged[i + 1] - lagged[i]
            end_levels = series[first_end:]
            row_levels = series[first_end - n_rows :]
            for i in range(n_ends):
                new_row[_LEVEL, i] = row_levels[i] - end_levels[i]

            # Add it to the cross products, and copy them.
            for left in range(n_variables):
                for right in range(left, n_variables):
                    product = products[left, right, n_skipped:]
                    partial_product = partial_products[left, right]
                    for i in range(n_ends):
                        product[i] += new_row[left, i] * new_row[right, i]
                        partial_product[i] = product[i]

            if n_rows < shortest:
                continue
            if from_start:
                if first_end > n_rows + lags:
                    continue
                n_ends = 1  # Only the first end's window starts at the first observation.

            # Run the regression with each number of lags.
            criteria[:] = np.inf
            signed_squares[:] = -np.inf
            for n_lags in range(lags + 1):
                raw_squares = products[n_lags, n_lags, n_skipped:]
                _regress_out(partial_products, n_lags, raw_squares, slopes, n_ends)
                if lag_rule == FIXED and n_lags < lags:
                    continue
                lag_cost = np.log(n_rows) if lag_rule == BIC else 2.0
                penalty = np.exp(n_lags * lag_cost / n_rows)
                degrees_of_freedom = n_rows - n_lags - 2
                _keep_lower_criterion(
                    partial_products,
                    products[_LEVEL, _LEVEL, n_skipped:],
                    products[_DIFFERENCE, _DIFFERENCE, n_skipped:],
                    degrees_of_freedom,
                    penalty,
                    criteria,
                    signed_squares,
                    n_ends,
                )

            largest = out[first_end:stop]
            for i in range(n_ends):
                largest[i] = max(largest[i], signed_squares[i])


@kernel
def _regress_out(
    products: Floats, variable: int, raw_squares: Floats, slopes: Floats, n_ends: int
) -> None:
    """Regress one variable out of the later ones, in place: a step of Gaussian elimination.

    With P the ``products``, of shape (n_variables, n_variables, block), and v the ``variable``:

        P[a, b] -= P[v, a] / P[v, v] * P[v, b], for v < a <= b

    ``raw_squares`` is P[v, v] before any elimination. A variable of which nearly nothing is left
    is collinear with the earlier ones, and is passed over. ``slopes`` is working space.
    """
    pivot = products[variable, variable]
    for left in range(variable + 1, len(products)):
        for i in range(n_ends):
            if pivot[i] > FLAT * raw_squares[i]:
                slopes[i] = products[variable, left, i] / pivot[i]
            else:
                slopes[i] = 0.0
        for right in range(left, len(products)):
            product = products[left, right]
            pivot_product = products[variable, right]
            for i in range(n_ends):
                product[i] -= slopes[i] * pivot_product[i]


@kernel
def _keep_lower_criterion(
    partial_products: Floats,
    raw_xx: Floats,
    raw_yy: Floats,
    degrees_of_freedom: int,
    penalty: float,
    criteria: Floats,
    signed_squares: Floats,
    n_ends: int,
) -> None:
    """Record this regression's signed square at each end where its criterion is the lowest yet.

    The criterion is the residual sum of squares, Syy - Sxy**2 / Sxx, times the ``penalty``
    exp(lags * cost / rows). It ranks regressions as rows * log(RSS) + lags * cost does, without a
    logarithm for each window. ``raw_xx`` and ``raw_yy`` are the sums of squares of the level and
    the difference before anything was regressed out.
    """
    sxx = partial_products[_LEVEL, _LEVEL]
    sxy = partial_products[_LEVEL, _DIFFERENCE]
    syy = partial_products[_DIFFERENCE, _DIFFERENCE]
    for i in range(n_ends):
        determinant = sxx[i] * syy[i] - sxy[i] * sxy[i]
        criterion = penalty * determinant / sxx[i]
        signed_square = degrees_of_freedom * sxy[i] * abs(sxy[i]) / determinant
        usable = (determinant > FLAT * raw_xx[i] * raw_yy[i]) & (sxx[i] > 0)
        better = usable & (criterion < criteria[i])
        # Writing in either case keeps the loop free of branches.
        criteria[i] = criterion if better else criteria[i]
        signed_squares[i] = signed_square if better else signed_squares[i]
