"""Ward, the network, ARMA order selection, and many series."""

import warnings

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage

import skforecast_bn as lib
from benchmarks._simulate import dated, garch
from benchmarks.speed import Case, returns


def ward(size):
    column = returns(size)[:, None]
    return lambda: lib.WardDiscretizer(6).fit(column)


def scipy_ward(size):
    column = returns(size)[:, None]
    return lambda: linkage(column, "ward")


def fit_of(model, window):
    def prepare(size):
        X, y = lib.make_windows(returns(size), window)
        return lambda: model.fit(X, y)

    return prepare


def with_a_parent(size):
    other = np.random.default_rng(0).standard_normal(size)
    X, y = lib.make_windows(returns(size) + 0.5 * np.roll(other, 1), exog=other)
    return lambda: lib.BayesianNetworkForecaster().fit(X, y)


def pyagrum_published(size):
    import pyagrum

    def cut(tree, values, count):
        groups = pd.Series(values).groupby(fcluster(tree, count, "maxclust"))
        low, high, mean = (np.sort(groups.agg(name)) for name in ("min", "max", "mean"))
        return (low[1:] + high[:-1]) / 2, mean

    def stage(nodes, child, centroids, count):
        learner = pyagrum.BNLearner(pd.DataFrame(nodes | {"y": child}))
        learner.useScoreK2()
        learner.useNoPrior()
        parents, best = [], learner.score("y", [])
        for name in nodes:
            if (score := learner.score("y", [*parents, name])) > best:
                parents, best = [*parents, name], score
        table = np.zeros([*(nodes[name].max() + 1 for name in parents), len(centroids)])
        np.add.at(table, (*(nodes[name] for name in parents), child), 1)
        modes = centroids[table.argmax(axis=-1)]
        forecast = modes[tuple(nodes[name] for name in parents)]
        return np.log(np.mean((forecast - y) ** 2)) + 2 * count / len(y), parents, modes, forecast

    def fit():
        tree, firsts = linkage(y[:, None], "ward"), []
        for count in range(2, 11):
            edges, centroids = cut(tree, y, count)
            codes, child = np.digitize(X, edges), np.digitize(y, edges)
            nodes = {f"lag_{k}": codes[:, k - 1] for k in range(1, 11)}
            firsts.append((*stage(nodes, child, centroids, count), codes, child, centroids, nodes))
        _, parents, modes, forecast, codes, child, centroids, nodes = min(
            firsts, key=lambda f: f[0]
        )
        lags = [int(name[4:]) for name in parents]
        past = [modes[tuple(codes[:, k + lag] for lag in lags)] - X[:, k] for k in range(10)]
        tree, seconds = linkage((forecast - y)[:, None], "ward"), []
        for count in range(2, 11):
            edges = cut(tree, forecast - y, count)[0]
            errors = {f"error_{k}": np.digitize(values, edges) for k, values in enumerate(past, 1)}
            seconds.append(stage(nodes | errors, child, centroids, count)[:2])
        return min(seconds)

    X, y = map(np.asarray, lib.make_windows(returns(size), 20))
    aic, parents = fit()
    ours = lib.BayesianNetworkForecaster.published().fit(X, y)
    if parents != ours.parents_ or not np.isclose(aic, min(ours.error_aic_.values())):
        raise SystemExit(
            f"The peer chose {parents} and we chose {ours.parents_}: not the same work."
        )
    return fit


def arch_garch(size):
    from arch import arch_model

    series = returns(size)
    return lambda: arch_model(series, dist="t").fit(disp="off")


def with_every_node(size):
    rng, series = np.random.default_rng(0), dated(returns(size))
    sizes = series.abs().ewm(alpha=0.1).mean()

    def noisy():
        return sizes * rng.lognormal(0, 0.3, size)

    prices = pd.DataFrame(
        {"close": 1.0, "high": np.exp(noisy() / 50), "low": 1.0, "volume": noisy()}
    )
    inputs = {"implied": noisy(), "realized": noisy() ** 2, "market": dated(garch(size))}
    X, y = lib.make_windows(series, prices=prices, known=series.index[::40], **inputs)
    return lambda: lib.BayesianNetworkForecaster().fit(X, y)


def paths_of(model):
    def prepare(steps):
        series = returns(5878)
        fitted = model.fit(*lib.make_windows(series))
        return lambda: fitted.forecast(series, steps)

    return prepare


def arch_paths(steps):
    fit, levels = arch_garch(5878)(), [0.05, 0.25, 0.5, 0.75, 0.95]

    def simulate():
        forecast = fit.forecast(horizon=steps, method="simulation", simulations=10_000)
        draws = forecast.simulations.values[-1]
        return np.quantile(draws, levels, axis=0), np.quantile(draws.cumsum(axis=1), levels, axis=0)

    return simulate


def daily_refits(days):
    X, y = lib.make_windows(returns(5878))
    model = lib.BayesianNetworkForecaster()
    return lambda: lib.walk_forward(model, X, y, train_size=len(y) - days, refit=1)


def arch_refits(days):
    from arch import arch_model

    series = returns(5878)

    def one(past):
        fit = arch_model(past, dist="t").fit(disp="off")
        ahead, shape = fit.forecast(horizon=1), fit.params[-1:]
        scores = fit.model.distribution.ppf([0.05, 0.5, 0.95], shape)
        return ahead.mean.iloc[-1, 0] + np.sqrt(ahead.variance.iloc[-1, 0]) * scores

    return lambda: [one(series[:-left]) for left in range(days, 0, -1)]


def auto_arima(size):
    from statsforecast.models import AutoARIMA

    series = returns(size)

    def fit():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return AutoARIMA(d=0, max_p=10, max_q=10, seasonal=False, approximation=True).fit(
                series
            )

    return fit


def many_on(n_jobs):
    def prepare(size):
        series = {seed: garch(5000, seed) for seed in range(size)}
        models = [lib.BayesianNetworkForecaster(), lib.ARForecaster(), lib.GARCHForecaster()]
        return lambda: lib.compare_many(models, series, n_jobs=n_jobs)

    return prepare


NETWORK = lib.BayesianNetworkForecaster
CASES = [
    Case("Ward", 5878, ward, "scipy linkage", scipy_ward, 300),
    Case(
        "published network",
        5878,
        fit_of(NETWORK.published(), 20),
        "scipy and pyAgrum",
        pyagrum_published,
        50,
    ),
    Case("default network", 5878, fit_of(NETWORK(), 250), "arch GARCH-t", arch_garch, 1),
    Case("network with a parent", 5878, with_a_parent, "arch GARCH-t", arch_garch, 0.5),
    Case("network, all factors", 5878, with_every_node, "arch GARCH-t", arch_garch, 0.67),
    *(
        Case(
            f"paths of {name}",
            steps,
            paths_of(model),
            "arch simulation",
            arch_paths,
            1,
            larger=False,
        )
        for name, model in (("the network", NETWORK()), ("GARCH", lib.GARCHForecaster()))
        for steps in (10, 250)
    ),
    Case(
        "ARMA, search and fit",
        5878,
        fit_of(lib.ARMAForecaster(), 250),
        "statsforecast AutoARIMA",
        auto_arima,
        5,
    ),
    Case(
        "daily refits", 100, daily_refits, "arch GARCH-t", arch_refits, 3, larger=False, budget=20
    ),
    Case(
        "many series, two cores",
        500,
        many_on(2),
        "one core",
        many_on(1),
        1.7,
        larger=False,
        budget=330,
    ),
]
