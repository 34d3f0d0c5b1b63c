"""The ``risk`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._context import Context, Files, Scheduler

if TYPE_CHECKING:
    from skforecast_bn.report import Report

_MANY_ASSETS = 200  # Fewer are fitted before other processes would have started.


def risk(
    context: Context,
    files: Files = None,
    positions: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Money, weights or shares by name. The default is equal parts."
        ),
    ] = None,
    given: Annotated[
        list[str] | None,
        Option(metavar="NAME=PERCENT", help="A scenario for the next step: SPY=-5. Repeatable."),
    ] = None,
    alpha: Annotated[float, Option(help="Tail probability of the value at risk.")] = 0.01,
    steps: Annotated[int, Option(help="Steps for which the positions are kept.")] = 1,
    value: Annotated[float, Option(help="The money that weights are shares of.")] = 1_000_000,
    n_jobs: Annotated[int | None, Option(help="Assets at once. Many use every core.")] = None,
    scheduler: Scheduler = None,
) -> "Report":
    """Forecast what a portfolio may lose, and test the model on the same positions."""
    from skforecast_bn import PortfolioNetwork
    from skforecast_bn._validation import check_real
    from skforecast_bn.cli._book import examine, read_book, read_market
    from skforecast_bn.evaluation import study_risk
    from skforecast_bn.report import risk_report

    check_real("value", value, 0)
    prices = read_market(context, files)
    scenario = _scenario(given or [], prices)
    money, origin = read_book(context, positions, prices, value)
    used = [name for name in prices if name in money or name in scenario]
    returns, suspects = examine(prices, used)
    n_jobs = n_jobs or (-1 if len(used) > _MANY_ASSETS else 1)
    model = PortfolioNetwork(n_jobs=n_jobs, scheduler=scheduler)
    seed = context.random_state
    study = study_risk(model, returns, money, alpha, steps, scenario, seed, suspects)
    return risk_report(study, returns.index, alpha, steps, scenario, origin)


def _scenario(given: list[str], assets: Any) -> dict[str, float]:
    """Read price changes in percent as percent log returns."""
    import math

    from skforecast_bn.data import find_asset

    scenario = {}
    for text in given:
        name, _, number = text.rpartition("=")
        try:
            move = 100 * math.log1p(float(number.strip("% ").replace("−", "-")) / 100)
        except ValueError:
            move = math.nan
        if not name or not math.isfinite(move):
            raise ValueError(
                f"--given {text} is not a name and a change above -100%, as in SPY=-5."
            )
        if (asset := find_asset(name.strip(), assets, "--given")) in scenario:
            raise ValueError(f"--given names {asset!r} twice. Give it one change.")
        scenario[asset] = move
    return scenario
