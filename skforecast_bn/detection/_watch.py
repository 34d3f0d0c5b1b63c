"""A CUSUM detector kept running over a whole history."""

from typing import Any

import pandas as pd


def watch_regimes(returns: pd.Series, detector: Any, reference: int) -> pd.DataFrame:
    """Watch until an alarm, learn the new regime from the rows since it began, and watch again."""
    rows, start, seen = [], 0, 0
    while (stop := max(start + reference, seen)) < len(returns):
        if returns.iloc[start:stop].nunique() < reference // 10:  # Flat prices define no regime.
            start = stop
            continue
        alarms = detector.fit(returns.iloc[start:stop]).alarms(returns.iloc[stop:])
        if alarms.empty:
            break
        rows.append(alarms.iloc[0].tolist())
        start, seen = (
            returns.index.get_loc(alarms[column].iloc[0]) for column in ("start", "date")
        )
        seen += 1
    return pd.DataFrame(rows, columns=["date", "regime", "start", "statistic"])
