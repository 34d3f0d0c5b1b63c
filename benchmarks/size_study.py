"""What the volatility factors earn from each input, beside rivals; and how well the tails hold."""

import warnings

import numpy as np
import pandas as pd
from sklearn.utils.parallel import Parallel, delayed

import skforecast_bn as lib
from benchmarks._markets import (
    BARS,
    has,
    last_training_day,
    load,
    markets,
    needs,
    realized_sets,
    show,
)

Network = lib.BayesianNetworkForecaster
LEVELS = np.array([0.0001, 0.001, 0.01])


def ratios(returns, models, **inputs):
    X, y = lib.make_windows(returns, **inputs)
    models = models | {"GARCH-t": lib.GARCHForecaster()}
    scores = lib.compare(models, X, y, train_size=last_training_day(returns), baseline="GARCH-t")
    return scores["crps_vs_baseline"].drop("GARCH-t")


def ablation(name, prices):
    returns = lib.log_returns(prices["close"])
    bars = prices.filter(["close", "high", "low"])
    steps = {
        "closes": {},
        "+ dates": {"prices": prices["close"]},
        "+ range": {"prices": bars},
        "+ volume": {"prices": prices},
    }
    if has("vix", "sp500"):
        vix, us = load("vix")["close"], lib.log_returns(load("sp500")["close"])
        steps["+ VIX"] = {"prices": prices, "implied": vix}
        steps["+ S&P 500"] = steps["+ VIX"] | {"market": us}
        # Other markets close before New York, so at their close the day's US figures are to come.
        wait = int(name not in ("sp500", "aapl", "dji", "nasdaq", "rut", "spy"))
        late = {"implied": vix.shift(wait), "market": us.shift(wait)}
        steps["the same, as of the last close"] = {"prices": prices} | late
    models = {"network": Network(), "GJR with a factor": lib.FactorGARCHForecaster()}
    table = {step: ratios(returns, models, **inputs) for step, inputs in steps.items()}
    return pd.concat({"no factors": ratios(returns, {"network": Network(size=False)})} | table)


def realised():
    models = {
        "network": Network(),
        "GJR with a factor": lib.FactorGARCHForecaster(),
        "log-HAR": lib.HARForecaster(),
    }
    table = {}
    for name, (returns, variance) in realized_sets().items():
        plain = ratios(returns, {"network, closes alone": Network()})
        table[name] = pd.concat([plain, ratios(returns, models, realized=variance)])
    return pd.DataFrame(table)


def breaches(prices, rows):
    """Return each day's breaches, and whether ten-day returns fell in their 90% interval."""
    returns = lib.log_returns(prices["close"])
    X, y = lib.make_windows(returns, prices=prices)
    below, inside = [], []
    for start in range(rows, len(y), 250):
        model, test = (
            Network().fit(X[start - rows : start], y[start - rows : start]),
            y[start:][:250],
        )
        below.append(test.to_numpy()[:, None] < model.predict_quantiles(X[start:][:250], LEVELS))
        for day in range(start, min(start + 250, len(y) - 10), 25):
            known = returns[: y.index[day - 1]][-1500:]
            bars = prices[known.index[0] : known.index[-1]]
            last = model.forecast(known, 10, prices=bars, next_date=y.index[day], n_paths=2000).loc[
                10
            ]
            inside.append(
                last["cumulative_q0.05"] < y[day : day + 10].sum() < last["cumulative_q0.95"]
            )
    return np.concatenate(below), inside


def tails(frames):
    table = {}
    for rows in (n for n in (300, 1000) if max(map(len, frames)) > n + 300):
        parts = Parallel(-1)(delayed(breaches)(x, rows) for x in frames if len(x) > rows + 300)
        below, inside = (np.concatenate(part) for part in zip(*parts, strict=True))
        table[rows] = [*(100 * below.mean(axis=0)), 100 * inside.mean()]
    return pd.DataFrame(table, [*(f"below the {p:.2%} level" for p in LEVELS), "ten-day coverage"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", lib.DataWarning)
    groups = {"markets": markets()}
    needs("implied volatility and another market", "vix", "sp500")
    if needs("the development series", *BARS):
        groups["development series"] = {name[5:]: load(name)["1985":] for name in BARS}
    for title, frames in groups.items():
        columns = Parallel(-1)(delayed(ablation)(*item) for item in frames.items())
        table = pd.concat(columns, axis=1, keys=list(frames))
        show(f"CRPS over GARCH-t's: {title}", table.assign(mean=table.mean(axis=1)))
    if needs("realised variance", "realized/spx", "realized/dji", "realized/cac"):
        table = realised()
        show("CRPS over GARCH-t's, with realised variance", table.assign(mean=table.mean(axis=1)))
    every = [frame for frames in groups.values() for frame in frames.values()]
    show("Percent of outcomes, by training rows, refitted every 250", tails(every), 3)
