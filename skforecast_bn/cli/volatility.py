"""The ``volatility`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from skforecast_bn.cli._context import Context
from skforecast_bn.cli._shared_options import File, Jobs

if TYPE_CHECKING:
    from skforecast_bn.report import Report

# A file with fewer prices is refused before the sampler starts.
_MIN_PRICES = 30


def volatility(
    context: Context,
    file: File = None,
    driver: Annotated[
        Path | None, Argument(metavar="[FILE]", help="A second market. Either may lead the other.")
    ] = None,
    distribution: Annotated[
        str, Option(metavar="normal|t", help="Errors, for one file.")
    ] = "normal",
    leverage: Annotated[
        bool, Option("--leverage", help="Let falls raise volatility, for one file.")
    ] = False,
    n_draws: Annotated[int, Option(help="Draws in each of four chains.")] = 2000,
    n_burn: Annotated[int, Option(help="Sweeps of tuning before them.")] = 500,
    n_jobs: Jobs = -1,
) -> "Report":
    """Estimate stochastic volatility, or its spillover between two markets."""
    import skforecast_bn as bn
    from skforecast_bn.cli._options import check_jobs, check_sampler_options, check_seed
    from skforecast_bn.data import as_series
    from skforecast_bn.report import spillover_report, volatility_report

    if driver is not None and (leverage or distribution != "normal"):
        raise ValueError("--distribution and --leverage apply to one file, not to two.")
    check_sampler_options(distribution, n_draws, n_burn)
    check_jobs(n_jobs)
    check_seed(context.random_state)
    sampler_options: dict[str, Any] = {
        "n_draws": n_draws,
        "n_burn": n_burn,
        "n_jobs": n_jobs,
        "progress": not context.quiet,
        "random_state": context.random_state,
    }
    close = as_series(context.read_closes(file), "close", min_length=_MIN_PRICES)

    if driver is None:
        returns = bn.log_returns(close)
        model = bn.StochasticVolatility(distribution, leverage, **sampler_options).fit(returns)
        return volatility_report(returns, model)

    paired_returns = bn.pair_returns(close, context.read_closes(driver))
    spillover = bn.VolatilitySpillover(**sampler_options).fit(paired_returns)
    return spillover_report(paired_returns, spillover)
