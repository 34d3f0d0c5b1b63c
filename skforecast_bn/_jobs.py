"""Independent jobs, on this machine or on a Dask cluster. One that fails does not stop the rest."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import joblib
from sklearn.utils.parallel import Parallel, delayed

from skforecast_bn._progress import track

_CONNECT_SECONDS = 10


@dataclass
class Outcome:
    """What a job returned or why it failed, and what it warned of."""

    value: Any = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


def attempt(function: Callable[..., Any], *arguments: Any) -> Outcome:
    """Call a function, and keep its warnings and its error to itself."""
    outcome = Outcome()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # It says nothing about the data.
        try:
            outcome.value = function(*arguments)
        except Exception as error:
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            outcome.error = f"{kind}{error}"
    outcome.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
    return outcome


def run_jobs(
    function: Callable[..., Any],
    tasks: Mapping[Any, tuple[Any, ...]],
    n_jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Iterator[tuple[Any, Outcome]]:
    """Yield each task's name and outcome, as they finish."""
    with _backend(scheduler if tasks else None):
        run = Parallel(-1 if scheduler and tasks else n_jobs, return_as="generator_unordered")
        jobs = (delayed(_named)(name, function, task) for name, task in tasks.items())
        yield from track(run(jobs), len(tasks), "Series", progress)


def _named(name: Any, function: Callable[..., Any], task: tuple[Any, ...]) -> tuple[Any, Outcome]:
    return name, attempt(function, *task)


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
