"""Speed comparisons. Each module here lists its ``CASES``; ``__main__`` times them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks._markets import paper_training_returns
from benchmarks._simulate import garch

Job = Callable[[], object]


@dataclass(frozen=True)
class Case:
    """Our code and a peer's, doing the same work.

    ``ours(size)`` and ``peer(size)`` prepare the input and return the job to time. A peer that is
    not installed raises ``ImportError``. ``target`` is the least ratio of the peer's time to ours
    that we aim for. With ``per_unit``, a job returns how much work it did, and the ratio is of
    CPU time per unit of it. ``larger`` says whether ours also runs at ten times the size. Runs
    repeat until they have taken ``budget`` seconds.
    """

    name: str
    size: int
    ours: Callable[[int], Job]
    peer_name: str
    peer: Callable[[int], Job]
    target: float | None = None
    per_unit: bool = False
    larger: bool = True
    budget: float = 6.0


def returns(size):
    """Return real returns, extended by simulated ones."""
    real = paper_training_returns().to_numpy()
    return np.append(real, real.std() * garch(max(size - len(real), 0)))[:size]
