"""BSADF without lags where it is above a floor, at a fraction of the cost of all of it.

A critical value depends only on the largest simulated statistics. So windows are taken in groups of
consecutive lengths, and a group is passed over if a bound shows that none of its statistics is
above the floor. The notation is that of ``_adf_kernels``: x is a level less the one at the window's
end, and y a difference.

For a window whose first level is x and whose mean level is m, the sum of x * y telescopes to give

    Sxy = x * (m - x / 2) - sum_yy / 2

Within a group, x lies between the lowest and the highest of the levels that the group adds, and
that confines m too. Neither sum_yy nor the determinant Sxx * Syy - Sxy**2 can fall as a window
grows, since the determinant is Sxx times the residual sum of squares. Together these bound the
signed square of every window in the group.
"""

import numpy as np

from skforecast_bn._utils import Floats, fused_kernel
from skforecast_bn.detection._adf_kernels import FLAT

# Window lengths in a group. A larger group has a looser bound, and a smaller one needs more bounds.
_GROUP = 32
# Window ends that are processed together. A group is passed over for all of them, or for none.
_BLOCK = 48
# Window lengths in one pass over a block, during which the sums stay in registers.
_STRIDE = 4
# Levels before the series, which the longest windows of a block can reach back to.
_PADDING = _BLOCK + _GROUP

# What is known of the _GROUP rows from each position on. Levels are measured from the first.
_GROUP_X = 0
_GROUP_XX = 1
_GROUP_YY = 2
_GROUP_LOWEST = 3
_GROUP_HIGHEST = 4
_N_SUMMARIES = 5

# The running values for each end of a block.
_SUM_X = 0
_SUM_XX = 1
_SUM_YY = 2
_LARGEST = 3
_GROWN_X = 4
_GROWN_XX = 5
_GROWN_YY = 6
_N_RUNNING = 7


def screened_bsadf(
    series: Floats, first: int, shortest: int, longest: int, floors: Floats
) -> Floats:
    """Return the largest signed square at each end from ``first`` on, if it is above its floor.

    ``floors`` holds a signed square for each of those ends, and only one of 0 or more saves work.
    An end without a usable window above its floor gets -inf.
    """
    n_ends = len(series) - first
    # A window that reaches into the padding is NaN, and fails every comparison. The padding after
    # the series fills the last block.
    padding = np.full(_PADDING, np.nan)
    levels = np.concatenate([padding, series, padding])
    squares = np.diff(levels) ** 2
    summaries = np.zeros((_N_SUMMARIES, len(levels)))
    _summarise_groups(levels, squares, summaries)
    largest = np.append(floors, np.full(_BLOCK, np.inf))
    _raise_floors(levels, squares, summaries, first, n_ends, shortest, longest, largest)
    largest = largest[:n_ends]
    return np.where(largest > floors, largest, -np.inf)


@fused_kernel
def _summarise_groups(levels: Floats, squares: Floats, summaries: Floats) -> None:
    """Fill ``summaries``, which come as zeros, for the group that starts at each position.

    ``squares`` holds the squared differences, and ``summaries`` has shape (5, len(levels)).
    """
    for first_offset in range(0, _GROUP, _STRIDE):
        for position in range(np.uint64(len(levels) - _GROUP)):
            sum_x = summaries[_GROUP_X, position]
            sum_xx = summaries[_GROUP_XX, position]
            sum_yy = summaries[_GROUP_YY, position]
            lowest = summaries[_GROUP_LOWEST, position]
            highest = summaries[_GROUP_HIGHEST, position]
            for extra_rows in range(_STRIDE):
                row = position + np.uint64(first_offset + extra_rows)
                x = levels[row] - levels[position]
                sum_x += x
                sum_xx += x * x
                sum_yy += squares[row]
                lowest = x if x < lowest else lowest
                highest = x if x > highest else highest
            summaries[_GROUP_X, position] = sum_x
            summaries[_GROUP_XX, position] = sum_xx
            summaries[_GROUP_YY, position] = sum_yy
            summaries[_GROUP_LOWEST, position] = lowest
            summaries[_GROUP_HIGHEST, position] = highest


@fused_kernel
def _largest_level_term(mean_x: float, lowest: float, highest: float) -> float:
    """Return the maximum of x * (mean_x - x / 2) for x from ``lowest`` to ``highest``."""
    x = mean_x if mean_x > lowest else lowest
    x = x if x < highest else highest
    return x * (mean_x - x / 2)


@fused_kernel
def _raise_floors(
    levels: Floats,
    squares: Floats,
    summaries: Floats,
    first: int,
    n_ends: int,
    shortest: int,
    longest: int,
    out: Floats,
) -> None:
    """Raise ``out[i]`` to the largest signed square of the windows that end at ``first + i``.

    ``out`` comes with the floors of the ``n_ends`` ends, and then a block of +inf. The largest
    statistic found so far serves as an end's floor from then on.
    """
    # Rows of one array are known not to overlap, which lets the loops vectorise.
    running = np.empty((_N_RUNNING, _BLOCK))
    block_sum_x = running[_SUM_X]
    block_sum_xx = running[_SUM_XX]
    block_sum_yy = running[_SUM_YY]
    block_largest = running[_LARGEST]
    # The sums with all the rows of a group added.
    grown_sum_x = running[_GROWN_X]
    grown_sum_xx = running[_GROWN_XX]
    grown_sum_yy = running[_GROWN_YY]
    # A count that the compiler cannot know makes it vectorise the loops, and not unroll them.
    n_in_block = np.uint64(len(out) - n_ends)

    for start in range(0, n_ends, _BLOCK):
        first_end = np.uint64(_PADDING + first + start)
        for i in range(n_in_block):
            block_sum_x[i] = block_sum_xx[i] = block_sum_yy[i] = 0.0
            block_largest[i] = out[np.uint64(start) + i]

        for n_before in range(0, min(longest, first + start + _BLOCK - 1), _GROUP):
            n_after = n_before + _GROUP
            weight_before = 1.0 / max(n_before, 1)
            weight_after = 1.0 / n_after
            first_row = first_end - np.uint64(n_after)
            last_added = first_end - np.uint64(n_before)

            # Bound the group's statistics at each end.
            n_open = 0
            # Ends without such a window are left out. A loop that always started at 0 would also
            # get a check for overlapping arrays from the compiler that stops it from vectorising.
            n_ends_too_early = np.uint64(max(n_before + 1 - first - start, 0))
            for i in range(n_ends_too_early, n_in_block):
                sum_x = block_sum_x[i]
                sum_xx = block_sum_xx[i]
                sum_yy = block_sum_yy[i]
                largest = block_largest[i]
                row = first_row + i
                shift = levels[row] - levels[first_end + i]
                group_x = summaries[_GROUP_X, row]
                grown_sum_x[i] = sum_x + group_x + _GROUP * shift
                group_xx = summaries[_GROUP_XX, row] + shift * (2 * group_x + _GROUP * shift)
                grown_sum_xx[i] = sum_xx + group_xx
                grown_sum_yy[i] = sum_yy + summaries[_GROUP_YY, row]

                x = levels[last_added + i] - levels[first_end + i]
                mean_x = sum_x * weight_before
                sxy = x * (mean_x - x / 2) - sum_yy / 2
                syy = sum_yy - x * x * weight_before
                least_determinant = (sum_xx - sum_x * mean_x) * syy - sxy * sxy

                lowest = shift + summaries[_GROUP_LOWEST, row]
                highest = shift + summaries[_GROUP_HIGHEST, row]
                low_mean = (sum_x + _GROUP * lowest) * weight_after
                low_mean = low_mean if low_mean < mean_x else mean_x
                high_mean = (sum_x + _GROUP * highest) * weight_after
                high_mean = high_mean if high_mean > mean_x else mean_x
                # Sxy is linear in the mean, so it is largest at an end of the mean's range.
                low_term = _largest_level_term(low_mean, lowest, highest)
                high_term = _largest_level_term(high_mean, lowest, highest)
                most_sxy = (low_term if low_term > high_term else high_term) - sum_yy / 2

                most_numerator = (n_after - 2) * most_sxy * abs(most_sxy)
                is_below = (largest >= 0) & (most_numerator < largest * least_determinant)
                # A group that reaches into the padding has no bound.
                is_bounded = is_below & (not np.isnan(shift))
                if not (is_bounded | (largest == np.inf)):
                    n_open += 1

            # Run its regressions, as ``bsadf_without_lags`` does, if any might beat a floor.
            if n_open > 0 and n_after >= shortest:
                for length in range(n_before + 1, n_after + 1, _STRIDE):
                    n_ends_too_early = np.uint64(max(length - first - start, 0))
                    for i in range(n_ends_too_early, n_in_block):
                        end = first_end + i
                        sum_x = block_sum_x[i]
                        sum_xx = block_sum_xx[i]
                        sum_yy = block_sum_yy[i]
                        largest = block_largest[i]
                        for extra_rows in range(_STRIDE):
                            n_rows = length + extra_rows
                            row = end - np.uint64(n_rows)
                            row_weight = 1.0 / n_rows
                            x = levels[row] - levels[end]
                            sum_x += x
                            sum_xx += x * x
                            sum_yy += squares[row]

                            mean_x = sum_x * row_weight
                            sxx = sum_xx - sum_x * mean_x
                            sxy = x * (mean_x - x / 2) - sum_yy / 2
                            syy = sum_yy - x * x * row_weight
                            determinant = sxx * syy - sxy * sxy
                            signed_square = (n_rows - 2) * sxy * abs(sxy) / determinant
                            allowed = (n_rows >= shortest) & (n_rows <= longest)
                            usable = allowed & (determinant > FLAT * sum_xx * sum_yy)
                            if usable & (signed_square > largest):
                                largest = signed_square
                        block_sum_x[i] = sum_x
                        block_sum_xx[i] = sum_xx
                        block_sum_yy[i] = sum_yy
                        block_largest[i] = largest

            # The sums go on from the group's totals either way, so no result depends on a floor.
            for i in range(n_in_block):
                block_sum_x[i] = grown_sum_x[i]
                block_sum_xx[i] = grown_sum_xx[i]
                block_sum_yy[i] = grown_sum_yy[i]

        for i in range(n_in_block):
            out[np.uint64(start) + i] = block_largest[i]
