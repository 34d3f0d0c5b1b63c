"""One chain or a table of them, and a chain's spectral density at frequency zero."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data import as_array

_FEWEST_DRAWS = 20


def chains_of(values: Any) -> list[Floats]:
    """Split one quantity's draws by the index level "chain", if they have it."""
    if isinstance(values, pd.Series) and "chain" in values.index.names:
        return [chains_of(part.to_numpy())[0] for _, part in values.groupby(level="chain")]
    return [as_array(np.asarray(values), "chain", min_length=_FEWEST_DRAWS)]


def for_each_chain(test: Callable[[Floats], Any], draws: Any) -> Any:
    """Run a test on one chain, or tabulate it over columns and over the level "chain"."""
    split = isinstance(draws, pd.Series | pd.DataFrame) and "chain" in draws.index.names
    if np.ndim(draws) < 2 and not split:
        return test(chains_of(draws)[0])
    table = pd.DataFrame(draws)
    rows = [test(chain) for _, column in table.items() for chain in chains_of(column)]
    index = table.columns.rename("parameter")
    if split:
        index = pd.MultiIndex.from_product([index, table.index.unique("chain").sort_values()])
    return pd.DataFrame(rows, index=index)


def for_each_column(statistic: Callable[[list[Floats]], float], draws: Any) -> Any:
    """Compute a statistic of all of one quantity's chains, for each column of a table."""
    if np.ndim(draws) < 2:
        return statistic(chains_of(draws))
    table = pd.DataFrame(draws)
    return pd.Series([statistic(chains_of(column)) for _, column in table.items()], table.columns)


def rescaled(chain: Floats) -> tuple[Floats, float]:
    """Centre a chain and bring it to unit size, so that no result depends on its unit."""
    if np.ptp(chain) == 0:
        return np.zeros(len(chain)), 1.0
    centred = chain - chain.mean()
    size = float(np.abs(centred).max())
    return centred / size, size


def spectrum_at_zero(chain: Floats) -> float:
    """Return n times the variance of the mean, from a Yule-Walker autoregression chosen by AIC."""
    if np.ptp(chain) == 0:
        return 0.0
    n, centred = len(chain), chain - chain.mean()
    most = min(n - 2, int(10 * np.log10(n)))
    covariance = np.array([centred[k:] @ centred[: n - k] for k in range(most + 1)]) / n
    slopes, variance = np.empty(0), covariance[0]
    fits = [(n * np.log(variance), variance * n / (n - 1))]
    # Levinson's recursion, written out because importing statsmodels would double a fit's time.
    for order in range(1, most + 1):
        last = (covariance[order] - slopes @ covariance[order - 1 : 0 : -1]) / variance
        slopes, variance = np.append(slopes - last * slopes[::-1], last), variance * (1 - last**2)
        density = variance * n / (n - order - 1) / (1 - slopes.sum()) ** 2
        fits.append((n * np.log(variance) + 2 * order, density))
    return float(min(fits)[1])
