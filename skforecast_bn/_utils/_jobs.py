"""Independent jobs, on this machine or on a Dask cluster. One that fails does not stop the rest."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import partial
from pickle import PicklingError
from typing import Any

from joblib.externals.loky.process_executor import TerminatedWorkerError
from sklearn.utils.parallel import Parallel, delayed

from skforecast_bn._utils._cluster import ONE_AT_A_TIME, on_cluster
from skforecast_bn._utils._progress import track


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
    jobs = {name: partial(_alone, function, task) for name, task in tasks.items()}
    results = on_cluster(jobs, scheduler) if scheduler and jobs else _locally(jobs, n_jobs)
    for name, outcome, error in track(results, len(jobs), "Series", progress):
        yield name, Outcome(error=error) if error else outcome


def _alone(function: Callable[..., Any], task: tuple[Any, ...]) -> Outcome:
    with ONE_AT_A_TIME:
        return attempt(function, *task)


def _named(name: Any, job: Callable[[], Outcome]) -> tuple[Any, Outcome, None]:
    return name, job(), None


def _locally(
    jobs: Mapping[Any, Callable[[], Outcome]], n_jobs: int | None
) -> Iterator[tuple[Any, Any, str | None]]:
    """Run jobs in processes. After a crash, those that were under way run one at a time."""
    waiting, started = deque(jobs), dict[Any, None]()

    def hand_out() -> Iterator[Any]:
        while waiting:
            started[name := waiting.popleft()] = None
            yield delayed(_named)(name, jobs[name])

    while waiting:
        try:
            for result in Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(
                hand_out()
            ):
                del started[result[0]]
                yield result
        except (BrokenProcessPool, PicklingError):
            for name in list(started):
                del started[name]
                try:
                    yield from Parallel(n_jobs)([delayed(_named)(name, jobs[name])])
                except TerminatedWorkerError:
                    yield name, None, "Its process died, as when memory runs out."
                except (BrokenProcessPool, PicklingError) as error:
                    yield name, None, f"It cannot be sent to another process: {error}"
