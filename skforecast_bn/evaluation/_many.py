"""The same comparison on many series: in parallel, and able to resume."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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
    run_jobs,
    write_atomic,
)
from skforecast_bn.evaluation._compare import SCORES, compare, name_models
from skforecast_bn.evaluation._entries import followed_by, load_entry, name_entries, tell_failures
from skforecast_bn.features import make_windows

_OPTIONS = ("baseline", "train_size", "refit", "rolling", "gap", "coverage", "random_state")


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
        options are unchanged, down to the code of your own functions and classes.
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
        check_writable(folder / "scores", folder)
    stamp = fingerprint(setup) if folder else ""

    outcomes = {name: attempt(load_entry, entry) for name, entry in name_entries(series).items()}
    tasks, paths = {}, {}
    for name, (returns, bars) in ((n, one.value) for n, one in outcomes.items() if not one.error):
        data = returns, bars if with_bars else None
        if folder is not None:
            paths[name] = folder / f"{joblib.hash((stamp, *map(_content, data)))}.json"
        if (saved := _restore(paths.get(name), len(named))) is None:
            tasks[name] = *data, *setup
        else:
            outcomes[name] = followed_by(outcomes[name], saved)
    for name, outcome in run_jobs(_run, tasks, n_jobs, scheduler, progress):
        if name in paths and not outcome.error:
            record = {"scores": outcome.value, "warnings": outcome.warnings}
            write_atomic(paths[name], json.dumps(record).encode())
        outcomes[name] = followed_by(outcomes[name], outcome)
    tell_failures(outcomes)
    return _tabulate(outcomes, list(named))


def _content(data: Any) -> Any:
    if data is None:
        return None
    names = [*map(str, getattr(data, "columns", ()))]
    return data.to_numpy().tobytes(), data.index.astype(str).tolist(), names


def _run(returns: pd.Series, prices: pd.DataFrame | None, *setup: Any) -> list[list[float]]:
    models, window, exog, shared, options = setup
    rows = make_windows(returns, window, exog, prices=prices, **shared)
    return list(compare(models, *rows, **options).to_numpy().tolist())


def _restore(path: Path | None, n_models: int) -> Outcome | None:
    try:
        saved = json.loads(path.read_bytes()) if path else {}
        scores = np.array(saved["scores"], dtype=float).reshape(n_models, len(SCORES))
        return Outcome(scores, None, list(map(str, saved["warnings"])))
    except (OSError, ValueError, KeyError, TypeError):  # Missing or damaged: run it again.
        return None


def _tabulate(outcomes: Mapping[str, Outcome], models: list[str]) -> pd.DataFrame:
    blank = np.full((len(models), len(SCORES)), np.nan)
    table = pd.DataFrame(
        np.concatenate(
            [blank if outcome.error else outcome.value for outcome in outcomes.values()]
        ),
        index=pd.MultiIndex.from_product([list(outcomes), models], names=["series", "model"]),
        columns=SCORES,
    )
    table["warnings"] = [" ".join(o.warnings) or None for o in outcomes.values() for _ in models]
    table["error"] = [o.error for o in outcomes.values() for _ in models]
    return table
