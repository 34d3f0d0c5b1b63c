"""Speed comparisons. Each module here lists its ``CASES``; ``__main__`` times them."""

from collections.abc import Callable
from dataclasses import dataclass

Job = Callable[[], object]


@dataclass(frozen=True)
class Case:
    """Our code and a peer's, doing the same work.

    ``ours(size)`` and ``peer(size)`` prepare the input and return the job to time. A peer that
    is not installed raises ``ImportError``. Ours also runs at ten times ``size``. ``target`` is
    the least ratio of the peer's time to ours that we aim for.
    """

    name: str
    size: int
    ours: Callable[[int], Job]
    peer_name: str
    peer: Callable[[int], Job]
    target: float | None = None
