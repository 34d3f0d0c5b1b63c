"""The volatility factors, the baselines that use them too, and the tails."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skforecast_bn as lib
from benchmarks._simulate import arma, dated, garch
from skforecast_bn import BayesianNetworkForecaster as Network
from skforecast_bn.base import FACTOR_PRIORS, fit_factors


def market(dates, seed=0):
    """Return returns whose hidden volatility shows in each input, and the inputs."""
    rng = np.random.default_rng(seed)
    n = len(dates)
    events = pd.Series((rng.random(n) < 0.04).astype(float), dates, name="fomc")
    volatility = pd.Series(np.exp(0.15 * arma(n, [0.96], seed=seed + 1)), dates)
    returns = volatility * (1 + events) * rng.standard_normal(n)
    close = 100 * np.exp(returns.cumsum() / 100)
    half_range = np.exp(volatility * rng.lognormal(0, 0.3, n) / 100)
    bars = {"close": close, "high": close * half_range, "low": close / half_range}
    return returns, {
        "prices": pd.DataFrame(bars | {"volume": volatility * rng.lognormal(9, 0.3, n)}),
        "implied": 16 * volatility * rng.lognormal(0, 0.1, n),
        "realized": volatility**2 * rng.lognormal(0, 0.4, n),
        "market": pd.Series(rng.standard_normal(n), dates),
        "known": events,
    }


DAYS = lib.load_sp500().index[-2000:]
RETURNS, INPUTS = market(DAYS)
X, Y = lib.make_windows(RETURNS, **INPUTS)
MODELS = [Network(), lib.FactorGARCHForecaster(), lib.HARForecaster()]


@pytest.mark.parametrize(
    ("keyword", "factor"),
    [("prices", "range"), ("implied", "implied"), ("realized", "realized"), ("known", "fomc")],
)
def test_each_input_is_found_and_pays(keyword, factor):
    rows, y = lib.make_windows(RETURNS, **{keyword: INPUTS[keyword]})
    evidence = Network().fit(rows, y).size_evidence_
    assert any(factor in name for name in evidence)
    models = {"with": Network(), "without": Network(size=False)}
    assert lib.compare(models, rows, y, baseline="without")["crps_vs_baseline"]["with"] < 0.999


def test_another_markets_move_widens_the_next_step():
    other = dated(arma(3000, seed=1))
    returns = dated(arma(3000, seed=2)) + 0.8 * other.shift(fill_value=0)
    model = Network().fit(*lib.make_windows(returns, market=other))
    assert model.size_parents_["market_impact"] > 0


def test_an_event_gets_its_true_weight_and_its_own_step():
    model = Network().fit(X, Y)
    assert model.size_parents_["known_fomc"] == pytest.approx(np.log(2), abs=0.15)
    known = pd.concat(
        [INPUTS["known"], pd.Series(1.0, pd.to_datetime(["2019-01-10"]), name="fomc")]
    )
    table = model.forecast(RETURNS, 10, dated=True, **INPUTS | {"known": known})
    width = table["q0.95"] - table["q0.05"]
    assert width["2019-01-10"] / width["2019-01-09"] == pytest.approx(2, abs=0.35)


def test_paths_follow_the_calendar():
    dates = pd.bdate_range("2000-01-03", periods=3000)
    returns = pd.Series(arma(3000), dates) * np.where(dates.day_of_week == 0, 1.7, 1)
    close = 100 * np.exp(returns.cumsum() / 100)
    model = Network().fit(*lib.make_windows(returns, prices=close))
    table = model.forecast(returns, 10, prices=close, dated=True)
    width = (table["q0.95"] - table["q0.05"]).groupby(table.index.day_of_week == 0).mean()
    assert width[True] / width[False] == pytest.approx(1.7, abs=0.3)


@settings(max_examples=12)
@given(st.integers(300, 1990), st.sampled_from([*INPUTS, "returns"]), st.integers(1, 3))
def test_changing_an_input_from_a_day_on_changes_no_row_up_to_it(day, keyword, horizon):
    if keyword == "known":
        # Known values apply to the target's own day, so it is the next that must not matter.
        first_changed = day + 1
        last_unaffected = day
    else:
        first_changed = day
        last_unaffected = min(day + horizon - 1, len(DAYS) - 1)
    inputs = INPUTS | {"returns": RETURNS}
    changed = inputs[keyword].copy()
    changed.iloc[first_changed:] = changed.iloc[first_changed:].to_numpy()[::-1]
    before, _ = lib.make_windows(**inputs, horizon=horizon)
    after, _ = lib.make_windows(**(inputs | {keyword: changed}), horizon=horizon)
    last = DAYS[last_unaffected]
    pd.testing.assert_frame_equal(before[:last], after[:last], check_exact=True)


@pytest.mark.parametrize("model", MODELS, ids=lambda m: type(m).__name__)
def test_the_first_step_is_that_days_row(model):
    model.fit(X[:900], Y[:900])
    for day in ("2017-01-03", "2017-07-05", "2018-03-12", "2018-12-26"):
        past = RETURNS[:day][:-1]
        past_inputs = {name: values[:day][:-1] for name, values in INPUTS.items()}
        past_inputs["known"] = INPUTS["known"]
        row = model.predict_quantiles(X.loc[[day]], [0.05, 0.95])[0]
        for inputs in (INPUTS, past_inputs):
            table = model.forecast(past, 2, next_date=day, n_paths=100, **inputs)
            np.testing.assert_allclose(table.loc[1, ["q0.05", "q0.95"]], row, rtol=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=lambda m: type(m).__name__)
def test_ten_step_intervals_hold(model):
    model.fit(X[:700], Y[:700])
    inside = []
    for day in range(960, 1990, 20):
        last = model.forecast(RETURNS[:day], 10, n_paths=500, **INPUTS).loc[10]
        total = RETURNS[day : day + 10].sum()
        inside.append(last["cumulative_q0.05"] < total < last["cumulative_q0.95"])
    assert 0.78 < np.mean(inside) < 0.99


def test_plain_models_ignore_the_columns():
    for model in (lib.ARForecaster(), lib.GARCHForecaster(), Network.published()):
        plain = model.fit(X.iloc[:, :250], Y).forecast(RETURNS, 2)
        assert model.fit(X, Y).forecast(RETURNS, 2, **INPUTS).equals(plain)


def test_a_needed_input_is_asked_for():
    with pytest.raises(ValueError, match="needs known="):
        Network().fit(X, Y).forecast(RETURNS, **INPUTS | {"known": None})
    with pytest.warns(lib.DataWarning, match="fitted without implied="):
        Network().fit(X.iloc[:, :250], Y).forecast(RETURNS, implied=INPUTS["implied"])
    with pytest.raises(ValueError, match="implied is negative"):
        lib.make_windows(RETURNS, implied=RETURNS)


def test_pipelines_and_searches():
    pipeline = make_pipeline(StandardScaler(), Network())
    grid = {"bayesiannetworkforecaster__size": [False, True]}
    search = GridSearchCV(pipeline, grid, scoring=lib.crps_scorer, cv=TimeSeriesSplit(2)).fit(X, Y)
    assert search.best_estimator_[-1].size_parents_
    ratio = lib.crps_scorer(search, X, Y) / lib.crps_scorer(Network().fit(X, Y), X, Y)
    assert ratio == pytest.approx(1, abs=0.006)


def test_gaps_in_every_input():
    rng = np.random.default_rng(3)
    holed = {name: x[300:].mask(rng.random(x[300:].shape) < 0.1) for name, x in INPUTS.items()}
    holed = {name: x.drop(x.index[500:600]) for name, x in holed.items()}
    rows, y = lib.make_windows(RETURNS, **holed)
    assert rows.index.equals(X.index)
    assert np.isfinite(rows).all(axis=None)
    models = {"with": Network(), "without": Network(size=False)}
    assert lib.compare(models, rows, y, baseline="without")["crps_vs_baseline"]["with"] < 0.995


@pytest.mark.filterwarnings("ignore:The window of")
@pytest.mark.parametrize("freq", ["W-FRI", "MS", "D", "h", None])
@pytest.mark.parametrize("length", [70, 900])
def test_other_steps_and_short_series(freq, length):
    dates = pd.date_range("1940", periods=length, freq=freq) if freq else pd.RangeIndex(length)
    returns, inputs = market(dates)
    rows, y = lib.make_windows(returns, **inputs)
    model = Network().fit(rows, y)
    lower, upper = model.predict_interval(rows).T
    inside = y.between(lower, upper)
    assert inside.mean() == pytest.approx(0.9, abs=0.06)
    assert np.isfinite(model.forecast(returns, 3, n_paths=100, **inputs)).all(axis=None)


def test_the_time_of_day_is_learned():
    times = pd.date_range("2020-01-06", periods=2400, freq="h")
    returns = pd.Series(arma(2400), times) * np.where(times.hour == 14, 3, 1)
    rows, y = lib.make_windows(returns, prices=100 + returns.cumsum() / 9)
    volatility = pd.Series(Network().fit(rows, y).predict_volatility(rows), rows.index)[-500:]
    in_busy_hour = volatility[volatility.index.hour == 14]
    assert in_busy_hour.mean() / volatility.median() == pytest.approx(3, rel=0.2)


def test_noise_gets_few_sure_parents():
    sure = 0
    for seed in range(20):
        returns = dated(garch(1500, seed))
        rows = lib.make_windows(returns, **market(returns.index, seed + 50)[1])
        sure += sum(evidence > 3 for evidence in Network().fit(*rows).size_evidence_.values())
    assert sure <= 6


def test_the_factors_weights_equal_a_general_optimisers():
    rng = np.random.default_rng(0)
    factors = {"volume": rng.uniform(-1, 1, 800), "implied": rng.uniform(-1, 1, 800)}
    absolute_errors = np.minimum(rng.exponential(np.exp(0.3 * factors["implied"])), 8)
    design = np.array([np.ones(800)] + [values - values.mean() for values in factors.values()])
    prior_means = np.array([0] + [FACTOR_PRIORS[name].weight_mean for name in factors])
    prior_stds = np.array([10] + [FACTOR_PRIORS[name].weight_std for name in factors])
    row_weights = 0.5 ** (np.arange(800)[::-1] / 1500) / 0.75

    def negative_log_posterior(coefficients):
        log_multipliers = coefficients @ design
        losses = log_multipliers + absolute_errors * np.exp(-log_multipliers)
        penalty = np.sum(((coefficients - prior_means) / prior_stds) ** 2) / 2
        return row_weights @ losses + penalty

    expected = minimize(negative_log_posterior, prior_means).x[1:]
    np.testing.assert_allclose(fit_factors(factors, absolute_errors).weights, expected, atol=3e-3)


def test_the_shares_add_up_and_give_the_sentence():
    model = Network().fit(X, Y)
    shares = model.explain(X)
    assert list(shares) == ["usual", "recent_errors", *model.size_parents_]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert np.ptp(shares["usual"] * model.predict_scale(X)) < 1e-9
    row = {"usual": 1 / 1.3, "recent_errors": -0.07, "known_fomc": 0.25, "implied": 0.05}
    assert (
        lib.describe_risk(model, row)
        == "Risk is 30% above usual, mostly from the high value of fomc."
    )


def test_har_recovers_its_slopes():
    slopes = np.full(22, 0.2 / 22)  # The month,
    slopes[:5] += 0.3 / 5  # the week,
    slopes[0] += 0.4  # and the day.
    variance = dated(np.exp(0.4 * arma(6000, slopes, seed=1)))
    rows, y = lib.make_windows(np.sqrt(variance) * arma(6000, seed=2), 30, realized=variance)
    for order in (slice(None), np.random.default_rng(0).permutation(len(y))):
        model = lib.HARForecaster().fit(rows.iloc[order], y.iloc[order])
        np.testing.assert_allclose(model.variance_coef_, [0.4, 0.3, 0.2], atol=0.06)


def test_tails_go_on_past_the_worst_step():
    rates = []
    ratios = []
    for seed in range(30):
        rows, y = lib.make_windows(np.random.default_rng(seed).standard_t(5, 550), 250)
        model = Network(scale=False, parents=[]).fit(rows, y)
        losses = [model.value_at_risk(rows[:1], alpha)[0] for alpha in (0.01, 0.001, 1e-5)]
        assert losses[0] < losses[1] < losses[2] > -y.min()
        rates.append(stats.t.cdf(np.negative(losses[:2]), 5))
        ratios.append(model.expected_shortfall(rows[:1], 0.001)[0] / losses[1])
    np.testing.assert_allclose(np.mean(rates, axis=0), [0.01, 0.001], rtol=0.3)
    assert np.mean(ratios) == pytest.approx(1.27, abs=0.1)


def test_an_edge_that_has_faded_is_dropped():
    series = np.append(arma(3000, [0.3]), arma(1000, seed=1))
    assert Network().fit(*lib.make_windows(series[:3000])).parents_ == ["lag_1"]
    assert Network().fit(*lib.make_windows(series)).parents_ == []


def test_the_priors_are_those_of_their_script(shared):
    from benchmarks.size_priors import pooled_priors

    table, _ = pooled_priors()
    assert table.keys() == FACTOR_PRIORS.keys()
    np.testing.assert_allclose(
        [table[name] for name in FACTOR_PRIORS], list(FACTOR_PRIORS.values()), atol=0.01
    )
