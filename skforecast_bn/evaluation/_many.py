"""The same comparison or forecast on many series: in parallel, and past any series that fails.

Each series is loaded on this machine, and its job may run elsewhere. Both steps give an
``Outcome``: a value or an error, with the warnings on the way.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from sklearn.base import clone

from skforecast_bn._utils import (
    Outcome,
    attempt,
    check_choice,
    check_writable,
    fingerprint,
    merge_notes,
    run_jobs,
    warn,
    write_atomic,
)
from skforecast_bn.data import Clock, as_returns, as_series, closing_prices, log_returns, to_pandas
from skforecast_bn.evaluation._compare import SCORES, compare, name_models
from skforecast_bn.features import FEWEST_RETURNS, make_windows
from skforecast_bn.io import read_prices

# The options of ``compare`` that ``compare_many`` passes on.
_COMPARE_OPTIONS = ("baseline", "train_size", "refit", "rolling", "gap", "coverage", "random_state")


class _LoadedSeries(NamedTuple):
    """A series' returns, and its prices if it came with them."""

    returns: pd.Series
    prices: pd.DataFrame | None


class _WindowOptions(NamedTuple):
    """The arguments of ``make_windows`` that all series share."""

    window: int | None
    exog: Any
    shared_inputs: dict[str, Any]
    use_bars: bool

    @classmethod
    def of(
        cls, window: int | None, exog: Any, inputs: Mapping[str, Any] | None
    ) -> "_WindowOptions":
        """Separate ``prices=True``, which asks for each series' own bars, from the other inputs."""
        shared_inputs = dict(inputs or {})
        use_bars = shared_inputs.pop("prices", None)
        if use_bars is not None and not isinstance(use_bars, bool):
            warn(
                "inputs['prices'] is ignored, since one table of prices cannot serve many series. "
                "Set it to True, and each series that is given as prices uses its own bars."
            )
        return cls(window, exog, shared_inputs, use_bars is True)

    def bars(self, prices: pd.DataFrame | None) -> pd.DataFrame | None:
        """Return a series' prices if they are wanted as an input, and None otherwise."""
        return prices if self.use_bars else None


def compare_many(
    models: Any,
    series: Any,
    n_jobs: int | None = None,
    *,
    window: int | None = None,
    exog: Any = None,
    inputs: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Run ``compare`` on each of many series. One that fails does not stop the others.

    Parameters
    ----------
    models : dict of str to estimator, or list of estimators
        The models to score on every series, as in ``compare``.
    series : dict, list or DataFrame
        Each entry is a series of returns, the path of a price file, or a function that returns
        a series of returns, or a pair of those and their prices. A DataFrame's columns may start
        and end on different dates, and each column's missing rows are left out.
    n_jobs : int, optional
        Series to run at once on this machine.
    window : int, optional
        Past returns in each row, as in ``make_windows``.
    exog : Series, DataFrame or dict, optional
        Other markets' returns, which all series share, as in ``make_windows``.
    inputs : dict, optional
        Keywords of ``make_windows`` that all series share, such as ``implied`` and ``market``.
        With ``prices=True``, each series that comes from prices gets its own bars.
    checkpoint : path, optional
        A folder that keeps each finished series. A later call skips those whose data, models and
        options are unchanged, down to the code of your own functions and classes.
    scheduler : str, optional
        Address of a Dask scheduler, whose workers then do the work. Needs the extra ``dask``.
    progress : bool, default=False
        Show how many series are done.
    **options
        ``baseline``, ``train_size``, ``refit``, ``rolling``, ``gap``, ``coverage`` and
        ``random_state``, as in ``compare``.

    Returns
    -------
    DataFrame
        The scores of ``compare``, indexed by series and model, then ``warnings`` and ``error``.
        A series that failed has NaN scores and the reason in ``error``.

    See Also
    --------
    compare : Defines the scores.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> series = {
    ...     "sp500": bn.log_returns(bn.load_sp500()["close"]),
    ...     "nasdaq": bn.log_returns(bn.load_nasdaq()["close"]),
    ... }
    >>> table = bn.compare_many({"ar": bn.ARForecaster(1)}, series, window=5)
    >>> table[["rmse", "rmse_vs_zero"]].round(2)
                  rmse  rmse_vs_zero
    series model
    sp500  ar     0.92           1.0
    nasdaq ar     1.06           1.0
    """
    named_models = {name: clone(model) for name, model in name_models(models).items()}
    for option in options:
        check_choice("Each further option", option, _COMPARE_OPTIONS)
    check_choice("baseline", options.get("baseline"), [None, *named_models])
    window_options = _WindowOptions.of(window, exog, inputs)
    if checkpoint is not None:
        folder = Path(checkpoint)
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder / "scores", folder)
        setup_key = fingerprint((named_models, window, exog, window_options.shared_inputs, options))

    outcomes = _load_all(series)
    tasks = {}
    checkpoint_files = {}
    for name, (returns, prices) in _values_without_error(outcomes).items():
        bars = window_options.bars(prices)
        if checkpoint is not None:
            checkpoint_files[name] = folder / _checkpoint_name(setup_key, returns, bars)
            restored = _read_checkpoint(checkpoint_files[name], len(named_models))
            if restored is not None:
                outcomes[name] = _with_loading_warnings(restored, outcomes[name])
                continue
        tasks[name] = (returns, bars, named_models, window_options, options)

    for name, result in run_jobs(_compare_one, tasks, n_jobs, scheduler, progress):
        if name in checkpoint_files and not result.error:
            _write_checkpoint(checkpoint_files[name], result)
        outcomes[name] = _with_loading_warnings(result, outcomes[name])
    _warn_of_failures(outcomes)
    return _tabulate_scores(outcomes, list(named_models))


def _compare_one(
    returns: pd.Series,
    bars: pd.DataFrame | None,
    models: dict[str, Any],
    window_options: _WindowOptions,
    options: dict[str, Any],
) -> list[list[float]]:
    """Return one series' scores, with a list for each model, as JSON can hold them."""
    X, y = make_windows(
        returns,
        window_options.window,
        window_options.exog,
        prices=bars,
        **window_options.shared_inputs,
    )
    scores = compare(models, X, y, **options)
    return scores.to_numpy().tolist()


def _checkpoint_name(setup_key: str, returns: pd.Series, bars: pd.DataFrame | None) -> str:
    """Name a series' checkpoint file after a hash of all that its scores depend on."""
    key = joblib.hash((setup_key, _hashable_content(returns), _hashable_content(bars)))
    return f"{key}.json"


def _hashable_content(data: pd.Series | pd.DataFrame | None) -> Any:
    """Return the values, row labels and column names alone, as plain bytes and strings."""
    if data is None:
        return None
    row_labels = data.index.astype(str).tolist()
    column_names = [str(name) for name in getattr(data, "columns", ())]
    return data.to_numpy().tobytes(), row_labels, column_names


def _write_checkpoint(path: Path, result: Outcome) -> None:
    """Keep a finished series' scores and warnings."""
    record = {"scores": result.value, "warnings": result.warnings}
    write_atomic(path, json.dumps(record).encode())


def _read_checkpoint(path: Path, n_models: int) -> Outcome | None:
    """Return a finished series' scores and warnings, or None if the file is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
        scores = np.array(record["scores"], dtype=float).reshape(n_models, len(SCORES))
        messages = [str(message) for message in record["warnings"]]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return Outcome(value=scores, warnings=messages)


def _tabulate_scores(outcomes: Mapping[str, Outcome], model_names: list[str]) -> pd.DataFrame:
    """Stack every series' scores, with NaN for a series that failed."""
    missing_scores = np.full((len(model_names), len(SCORES)), np.nan)
    blocks = []
    for outcome in outcomes.values():
        if outcome.error:
            blocks.append(missing_scores)
        else:
            blocks.append(outcome.value)
    index = pd.MultiIndex.from_product([list(outcomes), model_names], names=["series", "model"])
    table = pd.DataFrame(np.concatenate(blocks), index=index, columns=SCORES)
    _add_warnings_and_errors(table, outcomes)
    return table


def forecast_many(
    model: Any,
    series: Any,
    steps: int = 1,
    *,
    window: int | None = None,
    exog: Any = None,
    inputs: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Fit a forecaster to each of many series, and forecast. One that fails stops no other.

    Parameters
    ----------
    model : forecaster
        It is cloned for each series, and fitted on all of that series' rows.
    series : dict, list or DataFrame
        Returns, price files or functions, as in ``compare_many``. Each needs 40 returns.
    steps : int, default=1
        Steps to forecast, after each series' own last row.
    window : int, optional
        Past returns in each row, as in ``make_windows``.
    exog : Series, DataFrame or dict, optional
        Other markets' returns, which all series share, as in ``make_windows``.
    inputs : dict, optional
        Keywords of ``make_windows`` that all series share, as in ``compare_many``.
    n_jobs : int, optional
        Series to run at once on this machine.
    scheduler : str, optional
        Address of a Dask scheduler, whose workers then do the work. Needs the extra ``dask``.
    progress : bool, default=False
        Show how many series are done.
    **options
        Passed to ``forecast``, such as ``alpha``.

    Returns
    -------
    DataFrame
        The columns of ``forecast``, indexed by series and step. A dated series also has ``date``,
        and one from prices ``last_price`` and its quantiles. Last come ``warnings`` and ``error``.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> series = {
    ...     "sp500": bn.log_returns(bn.load_sp500()["close"]),
    ...     "nasdaq": bn.log_returns(bn.load_nasdaq()["close"]),
    ... }
    >>> table = bn.forecast_many(bn.ARForecaster(1), series, window=5, alpha=0.01)
    >>> table[["value_at_risk"]].round(1)
                 value_at_risk
    series step
    sp500  1               2.8
    nasdaq 1               3.7
    """
    window_options = _WindowOptions.of(window, exog, inputs)
    outcomes = _load_all(series)
    model = clone(model)
    tasks = {}
    for name, (returns, prices) in _values_without_error(outcomes).items():
        tasks[name] = (returns, prices, model, steps, window_options, options)

    for name, result in run_jobs(_forecast_one, tasks, n_jobs, scheduler, progress):
        outcomes[name] = _with_loading_warnings(result, outcomes[name])
    _warn_of_failures(outcomes)
    return _tabulate_forecasts(outcomes, steps)


def _forecast_one(
    returns: pd.Series,
    prices: pd.DataFrame | None,
    model: Any,
    steps: int,
    window_options: _WindowOptions,
    options: dict[str, Any],
) -> pd.DataFrame:
    """Fit a clone of the model to one series, and return its forecast, indexed by step."""
    returns = as_returns(returns, "the series of returns", min_length=FEWEST_RETURNS)
    last_price = None
    if prices is not None:
        last_price = float(closing_prices(prices).iloc[-1])
    exog = window_options.exog
    inputs: dict[str, Any] = window_options.shared_inputs | {"prices": window_options.bars(prices)}

    X, y = make_windows(returns, window_options.window, exog, **inputs)
    fitted = clone(model).fit(X, y)
    dated = Clock(returns.index).dated
    table = fitted.forecast(
        returns, steps, exog=exog, last_price=last_price, dated=dated, **inputs, **options
    )

    # The series' dates may differ, so they become a column.
    table = table.reset_index(drop=not dated).set_axis(_step_index(steps))
    table.attrs = {}
    if last_price is None:
        return table
    return table.assign(last_price=last_price)


def _step_index(steps: int) -> pd.Index:
    """Return the labels 1 to ``steps``."""
    return pd.RangeIndex(1, steps + 1, name="step")


def _tabulate_forecasts(outcomes: Mapping[str, Outcome], steps: int) -> pd.DataFrame:
    """Stack every series' forecast, with empty rows for a series that failed."""
    forecasts = {}
    for name, outcome in outcomes.items():
        if outcome.error:
            forecasts[name] = pd.DataFrame(index=_step_index(steps))
        else:
            forecasts[name] = outcome.value
    table = pd.concat(forecasts, names=["series"])
    _add_warnings_and_errors(table, outcomes)
    return table


def _load_all(series: Any) -> dict[str, Outcome]:
    """Load every series. The value of each outcome without an error is a ``_LoadedSeries``."""
    return {name: attempt(_load_one, source) for name, source in _name_sources(series).items()}


def _name_sources(series: Any) -> dict[str, Any]:
    """Return a dict, a list or a frame of series as a dict.

    In a list, a file is named by its path, and any other entry by its position.
    """
    series = to_pandas(series)
    if isinstance(series, pd.Series | str | os.PathLike):
        raise ValueError("series must be a dict, a list or a DataFrame of several series.")
    if isinstance(series, pd.DataFrame):  # A missing row is a day on which only others traded.
        pairs = [(name, column.dropna()) for name, column in series.items()]
    elif isinstance(series, Mapping):
        pairs = list(series.items())
    else:
        pairs = []
        for position, source in enumerate(series):
            if isinstance(source, str | os.PathLike):
                pairs.append((source, source))
            else:
                pairs.append((position, source))

    sources = {str(name): source for name, source in pairs}
    if not sources or len(sources) < len(pairs):
        raise ValueError("series must hold at least one series, and no name twice.")
    return sources


def _load_one(source: Any) -> _LoadedSeries:
    """Load a price file, call a function, or take returns as they are."""
    if isinstance(source, str | os.PathLike):
        prices = read_prices(source)
        return _LoadedSeries(log_returns(closing_prices(prices)), prices)
    returns = source
    prices = None
    if callable(source):
        returns = source()
        if isinstance(returns, tuple):
            returns, prices = returns
    return _LoadedSeries(as_series(returns, "returns", allow_nan=True), prices)


def _values_without_error(outcomes: Mapping[str, Outcome]) -> dict[str, Any]:
    """Return the value of each outcome that is not an error."""
    return {name: outcome.value for name, outcome in outcomes.items() if not outcome.error}


def _with_loading_warnings(result: Outcome, loading: Outcome) -> Outcome:
    """Put the warnings of a series' loading before those of its result."""
    return Outcome(result.value, result.error, merge_notes(loading.warnings + result.warnings))


def _warn_of_failures(outcomes: Mapping[str, Outcome]) -> None:
    """Warn if any series failed."""
    failed = [name for name, outcome in outcomes.items() if outcome.error]
    if failed:
        warn(
            f"{len(failed)} of {len(outcomes)} series failed. The first is {failed[0]}: "
            f"{outcomes[failed[0]].error}"
        )


def _add_warnings_and_errors(table: pd.DataFrame, outcomes: Mapping[str, Outcome]) -> None:
    """Write each series' warnings and error beside all its rows, in place."""
    outcome_of_row = [outcomes[name] for name in table.index.get_level_values("series")]
    table["warnings"] = [" ".join(outcome.warnings) or None for outcome in outcome_of_row]
    table["error"] = [outcome.error for outcome in outcome_of_row]
