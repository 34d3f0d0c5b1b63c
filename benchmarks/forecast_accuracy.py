"""The forecasters out of sample: markets, an ablation, another market as a node, simulations.

Each market runs from 1985, is fitted once on its first 60%, and is scored one step ahead on the
rest. docs/accuracy.md says what data the defaults were chosen on.
"""

import numpy as np
import pandas as pd

import skforecast_bn as lib
from benchmarks._markets import last_training_day, markets, needs, returns_of, show
from benchmarks._simulate import THRESHOLD_MODELS, arma, garch, threshold_autoregression
from skforecast_bn import BayesianNetworkForecaster as Network

EAGER = {"min_gain": 0, "parent_penalty": 0}
MODELS = {
    "network": Network(),
    "GARCH-t": lib.GARCHForecaster(),
    "GJR skewed t": lib.GARCHForecaster(distribution="skewt", gjr=True),
    "stochastic volatility": lib.StochasticVolatilityForecaster(n_chains=4),
    "ARCH": lib.ARCHForecaster(),
    "published network": Network.published(),
    "neither part": Network(parents=[], scale=False),
    "network alone": Network(scale=False, error_nodes=False),
    "network alone, error nodes": Network(scale=False),
    "volatility alone": Network(parents=[]),
    "both, no error nodes": Network(error_nodes=False),
    "both, no penalty on parents": Network(**EAGER),
}


def on_market(returns, models, exog=None, **options):
    X, y = lib.make_windows(returns, exog=exog)
    return lib.compare(models, X, y, train_size=last_training_day(returns), n_jobs=-1, **options)


def each_market():
    series = {name: lib.log_returns(prices["close"]) for name, prices in markets().items()}
    scores = pd.concat({n: on_market(x, MODELS, baseline="GARCH-t") for n, x in series.items()})
    for column, title in (
        ("crps_vs_baseline", "CRPS over GARCH-t's"),
        ("dm_crps_p", "Diebold-Mariano p-value of that difference"),
        ("rmse_vs_zero", "RMSE over the zero forecast's"),
        ("coverage", "Coverage of 90% intervals"),
    ):
        table = scores[column].unstack(0).loc[list(MODELS), list(series)]
        show(title, table.assign(mean=table.mean(axis=1)))


def another_market():
    models = {
        "network": Network(),
        "table alone": Network(linear=False),
        "least squares, S&P alone": lib.ARForecaster(0),
        "least squares, with own lags": lib.ARForecaster(),
        "GARCH-t": lib.GARCHForecaster(),
    }
    scores = on_market(
        returns_of("nikkei225"), models, returns_of("sp500"), baseline="least squares, S&P alone"
    )
    show(
        "The Nikkei, given the previous S&P 500 return",
        scores[["rmse_vs_zero", "dm_rmse_p", "crps"]],
    )


def simulations():
    models = {
        "network": Network(),
        "table alone": Network(linear=False),
        "AR": lib.ARForecaster(),
        "ARMA": lib.ARMAForecaster(),
    }
    table = {}
    for kind in THRESHOLD_MODELS:
        for seed in range(10):
            series, noise = threshold_autoregression(kind, 5000, 100 + seed)
            rmse = lib.compare(models, *lib.make_windows(series), train_size=2750)["rmse"]
            table[kind, seed] = rmse / np.sqrt(np.mean(noise[3000:] ** 2))
    runs = pd.DataFrame(table).T.groupby(level=0, sort=False)
    show(
        "Threshold autoregressions: RMSE over the noise floor, 10 runs",
        runs.mean().assign(worst=runs["network"].max()),
    )
    empty = {
        noise.__name__.replace("arma", "normal"): {
            n: np.mean(
                [
                    not Network().fit(*lib.make_windows(noise(n, seed=1000 + s))).parents_
                    for s in range(200)
                ]
            )
            for n in (300, 1000, 5000)
        }
        for noise in (arma, garch)
    }
    show("Noise: share of 200 runs with no parents, by length", pd.DataFrame(empty), 3)


if __name__ == "__main__":
    each_market()
    if needs("the Nikkei given the S&P 500", "nikkei225", "sp500"):
        another_market()
    simulations()
