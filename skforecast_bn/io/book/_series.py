"""The assets outside a book whose later closes tell of its next ones."""

from collections.abc import Collection, Mapping

import pandas as pd

from skforecast_bn.data import Clock, Hours

# A session's news is a mean over its assets, and more than this hardly sharpen it.
_MOST_PER_CLOSE = 20
_DEAD_AFTER = pd.Timedelta(days=14)  # Longer than any exchange's holidays.
_LEAST_COVERAGE = 0.5  # Of the book's dates. Less is a young listing or a slower series.


def choose_informants(
    prices: Mapping[str, pd.DataFrame],
    hours: Mapping[str, Hours],
    held: Collection[str],
    given: Collection[str],
) -> list[str]:
    """Return the longest live series of each closing time, if there are several such times."""
    timed = [name for name in held if name in hours]
    if not timed or len(set(hours.values())) < 2:
        return []
    dates = max((prices[name].index for name in timed), key=len)
    end = max(prices[name].index[-1] for name in timed)
    if Clock(dates).step.length != pd.Timedelta(days=1):
        return []
    coverage = {}
    for name in hours:
        own = prices[name].index
        if name in held or name in given or (own.tz is None) != (dates.tz is None):
            continue
        shared = int(own.isin(dates).sum())
        is_daily = Clock(own).step.length == pd.Timedelta(days=1) if shared > 1 else False
        if is_daily and own[-1] >= end - _DEAD_AFTER and shared >= _LEAST_COVERAGE * len(dates):
            coverage[name] = shared
    by_close: dict[Hours, list[str]] = {}
    for name in sorted(coverage, key=lambda name: (-coverage[name], name)):
        by_close.setdefault(hours[name], []).append(name)
    return [name for names in by_close.values() for name in names[:_MOST_PER_CLOSE]]
