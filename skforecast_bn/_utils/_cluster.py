"""Jobs on a Dask cluster, as its own futures."""

import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

# Python has one record of warnings for all threads, so a worker's threads must take turns.
ONE_AT_A_TIME = threading.RLock()
_KILLED = "Its Dask worker died each time, as when memory runs out."
_GIVEN_UP = "Its Dask worker died too often."
_MOST_DEATHS = 2
_CONNECT_SECONDS = 10
_WORKERLESS_SECONDS = 60  # Long enough for a nanny to restart a worker.


def on_cluster(
    jobs: Mapping[Any, Callable[[], Any]], scheduler: str
) -> Iterator[tuple[Any, Any, str | None]]:
    """Yield each job's name, and its result or why it has none, as they finish."""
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
        suspects = []
        for name, result, reason in _gather(client, jobs, scheduler):
            if reason is _GIVEN_UP:
                suspects.append(name)
            else:
                yield name, result, reason
        # A dying worker takes its other jobs with it, so each is tried again on its own.
        for name in suspects:
            yield from _gather(client, {name: jobs[name]}, scheduler)


def _guarded(job: Callable[[], Any], key: str) -> tuple[Any, str | None]:
    """Run a job on a worker, unless the scheduler's record shows that it keeps killing them."""
    from distributed import get_client

    with ONE_AT_A_TIME:
        client = get_client()
        if (unfinished := client.get_metadata(key, 0)) >= _MOST_DEATHS:
            return None, _KILLED
        client.set_metadata(key, unfinished + 1)
        result = job()
        client.set_metadata(key, 0)
    return result, None


def _gather(
    client: Any, jobs: Mapping[Any, Callable[[], Any]], scheduler: str
) -> Iterator[tuple[Any, Any, str | None]]:
    import cloudpickle

    # This travels by value, so a module that a worker lacks fails inside the job, and is reported.
    def unpack_and_run(packed: bytes) -> Any:
        return pickle.loads(packed)()

    lost = ValueError(
        f"The Dask scheduler at {scheduler} was lost. With checkpoint=, the same call resumes."
    )
    pending = {}
    for name, job in jobs.items():
        try:
            packed = cloudpickle.dumps(partial(_guarded, job, f"skforecast-bn-{uuid.uuid4()}"))
        except Exception as error:  # Pickling raises many kinds.
            yield name, None, f"It cannot be sent to a worker: {error}"
            continue
        if client.status != "running":
            raise lost
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            pending[name] = client.submit(unpack_and_run, packed, pure=False)
    staffed = checked = time.monotonic()
    while pending:
        finished = [name for name, future in pending.items() if future.done()]
        # Results come before any news of a loss, so that finished work is kept.
        for name in sorted(finished, key=lambda name: pending[name].status != "finished"):
            if (future := pending[name]).cancelled():
                raise lost
            try:
                outcome: tuple[Any, str | None] = future.result(timeout=_CONNECT_SECONDS)
            except Exception as error:
                if future.status != "error":  # Its worker has gone, and it will be run again.
                    continue
                outcome = None, _describe(error)
            del pending[name]
            yield name, *outcome
        if client.status != "running":
            raise lost
        if time.monotonic() > checked + 2:
            try:
                workers = client.sync(
                    client.scheduler.ncores, callback_timeout=30 * _CONNECT_SECONDS
                )
            except Exception:
                raise lost from None
            checked = time.monotonic()
            staffed = checked if workers else staffed
            if checked > staffed + _WORKERLESS_SECONDS:
                raise ValueError(
                    f"The Dask scheduler at {scheduler} has had no worker for "
                    f"{_WORKERLESS_SECONDS} s. Start one. With checkpoint=, the same call resumes."
                )
        time.sleep(0 if finished else 0.02)


def _describe(error: Exception) -> str:
    if type(error).__name__ == "KilledWorker":
        return _GIVEN_UP
    if isinstance(error, ImportError):
        return f"A Dask worker lacks a module ({error}). Install it on the workers."
    return f"{type(error).__name__} on a Dask worker: {error}"
