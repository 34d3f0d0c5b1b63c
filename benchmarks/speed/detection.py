"""BSADF and the Poisson posterior."""

import numpy as np
from scipy.special import gammaln, softmax

import skforecast_bn as lib
from benchmarks._simulate import arma
from benchmarks.speed import Case


def bsadf(size):
    x = np.cumsum(arma(size))
    return lambda: lib.bsadf(x)


def pyexuber(size):
    import exuber

    x = np.cumsum(arma(size))
    np.testing.assert_allclose(np.ravel(exuber.radf(x).gsadf), np.nanmax(lib.bsadf(x)), atol=1e-6)
    return lambda: exuber.radf(x)


def counts(size):
    return np.random.default_rng(0).poisson(np.where(np.arange(size) < size // 3, 5, 5.2))


def poisson(size):
    series = counts(size)
    return lambda: lib.PoissonChangePoint.published().fit(series)


def bare_formula(size):
    series = counts(size)

    def posterior():
        sums, days = np.cumsum(series), np.arange(1, size + 1)
        shapes, rates = (
            0.01 + np.array([sums, sums[-1] - sums]),
            0.01 + np.array([days, size - days]),
        )
        return softmax((gammaln(shapes) - shapes * np.log(rates)).sum(axis=0))

    return posterior


CASES = [
    Case("BSADF", 1680, bsadf, "pyexuber", pyexuber, 15),
    Case("BSADF", 5000, bsadf, "pyexuber", pyexuber, 15),
    Case("Poisson change point", 100_000, poisson, "the bare formula in numpy", bare_formula),
]
