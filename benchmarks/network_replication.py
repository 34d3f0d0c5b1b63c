"""The tables of Zuo, Harada and Kita for the Nikkei and Toyota, beside ours."""

import pandas as pd

import skforecast_bn as lib
from benchmarks._markets import load, markets, needs, show
from skforecast_bn.evaluation._compare import point_scores

PERIODS = {
    "December 2008 (in sample)": ("2008-12-01", "2008-12-30"),
    "2009 Q1 (out of sample)": ("2009-01", "2009-03"),
}
ROWS = ["AR", "MA", "ARMA", "ARCH", "one stage", "two stages"]
# "scores" holds MaxE, MinE, CC and RMSE for each of ROWS, in each of PERIODS.
PAPER = {
    "nikkei225": {
        "orders": [2, 2, (2, 2), (2, 9)],
        "bin_edges": [-3.0, -0.73, -0.065, 0.947, 3.8],
        "centroids": [-4.30, -1.48, -0.37, 0.39, 1.73, 5.45],
        "error_bin_edges": [-2.87, -0.92, 0.0, 1.40, 3.71],
        "lags": ["lag_5", "lag_7", "lag_9", "lag_10"],
        "errors": ["error_2", "error_7"],
        "aic": "2.0442 1.7830 1.6066 1.5193 1.4597 1.8168 1.7478 1.8126 1.7729",
        "error_aic": "1.6659 1.4587 1.5764 1.5132 1.3203 1.4596 1.4599 1.4602 1.4606",
        "scores": [
            """
            6.4665 0.0214 0.6929 2.7477  6.5148 0.0174 0.6912 2.7538
            6.6085 0.2443 0.6855 2.7696  6.4525 0.0976 0.6932 2.7440
            4.2383 0.2442 0.8371 2.0727  4.2383 0.1192 0.8629 1.9331
            """,
            """
            5.7648 0.0604 0.9278 2.4923  5.7746 0.0758 0.9276 2.4953
            5.9389 0.0076 0.9250 2.5150  5.8342 0.0178 0.9268 2.5116
            6.2948 0.0057 0.9099 2.9905  4.9016 0.0105 0.9375 2.3467
            """,
        ],
    },
    "toyota_7203": {
        "orders": [9, 6, (9, 6), (9, 9)],
        "bin_edges": [-3.9, -1.285, 0.0, 2.53],
        "centroids": [-5.55, -2.10, -0.47, 1.08, 4.12],
        "error_bin_edges": [-2.77, 0.139],
        "lags": ["lag_1", "lag_4", "lag_6", "lag_8", "lag_9"],
        "errors": ["error_3", "error_9", "error_10"],
        "aic": "2.8452 2.5892 2.3913 2.3243 2.5309 2.7240 2.4935 2.5941 2.5994",
        "error_aic": "2.3225 2.0729 2.1618 2.4284 2.1506 2.3820 2.3823 2.6758 2.7555",
        "scores": [
            """
            10.4027 0.0937 0.4708 4.0789  10.3414 0.2012 0.4699 4.0853
            10.5354 0.0711 0.4454 4.1409  10.2655 0.0302 0.4706 4.0709
            6.8142 0.0491 0.6469 3.1942  5.2172 0.1327 0.7056 2.8178
            """,
            """
            7.5091 0.0615 0.7448 2.6657  7.6259 0.0319 0.7417 2.6859
            7.1204 0.0401 0.7427 2.6739  8.0839 0.0597 0.7527 2.6992
            7.8579 0.0415 0.7122 3.1494  5.7047 0.0818 0.7984 2.6313
            """,
        ],
    },
}
SCORES = {"max_error": "MaxE", "min_error": "MinE", "cc_prices": "CC", "rmse": "RMSE"}


def numbers(text):
    return pd.Series(text.split(), dtype=float).to_numpy()


def models_for(paper):
    published = lib.BayesianNetworkForecaster.published
    kinds = lib.ARForecaster, lib.MAForecaster, lib.ARMAForecaster, lib.ARCHForecaster
    bins = {key: paper[key] for key in ("bin_edges", "centroids", "error_bin_edges")}
    models = {}
    for row, kind, order in zip(ROWS, kinds, paper["orders"], strict=False):
        models[row, "paper's order"], models[row, "searched"] = kind(order), kind()
    for row, errors in (("one stage", []), ("two stages", paper["errors"])):
        models[row, "paper's parents"] = published(parents=paper["lags"] + errors, **bins)
        models[row, "the same, naive"] = published(
            parents=paper["lags"] + errors, inference="naive", **bins
        )
        models[row, "searched"] = published(error_nodes=bool(errors))
    return models | {("zero", ""): lib.RandomWalkForecaster()}


def replicate(name, paper):
    X, y = lib.make_windows(lib.log_returns(load(name)["close"])["1985-02-22":"2009-03"], 30)
    models = {key: model.fit(X[:"2008"], y[:"2008"]) for key, model in models_for(paper).items()}
    network = models["two stages", "searched"]
    print(
        f"\n==== {name} ====\n\nSearched orders:",
        {row: models[row, "searched"].order_ for row in ROWS[:4]},
    )
    print(f"Searched parents: {network.parents_}, with {network.n_states_} states")
    print(f"The paper's parents: {paper['lags'] + paper['errors']}")
    aic = {"paper": numbers(paper["aic"]), "ours": network.aic_.values()}
    aic |= {
        "paper, errors": numbers(paper["error_aic"]),
        "ours, errors": network.error_aic_.values(),
    }
    show("AIC by state count", pd.DataFrame({k: list(v) for k, v in aic.items()}, range(2, 11)))
    ward = lib.WardDiscretizer(len(paper["centroids"])).fit(y[:"2008"].to_frame())
    bins = {"paper's edges": paper["bin_edges"], "Ward's edges": ward.bin_edges_[0][1:-1]}
    bins |= {"paper's centroids": paper["centroids"], "Ward's centroids": ward.centroids_[0]}
    show("Bins", pd.DataFrame({key: pd.Series(value) for key, value in bins.items()}), 3)
    print("\nLog K2 score on the paper's bins:")
    for parents in (paper["lags"], [], "k2"):
        fit = network.published(parents=parents, bin_edges=paper["bin_edges"], error_nodes=False)
        print(f"  {fit.fit(X[:'2008'], y[:'2008']).k2_score_:.0f}  {fit.parents_}")
    for (title, (start, end)), printed in zip(PERIODS.items(), paper["scores"], strict=True):
        theirs = dict(zip(ROWS, numbers(printed).reshape(6, 4), strict=True))
        table = {}
        for (row, variant), model in models.items():
            if row in theirs:
                table[row, "as printed"] = theirs[row]
            scores = point_scores(y[start:end].to_numpy(), model.predict(X[start:end]))
            table[row, variant] = [scores[key] for key in SCORES]
        show(title, pd.DataFrame(table, list(SCORES.values())).T)


def on_other_markets():
    """Run the paper's searched models on its own plan: the last quarter is the test."""
    published, tables = lib.BayesianNetworkForecaster.published, {}
    kinds = [lib.ARForecaster(), lib.MAForecaster(), lib.ARMAForecaster(), lib.ARCHForecaster()]
    models = dict(zip(ROWS, [*kinds, published(error_nodes=False), published()], strict=True))
    for name, prices in markets().items():
        X, y = lib.make_windows(lib.log_returns(prices["close"]), 30)
        scores = lib.compare(
            models | {"zero": lib.RandomWalkForecaster()}, X, y, train_size=len(y) - 60
        )
        tables[name] = scores[list(SCORES)].rename(columns=SCORES)
    show("The paper's models on the last 60 rows, out of sample", pd.concat(tables))


if __name__ == "__main__":
    found = [name for name in PAPER if needs(f"the paper's tables for {name}", name)]
    for market in found:
        replicate(market, PAPER[market])
    if not found:
        on_other_markets()
