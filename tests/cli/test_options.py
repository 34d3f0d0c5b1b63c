"""An option out of range is refused by its flag, before any work is done."""

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as bn
from skforecast_bn.cli import _options, main
from skforecast_bn.cli._wording import in_flags

BEFORE_READING = {
    "risk": "--steps=1001 --steps=0 --alpha=0.5 --alpha=1e-5 --alpha=nan --value=0",
    "forecast": "--steps=0 --alpha=0.5 --window=0",
    "benchmark": "--train-size=1.5 --train-size=0 --refit=0 --window=-1",
    "timing": "--horizon=0 --min-move=-1 --cost-bps=1001 --train-size=-3 --refit=0 --n-jobs=0",
    "volatility": "--distribution=x --n-draws=19 --n-draws=2500001 --n-burn=-1 --n-jobs=0",
}
BEFORE_FITTING = {
    "detect": "--arl=1 --alpha=1 --alpha=0.001 --null=x --lags=25 --lags=x --max-window=2 "
    "--max-breaks=0 --n-jobs=0",
    "forecast": "--exchange=NOPE --next-date=2001-01-01",
    "benchmark": "--n-jobs=0",
}


def cases(options):
    return [
        (command, option)
        for command, listed in options.items()
        for option in [*listed.split(), "--random-state=-1"]
    ]


@pytest.fixture
def prices():
    rng = np.random.default_rng(0)
    closes = 100 * np.exp(rng.normal(0, 0.01, 300).cumsum())
    dates = pd.bdate_range("2020-01-01", periods=300, name="Date")
    return pd.DataFrame({"close": closes, "volume": rng.poisson(1e4, 300)}, dates)


@pytest.mark.parametrize(("command", "option"), cases(BEFORE_READING))
def test_refused_before_reading(command, option, tmp_path, capsys):
    assert main([command, str(tmp_path / "absent.csv"), option]) == 1
    assert capsys.readouterr().err.startswith(f"Error: {option.partition('=')[0]} must")


@pytest.mark.parametrize(("command", "option"), cases(BEFORE_FITTING))
def test_refused_before_fitting(command, option, prices, tmp_path, capsys, monkeypatch):
    for model in (bn.PSYDetector, bn.BayesianNetworkForecaster):
        monkeypatch.setattr(model, "fit", lambda *_: pytest.fail("A model was fitted."))
    prices.to_csv(tmp_path / "prices.csv")
    assert main([command, str(tmp_path / "prices.csv"), option]) == 1
    assert option.partition("=")[0] in capsys.readouterr().err


def test_the_bounds_are_the_estimators_own(prices):
    returns = bn.log_returns(prices["close"])
    with pytest.raises(ValueError, match=f"from {_options._MIN_DRAWS} to {_options._MAX_DRAWS},"):
        bn.StochasticVolatility(n_draws=0).fit(returns)
    with pytest.raises(ValueError, match=f"from 0 to {_options._MAX_LAGS},"):
        bn.PSYDetector(lags=-1).fit(prices["close"])
    panel = pd.DataFrame({"A": returns, "B": returns.to_numpy()[::-1]})
    model = bn.PortfolioNetwork().fit(panel)
    with pytest.raises(ValueError, match=f"from 1 to {_options._MAX_RISK_STEPS},"):
        model.risk(panel, {"A": 1.0}, steps=0)
    with pytest.raises(ValueError, match=f"at least {_options._MIN_RISK_ALPHA:g} "):
        model.risk(panel, {"A": 1.0}, alpha=0)


@pytest.mark.parametrize(
    "path", ["y", "a", "e", "_", ".", "order", "date_order", "date_order=.csv"]
)
def test_a_path_inside_a_word_does_not_hide_a_flag(path):
    message = f"{path}: Set date_order= or currency= in read_prices(). Or call a.b() twice."
    reworded = in_flags(message, ["date_order", "currency"], [path])
    assert reworded == f"{path}: Set --date-order or --currency."
