"""ARMA estimates: a cheap screen of many orders from the rows, then one full fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_toeplitz, toeplitz

from skforecast_bn._utils import Floats
from skforecast_bn.baselines._linear import paper_aic

_REFINED = 5  # Candidates that get least-squares steps after their first estimate.
_LARGEST_ROOT = 0.995


@dataclass(frozen=True)
class Arma:
    """Coefficients of y = Σ ar·y + Σ ma·e + e."""

    ar: Floats
    ma: Floats

    def weights(self, width: int) -> Floats:
        """Return the forecast's weight on each lag, with zero errors before the window."""
        return -divide(np.append(1, -self.ar), np.append(1, self.ma), width + 1)[1:]


def divide(numerator: Floats, denominator: Floats, length: int) -> Floats:
    """Expand a ratio of lag polynomials."""
    from scipy.signal import lfilter

    return lfilter(numerator, denominator, np.eye(1, length)[0])


def screen(
    root: Floats, n_rows: int, orders: Sequence[tuple[int, int]], stationary: bool
) -> tuple[Arma, dict[tuple[int, int], float], bool]:
    """Return the best model by AIC, every order's AIC, and whether its least squares converged.

    ``root`` is the output of ``reduce_rows``. Hannan and Rissanen's regression on the errors of a
    long autoregression gives each order a first estimate.
    """
    lags, y = root[:, :-1], root[:, -1]
    width, most_ma = lags.shape[1], max(q for _, q in orders)
    long = max(0, min(width - most_ma, 4 * most_ma + 10, n_rows // 10))
    whitener = np.zeros(width)
    whitener[: long + 1] = np.append(1, -np.linalg.lstsq(lags[:, :long], y)[0])[:width]
    errors = lags @ toeplitz(whitener, np.zeros(max(most_ma, 1)))

    def score(model: Arma) -> float:
        residual = y - lags @ model.weights(width)
        return paper_aic(float(residual @ residual) / n_rows, len(model.ar) + len(model.ma), n_rows)

    models, converged = {}, {}
    for p, q in orders:
        design = np.column_stack([lags[:, :p], errors[:, :q]])
        estimate: np.ndarray = np.linalg.lstsq(design, y, rcond=1e-8)[0]
        ar = np.append(estimate[: min(p, width)], np.zeros(max(0, p - width)))
        models[p, q] = _stabilise(Arma(ar, estimate[min(p, width) :]), stationary)
    aic = {order: score(model) for order, model in models.items()}
    for order in sorted(aic, key=aic.__getitem__)[:_REFINED]:
        models[order], converged[order] = _refine(models[order], lags, y, n_rows, stationary)
        aic[order] = score(models[order])
    best = min(converged, key=aic.__getitem__)
    return models[best], aic, converged[best]


def _inside(coefficients: Floats, radius: float = _LARGEST_ROOT) -> bool:
    """Whether all roots lie within the radius, by Schur and Cohn's test, which finds none."""
    c = [value / radius**k for k, value in enumerate(coefficients.tolist(), 1)]
    while c:
        if not abs(last := c.pop()) < 1:
            return False
        c = [(a - last * b) / (1 - last * last) for a, b in zip(c, reversed(c), strict=True)]
    return True


def _largest_root(coefficients: Floats) -> float:
    return float(np.abs(np.roots(np.append(1, coefficients))).max(initial=0))


def _shrink(coefficients: Floats) -> Floats:
    factor = 1.0 if _inside(coefficients) else 0.97 / _largest_root(coefficients)
    return coefficients * factor ** np.arange(1, len(coefficients) + 1)


def _stabilise(model: Arma, stationary: bool) -> Arma:
    return Arma(-_shrink(-model.ar) if stationary else model.ar, _shrink(model.ma))


def _refine(
    model: Arma, lags: Floats, y: Floats, n_rows: int, stationary: bool
) -> tuple[Arma, bool]:
    """Take damped Gauss-Newton steps on the squared error, inside the invertible region."""
    width, p, q = lags.shape[1], len(model.ar), len(model.ma)
    residual, damping = y - lags @ model.weights(width), 1e-4
    for _ in range(200 if p + q else 0):
        ma = np.append(1, model.ma)
        filters = (
            divide(np.ones(1), ma, width),
            divide(np.append(1, -model.weights(width)), ma, width),
        )
        shifted = [
            toeplitz(f, np.zeros(width + p + q))[:, :k]
            for f, k in zip(filters, (p, q), strict=True)
        ]
        jacobian = lags @ np.hstack(shifted)
        curvature, gradient = jacobian.T @ jacobian, jacobian.T @ residual
        while damping < 1e6:
            ridge = damping * (y @ y) * np.eye(p + q)
            step = np.linalg.solve(curvature + ridge, gradient)
            trial = Arma(model.ar + step[:p], model.ma + step[p:])
            if _inside(trial.ma) and (not stationary or _inside(-trial.ar)):
                rest = y - lags @ trial.weights(width)
                if rest @ rest < residual @ residual:
                    break
            damping *= 8
        else:
            return model, True
        gain = n_rows * (1 - (rest @ rest) / (residual @ residual))
        model, residual, damping = trial, rest, max(damping / 8, 1e-10)
        if gain < 1e-3:
            return model, True
    return model, not p + q


def maximise_likelihood(series: Floats, start: Arma) -> Arma | None:
    """Polish ``start`` on the exact likelihood. Return None if that fails."""
    from scipy.optimize import minimize
    from scipy.signal import lfilter

    series, p = (series - series.mean()) / series.std(), len(start.ar)
    ma = np.append(1, start.ma)
    sources = (
        lfilter([1], ma, series),
        lfilter(np.append(1, -start.ar), np.convolve(ma, ma), series),
    )
    slopes = [
        np.append(np.zeros(k), source[:-k])
        for source, count in zip(sources, (p, len(start.ma)), strict=True)
        for k in range(1, count + 1)
    ]
    # In units of the least-squares standard errors, the problem is nearly round.
    values, vectors = np.linalg.eigh(np.inner(slopes, slopes))
    root = vectors / np.sqrt(np.maximum(values, 25))

    def model(step: Floats) -> Arma:
        moves = root @ step
        return Arma(start.ar + moves[:p], start.ma + moves[p:])

    def loss(step: Floats) -> float:
        return min(-log_likelihood(series, model(step)), 10.0 * len(series))

    zero, options = np.zeros(len(slopes)), {"maxiter": 200, "gtol": 5e-3, "eps": 1e-5}
    found = minimize(loss, zero, method="BFGS", options=options)
    return model(found.x) if found.status != 1 and found.fun <= loss(zero) + 1e-6 else None


def log_likelihood(series: Floats, model: Arma) -> float:
    """Return the exact Gaussian log likelihood at the best variance, without its constant.

    The errors are those from a zero start, plus the effect of a start that is integrated out.
    """
    from scipy.signal import lfilter

    if not (_inside(-model.ar, 1 - 1e-6) and _inside(model.ma, 1.0)):
        return -np.inf
    n, size = len(series), max(len(model.ar), len(model.ma))
    ar, ma = np.zeros((2, size))
    ar[: len(model.ar)], ma[: len(model.ma)] = model.ar, model.ma
    errors = lfilter(np.append(1, -model.ar), np.append(1, model.ma), series)
    # The start's covariance is a sum of powers of the transition, taken by doubling.
    power, covariance = np.eye(size, k=1), np.outer(ar + ma, ar + ma)
    power[:, 0] = ar
    while np.abs(power).max() > 1e-8:
        covariance, power = covariance + power @ covariance @ power.T, power @ power
    reach = min(n, 200 if _inside(model.ma, 0.85) else 20_000)
    response = np.append(np.zeros(size - 1), divide(np.ones(1), np.append(1, model.ma), reach))
    effects = response[np.arange(reach) + size - 1 - np.arange(size)[:, None]]
    system, pull = np.eye(size) + covariance @ effects @ effects.T, effects @ errors[:reach]
    squares = errors @ errors - pull @ np.linalg.solve(system, covariance @ pull)
    return float(-n * np.log(max(squares, 1e-300) / n) - np.linalg.slogdet(system)[1]) / 2


def _autocovariance(model: Arma, length: int) -> Floats:
    from statsmodels.tsa.arima_process import arma_acovf

    return arma_acovf(np.append(1, -model.ar), np.append(1, model.ma), nobs=length)


def best_predictor(model: Arma, width: int) -> tuple[Floats, float]:
    """Return the best weights on ``width`` lags, and their error variance over the model's own.

    This is what a Kalman filter started inside the row would forecast.
    """
    covariance = _autocovariance(model, width + 1)
    weights = solve_toeplitz(covariance[:-1], covariance[1:])
    return weights, float(covariance[0] - weights @ covariance[1:])
