"""Tables of the chains' draws, and the check that the chains have converged."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skforecast_bn._utils import Floats, warn
from skforecast_bn.diagnostics import effective_sample_size, split_rhat

# The chains have converged if no parameter has a larger R-hat, or fewer effective draws.
_MAX_RHAT = 1.05
_MIN_EFFECTIVE_DRAWS = 100
# The warning advises enough draws for twice that minimum, but within these multiples of n_draws.
_MIN_ADVISED_FACTOR = 3
_MAX_ADVISED_FACTOR = 100
# It advises twice the burn-in, and at least this many sweeps.
_MIN_ADVISED_BURN_IN = 500


def tabulate_draws(draws: Floats, names: Sequence[str]) -> pd.DataFrame:
    """Turn draws of shape (n_chains, n_draws, n_parameters) into a table by chain and draw."""
    n_chains, n_draws, n_parameters = draws.shape
    index = pd.MultiIndex.from_product([range(n_chains), range(n_draws)], names=["chain", "draw"])
    return pd.DataFrame(draws.reshape(-1, n_parameters), index=index, columns=names)


def summarise(draws: pd.DataFrame) -> pd.DataFrame:
    """Tabulate each parameter's posterior, and how well the chains have measured it."""
    n_effective = effective_sample_size(draws)
    columns = {
        "mean": draws.mean(),
        "sd": draws.std(),
        "q0.025": draws.quantile(0.025),
        "q0.975": draws.quantile(0.975),
        "mcse": draws.std() / np.sqrt(n_effective),
        "ess": n_effective,
        "rhat": split_rhat(draws),
    }
    return pd.DataFrame(columns).rename_axis("parameter")


def check_convergence(summary: pd.DataFrame, n_draws: int, n_burn: int) -> bool:
    """Return whether the chains agree and are long enough, and warn if not."""
    rhat = summary["rhat"]
    n_effective = summary["ess"]
    if rhat.max() <= _MAX_RHAT and n_effective.min() >= _MIN_EFFECTIVE_DRAWS:
        return True

    shortfall = np.ceil(2 * _MIN_EFFECTIVE_DRAWS / max(n_effective.min(), 1))
    factor = int(np.clip(shortfall, _MIN_ADVISED_FACTOR, _MAX_ADVISED_FACTOR))
    advised_burn_in = max(2 * n_burn, _MIN_ADVISED_BURN_IN)
    warn(
        f"The chains have not converged: R-hat is {rhat.max():.2f} for {rhat.idxmax()} (at most "
        f"{_MAX_RHAT} is wanted), and {n_effective.idxmin()} has {n_effective.min():.0f} effective "
        f"draws (at least {_MIN_EFFECTIVE_DRAWS}). Raise n_draws to {factor * n_draws} and n_burn "
        f"to {advised_burn_in}.",
        ConvergenceWarning,
    )
    return False
