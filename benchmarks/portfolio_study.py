"""Score the portfolio network against DCC-GARCH and three simpler peers, out of sample.

Usage: python -m benchmarks.portfolio_study [PANEL ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

import skforecast_bn as lib
from benchmarks import _covariances as peers
from benchmarks._markets import panels, show

LEVELS = np.arange(1, 100) / 100


def complete_returns(closes):
    """Keep the assets that traded throughout, since the peers cannot take a late listing."""
    closes = closes.dropna(thresh=closes.shape[1] // 2 + 1)
    return lib.log_returns(closes.loc[:, closes.notna().mean() > 0.98].ffill().dropna())


def portfolios(n, count=10):
    random = np.random.default_rng(0)
    spreads = random.standard_normal((count, n))
    spreads -= spreads.mean(axis=1, keepdims=True)
    return {
        "equal": [np.full(n, 1 / n)],
        "long": random.dirichlet(np.ones(n), count),
        "long-short": spreads / np.abs(spreads).sum(axis=1, keepdims=True),
    }


def crps(outcomes, quantiles):
    errors = outcomes[:, None] - quantiles
    return 2 * np.mean(errors * (LEVELS - (errors < 0)))


def least_variance_risk(covariances, returns):
    """Return the yearly volatility of the portfolio that each day's covariance calls safest."""
    weights = np.linalg.solve(covariances, np.ones((*returns.shape, 1)))[:, :, 0]
    return np.sqrt(252) * np.std((weights * returns).sum(axis=1) / weights.sum(axis=1))


def study(frame, **settings):
    returns, n = frame.to_numpy(), int(0.6 * len(frame))
    network = lib.PortfolioNetwork(**settings).fit(frame[:n])
    means, dynamic = peers.dcc(returns, n)
    normal = {
        "RiskMetrics": peers.riskmetrics(returns),
        "Ledoit-Wolf": peers.ledoit_wolf(returns, n),
    }
    window, rows = min(500, n), []
    for kind, books in portfolios(frame.shape[1]).items():
        for w in books:
            outcomes = returns @ w
            past = sliding_window_view(outcomes[:-1], window)[n - window :]
            forecasts = {
                "network": network.predict_quantiles(frame, w, LEVELS)[n:],
                "DCC-GARCH": peers.t_quantiles(
                    outcomes, means @ w, np.sqrt(dynamic @ w @ w), n, LEVELS
                )[n:],
                "historical": np.quantile(past, LEVELS, axis=1).T,
            } | {
                name: np.sqrt(matrices[n:] @ w @ w)[:, None] * stats.norm.ppf(LEVELS)
                for name, matrices in normal.items()
            }
            base = crps(outcomes[n:], forecasts["DCC-GARCH"])
            for name, q in forecasts.items():
                breached = 100 * np.mean(outcomes[n:] < q[:, 0])
                rows.append((name, kind, crps(outcomes[n:], q) / base, breached))
    table = pd.DataFrame(rows, columns=["model", "kind", "CRPS / DCC", "1% breached, %"])
    table = table.pivot_table(index="model", columns="kind", sort=False)
    matrices = {"network": network.predict_covariances(frame), "DCC-GARCH": dynamic} | normal
    risks = {name: least_variance_risk(m[n:], returns[n:]) for name, m in matrices.items()}
    table["least variance", "% a year"] = pd.Series(risks)
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", lib.DataWarning)
    for name, closes in panels(sys.argv[1:]).items():
        frame = complete_returns(closes)
        show(f"{name}: {frame.shape[1]} assets, the last 40% of {len(frame):,} rows", study(frame))
