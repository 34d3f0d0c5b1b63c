"""The sessions' news along a path, as a child of the book's shock."""

import numpy as np
from scipy.signal import lfilter

from skforecast_bn._utils import Floats
from skforecast_bn.portfolio._graph import RIDGE
from skforecast_bn.portfolio._schedule import Flags

_ROWS = 1000
_DECAY = 0.995  # Of a row's weight in the covariances.
_SCALE_DECAY = 0.94
_LARGEST = 5.0  # Standard deviations, so that one day does not set a covariance.
_MOST_APART = 2.0  # How far the book's volatility may move that of the news.
_DEGREES = 6.0  # Of Student's t, by which large news in the morning widens the rest of the day.


class NewsModel:
    """The recent covariances of the news with each other and with the parts of a book.

    ``parts`` holds each node's weighted innovation by row. ``volatility`` is the whole book's now.
    """

    def __init__(self, news: Floats, parts: Floats, volatility: float) -> None:
        news = news[-_ROWS:]
        parts = np.nan_to_num(parts[-_ROWS:])
        sizes = np.mean((news / (news.std(axis=0) + RIDGE)) ** 2, axis=1)
        scales = np.sqrt(0.1 + lfilter([1 - _SCALE_DECAY], [1, -_SCALE_DECAY], sizes))
        book = parts.sum(axis=1) / scales
        excess = np.maximum(np.abs(book) / (_LARGEST * book.std() + RIDGE), 1)
        weights = _DECAY ** np.arange(len(news))[::-1]
        roots = np.sqrt(weights / weights.sum()) / (scales * excess)
        self._parts = parts * roots[:, None]
        implied = np.linalg.norm(self._parts.sum(axis=1)) * scales[-1] + RIDGE
        level = scales[-1] * np.clip(volatility / implied, 1 / _MOST_APART, _MOST_APART)
        self._news = level * news * roots[:, None]
        self._latest = news[-1]

    def given_the_book(self, moving: Flags, known: Flags) -> tuple[Floats, Floats]:
        """Return the news' slopes on the shock of the ``moving`` nodes, and a root of the rest."""
        book = self._unexplained(moving, known)
        slopes = book @ self._news / max(float(np.linalg.norm(book)), 1e-300)
        variances, directions = np.linalg.eigh(self._news.T @ self._news - np.outer(slopes, slopes))
        return slopes, directions * np.sqrt(np.maximum(variances, 0))

    def rest_of_the_day(self, moving: Flags, known: Flags) -> float:
        """Return the factor on the ``moving`` nodes' volatility, once some sessions are ``known``.

        What their news explains is no longer a risk, and large news makes a wild day likelier.
        """
        whole = np.linalg.norm(self._parts @ moving)
        if not whole:
            return 1.0
        left = np.linalg.norm(self._unexplained(moving, known)) / whole
        covariance = self._news[:, known].T @ self._news[:, known] + RIDGE * np.eye(known.sum())
        squares = self._latest[known] @ np.linalg.solve(covariance, self._latest[known])
        return float(left * np.sqrt((_DEGREES - 2 + squares) / (_DEGREES - 2 + known.sum())))

    def _unexplained(self, moving: Flags, known: Flags) -> Floats:
        book = self._parts @ moving
        if not known.any():
            return book
        earlier = self._news[:, known]
        return book - earlier @ np.linalg.lstsq(earlier, book)[0]
