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
_ON_REQUEST = ("har", "sv")  # One needs realised variance, and the other is slow.
LEGEND = (
    "network is the default Bayesian network, published the paper's, garch GARCH(1,1) with t "
    "errors, gjr GJR-GARCH with skewed t errors, factor the same with a log-linear factor on the "
    "network's other inputs, har log-HAR, and zero the zero forecast."
)


def default_models(realized: bool) -> list[str]:
    """Name the models that a benchmark runs unasked."""
    return [name for name in MODELS if name not in _ON_REQUEST or (name == "har" and realized)]


def build_model(name: str, random_state: int) -> Any:
    """Return a new forecaster."""
    import skforecast_bn as library

    makers = {
        "network": lambda: library.BayesianNetworkForecaster(),
        "published": lambda: library.BayesianNetworkForecaster.published(),
        "ar": lambda: library.ARForecaster(),
        "ma": lambda: library.MAForecaster(),
        "arma": lambda: library.ARMAForecaster(),
        "arch": lambda: library.ARCHForecaster(),
        "garch": lambda: library.GARCHForecaster(),
        "gjr": lambda: library.GARCHForecaster(distribution="skewt", gjr=True),
        "factor": lambda: library.FactorGARCHForecaster(),
        "har": lambda: library.HARForecaster(),
        "zero": lambda: library.RandomWalkForecaster(),
        "sv": lambda: library.StochasticVolatilityForecaster(random_state=random_state),
    }
    if name not in makers:
        raise ValueError(f"There is no model {name!r}. Choose from {', '.join(MODELS)}.")
    return makers[name]()
