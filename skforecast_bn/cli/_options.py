"""The range of each command's options, checked before any work is done.

The estimators check their own arguments, but some only after a long fit. The bounds here are
theirs, and ``tests/cli/test_options.py`` holds the two together. An option that a run does not
use is not checked.
"""

import pandas as pd

from skforecast_bn._utils import check_choice, check_int, check_real
from skforecast_bn.cli._shared_options import parse_train_size

_MIN_RISK_ALPHA = 1e-4  # Further out, too few simulated losses lie in the tail.
_MAX_ALPHA = 0.5  # A tail holds less than half of the outcomes.
_MAX_RISK_STEPS = 1000  # Each step is simulated for every path and every asset.
_MAX_COST_BPS = 1000  # A tenth of each trade. More is taken for a mistake of unit.
_MAX_ARL = 1e12  # Steps, far more than any series has.
_MAX_LAGS = 24  # Each lag is one more regressor in every window of the PSY test.
_ROWS_BESIDE_LAGS = 3  # A window needs a constant, a slope and one degree of freedom.
_MIN_DRAWS = 20  # Fewer cannot show whether the chains agree.
_MAX_DRAWS = 2_500_000  # In each of four chains: about a gigabyte in all.


def check_risk_options(alpha: float, steps: int, value: float, random_state: int) -> None:
    """Refuse what ``risk`` cannot work with."""
    if not _MIN_RISK_ALPHA <= alpha < _MAX_ALPHA:
        raise ValueError(
            f"--alpha must be at least {_MIN_RISK_ALPHA:g} and below {_MAX_ALPHA:g}, "
            f"got {alpha!r}. It is the tail's probability: 0.01 gives the 99% value at risk."
        )
    check_int("--steps", steps, high=_MAX_RISK_STEPS)
    check_real("--value", value, 0)
    check_seed(random_state)


def check_forecast_options(steps: int, alpha: float, random_state: int) -> None:
    """Refuse what ``forecast`` cannot work with."""
    check_int("--steps", steps)
    check_real("--alpha", alpha, 0, _MAX_ALPHA)
    check_seed(random_state)


def check_calendar(
    dates: pd.Index, steps: int, next_date: str | None, exchange: str | None
) -> None:
    """Refuse a first date or an exchange with which the steps ahead cannot be dated."""
    from skforecast_bn.data import Clock, following

    if next_date is not None or exchange is not None:
        following(Clock(dates), steps, next_date, exchange)  # It raises if it cannot date them.


def check_timing_options(horizon: int, min_move: float, cost_bps: float) -> None:
    """Refuse labels and costs that ``timing`` cannot work with."""
    check_int("--horizon", horizon)
    check_real("--min-move", min_move, 0, closed=True)
    check_real("--cost-bps", cost_bps, 0, _MAX_COST_BPS, closed=True)


def check_price_detectors(
    arl: float, alpha: float, null: str, lags: str, max_window: int | None
) -> None:
    """Refuse what the detectors of changes in a price cannot work with."""
    from skforecast_bn import PSYDetector

    defaults = PSYDetector()
    check_real("--arl", arl, 1, _MAX_ARL)
    check_real("--alpha", alpha, 0, 1)
    # The smallest p-value that the simulations can give.
    min_alpha = 1 / (defaults.n_simulations + 1)
    if alpha < min_alpha:
        raise ValueError(
            f"--alpha must be at least {min_alpha:g}, got {alpha!r}: the test's threshold comes "
            f"from {defaults.n_simulations:,} simulations."
        )
    check_choice("--null", null, ("wild", "monte_carlo", "phillips_shi"))
    if lags in ("aic", "bic"):
        max_lags = defaults.max_lags
    elif lags.isdecimal() and int(lags) <= _MAX_LAGS:
        max_lags = int(lags)
    else:
        raise ValueError(
            f"--lags must be aic, bic or an integer from 0 to {_MAX_LAGS}, got {lags!r}."
        )
    if max_window is not None:
        check_int("--max-window", max_window, low=max_lags + _ROWS_BESIDE_LAGS)


def check_sampler_options(distribution: str, n_draws: int, n_burn: int) -> None:
    """Refuse what the sampler of ``volatility`` cannot work with."""
    check_choice("--distribution", distribution, ("normal", "t"))
    check_int("--n-draws", n_draws, _MIN_DRAWS, _MAX_DRAWS)
    check_int("--n-burn", n_burn, 0, _MAX_DRAWS)


def check_split(train_size: str, refit: int | None) -> None:
    """Refuse a division into training and test rows that no file could have."""
    parsed = parse_train_size(train_size)
    if isinstance(parsed, int):
        check_int("--train-size", parsed)
    elif isinstance(parsed, float):
        check_real("--train-size", parsed, 0, 1)
    check_count("--refit", refit)


def check_count(flag: str, count: int | None) -> None:
    """Refuse a count below one. None leaves the choice to the library."""
    if count is not None:
        check_int(flag, count)


def check_seed(random_state: int) -> None:
    """Refuse a seed that numpy does not take."""
    check_int("--random-state", random_state, low=0)


def check_jobs(n_jobs: int | None) -> None:
    """Refuse to run no job at a time."""
    if n_jobs == 0:
        raise ValueError("--n-jobs must not be 0. Give a number of jobs, or -1 for every core.")
