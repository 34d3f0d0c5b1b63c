from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import skforecast_bn as lib
from benchmarks._simulate import dated, stochastic_volatility
from skforecast_bn.volatility._filter import (
    MEAN_1,
    N_STATE_ENTRIES,
    VARIANCE_1,
    VARIANCE_2,
    run_filter,
)
from skforecast_bn.volatility._model import Parameters
from skforecast_bn.volatility._predictive import simulate, standardised_quantiles


class Filtered(NamedTuple):
    log_likelihood: float
    next_mean: float
    next_variance: float


def particle_filter(returns, parameters, n_particles=40_000):
    """Return the log likelihood, and the moments of the first series' h - mu on the next day."""
    rng = np.random.default_rng(0)
    mu = np.array([[parameters.mu], [parameters.mu_2]])
    phi = np.array([[parameters.phi], [parameters.phi_2]])
    sigma = np.array([[parameters.sigma], [parameters.sigma_2]])
    transition = np.array([[parameters.phi, parameters.phi_12], [0, parameters.phi_2]])
    nu = parameters.nu
    rho = parameters.rho
    levels = (np.arange(n_particles) + 0.5) / n_particles

    particles = rng.standard_normal((2, n_particles)) * sigma / np.sqrt(1 - phi**2)
    log_likelihood = 0.0
    for day in returns.T:
        volatility = np.exp((particles + mu) / 2)[: len(day)]
        if nu < np.inf:
            volatility *= np.sqrt((nu - 2) / rng.chisquare(nu, n_particles))
        return_shocks = day[:, None] / volatility
        densities = np.exp(-(return_shocks**2) / 2) / volatility / np.sqrt(2 * np.pi)
        weights = densities.prod(axis=0)
        log_likelihood += np.log(weights.mean())

        survivors = np.searchsorted(np.cumsum(weights) / weights.sum(), levels)
        shocks = rng.standard_normal((2, n_particles))
        shocks[0] = rho * return_shocks[0, survivors] + np.sqrt(1 - rho**2) * shocks[0]
        particles = transition @ particles[:, survivors] + sigma * shocks
    return Filtered(log_likelihood, particles[0].mean(), particles[0].var())


@pytest.mark.parametrize(
    ("n_series", "extensions"),
    [
        (1, {}),
        (1, {"rho": -0.6}),
        (1, {"nu": 6.0, "rho": -0.6}),
        (2, {"phi_2": 0.9, "sigma_2": 0.3, "phi_12": 0.1}),
    ],
    ids=["plain", "leverage", "t and leverage", "spillover"],
)
def test_the_filter_agrees_with_a_particle_filter(n_series, extensions):
    parameters = Parameters(mu=0.2, phi=0.9, sigma=0.25, **extensions)
    rng = np.random.default_rng(0)
    returns = np.array([stochastic_volatility(200, rng)[0] for _ in range(n_series)])
    expected = particle_filter(returns, parameters)

    states = np.empty((1, N_STATE_ENTRIES))
    log_likelihood = run_filter(returns, parameters, True, states)
    assert log_likelihood == pytest.approx(expected.log_likelihood, abs=0.3)
    assert states[0, MEAN_1] == pytest.approx(expected.next_mean, abs=0.02)
    assert states[0, VARIANCE_1] == pytest.approx(expected.next_variance, abs=0.02)


@pytest.mark.parametrize("nu", [np.inf, 5.0])
def test_quantiles_equal_those_of_simulated_returns(nu):
    levels = np.array([0.01, 0.2, 0.9])
    log_variance_sd = 0.37
    state = np.zeros(N_STATE_ENTRIES)
    state[VARIANCE_1] = log_variance_sd**2
    state[VARIANCE_2] = 1
    parameters = Parameters(mu=0, phi=0.9, sigma=0.2, nu=nu)
    day = next(simulate(parameters, state, 10**6, np.random.default_rng(0)))

    uncertain, certain = standardised_quantiles(np.array([log_variance_sd, 0]), nu, levels[None])
    np.testing.assert_allclose(uncertain, np.quantile(day.returns[0], levels), rtol=0.01)
    np.testing.assert_allclose(certain, stats.t.ppf(levels, nu) * np.sqrt(1 - 2 / nu), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # Any fit will do.
@pytest.mark.filterwarnings("ignore:.*has seen its own future")
def test_filtered_volatility_never_looks_ahead():
    series, _ = stochastic_volatility(400, np.random.default_rng(0))
    returns = dated(series).to_frame("a")
    returns["b"] = series[::-1]
    model = lib.BivariateStochasticVolatility(n_draws=50, n_chains=1).fit(returns)
    changed = returns.copy()
    changed.iloc[200:] *= 30

    before = model.predict_volatility(returns)
    after = model.predict_volatility(changed)
    assert before[:201].equals(after[:201])
    assert (after.iloc[201] > before.iloc[201]).all()
    ahead = model.forecast(returns[:-1], n_paths=100_000).xs("volatility", axis=1, level=1)
    np.testing.assert_allclose(ahead.iloc[0], before.iloc[-1], rtol=0.01)


def test_the_forecaster_recovers_persistence_from_shuffled_rows():
    returns, _ = stochastic_volatility(3000, np.random.default_rng(0), phi=0.97)
    X, y = lib.make_windows(returns)
    order = np.random.default_rng(0).permutation(len(y))
    model = lib.StochasticVolatilityForecaster("normal", leverage=False)
    model.fit(X.iloc[order], y.iloc[order])
    assert model.summary_["mean"]["phi"] == pytest.approx(0.97, abs=0.025)
