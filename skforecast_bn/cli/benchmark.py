"""The ``benchmark`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._assets import return_loaders, reword_results
from skforecast_bn.cli._context import Context
from skforecast_bn.cli._models import LEGEND, MODELS, build_model, default_models
from skforecast_bn.cli._shared_options import (
    Exog,
    Files,
    Implied,
    Known,
    OtherMarket,
    Realized,
    Refit,
    Scheduler,
    TrainSize,
    Window,
    parse_train_size,
)

if TYPE_CHECKING:
    import pandas as pd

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
    market: OtherMarket = None,
    known: Known = None,
) -> "Report":
    """Score the forecasters out of sample, on one file or many."""
    from skforecast_bn import compare_many, make_windows
    from skforecast_bn.cli._options import check_count, check_jobs, check_seed, check_split
    from skforecast_bn.report import many_series_report

    check_split(train_size, refit)
    check_count("--window", window)
    check_seed(context.random_state)
    names = _model_names(models, baseline, has_realized_variance=realized is not None)
    forecasters = {name: build_model(name, context.random_state) for name in names}
    compare_options: dict[str, Any] = {
        "baseline": baseline,
        "train_size": parse_train_size(train_size),
        "refit": refit,
        "rolling": rolling,
        "random_state": context.random_state,
        "progress": not context.quiet,
    }
    loaders = return_loaders(context, files)

    # A folder, a checkpoint or a cluster gives the report of many series, even if there is one.
    starts_with_folder = files and files[0].is_dir()
    if len(loaders) == 1 and not (starts_with_folder or checkpoint or scheduler):
        check_jobs(n_jobs)
        (name,) = loaders
        returns, prices = loaders[name]()
        exog_returns = context.read_exog(exog)
        inputs = context.read_volatility_inputs(implied, realized, market, known)
        X, y = make_windows(returns, window, exog_returns, prices=prices, **inputs)
        return _benchmark_one_series(name, forecasters, X, y, n_jobs, compare_options)

    if realized is not None and len(loaders) > 1:
        raise ValueError("--realized belongs to one series, so it takes one file.")
    inputs = context.read_volatility_inputs(implied, realized, market, known)
    exog_returns = context.read_exog(exog)
    table = compare_many(
        forecasters,
        loaders,
        n_jobs=n_jobs or -1,
        window=window,
        exog=exog_returns,
        inputs={"prices": True} | inputs,
        checkpoint=checkpoint,
        scheduler=scheduler,
        **compare_options,
    )
    table = reword_results(context, table, "scored")
    return many_series_report(table, baseline, LEGEND)


def _model_names(models: str | None, baseline: str, has_realized_variance: bool) -> list[str]:
    """Return the names in --models or else the default ones, and the baseline, each once."""
    if models is None:
        names = default_models(has_realized_variance)
    else:
        names = [name.strip() for name in models.split(",")]
    names.append(baseline)
    return list(dict.fromkeys(names))


def _benchmark_one_series(
    name: str,
    forecasters: dict[str, Any],
    X: "pd.DataFrame",
    y: "pd.Series",
    n_jobs: int | None,
    compare_options: dict[str, Any],
) -> "Report":
    """Compare the forecasters on one series, and show what the network learnt from it."""
    from skforecast_bn import compare
    from skforecast_bn.report import RISK_ALPHA, one_series_report

    scores, forecasts = compare(
        forecasters, X, y, n_jobs=n_jobs, return_forecasts=True, alpha=RISK_ALPHA, **compare_options
    )
    baseline = compare_options["baseline"]
    network = None
    if "network" in forecasters:
        is_training_row = ~y.index.isin(forecasts[baseline].index)
        network = forecasters["network"].fit(X[is_training_row], y[is_training_row])
    return one_series_report(name, scores, forecasts, baseline, network, LEGEND)
