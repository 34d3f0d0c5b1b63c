import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

import skforecast_bn as lib
from benchmarks._simulate import arma, dated, irregular_cycle, prices_from

CLOSE = dated([100.0, 100, 110, 99, 108.9, 98.01])  # Moves of 0, +10%, -10%, +10%, -10%.
SIGNALS = ["buy", "hold", "sell", "hold", None, "buy"]


def test_long_or_flat_with_delay_and_costs():
    # Bought at the second close and sold at the fourth, for 1% each time.
    result = lib.backtest_signals(CLOSE, SIGNALS, cost_bps=100, periods_per_year=5)
    assert result.positions.tolist() == [0, 0, 1, 1, 0, 0]
    np.testing.assert_allclose(result.returns, [0, -0.01, 0.1, 0.9 * 0.99 - 1, 0, 0], atol=1e-12)
    total = 0.99 * 1.1 * 0.9 * 0.99 - 1
    assert result.summary.loc["strategy"].to_dict() == pytest.approx(
        {
            "total_return": total,
            "annual_return": total,
            "sharpe": result.returns.mean() / result.returns.std() * 5**0.5,
            "max_drawdown": 1 - 0.9 * 0.99,
            "turnover": 2,
            "exposure": 2 / 5,
            "trades": 1,
        }
    )
    assert result.trades.iloc[0].tolist() == [
        *CLOSE.index[[1, 3]],
        "long",
        100,
        99,
        pytest.approx(total),
    ]
    assert result.equity["buy_and_hold"].iloc[-1] == pytest.approx(0.99 * 0.9801)
    # The 5% filter says buy at 110, sell at 99, buy at 108.9: each is traded one close later.
    assert result.equity["filter_rule"].iloc[-1] == pytest.approx(0.99 * 1.1 * 0.99 * 0.99)


def test_long_or_short_without_delay():
    result = lib.backtest_signals(CLOSE, SIGNALS, cost_bps=100, allow_short=True, delay=0)
    assert result.positions.tolist() == [0, 1, 1, -1, -1, -1]
    np.testing.assert_allclose(1 + result.returns, [0.99, 1, 1.1 * 0.98, 1.1, 0.9, 1.1 * 0.98])
    assert result.trades["side"].tolist() == ["long", "short", "long"]
    assert result.trades["exit"].isna().tolist() == [False, False, True]


def test_p_value_equals_shifting_by_hand():
    close = prices_from(arma(200))
    rng = np.random.default_rng(0)
    result = lib.backtest_signals(close, rng.choice(["buy", "hold", "sell"], 200))
    held = result.positions.to_numpy()[2:]
    moves = close.pct_change().to_numpy()[2:]
    gains = np.array([np.roll(held, k) @ moves for k in range(198)])
    assert result.p_value == pytest.approx(np.mean(gains >= gains[0]))
    assert lib.backtest_signals(close, ["buy"] * 200).p_value == 1


@pytest.mark.parametrize("sign", [1, -1], ids=["trend", "contrarian"])
def test_a_rule_on_random_walks_seldom_beats_chance(sign):
    p_values = []
    for seed in range(300):
        close = prices_from(0.03 + arma(500, seed=seed))
        p_values.append(lib.backtest_signals(close, sign * np.sign(close.diff(13))).p_value)
    assert 0 < np.mean(np.array(p_values) < 0.05) < 0.08


def test_the_scorer_trades_each_fold():
    close = irregular_cycle(1200)
    X = lib.make_price_windows(close)
    y = lib.turning_points(close).loc[X.index]
    scorer = lib.make_trading_scorer(cost_bps=5)
    model = make_pipeline(lib.TechnicalIndicators(), lib.CARTTimingClassifier())
    cv = TimeSeriesSplit(2)
    train, test = list(cv.split(X))[-1]
    signals = pd.Series(
        model.fit(X.iloc[train], y.iloc[train]).predict(X.iloc[test]), X.index[test]
    )
    expected = lib.backtest_signals(close, signals, 5).summary["sharpe"]["strategy"]
    assert cross_val_score(model, X, y, cv=cv, scoring=scorer)[-1] == pytest.approx(expected)
    with pytest.raises(ValueError, match="consecutive"):
        cross_val_score(model, X, y, cv=KFold(shuffle=True), scoring=scorer, error_score="raise")


@pytest.mark.parametrize(
    ("signals", "message"),
    [(["long"] * 6, "'buy'"), (["buy"], "same length"), (dated(SIGNALS).shift(9, "D"), "no close")],
)
def test_bad_signals_are_named(signals, message):
    with pytest.raises(ValueError, match=message):
        lib.backtest_signals(CLOSE, signals)


@pytest.mark.parametrize("step", ["ME", "W-FRI", "D", "h"])
def test_the_year_follows_the_dates(step):
    dates = pd.date_range("1900", periods=5000 if step == "h" else 600, freq=step)
    close = prices_from(arma(len(dates)) / 5).set_axis(dates)
    row = lib.backtest_signals(close, ["buy"] * len(close)).summary.loc["strategy"]
    years = (dates[-1] - dates[0]) / pd.Timedelta(days=365.25)
    assert row["annual_return"] == pytest.approx((1 + row["total_return"]) ** (1 / years) - 1)


def test_true_and_false_mean_in_and_out():
    invested = pd.Series([True, True, False, False, True, True], CLOSE.index)
    result = lib.backtest_signals(CLOSE, invested, delay=0, allow_short=True)
    assert result.positions.tolist() == [0, 1, 1, 0, 0, 1]
    with pytest.warns(lib.DataWarning, match="True and False"):
        lib.backtest_signals(CLOSE, invested.astype(int))


def test_fractions_and_shorts():
    result = lib.backtest_positions(CLOSE, [0.5, 2, None, -0.5, 0, 0], cost_bps=100, delay=0)
    assert result.positions.tolist() == [0, 0.5, 2, 2, -0.5, 0]
    growth = [0.995, 0.985, 1.2, 0.8 * 0.975, 0.95 * 0.995, 1]
    np.testing.assert_allclose(1 + result.returns, growth)
    assert result.trades["side"].tolist() == ["long", "short"]
    trades = [0.995 * 0.985 * 1.2 * 0.8 * 0.98, 0.995 * 0.95 * 0.995]
    np.testing.assert_allclose(1 + result.trades["return"], trades)
    with pytest.warns(lib.DataWarning, match="divide percentages"):
        lib.backtest_positions(CLOSE, [50] * 6)


def test_later_positions_change_no_earlier_return():
    close = prices_from(arma(200))
    positions = dated(arma(200, seed=1))
    changed = positions.where(np.arange(200) < 100, 3)
    before, after = (lib.backtest_positions(close, p).returns for p in (positions, changed))
    assert before[:101].equals(after[:101])
    assert before.iloc[101] != after.iloc[101]


def test_the_last_fold_scores_without_its_unfinished_labels():
    close = irregular_cycle(600)
    X = lib.make_price_windows(close)
    y = lib.turning_points(close).loc[X.index]
    model = make_pipeline(lib.TechnicalIndicators(), lib.CARTTimingClassifier()).fit(X, y)
    assert model.score(X, y) == np.mean(model.predict(X)[:-13] == y[:-13])
