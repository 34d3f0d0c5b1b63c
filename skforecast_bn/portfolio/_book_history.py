"""A book's own past returns, each brought to one trading step of the whole book."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.network import MarginalModel
from skforecast_bn.portfolio._marginals import find_bad_ticks
from skforecast_bn.portfolio._model import AssetModel
from skforecast_bn.portfolio._numeric import quadratic_form
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._spans import Spans, realised_spans
from skforecast_bn.portfolio._valuation import BookPositions

# A variance that stands for zero, so that a book that never moves can be divided by.
LEAST_VARIANCE = 1e-24
# A row whose variance differs from the whole book's by this factor shows some other book.
_LARGEST_VARIANCE_RATIO = 2.0


@dataclass(frozen=True)
class BookSpans:
    """How each row differs from one trading step of the whole book, by the training correlations.

    Attributes
    ----------
    mean_span : ndarray of shape (n_rows,)
        The mean span of the assets that move, weighted by their absolute exposures.
    whole_variance : ndarray of shape (n_rows,)
        The variance that the whole book would have over that span.
    actual_variance : ndarray of shape (n_rows,)
        The variance of the assets that move, each over its own span. On a row where all spans are
        equal, so are the two variances. Only that matters, and both are left at ``mean_span``.
    """

    mean_span: Floats
    whole_variance: Floats
    actual_variance: Floats

    @classmethod
    def from_asset_spans(cls, spans: Spans, exposures: Floats, correlation: Floats) -> Self:
        """Combine the assets' spans, of shape (n_rows, n_columns).

        ``exposures`` are weights times volatilities: one vector for all rows, or one for each.
        """
        exposures = np.atleast_2d(exposures)
        moving_exposures = np.abs(exposures) * (spans.shared > 0)
        total_exposure = np.maximum(moving_exposures.sum(axis=1), LEAST_VARIANCE)
        mean_span = np.sum(moving_exposures * spans.shared, axis=1) / total_exposure

        whole_variance = mean_span.copy()
        actual_variance = mean_span.copy()
        is_uneven = (np.ptp(spans.shared, axis=1) > 0) | spans.backlog.any(axis=1)
        if not is_uneven.any():
            return cls(mean_span, whole_variance, actual_variance)

        def variance(row_exposures: Floats) -> Floats:
            return quadratic_form(row_exposures, correlation) + LEAST_VARIANCE

        if len(exposures) > 1:
            exposures = exposures[is_uneven]
        uneven_spans = spans[is_uneven]
        shared_variance = variance(exposures * np.sqrt(uneven_spans.shared))
        backlog_variance = variance(exposures * np.sqrt(uneven_spans.backlog))
        actual_variance[is_uneven] = shared_variance + backlog_variance
        whole_variance[is_uneven] *= variance(exposures)
        return cls(mean_span, whole_variance, actual_variance)

    @property
    def variance_ratio(self) -> Floats:
        """The actual variance over the whole book's."""
        return self.actual_variance / np.maximum(self.whole_variance, LEAST_VARIANCE)

    def mean(self, step_mean: float) -> Floats:
        """Return each row's mean, given that of one step.

        A closed market takes its share away. A longer span adds nothing, unlike in ``volatility``.
        """
        return step_mean * np.minimum(self.variance_ratio, 1)

    def volatility(self, step_volatility: Floats | float) -> Floats:
        """Return each row's volatility, given that of one trading step of the whole book.

        A closed market takes its share of the variance away. What a closed hedge leaves open is
        added in full, since the book's own history, however calm, says nothing of it.
        """
        open_share = np.minimum(self.variance_ratio, 1)
        unhedged_variance = np.maximum(self.actual_variance - self.whole_variance, 0)
        return np.sqrt(self.mean_span * open_share * step_volatility**2 + unhedged_variance)


class BookHistory:
    """The returns that today's positions would have had, per trading step of the whole book.

    One asset's bad tick is too small to stand out in the book, so it is found in the asset. It is
    taken as a real move until it has come back, so that no forecast looks ahead.

    Attributes
    ----------
    rows : ndarray of shape (n_returns,)
        The rows of the panel that show the whole book, or nearly so. The others are left out.
    spans : ndarray of shape (n_returns,)
        The mean span of each.
    returns : ndarray of shape (n_returns,)
        Percent log returns, from the prices as they were given.
    cleaned_returns : ndarray of shape (n_returns,)
        The same without the bad ticks.
    """

    def __init__(self, book: BookPositions, model: AssetModel, panel: Panel) -> None:
        asset_spans = realised_spans(panel, model.schedules).zero_unless(panel.priced)
        exposures = book.weights * model.usual_volatility
        book_spans = BookSpans.from_asset_spans(asset_spans, exposures, model.correlations.target)
        ratio = book_spans.variance_ratio
        shows_the_book = (ratio > 1 / _LARGEST_VARIANCE_RATIO) & (ratio < _LARGEST_VARIANCE_RATIO)

        self._book = book
        self._panel = panel
        self._root_spans = np.sqrt(book_spans.mean_span * ratio)
        self._bad_ticks = list(find_bad_ticks(panel, model.marginals))
        self.rows = np.flatnonzero(shows_the_book)
        self.spans = book_spans.mean_span[self.rows]
        self.returns = book.log_returns(panel.returns)[self.rows] / self._root_spans[self.rows]
        self.cleaned_returns = self.as_known_after(len(self.rows))

    def as_known_after(self, n_returns: int) -> Floats:
        """Return the first ``n_returns`` returns, less the bad ticks that had come back by then."""
        returns = self.returns[:n_returns].copy()
        if not n_returns:
            return returns
        last_row = self.rows[n_returns - 1]
        ticks = [tick for tick in self._bad_ticks if tick.reversal_row <= last_row]
        if not ticks:
            return returns

        assets = [tick.asset for tick in ticks]
        jump_rows = [tick.jump_row for tick in ticks]
        reversal_rows = [tick.reversal_row for tick in ticks]
        replacements = [tick.cleaned_return for tick in ticks]
        changed_rows = np.union1d(jump_rows, reversal_rows)
        asset_returns = self._panel.returns[changed_rows]
        asset_returns[np.searchsorted(changed_rows, jump_rows), assets] = replacements
        asset_returns[np.searchsorted(changed_rows, reversal_rows), assets] = replacements

        cleaned = self._book.log_returns(asset_returns) / self._root_spans[changed_rows]
        is_in_history = np.isin(changed_rows, self.rows)
        returns[np.searchsorted(self.rows, changed_rows[is_in_history])] = cleaned[is_in_history]
        return returns

    def volatility(self, volatility_model: MarginalModel) -> Floats:
        """Forecast the volatility of each return and of the next, in shape (n_returns + 1,)."""
        volatility = volatility_model.volatility(self.cleaned_returns)

        # A forecast between a jump and its reversal cannot know that the jump was a bad tick.
        origins_within_a_tick: set[int] = set()
        for tick in self._bad_ticks:
            jump, reversal = np.searchsorted(self.rows, [tick.jump_row, tick.reversal_row])
            origins_within_a_tick.update(range(jump + 1, reversal + 1))
        for origin in origins_within_a_tick:
            known_returns = self.as_known_after(origin)
            volatility[origin] = volatility_model.volatility(known_returns, last=1)[0]
        return volatility
