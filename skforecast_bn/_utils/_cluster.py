"""Jobs on a Dask cluster, as its own futures."""

import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

Job = Callable[[], Any]

# Python has one record of warnings for all threads, so a worker's threads must take turns.
WARNINGS_LOCK = threading.RLock()

_MAX_WORKER_DEATHS = 2  # One may be chance. A job that has died this often is not started again.
_JOB_KILLS_WORKERS = "Its Dask worker died each time, as when memory runs out."
_SCHEDULER_GAVE_UP = "Its Dask worker died too often."

_CONNECT_SECONDS = 10  # The longest wait for a connection, or for a finished result.
_REPLY_SECONDS = 300  # A scheduler that does not count its workers within this time is lost.
_WORKERLESS_SECONDS = 60  # Long enough for a nanny to restart a worker.
_WORKER_CHECK_SECONDS = 2  # How often the scheduler is asked for its workers.
_POLL_SECONDS = 0.02  # The pause when no job has finished.


class JobResult(NamedTuple):
    """What a job returned, or why it could not be run."""

    name: Any
    value: Any = None
    failure: str | None = None


def run_on_cluster(jobs: Mapping[Any, Job], scheduler: str) -> Iterator[JobResult]:
    """Run jobs on the cluster at the address ``scheduler``, and yield results as they finish."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "scheduler needs Dask. Install this package with its extra 'dask'."
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        to_retry = []
        for result in _run_batch(client, jobs, scheduler):
            if result.failure == _SCHEDULER_GAVE_UP:
                to_retry.append(result.name)
            else:
                yield result
        # A dying worker takes its other jobs with it, so each is tried again on its own.
        for name in to_retry:
            yield from _run_batch(client, {name: jobs[name]}, scheduler)


def _run_batch(client: Any, jobs: Mapping[Any, Job], scheduler: str) -> Iterator[JobResult]:
    """Submit the jobs together, and yield their results as they finish."""
    import cloudpickle

    futures = {}
    for name, job in jobs.items():
        record_key = f"skforecast-bn-{uuid.uuid4()}"
        try:
            pickled_job = cloudpickle.dumps(partial(_run_unless_fatal, job, record_key))
        except Exception as error:  # Pickling raises many kinds.
            yield JobResult(name, failure=f"It cannot be sent to a worker: {error}")
            continue
        _check_connected(client, scheduler)
        futures[name] = _submit(client, pickled_job)
    yield from _collect(client, futures, scheduler)


def _submit(client: Any, pickled_job: bytes) -> Any:
    """Send a pickled job to the cluster, and return its future."""

    # A local function travels by value. So a module that a worker lacks fails inside the job, and
    # is reported.
    def unpickle_and_run(pickled: bytes) -> Any:
        return pickle.loads(pickled)()

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(unpickle_and_run, pickled_job, pure=False)


def _run_unless_fatal(job: Job, record_key: str) -> tuple[Any, str | None]:
    """Run a job on a worker, and return its value and its failure, of which one is None.

    The scheduler keeps a count of the job's starts that never finished. Each is a dead worker.
    """
    from distributed import get_client

    with WARNINGS_LOCK:
        client = get_client()
        n_unfinished = client.get_metadata(record_key, 0)
        if n_unfinished >= _MAX_WORKER_DEATHS:
            return None, _JOB_KILLS_WORKERS
        client.set_metadata(record_key, n_unfinished + 1)
        value = job()
        client.set_metadata(record_key, 0)
    return value, None


def _collect(client: Any, pending: dict[Any, Any], scheduler: str) -> Iterator[JobResult]:
    """Yield the futures' results as they finish, while the scheduler lives and has workers.

    Each future is removed from ``pending`` once it is fetched, so that the cluster can free it.
    """
    watch = _WorkerWatch(client, scheduler)
    while pending:
        done = [name for name, future in pending.items() if future.done()]
        # Results come before any news of a loss, so that finished work is kept.
        done.sort(key=lambda name: pending[name].status != "finished")
        for name in done:
            if pending[name].cancelled():
                raise _scheduler_lost(scheduler)
            result = _fetch(name, pending[name])
            if result is not None:
                del pending[name]
                yield result
        _check_connected(client, scheduler)
        watch.check()
        if not done:
            time.sleep(_POLL_SECONDS)


def _fetch(name: Any, future: Any) -> JobResult | None:
    """Return a done future's result, or None if its worker has gone and it will be run again."""
    try:
        value, failure = future.result(timeout=_CONNECT_SECONDS)
    except Exception as error:
        if future.status != "error":
            return None
        return JobResult(name, failure=_describe_failure(error))
    return JobResult(name, value, failure)


def _describe_failure(error: Exception) -> str:
    if type(error).__name__ == "KilledWorker":
        return _SCHEDULER_GAVE_UP
    if isinstance(error, ImportError):
        return f"A Dask worker lacks a module ({error}). Install it on the workers."
    return f"{type(error).__name__} on a Dask worker: {error}"


class _WorkerWatch:
    """Ends the wait for a cluster that has no workers, whose jobs would be pending for ever."""

    def __init__(self, client: Any, scheduler: str) -> None:
        self._client = client
        self._scheduler = scheduler
        self._last_check = time.monotonic()
        self._last_seen_worker = self._last_check

    def check(self) -> None:
        """Ask for the workers if that is due, and raise if there has long been none."""
        if time.monotonic() <= self._last_check + _WORKER_CHECK_SECONDS:
            return
        client = self._client
        try:
            workers = client.sync(client.scheduler.ncores, callback_timeout=_REPLY_SECONDS)
        except Exception:
            raise _scheduler_lost(self._scheduler) from None
        self._last_check = time.monotonic()
        if workers:
            self._last_seen_worker = self._last_check
        elif self._last_check > self._last_seen_worker + _WORKERLESS_SECONDS:
            raise ValueError(
                f"The Dask scheduler at {self._scheduler} has had no worker for "
                f"{_WORKERLESS_SECONDS} s. Start one. With checkpoint=, the same call resumes."
            )


def _check_connected(client: Any, scheduler: str) -> None:
    if client.status != "running":
        raise _scheduler_lost(scheduler)


def _scheduler_lost(scheduler: str) -> ValueError:
    return ValueError(
        f"The Dask scheduler at {scheduler} was lost. With checkpoint=, the same call resumes."
    )
