"""Models scored side by side, out of sample."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skforecast_bn._utils import Floats, check_choice, check_real, make_rng
from skforecast_bn.base import quantile_name, tail_quadrature
from skforecast_bn.baselines import RandomWalkForecaster
from skforecast_bn.evaluation import _metrics
from skforecast_bn.evaluation._verdict import USUAL_COVERAGE
from skforecast_bn.evaluation._walk_forward import Schedule, run_models

CRPS_COLUMNS = list(map(quantile_name, _metrics.CRPS_LEVELS))
_ZERO = "(zero forecast)"
SCORES = (
    *("rmse", "rmse_vs_zero", "dm_zero_p", "mae", "max_error", "min_error"),
    *("cc_returns", "cc_prices", "hit_rate", "pesaran_timmermann_p"),
    *("crps", "pinball", "coverage", "kupiec_p", "christoffersen_p"),
    *("rmse_vs_baseline", "dm_rmse_p", "crps_vs_baseline", "dm_crps_p", "mcs_rmse_p", "mcs_crps_p"),
)
_CLAIMS = [name for name in SCORES if name.startswith(("dm_", "mcs_", "pesaran"))]
# The value at risk's level, then a few that average the tail below it, as shares of alpha.
_TAIL_SHARES = np.append(1, tail_quadrature(1.0, 6)[0])
_TAIL_WEIGHTS = tail_quadrature(1.0, 6)[1]


def compare(
    models: Any,
    X: Any,
    y: Any,
    *,
    baseline: str | None = None,
    train_size: Any = 0.6,
    refit: int | None = None,
    rolling: bool = False,
    gap: int | None = None,
    coverage: float = 0.9,
    return_forecasts: bool = False,
    alpha: float | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    random_state: Any = 0,
) -> Any:
    """Score models on the same later rows, beside the zero forecast.

    Parameters
    ----------
    models : dict of str to estimator, or list of estimators
        Regressors, pipelines or searches. Each is cloned and run inside a ``Pipeline``.
    X : array-like of shape (n_rows, n_features)
    y : array-like of shape (n_rows,)
    baseline : str, optional
        The model that ratios and Diebold-Mariano tests refer to. The default is a zero forecast
        with normal errors.
    train_size, refit, rolling, gap
        As in ``walk_forward``, except that by default each model is fitted once.
    coverage : float, default=0.9
        The central interval that is checked.
    return_forecasts : bool, default=False
        Also return each model's forecasts, as ``walk_forward`` gives them.
    alpha : float, optional
        Add ``value_at_risk`` and ``expected_shortfall`` at this tail probability to the forecasts,
        for ``backtest_risk``.
    n_jobs : int, optional
    progress : bool, default=False
    random_state : int, Generator or None, default=0
        For the bootstrap of the model confidence set.

    Returns
    -------
    scores : DataFrame
        One row a model. ``docs/evaluation.md`` defines the columns. A score that does not apply,
        such as the CRPS of a model without quantiles, is NaN. So are the tests of skill if ``X``
        gives the target away, and ``attrs["flaw"]`` then says how.
    forecasts : dict of str to DataFrame
        Only with ``return_forecasts``.
    """
    named = name_models(models)
    check_choice("baseline", baseline, [None, *named])
    if _ZERO in named:
        raise ValueError(f"The name {_ZERO!r} is reserved for the default baseline.")
    tail = (1 - check_real("coverage", coverage, 0, 1)) / 2
    seed = int(make_rng(random_state).integers(2**31))
    pipelines = {
        name: model if isinstance(model, Pipeline) else Pipeline([("model", model)])
        for name, model in named.items()
    }
    reference = baseline or _ZERO
    pipelines.setdefault(reference, RandomWalkForecaster())
    levels = np.unique(np.round([*_metrics.CRPS_LEVELS, tail, 1 - tail], 10))
    schedule = Schedule(train_size, refit, rolling, gap)
    deep = np.round(check_real("alpha", alpha, 0, 0.5) * _TAIL_SHARES, 12) if alpha else levels[:0]
    every = np.union1d(levels, deep)
    forecasts, targets = run_models(pipelines, X, y, schedule, every, n_jobs, progress)
    for name, frame in forecasts.items() if alpha else ():
        if CRPS_COLUMNS[0] in frame:
            losses = -frame[list(map(quantile_name, deep))].to_numpy()
            frame = frame.drop(columns=list(map(quantile_name, np.setdiff1d(deep, levels))))
            forecasts[name] = frame.copy().assign(
                value_at_risk=losses[:, 0], expected_shortfall=losses[:, 1:] @ _TAIL_WEIGHTS
            )
    against = forecasts[reference] if baseline else forecasts.pop(reference)
    scores = _score(forecasts, against, tail, seed, targets.horizon)
    scores.attrs["horizon"] = targets.horizon
    if coverage != USUAL_COVERAGE:
        scores.attrs["coverage"] = coverage
    if targets.flaw is not None:
        scores[_CLAIMS], scores.attrs["flaw"] = np.nan, targets.flaw
    return (scores, forecasts) if return_forecasts else scores


def name_models(models: Any) -> dict[str, Any]:
    """Read a dict, a list of (name, model) pairs or a list of models as a dict."""
    if hasattr(models, "fit"):
        models = [models]
    named: dict[str, Any] = {}
    seen: Counter[str] = Counter()
    for item in models.items() if isinstance(models, Mapping) else models:
        if isinstance(item, tuple):
            name, model = item
        else:
            name, model = type(item[-1] if isinstance(item, Pipeline) else item).__name__, item
        if not hasattr(model, "fit") or isinstance(model, type):
            raise ValueError(f"models must hold estimators, such as ARForecaster(); got {model!r}.")
        seen[name] += 1
        named[str(name) if seen[name] == 1 else f"{name} {seen[name]}"] = model
    if not named:
        raise ValueError("models is empty. Give at least one estimator.")
    return named


def row_losses(forecasts: pd.DataFrame) -> dict[str, Floats]:
    """Return each row's squared error, under "rmse", and its CRPS if there are quantiles."""
    actual = forecasts["actual"].to_numpy()
    losses = {"rmse": (actual - forecasts["forecast"].to_numpy()) ** 2}
    if set(CRPS_COLUMNS) <= set(forecasts.columns):
        losses["crps"] = _metrics.crps_losses(actual, forecasts[CRPS_COLUMNS].to_numpy())
    return losses


def point_scores(actual: Floats, forecast: Floats, horizon: int = 1) -> dict[str, float]:
    """Score a point forecast of consecutive returns."""
    errors, level = np.abs(actual - forecast), np.cumsum(actual)
    hit_rate, hit_p = _metrics.direction(actual, forecast, horizon)
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "rmse_vs_zero": float(np.sqrt(_ratio(errors**2, actual**2))),
        "dm_zero_p": _metrics.diebold_mariano(errors**2, actual**2, horizon),
        "mae": errors.mean(),
        "max_error": errors.max(),
        "min_error": errors.min(),
        "cc_returns": _metrics.correlation(actual, forecast),
        # Log prices keep this score the same in every unit of return.
        "cc_prices": _metrics.correlation(level, level - actual + forecast),
        "hit_rate": hit_rate,
        "pesaran_timmermann_p": hit_p,
    }


def _interval_scores(forecasts: pd.DataFrame, tail: float, horizon: int) -> dict[str, float]:
    actual, levels = forecasts["actual"].to_numpy(), np.round([tail, 1 - tail], 10)
    bounds = forecasts[list(map(quantile_name, levels))].to_numpy()
    misses = (actual < bounds[:, 0]) | (actual > bounds[:, 1])
    return {
        "pinball": _metrics.pinball_losses(actual, bounds, levels).mean(),
        "coverage": 1 - misses.mean(),
        "kupiec_p": _metrics.kupiec_test(misses[::horizon], 2 * tail).p_value,
        "christoffersen_p": _metrics.christoffersen_test(misses[::horizon], 2 * tail).p_value,
    }


def _score(
    forecasts: Mapping[str, pd.DataFrame],
    baseline: pd.DataFrame,
    tail: float,
    seed: int,
    horizon: int,
) -> pd.DataFrame:
    losses, reference = {name: row_losses(f) for name, f in forecasts.items()}, row_losses(baseline)
    rows = {}
    for name, frame in forecasts.items():
        if not all(np.isfinite(loss).all() for loss in losses[name].values()):
            raise ValueError(f"The model {name!r} forecast NaN or infinity, so it has no score.")
        row = rows[name] = point_scores(
            frame["actual"].to_numpy(), frame["forecast"].to_numpy(), horizon
        )
        if "crps" in losses[name]:
            row |= {"crps": losses[name]["crps"].mean(), **_interval_scores(frame, tail, horizon)}
        for kind in losses[name].keys() & reference.keys():
            ratio = _ratio(losses[name][kind], reference[kind])
            row[f"{kind}_vs_baseline"] = np.sqrt(ratio) if kind == "rmse" else ratio
            row[f"dm_{kind}_p"] = _metrics.diebold_mariano(
                losses[name][kind], reference[kind], horizon
            )
    scores = pd.DataFrame.from_dict(rows, orient="index")
    for kind in ("rmse", "crps"):
        table = pd.DataFrame({name: loss[kind] for name, loss in losses.items() if kind in loss})
        scores[f"mcs_{kind}_p"] = _metrics.confidence_set(table, seed, horizon)
    return scores.reindex(index=list(forecasts), columns=SCORES).rename_axis("model")


def _ratio(loss: Floats, other: Floats) -> float:
    return float(loss.mean() / other.mean()) if other.any() else np.nan
