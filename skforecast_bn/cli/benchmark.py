"""The ``benchmark`` command."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from skforecast_bn.cli._context import (
    Context,
    Exog,
    Implied,
    Known,
    Market,
    Realized,
    Refit,
    TrainSize,
    Window,
    name_of,
    read_train_size,
)
from skforecast_bn.cli._models import LEGEND, MODELS, build_model, default_models

if TYPE_CHECKING:
    from skforecast_bn.report import Report

_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xls", ".xlsx", ".xlsm", ".xlsb", ".ods"}


def benchmark(
    context: Context,
    files: Annotated[
        list[Path] | None, Argument(metavar="[FILE]...", help="Price files, or folders of them.")
    ] = None,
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
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    implied: Implied = None,
    realized: Realized = None,
    market: Market = None,
    known: Known = None,
) -> "Report":
    """Score the forecasters out of sample, on one file or many."""
    from skforecast_bn import compare, compare_many, make_windows
    from skforecast_bn.report import many_series_report, one_series_report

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
    paths: list[Any] = [*files] if files else [None]
    if len(paths) == 1 and not (files and files[0].is_dir()) and not (checkpoint or scheduler):
        returns, prices = _read(context, paths[0])
        others, inputs = context.exog(exog), context.size_inputs(implied, realized, market, known)
        X, y = make_windows(returns, window, others, prices=prices, **inputs)
        scores, forecasts = compare(chosen, X, y, n_jobs=n_jobs, return_forecasts=True, **options)
        training = ~y.index.isin(forecasts[baseline].index)
        network = chosen["network"].fit(X[training], y[training]) if "network" in chosen else None
        return one_series_report(name_of(paths[0]), scores, forecasts, baseline, network, LEGEND)
    paths = list(dict.fromkeys(file for path in paths for file in _expand(path)))
    for path in filter(None, paths):
        context.protect(path)
    distinct = len(set(map(name_of, paths))) == len(paths)
    series = {
        name_of(path) if distinct else str(path): partial(_read, context, path) for path in paths
    }
    if realized is not None and len(paths) > 1:
        raise ValueError("--realized belongs to one series, so it takes one file.")
    options["inputs"] = {"prices": True} | context.size_inputs(implied, realized, market, known)
    options |= {"window": window, "checkpoint": checkpoint, "scheduler": scheduler}
    table = compare_many(chosen, series, n_jobs or -1, exog=context.exog(exog), **options)
    if table["error"].notna().all():
        raise ValueError(f"No file could be scored. The first: {table['error'].iloc[0]}")
    for column in ("warnings", "error"):
        table[column] = table[column].map(context.reword, na_action="ignore")
    return many_series_report(table, baseline, LEGEND)


def _read(context: Context, path: Path | None) -> tuple[Any, Any]:
    from skforecast_bn.data import closing_prices, log_returns

    prices = context.prices(path)
    return log_returns(closing_prices(prices)), prices


def _expand(path: Path | None) -> list[Any]:
    if path is None or not path.is_dir():
        return [path]
    found = [file for file in sorted(path.iterdir()) if file.suffix.lower() in _SUFFIXES]
    found = [file for file in found if file.is_file() and not file.name.startswith((".", "~$"))]
    if not found:
        raise ValueError(f"{path} holds no file that ends in {', '.join(sorted(_SUFFIXES))}.")
    return found
