"""The tests of forecasts and of risk figures, against their documented formulas."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.pipeline import make_pipeline

import skforecast_bn as lib
from benchmarks._simulate import irregular_cycle
from skforecast_bn.data import Clock, Suspect
from skforecast_bn.evaluation import _metrics, _risk_study, _risk_tests, _targets, _timing
from skforecast_bn.evaluation._test_rows import find_testable_rows


def coverage_statistics(misses, alpha):
    count, n_rows = misses.sum(), len(misses)
    kupiec = 2 * np.diff(stats.binom.logpmf(count, n_rows, [alpha, count / n_rows])).item()
    transitions = np.bincount(2 * misses[:-1] + misses[1:], minlength=4).reshape(2, 2)
    independence = 0.0
    if transitions.any(axis=0).all() and transitions.any(axis=1).all():
        independence = stats.chi2_contingency(transitions, False, "log-likelihood").statistic
    durations = np.diff([0, *(np.flatnonzero(misses) + 1)])
    # Gram-Schmidt under the geometric distribution gives the two orthonormal polynomials.
    geometric = stats.geom(alpha)
    mean, variance, skew, kurtosis = geometric.stats("mvsk")
    first = (durations - mean) / np.sqrt(variance)
    second = (first**2 - skew * first - 1) / np.sqrt(kurtosis + 2 - skew**2)
    duration = (first.sum() ** 2 + second.sum() ** 2) / count if count else np.nan
    return np.array([kupiec, kupiec + independence, duration])


@pytest.mark.parametrize("ends", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_many_exceptions_get_the_asymptotic_p_values(ends):
    rng = np.random.default_rng(0)
    loss = rng.standard_normal(3010)
    loss[[0, -1]] = 2 * np.array(ends)
    loss[1] = 2
    loss[5] = 1.28  # A loss that equals the value at risk is no exception.
    shortfall = rng.uniform(1.2, 2.3, 3010)
    test = lib.backtest_risk(-loss, 1.28, shortfall, alpha=0.1)
    misses = loss > 1.28
    statistics = coverage_statistics(misses, 0.1)
    expected = stats.chi2.sf(statistics, [1, 2, 2])
    start = np.minimum(1.28 / shortfall, 1)
    second_moments = 1 + (1 - start) ** 2 * stats.genpareto.var(0.1, scale=0.9)
    deviation = np.sqrt(np.sum(0.1 * second_moments - 0.1**2))
    shortfall_p = stats.norm.sf(np.sum(misses * loss / shortfall), 301, deviation)
    assert_allclose(list(test.p_values.values()), [*expected, shortfall_p])
    assert (test.expected, test.recent_exceptions) == (pytest.approx(301), misses[-250:].sum())
    assert lib.christoffersen_test(misses, 0.1) == pytest.approx((statistics[1], expected[1]))


def test_simulated_p_values_are_near_those_of_every_possible_sample():
    samples = np.array(list(product([0, 1], repeat=6)))
    probabilities = np.prod(np.where(samples, 0.2, 0.8), axis=1)
    statistics = np.array([coverage_statistics(sample, 0.2) for sample in samples]).round(8)
    for sample, observed in zip(samples, statistics, strict=True):
        beyond = (statistics > observed) + (statistics == observed) / 2
        expected = probabilities @ beyond / (probabilities @ ~np.isnan(statistics))
        expected[np.isnan(observed)] = np.nan
        found = _risk_tests._exception_p_values(np.flatnonzero(sample), 6, 0.2)
        assert_allclose(found, expected, atol=0.025)
    simulated = np.array([1, 2, 2, 2, 2 + 1e-12, 2.5, 3, 4, np.nan])
    assert _risk_tests._monte_carlo_p_value(simulated, 2.0) == pytest.approx((3 + 2 + 1) / 9)
    assert lib.backtest_risk(np.full(100, -2.0), 1.0).kupiec_p == pytest.approx(1 / 4001)


def test_the_simulated_shortfall_statistic_has_its_documented_moments():
    start = np.linspace(0, 0.6, 200)
    simulated = _risk_tests._simulate_shortfall_statistic(start, 0.1)
    second_moments = 1 + (1 - start) ** 2 * stats.genpareto.var(0.1, scale=0.9)
    assert simulated.mean() == pytest.approx(20, abs=0.25)
    assert simulated.var() == pytest.approx(np.sum(0.1 * second_moments - 0.01), rel=0.07)
    # Where the tail starts far below the shortfall, the variance is nearly all the Pareto shape's.
    simulated = _risk_tests._simulate_shortfall_statistic(np.full(500, -9.0), 0.4)
    variance = 200 * (0.6 + 100 * stats.genpareto.var(0.1, scale=0.9))
    assert simulated.var() == pytest.approx(variance, rel=0.05)


def test_the_traffic_light_follows_the_binomial_distribution():
    for count, n_rows, alpha in product(range(25), [3, 100, 250], [0.01, 0.025]):
        if count <= n_rows:
            level = np.digitize(stats.binom.cdf(count, n_rows, alpha), [0.95, 0.9999])
            expected = ["green", "yellow", "red"][level] if count else "green"
            assert _risk_tests._basel_zone(count, n_rows, alpha) == expected
    actual = np.zeros(300)
    actual[[49, 50]] = -2
    assert lib.backtest_risk(actual, 1.0).recent_exceptions == 1


@pytest.mark.parametrize(("n_rows", "horizon"), [(10, 1), (200, 1), (200, 3), (60, 12)])
def test_diebold_mariano_and_the_confidence_set(n_rows, horizon):
    losses = pd.DataFrame(np.random.default_rng(0).exponential([1, 1.2, 1.1], (n_rows, 3)))
    first, second, _ = losses.to_numpy().T
    centred = first - second - np.mean(first - second)
    n_lags = max(horizon - 1, np.ceil(n_rows ** (1 / 3)))
    distances = abs(np.subtract.outer(range(n_rows), range(n_rows)))
    error = np.sqrt(centred @ np.maximum(1 - distances / (n_lags + 1), 0) @ centred) / n_rows
    correction = np.sqrt((n_rows + 1 - 2 * horizon + horizon * (horizon - 1) / n_rows) / n_rows)
    expected = 2 * stats.t.sf(correction * abs(np.mean(first - second)) / error, n_rows - 1)
    assert _metrics.diebold_mariano_p_value(first, second, horizon) == pytest.approx(expected)

    block = max(round(np.cbrt(n_rows)), 2 * horizon - 1)
    peer = MCS(losses, 0.1, block_size=block, seed=3)
    peer.compute()
    found = _metrics.confidence_set_p_values(losses, 3, horizon)
    assert_allclose(found, peer.pvalues["Pvalue"].sort_index())

    too_few = max(10, 5 * horizon) - 1
    assert np.isnan(_metrics.diebold_mariano_p_value(first[:too_few], second[:too_few], horizon))
    assert _metrics.confidence_set_p_values(losses[:too_few], 3, horizon).isna().all()
    assert np.isnan(_metrics.diebold_mariano_p_value(first, first + 1, horizon))
    assert _metrics.confidence_set_p_values(losses[[0, 0]], 3, horizon).tolist() == [1, 1]


@pytest.mark.parametrize(("n_rows", "horizon"), [(12, 1), (200, 1), (200, 3)])
def test_the_test_of_direction(n_rows, horizon):
    actual, noise = np.random.default_rng(0).standard_normal((2, n_rows))
    forecast = 0.3 * actual + noise
    actual[3] = forecast[6] = 0
    signs = pd.DataFrame(np.sign([actual, forecast]).T).replace(0, np.nan)
    tested = signs[::horizon].dropna()
    a, b = (tested > 0).mean()
    chance = a * b + (1 - a) * (1 - b)
    variance = 4 * a * b * (1 - a) * (1 - b) / len(tested)
    p_value = stats.norm.sf((tested[0] == tested[1]).mean(), chance, np.sqrt(variance))
    hit_rate = (signs.dropna().prod(axis=1) > 0).mean()
    assert _metrics.direction_test(actual, forecast, horizon) == pytest.approx((hit_rate, p_value))
    assert np.isnan(_metrics.direction_test(actual[:11], forecast[:11]).p_value)
    assert np.isnan(_metrics.direction_test(actual, abs(forecast)).p_value)
    assert np.isnan(_metrics.direction_test(abs(actual), forecast).p_value)
    assert np.isnan(_metrics.direction_test(actual, np.ones(n_rows))).all()


@pytest.mark.parametrize("unit", [1e-14, 1e14])
def test_the_tests_of_skill_take_one_step_by_default_and_ignore_the_unit(unit):
    rng = np.random.default_rng(0)
    losses = pd.DataFrame(rng.exponential([1, 1.3], (10, 2)))
    first, second = losses.to_numpy().T
    p_value = _metrics.diebold_mariano_p_value(first, second, 1)
    assert _metrics.diebold_mariano_p_value(unit * first, unit * second) == pytest.approx(p_value)
    assert np.isnan(_metrics.diebold_mariano_p_value(unit * first, unit * (first + 0.1)))

    peer = MCS(losses, 0.1, block_size=2, seed=3)
    peer.compute()
    with_copy = unit * losses.assign(copy=first)[[0, "copy", 1]]
    found = _metrics.confidence_set_p_values(with_copy, 3)
    assert_allclose(found, peer.pvalues["Pvalue"][[0, 0, 1]])

    actual, forecast = unit * rng.standard_normal((2, 10))
    signs = np.sign([actual, forecast])
    # Pesaran and Timmermann's statistic is the correlation of the signs, times the root of n.
    p_value = stats.norm.sf(np.sqrt(10) * np.corrcoef(signs)[0, 1])
    expected = (np.mean(signs[0] == signs[1]), p_value)
    assert _metrics.direction_test(actual, forecast) == pytest.approx(expected)
    assert _metrics.direction_test(*signs) == pytest.approx(expected)

    rounded = unit * (1 + 1e-14 * first)
    assert _metrics.correlation(actual, forecast) == pytest.approx(
        stats.pearsonr(actual, forecast)[0]
    )
    assert np.isnan(_metrics.correlation(actual, rounded))
    assert np.isnan(_metrics.correlation(rounded, actual))
    assert np.isnan(_metrics.direction_test(actual, rounded)).all()


def test_series_of_zeros_have_no_correlation_direction_or_loser():
    zeros, values = np.zeros(20), np.arange(20.0) - 5
    assert np.isnan(_metrics.correlation(values, zeros))
    assert np.isnan(_metrics.direction_test(zeros, values)).all()
    assert np.isnan(_metrics.diebold_mariano_p_value(zeros, zeros))
    losses = pd.DataFrame({"a": zeros, "b": zeros})
    assert _metrics.confidence_set_p_values(losses, 0).tolist() == [1, 1]


def test_the_scores_of_a_distribution_and_against_a_baseline():
    X, y = lib.make_windows(np.random.default_rng(0).standard_t(5, 400), 5)
    models = {"ar": lib.ARForecaster(1), "walk": lib.RandomWalkForecaster()}
    scores, forecasts = lib.compare(
        models, X, y, baseline="walk", coverage=0.75, alpha=0.025, return_forecasts=True
    )
    levels = np.arange(1, 100) / 100
    crps, squares = {}, {}
    for name, frame in forecasts.items():
        errors = frame[["actual"]].to_numpy() - frame[[f"q{u:g}" for u in levels]].to_numpy()
        crps[name] = 2 * np.maximum(levels * errors, (levels - 1) * errors).mean(axis=1)
        squares[name] = (frame["actual"] - frame["forecast"]).to_numpy() ** 2
    frame = forecasts["ar"]
    misses = ~frame["actual"].between(frame["q0.125"], frame["q0.875"]).to_numpy()
    kupiec, christoffersen, _ = stats.chi2.sf(coverage_statistics(misses, 0.25), [1, 2, 2])
    expected = {
        "crps": crps["ar"].mean(),
        "crps_vs_baseline": crps["ar"].mean() / crps["walk"].mean(),
        "rmse_vs_baseline": np.sqrt(squares["ar"].mean() / squares["walk"].mean()),
        "dm_crps_p": _metrics.diebold_mariano_p_value(crps["ar"], crps["walk"]),
        "dm_rmse_p": _metrics.diebold_mariano_p_value(squares["ar"], squares["walk"]),
        "coverage": 1 - misses.mean(),
        "kupiec_p": kupiec,
        "christoffersen_p": christoffersen,
    }
    assert scores.loc["ar", list(expected)].to_dict() == pytest.approx(expected)
    sigma = (frame["q0.875"] - frame["forecast"]) / stats.norm.ppf(0.875)
    z = stats.norm.isf(0.025)
    assert_allclose(frame["value_at_risk"], sigma * z - frame["forecast"])
    shortfall = sigma * stats.norm.pdf(z) / 0.025 - frame["forecast"]
    assert_allclose(frame["expected_shortfall"], shortfall, rtol=0.003)


@pytest.mark.parametrize(("n_rows", "n_lags"), [(90, 30), (1700, 520)])
def test_the_correlations_that_find_overlaps_and_leaks(n_rows, n_lags):
    values = np.random.default_rng(0).standard_t(3, (n_rows, 2))
    values[[5, 9]] = [[40, -40], [-40, 40]]
    first, second = stats.zscore(np.clip(stats.zscore(values), -4, 4)).T
    expected = [first[: n_rows - lag] @ second[lag:] / n_rows for lag in range(n_lags)]
    assert_allclose(_targets._cross_correlations(*values.T), expected, atol=1e-12)
    columns = np.column_stack([values + 3, np.full(n_rows, 0.1)])
    found = _targets._absolute_correlations(columns, values.T**3)
    assert_allclose(found[:, :2], abs(np.corrcoef(values.T**3, values.T)[:2, 2:]))
    assert not found[:, 2].any()


@pytest.mark.parametrize(
    ("make", "description"),
    [
        (lambda y: -3 * y, "the target"),
        (np.sign, "the target's sign"),
        (np.abs, "the target's magnitude"),
        (np.square, "the target's magnitude"),
        (lambda y: y.cumsum() - 100, "the level that the target leads to"),
        (lambda y: np.exp(np.cumsum(y / 10 + 0.05)) / 9, "the level that the target leads to"),
    ],
)
def test_each_form_of_a_leak_is_named(make, description):
    noise, y = np.random.default_rng(0).standard_normal((2, 200))
    X = pd.DataFrame({"noise": noise, "leak": make(y)})
    flaw = _targets.inspect_targets(X, pd.Series(y)).flaw
    assert flaw == f"the column 'leak' of X holds {description}"
    assert _targets.inspect_targets(X[:29], pd.Series(y[:29])).flaw is None


@pytest.mark.parametrize("span", [1, 2, 3, 20])
def test_the_span_of_rolling_sums_is_found(span):
    returns = pd.Series(np.random.default_rng(0).standard_normal(800))
    sums = returns.rolling(span).sum().shift(-span).dropna()
    assert _targets._span_of_overlapping_sums(sums.to_numpy()) == span
    assert _targets._rows_until_last_return(returns[sums.index].to_numpy(), sums.to_numpy()) == span
    labels = pd.Series(["up"] * 50 + [None] * (span - 1))
    assert _targets.inspect_targets(None, labels).horizon == span


@pytest.mark.parametrize(("amount", "is_small"), [(10, True), (10.1, False)])
def test_a_row_is_tested_if_nine_tenths_of_the_book_has_a_new_price(amount, is_small):
    returns = pd.DataFrame(1.0, pd.bdate_range("2020-01-01", periods=40), ["a", "b", "fund"])
    returns["fund"] = 0.0
    returns.iloc[[0, 3, 6, 7], 0] = 0  # Only the second zero in a row is stale.
    returns.iloc[10:16, 0] = returns.iloc[20:25, 0] = returns.iloc[30, 1] = np.nan
    model = lib.PortfolioNetwork()
    model.currency_ = None
    positions = pd.Series({"a": 90, "b": -amount, "fund": 1000})
    untested = [7, *range(10, 17), *range(20, 25)] + ([] if is_small else [30])
    assert np.flatnonzero(~find_testable_rows(model, returns, positions)).tolist() == untested


def test_a_studys_history_is_the_last_two_fifths_under_an_earlier_fit():
    values = np.random.default_rng(0).standard_t(6, (625, 2))
    returns = pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=625), ["a", "b"])
    positions = pd.Series({"a": 300.0, "b": -100.0})
    model = lib.PortfolioNetwork()
    study = _risk_study.study_risk(model, returns, positions, 0.05, 1, None, 0)
    model.fit(returns[:375])
    levels = np.append(0.05, 0.05 * (np.arange(500) + 0.5) / 500)
    losses = -model.predict_quantiles(returns[375:], positions, levels, simple=True) / 100
    assert_allclose(study.history["actual"], np.expm1(returns[375:] / 100) @ positions)
    assert_allclose(study.history["value_at_risk"], losses[:, 0])
    assert_allclose(study.history["expected_shortfall"], losses[:, 1:].mean(axis=1), rtol=0.005)
    saved = _risk_study.study_risk(model, returns, positions, 0.05, 1, None, 0, refit=False)
    assert_allclose(saved.history, study.history)
    assert _risk_study.study_risk(model, returns[1:], positions, 0.05, 1, None, 0).history is None


@pytest.mark.parametrize("refit", [True, False])
def test_a_history_has_at_most_1000_rows_and_only_series_that_are_held(refit):
    values = np.random.default_rng(0).standard_t(6, (2600, 3))
    returns = pd.DataFrame(values, pd.bdate_range("2010-01-01", periods=2600), ["a", "b", "c"])
    positions = pd.Series({"a": 1.0, "b": -1.0, "c": 0.0})
    training = returns[:1600][["a", "b"]] if refit else returns[:1500]
    model = lib.PortfolioNetwork().fit(training)
    study = _risk_study.study_risk(model, returns, positions, 0.05, 1, None, 0, refit=refit)
    new_rows = returns[len(training) :][training.columns]
    losses = -model.predict_quantiles(new_rows, positions[:2] / 100, [0.05], simple=True)
    assert study.history.index.equals(returns.index[-1000:])
    assert_allclose(study.history["value_at_risk"], losses[-1000:, 0])


def test_a_saved_model_is_tested_on_no_fewer_than_250_new_rows():
    values = np.random.default_rng(0).standard_t(6, (549, 1))
    returns = pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=549), ["a"])
    positions = pd.Series({"a": 1.0})
    for rows, n_new in [(returns, 249), (returns.reset_index(drop=True), 0)]:
        model = lib.PortfolioNetwork().fit(rows[:300])
        with pytest.raises(ValueError, match=f"there are {n_new} of the 250"):
            _risk_study._history_since_fit(model, rows, positions, 0.05)


def test_a_study_corrects_its_suspects_and_gives_the_risk_without_that_too():
    values = np.random.default_rng(0).standard_t(6, (300, 2))
    cleaned = pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=300), ["a", "b"])
    date = cleaned.index[-2]
    returns = cleaned.copy()
    returns.loc[date, "a"] = -5.0
    suspect = Suspect("a", date, "split", 0.95, cleaned.loc[date, "a"])
    positions = pd.Series({"a": 300.0, "b": -100.0})
    model = lib.PortfolioNetwork()
    study = _risk_study.study_risk(model, returns, positions, 0.05, 1, {"b": 2}, 0, [suspect])
    model.fit(cleaned)
    for found, rows, given in [
        (study.risk, cleaned, None),
        (study.as_given, returns, None),
        (study.scenario, cleaned, {"b": 2}),
    ]:
        expected = model.risk(rows, positions, 0.05, 1, given, random_state=0)
        assert found.value_at_risk == pytest.approx(expected.value_at_risk)
    assert returns.loc[date, "a"] == -5
    assert study.backtest is study.refit_due is None
    assert "250 test rows" in study.untested


@pytest.mark.parametrize(("n_sessions", "n_currencies"), [(0, 0), (1, 0), (0, 1)])
def test_series_that_are_not_held_join_a_backtest_across_hours_or_currencies(
    n_sessions, n_currencies
):
    returns = pd.DataFrame(1.0, range(3), ["held", "other"])
    fitted = SimpleNamespace(sessions_=["XTKS"] * n_sessions)
    risk = SimpleNamespace(currency_contributions=[1.0] * n_currencies)
    series = _risk_study._series_for_backtest(returns, pd.Series({"held": 1}), fitted, risk)
    assert ("other" in series) == (n_sessions + n_currencies > 0)


def test_only_small_late_listings_are_left_out_of_a_backtest():
    returns = pd.DataFrame(1.0, range(800), ["old", "just", "late"])
    returns.iloc[:50, 1] = returns.iloc[:51, 2] = np.nan
    held = pd.Series({"old": 89, "just": 1, "late": -9.9})
    assert _risk_study._small_late_listings(returns, held) == ["late"]
    assert _risk_study._small_late_listings(returns, held.replace(-9.9, -10)) == []


def test_a_timing_study_counts_the_steps_in_a_year():
    dates = pd.date_range("2001-01-01", "2002-07-01", freq="B")
    years = (dates[-1] - dates[0]).days / 365.25
    assert _timing._steps_per_year(Clock(dates), len(dates)) == pytest.approx(
        (len(dates) - 1) / years
    )
    assert _timing._steps_per_year(Clock(dates[:100]), 100) == 252


def test_a_year_of_dates_is_enough_to_count_its_steps():
    start = pd.Timestamp("2001-01-01")
    dates = pd.bdate_range(start, periods=261)
    assert _timing._steps_per_year(Clock(dates), 261) == 252
    whole_year = dates.append(pd.DatetimeIndex([start + pd.Timedelta(days=365.25)]))
    assert _timing._steps_per_year(Clock(whole_year), 262) == pytest.approx(261)


@pytest.mark.parametrize(
    ("n_rows", "refit", "rows_per_fit"), [(197, "auto", 500), (7704, "auto", 550), (197, 60, 60)]
)
def test_a_timing_study_refits_every_500_rows_or_every_fourteenth(
    monkeypatch, n_rows, refit, rows_per_fit
):
    def report_refit(*args, refit, **options):
        raise InterruptedError(refit)

    monkeypatch.setattr(_timing, "walk_forward", report_refit)
    prices = irregular_cycle(n_rows + 103)
    with pytest.raises(InterruptedError, match=f"^{rows_per_fit}$"):
        lib.study_timing(prices, refit=refit)
    with pytest.raises(ValueError, match="300"):
        lib.study_timing(prices[:299])


def test_a_timing_study_is_its_documented_parts(capsys):
    prices = irregular_cycle(407)
    study = lib.study_timing(prices)
    assert capsys.readouterr().err == ""
    X = lib.make_price_windows(prices, 104)
    labels = lib.turning_points(prices, 13)[X.index]
    model = make_pipeline(
        lib.TechnicalIndicators(), lib.CARTTimingClassifier(gap=13, random_state=0)
    )
    first_test_row = int(0.6 * len(X))
    model.fit(X[: first_test_row - 13], labels[: first_test_row - 13])
    assert study.signals.tolist() == model.predict(X[first_test_row:]).tolist()
    assert study.signals.index.equals(X.index[first_test_row:])
    in_sample = model.fit(X, labels).predict(X)
    assert study.latest_signal == in_sample[-1]
    assert study.latest_signal not in in_sample[[1, -2]]
    assert study.model[-1].get_params() == model[-1].get_params()
    assert study.model.n_features_in_ == X.shape[1]
    assert {"buy", "sell"} <= set(study.signals)
    years = (prices.index[-1] - prices.index[0]).days / 365.25
    backtest = lib.backtest_signals(
        prices, study.signals, cost_bps=10, allow_short=False, periods_per_year=406 / years
    )
    pd.testing.assert_frame_equal(study.backtest.summary, backtest.summary)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_scorers_see_through_a_transformed_target(sign):
    X, y = lib.make_windows(np.random.default_rng(0).standard_normal(300), 5)
    wrapped = TransformedTargetRegressor(
        lib.RandomWalkForecaster(),
        func=lambda values: sign * 2 * values,
        inverse_func=lambda values: sign * values / 2,
    ).fit(X, y)
    quantiles = lib.RandomWalkForecaster().fit(X, y).predict_quantiles(X, [0.05])[:, 0]
    expected = mean_pinball_loss(y, quantiles, alpha=0.05)
    assert lib.make_pinball_scorer()(wrapped, X, y) == pytest.approx(-expected)


def test_a_foreign_position_is_tested_unless_its_market_or_its_rate_has_stopped():
    pytest.importorskip("exchange_calendars")
    dates = pd.bdate_range("2019-06-03", periods=40)
    returns = pd.DataFrame(1.0, dates, ["stock", "EURUSD"])
    returns.loc[["2019-07-04", "2019-07-10"], "stock"] = np.nan
    returns.iloc[[2, *range(5, 11)], 1] = np.nan
    model = lib.PortfolioNetwork(assets={"stock": {"currency": "USD", "exchange": "XNYS"}})
    model.currency_ = "EUR"

    def untested(**positions):
        return np.flatnonzero(~find_testable_rows(model, returns, pd.Series(positions))).tolist()

    holiday, gap = dates.get_indexer(pd.to_datetime(["2019-07-04", "2019-07-10"]))
    assert untested(stock=1) == [11, holiday, gap]
    assert untested(stock=75, USD=25) == [2, *range(5, 12), gap]
    assert untested(stock=76, USD=24) == [2, *range(5, 12), holiday, gap]


def test_holidays_are_known_in_every_year_of_the_rows():
    pytest.importorskip("exchange_calendars")
    dates = pd.bdate_range("2018-12-31", "2020-01-01").insert(0, pd.Timestamp("2017-12-25"))
    returns = pd.DataFrame(1.0, dates, ["stock", "open"])
    returns.loc[["2017-12-25", "2019-07-10", "2020-01-01"], "stock"] = np.nan
    model = lib.PortfolioNetwork(assets={"stock": {"exchange": "XNYS"}})
    model.currency_ = None
    is_testable = find_testable_rows(model, returns, pd.Series({"stock": 1, "open": 1}))
    assert dates[~is_testable].tolist() == [pd.Timestamp("2019-07-10")]


def test_a_return_of_any_size_is_a_new_price_and_a_money_fund_has_its_currencys_risk():
    returns = pd.DataFrame(-1.0, pd.bdate_range("2020-01-01", periods=20), ["a", "fund", "EURUSD"])
    returns["fund"] = 0.0
    returns.iloc[[2, 8], 0] = np.nan
    returns.iloc[[3, 7], 0] = 0  # A zero is stale after a gap, but not before one.
    returns.iloc[10:16, 2] = np.nan
    model = lib.PortfolioNetwork(assets={"fund": {"currency": "USD"}})
    model.currency_ = "EUR"
    for unit in (1e-3, 1e3):
        positions = unit * pd.Series({"a": 1.0, "fund": 2.0})
        is_testable = find_testable_rows(model, returns, positions)
        assert np.flatnonzero(~is_testable).tolist() == [2, 3, 8, 16]
