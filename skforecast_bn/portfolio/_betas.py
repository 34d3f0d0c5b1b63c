"""Present betas: regressions of simple returns on a few drivers, with recent rows weighing most."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from skforecast_bn._utils import Floats
from skforecast_bn.network import fit_marginal_model
from skforecast_bn.portfolio._panel import Panel

_DECAYS = (0.97, 0.99, 1.0)  # Of the weights of past rows. The history picks one.
_LARGEST_MOVE = 6.0  # Standard deviations. A row with a larger move weighs less.


def simple(log_returns: Floats) -> Floats:
    """Turn percent log returns into percent simple returns."""
    return 100 * np.expm1(log_returns / 100)


@dataclass(frozen=True)
class Betas:
    """The drivers' present covariance, and each asset's slopes on them.

    ``loadings`` is each asset's covariance with a unit shock to what the drivers leave of the book,
    and ``leftovers`` the root of its own such variance. ``market_residuals`` are the first
    driver's, by row.
    """

    covariance: Floats
    slopes: Floats
    loadings: Floats
    leftovers: Floats
    market_residuals: Floats


def fit_betas(panel: Panel, drivers: Floats, weights: Floats) -> Betas:
    """Regress each asset on the drivers, over the stretches of time that all of them cover.

    Rows are scaled by the first driver's volatility, and the recent ones weigh most.
    """
    n_assets = panel.returns.shape[1]
    shared = np.flatnonzero(~np.isnan(drivers).any(axis=1))
    if len(shared) < 3 + drivers.shape[1]:
        raise ValueError(
            f"The assets in the scenario share only {len(shared)} dates with each other and with "
            "the positions, which cannot show how they move together."
        )
    levels = np.nancumsum(drivers, axis=0)
    lengths = np.diff(shared)
    moves = simple(np.diff(levels[shared], axis=0)) / np.sqrt(lengths)[:, None]
    scale = fit_marginal_model(moves[:, 0]).volatility(moves[:, 0])
    scaled = moves / scale[:-1, None]
    decay = _best_decay(scaled)
    sizes = np.abs(scaled) / np.maximum(scaled.std(axis=0), 1e-300)
    caution = 1 / np.maximum(sizes.max(axis=1) / _LARGEST_MOVE, 1) ** 2
    row_weights = _fading(len(scaled), decay) * caution
    row_weights /= row_weights.sum()
    covariance = scale[-1] ** 2 * (scaled.T * row_weights) @ scaled

    slopes = np.zeros((n_assets, drivers.shape[1]))
    residuals = np.zeros((len(scaled), n_assets))
    variances = np.zeros(n_assets)
    for asset, column in enumerate(panel.returns.T):
        own = np.flatnonzero(~np.isnan(column[shared]))
        if len(own) < 3 + drivers.shape[1]:
            continue
        rows = shared[own]
        units = np.sqrt(np.diff(np.append(0, np.cumsum(lengths))[own])) * scale[own[1:] - 1]
        x = simple(np.diff(levels[rows], axis=0)) / units[:, None]
        y = simple(np.diff(np.nancumsum(column)[rows])) / units
        # A monthly fund has too few returns to forget any.
        own_decay = decay if np.median(np.diff(own)) < 3 else 1.0
        own_weights = _fading(len(y), own_decay) * caution[own[1:] - 1]
        own_weights /= own_weights.sum()
        moments = (x.T * own_weights) @ x
        slopes[asset] = np.linalg.lstsq(moments, (x.T * own_weights) @ y, rcond=1e-10)[0]
        left = y - x @ slopes[asset]
        variances[asset] = own_weights @ left**2
        residuals[own[1:] - 1, asset] = left

    # What the shared rows miss of a young or a monthly asset's variance is taken as its own.
    unseen = np.maximum(variances - row_weights @ residuals**2, 0)
    with_book = (row_weights * (residuals @ weights)) @ residuals + unseen * weights
    loadings = scale[-1] * with_book / np.sqrt(max(with_book @ weights, 1e-300))
    market_residuals = np.full(len(panel), np.nan)
    market_residuals[shared[1:]] = scaled[:, 0]
    return Betas(covariance, slopes, loadings, scale[-1] * np.sqrt(variances), market_residuals)


def _fading(n_rows: int, decay: float) -> Floats:
    return np.power(decay, np.arange(n_rows, dtype=np.float64)[::-1])


def _best_decay(scaled: Floats) -> float:
    """Choose the decay whose betas best forecast the first driver from the second."""
    if scaled.shape[1] < 2:
        return _DECAYS[0]
    market, asset = (
        np.clip(x / max(x.std(), 1e-300), -_LARGEST_MOVE, _LARGEST_MOVE) for x in scaled.T[:2]
    )

    def loss(decay: float) -> float:
        covariances = lfilter([0, 1], [1, -decay], market * asset)
        variances = lfilter([0, 1], [1, -decay], asset**2)
        return float(np.sum((market - asset * covariances / (variances + 1)) ** 2))

    return min(_DECAYS, key=loss)
