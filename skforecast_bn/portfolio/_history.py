"""A book's own returns, and how each row differs from one session of the whole book."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.network import MarginalModel
from skforecast_bn.portfolio._model import Model
from skforecast_bn.portfolio._panel import Panel, Spans, spans_of
from skforecast_bn.portfolio._valuation import Book

TINY = 1e-24  # A variance that stands for zero.
_LIKENESS = 2.0  # A row whose variance is this far from a whole book's shows some other book.


@dataclass(frozen=True)
class Timing:
    """How each row differs from one session of the whole book, by the training correlations.

    ``length`` is the mean span of the assets that move. ``whole`` is the variance that the whole
    book would have over that time, and ``actual`` the one that those assets have.
    """

    length: Floats
    whole: Floats
    actual: Floats

    @classmethod
    def of(cls, spans: Spans, exposures: Floats, correlation: Floats) -> "Timing":
        """Measure rows whose ``exposures``, weight times volatility, may differ or be one row."""
        exposures = np.atleast_2d(exposures)

        def variance(rows: Floats) -> Floats:
            return np.sum(rows @ correlation * rows, axis=1) + TINY

        sizes = np.abs(exposures) * (spans.shared > 0)
        length = np.sum(sizes * spans.shared, axis=1) / np.maximum(sizes.sum(axis=1), TINY)
        uneven = (np.ptp(spans.shared, axis=1) > 0) | spans.backlog.any(axis=1)
        whole = length.copy()  # On an even row only the ratio of the two matters.
        actual = length.copy()
        if uneven.any():
            own = exposures[uneven] if len(exposures) > 1 else exposures
            whole[uneven] *= variance(own)
            actual[uneven] = variance(own * np.sqrt(spans.shared[uneven]))
            actual[uneven] += variance(own * np.sqrt(spans.backlog[uneven]))
        return cls(length, whole, actual)

    @property
    def ratio(self) -> Floats:
        """The actual variance over the whole book's."""
        return self.actual / np.maximum(self.whole, TINY)

    def mean(self, of_a_session: float) -> Floats:
        """Return each row's mean. A closed market takes its share away."""
        return of_a_session * np.minimum(self.ratio, 1)

    def volatility(self, of_a_session: Floats | float) -> Floats:
        """Return each row's volatility, given that of one session of the whole book.

        A closed market takes its share away. What a closed hedge leaves open is added in full,
        since the book's own history, however calm, says nothing of it.
        """
        uncovered = np.maximum(self.actual - self.whole, 0)
        return np.sqrt(self.length * np.minimum(self.ratio, 1) * of_a_session**2 + uncovered)


class _Tick(NamedTuple):
    """An asset's jump on row ``first`` that came back on ``second``, and what was left of both."""

    asset: int
    first: int
    second: int
    net: float


class OwnHistory:
    """A book's returns per session, on the ``rows`` that show the whole book or nearly so.

    One asset's bad tick is too small to stand out in the book, so it is found in the asset.
    ``returns`` are as given, and ``cleaned`` are without the ticks.
    """

    def __init__(self, book: Book, model: Model, panel: Panel) -> None:
        spans = spans_of(panel, model.schedules).where(panel.priced)
        exposures = book.weights * model.usual_volatility
        timing = Timing.of(spans, exposures, model.correlations.target)
        self.rows = np.flatnonzero((timing.ratio > 1 / _LIKENESS) & (timing.ratio < _LIKENESS))
        self.spans = timing.length[self.rows]
        self._book = book
        self._panel = panel
        self._stretch = np.sqrt(timing.length * timing.ratio)
        self._ticks = _find_ticks(model, panel)
        self.returns = book.returns(panel.returns)[self.rows] / self._stretch[self.rows]
        self.cleaned = self.known(len(self.rows))

    def known(self, count: int) -> Floats:
        """Return the first ``count`` returns, without the ticks that had come back by then."""
        returns = self.returns[:count].copy()
        ended = [tick for tick in self._ticks if count and tick.second <= self.rows[count - 1]]
        if not ended:
            return returns
        assets, firsts, seconds, nets = map(np.array, zip(*ended, strict=True))
        touched = np.union1d(firsts, seconds)
        cells = self._panel.returns[touched]
        cells[np.searchsorted(touched, firsts), assets] = nets / 2
        cells[np.searchsorted(touched, seconds), assets] = nets / 2
        cleaned = self._book.returns(cells) / self._stretch[touched]
        kept = np.isin(touched, self.rows)
        returns[np.searchsorted(self.rows, touched[kept])] = cleaned[kept]
        return returns

    def volatility(self, margin: MarginalModel) -> Floats:
        """Forecast each return's volatility, and the next one's. A tick is real until it ends."""
        volatility = margin.volatility(self.cleaned)
        pending: set[int] = set()
        for tick in self._ticks:
            first, second = np.searchsorted(self.rows, [tick.first, tick.second])
            pending.update(range(first + 1, second + 1))
        for count in pending:
            volatility[count] = margin.volatility(self.known(count), last=1)[0]
        return volatility


def _find_ticks(model: Model, panel: Panel) -> list[_Tick]:
    ticks = []
    for asset, (marginal, column) in enumerate(zip(model.marginals, panel.returns.T, strict=True)):
        rows = np.flatnonzero(~np.isnan(column))
        for first, second, net in marginal.margin.cleaner.ticks_as_they_end(column[rows]):
            ticks.append(_Tick(asset, int(rows[first]), int(rows[second]), net))
    return ticks
