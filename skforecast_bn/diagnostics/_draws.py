"""What the diagnostics share: validation of draws, and a chain's spectral density at zero."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data import as_array

# A shorter chain is refused.
_MIN_DRAWS = 20


def validate_chain(values: Any) -> Floats:
    """Return one chain of one parameter as an array of shape (n_draws,)."""
    return as_array(np.asarray(values), "chain", min_length=_MIN_DRAWS)


def _has_chain_level(draws: Any) -> bool:
    """Return whether the draws have an index level named "chain"."""
    return isinstance(draws, pd.Series | pd.DataFrame) and "chain" in draws.index.names


def _split_chains(draws: Any) -> list[Floats]:
    """Split one parameter's draws by the index level "chain", if they have it."""
    if not _has_chain_level(draws):
        return [validate_chain(draws)]
    return [validate_chain(chain) for _, chain in draws.groupby(level="chain")]


def for_each_chain(test: Callable[[Floats], Any], draws: Any) -> Any:
    """Run a test on one chain, or tabulate it with a row for each parameter and chain."""
    has_chain_level = _has_chain_level(draws)
    if np.ndim(draws) < 2 and not has_chain_level:
        return test(validate_chain(draws))

    table = pd.DataFrame(draws)
    results = []
    for _, column in table.items():
        for chain in _split_chains(column):
            results.append(test(chain))

    index = table.columns.rename("parameter")
    if has_chain_level:
        chain_labels = table.index.unique("chain").sort_values()
        index = pd.MultiIndex.from_product([index, chain_labels])
    return pd.DataFrame(results, index=index)


def for_each_parameter(statistic: Callable[[list[Floats]], float], draws: Any) -> Any:
    """Compute a statistic of all of one parameter's chains, for each column of a table."""
    if np.ndim(draws) < 2:
        return statistic(_split_chains(draws))
    table = pd.DataFrame(draws)
    values = [statistic(_split_chains(column)) for _, column in table.items()]
    return pd.Series(values, index=table.columns)


def normalise(chain: Floats) -> tuple[Floats, float]:
    """Centre a chain and divide it by its largest deviation, so that its unit has no effect.

    Return the normalised chain and the divisor. A constant chain becomes zeros.
    """
    if np.ptp(chain) == 0:
        return np.zeros(len(chain)), 1.0
    centred = chain - chain.mean()
    largest_deviation = float(np.abs(centred).max())
    return centred / largest_deviation, largest_deviation


class _Autoregression(NamedTuple):
    """The AIC of an autoregression, and its spectral density at frequency zero."""

    aic: float
    density: float


def spectral_density_at_zero(chain: Floats) -> float:
    """Return S(0), which is n times the variance of the mean of a chain of n draws.

    Autoregressions of order p = 0 to 10·log10(n) are fitted by the Yule-Walker equations, and the
    one with the least AIC = n·ln(v) + 2p is taken, where v is its innovation variance. Then

        S(0) = v · n / (n - p - 1) / (1 - sum of its coefficients)².
    """
    if np.ptp(chain) == 0:
        return 0.0
    n_draws = len(chain)
    centred = chain - chain.mean()
    max_order = min(n_draws - 2, int(10 * np.log10(n_draws)))
    lagged_products = [centred[lag:] @ centred[: n_draws - lag] for lag in range(max_order + 1)]
    autocovariance = np.array(lagged_products) / n_draws

    coefficients = np.empty(0)
    variance = autocovariance[0]
    fits = [_Autoregression(n_draws * np.log(variance), variance * n_draws / (n_draws - 1))]
    # Levinson's recursion, written out because importing statsmodels would double a fit's time.
    for order in range(1, max_order + 1):
        explained = coefficients @ autocovariance[order - 1 : 0 : -1]
        partial_correlation = (autocovariance[order] - explained) / variance
        coefficients = coefficients - partial_correlation * coefficients[::-1]
        coefficients = np.append(coefficients, partial_correlation)
        variance = variance * (1 - partial_correlation**2)

        aic = n_draws * np.log(variance) + 2 * order
        density = variance * n_draws / (n_draws - order - 1) / (1 - coefficients.sum()) ** 2
        fits.append(_Autoregression(aic, density))
    return float(min(fits).density)
