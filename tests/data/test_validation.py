"""The same data gives the same answer in every container, and disorder is refused in all."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot

import skforecast_bn as lib
from benchmarks._simulate import garch

# Weekly, so that an entry point that loses the dates gets a wrong figure.
DATES = pd.date_range("2010-01-01", periods=260, freq="W-FRI")
RETURNS = pd.Series(garch(260, seed=1), DATES, name="close")
CLOSE = 100 * np.exp(RETURNS.cumsum() / 100)
OTHER = pd.Series(garch(1500, seed=2), pd.bdate_range("2009-06-01", periods=1500), name="close")
SHORT = {"n_draws": 20, "n_burn": 20, "n_chains": 1}


def table(series):
    return pd.DataFrame(series).rename_axis("date").reset_index()


def relabelled(labels):
    return lambda series: series.set_axis(labels(series.index))


CONTAINERS = {
    "one column": pd.DataFrame,
    "capitals": lambda s: pd.DataFrame(s).rename(columns=str.upper),
    "ticker level": lambda s: pd.concat({"ABC": pd.DataFrame(s).rename(columns=str.title)}, axis=1),
    "ticker in the index": lambda s: pd.concat({"ABC": s}),
    "ticker column": lambda s: pd.DataFrame(s).assign(Symbol="ABC"),
    "date column": table,
    "text date column": lambda s: table(s).astype({"date": str}),
    "text": relabelled(lambda d: d.strftime("%Y-%m-%d")),
    "day first": relabelled(lambda d: d.strftime("%d/%m/%Y")),
    "text with offsets": relabelled(lambda d: d.tz_localize("Europe/Berlin").astype(str)),
    "date objects": relabelled(lambda d: pd.Index(d.date)),
    "datetime objects": relabelled(lambda d: pd.Index(d.to_pydatetime(), dtype=object)),
    "yyyymmdd": relabelled(lambda d: d.strftime("%Y%m%d").astype(int)),
    "periods": relabelled(lambda d: d.to_period("D" if len(d) > 300 else "W-FRI")),
    "zone": relabelled(lambda d: d.tz_localize("Asia/Tokyo")),
    "arrow timestamps": relabelled(lambda d: pd.Index(d, dtype="timestamp[us][pyarrow]")),
    "arrow values": lambda s: s.astype(
        "bool[pyarrow]" if s.to_numpy().dtype == bool else "double[pyarrow]"
    ),
    "polars": lambda s: pl.from_pandas(table(s)),
    "polars dates": lambda s: pl.from_pandas(table(s)).with_columns(pl.col("date").dt.date()),
    "polars zone": lambda s: pl.from_pandas(table(s.tz_localize("Asia/Tokyo"))),
    "lazy polars": lambda s: pl.from_pandas(table(s)).lazy(),
    "arrow table": lambda s: pa.Table.from_pandas(table(s)),
}
X, Y = lib.make_windows(RETURNS, 20)
PAIR = pd.DataFrame({"a": RETURNS, "b": RETURNS.shift(3, fill_value=0.1)})
FITTED = lib.ARForecaster(1).fit(*lib.make_windows(RETURNS, 20, OTHER.rename("x")))
TRIED = {"ar": lib.ARForecaster(1)}
SIGNALS = (RETURNS > 0).rename("signal")


def forecast(put):
    frame = FITTED.forecast(put(RETURNS), 2, exog={"x": put(OTHER)}, n_paths=100, dated=True)
    days = frame.index.end_time if isinstance(frame.index, pd.PeriodIndex) else frame.index
    return frame.assign(day=days.day)


def volatility(put):
    model = lib.StochasticVolatility(**SHORT).fit(put(RETURNS))
    return [*model.predict_volatility(put(RETURNS)), *model.forecast(put(RETURNS)).iloc[0]]


def drawn(ax):
    points = np.concatenate([line.get_xydata() for line in ax.lines])
    pyplot.close("all")
    return np.column_stack([np.round(points[:, 0] + 0.01), points[:, 1]])


def rows(put, frame):
    # Containers that rename or stack columns are for series, not for rows.
    held = put(frame)
    renamed = isinstance(held, pd.DataFrame) and ("lag_1" not in held or "Symbol" in held)
    return frame.set_axis(held.index) if renamed else held


ENTRY_POINTS = {
    "log_returns": lambda put: pd.DataFrame(lib.log_returns(put(CLOSE))),
    "make_windows": lambda put: lib.make_windows(put(RETURNS), 3, put(OTHER))[0],
    "fit": lambda put: lib.ARForecaster().fit(rows(put, X), Y).predict_interval(rows(put, X)),
    "forecast": forecast,
    "walk_forward": lambda put: lib.walk_forward(
        lib.ARForecaster(1), *lib.make_windows(put(RETURNS), 5), train_size="2013"
    ),
    "compare": lambda put: lib.compare(TRIED, rows(put, X), put(Y), train_size="2013"),
    "compare_many": lambda put: lib.compare_many(TRIED, {"a": put(RETURNS)}).iloc[:, :-2],
    "kupiec": lambda put: lib.kupiec_test(put(SIGNALS), 0.4),
    "christoffersen": lambda put: lib.christoffersen_test(put(SIGNALS), 0.4),
    "make_price_windows": lambda put: lib.make_price_windows(put(CLOSE), 4),
    "turning_points": lambda put: lib.turning_points(put(CLOSE), 4) == "buy",
    "backtest_signals": lambda put: lib.backtest_signals(put(CLOSE), SIGNALS[50:]).summary,
    "backtest_positions": lambda put: lib.backtest_positions(CLOSE, put(RETURNS[9:] / 9)).summary,
    "cusum": lambda put: lib.CusumDetector().fit(put(RETURNS)).decision_function(put(RETURNS)),
    "bsadf": lambda put: lib.bsadf(put(CLOSE)),
    "psy": lambda put: lib.PSYDetector(n_simulations=19).fit(put(CLOSE)).critical_values_,
    "poisson": lambda put: lib.PoissonChangePoint().fit(put(CLOSE)).posterior_,
    "volatility": volatility,
    "bivariate": lambda put: lib.BivariateStochasticVolatility(**SHORT).fit(put(PAIR)).volatility_,
    "pair_returns": lambda put: lib.pair_returns(put(CLOSE), put(100 + OTHER)),
    "lagged_correlations": lambda put: lib.lagged_correlations(put(PAIR)),
    "plot_alarms": lambda put: drawn(
        lib.plot_alarms(put(RETURNS), lib.CusumDetector().fit(RETURNS).alarms(put(RETURNS)))
    )[:, 1],
    "plot_equity": lambda put: drawn(lib.plot_equity(lib.backtest_signals(put(CLOSE), SIGNALS)))[
        :, 1
    ],
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # Short chains.
@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_every_container_gives_the_same_answer(entry):
    expected = np.asarray(ENTRY_POINTS[entry](lambda series: series), dtype=float)
    for name, put in CONTAINERS.items():
        result = np.asarray(ENTRY_POINTS[entry](put), dtype=float)
        np.testing.assert_allclose(result, expected, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize(
    "call",
    [lib.log_returns, lib.turning_points, lib.bsadf, lib.PoissonChangePoint().fit],
    ids=lambda call: call.__name__,
)
def test_newest_first_is_refused_in_every_container(name, call):
    with pytest.raises(ValueError, match="not sorted oldest first"):
        call(CONTAINERS[name](CLOSE[::-1]))


@pytest.mark.parametrize("name", ["text", "yyyymmdd", "periods", "date objects"])
def test_labels_come_back_as_they_were_given(name):
    given = CONTAINERS[name](CLOSE)
    pd.testing.assert_index_equal(lib.log_returns(given).index, given.index[1:])


def test_a_downloaded_frame_is_read_by_its_names():
    prices = lib.load_sp500()[-300:]
    titled = prices.rename(columns=lambda name: name.replace("_", " ").title())
    for frame in (titled, pd.concat({"LOW": titled}, axis=1).swaplevel(axis=1)):
        pd.testing.assert_frame_equal(lib.make_price_windows(frame), lib.make_price_windows(prices))
        model = lib.PoissonChangePoint()
        assert model.fit(frame).change_point_ == model.fit(prices["volume"]).change_point_
        np.testing.assert_array_equal(lib.bsadf(frame), lib.bsadf(prices["close"]))


@pytest.mark.parametrize(
    "stacked",
    [
        pd.concat({"A": CLOSE, "B": CLOSE}),
        pd.concat({"A": CLOSE[:100], "B": CLOSE[100:]}),
        pd.concat([CLOSE, CLOSE]),
        pd.concat([table(CLOSE[:99]).assign(ticker="A"), table(CLOSE[99:]).assign(ticker="B")]),
        pd.concat({"A": CLOSE.to_frame(), "B": CLOSE.to_frame()}, axis=1),
    ],
)
def test_several_tickers_are_refused(stacked):
    with pytest.raises(ValueError, match="tickers"):
        lib.turning_points(stacked)


def test_ratios_of_prices_are_refused():
    ratios = (CLOSE / CLOSE.shift()).dropna()
    for call in (lib.make_windows, lib.StochasticVolatility().fit, FITTED.forecast):
        with pytest.raises(ValueError, match="Subtract 1,"):
            call(ratios)
    with pytest.warns(lib.DataWarning, match="Subtract 100"):
        lib.make_windows(100 * ratios)
