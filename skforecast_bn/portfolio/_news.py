"""The sessions' news in a simulated step, as a child of the book's shock.

    news = slopes × the book's shock + an independent remainder

The slopes and the covariance of the remainder come from exponentially weighted recent rows.
"""

import numpy as np
from scipy.signal import lfilter

from skforecast_bn._utils import Floats
from skforecast_bn.portfolio._numeric import RIDGE, TINY, Flags, decay_weights

# The window of rows for the covariances.
_RECENT_ROWS = 1000
# Of a row's weight in the covariances.
_COVARIANCE_DECAY = 0.995
# Of a row's weight in the common variance of the news, by which each row is standardised.
_VARIANCE_DECAY = 0.94
# Is added to that variance, whose mean is 1, so that calm rows are not blown up.
_VARIANCE_FLOOR = 0.1
# In standard deviations of the book, so that one day does not set a covariance.
_LARGEST_BOOK_MOVE = 5.0
# The largest factor by which the book's volatility may raise or lower that of the news.
_LARGEST_RESCALING = 2.0
# Of Student's t, by which large news in the morning widens the rest of the day.
_DEGREES_OF_FREEDOM = 6.0


class NewsModel:
    """The present covariances of the news with each other and with the parts of a book.

    The rows are kept times the roots of their weights, so that X'Y is a covariance and the norm of
    a column is a standard deviation.

    Parameters
    ----------
    news : ndarray of shape (n_rows, n_sessions)
    weighted_innovations : ndarray of shape (n_rows, n_columns)
        The innovation of each of the book's columns, times its weight.
    book_volatility : float
        The forecast for the book's next step.
    """

    def __init__(self, news: Floats, weighted_innovations: Floats, book_volatility: float) -> None:
        news = news[-_RECENT_ROWS:]
        weighted_innovations = np.nan_to_num(weighted_innovations[-_RECENT_ROWS:])

        standardised_news = news / (news.std(axis=0) + RIDGE)
        mean_squares = np.mean(standardised_news**2, axis=1)
        variances = lfilter([1 - _VARIANCE_DECAY], [1, -_VARIANCE_DECAY], mean_squares)
        row_volatility = np.sqrt(_VARIANCE_FLOOR + variances)

        book_moves = weighted_innovations.sum(axis=1) / row_volatility
        largest_move = _LARGEST_BOOK_MOVE * book_moves.std() + RIDGE
        outlier_factors = np.maximum(np.abs(book_moves) / largest_move, 1)
        weights = decay_weights(len(news), _COVARIANCE_DECAY)
        row_factors = np.sqrt(weights / weights.sum()) / (row_volatility * outlier_factors)
        self._book_parts = weighted_innovations * row_factors[:, None]

        # The news is as much wilder than these rows imply as the book is forecast to be.
        implied_volatility = np.linalg.norm(self._book_parts.sum(axis=1)) * row_volatility[-1]
        rescaling = book_volatility / (implied_volatility + RIDGE)
        rescaling = np.clip(rescaling, 1 / _LARGEST_RESCALING, _LARGEST_RESCALING)
        news_volatility = row_volatility[-1] * rescaling
        self._news = news_volatility * news * row_factors[:, None]
        self._latest_news = news[-1]

    def regress_on_book(self, is_moving: Flags, is_known: Flags) -> tuple[Floats, Floats]:
        """Return the news' slopes on the book's shock, and a root of the covariance that is left.

        The shock is that of the columns that are moving, given the sessions that are known. The
        results have the shapes (n_sessions,) and (n_sessions, n_sessions).
        """
        book_moves = self._unexplained_moves(is_moving, is_known)
        slopes = book_moves @ self._news / max(float(np.linalg.norm(book_moves)), TINY)
        remainder = self._news.T @ self._news - np.outer(slopes, slopes)
        eigenvalues, eigenvectors = np.linalg.eigh(remainder)
        return slopes, eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))

    def rest_of_day_factor(self, is_moving: Flags, is_known: Flags) -> float:
        """Return the factor on the moving columns' volatility, once some sessions have closed.

        What their news explains is no longer a risk, and large news makes a wild day likelier. As
        for Student's t, k known sessions whose news has the squared Mahalanobis length q multiply
        the remaining variance by (ν - 2 + q) / (ν - 2 + k).
        """
        volatility = np.linalg.norm(self._book_parts @ is_moving)
        if not volatility:
            return 1.0
        remaining_share = np.linalg.norm(self._unexplained_moves(is_moving, is_known)) / volatility

        n_known = is_known.sum()
        known_news = self._news[:, is_known]
        covariance = known_news.T @ known_news + RIDGE * np.eye(n_known)
        todays_news = self._latest_news[is_known]
        squared_length = todays_news @ np.linalg.solve(covariance, todays_news)
        widening = (_DEGREES_OF_FREEDOM - 2 + squared_length) / (_DEGREES_OF_FREEDOM - 2 + n_known)
        return float(remaining_share * np.sqrt(widening))

    def _unexplained_moves(self, is_moving: Flags, is_known: Flags) -> Floats:
        """Return the moving columns' total on each row, less its regression on the known news."""
        book_moves = self._book_parts @ is_moving
        if not is_known.any():
            return book_moves
        known_news = self._news[:, is_known]
        slopes = np.linalg.lstsq(known_news, book_moves)[0]
        return book_moves - known_news @ slopes
