"""A user's program, written against release 0.1. As a script, it prints what it sees."""

import contextlib
import io
import json
import warnings

import numpy as np
import pandas as pd

import skforecast_bn as bn
from skforecast_bn.cli import main


def layout(value):
    """Describe a result by the names that a program could rely on."""
    if isinstance(value, pd.DataFrame):
        return [f"index {value.index.names}", *map(str, value.columns)]
    if isinstance(value, list):
        return layout(value[0]) if value else []
    if isinstance(value, dict):
        return [*value, *(f"{key}.{name}" for key, part in value.items() for name in layout(part))]
    return []


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*words, "--start", "2015", "--json", "--quiet"]) == 0
    return json.loads(out.getvalue())


def run(other_file):
    prices = bn.load_sp500()["2012":]
    bn.load_nasdaq().to_csv(other_file)
    returns = bn.log_returns(prices["close"])
    X, y = bn.make_windows(returns)
    models = {
        "published": bn.BayesianNetworkForecaster.published(),
        "ar": bn.ARForecaster(),
        "arma": bn.ARMAForecaster((1, 1)),
        "garch": bn.GARCHForecaster(),
    }
    scores, forecasts = bn.compare(models, X, y, baseline="garch", return_forecasts=True)
    psy = bn.PSYDetector(n_simulations=19).fit(np.log(prices["close"]))
    breaks = bn.PoissonChangePoint.published().fit(prices["volume"] / 1e9)
    alarms = bn.CusumDetector("student").fit(returns[:500]).alarms(returns[500:])
    trades = bn.backtest_signals(prices["close"], bn.turning_points(prices["close"]))
    short = "--n-draws", "40", "--n-burn", "40"
    results = {
        "prices": bn.read_prices(other_file),
        "scores": scores,
        "forecasts": forecasts["garch"],
        "many": bn.compare_many([bn.ARForecaster()], {"a": returns}),
        "forecast": bn.BayesianNetworkForecaster().fit(X, y).forecast(returns, 3, last_price=9),
        "episodes": psy.episodes_,
        "breaks": breaks.breaks_,
        "alarms": alarms,
        "backtest": trades.summary,
        "benchmark": command("benchmark", "--models", "ar"),
        "forecast command": command("forecast"),
        "timing": command("timing"),
        "detect": command("detect", "--arl", "200"),
        "volatility": command("volatility", *short),
        "spillover": command("volatility", other_file, other_file + "2", *short),
    }
    numbers = [*scores["rmse"], *scores["crps"][1:], psy.gsadf_, *breaks.rates_, len(alarms)]
    return {
        "layouts": {name: layout(value) for name, value in results.items()},
        "numbers": [*numbers, *trades.summary["total_return"]],
    }


def observe(folder):
    bn.load_sp500().to_csv(f"{folder}/other2")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The chains are far too short to converge.
        return run(f"{folder}/other")


if __name__ == "__main__":
    print(json.dumps(observe("."), indent=0))
