"""Score the network across closing times and currencies against its peers, out of sample.

Usage: python -m benchmarks.world_study

The peers see returns that are filled forward and converted to the book's currency. Any gain over
them forecasts stale marks, and cannot be traded.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

import skforecast_bn as lib
from benchmarks import _peers as peers
from benchmarks._markets import needs, show
from benchmarks._world import in_currency, real_world, simulated_world
from benchmarks.portfolio_study import LEVELS, crps

CURRENCIES = ("USD", "JPY")
REGIONS = ("asia", "europe", "america")
BOOKS = 12
STEPS = 10
TEN_DAY_BOOKS = 3  # The network simulates each forecast of ten days, which is slow.
# Percentiles cut off too much of the tails to give a variance.
FINE_LEVELS = np.arange(1, 2000) / 2000


@dataclass(frozen=True)
class Panel:
    """Returns and assets, with the series that stand for New York's and Tokyo's markets."""

    returns: pd.DataFrame
    assets: pd.DataFrame
    new_york: str
    tokyo: str

    @property
    def n_train(self):
        return int(0.6 * len(self.returns))

    def after_us_fall(self, percent):
        """Mark the test rows that follow a fall of over so many percent in New York."""
        day_before = self.returns[self.new_york].shift().to_numpy()
        return day_before[self.n_train :] < -percent


def load_panel():
    if needs("the study on real markets", "world/prices", "world/fx", "world/assets"):
        returns, assets = real_world()
        return Panel(returns, assets, new_york="sp500", tokyo="nikkei225")
    print("Running on a simulated world instead.")
    world = simulated_world(2500, coin=False, clusters=True, degrees=8)
    return Panel(world.returns, world.assets, new_york="new_york0", tokyo="tokyo0")


def random_books(assets):
    """Return weights by kind of book: long in everything, or one region against another."""
    random = np.random.default_rng(0)

    def long_in(names):
        weights = pd.Series(random.dirichlet(np.ones(len(names))), names)
        return weights.reindex(assets.index, fill_value=0.0)

    members = assets.groupby("region").groups
    pairs = list(zip(REGIONS, REGIONS[1:] + REGIONS[:1], strict=True))
    pairs += [pair[::-1] for pair in pairs]
    return {
        "long": [long_in(assets.index) for _ in range(BOOKS)],
        "regions": [
            (long_in(members[bought]) - long_in(members[sold])) / 2
            for bought, sold in islice(cycle(pairs), BOOKS)
        ],
    }


class Trial:
    """A panel's books in one currency. The peers' forecasts are kept, and it can be pickled."""

    def __init__(self, panel, currency):
        self.panel = panel
        self.currency = currency
        self.n_train = panel.n_train
        self.books = random_books(panel.assets)
        self.converted = in_currency(panel.returns, panel.assets, currency)
        self.origins = np.arange(self.n_train, len(panel.returns) - STEPS + 1, STEPS)

    def fit_network(self, **settings):
        network = lib.PortfolioNetwork(assets=self.panel.assets, currency=self.currency, **settings)
        return network.fit(self.panel.returns.iloc[: self.n_train])

    def outcomes(self, weights):
        return (self.converted @ weights).to_numpy()

    def totals(self, weights):
        """Return the book's return over the ten rows that start at each row."""
        return sliding_window_view(self.outcomes(weights), STEPS).sum(axis=1)

    def mean_from_regions(self, outcomes):
        region = self.panel.assets["region"]
        by_region = [self.converted.loc[:, region == name].mean(axis=1) for name in REGIONS]
        return peers.lagged_mean(outcomes, np.column_stack(by_region), self.n_train)

    @cached_property
    def dcc(self):
        return peers.dcc(self.converted.to_numpy(), self.n_train)

    def dcc_moments(self, weights):
        means, covariances = self.dcc
        weights = weights.to_numpy()
        return means @ weights, np.sqrt(covariances @ weights @ weights)

    @cached_property
    def one_day_peers(self):
        """The peers' quantiles of the test rows: by kind, a dict by model for each book."""
        return {
            kind: [self._one_day_peers(weights) for weights in books]
            for kind, books in self.books.items()
        }

    @cached_property
    def ten_day_peers(self):
        """The same for the ten rows from each origin, at the fine levels."""
        return {
            kind: [self._ten_day_peers(weights) for weights in books[:TEN_DAY_BOOKS]]
            for kind, books in self.books.items()
        }

    def _one_day_peers(self, weights):
        outcomes = self.outcomes(weights)
        mean = self.mean_from_regions(outcomes)
        around_mean = peers.filtered_historical(outcomes - mean, self.n_train, LEVELS)
        dcc_mean, dcc_volatility = self.dcc_moments(weights)
        quantiles = {
            "FHS": peers.filtered_historical(outcomes, self.n_train, LEVELS),
            "FHS with a mean": mean[:, None] + around_mean,
            "DCC-GARCH": peers.t_quantiles(
                outcomes, dcc_mean, dcc_volatility, self.n_train, LEVELS
            ),
        }
        return {model: each[self.n_train :] for model, each in quantiles.items()}

    def _ten_day_peers(self, weights):
        outcomes = self.outcomes(weights)
        plain = peers.filtered_historical_totals(
            outcomes, self.n_train, self.origins, STEPS, FINE_LEVELS
        )
        # Yesterday's regions move the first of the ten days only.
        first_mean = self.mean_from_regions(outcomes)[self.origins]
        # DCC's scale is fitted to the totals that end in training, so it allows for serial
        # correlation, which the paths of FHS do not.
        totals = self.totals(weights)
        n_training_totals = self.n_train - STEPS + 1
        daily_mean, daily_volatility = self.dcc_moments(weights)
        volatility = np.sqrt(STEPS) * daily_volatility[: len(totals)]
        dcc = peers.t_quantiles(
            totals, STEPS * daily_mean, volatility, n_training_totals, FINE_LEVELS
        )
        return {
            "FHS": plain,
            "FHS with a mean": first_mean[:, None] + plain,
            "DCC-GARCH, rescaled": dcc[self.origins],
        }


def one_day_scores(trial, network=None):
    """Return a row of scores for each book and model. Without a network, score the peers alone."""
    after_fall = trial.panel.after_us_fall(1)
    rows = []
    for kind, books in trial.books.items():
        for weights, forecasts in zip(books, trial.one_day_peers[kind], strict=True):
            outcomes = trial.outcomes(weights)[trial.n_train :]
            if network is not None:
                ours = network.predict_quantiles(trial.panel.returns, weights.to_dict(), LEVELS)
                forecasts = {"network": np.asarray(ours)[trial.n_train :]} | forecasts
            for model, quantiles in forecasts.items():
                row = {"currency": trial.currency, "kind": kind, "model": model}
                row |= _scores(outcomes, quantiles, forecasts["FHS"])
                if kind == "long":
                    breached = outcomes < quantiles[:, 0]
                    row["the same after a US fall of over 1%"] = 100 * breached[after_fall].mean()
                rows.append(row)
    return pd.DataFrame(rows)


def ten_day_scores(trial, network=None, kinds=("long", "regions")):
    """Return the same for ten-day totals that do not overlap."""
    percentiles = np.isin(FINE_LEVELS, LEVELS)
    rows = []
    for kind in kinds:
        books = trial.books[kind][:TEN_DAY_BOOKS]
        for weights, forecasts in zip(books, trial.ten_day_peers[kind], strict=True):
            outcomes = trial.totals(weights)[trial.origins]
            if network is not None:
                forecasts = {"network": _network_totals(trial, network, weights)} | forecasts
            for model, quantiles in forecasts.items():
                row = {"currency": trial.currency, "kind": kind, "model": model}
                row |= _scores(
                    outcomes, quantiles[:, percentiles], forecasts["FHS"][:, percentiles]
                )
                row["realised over forecast variance"] = _variance_ratio(outcomes, quantiles)
                rows.append(row)
    return pd.DataFrame(rows)


def _network_totals(trial, network, weights):
    histories = (trial.panel.returns.iloc[:origin] for origin in trial.origins)
    held = weights.to_dict()
    return np.array([network.predict_total(known, held, FINE_LEVELS, STEPS) for known in histories])


def _scores(outcomes, quantiles, fhs_quantiles):
    return {
        "CRPS / FHS's": crps(outcomes, quantiles) / crps(outcomes, fhs_quantiles),
        "1% level breached, %": 100 * np.mean(outcomes < quantiles[:, 0]),
    }


def _variance_ratio(outcomes, quantiles):
    """Return the mean of each squared error over its forecast variance."""
    equally_likely = quantiles[:, ::2]  # The middles of 1,000 equal slices of probability.
    errors = outcomes - equally_likely.mean(axis=1)
    return np.mean(errors**2 / equally_likely.var(axis=1))


def tokyo_after_falls(trial, network=None):
    """Score Tokyo's expected move, in yen, on its open days after US falls of over 2%."""
    panel = trial.panel
    tokyo = panel.returns[panel.tokyo]
    is_open = tokyo.notna().to_numpy()[trial.n_train :]
    rows = trial.n_train + np.flatnonzero(panel.after_us_fall(2) & is_open)
    moves = tokyo.fillna(0).to_numpy()
    expected = {"yesterday's regions": trial.mean_from_regions(moves)[rows]}
    if network is not None:
        risks = (network.risk(panel.returns.iloc[:row], {panel.tokyo: 1.0}) for row in rows)
        expected["network"] = np.array([risk.expected_returns[panel.tokyo] for risk in risks])
    realised = moves[rows]
    scores = {
        model: {
            "RMSE / a zero forecast's": np.linalg.norm(realised - means) / np.linalg.norm(realised),
            "mean expected, %": means.mean(),
            "mean realised, %": realised.mean(),
            "days": len(rows),
        }
        for model, means in expected.items()
    }
    return pd.DataFrame.from_dict(scores, orient="index")


def summarise(scores):
    """Average a list of tables of scores over their books."""
    return pd.concat(scores).groupby(["currency", "kind", "model"], sort=False).mean()


def study(panel):
    """Yield each table with its title, as soon as it is ready."""
    dollars, yen = (Trial(panel, currency) for currency in CURRENCIES)
    in_dollars = dollars.fit_network()
    in_yen = yen.fit_network()
    one_day = [one_day_scores(dollars, in_dollars), one_day_scores(yen, in_yen)]
    yield "One day", summarise(one_day)
    yield "Tokyo after US falls of over 2%", tokyo_after_falls(dollars, in_dollars)
    # Weights that add up to zero have the same log return in every currency.
    ten_days = [ten_day_scores(dollars, in_dollars), ten_day_scores(yen, in_yen, kinds=["long"])]
    yield f"Ten days, from {len(dollars.origins)} origins", summarise(ten_days)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lib.DataWarning)
    panel = load_panel()
    print(f"\n{len(panel.assets)} assets, the last 40% of {len(panel.returns):,} rows")
    for title, table in study(panel):
        show(title, table, 3)
    print("\nThe gain forecasts stale marks. It cannot be traded.")
