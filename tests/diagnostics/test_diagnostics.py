import json

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib
from benchmarks._simulate import arma


@pytest.mark.parametrize("name", ["iid", "ar09", "drift", "discrete"])
@pytest.mark.parametrize("unit", [1, 2.0**-30])
def test_results_equal_codas_in_any_unit(reference, name, unit):
    chain = unit * pd.read_csv(reference / "chains.csv")[name]
    coda = json.loads((reference / "coda.json").read_text())["chains"][name]
    assert lib.geweke(chain).z == pytest.approx(coda["geweke_z"])
    assert lib.geweke(chain, 0.2, 0.4).z == pytest.approx(coda["geweke_z_frac_0.2_0.4"])
    assert lib.effective_sample_size(chain) == pytest.approx(coda["effectiveSize"])

    cases = {"heidel": {}, "heidel_eps0.02_p0.1": {"alpha": 0.1, "precision": 0.02}}
    for key, options in cases.items():
        ours = lib.heidelberger_welch(chain, **options)
        theirs = coda[key]
        assert ours.stationary == theirs["stest"]
        assert ours.precise == theirs["htest"]
        assert ours.n_discarded == theirs["start"] - 1
        assert ours.p_value == pytest.approx(theirs["pvalue"], rel=1e-6, abs=0)
        assert ours.halfwidth == pytest.approx(unit * theirs["halfwidth"], rel=1e-6, abs=0)
        assert ours.mean == pytest.approx(unit * theirs["mean"], rel=1e-6, abs=0)

    for key, theirs in coda.items():
        if not key.startswith("raftery"):
            continue
        ours = lib.raftery_lewis(chain, theirs["q"], theirs["r"], theirs["s"])
        assert ours.burn_in == theirs["M"]
        assert ours.n_required == theirs["N"]
        assert ours.n_independent == theirs["Nmin"]
        assert ours.dependence_factor == pytest.approx(theirs["I"], rel=0.005)


@pytest.mark.parametrize("shift", [10, 1e4])
def test_a_large_transient_is_discarded(shift):
    chains = arma(50_000).reshape(5000, 10)
    chains[:1000] += shift
    discarded = lib.heidelberger_welch(chains).n_discarded
    assert discarded.min() == discarded.median() == 1000

    shifted_too_long = arma(5000)
    shifted_too_long[:2400] += shift
    assert not lib.heidelberger_welch(shifted_too_long).stationary


def test_effective_sample_size_of_an_autoregression():
    n_draws = 50_000
    phi = 0.8
    chain = 1e-9 * arma(n_draws, [phi])
    expected = n_draws * (1 - phi) / (1 + phi)
    assert lib.effective_sample_size(chain) == pytest.approx(expected, rel=0.1)


def test_rhat_sees_a_shifted_a_wider_and_a_drifting_chain():
    chains = arma(4000).reshape(4, 1000)
    assert lib.split_rhat(chains) == lib.split_rhat(chains.T) < 1.01
    assert lib.split_rhat(chains + np.c_[[0, 0, 0, 1.5]]) > 1.1
    assert lib.split_rhat(chains * np.c_[[1, 1, 1, 5]]) > 1.1
    assert lib.split_rhat(chains[0] + np.linspace(0, 3, 1000)) > 1.1


def test_tables_of_chains():
    index = pd.MultiIndex.from_product([range(2), range(500)], names=["chain", "draw"])
    draws = pd.DataFrame({"a": arma(1000), "b": arma(1000, [0.5])}, index)
    assert lib.geweke(draws).z["b", 1] == lib.geweke(draws["b"].to_numpy()[500:]).z
    by_chain = [lib.effective_sample_size(draws["a"][chain]) for chain in range(2)]
    assert lib.effective_sample_size(draws)["a"] == pytest.approx(sum(by_chain))
    assert lib.split_rhat(draws)["b"] == lib.split_rhat(draws["b"].to_numpy().reshape(2, 500))


def test_stuck_and_short_chains():
    stuck = np.full(5000, 0.1)
    assert lib.geweke(stuck).z == 0
    assert lib.effective_sample_size(stuck) == 0
    for chain, message in (
        (stuck, "does not move"),
        (arma(100), "at least 3746"),
        ([1, 2], "Too few"),
    ):
        with pytest.raises(ValueError, match=message):
            lib.raftery_lewis(chain)
