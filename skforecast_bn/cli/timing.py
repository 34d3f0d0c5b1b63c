"""The ``timing`` command."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from skforecast_bn.cli._context import Context, name_of
from skforecast_bn.cli._shared_options import File, Jobs, Refit, TrainSize, parse_train_size

if TYPE_CHECKING:
    from skforecast_bn.report import Report


def timing(
    context: Context,
    file: File = None,
    horizon: Annotated[int, Option(help="Steps that a turning point looks ahead.")] = 13,
    min_move: Annotated[float, Option(help="Least gain of a round trip, as a share.")] = 0.0,
    cost_bps: Annotated[float, Option(help="Cost of a trade one way, in basis points.")] = 10.0,
    allow_short: Annotated[bool, Option("--allow-short", help="Go short on a sell.")] = False,
    train_size: TrainSize = "0.6",
    refit: Refit = None,
    n_jobs: Jobs = 1,
) -> "Report":
    """Learn buy and sell rules, and test them against chance."""
    from skforecast_bn import study_timing
    from skforecast_bn.cli._options import check_jobs, check_seed, check_split, check_timing_options
    from skforecast_bn.report import timing_report

    check_timing_options(horizon, min_move, cost_bps)
    check_split(train_size, refit)
    check_jobs(n_jobs)
    check_seed(context.random_state)

    prices = context.read_prices(file)
    study = study_timing(
        prices,
        horizon,
        min_move,
        cost_bps=cost_bps,
        allow_short=allow_short,
        train_size=parse_train_size(train_size),
        refit="auto" if refit is None else refit,
        n_jobs=n_jobs,
        progress=not context.quiet,
        random_state=context.random_state,
    )
    return timing_report(name_of(file), study, cost_bps)
