"""Factor columns: the inputs of the volatility factors, which say how large the next move may be.

A column from another series is free of look-ahead for two reasons:

1. It is first computed on that series' own rows, where row i uses rows up to i alone (see
   ``_averages``).
2. ``values_at(..., latest)`` then gives each step the last of those rows that was known before the
   step opened (see ``_alignment``).

Every column has the shape (n_steps,), and is 0 where its input is missing. Only the
``log_variance`` columns depend on their input's unit. The manual lists the factors.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, label_text, warn
from skforecast_bn.data import (
    DAY,
    as_frame,
    as_prices,
    as_series,
    check_not_prices,
    has_labels,
    price_columns,
)
from skforecast_bn.features._alignment import NO_VALUE, latest_known, values_at
from skforecast_bn.features._averages import (
    cap_outliers,
    exponential_average,
    lagged,
    long_average,
    standardise,
)
from skforecast_bn.features._known_ahead import KNOWN_PREFIX, known_columns
from skforecast_bn.features._lateness import steps_after_early_end
from skforecast_bn.features._seasonality import calendar_columns, seasonal_columns
from skforecast_bn.features._series import Source, Target, validate_other_series

FACTOR_PREFIX = "size_"

_DATE_FACTORS = ("days_closed", "holiday", "year_end", "new_year", "season", "earnings")
_FACTORS_BY_KEYWORD = {
    "prices": (*_DATE_FACTORS, "last_range", "recent_ranges", "volume"),
    "implied": ("implied", "implied_trend", "implied_change"),
    "realized": (
        "last_realized",
        "recent_realized",
        "longer_realized",
        "log_variance_1",
        "log_variance_5",
        "log_variance_22",
    ),
    "market": ("market_move", "market_impact", "market_trend"),
}

# A value counts as missing if it is older than both of these.
_MAX_AGE = 12 * DAY  # Longer than any holiday.
_MAX_AGE_STEPS = 2.5  # Of the series with the longer step.

# A measure of volatility is capped, since a bad tick would linger in the averages.
_LEVEL_CAP = 12  # In geometric means of the earlier values.
_LEVEL_CAP_DECAY = 0.9  # Of that geometric mean.

# A decay is the weight of a row relative to the next. A larger one gives a longer memory.
_RANGE_DECAY = 0.85
_VOLUME_DECAY = 0.95
_IMPLIED_TREND_DECAY = 0.9
_REALIZED_DECAYS = {"last_realized": 0, "recent_realized": 0.6, "longer_realized": 0.85}
_MARKET_TREND_DECAY = 0.85
_MARKET_BETA_DECAY = 0.998

# Bounds on absolute values, which limit the sway of one outlier.
_MAX_LOG_VOLUME_RATIO = 3
_MAX_LOG_IMPLIED_RATIO = 1
_MAX_MARKET_BETA = 1

_MAX_MISSING_RANGE_SHARE = 0.5  # The average of ranges outlasts a few missing rows, but no more.
_HAR_SPANS = (1, 5, 22)  # A day, a week and a month of sessions.
_VARIANCE_FLOOR = 1e-9  # Keeps the beta finite while the other market has not moved.


def factor_of_column(column: str) -> str | None:
    """Return the factor that a column of ``X`` holds, or None if it is not a factor column."""
    if not column.startswith(FACTOR_PREFIX):
        return None
    factor = column.removeprefix(FACTOR_PREFIX)
    if keyword_of_factor(factor) is None:
        return None
    return factor


def keyword_of_factor(node: str) -> str | None:
    """Return the keyword of ``make_windows`` that brings a factor, or None if none does."""
    if node.startswith(KNOWN_PREFIX):
        return "known"
    for keyword, factors in _FACTORS_BY_KEYWORD.items():
        if node in factors:
            return keyword
    return None


def is_known_ahead(node: str) -> bool:
    """Whether a factor's value is known for every step to come."""
    return node in _DATE_FACTORS or node.startswith(KNOWN_PREFIX)


@dataclass(frozen=True)
class VolatilityInputs:
    """The keywords of ``make_windows`` that bring factor columns, as the user gave them."""

    prices: Any = None
    implied: Any = None
    realized: Any = None
    market: Any = None
    known: Any = None

    def given(self) -> list[str]:
        """Name the keywords that were given."""
        return [keyword for keyword, value in vars(self).items() if value is not None]

    def factor_columns(self, target: Target, window: int, horizon: int = 1) -> dict[str, Floats]:
        """Return each factor's value for every step of the target.

        Entry t of a column is for the row whose first unseen step is t. It uses what was known
        before step t opened. Only the calendar and the ``known`` values, which are known ahead,
        are those of the step that the row forecasts, t + horizon - 1.

        ``window`` is the span of the long average against which volatility is measured.
        """
        steps_ahead = np.full(target.n_steps - target.n_observed, np.nan)
        standardised_returns = standardise(target.returns.series.to_numpy())
        standardised_returns = np.append(standardised_returns, steps_ahead)

        known_ahead: dict[str, Floats] = {}
        from_past: dict[str, Floats] = {}
        if self.prices is not None:
            known_ahead |= calendar_columns(target.clock, horizon)
            if horizon == 1:  # The seasonality of a later step would use unseen returns.
                from_past |= seasonal_columns(target.clock, standardised_returns)
            from_past |= _bar_columns(self.prices, target, window)
        if self.implied is not None:
            from_past |= _implied_columns(self.implied, target, window)
        if self.realized is not None:
            from_past |= _realized_columns(self.realized, target, window)
        if self.market is not None:
            from_past |= _market_columns(self.market, target, standardised_returns)
        if self.known is not None:
            known_ahead |= known_columns(self.known, target.clock)

        # The last horizon - 1 entries wrap round. They have no step to forecast, and get no row.
        columns = {name: np.roll(column, 1 - horizon) for name, column in known_ahead.items()}
        columns |= from_past
        return {name: _zero_where_missing(column) for name, column in columns.items()}


def _zero_where_missing(column: Floats) -> Floats:
    return np.where(np.isfinite(column), column, 0.0)


# What the inputs share.


def _positive_source(values: Any, name: str, target: Target) -> Source:
    """Validate a measure of volatility. A zero counts as a gap."""
    series = validate_other_series(values, name, has_labels(values), target.returns)
    is_negative = series < 0
    if is_negative.any():
        raise ValueError(
            f"{name} is negative at {label_text(series.index[is_negative.argmax()])}. Give its "
            "level, not its change or its log."
        )
    return Source.of(name, series[series > 0])


def _latest_recent(source: Source, target: Target) -> Ints:
    """Return the position of the last value known before each step, unless it is too old."""
    if not len(source.values):
        return np.full(target.n_steps, NO_VALUE)
    latest = latest_known(source, target)
    late_steps = steps_after_early_end(source, target, latest)
    latest[late_steps] = NO_VALUE
    if not source.clock.dated:
        return latest

    longer_step = max(source.clock.step.length, target.clock.step.length)
    oldest_allowed = max(_MAX_AGE, _MAX_AGE_STEPS * longer_step)
    ages = target.clock.local_times - source.clock.local_times[latest]
    latest[ages > oldest_allowed] = NO_VALUE
    has_warned = len(late_steps) > 0
    if latest[target.n_observed - 1] == NO_VALUE and not has_warned:
        _warn_of_no_recent_value(source, target)
    return latest


def _warn_of_no_recent_value(source: Source, target: Target) -> None:
    last_return = label_text(target.returns.series.index[-1])
    message = f"{source.name} has no recent value on {last_return}"
    # A series that goes on after a gap ends on a date that has no bearing here.
    if source.clock.local_times[-1] < target.clock.local_times[target.n_observed - 1]:
        message += f", and ends on {label_text(source.clock.labels[-1])}"
    warn(f"{message}. Rows without one do without it.")


def _relative_level(volatility: Floats, decay: float, window: int) -> Floats:
    """Return log(exponential average / long average) of a positive measure of volatility."""
    capped = cap_outliers(volatility, _LEVEL_CAP, _LEVEL_CAP_DECAY)
    return np.log(exponential_average(capped, decay) / long_average(capped, window))


def _deviation_from_past(values: Floats, decay: float) -> Floats:
    """Return each value less the exponential average of the values before it."""
    return values - lagged(exponential_average(values, decay))


# The series' own bars.


def _bar_columns(prices: Any, target: Target, window: int) -> dict[str, Floats]:
    """Return the factors of the high-low range and of the volume, as far as the bars have them."""
    bars = as_frame(prices, "prices")
    labels = price_columns(bars, "prices")
    if not labels:
        as_prices(bars)  # One unnamed column is a close. Several are refused.

    by_bar: dict[str, Floats] = {}
    if "high" in labels and "low" in labels:
        high = as_series(bars[labels["high"]], "high", allow_nan=True)
        low = as_series(bars[labels["low"]], "low", allow_nan=True)
        is_valid = (low > 0) & (high > low)
        log_range = np.log((high / low).where(is_valid)).to_numpy()
        by_bar["last_range"] = _relative_level(log_range, decay=0, window=window)
        by_bar["recent_ranges"] = _recent_ranges(log_range, window)
    if "volume" in labels:
        volume = as_series(bars[labels["volume"]], "volume", allow_nan=True)
        log_volume = np.log(volume.where(volume > 0)).to_numpy()
        log_ratio = _deviation_from_past(log_volume, _VOLUME_DECAY)
        by_bar["volume"] = log_ratio.clip(-_MAX_LOG_VOLUME_RATIO, _MAX_LOG_VOLUME_RATIO)
    if not by_bar:
        return {}

    latest = _latest_bars(bars, labels, target)
    return {name: values_at(values, latest) for name, values in by_bar.items()}


def _recent_ranges(log_range: Floats, window: int) -> Floats:
    """Return the smoothed relative level of the range, or NaN where it has mostly been missing."""
    level = _relative_level(log_range, _RANGE_DECAY, window)
    missing_share = exponential_average(np.isnan(log_range).astype(float), _RANGE_DECAY)
    return np.where(missing_share < _MAX_MISSING_RANGE_SHARE, level, np.nan)


def _latest_bars(bars: pd.DataFrame, labels: Mapping[str, Hashable], target: Target) -> Ints:
    """Return the position of the last bar that was complete before each step opened."""
    # Bars that were joined to longer closes end in empty cells, which are no bars.
    measured = [labels[role] for role in ("high", "low", "volume") if role in labels]
    filled = np.flatnonzero(bars[measured].notna().any(axis=1))
    n_bars = filled[-1] + 1 if len(filled) else len(bars)

    # The series' own bars are matched row for row, whatever their dates mean. The bar with a
    # return's label covers that return, so the step gets the bar before it.
    own_bars = bars.index[:n_bars].get_indexer(target.returns.series.index)
    if own_bars[0] >= 0 and (np.diff(own_bars) == 1).all():
        for_steps_ahead = np.full(target.n_steps - target.n_observed, own_bars[-1])
        return np.append(own_bars - 1, for_steps_ahead)

    # Other bars are aligned by their dates, like any series.
    positions = pd.Series(np.arange(len(bars), dtype=float), bars.index)
    positions.iloc[n_bars:] = np.nan
    positions = validate_other_series(positions, "prices", labelled=True, returns=target.returns)
    name = "prices"
    closes_go_on = bars.iloc[n_bars:].notna().any(axis=None)
    if closes_go_on:
        name = "The range and volume data in prices"
    return _latest_recent(Source.of(name, positions), target)


# Other series.


def _implied_columns(implied: Any, target: Target, window: int) -> dict[str, Floats]:
    """Return the log of implied volatility over its long average, recent mean and last value."""
    source = _positive_source(implied, "implied", target)
    latest = _latest_recent(source, target)
    log_implied = np.log(source.values)
    level = _relative_level(source.values, decay=0, window=window)
    trend = _deviation_from_past(log_implied, _IMPLIED_TREND_DECAY)
    change = log_implied - lagged(log_implied)
    bound = _MAX_LOG_IMPLIED_RATIO
    return {
        "implied": values_at(level, latest),
        "implied_trend": values_at(trend.clip(-bound, bound), latest),
        "implied_change": values_at(change.clip(-bound, bound), latest),
    }


def _realized_columns(realized: Any, target: Target, window: int) -> dict[str, Floats]:
    """Return the relative levels of realised volatility, and the HAR means of its log variance."""
    source = _positive_source(realized, "realized", target)
    latest = _latest_recent(source, target)
    columns = {}
    volatility = np.sqrt(source.values)
    for name, decay in _REALIZED_DECAYS.items():
        level = _relative_level(volatility, decay, window)
        columns[name] = values_at(level, latest)
    log_variance = pd.Series(np.log(source.values))
    for span in _HAR_SPANS:
        trailing_mean = log_variance.rolling(span, min_periods=1).mean().to_numpy()
        columns[f"log_variance_{span}"] = values_at(trailing_mean, latest)
    return columns


def _market_columns(market: Any, target: Target, standardised_returns: Floats) -> dict[str, Floats]:
    """Return the factors of another market's standardised returns.

    Let m[t] be the sum of those that became known between the opens of steps t - 1 and t, over
    the square root of their number. Then

        market_move[t] = |m[t]| - 1,
        market_impact[t] = log(1 + (beta[t] * m[t])**2), less the mean of its earlier values,

    where beta[t] is the slope of the target's standardised returns on m over the steps before t.
    ``market_trend`` is the exponential average of the market's standardised returns.
    """
    series = validate_other_series(market, "market", has_labels(market), target.returns)
    source = Source.of("market", series)
    check_not_prices(source.values, "market")
    latest = _latest_recent(source, target)
    market_returns = np.nan_to_num(standardise(source.values))

    # The move is 0 if the market has been closed since the step before.
    known_total = values_at(np.cumsum(market_returns), latest)
    n_new_returns = np.maximum(np.diff(latest, prepend=latest[0]), 1)
    move = np.diff(known_total, prepend=np.nan) / np.sqrt(n_new_returns)

    # Entry t of the covariance holds the target's own return of step t, so beta must be lagged.
    covariance = exponential_average(move * standardised_returns, _MARKET_BETA_DECAY)
    variance = exponential_average(move**2, _MARKET_BETA_DECAY)
    beta = lagged(covariance / (variance + _VARIANCE_FLOOR))
    beta = beta.clip(-_MAX_MARKET_BETA, _MAX_MARKET_BETA)
    impact = np.log1p((beta * move) ** 2)

    trend = exponential_average(market_returns, _MARKET_TREND_DECAY)
    return {
        "market_move": np.abs(move) - 1,
        "market_impact": _deviation_from_past(impact, _MARKET_BETA_DECAY),
        "market_trend": values_at(trend, latest),
    }
