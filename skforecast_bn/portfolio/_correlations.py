"""Correlations that move: the training period's, blended with an average of recent steps.

With z the standardised residuals, T their training correlations and w the weight of recent steps,
the dense correlation matrix D is

    A(t + 1) = decay × A(t) + (1 - decay) × z(t) z(t)',    A(0) = T
    D(t) = (1 - w) × T + w × A(t), scaled to a unit diagonal

Let G be the covariance of the graph that is fitted to D, and v the first principal component of T.
A few parents cannot carry all that many assets share. So the *common* part, which goes with v'z,
comes from D alone, and the graph has its weight g only in the *specific* part that is left:

    loadings = D v / √(v'Dv)
    M = I - D v v' / (v'Dv)
    specific = (1 - g) × (D - loadings loadings') + g × M G M'

The forecast of cov(z) is loadings loadings' + specific.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.signal import lfilter

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.portfolio._graph import Graph, fit_graph, order_by_centrality
from skforecast_bn.portfolio._imputation import GaussianImputer
from skforecast_bn.portfolio._numeric import (
    MATRIX_RIDGE,
    RIDGE,
    TINY,
    Flags,
    decay_weights,
    to_correlation,
)

# In standard deviations, so that one crash or one bad price does not set a correlation.
LARGEST_RESIDUAL = 3.0
# A pair with fewer returns in common has its correlation guessed from the other assets.
FEWEST_SHARED_RETURNS = 30
# The least to which that number falls for an asset with few returns, such as a monthly fund.
_FEWEST_SHARED_IF_INFREQUENT = 10
# For such a guess, the floor of the mean correlation, whose root is a divisor.
_LEAST_MEAN_CORRELATION = 0.05
# For such a guess, the largest loading on the market. It keeps the guess away from 1.
_LARGEST_GUESSED_LOADING = 0.9
# The most by which fat tails may reduce the number of rows that a correlation is worth.
_LARGEST_VARIANCE_INFLATION = 3

# The weight of recent steps, where correlations are found to move.
_RECENT_WEIGHT = 0.7
# The test of whether they move compares this weight with none.
_TESTED_WEIGHT = 0.2
# It pairs each asset with those at these distances in the order of centrality.
_PAIR_DISTANCES = (1, 2, 3)
# It takes at most so many pairs, which bounds its cost in a wide panel.
_MOST_PAIRS = 200
# Two assets that are correlated more closely are copies, and have no correlation to move.
_COPY_CORRELATION = 0.999
# The bound on a correlation in the test, which keeps the likelihood finite.
_LARGEST_CORRELATION = 0.9999

# A row's weight in A, relative to the latest row's, at which it no longer counts.
_NEGLIGIBLE_WEIGHT = 1e-4
# The cells of the regressions that are solved at once, which bounds the memory.
_BATCH_CELLS = 2_000_000
# The patterns of missing assets that are remembered from row to row.
_CACHED_PATTERNS = 16


@stored("portfolio settings")
@dataclass(frozen=True)
class Settings:
    """The validated parameters of ``PortfolioNetwork``. A ``recent`` of None stands for "auto"."""

    max_parents: int
    parent_penalty: float
    recent: float | None
    decay: float
    graph_weight: float


class CorrelationForecast(NamedTuple):
    """One step's cov(z), as loadings of shape (n_assets,) and the specific covariance matrix."""

    loadings: Floats
    specific: Floats


class VarianceParts(NamedTuple):
    """A book's variance on each row: from the common component, and from what that leaves."""

    common: Floats
    specific: Floats


@stored("correlations")
@dataclass(frozen=True)
class Correlations:
    """The fitted parameters of the equations at the top of this module.

    Attributes
    ----------
    target : ndarray of shape (n_assets, n_assets)
        T, the training correlations.
    component : ndarray of shape (n_assets,)
        v, their first principal component.
    graph : Graph
    recent : float
        w, the weight of the recent average.
    decay : float
    graph_weight : float
        g, the weight of the graph in the specific covariance.
    """

    target: Floats
    component: Floats
    graph: Graph
    recent: float
    decay: float
    graph_weight: float

    @property
    def memory(self) -> int:
        """The number of past rows that count in the recent average."""
        if not self.recent:
            return 1
        return int(np.log(_NEGLIGIBLE_WEIGHT) / np.log(self.decay))

    def forecasts(self, residuals: Floats, start: int) -> Iterator[CorrelationForecast]:
        """Yield the forecast for each row from ``start``, and for the step after the last.

        ``residuals`` has shape (n_rows, n_assets). Each forecast uses the rows before its own.
        """
        for average in self._recent_averages(residuals, start):
            dense = to_correlation(self._blend_recent(self.target, average))
            with_component = dense @ self.component
            component_variance = self.component @ with_component
            loadings = with_component / np.sqrt(component_variance)
            dense_specific = dense - np.outer(loadings, loadings)

            # M G M' with M = I - betas v', multiplied out so that no two matrices are multiplied.
            betas = with_component / component_variance
            sparse = self.graph.implied_covariance(dense)
            sparse_with_component = sparse @ self.component
            sparse_variance = self.component @ sparse_with_component
            cross_term = np.outer(betas, sparse_with_component - betas * sparse_variance / 2)
            sparse_specific = sparse - cross_term - cross_term.T
            yield CorrelationForecast(loadings, self._blend_graph(dense_specific, sparse_specific))

    def book_variances(self, residuals: Floats, exposures: Floats) -> VarianceParts:
        """Return a book's variances as ``forecasts`` would give them, but far sooner.

        ``exposures`` holds each asset's weight times its volatility. It has a row for each of the
        last rows of ``residuals``, and one for the step after them.
        """
        start = len(residuals) + 1 - len(exposures)
        averages = self._recent_averages(residuals, start)
        n_assets, family_size = self.graph.families.shape
        batch_rows = max(_BATCH_CELLS // (n_assets * family_size**2), 1)

        common = np.empty(len(exposures))
        specific = np.empty(len(exposures))
        for first in range(0, len(exposures), batch_rows):
            batch = slice(first, first + batch_rows)
            common[batch], specific[batch] = self._batch_variances(averages, exposures[batch])
        return VarianceParts(common, specific)

    def _batch_variances(self, averages: Iterator[Floats], exposures: Floats) -> VarianceParts:
        """Return the variances of some rows of exposures, taking as many of the ``averages``.

        D is never formed. With x a row of exposures, only x'Dx, x'Dv, v'Dv and the correlations
        within each family of the graph are needed.
        """
        n_rows, n_assets = exposures.shape
        families = self.graph.families
        family_cells = families[:, :, None] * n_assets + families[:, None, :]

        # Dividing x and v by the roots of the blend's diagonal is the same as scaling the blend.
        deviations = np.empty((n_rows, n_assets))
        vectors = np.empty((n_rows, 2, n_assets))
        recent_products = np.empty((n_rows, 2, n_assets))
        recent_families = np.empty((n_rows, *family_cells.shape))
        for row in range(n_rows):
            average = next(averages)
            deviations[row] = np.sqrt(self._blend_recent(1.0, average.diagonal()))
            vectors[row] = np.array([exposures[row], self.component]) / deviations[row]
            recent_products[row] = vectors[row] @ average
            recent_families[row] = average.take(family_cells)

        target_products = (vectors.reshape(-1, n_assets) @ self.target).reshape(vectors.shape)
        products = self._blend_recent(target_products, recent_products)
        moments = vectors @ products.transpose(0, 2, 1)
        book_variance = moments[:, 0, 0]
        book_with_component = moments[:, 0, 1]
        component_variance = moments[:, 1, 1]
        book_beta = book_with_component / component_variance
        common = book_beta * book_with_component
        dense_specific = np.maximum(book_variance - common, 0)

        family_correlations = self._blend_recent(self.target.take(family_cells), recent_families)
        family_deviations = deviations[:, families]
        family_correlations /= family_deviations[..., :, None] * family_deviations[..., None, :]
        specific_exposures = exposures - np.outer(book_beta, self.component)
        sparse_specific = self.graph.implied_variances(family_correlations, specific_exposures)
        return VarianceParts(common, self._blend_graph(dense_specific, sparse_specific))

    def _recent_averages(self, residuals: Floats, start: int) -> Iterator[Floats]:
        """Yield A before each row from ``start``, and after the last.

        The same array is yielded each time, and updated in place. A row with missing residuals
        enters by the expectation of z z' given the others.
        """
        if not self.recent:
            for _ in range(start, len(residuals) + 1):
                yield self.target
            return

        residuals = clip_residuals(residuals)
        imputer = GaussianImputer(self.target, MATRIX_RIDGE, _CACHED_PATTERNS)

        # The rows before the start are summed at once.
        weights = (1 - self.decay) * decay_weights(start, self.decay)
        average = np.ascontiguousarray(self.decay**start * self.target)
        filled = imputer.fill(residuals[:start], weights, second_moments=average)
        average += np.dot(filled.T * weights, filled)

        # What the imputer adds to the average is multiplied by the decay just afterwards.
        weight_before_decay = np.array([1 - self.decay]) / self.decay
        for row in residuals[start:, None]:
            yield average
            if np.isnan(row).any():
                row = imputer.fill(row, weight_before_decay, second_moments=average)
            # average = (1 - decay) × row' row + decay × average, without a temporary matrix.
            dgemm(1 - self.decay, row.T, row, beta=self.decay, c=average.T, overwrite_c=True)
        yield average

    def _blend_recent(self, training: Floats | float, recent: Floats) -> Floats:
        """Return (1 - w) × training + w × recent."""
        return (1 - self.recent) * training + self.recent * recent

    def _blend_graph(self, dense: Floats, sparse: Floats) -> Floats:
        """Return (1 - g) × dense + g × sparse."""
        return (1 - self.graph_weight) * dense + self.graph_weight * sparse


def clip_residuals(residuals: Floats) -> Floats:
    """Bound standardised residuals, as they are bounded in every estimate of a correlation."""
    return np.clip(residuals, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)


def synchronous_residuals(residuals: Floats) -> Floats:
    """Put NaN for each residual after a gap. It covers more time than the others in its row."""
    follows_a_gap = np.zeros(residuals.shape, dtype=bool)
    follows_a_gap[1:] = np.isnan(residuals[:-1])
    return np.where(follows_a_gap, np.nan, residuals)


def fit_correlations(
    residuals: Floats, settings: Settings, closing_ranks: Ints | None = None
) -> Correlations:
    """Fit to standardised residuals of shape (n_rows, n_assets), with NaN for no price.

    ``closing_ranks`` ranks the assets by their closing times, if these differ.
    """
    target, n_shared = _pairwise_correlations(residuals)
    too_few_shared = _has_too_few_shared_returns(n_shared, len(residuals))
    if too_few_shared.any():
        guesses = _one_factor_correlations(target, is_known=~too_few_shared)
        target = np.where(too_few_shared, guesses, target)
    np.fill_diagonal(target, 1.0)

    # Both tests below pair neighbouring columns, and must not depend on the user's order.
    ordered_residuals = synchronous_residuals(residuals)[:, order_by_centrality(target)]
    if settings.recent is not None:
        recent = settings.recent
    elif _correlations_move(ordered_residuals, settings.decay):
        recent = _RECENT_WEIGHT
    else:
        recent = 0.0

    inflation = _variance_inflation(ordered_residuals, target)
    effective_rows = np.where(too_few_shared, 0.0, n_shared) / inflation
    return correlations_from_target(target, effective_rows, recent, settings, closing_ranks)


def correlations_from_target(
    target: Floats,
    effective_rows: Floats,
    recent: float,
    settings: Settings,
    closing_ranks: Ints | None = None,
) -> Correlations:
    """Make pairwise correlations positive definite, and find their component and their graph.

    ``effective_rows`` is the number of independent rows that each pair's correlation is worth.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(target)
    positive_definite = (eigenvectors * np.maximum(eigenvalues, RIDGE)) @ eigenvectors.T
    target = to_correlation(positive_definite)
    component = eigenvectors[:, -1].copy()
    if closing_ranks is None:
        closing_ranks = np.zeros(len(target), dtype=np.int64)
    graph = fit_graph(
        target, effective_rows, closing_ranks, settings.max_parents, settings.parent_penalty
    )
    return Correlations(target, component, graph, recent, settings.decay, settings.graph_weight)


def _pairwise_correlations(residuals: Floats) -> tuple[Floats, Floats]:
    """Return each pair's correlation over the time that both cover, and their shared returns.

    A residual that covers k rows is shared out among them, as z / √k each. So a monthly fund is
    compared with the whole month of a daily one, as by Hayashi and Yoshida. The number of shared
    returns is that of the asset with fewer. Both results have shape (n_assets, n_assets).
    """
    # The share of a return that falls on each row is 1 / k, or 0 outside the asset's life.
    return_shares = np.zeros(residuals.shape, order="F")
    row_residuals = np.zeros(residuals.shape, order="F")
    for asset, column in enumerate(clip_residuals(residuals).T):
        rows = np.flatnonzero(~np.isnan(column))
        if not len(rows):
            continue
        lengths = np.diff(rows, prepend=rows[0] - 1)
        life = slice(rows[0], rows[-1] + 1)
        return_shares[life, asset] = np.repeat(1 / lengths, lengths)
        row_residuals[life, asset] = np.repeat(column[rows] / np.sqrt(lengths), lengths)

    # Cell (i, j) of the next two matrices is of asset i, during the life of asset j.
    is_alive = np.sign(return_shares)
    n_returns = return_shares.T @ is_alive
    variances = (row_residuals**2).T @ is_alive / np.maximum(n_returns, RIDGE)

    n_shared = np.minimum(n_returns, n_returns.T)
    normalisers = np.maximum(n_shared * np.sqrt(variances * variances.T), TINY)
    correlations = row_residuals.T @ row_residuals / normalisers
    return np.clip(correlations, -1, 1), n_shared


def _has_too_few_shared_returns(n_shared: Floats, n_rows: int) -> Flags:
    """Flag the pairs whose own correlation is not to be used."""
    # A monthly fund has few returns, and each covers many rows. Half of them are enough.
    n_returns = np.diag(n_shared)
    half_of_the_fewer = np.minimum.outer(n_returns, n_returns) / 2
    needed = np.clip(half_of_the_fewer, _FEWEST_SHARED_IF_INFREQUENT, FEWEST_SHARED_RETURNS)
    return (n_shared < needed) & (n_shared < n_rows // 2)


def _one_factor_correlations(correlation: Floats, is_known: Flags) -> Floats:
    """Guess each pair's correlation as the product of the two assets' loadings on one market.

    An asset's loading is its mean known correlation, over the root of the mean of all known ones.
    That overall mean counts as one more of each asset's own.
    """
    is_known = is_known & ~np.eye(len(is_known), dtype=bool)
    overall_mean = 0.0
    if is_known.any():
        overall_mean = correlation[is_known].mean()
    totals = (correlation * is_known).sum(axis=1) + overall_mean
    asset_means = totals / (is_known.sum(axis=1) + 1)
    loadings = asset_means / np.sqrt(max(overall_mean, _LEAST_MEAN_CORRELATION))
    loadings = np.clip(loadings, -_LARGEST_GUESSED_LOADING, _LARGEST_GUESSED_LOADING)
    return np.outer(loadings, loadings)


def _variance_inflation(residuals: Floats, correlation: Floats) -> float:
    """Return how much larger the variance of a sample correlation is than under normality.

    Large moves coincide, which raises E[x² y²] above the 1 + 2 ρ² of a normal pair. The ratio of
    the two is measured on neighbouring columns.
    """
    squares = np.nan_to_num(clip_residuals(residuals) ** 2)
    neighbours_squares = np.roll(squares, 1, axis=1)
    cokurtosis = (squares * neighbours_squares).mean() / max(squares.mean() ** 2, TINY)
    normal_cokurtosis = 1 + 2 * np.mean(correlation**2)
    return float(np.clip(cokurtosis / normal_cokurtosis, 1, _LARGEST_VARIANCE_INFLATION))


def _correlations_move(residuals: Floats, decay: float) -> bool:
    """Return whether some weight on recent steps raises the normal likelihood of pairs of assets.

    Each pair gets the dense correlation D of this module, from its own two columns alone.
    """
    pairs = _neighbouring_pairs(residuals.shape[1])
    if not pairs:
        return False
    first_assets, second_assets = np.transpose(pairs)
    first = clip_residuals(residuals[:, first_assets])
    second = clip_residuals(residuals[:, second_assets])
    both_priced = ~np.isnan(first * second)
    n_shared = np.maximum(both_priced.sum(axis=0), 1)

    def with_unit_variance(values: Floats) -> Floats:
        values = np.where(both_priced, values, 0)
        return values / np.sqrt((values**2).sum(axis=0) / n_shared + RIDGE)

    def past_average_excess(products: Floats, mean: Floats | float) -> Floats:
        return lfilter([0, 1 - decay], [1, -decay], both_priced * (products - mean), axis=0)

    first = with_unit_variance(first)
    second = with_unit_variance(second)
    constant_correlation = (first * second).sum(axis=0) / n_shared
    excess_covariance = past_average_excess(first * second, constant_correlation)
    first_excess_variance = past_average_excess(first**2, 1)
    second_excess_variance = past_average_excess(second**2, 1)
    is_usable = both_priced & (np.abs(constant_correlation) < _COPY_CORRELATION)

    def deviance(weight: float) -> float:
        """Return -2 × the log likelihood, up to a constant, under this weight of recent steps."""
        covariance = constant_correlation + weight * excess_covariance
        variances = (1 + weight * first_excess_variance) * (1 + weight * second_excess_variance)
        rho = np.clip(covariance / np.sqrt(variances), -_LARGEST_CORRELATION, _LARGEST_CORRELATION)
        squared_distance = (first**2 - 2 * rho * first * second + second**2) / (1 - rho**2)
        log_determinant = np.log1p(-(rho**2))
        return float(np.sum(is_usable * (log_determinant + squared_distance)))

    return deviance(_TESTED_WEIGHT) < deviance(0.0)


def _neighbouring_pairs(n_assets: int) -> list[tuple[int, int]]:
    """Return pairs of columns that lie close together, the closest first."""
    pairs = []
    for distance in _PAIR_DISTANCES:
        for asset in range(n_assets - distance):
            pairs.append((asset, asset + distance))
    return pairs[:_MOST_PAIRS]
