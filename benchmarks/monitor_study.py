"""The monitors' false alarms on clustered noise, and how often a lead in volatility is claimed."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import skforecast_bn as lib
from benchmarks._markets import load, needs, show
from benchmarks._simulate import gjr, two_markets

NOISES = {
    f"{name} {persistence}": (alpha, gamma, persistence - alpha - gamma / 2)
    for persistence in (0.9, 0.97, 0.99)
    for name, alpha, gamma in (("GARCH", 0.08, 0.0), ("GJR", 0.02, 0.12))
}


def alarm_ratios(seed, noise, arl, days):
    """Return each monitor's alarms as a multiple of those asked for."""
    warnings.simplefilter("ignore", lib.DataWarning)
    returns, asked = gjr(days, seed, *noise), (days - 120) / arl
    return {
        "CUSUM": len(lib.CusumMonitor(arl).fit(returns).alarms_) / asked,
        "PSY": len(lib.PSYMonitor(arl).fit(np.cumsum(returns) / 100).alerts_) / asked,
    }


def claims(seed, lead, correlation):
    warnings.simplefilter("ignore")  # The evidence needs no long chains.
    pair = two_markets(2500, 1000 + seed, lead, correlation, correlation)
    model = lib.VolatilitySpillover(n_draws=20, n_burn=800, n_chains=1).fit(pair)
    lead, reverse = model.leads_["log_bayes_factor"] > np.log(10)
    return {"second leads": lead, "first leads": reverse, "either": lead or reverse}


def mean_of(function, seeds, *arguments):
    return pd.DataFrame(Parallel(-1)(delayed(function)(seed, *arguments) for seed in seeds)).mean()


def show_market_alarms():
    """List what the monitors report at their defaults, on two long histories."""
    returns = lib.log_returns(load("sp500")["close"]["1980":])
    show("CUSUM's alarms on the S&P 500", lib.CusumMonitor().fit(returns).alarms_, 2)
    log_prices = np.log(load("nikkei225")["close"]["1980":])
    show("PSY's alerts on the Nikkei", lib.PSYMonitor().fit(log_prices).alerts_, 2)


if __name__ == "__main__":
    for arl, runs in ((1000, 8), (5000, 12)):
        table = {
            name: mean_of(alarm_ratios, range(runs), noise, arl, 5000)
            for name, noise in NOISES.items()
        }
        show(f"Alarms over those asked for, at arl={arl}: {runs} runs", pd.DataFrame(table), 2)
    # Twelve runs expect only twelve alarms, so the first cell is measured again with other seeds.
    more_runs = mean_of(alarm_ratios, range(12, 62), NOISES["GARCH 0.9"], 5000, 5000)
    show("The same in 50 other runs", more_runs.to_frame("GARCH 0.9"), 2)
    if needs("the alarms on markets", "sp500", "nikkei225"):
        show_market_alarms()
    table = {(a, b): mean_of(claims, range(30), a, b) for a in (0, 0.1) for b in (0, 0.4, 0.8)}
    show("Claims in 30 runs, by phi_12 and same-day correlation", pd.DataFrame(table), 2)
