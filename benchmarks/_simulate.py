"""Series with a known truth, for the benchmarks and the tests."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

# Each gives the next value's mean from the last two values.
THRESHOLD_MODELS = {
    "kink": lambda a, b: 0.6 * a if a < 0 else -0.5 * a,
    "jump": lambda a, b: 1 + 0.5 * a if a < 0 else -1 + 0.4 * a,
    "delay 2": lambda a, b: 0.7 * a if b < 0 else -0.5 * a,
    "off centre": lambda a, b: -0.8 * a if a < 0.7 else 0.6 * a,
    "band": lambda a, b: 0.8 * a if abs(a) < 1 else -0.3 * a,
}


def dated(values, name=None):
    return pd.Series(values, pd.bdate_range("1990-01-01", periods=len(values)), name=name)


def linked_assets(n, assets=8, degrees=None, seed=0):
    """Return normal or t returns from a known network, its edges, and their covariance."""
    random = np.random.default_rng(seed)
    slopes = np.zeros((assets, assets))
    for child in range(1, assets):
        parents = random.choice(child, min(child, 1 + (child % 3 == 0)), replace=False)
        slopes[child, parents] = random.uniform(0.5, 0.9, len(parents)) / np.sqrt(len(parents))
    root = np.linalg.inv(np.eye(assets) - slopes)
    shocks = random.standard_normal((n, assets))
    if degrees:
        shocks *= np.sqrt((degrees - 2) / random.chisquare(degrees, (n, 1)))
    days = pd.bdate_range("2000-01-03", periods=n)
    returns = pd.DataFrame(shocks @ root.T, days).add_prefix("a")
    edges = {frozenset(returns.columns[list(pair)]) for pair in np.argwhere(slopes)}
    return returns, edges, root @ root.T


def stocks(n, assets=6, seed=0, correlation=0.5, news_rate=0.0):
    """Return weekday returns of unit variance that share a GARCH market, up to a Friday.

    With the chance ``news_rate``, a stock also jumps on news of its own.
    """
    random = np.random.default_rng(seed)
    market = garch(n, seed + 1000, alpha=0.05, beta=0.92)
    own = random.standard_normal((n, assets))
    returns = np.sqrt(correlation) * market[:, None] + np.sqrt(1 - correlation) * own
    returns += 5 * random.standard_normal((n, assets)) * (random.random((n, assets)) < news_rate)
    return pd.DataFrame(returns, pd.bdate_range(end="2024-06-28", periods=n)).add_prefix("s")


def gjr(n, seed, alpha, gamma, beta, degrees=6):
    """Return GJR-GARCH noise with t errors and unit variance."""
    shocks = np.random.default_rng(seed).standard_t(degrees, n + 500) * np.sqrt(1 - 2 / degrees)
    omega, variance, out = 1 - alpha - gamma / 2 - beta, 1.0, []
    for shock in shocks.tolist():
        out.append(value := variance**0.5 * shock)
        variance = omega + (alpha + gamma * (value < 0)) * value**2 + beta * variance
    return np.array(out[500:])


def two_markets(n, seed, lead=0.0, returns=0.7, shocks=0.8, phi=0.97, sigma=0.2):
    """Return two markets with same-day correlations. The second's volatility may lead."""
    random, h = np.random.default_rng(seed), np.zeros((n + 200, 2))
    e, u = (random.multivariate_normal([0, 0], [[1, r], [r, 1]], len(h)) for r in (returns, shocks))
    slopes = np.array([[phi - lead, lead], [0, phi]])
    for t in range(1, len(h)):
        h[t] = slopes @ h[t - 1] + sigma * u[t]
    return (np.exp(h / 2) * e)[200:]


def prices_from(returns):
    return dated(100 * np.exp(np.cumsum(returns) / 100), "close")


def arma(n, ar=(), ma=(), seed=0):
    noise = np.random.default_rng(seed).standard_normal(n + 200)
    return lfilter([1, *ma], [1, *(-a for a in ar)], noise)[200:]


def garch(n, seed=0, alpha=0.08, beta=0.9, gamma=0.0):
    noise = np.random.default_rng(seed).standard_t(7, n) * np.sqrt(5 / 7)
    variance, omega = 1.0, 1 - alpha - beta - gamma / 2
    for t in range(n):
        noise[t] *= np.sqrt(variance)
        variance = omega + (alpha + gamma * (noise[t] < 0)) * noise[t] ** 2 + beta * variance
    return noise


def threshold_autoregression(kind, n, seed=0):
    """Return the series and its noise."""
    noise = np.random.default_rng(seed).standard_normal(n)
    y = noise.copy()
    for t in range(2, n):
        y[t] += THRESHOLD_MODELS[kind](y[t - 1], y[t - 2])
    return y, noise


def irregular_cycle(n, seed=0, period=50):
    """Return prices that swing by 5%, at a wandering pace, about a random walk."""
    rng = np.random.default_rng(seed)
    pace = np.exp(lfilter([0.06], [1, -0.98], rng.standard_normal(n)))
    cycle = 0.05 * np.sin(np.cumsum(2 * np.pi / period * pace))
    return dated(100 * np.exp(cycle + np.cumsum(rng.normal(0.0002, 0.006, n))), "close")


def overdispersed_counts(means, seed=0, dispersion=20, correlation=0.0):
    normal = arma(len(means), [correlation], seed=seed) * np.sqrt(1 - correlation**2)
    size = np.asarray(means) / (dispersion - 1)
    return stats.nbinom.ppf(stats.norm.cdf(normal), size, 1 / dispersion)


def stochastic_volatility(
    n, rng, mu=0.0, phi=0.95, sigma=0.25, rho=0.0, nu=None, drive=None, stationary=True
):
    """Return the returns and h - mu. ``drive`` is added to the next day's h."""
    shocks, steps = rng.standard_normal((2, n))
    steps[1:] = rho * shocks[:-1] + np.sqrt(1 - rho**2) * steps[1:]
    steps[0] /= np.sqrt(1 - phi**2) if stationary else 1
    steps *= sigma
    if drive is not None:
        steps[1:] += drive[:-1]
    x = lfilter([1], [1, -phi], steps)
    tails = 1 if nu is None else np.sqrt((nu - 2) / rng.chisquare(nu, n))
    return np.exp((mu + x) / 2) * shocks * tails, x
