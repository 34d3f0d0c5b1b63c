"""A book's worth and its risk in several currencies, against converted prices and sums by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skforecast_bn.portfolio._forecast import HorizonForecast
from skforecast_bn.portfolio._paths import Draws
from skforecast_bn.portfolio._risk import measure_risk
from skforecast_bn.portfolio._valuation import make_book

NAMES = pd.Index(list("abcd"))


@pytest.mark.parametrize("sign", [1, -1])
def test_foreign_positions_are_valued_as_converted_prices(sign):
    names = pd.Index(["home", "paris", "tokyo", "EURUSD", "USDJPY"])
    amounts = sign * np.array([5.0, 3, -2, 0, 0])
    book = make_book(amounts, {"EUR": 4.0}, names, ["USD", "EUR", "JPY", None, None], "USD", True)
    returns = np.random.default_rng(0).uniform(-0.3, 0.3, (5, 20))
    home, paris, tokyo, euro, yen = 1 + returns
    growth = np.array([home, paris * euro, tokyo / yen, euro])
    money = np.array([*amounts[:3], 4])
    assert book.signed_gross == 14 * sign
    assert_allclose(book.position_returns(returns, names), growth - 1)
    assert_allclose(book.signed_gross * book.simple_return(returns), money @ (growth - 1))
    log_returns = 100 * np.log1p(returns)
    expected = 100 * np.log1p(money @ (growth - 1) / (14 * sign))
    assert_allclose(book.log_returns(log_returns.T), expected)
    assert_allclose(book.signed_gross * book.weights @ log_returns, 100 * money @ np.log(growth))
    assert_allclose(
        book.position_covariance(np.cov(log_returns), names), np.cov(100 * np.log(growth))
    )


def test_a_neutral_book_is_modelled_as_a_long_one():
    book = make_book(np.array([0.3, -0.1, -0.2, 0]), {}, NAMES, [None] * 4, None, revalued=True)
    assert book.signed_gross == pytest.approx(0.6)


@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize(("net", "sign"), [(-1.9e-6, 1), (-2.1e-6, -1)])
def test_a_book_is_short_from_a_millionth_of_its_gross(size, net, sign):
    book = make_book(size * np.array([1, net - 1, 0, 0]), {}, NAMES, [None] * 4, None, True)
    assert book.signed_gross == pytest.approx(2 * sign * size, rel=1e-5)


@pytest.mark.parametrize("revalued", [True, False])
def test_an_asset_without_a_price_does_not_move(revalued):
    book = make_book(np.array([1.0, 3, 0, 0]), {}, NAMES, [None] * 4, None, revalued)
    expected = 100 * np.log(0.75 + 0.25 * np.exp(0.08)) if revalued else 2
    assert_allclose(book.log_returns(np.array([[8, np.nan], [np.nan, np.nan]])), [expected, 0])


def test_a_wrong_price_cannot_overflow_or_take_all_of_a_book():
    book = make_book(np.array([1.0, 0, 0, 0]), {}, NAMES, [None] * 4, None, revalued=True)
    assert_allclose(book.log_returns(np.array([[1e6], [-1e6]])), [5000, 100 * np.log(0.01)])


def test_a_books_steps_are_those_of_its_assets_or_for_cash_alone_of_its_rates():
    names = pd.Index(["home", "EURUSD", "paris"])
    currencies = ["USD", None, "EUR"]
    assets = make_book(np.array([0, 0, -5.0]), {}, names, currencies, "USD", True)
    cash = make_book(np.zeros(3), {"EUR": -5.0}, names, currencies, "USD", True)
    assert assets.columns.tolist() == [1, 2]
    assert assets.step_columns.tolist() == [2]
    assert cash.step_columns.tolist() == [1]
    assert assets.signed_gross == cash.signed_gross == -5
    with pytest.raises(ValueError, match="nothing but cash in USD"):
        make_book(np.zeros(3), {"USD": 5.0}, names, currencies, "USD", True)


def test_only_positions_in_one_currency_can_do_without_a_base():
    currencies = ["EUR", "EUR", "JPY", None]
    assert make_book(np.array([1.0, 1, 0, 1]), {}, NAMES, currencies, None, True).currencies == []
    with pytest.raises(ValueError, match=r"are in EUR, JPY\. Set currency="):
        make_book(np.array([1.0, 0, 1, 0]), {}, NAMES, currencies, None, True)
    with pytest.raises(ValueError, match=r"are in EUR\. Set currency="):
        make_book(np.array([1.0, 0, 0, 0]), {"EUR": 1.0}, NAMES, currencies, None, True)


def test_positions_keep_names_that_are_tuples_as_plain_labels():
    names = pd.Index([("x", 1), ("y", 2)], tupleize_cols=False)
    book = make_book(np.array([1.0, 3]), {}, names, [None] * 2, None, revalued=True)
    pd.testing.assert_series_equal(book.position_shares(names), pd.Series([0.25, 0.75], names))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_risk_of_weighted_draws_equals_that_of_a_sample_with_repeats(sign):
    names = pd.Index(["unheld", "home", "paris", "EURUSD", "USDJPY", "GBPUSD"])
    currencies = ["USD", "USD", "EUR", None, None, None]
    cash = {"JPY": 4.0 * sign, "GBP": -1.0 * sign}
    book = make_book(sign * np.array([0, 5.0, 3, 0, 0, 0]), cash, names, currencies, "USD", True)
    rng = np.random.default_rng(0)
    returns = rng.uniform(-0.3, 0.2, (5, 30))
    repeats = rng.integers(1, 5, 30)
    pending = np.array([9.0, 1, -2, 3, 0, 0])
    forecast = HorizonForecast(
        draws=Draws(returns, repeats / repeats.sum()),
        expected_returns=np.zeros(6),
        pending_returns=pending,
        trades=np.array([False, True, False, False, True, True]),
        still_open=np.array([True, True, False, False, False, False]),
        counts_rest_of_day=True,
        market_probabilities=None,
        covariance=None,
    )
    risk = measure_risk(forecast, book, names, alpha=10 / repeats.sum())

    home, paris, euro, yen, pound = 1 + np.repeat(returns, repeats, axis=1)
    growth = pd.DataFrame({"home": home, "paris": paris * euro, "GBP": pound, "JPY": 1 / yen})
    losses = (1 - growth) * [5, 3, -1, 4] * sign
    total = losses.sum(axis=1)
    tail = total.nlargest(10).index
    expected = losses.loc[tail].mean().reindex([*names, "GBP", "JPY"], fill_value=0)
    pd.testing.assert_series_equal(risk.contributions, expected, check_names=False)
    assert risk.expected_shortfall == pytest.approx(total[tail].mean())
    assert risk.expected_loss == pytest.approx(total.mean())
    assert risk.volatility == pytest.approx(total.std(ddof=0))
    from_the_euro = 3 * sign * (paris * (1 - euro))[tail].mean()
    assert_allclose(risk.currency_contributions, [from_the_euro, *expected[["GBP", "JPY"]]])
    assert risk.pending_loss == pytest.approx(-sign * (5 + 3) * np.expm1(0.01))
    assert risk.shut == ["paris"]
    assert risk.still_open == ["unheld", "home"]
