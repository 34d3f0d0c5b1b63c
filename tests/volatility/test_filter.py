import numpy as np
import pytest
from scipy import stats

import skforecast_bn as lib
from benchmarks._simulate import dated, stochastic_volatility
from skforecast_bn.volatility._filter import run_filter
from skforecast_bn.volatility._model import Parameters
from skforecast_bn.volatility._predictive import simulate, standard_quantiles


def particle_filter(returns, p, size=40_000):
    rng, total = np.random.default_rng(0), 0.0
    x = (
        rng.standard_normal((2, size))
        * np.c_[[p.sigma / (1 - p.phi**2) ** 0.5, p.sigma_2 / (1 - p.phi_2**2) ** 0.5]]
    )
    for day in returns.T:
        spread = np.exp((x + np.c_[[p.mu, p.mu_2]]) / 2)[: len(day)]
        spread *= 1 if p.nu == np.inf else np.sqrt((p.nu - 2) / rng.chisquare(p.nu, size))
        shocks = day[:, None] / spread
        weights = (np.exp(-(shocks**2) / 2) / spread / np.sqrt(2 * np.pi)).prod(axis=0)
        total += np.log(weights.mean())
        kept = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(size) + 0.5) / size)
        x, steps = x[:, kept], rng.standard_normal((2, size))
        steps[0] = p.rho * shocks[0, kept] + np.sqrt(1 - p.rho**2) * steps[0]
        x = np.array([[p.phi, p.phi_12], [0, p.phi_2]]) @ x + np.c_[[p.sigma, p.sigma_2]] * steps
    return total, x[0].mean(), x[0].var()


@pytest.mark.parametrize(
    "extra",
    [{}, {"rho": -0.6}, {"nu": 6.0, "rho": -0.6}, {"phi_2": 0.9, "sigma_2": 0.3, "phi_12": 0.1}],
    ids=str,
)
def test_the_filter_agrees_with_a_particle_filter(extra):
    p, rng = Parameters(0.2, 0.9, 0.25, **extra), np.random.default_rng(0)
    returns = np.array([stochastic_volatility(200, rng)[0] for _ in range(1 + ("phi_2" in extra))])
    state, (total, mean, variance) = np.empty((1, 5)), particle_filter(returns, p)
    assert run_filter(returns, p, True, state) == pytest.approx(total, abs=0.3)
    assert state[0, [0, 2]] == pytest.approx([mean, variance], abs=0.02)


@pytest.mark.parametrize("nu", [np.inf, 5.0])
def test_quantiles_equal_those_of_simulated_returns(nu):
    levels, state = np.array([0.01, 0.2, 0.9]), np.array([0, 0, 0.37**2, 0, 1])
    draws = next(simulate(Parameters(0, 0.9, 0.2, nu=nu), state, 10**6, np.random.default_rng(0)))[
        1
    ][0]
    quantiles = standard_quantiles(np.array([0.37, 0]), nu, levels[None])
    np.testing.assert_allclose(quantiles[0], np.quantile(draws, levels), rtol=0.01)
    np.testing.assert_allclose(
        quantiles[1], stats.t.ppf(levels, nu) * np.sqrt(1 - 2 / nu), rtol=1e-3
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # Any fit will do.
@pytest.mark.filterwarnings("ignore:.*has seen its own future")
def test_filtered_volatility_never_looks_ahead():
    returns = dated(stochastic_volatility(400, np.random.default_rng(0))[0]).to_frame("a")
    returns["b"] = returns["a"].to_numpy()[::-1]
    model = lib.BivariateStochasticVolatility(n_draws=50, n_chains=1).fit(returns)
    changed = returns.copy()
    changed.iloc[200:] *= 30
    before, after = model.predict_volatility(returns), model.predict_volatility(changed)
    assert before[:201].equals(after[:201])
    assert (after.iloc[201] > before.iloc[201]).all()
    ahead = model.forecast(returns[:-1], n_paths=100_000).xs("volatility", axis=1, level=1)
    np.testing.assert_allclose(ahead.iloc[0], before.iloc[-1], rtol=0.01)


def test_the_forecaster_recovers_persistence_from_shuffled_rows():
    X, y = lib.make_windows(stochastic_volatility(3000, np.random.default_rng(0), phi=0.97)[0])
    order = np.random.default_rng(0).permutation(len(y))
    model = lib.StochasticVolatilityForecaster("normal", leverage=False).fit(
        X.iloc[order], y.iloc[order]
    )
    assert model.summary_["mean"]["phi"] == pytest.approx(0.97, abs=0.025)
