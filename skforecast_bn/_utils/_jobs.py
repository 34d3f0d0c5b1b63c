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

from skforecast_bn._utils._cluster import WARNINGS_LOCK, Job, JobResult, run_on_cluster
from skforecast_bn._utils._progress import track


@dataclass
class Outcome:
    """What a job returned or why it failed, and what it warned of."""

    value: Any = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


def attempt(function: Callable[..., Any], *arguments: Any) -> Outcome:
    """Call a function, and record its warnings and its error in place of raising them."""
    outcome = Outcome()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # It says nothing about the data.
        try:
            outcome.value = function(*arguments)
        except ValueError as error:  # Bad input, whose message is written for the user.
            outcome.error = str(error)
        except Exception as error:
            outcome.error = f"{type(error).__name__}: {error}"
    messages = [str(warning.message) for warning in caught]
    outcome.warnings = list(dict.fromkeys(messages))  # Each once, in order.
    return outcome


def run_jobs(
    function: Callable[..., Any],
    tasks: Mapping[Any, tuple[Any, ...]],
    n_jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Iterator[tuple[Any, Outcome]]:
    """Call a function for each task, and yield the task's name and outcome as they finish.

    Parameters
    ----------
    function : callable
        What each job runs.
    tasks : mapping
        The arguments of each call, by the name of its task.
    n_jobs : int, optional
        The number of local processes, as joblib counts them.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the jobs.
    progress : bool, default=False
        Whether to show progress on standard error.
    """
    jobs = {name: partial(_attempt_in_turn, function, task) for name, task in tasks.items()}
    results = run_on_cluster(jobs, scheduler) if scheduler and jobs else _run_locally(jobs, n_jobs)
    for result in track(results, len(jobs), "Series", progress):
        if result.failure:
            yield result.name, Outcome(error=result.failure)
        else:
            yield result.name, result.value


def _attempt_in_turn(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Outcome:
    """Attempt a call while no other thread of this process records warnings."""
    with WARNINGS_LOCK:
        return attempt(function, *arguments)


def _run_named(name: Any, job: Job) -> JobResult:
    return JobResult(name, value=job())


def _run_locally(jobs: Mapping[Any, Job], n_jobs: int | None) -> Iterator[JobResult]:
    """Run jobs in processes. After a crash, those that were under way run one at a time."""
    waiting = deque(jobs)
    under_way: dict[Any, None] = {}  # A set of names that keeps their order.

    def hand_out() -> Iterator[Any]:
        while waiting:
            name = waiting.popleft()
            under_way[name] = None
            yield delayed(_run_named)(name, jobs[name])

    while waiting:
        try:
            parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
            for result in parallel(hand_out()):
                del under_way[result.name]
                yield result
        except (BrokenProcessPool, PicklingError):
            # The pool does not say which job broke it.
            for name in list(under_way):
                del under_way[name]
                yield _run_alone(name, jobs[name], n_jobs)


def _run_alone(name: Any, job: Job, n_jobs: int | None) -> JobResult:
    """Run one job with no other beside it, so that a crash is known to be its own."""
    try:
        [result] = Parallel(n_jobs)([delayed(_run_named)(name, job)])
    except TerminatedWorkerError:
        return JobResult(name, failure="Its process died, as when memory runs out.")
    except (BrokenProcessPool, PicklingError) as error:
        return JobResult(name, failure=f"It cannot be sent to another process: {error}")
    return result
