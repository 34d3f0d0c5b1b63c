import json
import re
import subprocess
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skforecast_bn as lib
from skforecast_bn._utils._state import declared
from skforecast_bn.persistence._files import FORMAT_VERSION

# Any fit will do for saving, converged or not. scikit-learn warns of files from its other versions.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore::sklearn.exceptions.InconsistentVersionWarning",
)
STORED = Path(__file__).parent / "stored"
# RandomState's stream is frozen, so these inputs are the same in every numpy.
NOISE = np.random.RandomState(0).standard_normal(402)
DAYS = pd.bdate_range("2001-01-01", periods=400, tz="Asia/Tokyo")
RETURNS = pd.Series(NOISE[2:] + 0.9 * NOISE[1:-1], DAYS)
CLOSE = 100 * np.exp(RETURNS.cumsum() / 100)
WINDOWS = lib.make_windows(RETURNS, 40)
FACTOR_ROWS = lib.make_windows(RETURNS, 40, prices=CLOSE, realized=0.2 + RETURNS.shift(-1) ** 2)
PRICE_ROWS = lib.make_price_windows(CLOSE, 10)
LABELLED = PRICE_ROWS, lib.turning_points(CLOSE, 5).loc[PRICE_ROWS.index]
CODES = np.sign(WINDOWS[0].iloc[:, :3]), np.where(WINDOWS[1] > 0, "up", "down")
PANEL = pd.DataFrame(NOISE[:400, None] + NOISE[:400][::-1, None] * [1, -0.5, 0], DAYS, [*"abc"])
PANEL["c"] += np.roll(NOISE[:400], 77)
WORLD = PANEL.assign(a=PANEL["a"] + PANEL["b"].shift(fill_value=0)).rename(columns={"c": "USDJPY"})
LISTINGS = {
    "a": {"currency": "JPY", "timezone": "Asia/Tokyo", "close": "15:00"},
    "b": {"currency": "USD", "timezone": "America/New_York", "close": "16:00"},
}
SHORT = {"n_draws": 20, "n_burn": 20, "n_chains": 2}
TIMING = make_pipeline(lib.TechnicalIndicators((3, 5)), lib.CARTTimingClassifier(ccp_alpha=0.0))


class Mine(lib.BayesianNetworkForecaster):
    __module__ = "mine"


def search(model, grid, scoring):
    return GridSearchCV(model, grid, scoring=scoring, cv=TimeSeriesSplit(2))


def quantiles(model):
    return lib.predict_quantiles(model, WINDOWS[0][-3:], [0.1, 0.6])


FORECASTERS = {
    "network": lib.BayesianNetworkForecaster(),
    "published": lib.BayesianNetworkForecaster.published(parents=["lag_1", "error_1"]),
    "zero": lib.RandomWalkForecaster(),
    "ar": lib.ARForecaster(),
    "ma": lib.MAForecaster(1),
    "arma": lib.ARMAForecaster((1, 1)),
    "arch": lib.ARCHForecaster((1, 1)),
    "garch": lib.GARCHForecaster(distribution="skewt", gjr=True),
    "sv_forecaster": lib.StochasticVolatilityForecaster(**SHORT),
    "search": search(
        make_pipeline(StandardScaler(), lib.ARForecaster()),
        {"arforecaster__order": [1, 2]},
        lib.crps_scorer,
    ),
    "search_by_name": search(lib.MAForecaster(), {"order": [1]}, "neg_root_mean_squared_error"),
}
# For each: the model, what it is fitted on, and a result that uses what it learned.
CASES = {name: (model, WINDOWS, quantiles) for name, model in FORECASTERS.items()} | {
    "sized": (
        lib.BayesianNetworkForecaster(),
        FACTOR_ROWS,
        lambda m: m.predict_volatility(FACTOR_ROWS[0][-3:]),
    ),
    "factor": (
        lib.FactorGARCHForecaster(),
        FACTOR_ROWS,
        lambda m: m.predict_interval(FACTOR_ROWS[0][-3:]),
    ),
    "har": (lib.HARForecaster(), FACTOR_ROWS, lambda m: m.predict_interval(FACTOR_ROWS[0][-3:])),
    "portfolio": (
        lib.PortfolioNetwork(recent=0.7),
        [PANEL],
        lambda m: m.predict_quantiles(PANEL, [1, -1, 2], [0.01, 0.6])[-2:],
    ),
    "world": (
        lib.PortfolioNetwork(assets=LISTINGS, currency="USD"),
        [WORLD],
        lambda m: m.predict_quantiles(WORLD, {"a": 1, "b": 2}, [0.01, 0.6])[-2:],
    ),
    "ward": (
        lib.WardDiscretizer(),
        CODES[:1],
        lambda m: m.inverse_transform(m.transform(CODES[0][:2])),
    ),
    "k2": (lib.K2NetworkClassifier(), CODES, lambda m: m.predict_proba(CODES[0][:3])),
    "timing": (
        search(TIMING, {"technicalindicators__periods": [(3, 5), (4,)]}, lib.make_trading_scorer()),
        LABELLED,
        lambda m: m.predict_proba(PRICE_ROWS[-5:]),
    ),
    "cusum": (
        lib.CusumDetector("student"),
        [RETURNS],
        lambda m: m.decision_function(3 * NOISE[:5]),
    ),
    "psy": (
        lib.PSYDetector(n_simulations=19, dating="pointwise"),
        [np.log(CLOSE)],
        lambda m: [m.update(5.0), m.statistic_, m.p_value_],
    ),
    "cusum_monitor": (lib.CusumMonitor(200), [RETURNS], lambda m: [m.update(4.0), *m.scores_[-2:]]),
    "psy_monitor": (
        lib.PSYMonitor(200, max_window=50),
        [np.log(CLOSE)],
        lambda m: [m.update(5.0), *m.scores_[-2:]],
    ),
    "spillover": (
        lib.VolatilitySpillover(**SHORT),
        [PANEL[["a", "b"]]],
        lambda m: m.volatility_bands()[-2:],
    ),
    "poisson": (
        lib.PoissonChangePoint(n_draws=5),
        [CLOSE],
        lambda m: m.posterior_[m.credible_set()].iloc[:3],
    ),
    "sv": (lib.StochasticVolatility(**SHORT), [RETURNS], lambda m: m.volatility_bands()[-2:]),
    "bivariate": (
        lib.BivariateStochasticVolatility(**SHORT),
        [WINDOWS[0][["lag_1", "lag_9"]]],
        lambda m: m.predict_volatility(WINDOWS[0][["lag_1", "lag_9"]])[-2:],
    ),
}


def assert_same(a, b):
    assert type(a) is type(b)
    if isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b)
    elif isinstance(a, pd.Series):
        pd.testing.assert_series_equal(a, b)
    elif isinstance(a, pd.Index):
        pd.testing.assert_index_equal(a, b)
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, list | tuple) or (isinstance(a, np.ndarray) and a.dtype == object):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif isinstance(a, np.ndarray | float):
        np.testing.assert_array_equal(a, b, strict=True)
    elif hasattr(a, "__dict__") and not isinstance(a, pd.Timestamp):
        assert_same(dict(sorted(vars(a).items())), dict(sorted(vars(b).items())))
    else:
        assert a == b


@pytest.mark.parametrize("name", CASES)
def test_a_model_comes_back_whole(name, tmp_path):
    model, data, result = CASES[name]
    lib.save_model(model.fit(*data), tmp_path / "model")
    loaded = lib.load_model(tmp_path / "model")
    assert_same(model, loaded)
    np.testing.assert_array_equal(result(loaded), result(model))


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("format_?/*.skops")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_files_of_earlier_releases_still_give_their_results(path):
    expected = json.loads((path.parent / "results.json").read_text())[path.stem]
    # The book's own history corrects the quantiles of a portfolio network of format 2.
    corrected = (path.parent.name, path.stem) == ("format_2", "portfolio")
    np.testing.assert_allclose(
        CASES[path.stem][2](lib.load_model(path)), expected, 0.1 if corrected else 1e-7, 1e-9
    )


def test_a_portfolio_network_of_format_2_keeps_its_fit_and_gives_sound_figures(tmp_path):
    old = lib.load_model(STORED / "format_2" / "portfolio.skops")
    new = lib.PortfolioNetwork(recent=0.7).fit(PANEL)
    assert old.get_params() == new.get_params()
    assert old.parents_ == new.parents_
    np.testing.assert_allclose(old.covariance_, new.covariance_, rtol=0.2, atol=0.1)
    lib.save_model(old, tmp_path / "again")
    for options in ({}, {"steps": 5}, {"given": {"c": -3.0}}):
        for book in ({"a": 100, "b": -50}, [10, 20, 30]):
            expected = new.risk(PANEL, book, **options).value_at_risk
            found = lib.load_model(tmp_path / "again").risk(PANEL, book, **options).value_at_risk
            assert found == pytest.approx(expected, rel=0.1)


OTHER = pd.Series(np.random.RandomState(1).standard_normal(400), DAYS, name="other")
KINKED = RETURNS + 1.5 * OTHER.shift(fill_value=0).abs()
NETWORKS = {  # Each model, its series, and its exog.
    "exogenous": (lib.BayesianNetworkForecaster(), RETURNS + OTHER.shift(fill_value=0), OTHER),
    "switch": (lib.BayesianNetworkForecaster(), KINKED, OTHER),
    "errors": (lib.BayesianNetworkForecaster(parents=["other", "error_1"]), KINKED, OTHER),
    "naive": (
        lib.BayesianNetworkForecaster.published(inference="naive", parents=["lag_1", "error_2"]),
        RETURNS,
        None,
    ),
    "subclass": (Mine(), RETURNS, None),
}


def network_results(model, returns, exog):
    rows = lib.make_windows(returns, 40, exog)[0][-5:]
    table = model.forecast(returns, 3, exog=exog, n_paths=100)
    parts = model.predict(rows), model.predict_quantiles(rows, [1e-4, 0.3]), table
    return np.concatenate([np.ravel(part) for part in (*parts, model.probability_table())])


@pytest.mark.parametrize("name", NETWORKS)
def test_networks_of_format_1_still_give_their_results(name, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(Mine=Mine))
    folder = STORED / "format_1_networks"
    data = NETWORKS[name][1:]
    expected = json.loads((folder / "results.json").read_text())[name]
    model = lib.load_model(folder / f"{name}.skops", trusted=["mine.Mine"])
    lib.save_model(model, tmp_path / "again")
    for loaded in (model, lib.load_model(tmp_path / "again", trusted=["mine.Mine"])):
        np.testing.assert_allclose(network_results(loaded, *data), expected, atol=1e-9)
    assert (model.switch_ is not None) == (name == "switch")


@pytest.mark.parametrize("name", CASES)
def test_all_private_state_is_declared(name):
    model, data, _ = CASES[name]
    fitted = model.fit(*data)
    for part in getattr(
        getattr(fitted, "best_estimator_", None), "named_steps", {0: fitted}
    ).values():
        if type(part).__module__.startswith("skforecast_bn"):
            assert {key for key in vars(part) if key[0] == "_"} == set(
                declared(type(part)).values()
            )


def test_a_wide_network_comes_back_whole_from_few_members(tmp_path):
    wide = pd.DataFrame(np.random.RandomState(0).standard_normal((80, 40))).add_prefix("a")
    model = lib.PortfolioNetwork().fit(wide)
    lib.save_model(model, tmp_path / "model")
    assert_same(model, lib.load_model(tmp_path / "model"))
    assert len(zipfile.ZipFile(tmp_path / "model").namelist()) < 40


def test_a_private_name_can_change(monkeypatch):
    monkeypatch.setattr(
        lib.K2NetworkClassifier, "_saved", {"table": "_a", "columns": "_b", "categories": "_c"}
    )
    assert lib.load_model(STORED / "format_2" / "k2.skops")._a.counts.sum() == len(CODES[1])


def test_every_estimator_is_stored_in_the_current_format():
    assert {path.stem for path in (STORED / f"format_{FORMAT_VERSION}").glob("*.skops")} == set(
        CASES
    )
    classes = {getattr(lib, name) for name in lib.__all__} - {lib.BaseForecaster}
    public = {c for c in classes if isinstance(c, type) and issubclass(c, BaseEstimator)}
    assert public <= {type(model) for model in [*TIMING, *(case[0] for case in CASES.values())]}


def test_a_new_process_finds_every_stored_part():
    sources = [path.read_text("utf-8") for path in Path(lib.__file__).parent.rglob("*.py")]
    names = re.findall(r'^@stored\("(.+)"\)', "\n".join(sources), flags=re.MULTILINE)
    assert {"tree", "crps scorer"} < set(names)
    code = (
        "import sys; from skforecast_bn.persistence._codec import _find_by_name; "
        "[_find_by_name(name) for name in sys.argv[1:]]"
    )
    subprocess.run([sys.executable, "-c", code, *names], check=True)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "model", "w") as archive:
        archive.writestr("skforecast_bn.json", json.dumps({"format": FORMAT_VERSION + 1}))
    with pytest.raises(ValueError, match="newer format"):
        lib.load_model(tmp_path / "model")


@given(st.floats(0, 0.99), st.booleans())
def test_a_damaged_file_is_refused_or_unharmed(tmp_path_factory, place, truncate):
    original = STORED / "format_1" / "ar.skops"
    content = bytearray(original.read_bytes())
    start = int(place * len(content))
    content[start : None if truncate else start + 4] = b"\xff" * 4
    (path := tmp_path_factory.mktemp("damaged") / "model").write_bytes(content)
    try:
        outcome = np.array_equal(
            quantiles(lib.load_model(path)), quantiles(lib.load_model(original))
        )
    except ValueError as error:
        outcome = "is damaged" in str(error)
    assert outcome


def test_foreign_code_is_loaded_only_on_trust(tmp_path):
    lib.save_model(FunctionTransformer(json.dumps), tmp_path / "model")
    with pytest.raises(ValueError, match=r"not trusted: \['json.dumps'\]"):
        lib.load_model(tmp_path / "model")
    assert lib.load_model(tmp_path / "model", trusted=["json.dumps"]).func is json.dumps


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    (path := tmp_path / "model").write_text("earlier")
    with pytest.raises(ValueError, match="lambda"):
        lib.save_model(FunctionTransformer(lambda x: x), path)

    def full(_):
        raise OSError("The disk is full")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="full"):
        lib.save_model(lib.ARForecaster(), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


INDEXES = {
    "holidays": pd.bdate_range("2020", periods=400, freq="C", holidays=["2020-07-03"]),
    "dateutil": DAYS.tz_convert("dateutil/Asia/Tokyo"),
    "offset": DAYS.tz_convert("+09:00"),
    "dates": pd.Index(DAYS.date),
    "months": pd.date_range("1980-01-15", periods=400, freq=pd.DateOffset(months=1)),
}


@pytest.mark.parametrize("name", INDEXES)
def test_any_dates_come_back(name, tmp_path):
    if name == "dateutil" and pd.__version__ < "3" and version("python-dateutil") >= "4":
        pytest.skip("pandas 2 cannot itself use the zones of dateutil 4")
    model = lib.PoissonChangePoint().fit(CLOSE.set_axis(INDEXES[name]))
    lib.save_model(model, tmp_path / "m")
    loaded = lib.load_model(tmp_path / "m")
    assert loaded.change_point_ == model.change_point_
    assert list(map(str, loaded.posterior_.index)) == list(map(str, INDEXES[name]))


PAIR = [("a", lib.ARForecaster(1)), ("b", lib.ARForecaster(2))]
FOLDS = list(TimeSeriesSplit(2).split(WINDOWS[0]))


@pytest.mark.filterwarnings("ignore::skforecast_bn.DataWarning")
@pytest.mark.parametrize(
    "model",
    [
        VotingRegressor(PAIR),
        StackingRegressor(PAIR),
        RandomizedSearchCV(lib.ARForecaster(), {"order": stats.randint(1, 4)}, n_iter=2, cv=FOLDS),
    ],
)
def test_scikit_learns_compounds_come_back(model, tmp_path):
    lib.save_model(model.fit(*WINDOWS), tmp_path / "m")
    assert_same(lib.load_model(tmp_path / "m").predict(WINDOWS[0]), model.predict(WINDOWS[0]))


def test_every_scorer_comes_back(tmp_path):
    scorers = {name: get_scorer(name) for name in get_scorer_names()}
    lib.save_model(search(lib.ARForecaster(), {}, scorers), tmp_path / "m")
    assert repr(lib.load_model(tmp_path / "m").scoring) == repr(scorers)


def test_what_could_not_be_opened_is_not_saved(tmp_path):
    def inner(X):
        return X

    with pytest.raises(ValueError, match="cannot be saved"):
        lib.save_model(FunctionTransformer(inner), tmp_path / "m")
    assert not list(tmp_path.iterdir())


if __name__ == "__main__":  # Store the cases that the current format does not have yet.
    (folder := STORED / f"format_{FORMAT_VERSION}").mkdir(parents=True, exist_ok=True)
    index = folder / "results.json"
    results = json.loads(index.read_text()) if index.exists() else {}
    for name in CASES.keys() - results.keys():
        model, data, result = CASES[name]
        lib.save_model(model.fit(*data), folder / f"{name}.skops")
        results[name] = np.asarray(result(model), dtype=float).tolist()
    index.write_text(json.dumps(results, sort_keys=True) + "\n")
