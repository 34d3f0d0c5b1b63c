"""The detectors' false-alarm rates, power and coverage, on series with a known answer."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import skforecast_bn as lib
from benchmarks._markets import show
from benchmarks._simulate import garch, overdispersed_counts

RUNS = 1000


def mean_of(function, *arguments, runs=RUNS):
    return pd.DataFrame(
        Parallel(-1)(delayed(function)(seed, *arguments) for seed in range(runs))
    ).mean()


def run_length(seed, change, reference, days):
    x = np.random.default_rng(seed).standard_t(5 if change == "student" else 1e9, reference + days)
    return {
        "rate": lib.CusumDetector(change, arl=500).fit(x[:reference]).predict(x[reference:]).mean()
    }


def psy(seed, options):
    detector = lib.PSYDetector(random_state=seed, **options)
    rejected = detector.fit(np.cumsum(garch(400, RUNS + seed))).p_value_ <= 0.05
    episodes = detector.fit(lib.simulate_crash(random_state=2 * RUNS + seed)).episodes_
    hits = episodes[
        episodes["start"].le(220) & episodes["end"].ge(201) & episodes["kind"].eq("crash")
    ]
    return {
        "size under GARCH": rejected,
        "crash found": len(hits) > 0,
        "earlier false episode": episodes["end"].lt(201).any(),
    }


def poisson(seed, model, before, after, correlation):
    changed, steady = (
        overdispersed_counts(np.repeat([before, rate], [160, 240]), seed, 20, correlation)
        for rate in (after, before)
    )
    return {
        "95% set covers": 159 in model.fit(changed).credible_set(),
        "false break": len(model.fit(steady).breaks_) > 0,
    }


def main():
    table = {
        change: {
            n: 1 / mean_of(run_length, change, n, 20_000, runs=200)["rate"]
            for n in (60, 250, 1000, 20_000)
        }
        for change in ("mean", "variance", "student")
    }
    show(
        "CUSUM asked for 500: days per false alarm, by length of the reference",
        pd.DataFrame(table),
        0,
    )
    variants = {
        "default": {},
        "monte_carlo": {"null": "monte_carlo"},
        "published": lib.PSYDetector.published().get_params(),
    }
    variants["published"].pop("random_state")
    show(
        "PSY at 5%, T = 400",
        pd.DataFrame({name: mean_of(psy, options) for name, options in variants.items()}).T,
        3,
    )
    models = {"default": lib.PoissonChangePoint(), "published": lib.PoissonChangePoint.published()}
    table = {
        (name, f"{before} to {after}", correlation): mean_of(
            poisson, model, before, after, correlation, runs=500
        )
        for name, model in models.items()
        for before, after, correlation in ((100, 130, 0), (5, 15, 0), (100, 150, 0.6))
    }
    show(
        "Poisson change point at variance/mean 20, by rates and autocorrelation",
        pd.DataFrame(table).T,
        3,
    )


if __name__ == "__main__":
    main()
