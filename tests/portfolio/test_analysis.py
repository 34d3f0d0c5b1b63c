"""A morning's answers, against sums by hand and markets whose changes are known."""

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib
from benchmarks._simulate import stocks

RETURNS = stocks(900, 5)
BOOK = pd.Series({"s0": 4e5, "s1": 3e5, "s2": -2e5, "s3": 1e5})
PARTS = ["positions", "prices", "volatilities", "correlations"]


@pytest.fixture(scope="module")
def model():
    return lib.PortfolioNetwork(recent=0.7).fit(RETURNS[:700])


@pytest.fixture(scope="module")
def book(model):
    return lib.BookAnalysis(model, RETURNS, BOOK)


def parts_of(change):
    parts = pd.Series({name: getattr(change, name) for name in PARTS})
    assert parts.sum() == pytest.approx(change.total)
    return parts / change.total


@pytest.mark.parametrize("steps", [1, 5])
def test_doubling_the_positions_is_put_down_wholly_to_positions(model, steps):
    change = lib.BookAnalysis(model, RETURNS, 2 * BOOK, steps=steps).change_since(
        RETURNS.index[-1], BOOK
    )
    np.testing.assert_allclose(parts_of(change), [1, 0, 0, 0], atol=1e-9)
    assert (change.steps, change.exceeded) == (0, None)


def test_a_pure_rise_in_volatility_is_put_down_to_volatility(model):
    returns = RETURNS.copy()
    returns.iloc[-30:] = 3 * (returns.iloc[-30:] - returns.iloc[-30:].mean())  # Prices end level.
    change = lib.BookAnalysis(model, returns, BOOK).change_since(returns.index[-31], BOOK)
    assert change.total > 0
    np.testing.assert_allclose(parts_of(change), [0, 0, 1, 0], atol=0.1)


def test_a_rise_in_correlation_and_in_prices_is_told_apart(model):
    returns = RETURNS.copy()
    returns.iloc[-150:] = 0.98 * returns[["s4"]][-150:].to_numpy() + 0.2 * returns[-150:]
    long = BOOK.abs()
    kept = long * np.exp(returns[-150:].sum()[long.index] / 100)
    change = lib.BookAnalysis(model, returns, kept).change_since(returns.index[-151], long)
    assert change.positions == pytest.approx(0, abs=1e-6)
    assert change.correlations > 0.08 * model.risk(returns[:-150], long).value_at_risk
    assert np.sign(change.prices) == np.sign(kept.sum() - long.sum())
    assert change.profit == pytest.approx(kept.sum() - long.sum())


@pytest.mark.parametrize(("limit", "exceeded"), [(1e4, True), (1e5, False)])
def test_the_earlier_figure_is_held_against_the_steps_that_it_forecast(model, limit, exceeded):
    returns = RETURNS.copy()
    returns.iloc[-2] = -5.0
    change = lib.BookAnalysis(model, returns, BOOK).change_since(returns.index[-3], BOOK, limit)
    assert change.loss == pytest.approx(BOOK.sum() * (1 - np.exp(-0.05)))
    assert (change.steps, change.exceeded) == (2, exceeded)


def test_groups_add_up(book):
    groups = book.subtotals({"s0": "tech", "s1": "banks", "s2": "tech"})
    assert groups["position"].to_dict() == {"tech": 2e5, "banks": 3e5, "(none)": 1e5}
    assert groups["contribution"].sum() == pytest.approx(book.risk.expected_shortfall)
    by_hand = book.risk.contributions[["s0", "s2"]].sum()
    assert groups.loc["tech", "contribution"] == pytest.approx(by_hand)


def test_closing_a_position_gives_the_risk_of_the_rest():
    returns = stocks(900, 12)
    model = lib.PortfolioNetwork().fit(returns)
    positions = pd.Series(np.linspace(1e5, 2e5, 12), returns.columns)
    book = lib.BookAnalysis(model, returns, positions)
    rest = [model.risk(returns, positions.drop(name)).value_at_risk for name in ("s0", "s11")]
    found = book.risk.value_at_risk + book.if_closed()["value_at_risk"][["s0", "s11"]]
    np.testing.assert_allclose(found, rest, rtol=0.03)


def test_closing_one_leg_of_a_tight_hedge_shows_the_others_whole_risk():
    returns = RETURNS[["s0"]].assign(twin=RETURNS["s0"] + 0.01 * RETURNS["s1"][::-1].to_numpy())
    model = lib.PortfolioNetwork().fit(returns)
    book = lib.BookAnalysis(model, returns, {"s0": 1e6, "twin": -1e6})
    alone = model.risk(returns, {"s0": 1e6}).value_at_risk
    found = book.risk.value_at_risk + book.if_closed().loc["twin", "value_at_risk"]
    assert found == pytest.approx(alone)


@pytest.mark.parametrize(("steps", "asset"), [(1, "s0"), (10, "s0"), (10, "s4")])
def test_a_small_trade_does_not_drown_in_noise(model, steps, asset):
    book = lib.BookAnalysis(model, RETURNS, BOOK, steps=steps)
    per_unit = [
        book.after_trade({asset: x}).loc["change", "value_at_risk"] / x for x in (1, -10, 1000)
    ]
    np.testing.assert_allclose(per_unit, per_unit[0], rtol=0.01)
    large = model.risk(RETURNS, BOOK.add(pd.Series({asset: 1e5}), fill_value=0), steps=steps)
    assert per_unit[0] == pytest.approx(
        (large.value_at_risk - book.risk.value_at_risk) / 1e5, rel=0.4
    )


def test_a_large_trade_gets_its_own_forecast(model, book):
    after = model.risk(RETURNS, {**BOOK, "s4": -8e5}).value_at_risk
    assert book.after_trade({"s4": -8e5}).loc["after", "value_at_risk"] == pytest.approx(after)
    assert book.after_trade(-BOOK).loc["after"].tolist() == pytest.approx([0, 0])


def test_a_limit_is_money_or_a_share(book):
    value = book.risk.value_at_risk
    assert book.check_limit(value / 2) == lib.RiskLimit(value / 2, value, 2.0, True)
    assert not book.check_limit(0.5, of=4 * value).breached


def test_a_replay_equals_the_sum_by_hand_in_the_books_currency():
    returns = RETURNS.rename(columns={"s4": "USDJPY"})
    returns.iloc[[100, 130], 1] = np.nan
    model = lib.PortfolioNetwork(assets={"s1": {"currency": "JPY"}}, currency="USD").fit(returns)
    replay = lib.BookAnalysis(model, returns, {**BOOK, "JPY": 5e4}).replay(
        *returns.index[[101, 130]]
    )
    prices = np.exp(returns.fillna(0).cumsum() / 100)
    growth = prices.iloc[130] / prices.iloc[100]
    growth["JPY"] = 1 / growth["USDJPY"]
    growth["s1"] *= growth["JPY"]
    by_hand = (pd.Series({**BOOK, "JPY": 5e4}) * (1 - growth)).dropna()
    assert replay.loss == pytest.approx(by_hand.sum()) == replay.path.iloc[-1]
    assert replay.losses.to_dict() == pytest.approx(by_hand.to_dict())
    assert replay.filled == []


def test_the_worst_spans_are_those_of_a_search_by_hand(book):
    losses = -np.expm1(RETURNS[BOOK.index].rolling(10).sum().dropna() / 100) @ BOOK
    for replay in book.worst_replays():
        assert (replay.end, replay.loss) == (losses.idxmax(), pytest.approx(losses.max()))
        distance = np.abs(
            RETURNS.index.get_indexer(losses.index) - RETURNS.index.get_loc(replay.end)
        )
        losses = losses[distance >= 10]


def test_an_asset_without_prices_then_is_filled_in_and_marked():
    returns = RETURNS[["s0", "s1"]].copy()
    returns.iloc[50:60, 0] = -2.0
    young = 1.5 * returns["s0"] + 0.2 * RETURNS["s2"][::-1].to_numpy()
    returns["young"] = young[400:]
    book = lib.BookAnalysis(lib.PortfolioNetwork().fit(returns), returns, {"young": 100})
    replay = book.replay(*returns.index[[50, 59]])
    assert replay.filled == ["young"]
    assert replay.loss == pytest.approx(100 * (1 - np.exp(-0.3)), rel=0.15)
    assert book.replay(*returns.index[[500, 520]]).filled == []


def book_with_a_gap(names):
    """Hold assets that all lack the rows 200 to 214, and fall on the five rows on each side."""
    returns = RETURNS[names][:500].copy()
    returns.iloc[195:220] = -4.0
    returns.iloc[200:215] = np.nan
    with pytest.warns(lib.DataWarning, match="gap of 24 days"):
        model = lib.PortfolioNetwork().fit(returns)
    return lib.BookAnalysis(model, returns, dict.fromkeys(names, 100)), returns


@pytest.mark.parametrize("names", [["s0"], ["s0", "s1"]])
@pytest.mark.parametrize(("first", "last"), [(190, 225), (200, 215)])
def test_a_period_around_a_gap_in_every_asset_has_its_real_loss(names, first, last):
    book, returns = book_with_a_gap(names)
    replay = book.replay(*returns.index[[first, last]])
    by_hand = -100 * np.expm1(returns[first : last + 1].sum() / 100)
    assert replay.loss == pytest.approx(by_hand.sum())
    assert replay.filled == []


@pytest.mark.parametrize("length", [5, 20, 30])
def test_the_worst_period_runs_between_two_known_closes(length):
    book, returns = book_with_a_gap(["s0"])
    closes = np.exp(returns["s0"].cumsum() / 100)  # NaN in the gap.
    losses = 100 * (1 - closes / closes.shift(length))
    worst = book.worst_replays(length=length)[0]
    assert (worst.end, worst.loss) == (losses.idxmax(), pytest.approx(losses.max()))
    assert worst.filled == []


@pytest.mark.parametrize("rows", [[190, 205], [205, 225], [203, 208]])
def test_a_period_that_starts_or_ends_in_a_gap_in_every_asset_is_refused(rows):
    book, returns = book_with_a_gap(["s0"])
    with pytest.raises(ValueError, match="starts or ends where no asset had a price"):
        book.replay(*returns.index[rows])


def test_a_period_from_the_end_of_a_gap_is_marked_but_not_one_from_a_listing():
    book, returns = book_with_a_gap(["s0"])
    assert book.replay(*returns.index[[215, 225]]).filled == ["s0"]

    returns = RETURNS[["s0"]].assign(young=RETURNS["s1"][400:])
    book = lib.BookAnalysis(lib.PortfolioNetwork().fit(returns), returns, {"young": 100})
    assert book.replay(*returns.index[[399, 420]]).filled == ["young"]
    assert book.replay(*returns.index[[400, 420]]).filled == []


@pytest.mark.parametrize("period", [("1990", "2023"), ("2024-06", "2025-01"), ("2023", "2022")])
def test_a_period_that_the_data_lacks_is_refused(book, period):
    with pytest.raises(ValueError, match="the returns run from 2021-01-18 to 2024-06-28"):
        book.replay(*period)


def test_a_refit_is_due_after_half_a_year(model):
    assert model.refit_due(RETURNS[700:820]) is None
    assert model.refit_due(RETURNS) == "200 days have passed since its fit"


def test_moves_that_are_partly_undone_lower_the_risk_of_several_steps():
    noise = np.random.default_rng(0).standard_normal(3001)
    values = [noise[1:] - theta * noise[:-1] for theta in (0.0, 0.15)]
    growth = []
    for returns in (pd.DataFrame({"a": series}) for series in values):
        model = lib.PortfolioNetwork().fit(returns)
        one, ten = (model.predict_total(returns, [1], [0.1], steps)[0] for steps in (1, 10))
        growth.append(ten / one)
    assert 0.85 < growth[1] / growth[0] < 0.95
