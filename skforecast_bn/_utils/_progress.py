"""Progress on standard error, which leaves standard output to results."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_T = TypeVar("_T")

_SECONDS_BETWEEN_LINES = 5.0  # Keeps the log of a long run short.

# One entry for each open ``showing_compilation``. Threads share it, since any of them may compile.
_compilation_viewers: list[None] = []


@contextmanager
def showing_compilation(progress: bool) -> Iterator[None]:
    """With ``progress``, name each kernel that this process has to compile within the block."""
    if not progress:
        yield
        return
    _compilation_viewers.append(None)
    try:
        yield
    finally:
        _compilation_viewers.pop()


def report_compilation(name: str) -> None:
    """Say that a kernel is being compiled, if progress is being shown."""
    if _compilation_viewers:
        print(f"Compiling for first use: {name}", file=sys.stderr, flush=True)


def track(items: Iterable[_T], total: int, description: str, progress: bool) -> Iterator[_T]:
    """Yield ``items``, with a bar on a terminal and an occasional line in a log."""
    if not progress:
        yield from items
    elif sys.stderr.isatty():
        yield from _track_with_bar(_compile_visibly(items), total, description)
    else:
        yield from _track_with_lines(_compile_visibly(items), total, description)


def _compile_visibly(items: Iterable[_T]) -> Iterator[_T]:
    """Yield ``items``, and show compilation while each is made. A loop left early shows no more."""
    iterator = iter(items)
    while True:
        with showing_compilation(True):
            try:
                item = next(iterator)
            except StopIteration:
                return
        yield item


def _track_with_bar(items: Iterable[_T], total: int, description: str) -> Iterable[_T]:
    import rich.progress
    from rich.console import Console
    from rich.markup import escape

    console = Console(stderr=True)
    return rich.progress.track(items, escape(description), total, console=console, transient=True)


def _track_with_lines(items: Iterable[_T], total: int, description: str) -> Iterator[_T]:
    last_line_time = time.monotonic()
    for n_done, item in enumerate(items, start=1):
        yield item
        if n_done == total or time.monotonic() - last_line_time > _SECONDS_BETWEEN_LINES:
            print(f"{description}: {n_done}/{total}", file=sys.stderr, flush=True)
            last_line_time = time.monotonic()
