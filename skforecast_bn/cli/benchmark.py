"""The ``benchmark`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._assets import for_a_reader, read_each
from skforecast_bn.cli._context import (
    Context,
    Exog,
    Files,
    Implied,
    Known,
    Market,
    Realized,
    Refit,
    Scheduler,
    TrainSize,
    Window,
    read_train_size,
)
from skforecast_bn.cli._models import LEGEND, MODELS, build_model, default_models

if TYPE_CHECKING:
    from skforecast_bn.report import Report


def benchmark(
    context: Context,
    files: Files = None,
    models: Annotated[
        str | None,
        Option(help=f"From {', '.join(MODELS)}. The default lacks sv."),
    ] = None,
    baseline: Annotated[
        str, Option(help="The model that the others are tested against.")
    ] = "garch",
    exog: Exog = None,
    train_size: TrainSize = "0.6",
    refit: Refit = None,
    rolling: Annotated[bool, Option("--rolling", help="Keep the training length fixed.")] = False,
    window: Window = None,
    n_jobs: Annotated[int | None, Option(help="Jobs at once. Many files use every core.")] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="FOLDER", help="Keep finished files here, to resume from.")
    ] = None,
    scheduler: Scheduler = None,
    implied: Implied = None,
    realized: Realized = None,
    market: Market = None,
    known: Known = None,
) -> "Report":
    """Score the forecasters out of sample, on one file or many."""
    from skforecast_bn import compare, compare_many, make_windows
    from skforecast_bn.cli._options import check_count, check_jobs, check_seed, check_split
    from skforecast_bn.report import RISK_ALPHA, many_series_report, one_series_report

    check_split(train_size, refit)
    check_count("--window", window)
    check_seed(context.random_state)
    listed = default_models(realized is not None) if models is None else models.split(",")
    names = dict.fromkeys([*(name.strip() for name in listed), baseline])
    chosen = {name: build_model(name, context.random_state) for name in names}
    options: dict[str, Any] = {
        "baseline": baseline,
        "train_size": read_train_size(train_size),
        "refit": refit,
        "rolling": rolling,
        "random_state": context.random_state,
        "progress": not context.quiet,
    }
    series = read_each(context, files)
    if len(series) == 1 and not (files and files[0].is_dir()) and not (checkpoint or scheduler):
        check_jobs(n_jobs)
        ((name, load),) = series.items()
        returns, prices = load()
        others, inputs = context.exog(exog), context.size_inputs(implied, realized, market, known)
        X, y = make_windows(returns, window, others, prices=prices, **inputs)
        scores, forecasts = compare(
            chosen, X, y, n_jobs=n_jobs, return_forecasts=True, alpha=RISK_ALPHA, **options
        )
        training = ~y.index.isin(forecasts[baseline].index)
        network = chosen["network"].fit(X[training], y[training]) if "network" in chosen else None
        return one_series_report(name, scores, forecasts, baseline, network, LEGEND)
    if realized is not None and len(series) > 1:
        raise ValueError("--realized belongs to one series, so it takes one file.")
    options["inputs"] = {"prices": True} | context.size_inputs(implied, realized, market, known)
    options |= {"window": window, "checkpoint": checkpoint, "scheduler": scheduler}
    table = compare_many(chosen, series, n_jobs or -1, exog=context.exog(exog), **options)
    return many_series_report(for_a_reader(context, table, "scored"), baseline, LEGEND)
