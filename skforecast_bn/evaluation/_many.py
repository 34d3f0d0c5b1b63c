"""The same comparison on many series: in parallel, and able to resume."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from skforecast_bn import __version__
from skforecast_bn._atomic import write_atomic
from skforecast_bn._progress import track
from skforecast_bn._text import merge_notes
from skforecast_bn._validation import DataWarning, check_choice
from skforecast_bn.data import (
    as_series,
    closing_prices,
    log_returns,
    make_windows,
    read_prices,
    to_pandas,
)
from skforecast_bn.evaluation._compare import SCORES, compare, name_models

_OPTIONS = ("baseline", "train_size", "refit", "rolling", "gap", "coverage", "random_state")
_CONNECT_SECONDS = 10
Outcome = dict[str, Any]  # "scores" (one list a model) or "error", and "warnings".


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
    series : dict, list or DataFrame
        Each entry is a series of returns, the path of a price file, or a function that returns
        a series of returns, or a pair of those and their prices. A DataFrame's columns may start
        and end on different dates.
    n_jobs : int, optional
        Series to run at once on this machine.
    window, exog
        As in ``make_windows``.
    inputs : dict, optional
        Keywords of ``make_windows`` that all series share, such as ``implied`` and ``market``.
        With ``prices=True``, each series that comes from prices gets its own bars.
    checkpoint : path, optional
        A folder that keeps each finished series. A later call skips those whose data, models and
        options are unchanged.
    scheduler : str, optional
        Address of a Dask scheduler, whose workers then do the work. Needs the extra ``dask``.
    progress : bool, default=False
    **options
        ``baseline``, ``train_size``, ``refit``, ``rolling``, ``gap``, ``coverage`` and
        ``random_state``, as in ``compare``.

    Returns
    -------
    DataFrame
        The scores of ``compare``, indexed by series and model, then ``warnings`` and ``error``.
        A series that failed has NaN scores and the reason in ``error``.
    """
    named = {name: clone(model) for name, model in name_models(models).items()}
    for option in options:
        check_choice("Each further option", option, _OPTIONS)
    check_choice("baseline", options.get("baseline"), [None, *named])
    shared = dict(inputs or {})
    with_bars = shared.pop("prices", None) is True
    setup = named, window, exog, shared, options
    folder = None if checkpoint is None else Path(checkpoint)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
    stamp = joblib.hash((__version__, setup)) if folder else ""

    outcomes: dict[str, Outcome] = {}
    waiting: dict[str, tuple[Any, Path | None]] = {}
    for name, source in _entries(series).items():
        with _recording() as outcomes[name]:
            returns, bars = _load(source)
            data = returns, bars if with_bars else None
            key = joblib.hash((stamp, *map(_fingerprint, data))) if folder else ""
            path = folder / f"{key}.json" if folder else None
            if (saved := _restore(path, len(named))) is None:
                waiting[name] = data, path
            else:
                outcomes[name] |= saved

    with _backend(scheduler if waiting else None):
        run = Parallel(-1 if scheduler and waiting else n_jobs, return_as="generator_unordered")
        # joblib would scatter a bare series to one Dask worker, and lose it if that worker died.
        jobs = (delayed(_run)(name, (data, *setup)) for name, (data, _) in waiting.items())
        for name, outcome in track(run(jobs), len(waiting), "Series", progress):
            if (path := waiting[name][1]) and "scores" in outcome:
                write_atomic(path, json.dumps(outcome).encode())
            outcomes[name] = outcome | {
                "warnings": merge_notes(outcomes[name]["warnings"] + outcome["warnings"])
            }
    return _tabulate(outcomes, list(named))


def _entries(series: Any) -> dict[str, Any]:
    series = to_pandas(series)
    if isinstance(series, pd.Series | str | os.PathLike):
        raise ValueError("series must be a dict, a list or a DataFrame of several series.")
    if isinstance(series, pd.DataFrame):
        pairs = [
            (n, s.loc[s.first_valid_index() : s.last_valid_index()]) for n, s in series.items()
        ]
    elif isinstance(series, Mapping):
        pairs = list(series.items())
    else:
        pairs = [(s if isinstance(s, str | os.PathLike) else k, s) for k, s in enumerate(series)]
    entries = {str(name): source for name, source in pairs}
    if not entries or len(entries) < len(pairs):
        raise ValueError("series must hold at least one series, and no name twice.")
    return entries


def _load(source: Any) -> tuple[pd.Series, pd.DataFrame | None]:
    """Return a series' returns, and its prices if it has come with them."""
    if isinstance(source, str | os.PathLike):
        prices = read_prices(source)
        return log_returns(closing_prices(prices)), prices
    made = source() if callable(source) else source
    returns, prices = made if callable(source) and isinstance(made, tuple) else (made, None)
    return as_series(returns, "returns", allow_nan=True), prices


def _fingerprint(data: Any) -> Any:
    return None if data is None else (data.to_numpy().tobytes(), data.index.astype(str).tolist())


@contextmanager
def _recording() -> Iterator[Outcome]:
    """Collect a series' warnings and its error, so that neither touches the other series."""
    outcome: Outcome = {"warnings": []}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # It says nothing about the series.
        try:
            yield outcome
        except Exception as error:
            kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
            outcome["error"] = f"{kind}{error}"
    outcome["warnings"] = [*dict.fromkeys(str(w.message) for w in caught), *outcome["warnings"]]


def _run(name: str, task: tuple[Any, ...]) -> tuple[str, Outcome]:
    (returns, prices), models, window, exog, shared, options = task
    with _recording() as outcome:
        scores = compare(
            models, *make_windows(returns, window, exog, prices=prices, **shared), **options
        )
        outcome["scores"] = scores.to_numpy().tolist()
    return name, outcome


def _restore(path: Path | None, n_models: int) -> Outcome | None:
    try:
        saved = json.loads(path.read_bytes()) if path else {}
        scores = np.array(saved["scores"], dtype=float).reshape(n_models, len(SCORES))
        return {"scores": scores, "warnings": list(map(str, saved["warnings"]))}
    except (OSError, ValueError, KeyError, TypeError):  # Missing or damaged: run it again.
        return None


@contextmanager
def _backend(scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "scheduler needs Dask. Install this package with its extra 'dask'."
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client, joblib.parallel_config("dask"):
        yield


def _tabulate(outcomes: Mapping[str, Outcome], models: list[str]) -> pd.DataFrame:
    blank = np.full((len(models), len(SCORES)), np.nan)
    table = pd.DataFrame(
        np.concatenate([outcome.get("scores", blank) for outcome in outcomes.values()]),
        index=pd.MultiIndex.from_product([list(outcomes), models], names=["series", "model"]),
        columns=SCORES,
    )
    table["warnings"] = [" ".join(o["warnings"]) or None for o in outcomes.values() for _ in models]
    table["error"] = [o.get("error") for o in outcomes.values() for _ in models]
    if failed := [name for name, outcome in outcomes.items() if "error" in outcome]:
        warnings.warn(
            f"{len(failed)} of {len(outcomes)} series failed. The first is {failed[0]}: "
            f"{outcomes[failed[0]]['error']}",
            DataWarning,
            stacklevel=3,
        )
    return table
