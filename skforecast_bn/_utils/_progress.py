"""Progress on standard error, which leaves standard output to results."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_T = TypeVar("_T")
_SECONDS_BETWEEN_LINES = 5.0


def track(items: Iterable[_T], total: int, description: str, progress: bool) -> Iterator[_T]:
    """Yield ``items``, with a bar on a terminal and an occasional line in a log."""
    if not progress:
        yield from items
    elif sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console
        from rich.markup import escape

        yield from bars.track(
            items, escape(description), total, console=Console(stderr=True), transient=True
        )
    else:
        last = time.monotonic()
        for done, item in enumerate(items, 1):
            yield item
            if done == total or time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                print(f"{description}: {done}/{total}", file=sys.stderr, flush=True)
                last = time.monotonic()
