"""Score the portfolio network's scenarios on the test days when they came true.

Usage: python -m benchmarks.scenario_study [PANEL ...]

The index is sp500.csv of the data folder for a panel named dow30, and else the mean of every other
asset of the panel, while the book holds the rest.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import skforecast_bn as lib
from benchmarks._markets import has, load, panels, show
from benchmarks.portfolio_study import complete_returns

CRASH = 4.0  # Standard deviations, as the network forecast them.
INDEX_FALL = 2.5  # Percent.
DECAY = 0.97


def simple(log_returns):
    return 100 * np.expm1(log_returns / 100)


def case(model, returns, row, name):
    """Give what happened to equal parts of the other assets, and what each method expected."""
    others = returns.columns.drop(name)
    move = returns[name].iloc[row]
    past = returns.iloc[:row]
    positions = pd.Series(100 / len(others), others)
    risk = model.risk(past, positions, alpha=0.05, given={name: move})
    book = simple(past[others]).mean(axis=1)
    driver = simple(past[name])
    weights = DECAY ** np.arange(row)[::-1]
    beta = (weights * driver) @ book / ((weights * driver) @ driver)
    return {
        "actual": simple(returns[others].iloc[row]).mean(),
        "network": -risk.expected_loss,
        "weighted beta": beta * simple(move),
        "limit": -risk.value_at_risk,
        "market": risk.causes.loc[name, "market"],
    }


def summary(cases):
    table = pd.DataFrame(cases, columns=["actual", "network", "weighted beta", "limit", "market"])
    errors = table[["network", "weighted beta"]].sub(table["actual"], axis=0)
    rmse = np.sqrt((errors**2).mean())
    return {
        "days": len(table),
        "mean move": table["actual"].mean(),
        "expected": table["network"].mean(),
        "RMSE": rmse["network"],
        "weighted beta's": rmse["weighted beta"],
        "5% level breached, %": 100 * np.mean(table["actual"] < table["limit"]),
        "chance of market": table["market"].mean(),
    }


def single_crashes(returns):
    n_train = int(0.6 * len(returns))
    model = lib.PortfolioNetwork().fit(returns[:n_train])
    covariances = model.predict_covariances(returns[n_train:])
    volatility = np.sqrt(np.einsum("tii->ti", covariances))
    crashes = np.argwhere(returns[n_train:].to_numpy() < -CRASH * volatility)
    return summary([case(model, returns, n_train + row, returns.columns[k]) for row, k in crashes])


def index_falls(returns):
    n_train = int(0.6 * len(returns))
    model = lib.PortfolioNetwork().fit(returns[:n_train])
    rows = np.flatnonzero(returns["index"] < -INDEX_FALL)
    return summary([case(model, returns, row, "index") for row in rows[rows >= n_train]])


def with_index(name, returns):
    if name == "dow30" and has("sp500"):
        return returns.assign(index=lib.log_returns(load("sp500")["close"])).dropna()
    members = returns.columns[::2]
    index = 100 * np.log1p(simple(returns[members]).mean(axis=1) / 100)
    return returns.drop(columns=members).assign(index=index)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lib.DataWarning)
    for name, closes in panels(sys.argv[1:]).items():
        frame = complete_returns(closes)
        results = {
            f"one asset fell by {CRASH:g} deviations": single_crashes(frame),
            f"the index fell by {INDEX_FALL:g}%": index_falls(with_index(name, frame)),
        }
        show(f"{name}: the others' move in percent, on the last 40%", pd.DataFrame(results), 2)
