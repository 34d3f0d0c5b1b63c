"""Volatility factors from a series' own dates: the calendar, and its seasonality.

The calendar columns depend on dates alone. The seasonal columns also use the standardised returns,
and for each step only those of earlier steps. Every column has the shape (n_steps,).
"""

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.data import DAY, Clock
from skforecast_bn.features._averages import lagged
from skforecast_bn.features._holidays import unforeseen_closures

# The calendar.
_YEAR_END_FROM = 22  # Of December.
_NEW_YEAR_UNTIL = 7  # Of January.
_MAX_CALENDAR_DAYS = 7  # A longer closure counts as one week, so that a halt is no outlier.
_MAX_BUSINESS_DAYS = 5  # The same week, in business days.

# The season. A slot is a weekday, or a time of day for intraday bars. Its prior strength is the
# number of steps after which its own record counts for half. The more slots differ, the fewer.
_WEEKDAY_PRIOR_STRENGTH = 400
_SEVEN_DAY_PRIOR_STRENGTH = 30
_TIME_OF_DAY_PRIOR_STRENGTH = 8
_MAX_MAGNITUDE = 6  # Of a standardised return, so that one crash does not set a slot's level.
_NARROWEST_SLOT = DAY / 96  # Shorter bars share a quarter of an hour.
_PAUSE_SLOTS = 4  # A gap of more than this many slots is a pause in trading.
_SLOT_AFTER_PAUSE = -1  # The first bar after a pause holds all that happened during it.

# Earnings: large moves that come back each quarter.
_QUARTER_DAYS = 91  # Whole weeks, since a company keeps to its weekday.
_NEWS_THRESHOLD = 2.5  # A standardised return beyond this may be news that comes back.
_MAX_NEWS = 4  # The most that one return counts for beyond that threshold.
_NEARBY_DAY_WEIGHTS = (0.3, 0.5, 1, 0.5, 0.3)  # A report may come two days earlier or later.
_QUARTERS = 12  # How far back the average reaches.
_QUARTER_DECAY = 0.9  # The weight of a quarter relative to the next.
_WHOLE_YEAR_WEIGHT = 1.5  # The same quarter of an earlier year counts this many times.


def calendar_columns(clock: Clock, horizon: int) -> dict[str, Floats]:
    """Return the turn of the year, and how long a daily market has been closed before each step.

    ``days_closed`` is the log of the calendar days since the step before, and ``holiday`` the log
    of the business days. Both are 0 on an ordinary Tuesday.

    Any closure is known when the step after it opens. A row with a ``horizon`` above 1 stands
    earlier, so a closed day that it could not foresee is taken as a session.
    """
    if not (clock.dated and clock.step.daily):
        return {}
    month = clock.days.month
    day = clock.days.day
    is_year_end = (month == 12) & (day >= _YEAR_END_FROM)
    is_new_year = (month == 1) & (day <= _NEW_YEAR_UNTIL)
    columns = {"year_end": is_year_end.astype(float), "new_year": is_new_year.astype(float)}
    if clock.step.weekends:
        return columns

    days = clock.days.to_numpy().astype("datetime64[D]")
    previous_days = days[:-1].copy()
    if horizon > 1:
        unforeseen = unforeseen_closures(clock.days, horizon).to_numpy().astype("datetime64[D]")
        # The last such day in a gap takes the place of the session before the gap.
        gap_numbers = days.searchsorted(unforeseen) - 1
        np.maximum.at(previous_days, gap_numbers, unforeseen)
    calendar_days = np.append(1, (days[1:] - previous_days).astype(int))
    business_days = np.append(1, np.busday_count(previous_days, days[1:]))
    columns["days_closed"] = np.log(calendar_days.clip(1, _MAX_CALENDAR_DAYS))
    columns["holiday"] = np.log(business_days.clip(1, _MAX_BUSINESS_DAYS))
    return columns


def seasonal_columns(clock: Clock, standardised_returns: Floats) -> dict[str, Floats]:
    """Return how volatile the series has been at this weekday or hour, and whole quarters ago.

    ``standardised_returns`` has one entry for each step, and NaN for the steps ahead.
    """
    if not clock.dated:
        return {}
    magnitudes = np.abs(standardised_returns)
    columns = {}
    if clock.step.length <= DAY:
        columns["season"] = _season(clock, magnitudes)
    if DAY <= clock.step.length <= 7 * DAY:
        columns["earnings"] = _earnings(clock, magnitudes)
    return columns


def _season(clock: Clock, magnitudes: Floats) -> Floats:
    """Return the log of a slot's mean magnitude over the overall mean, shrunk towards 1.

    season[t] = log((total / overall + k) / (count + k)). Here total and count are the sum and the
    number of the earlier magnitudes in the slot of step t, overall is the mean of all earlier
    magnitudes, and k is the prior strength.
    """
    if clock.step.intraday:
        slots = _time_of_day_slots(clock)
        prior_strength = _TIME_OF_DAY_PRIOR_STRENGTH
    else:
        slots = clock.days.day_of_week.to_numpy()
        prior_strength = _WEEKDAY_PRIOR_STRENGTH
        if clock.step.weekends:
            prior_strength = _SEVEN_DAY_PRIOR_STRENGTH

    is_present = ~np.isnan(magnitudes)
    capped = np.where(is_present, np.minimum(magnitudes, _MAX_MAGNITUDE), 0)
    running_mean = np.cumsum(capped) / np.maximum(np.cumsum(is_present), 1)
    overall_mean = lagged(running_mean)

    contributions = pd.DataFrame({"total": capped, "count": is_present.astype(float)})
    # Taking its own contribution from a step's running sums leaves those of the earlier steps.
    earlier = contributions.groupby(slots).cumsum() - contributions
    slot_total = earlier["total"].to_numpy()
    slot_count = earlier["count"].to_numpy()
    with np.errstate(all="ignore"):  # The first steps have no overall mean.
        shrunk_ratio = (slot_total / overall_mean + prior_strength) / (slot_count + prior_strength)
        return np.log(shrunk_ratio)


def _time_of_day_slots(clock: Clock) -> Ints:
    """Return the slot of each intraday bar."""
    slot_width = max(clock.step.length, _NARROWEST_SLOT)
    slots = (clock.time_of_day // slot_width).to_numpy(copy=True)
    gaps = np.diff(clock.local_times.to_numpy())
    follows_pause = np.append(False, gaps > _PAUSE_SLOTS * slot_width.to_timedelta64())
    slots[follows_pause] = _SLOT_AFTER_PAUSE
    return slots


def _earnings(clock: Clock, magnitudes: Floats) -> Floats:
    """Return a weighted mean of the news on the days that lie whole quarters before each step.

    earnings[t] = sum(w[q] * news[day[t] - 91 * q]) / (1 + sum(w[q])), over the quarters q from 1
    to 12 that the series reaches back to. The news is the part of a magnitude above 2.5, smoothed
    over nearby days. The weight w[q] is 0.9**q, times 1.5 for whole years.

    The smoothing looks two days ahead, but from 91 days back. So the latest return that a step
    uses is 89 days old.
    """
    day_numbers = ((clock.days - clock.days[0]) // DAY).to_numpy()
    news = np.nan_to_num(magnitudes - _NEWS_THRESHOLD).clip(0, _MAX_NEWS)
    news_by_day = np.zeros(day_numbers[-1] + len(_NEARBY_DAY_WEIGHTS))
    news_by_day[day_numbers] = news
    news_by_day = np.convolve(news_by_day, _NEARBY_DAY_WEIGHTS, mode="same")

    weighted_news = np.zeros(len(day_numbers))
    total_weight = np.ones(len(day_numbers))  # This 1 shrinks a short record towards no news.
    for quarter in range(1, _QUARTERS + 1):
        quarter_weight = _QUARTER_DECAY**quarter
        if quarter % 4 == 0:
            quarter_weight *= _WHOLE_YEAR_WEIGHT
        earlier_days = day_numbers - _QUARTER_DAYS * quarter
        weights = np.where(earlier_days >= 0, quarter_weight, 0.0)
        weighted_news += weights * news_by_day[earlier_days.clip(0)]
        total_weight += weights
    return weighted_news / total_weight
