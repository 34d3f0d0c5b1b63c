"""Correlations that move: the training period's, blended with an average of recent steps.

With z the standardised residuals, T their training correlations and w the weight of recent steps:

    A(t + 1) = decay × A(t) + (1 - decay) × z(t) z(t)'
    dense(t) = (1 - w) × T + w × A(t), scaled to a unit diagonal

The forecast is a mix of ``dense`` and of the graph's fit to it. A few parents cannot carry all that
many assets share, so the graph's fit keeps the dense covariances with the first principal
component, and speaks only for the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.signal import lfilter

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.portfolio._graph import RIDGE, Graph, fit_graph, normalised

CLIP = 3.0  # Standard deviations, so that one crash or one bad price does not set a correlation.
FEWEST_SHARED = 30
_RECENT = 0.7  # The weight of recent steps, where correlations are found to move.
_MOST_PAIRS = 200
_FORGOTTEN = 1e-4  # A row's weight, relative to the latest, at which it no longer counts.
_BATCH_CELLS = 2_000_000  # Of the regressions that are solved at once.


@stored("portfolio settings")
@dataclass(frozen=True)
class Settings:
    """The estimator's parameters. Without ``recent``, a test says whether correlations move."""

    max_parents: int
    parent_penalty: float
    recent: float | None
    decay: float
    graph_weight: float


@stored("correlations")
@dataclass(frozen=True)
class Correlations:
    """The training correlations, their first principal component, the graph, and the weights."""

    target: Floats
    component: Floats
    graph: Graph
    recent: float
    decay: float
    graph_weight: float

    @property
    def memory(self) -> int:
        """The rows that the average remembers."""
        return int(np.log(_FORGOTTEN) / np.log(self.decay)) if self.recent else 1

    def matrices(self, residuals: Floats, start: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield the forecast for each row from ``start``, and for the step after the last.

        Each is the assets' loadings on the common component, and the covariance of the rest.
        """
        for average in self._averages(residuals, start):
            dense = normalised((1 - self.recent) * self.target + self.recent * average)
            covariances = dense @ self.component
            common_variance = self.component @ covariances
            loadings = covariances / np.sqrt(common_variance)
            slopes = covariances / common_variance
            # The graph's covariance of z - slopes × (component' z), term by term.
            implied = self.graph.implied(dense)
            leak = implied @ self.component
            cross = np.outer(slopes, leak - slopes * (self.component @ leak) / 2)
            sparse_rest = implied - cross - cross.T
            dense_rest = dense - np.outer(loadings, loadings)
            yield loadings, (1 - self.graph_weight) * dense_rest + self.graph_weight * sparse_rest

    def variances(self, residuals: Floats, exposures: Floats) -> tuple[Floats, Floats]:
        """Return a book's common variance and the rest, as ``matrices`` would, but far sooner.

        ``exposures`` has a row for each of the last rows of ``residuals``, and one for the step
        after them. It holds each asset's weight times its volatility.
        """
        averages = self._averages(residuals, len(residuals) + 1 - len(exposures))
        families = self.graph.families
        rows = max(_BATCH_CELLS // (families.size * families.shape[1]), 1)
        batches = np.split(exposures, range(rows, len(exposures), rows))
        common, rest = np.hstack([self._batch_variances(averages, batch) for batch in batches])
        return common, rest

    def _batch_variances(self, averages: Iterator[Floats], exposures: Floats) -> Floats:
        """Do the work of ``variances`` for the next rows of ``averages``."""
        n_rows, n_assets = exposures.shape
        families = self.graph.families
        cells = families[:, :, None] * n_assets + families[:, None, :]
        deviations = np.empty((n_rows, n_assets))
        vectors = np.empty((n_rows, 2, n_assets))  # The exposures and the component.
        recent_products = np.empty((n_rows, 2, n_assets))
        recent_blocks = np.empty((n_rows, *cells.shape))
        for row, (exposure, average) in enumerate(zip(exposures, averages, strict=False)):
            deviations[row] = np.sqrt(1 - self.recent + self.recent * average.diagonal())
            vectors[row] = np.array([exposure, self.component]) / deviations[row]
            recent_products[row] = vectors[row] @ average
            recent_blocks[row] = average.take(cells)
        usual_products = (vectors.reshape(-1, n_assets) @ self.target).reshape(vectors.shape)
        products = (1 - self.recent) * usual_products + self.recent * recent_products
        moments = vectors @ products.transpose(0, 2, 1)
        beta = moments[:, 0, 1] / moments[:, 1, 1]
        common = beta * moments[:, 0, 1]
        dense_rest = np.maximum(moments[:, 0, 0] - common, 0)

        blocks = (1 - self.recent) * self.target.take(cells) + self.recent * recent_blocks
        of_members = deviations[:, families]
        blocks /= of_members[..., :, None] * of_members[..., None, :]
        sparse_rest = self.graph.variances(blocks, exposures - np.outer(beta, self.component))
        rest = (1 - self.graph_weight) * dense_rest + self.graph_weight * sparse_rest
        return np.array([common, rest])

    def _averages(self, residuals: Floats, start: int) -> Iterator[Floats]:
        """Yield the recent average before each row from ``start``, and after the last, in place."""
        if not self.recent:
            yield from [self.target] * (len(residuals) + 1 - start)
            return
        residuals = np.clip(residuals, -CLIP, CLIP)
        filler = _Filler(self.target)
        weights = (1 - self.decay) * self.decay ** np.arange(start)[::-1]
        average = np.ascontiguousarray(self.decay**start * self.target)
        filled = filler.fill(residuals[:start], weights, average)
        average += np.dot(filled.T * weights, filled)
        latest_weight = np.array([1 - self.decay])
        for row in residuals[start:, None]:
            yield average
            if np.isnan(row).any():  # What is added here decays with the rest, just below.
                row = filler.fill(row, latest_weight / self.decay, average)
            dgemm(1 - self.decay, row.T, row, self.decay, average.T, overwrite_c=True)
        yield average


class _Filler:
    """Stands in for a missing residual by its distribution given the others. A zero dilutes."""

    def __init__(self, correlation: Floats) -> None:
        self._correlation = correlation
        self._precision: Floats | None = None
        self._given_the_others = lru_cache(maxsize=16)(self._conditional)

    def fill(self, residuals: Floats, weights: Floats, total: Floats) -> Floats:
        """Return the rows with their gaps at their means, and add their covariance to ``total``."""
        missing = np.isnan(residuals)
        filled = np.where(missing, 0.0, residuals)
        rows_by_pattern: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(missing.any(axis=1)).tolist():
            rows_by_pattern.setdefault(missing[row].tobytes(), []).append(row)
        for pattern, rows in rows_by_pattern.items():
            gaps, slopes, covariance = self._given_the_others(pattern)
            filled[np.ix_(np.array(rows), gaps)] = filled[rows] @ slopes
            total[np.ix_(gaps, gaps)] += weights[rows].sum() * covariance
        return filled

    def _conditional(self, pattern: bytes) -> tuple[Ints, Floats, Floats]:
        """Return the missing assets, their slopes on the others, and the covariance left."""
        if self._precision is None:
            ridge = 100 * RIDGE * np.eye(len(self._correlation))
            self._precision = np.asarray(np.linalg.inv(self._correlation + ridge), np.float64)
        gaps = np.flatnonzero(np.frombuffer(pattern, dtype=bool))
        covariance = np.asarray(np.linalg.inv(self._precision[np.ix_(gaps, gaps)]), np.float64)
        return gaps, -self._precision[:, gaps] @ covariance, covariance


def same_step(residuals: Floats) -> Floats:
    """Keep the residuals that cover their own row alone, and so compare with the others in it."""
    after_a_gap = np.zeros(residuals.shape, dtype=bool)
    after_a_gap[1:] = np.isnan(residuals[:-1])
    return np.where(after_a_gap, np.nan, residuals)


def pairwise(residuals: Floats) -> tuple[Floats, Floats]:
    """Return each pair's correlation over the time that both cover, and the returns in that time.

    A residual that covers k rows is shared out among them, as z / √k each. So a monthly fund is
    compared with the whole month of a daily one, as by Hayashi and Yoshida.
    """
    shares = np.zeros(residuals.shape, order="F")  # 1 / k, or 0 outside an asset's life.
    values = np.zeros(residuals.shape, order="F")
    for asset, column in enumerate(np.clip(residuals, -CLIP, CLIP).T):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows):
            lengths = np.diff(rows, prepend=rows[0] - 1)
            life = slice(rows[0], rows[-1] + 1)
            shares[life, asset] = np.repeat(1 / lengths, lengths)
            values[life, asset] = np.repeat(column[rows] / np.sqrt(lengths), lengths)
    alive = np.sign(shares)
    counts = shares.T @ alive
    variances = (values**2).T @ alive / np.maximum(counts, RIDGE)
    shared = np.minimum(counts, counts.T)
    scale = shared * np.sqrt(variances * variances.T)
    return np.clip(values.T @ values / np.maximum(scale, 1e-300), -1, 1), shared


def fit_correlations(
    residuals: Floats, settings: Settings, turns: Ints | None = None
) -> Correlations:
    """Fit to standardised residuals of shape (n_rows, n_assets), with NaN for no price.

    ``turns`` ranks the assets by their closing times, if these differ.
    """
    target, shared = pairwise(residuals)
    counts = np.diag(shared)
    # A monthly fund has few returns, and each covers many rows.
    few = shared < np.minimum(FEWEST_SHARED, np.maximum(np.minimum.outer(counts, counts) / 2, 10))
    few &= shared < len(residuals) // 2
    if few.any():
        target = np.where(few, _through_the_market(target, ~few), target)
    np.fill_diagonal(target, 1.0)
    ranked = same_step(residuals)[:, by_centrality(target)]
    recent = settings.recent
    if recent is None:
        recent = _RECENT * _correlations_move(ranked, settings.decay)
    independent_rows = shared * ~few / _variance_inflation(ranked, target)
    return correlations_about(target, independent_rows, recent, settings, turns)


def correlations_about(
    target: Floats, rows: Floats, recent: float, settings: Settings, turns: Ints | None = None
) -> Correlations:
    """Make pairwise correlations consistent, and search for their graph.

    ``rows`` is how many independent rows each pair's correlation is worth.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(target)
    target = normalised((eigenvectors * np.maximum(eigenvalues, RIDGE)) @ eigenvectors.T)
    component = eigenvectors[:, -1].copy()
    if turns is None:
        turns = np.zeros(len(target), dtype=np.int64)
    graph = fit_graph(target, rows, turns, settings.max_parents, settings.parent_penalty)
    return Correlations(target, component, graph, recent, settings.decay, settings.graph_weight)


def by_centrality(correlation: Floats) -> Ints:
    """Rank the assets by their ties to the others, which the order of the columns does not sway."""
    return np.argsort(-np.abs(correlation).sum(axis=1), kind="stable")


def _through_the_market(correlation: Floats, known: np.ndarray) -> Floats:
    """Guess each pair's correlation from how closely either is tied to the assets that it met."""
    known = known & ~np.eye(len(known), dtype=bool)
    usual = correlation[known].mean() if known.any() else 0.0
    own = ((correlation * known).sum(axis=1) + usual) / (known.sum(axis=1) + 1)
    loadings = np.clip(own / np.sqrt(max(usual, 0.05)), -0.9, 0.9)
    return np.outer(loadings, loadings)


def _variance_inflation(residuals: Floats, correlation: Floats) -> float:
    """Say how much less certain a correlation is than its rows suggest, as large moves coincide."""
    squares = np.nan_to_num(np.clip(residuals, -CLIP, CLIP) ** 2)
    neighbours = np.roll(squares, 1, axis=1)
    joint_kurtosis = (squares * neighbours).mean() / max(squares.mean() ** 2, 1e-300)
    under_normality = 1 + 2 * np.mean(correlation**2)
    return float(np.clip(joint_kurtosis / under_normality, 1, 3))


def _correlations_move(residuals: Floats, decay: float) -> bool:
    """Whether some weight on recent steps raises the likelihood of pairs of assets."""
    n_assets = residuals.shape[1]
    pairs = [(k, k + gap) for gap in (1, 2, 3) for k in range(n_assets - gap)][:_MOST_PAIRS]
    if not pairs:
        return False
    firsts, seconds = np.transpose(pairs)
    first = np.clip(residuals[:, firsts], -CLIP, CLIP)
    second = np.clip(residuals[:, seconds], -CLIP, CLIP)
    both = ~np.isnan(first * second)
    counts = np.maximum(both.sum(axis=0), 1)

    def standardised(values: Floats) -> Floats:
        values = np.where(both, values, 0)
        return values / np.sqrt((values**2).sum(axis=0) / counts + RIDGE)

    def recent_surprise(products: Floats, mean: Floats | float) -> Floats:
        return lfilter([0, 1 - decay], [1, -decay], both * (products - mean), axis=0)

    first = standardised(first)
    second = standardised(second)
    usual = (first * second).sum(axis=0) / counts
    in_covariance = recent_surprise(first * second, usual)
    in_first = recent_surprise(first**2, 1)
    in_second = recent_surprise(second**2, 1)
    usable = both & (np.abs(usual) < 0.999)  # Copies have no correlation to move.

    def log_likelihood(weight: float) -> float:
        variances = (1 + weight * in_first) * (1 + weight * in_second)
        rho = np.clip((usual + weight * in_covariance) / np.sqrt(variances), -0.9999, 0.9999)
        distance = (first**2 - 2 * rho * first * second + second**2) / (1 - rho**2)
        return -float(np.sum(usable * (np.log1p(-(rho**2)) + distance)))

    return log_likelihood(0.2) > log_likelihood(0.0)
