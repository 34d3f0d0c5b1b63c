"""The forecasters that the commands know by name."""

from typing import Any

MODELS = (
    "network",
    "published",
    "ar",
    "ma",
    "arma",
    "arch",
    "garch",
    "gjr",
    "factor",
    "har",
    "zero",
    "sv",
)
LEGEND = (
    "network is the default Bayesian network, published the paper's, garch GARCH(1,1) with t "
    "errors, gjr GJR-GARCH with skewed t errors, factor the same with a log-linear factor on the "
    "network's other inputs, har log-HAR, and zero the zero forecast."
)


def default_models(has_realized_variance: bool) -> list[str]:
    """Name the models that a benchmark runs if --models is not given."""
    names = list(MODELS)
    names.remove("sv")  # It is slow.
    if not has_realized_variance:
        names.remove("har")
    return names


def build_model(name: str, random_state: int) -> Any:
    """Return a new forecaster."""
    import skforecast_bn as bn

    # Each entry is a function, so that only the package of the chosen model is imported.
    builders = {
        "network": lambda: bn.BayesianNetworkForecaster(),
        "published": lambda: bn.BayesianNetworkForecaster.published(),
        "ar": lambda: bn.ARForecaster(),
        "ma": lambda: bn.MAForecaster(),
        "arma": lambda: bn.ARMAForecaster(),
        "arch": lambda: bn.ARCHForecaster(),
        "garch": lambda: bn.GARCHForecaster(),
        "gjr": lambda: bn.GARCHForecaster(distribution="skewt", gjr=True),
        "factor": lambda: bn.FactorGARCHForecaster(),
        "har": lambda: bn.HARForecaster(),
        "zero": lambda: bn.RandomWalkForecaster(),
        "sv": lambda: bn.StochasticVolatilityForecaster(random_state=random_state),
    }
    if name not in builders:
        raise ValueError(f"There is no model {name!r}. Choose from {', '.join(MODELS)}.")
    return builders[name]()
