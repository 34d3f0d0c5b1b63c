"""The largest ADF statistic over the windows that end at each observation.

Windows grow backward from a block of ends at once. The inner loops run over the ends, so they
vectorise and stay in the cache. Levels are measured from each window's own end, so that a high
level costs no precision. Statistics are kept as signed squares, which saves a square root.
"""

import numpy as np

from skforecast_bn._utils import Floats, kernel

_BLOCK = 256
_STRIDE = 4  # Window lengths in one pass, during which the sums stay in registers.
_FLAT = 1e-10  # A window with less than this share of its variation left is flat or fitted exactly.
FIXED, AIC, BIC = range(3)


@kernel
def without_lags(x: Floats, first: int, shortest: int, longest: int, out: Floats) -> None:
    """Set ``out[t]``, for each t from ``first``, to its windows' largest signed square."""
    # A window that reaches back into the padding is NaN, and fails every comparison.
    levels, steps = np.full(_STRIDE + len(x), np.nan), np.empty(_STRIDE + len(x))
    for t in range(len(x)):
        levels[_STRIDE + t] = x[t]
    for t in range(len(levels) - 1):
        steps[t] = levels[t + 1] - levels[t]
    sums = np.empty((5, _BLOCK))
    sx, sxx, sxy, syy, best = sums[0], sums[1], sums[2], sums[3], sums[4]
    for start in range(first, len(x), _BLOCK):
        # Unsigned indices spare the test for negative ones, which would stop vectorisation.
        stop, end = min(start + _BLOCK, len(x)), np.uint64(_STRIDE + start)
        sums[:], best[:] = 0.0, -np.inf
        for length in range(1, min(longest, stop - 1) + 1, _STRIDE):
            for i in range(np.uint64(max(length - start, 0)), np.uint64(stop - start)):
                a, b, c, d, top = sx[i], sxx[i], sxy[i], syy[i], best[i]
                for k in range(_STRIDE):
                    n = length + k
                    row, share = end + i - np.uint64(n), 1.0 / n
                    level, step = levels[row] - levels[end + i], steps[row]
                    a, b, c, d = a + level, b + level * level, c + level * step, d + step * step
                    if length + _STRIDE <= shortest:
                        continue
                    # The steps add up to minus the level, so they need no sum of their own.
                    mean = a * share
                    xx, xy = b - a * mean, c + level * mean
                    rest = xx * (d - level * level * share) - xy * xy
                    value = (n - 2) * xy * abs(xy) / rest
                    counts = (n >= shortest) & (n <= longest) & (rest > _FLAT * b * d)
                    top = value if counts & (value > top) else top
                sx[i], sxx[i], sxy[i], syy[i], best[i] = a, b, c, d, top
        for k in range(stop - start):
            out[start + k] = best[k]


@kernel
def with_lags(
    x: Floats,
    first: int,
    shortest: int,
    longest: int,
    lags: int,
    rule: int,
    from_start: bool,
    out: Floats,
) -> None:
    """Do the same with lagged steps, whose number each window chooses unless ``rule`` is FIXED.

    With ``from_start``, only the windows that reach back to the first observation count.
    """
    size = lags + 3  # The constant, the lagged steps, the level, and the step itself.
    row, sums = np.ones((size, _BLOCK)), np.empty((size, size, _BLOCK))
    work, factors = np.empty_like(sums), np.empty(_BLOCK)
    losses, values = np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(first, len(x), _BLOCK):
        stop = min(start + _BLOCK, len(x))
        sums[:] = 0.0
        for n in range(1, min(longest, stop - 1 - lags) + 1):
            low = max(start, n + lags)
            skip, count = low - start, stop - low
            for j in range(lags + 1):
                target, source = row[j if j else size - 1], x[low - n - j :]
                for i in range(count):
                    target[i] = source[i + 1] - source[i]
            end, before = x[low:], x[low - n :]
            for i in range(count):
                row[size - 2, i] = before[i] - end[i]
            for a in range(size):
                for b in range(a, size):
                    total, copy = sums[a, b, skip:], work[a, b]
                    for i in range(count):
                        total[i] += row[a, i] * row[b, i]
                        copy[i] = total[i]
            if n < shortest or (from_start and low > n + lags):
                continue
            count = 1 if from_start else count
            losses[:], values[:] = np.inf, -np.inf
            for j in range(lags + 1):
                _eliminate(work, j, sums[j, j, skip:], factors, count)
                if rule != FIXED or j == lags:
                    penalty = np.exp(j * (np.log(n) if rule == BIC else 2.0) / n)
                    raw = sums[size - 2, size - 2, skip:], sums[size - 1, size - 1, skip:]
                    _keep_better(work, raw, n - j - 2, penalty, losses, values, count)
            best = out[low:stop]
            for i in range(count):
                best[i] = max(best[i], values[i])


@kernel
def _eliminate(work: Floats, j: int, raw: Floats, factors: Floats, count: int) -> None:
    """Regress variable ``j`` out of the later ones. A variable with nothing new is passed over."""
    pivot = work[j, j]
    for a in range(j + 1, len(work)):
        for i in range(count):
            factors[i] = work[j, a, i] / pivot[i] if pivot[i] > _FLAT * raw[i] else 0.0
        for b in range(a, len(work)):
            target, source = work[a, b], work[j, b]
            for i in range(count):
                target[i] -= factors[i] * source[i]


@kernel
def _keep_better(
    work: Floats,
    raw: tuple[Floats, Floats],
    freedom: int,
    penalty: float,
    losses: Floats,
    values: Floats,
    count: int,
) -> None:
    xx, xy, yy = work[-2, -2], work[-2, -1], work[-1, -1]
    raw_xx, raw_yy = raw
    for i in range(count):
        rest = xx[i] * yy[i] - xy[i] * xy[i]
        loss = penalty * rest / xx[i]
        better = (rest > _FLAT * raw_xx[i] * raw_yy[i]) & (xx[i] > 0) & (loss < losses[i])
        losses[i] = loss if better else losses[i]
        values[i] = freedom * xy[i] * abs(xy[i]) / rest if better else values[i]
