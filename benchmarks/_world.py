"""Markets that close at different hours: a real panel, and a simulated one with a known truth.

Returns are log returns in percent, in each asset's own currency. They are missing when a market is
shut, and the next one reaches across the gap. Nothing here uses the library, so it can judge it.
"""

import datetime
from dataclasses import dataclass
from itertools import permutations
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import linalg, signal

from benchmarks._markets import DATA, has, table


def has_world():
    return has("world/prices", "world/fx", "world/assets")


def real_world():
    """Return the returns of the world panel and of its rates, and the table of its assets."""
    prices = table("world/prices")
    per_dollar = table("world/fx").reindex(prices.index)
    # The file has units per dollar throughout. The market quotes two of them the other way up.
    closes = prices.assign(
        USDJPY=per_dollar["JPY"],
        EURUSD=1 / per_dollar["EUR"],
        GBPUSD=1 / per_dollar["GBP"],
        USDCHF=per_dollar["CHF"],
    )
    returns = 100 * np.log(closes / closes.ffill().shift())
    assets = pd.read_csv(DATA / "world" / "assets.csv", index_col="name")
    return returns.iloc[1:], assets


def in_currency(returns, assets, base):
    """Return the assets' returns in the base currency, at the last close and the last rate."""
    # Adding zero on a day without a close fills the log price forward.
    log_prices = returns.fillna(0).cumsum()

    def log_dollars_per(currency):
        if currency == "USD":
            return 0.0
        if f"{currency}USD" in log_prices:
            return log_prices[f"{currency}USD"]
        return -log_prices[f"USD{currency}"]

    converted = pd.DataFrame(
        {
            name: log_prices[name] + log_dollars_per(currency) - log_dollars_per(base)
            for name, currency in assets["currency"].items()
        }
    )
    return converted - converted.shift(fill_value=0.0)


@dataclass(frozen=True)
class Market:
    """Series that close together. Loadings and ``own`` are volatilities, in percent a day."""

    timezone: str
    close: str
    loadings: dict
    own: float
    currency: str | None = None
    region: str = "other"


EXCHANGES = {
    "tokyo": Market("Asia/Tokyo", "15:00", {"world": 1.0, "asia": 0.5}, 0.6, "JPY", "asia"),
    "london": Market("Europe/London", "16:30", {"world": 0.9, "europe": 0.4}, 0.6, "GBP", "europe"),
    "frankfurt": Market(
        "Europe/Berlin", "17:30", {"world": 1.1, "europe": 0.5}, 0.6, "EUR", "europe"
    ),
    "new_york": Market(
        "America/New_York", "16:00", {"world": 1.0, "america": 0.3}, 0.6, "USD", "america"
    ),
}
SINGLE_ASSETS = {
    "loner": Market("Asia/Singapore", "17:00", {}, 1.0, "USD"),
    "coin": Market("UTC", "24:00", {"world": 1.2}, 2.5, "USD"),
}
# The yen is a haven: it falls when shares rise.
RATES = {
    "USDJPY": Market("America/New_York", "12:00", {"world": 0.25, "dollar": 0.3}, 0.45),
    "EURUSD": Market("America/New_York", "12:00", {"dollar": -0.5}, 0.3),
    "GBPUSD": Market("America/New_York", "12:00", {"dollar": -0.4}, 0.35),
}
MARKETS = EXCHANGES | SINGLE_ASSETS | RATES
FACTORS = ("world", "asia", "europe", "america", "dollar")
FIRST_DATE = pd.Timestamp("2001-01-01")  # A Monday. Instants are in days since then, in UTC.
ORDINARY_DATE = pd.Timestamp("2001-01-17")  # A Wednesday in winter.


@dataclass(frozen=True)
class Diffusion:
    """Log values that are Brownian motions: shared factors, and each series' own moves.

    A span is a row of a frame: the position of a ``series``, a ``start`` and an ``end``.
    """

    loadings: np.ndarray
    own: np.ndarray
    never_rests: np.ndarray
    weekend_news: float

    def news_time(self, instants):
        """Return the days' worth of news up to each instant. Weekends, in UTC, bring less."""
        weeks, within_week = np.divmod(instants, 7)
        weekdays = 5 * weeks + np.minimum(within_week, 5)
        return weekdays + self.weekend_news * (instants - weekdays)

    def covariance(self, spans):
        """Return the covariance of the moves over spans: a daily one, times their overlap."""
        series = spans["series"].to_numpy()
        latest_start = np.maximum.outer(spans["start"].to_numpy(), spans["start"].to_numpy())
        earliest_end = np.minimum.outer(spans["end"].to_numpy(), spans["end"].to_numpy())
        overlap = np.maximum(earliest_end - latest_start, 0)
        news_overlap = np.maximum(self.news_time(earliest_end) - self.news_time(latest_start), 0)
        own_overlap = np.where(self.never_rests[series], overlap, news_overlap)
        shared = self.loadings[series] @ self.loadings[series].T
        own = np.equal.outer(series, series) * self.own[series] ** 2
        return shared * news_overlap + own * own_overlap

    def sample(self, instants, daily_variance, random):
        """Return every series' log value at each of the sorted instants."""
        variance = daily_variance[instants[:-1].astype(int), None]
        elapsed = np.diff(instants)[:, None]
        news = np.diff(self.news_time(instants))[:, None]
        factor_shocks = random.standard_normal((len(news), len(FACTORS)))
        own_shocks = random.standard_normal((len(news), len(self.own)))
        shared = np.sqrt(news) * factor_shocks @ self.loadings.T
        own = np.sqrt(np.where(self.never_rests, elapsed, news)) * own_shocks * self.own
        moves = np.sqrt(variance) * (shared + own)
        return np.vstack([np.zeros(len(self.own)), moves.cumsum(axis=0)])


@dataclass(frozen=True)
class World:
    """A simulated panel and its truth.

    ``markets`` gives the columns of each market. A rate is a market of one.

    ``edges`` has a row for each ``parent`` market that closes during the return of a ``child``
    market and shares news with it, on an ordinary day. ``lag`` is 1 if the parent's close is under
    the date before. ``correlation`` is the true one of the two markets' mean returns. While only
    America is on summer time, the rates are fixed before Europe's close, and not after it.

    ``starts`` and ``ends`` are the instants between which each return accrued, in days.
    """

    returns: pd.DataFrame
    assets: pd.DataFrame
    markets: dict
    edges: pd.DataFrame
    starts: pd.DataFrame
    ends: pd.DataFrame
    diffusion: Diffusion
    is_gaussian: bool

    def true_moments(self, n_known, weights, base="USD", steps=1, memory=10):
        """Return the mean and standard deviation of a book's log return over the next rows.

        The book's return is normal, given ``returns[:n_known]``, of which the last ``memory`` rows
        are used. Weights are by name, or in the order of ``assets``. Holidays are known ahead.
        """
        if not self.is_gaussian:
            raise ValueError("The truth is known only without volatility clusters and fat tails.")
        if not 0 < n_known <= len(self.returns) - steps:
            raise ValueError(f"The world has no {steps} rows after its first {n_known}.")
        rows = slice(max(n_known - memory, 0), n_known + steps)
        returns = self.returns.iloc[rows].to_numpy()
        row, series = np.nonzero(~np.isnan(returns))
        spans = pd.DataFrame(
            {
                "series": series,
                "start": self.starts.iloc[rows].to_numpy()[row, series],
                "end": self.ends.iloc[rows].to_numpy()[row, series],
            }
        )
        covariance = self.diffusion.covariance(spans)
        known = rows.start + row < n_known
        exposure = np.where(known, 0.0, self.exposures(weights, base)[series])
        with_known = covariance[known] @ exposure
        slopes = linalg.solve(covariance[np.ix_(known, known)], with_known, assume_a="pos")
        mean = slopes @ returns[row, series][known]
        variance = exposure @ covariance @ exposure - slopes @ with_known
        return mean, np.sqrt(max(variance, 0.0))

    def exposures(self, weights, base):
        """Return what a return of 1 in each column, rates too, adds to the book's."""
        if isinstance(weights, dict | pd.Series):
            held = pd.Series(weights)
        else:
            held = pd.Series(weights, self.assets.index)
        columns = self.returns.columns
        unit_moves = pd.DataFrame(np.eye(len(columns)), columns=columns)
        return (in_currency(unit_moves, self.assets, base)[held.index] @ held).to_numpy()


def simulated_world(
    n_days,
    seed=0,
    assets_per_market=3,
    *,
    coin=True,
    holidays_a_year=9,
    weekend_news=0.0,
    clusters=False,
    degrees=None,
):
    """Sample values that move around the clock, each at its own market's close.

    There are ``n_days`` rows: calendar days with the coin, and weekdays without it. Holidays are
    drawn at random. ``weekend_news`` is the variance of a Saturday or Sunday over a weekday's. The
    coin's own moves never rest. ``clusters`` and the ``degrees`` of a t distribution scale the
    variance of all moves, by the day.
    """
    random = np.random.default_rng(seed)
    markets = {name: [f"{name}{k}" for k in range(assets_per_market)] for name in EXCHANGES}
    markets |= {name: [name] for name in SINGLE_ASSETS | RATES if coin or name != "coin"}
    market_of = pd.Series({column: name for name in markets for column in markets[name]})
    diffusion = _diffusion(market_of, weekend_news, random)

    dates = pd.date_range(FIRST_DATE, periods=n_days + 1, freq="D" if coin else "B", name="date")
    closes = pd.DataFrame(
        {name: _closing_instants(MARKETS[name], dates) for name in markets}, dates
    )
    is_open = _open_days(dates, markets, holidays_a_year, random)
    instants = np.unique(closes)
    daily_variance = _daily_variance(int(instants[-1]) + 1, clusters, degrees, random)
    values = diffusion.sample(instants, daily_variance, random)

    ends = pd.DataFrame({column: closes[name] for column, name in market_of.items()})
    traded = is_open[market_of].to_numpy()
    at_closes = np.take_along_axis(values, np.searchsorted(instants, ends), axis=0)
    log_prices = pd.DataFrame(at_closes, dates, ends.columns).where(traded)
    returns = log_prices - log_prices.ffill().shift()
    starts = ends.where(traded).ffill().shift()
    return World(
        returns=returns.iloc[1:],
        assets=_assets(market_of),
        markets=markets,
        edges=_edges(market_of, diffusion),
        starts=starts.where(traded).iloc[1:],
        ends=ends.where(traded).iloc[1:],
        diffusion=diffusion,
        is_gaussian=not clusters and degrees is None,
    )


def _diffusion(market_of, weekend_news, random):
    usual = [[MARKETS[name].loadings.get(factor, 0.0) for factor in FACTORS] for name in market_of]
    is_share = market_of.isin(list(EXCHANGES))
    betas = np.where(is_share, random.uniform(0.8, 1.2, len(market_of)), 1.0)
    return Diffusion(
        loadings=betas[:, None] * np.array(usual),
        own=np.array([MARKETS[name].own for name in market_of]),
        never_rests=(market_of == "coin").to_numpy(),
        weekend_news=weekend_news,
    )


def _closing_instants(market, dates):
    """Return each date's close, in days since the first date began in UTC."""
    hours, minutes = map(int, market.close.split(":"))
    wall_times = dates + pd.Timedelta(hours=hours, minutes=minutes)
    zone = ZoneInfo(market.timezone)
    origin = FIRST_DATE.to_pydatetime().replace(tzinfo=ZoneInfo("UTC"))
    day = datetime.timedelta(days=1)
    return np.array(
        [(wall.replace(tzinfo=zone) - origin) / day for wall in wall_times.to_pydatetime()]
    )


def _open_days(dates, markets, holidays_a_year, random):
    def working_days():
        is_holiday = random.random(len(dates)) < holidays_a_year / 261
        is_holiday[0] = False  # Every series needs a first price.
        return (dates.day_of_week < 5) & ~is_holiday

    banks = working_days()
    is_open = {name: banks if name in RATES else working_days() for name in markets}
    return pd.DataFrame(is_open, dates).assign(coin=True)


def _daily_variance(n_days, clusters, degrees, random):
    """Return each day's multiple of the variance, with a mean of 1."""
    variance = np.ones(n_days)
    if clusters:
        persistence = 0.985
        deviation = 0.8
        shocks = deviation * np.sqrt(1 - persistence**2) * random.standard_normal(n_days)
        log_variance = signal.lfilter([1], [1, -persistence], shocks)
        variance *= np.exp(log_variance - deviation**2 / 2)
    if degrees is not None:
        variance *= (degrees - 2) / random.chisquare(degrees, n_days)
    return variance


def _assets(market_of):
    fields = ("currency", "timezone", "close", "region")
    rows = {
        column: {field: getattr(MARKETS[name], field) for field in fields} | {"market": name}
        for column, name in market_of.items()
        if name not in RATES
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")


def _edges(market_of, diffusion):
    dates = pd.date_range(end=ORDINARY_DATE, periods=3)
    closes = {name: _closing_instants(MARKETS[name], dates) for name in market_of.unique()}

    def spans_of(name, lag):
        series = np.flatnonzero(market_of == name)
        start, end = closes[name][1 - lag : 3 - lag]
        return pd.DataFrame({"series": series, "start": start, "end": end})

    edges = []
    for parent, child in permutations(closes, 2):
        if closes[parent][-1] == closes[child][-1]:
            continue
        lag = int(closes[parent][-1] > closes[child][-1])
        spans = pd.concat([spans_of(parent, lag), spans_of(child, 0)])
        membership = np.equal.outer([parent, child], market_of.to_numpy()[spans["series"]])
        covariance = membership @ diffusion.covariance(spans) @ membership.T
        correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        if correlation != 0:
            edges.append({"parent": parent, "child": child, "lag": lag, "correlation": correlation})
    return pd.DataFrame(edges)
