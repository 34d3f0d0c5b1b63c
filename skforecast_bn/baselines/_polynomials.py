"""Polynomials in the lag operator L."""

import numpy as np

from skforecast_bn._utils import Floats


def lag_polynomial(coefficients: Floats) -> Floats:
    """Return the terms of 1 + c[0]·L + c[1]·L² + ..., from the lowest power up."""
    return np.append(1, coefficients)


def expand_ratio(numerator: Floats, denominator: Floats, n_terms: int) -> Floats:
    """Return the first ``n_terms`` terms of the power series of a ratio of lag polynomials."""
    from scipy.signal import lfilter

    impulse = np.eye(1, n_terms)[0]
    return lfilter(numerator, denominator, impulse)


def expand_inverse(polynomial: Floats, n_terms: int) -> Floats:
    """Return the first ``n_terms`` terms of the power series of 1 / polynomial."""
    return expand_ratio(np.ones(1), polynomial, n_terms)


def has_roots_within(coefficients: Floats, radius: float) -> bool:
    """Return whether all inverse roots of 1 + c[0]·L + c[1]·L² + ... lie within the radius.

    This is Schur and Cohn's test, which does not compute the roots. It lowers the degree by one at
    a time, and each leading coefficient on the way must be below 1 in absolute value.
    """
    terms = [value / radius**power for power, value in enumerate(coefficients.tolist(), 1)]
    while terms:
        leading = terms.pop()
        if not abs(leading) < 1:
            return False
        pairs = zip(terms, reversed(terms), strict=True)
        terms = [(term - leading * mirror) / (1 - leading * leading) for term, mirror in pairs]
    return True


def largest_root(coefficients: Floats) -> float:
    """Return the largest modulus among the inverse roots of 1 + c[0]·L + c[1]·L² + ..."""
    inverse_roots = np.roots(lag_polynomial(coefficients))
    return float(np.abs(inverse_roots).max(initial=0))
