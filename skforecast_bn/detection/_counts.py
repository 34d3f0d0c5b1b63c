"""The exact posterior of a break in a Poisson rate, and the paper's Gibbs sampler."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, gammainc, gammaln, logit, logsumexp, ndtr

from skforecast_bn._utils import Floats, kernel

_MIXTURE_SIZE = 400


@dataclass(frozen=True)
class Split:
    """The evidence on one break. Position k means that the first regime ends with count k.

    ``shapes`` and ``rates`` hold both regimes' gamma posteriors at each position.
    """

    posterior: Floats
    log_odds: float
    shapes: Floats
    rates: Floats

    @property
    def probability(self) -> float:
        """The probability that there is a break."""
        return float(expit(self.log_odds))

    def rate_summary(self, regime: int, coverage: float) -> list[float]:
        """Return a rate's posterior mean and central interval, averaged over the positions."""
        shapes, rates = self.shapes[regime], self.rates[regime]
        levels = (np.arange(_MIXTURE_SIZE) + 0.5) / _MIXTURE_SIZE
        at, weights = np.unique(
            np.searchsorted(np.cumsum(self.posterior), levels), return_counts=True
        )
        mean = float(self.posterior @ (shapes / rates))

        def bound(level: float) -> float:
            def excess(log_ratio: float) -> float:
                below = _gamma_cdf(shapes[at], rates[at] * mean * np.exp(log_ratio))
                return float(below @ weights / _MIXTURE_SIZE - level)

            return 0.0 if excess(-300) > 0 else mean * np.exp(brentq(excess, -300, 50, xtol=1e-9))

        return [mean, bound((1 - coverage) / 2), bound((1 + coverage) / 2)]


def split(counts: Floats, prior: tuple[float, float], min_size: int, probability: float) -> Split:
    """Weigh every position of one break against no break, given a break's prior probability.

    With ``min_size`` 0 the last position, where the second regime is empty, counts as in the paper.
    """
    (a, b), n, mean = prior, len(counts), counts.mean()
    days = np.arange(1.0, n + 1)
    first, second = np.cumsum(counts), np.append(np.cumsum(counts[:0:-1])[::-1], 0)
    shapes, rates = a + np.array([first, second]), b + np.array([days, n - days])
    # Each regime's log marginal is gammaln(shape) - shape·log(rate). Measured from one common
    # rate, its large terms cancel before they are rounded, however large the counts are.
    common = (a + first[-1]) / (b + n)
    surplus = np.cumsum(counts - mean) + days * (mean - common)
    excess = np.array([surplus, surplus[-1] - surplus]) + a - b * common
    relative = excess / (rates * common)
    near = np.abs(relative) < 0.5
    log_ratio = np.where(near, np.log1p(relative * near), np.log(shapes / (rates * common)))
    log_marginal = (shapes * log_ratio - excess + _stirling_remainder(shapes)).sum(axis=0)
    inside = log_marginal[max(min_size, 1) - 1 : n - max(min_size, 1)]
    log_odds = logsumexp(inside) - np.log(len(inside)) - log_marginal[-1] + logit(probability)
    allowed = (days >= min_size) & (days <= n - min_size)
    posterior = np.exp(np.where(allowed, log_marginal - log_marginal[allowed].max(), -np.inf))
    return Split(posterior / posterior.sum(), float(log_odds), shapes, rates)


def _gamma_cdf(shapes: Floats, x: Floats) -> Floats:
    if shapes.min() < 1e3:
        return gammainc(shapes, x)
    # gammainc is slow here, where Wilson and Hilferty's form is good to 1e-5.
    return ndtr((np.cbrt(x / shapes) - 1 + 1 / (9 * shapes)) * 3 * np.sqrt(shapes))


def _stirling_remainder(x: Floats) -> Floats:
    """Return gammaln(x) - x log x + x."""
    out = (np.log(2 * np.pi) - np.log(x)) / 2 + 1 / (12 * x)
    small = x < 1e3
    out[small] = gammaln(x[small]) - x[small] * np.log(x[small]) + x[small]
    return out


@kernel
def gibbs(
    shapes: Floats, rates: Floats, first: int, last: int, n_draws: int, rng: np.random.Generator
) -> Floats:
    """Draw (position, first rate, second rate), updating the three in a random order each time."""
    draws, weights, order = np.empty((n_draws, 3)), np.empty(last + 1), np.arange(3)
    k = (first + last) // 2
    rate = shapes[:, k] / rates[:, k]
    for draw in range(n_draws):
        for i in range(2):
            j = i + int(rng.random() * (3 - i))
            order[i], order[j] = order[j], order[i]
        for step in order:
            if step < 2:
                rate[step] = max(rng.standard_gamma(shapes[step, k]) / rates[step, k], 1e-300)
                continue
            slope, cost, top = np.log(rate[0]) - np.log(rate[1]), rate[0] - rate[1], -np.inf
            for t in range(first, last + 1):
                weights[t] = slope * shapes[0, t] - cost * t
                top = max(top, weights[t])
            total = 0.0
            for t in range(first, last + 1):
                if weights[t] > top - 40:
                    total += np.exp(weights[t] - top)
                weights[t] = total
            k = first + int(np.searchsorted(weights[first:], rng.random() * total))
        draws[draw, 0], draws[draw, 1], draws[draw, 2] = k, rate[0], rate[1]
    return draws
