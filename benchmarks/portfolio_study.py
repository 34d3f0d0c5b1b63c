"""Score the portfolio network against its peers, out of sample.

Usage: python -m benchmarks.portfolio_study [PANEL ...]
"""

import sys
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

import skforecast_bn as lib
from benchmarks import _peers as peers
from benchmarks._markets import panels, show

LEVELS = np.arange(1, 100) / 100
BOOKS = 10


def complete_returns(closes):
    """Keep the assets that traded throughout, since the peers cannot take a late listing."""
    closes = closes.dropna(thresh=closes.shape[1] // 2 + 1)
    return lib.log_returns(closes.loc[:, closes.notna().mean() > 0.98].ffill().dropna())


def closest_pairs(training):
    """Hold one against the other of the pairs that were most correlated in training."""
    n_assets = training.shape[1]
    first, second = np.triu_indices(n_assets, 1)
    closeness = np.corrcoef(training.T)[first, second]
    chosen = np.argsort(-closeness)[:BOOKS]
    each = np.eye(n_assets)
    return (each[first[chosen]] - each[second[chosen]]) / 2


def portfolios(training):
    n_assets = training.shape[1]
    random = np.random.default_rng(0)
    spreads = random.standard_normal((BOOKS, n_assets))
    spreads -= spreads.mean(axis=1, keepdims=True)
    return {
        "equal": [np.full(n_assets, 1 / n_assets)],
        "long": random.dirichlet(np.ones(n_assets), BOOKS),
        "long-short": spreads / np.abs(spreads).sum(axis=1, keepdims=True),
        "pairs": closest_pairs(training),
    }


def crps(outcomes, quantiles):
    errors = outcomes[:, None] - quantiles
    return 2 * np.mean(errors * (LEVELS - (errors < 0)))


def least_variance_risk(covariances, returns):
    """Return the yearly volatility of the portfolio that each day's covariance calls safest."""
    weights = np.linalg.solve(covariances, np.ones((*returns.shape, 1)))[:, :, 0]
    return np.sqrt(252) * np.std((weights * returns).sum(axis=1) / weights.sum(axis=1))


def study(frame):
    """Return the scores by model and kind of book, and each covariance's least-variance risk."""
    returns = frame.to_numpy()
    n_train = int(0.6 * len(frame))
    network = lib.PortfolioNetwork().fit(frame[:n_train])
    means, dcc = peers.dcc(returns, n_train)
    with_t_tails = {"DCC-GARCH": dcc}
    if find_spec("skfolio"):
        with_t_tails["skfolio"] = peers.regime_adjusted(returns, n_train)
    else:
        print("Skipped: skfolio's regime-adjusted covariance, since skfolio is not installed.")
    with_normal_tails = {
        "RiskMetrics": peers.riskmetrics(returns),
        "Ledoit-Wolf": peers.ledoit_wolf(returns, n_train),
    }

    def forecasts(weights):
        outcomes = returns @ weights
        window = min(500, n_train)
        past = sliding_window_view(outcomes[:-1], window)[n_train - window :]
        yield "network", network.predict_quantiles(frame, weights, LEVELS)[n_train:]
        yield "FHS", peers.filtered_historical(outcomes, n_train, LEVELS)[n_train:]
        for name, covariances in with_t_tails.items():
            volatility = np.sqrt(covariances @ weights @ weights)
            quantiles = peers.t_quantiles(outcomes, means @ weights, volatility, n_train, LEVELS)
            yield name, quantiles[n_train:]
        yield "historical", np.quantile(past, LEVELS, axis=1).T
        for name, covariances in with_normal_tails.items():
            volatility = np.sqrt(covariances[n_train:] @ weights @ weights)
            yield name, volatility[:, None] * stats.norm.ppf(LEVELS)

    rows = []
    for kind, books in portfolios(returns[:n_train]).items():
        for weights in books:
            outcomes = returns[n_train:] @ weights
            quantiles = dict(forecasts(weights))
            scores = {name: crps(outcomes, each) for name, each in quantiles.items()}
            rows += [
                {
                    "model": name,
                    "kind": kind,
                    "CRPS / FHS's": score / scores["FHS"],
                    "CRPS / DCC's": score / scores["DCC-GARCH"],
                    "1% level breached, %": 100 * np.mean(outcomes < quantiles[name][:, 0]),
                }
                for name, score in scores.items()
            ]
    matrices = {"network": network.predict_covariances(frame)} | with_t_tails | with_normal_tails
    risks = {
        name: least_variance_risk(covariances[n_train:], returns[n_train:])
        for name, covariances in matrices.items()
    }
    table = pd.DataFrame(rows).pivot_table(index="model", columns="kind", sort=False)
    return table, pd.Series(risks).to_frame("% a year")


if __name__ == "__main__":
    warnings.simplefilter("ignore", lib.DataWarning)
    for name, closes in panels(sys.argv[1:]).items():
        frame = complete_returns(closes)
        print(f"\n{name}: {frame.shape[1]} assets, the last 40% of {len(frame):,} rows")
        table, risks = study(frame)
        for measure in table.columns.unique(0):
            show(measure, table[measure])
        show("The risk of the least-variance portfolio", risks, 1)
