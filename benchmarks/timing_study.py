"""CART timing: Takahashi's experiment, markets, and simulations with a known answer."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.pipeline import make_pipeline

import skforecast_bn as lib
from benchmarks._markets import last_training_day, load, markets, needs, show
from benchmarks._simulate import arma, irregular_cycle, prices_from

PIPELINES = {
    "default": make_pipeline(lib.TechnicalIndicators(), lib.CARTTimingClassifier()),
    "published": make_pipeline(
        lib.TechnicalIndicators.published(), lib.CARTTimingClassifier.published()
    ),
}


def trade(prices, pipeline="default", first=None, train_size=0.6):
    X = lib.make_price_windows(prices)[first:]
    y = lib.turning_points(prices).loc[X.index]
    signals = lib.walk_forward(PIPELINES[pipeline], X, y, train_size=train_size, refit=None)
    result = lib.backtest_signals(prices, signals["forecast"])
    return {**result.summary["annual_return"], "p": result.p_value}


def in_1989():
    nikkei = load("nikkei225")["close"][:"1989"]
    table = {name: trade(nikkei, name, "1980", "1988") for name in PIPELINES}
    show(
        "The Nikkei in 1989, trained on 1980-1988: annual return after costs",
        pd.DataFrame(table).T,
        3,
    )


def main():
    if needs("Takahashi's experiment", "nikkei225"):
        in_1989()
    table = {}
    for market, prices in markets().items():
        for name in PIPELINES:
            table[market, name] = trade(prices, name, train_size=last_training_day(prices))
    show("Each market, trained on the first 60%", pd.DataFrame(table).T, 3)

    run, table = Parallel(-1), {}
    for period in (30, 50, 100):
        for name in PIPELINES:
            runs = pd.DataFrame(
                run(delayed(trade)(irregular_cycle(4000, 100 + s, period), name) for s in range(20))
            )
            won = (runs["strategy"] > runs["buy_and_hold"]) & (runs["p"] < 0.05)
            table[period, name] = {**runs.median(), "won with p < 0.05": won.mean()}
    show("Planted irregular cycles, by period: medians of 20 runs", pd.DataFrame(table).T, 3)
    walks = run(delayed(trade)(prices_from(0.02 + arma(2500, seed=s))) for s in range(200))
    print(
        f"\nRandom walks with p < 0.05: {np.mean([walk['p'] < 0.05 for walk in walks]):.1%} of 200"
    )


if __name__ == "__main__":
    main()
