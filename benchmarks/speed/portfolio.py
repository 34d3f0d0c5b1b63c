"""The portfolio network on a large panel."""

import subprocess
import sys
from functools import cache
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import skforecast_bn as lib
from benchmarks._simulate import garch
from benchmarks.speed import Case

# No two of them close at the same time.
TEN_EXCHANGES = ("XNZE", "XASX", "XTKS", "XSHG", "XHKG", "XSES", "XBOM", "XJSE", "XLON", "XNYS")


@cache
def panel(assets):
    """Return 5,000 days of a market, twenty sectors and each asset's own moves."""
    common = np.array([garch(5000, 10_000 + k) for k in range(21)])
    columns = [common[20] + 0.6 * common[k % 20] + garch(5000, k) for k in range(assets)]
    days = pd.bdate_range("2000", periods=5000)
    return pd.DataFrame(np.transpose(columns), days).add_prefix("T")


def fit(assets):
    returns = panel(assets)
    return lambda: lib.PortfolioNetwork().fit(returns)


def fit_on_exchanges(assets, exchanges=TEN_EXCHANGES):
    returns = panel(assets)
    listings = {
        name: {"exchange": exchange, "currency": "USD"}
        for name, exchange in zip(returns, cycle(exchanges))
    }
    return lambda: lib.PortfolioNetwork(assets=listings, currency="USD").fit(returns)


def fit_on_one_exchange(assets):
    return fit_on_exchanges(assets, ["XNYS"])


def marginals(assets):
    from arch import arch_model

    columns = panel(assets).to_numpy().T
    return lambda: [arch_model(column, dist="t").fit(disp="off") for column in columns]


def risk(assets):
    returns = panel(assets)
    model = lib.PortfolioNetwork(recent=0.7).fit(returns)
    return lambda: model.risk(returns, np.ones(assets))


def sampled_risk(assets):
    returns = panel(assets).to_numpy()

    def run():
        random = np.random.default_rng(0)
        draws = random.multivariate_normal(returns.mean(axis=0), np.cov(returns.T), 10_946)
        return np.quantile(np.expm1(draws / 100).sum(axis=1), 0.01)

    return run


def quantiles(assets):
    returns = panel(assets)
    model = lib.PortfolioNetwork(recent=0.7).fit(returns[:-1000])
    return lambda: model.predict_quantiles(returns[-1000:], np.ones(assets), [0.01])


def averaged_quantiles(assets):
    returns = panel(assets).to_numpy()
    weights = np.ones(assets)

    def run():
        covariance = np.cov(returns[:-1000].T)
        variances = []
        for row in returns[-1000:]:
            variances.append(weights @ covariance @ weights)
            covariance = 0.94 * covariance + 0.06 * np.outer(row, row)
        return -2.33 * np.sqrt(variances)

    return run


@cache
def morning_files(assets):
    """Write the panel's prices, and a model that was fitted on all but the last day."""
    folder = TemporaryDirectory()
    closes = (100 * np.exp(panel(assets).cumsum() / 100)).round(4)
    closes.to_csv(Path(folder.name, "prices.csv"), index_label="date")
    model = lib.PortfolioNetwork().fit(lib.log_returns(closes)[:-1])
    lib.save_model(model, Path(folder.name, "book.skops"))
    return folder


def morning(assets, *options):
    command = [sys.executable, "-m", "skforecast_bn", "risk", "prices.csv", "--json", *options]
    folder = morning_files(assets).name
    return lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True)


def saved_morning(assets):
    return morning(assets, "--model", "book.skops")


MARGINALS = "arch's GARCH-t, marginal models alone"
NORMAL = "numpy, one fixed normal"
CASES = [
    Case("PortfolioNetwork fit", 500, fit, MARGINALS, marginals, 2.5, larger=False),
    Case("PortfolioNetwork risk", 500, risk, NORMAL, sampled_risk, larger=False),
    Case(
        "PortfolioNetwork fit, ten exchanges",
        500,
        fit_on_exchanges,
        "the same panel on one exchange",
        fit_on_one_exchange,
        0.5,
        larger=False,
    ),
    Case(
        "A morning with a saved model", 500, saved_morning, "with a fit", morning, 3, larger=False
    ),
    Case("PortfolioNetwork fit, growth", 100, fit, MARGINALS, marginals),
    Case("PortfolioNetwork risk, growth", 100, risk, NORMAL, sampled_risk),
    Case("PortfolioNetwork quantiles, growth", 100, quantiles, "RiskMetrics", averaged_quantiles),
]
