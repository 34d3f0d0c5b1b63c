"""The series that a book's model is fitted on, beyond the assets that it holds."""

from collections.abc import Collection, Sequence

import pandas as pd

from skforecast_bn.data import Clock, Hours, major_currency
from skforecast_bn.io.book._market import Market, are_comparable
from skforecast_bn.io.book._positions import Position

# A session's news is a mean over its assets, and more than this hardly sharpen it.
_MAX_INDICATORS_PER_CLOSE = 20
_MAX_SILENCE = pd.Timedelta(days=14)  # Longer than any exchange's holidays.
_MIN_COVERAGE = 0.5  # Of the book's dates. Less is a young listing or a slower series.
_MAX_PROXIES = 20  # Enough to show the market, and few enough to keep the fit quick.


def needed_rates(
    market: Market, positions: Sequence[Position], book_currency: str | None
) -> list[str]:
    """Return the exchange rates whose moves the positions bear, or refuse a book that lacks one."""
    if book_currency is None:
        return []
    rates: list[str] = []
    for position in positions:
        if position.asset is None:
            subject = "Some cash"
            code = position.currency
        else:
            subject = position.asset
            code = market.assumptions[position.asset].currency
        if code is None or position.amount == 0 or not position.is_modelled:
            continue
        currency = major_currency(code)
        try:
            rates += market.legs(currency, book_currency)
        except ValueError as error:
            raise ValueError(
                f"{subject} is in {currency}, and the book in {book_currency}. {error}"
            ) from None
    return rates


def choose_leading_indicators(
    market: Market, held: Collection[str], given: Collection[str]
) -> list[str]:
    """Choose securities that are not held, whose later closes tell of the held ones' next closes.

    They are needed only for daily prices with several closing times. For each closing time, they
    are the live series that share most dates with the book.
    """
    hours_by_name: dict[str, Hours] = {}
    for name in market.securities:
        hours = market.assumptions[name].hours
        if hours is not None:
            hours_by_name[name] = hours
    dates_of_held = [market.prices[name].index for name in held if name in hours_by_name]
    n_closing_times = len(set(hours_by_name.values()))
    if not dates_of_held or n_closing_times < 2:
        return []
    book_dates = max(dates_of_held, key=len)
    book_end = max(dates[-1] for dates in dates_of_held)
    if not _is_daily(book_dates):
        return []

    n_shared_dates = {}
    for name in hours_by_name:
        dates = market.prices[name].index
        if name in held or name in given or not are_comparable(dates, book_dates):
            continue
        n_shared = int(dates.isin(book_dates).sum())
        covers_book = n_shared > 1 and n_shared >= _MIN_COVERAGE * len(book_dates)
        if covers_book and _is_daily(dates) and dates[-1] >= book_end - _MAX_SILENCE:
            n_shared_dates[name] = n_shared

    longest_first = sorted(n_shared_dates, key=lambda name: (-n_shared_dates[name], name))
    names_by_close: dict[Hours, list[str]] = {}
    for name in longest_first:
        names_by_close.setdefault(hours_by_name[name], []).append(name)
    indicators = []
    for names in names_by_close.values():
        indicators += names[:_MAX_INDICATORS_PER_CLOSE]
    return indicators


def _is_daily(dates: pd.DatetimeIndex) -> bool:
    return Clock(dates).step.length == pd.Timedelta(days=1)


def choose_replay_proxies(
    market: Market, held: Sequence[str], replay_start: pd.Timestamp | None
) -> list[str]:
    """Choose the longest securities that had prices before a replay, if a held one had none."""
    if replay_start is None:
        return []
    already_listed = []
    for name in market.securities:
        first_date = market.prices[name].index[0].tz_localize(None)
        if first_date < replay_start:
            already_listed.append(name)
    if set(held) <= set(already_listed):
        return []
    longest_first = sorted(already_listed, key=lambda name: -len(market.prices[name]))
    return longest_first[:_MAX_PROXIES]
