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
from skforecast_bn.evaluation._metrics import (
    CRPS_LEVELS,
    christoffersen_test,
    confidence_set_p_values,
    correlation,
    crps_losses,
    diebold_mariano_p_value,
    direction_test,
    kupiec_test,
    pinball_losses,
)
from skforecast_bn.evaluation._verdict import DEFAULT_COVERAGE
from skforecast_bn.evaluation._walk_forward import Schedule, walk_models_forward

# The columns of the table of scores, in their order.
SCORES = (
    "rmse",
    "rmse_vs_zero",
    "dm_zero_p",
    "mae",
    "max_error",
    "min_error",
    "cc_returns",
    "cc_prices",
    "hit_rate",
    "pesaran_timmermann_p",
    "crps",
    "pinball",
    "coverage",
    "kupiec_p",
    "christoffersen_p",
    "rmse_vs_baseline",
    "dm_rmse_p",
    "crps_vs_baseline",
    "dm_crps_p",
    "mcs_rmse_p",
    "mcs_crps_p",
)
# The p-values that could support a claim of skill. They are withheld if the rows leak the target.
_TESTS_OF_SKILL = [name for name in SCORES if name.startswith(("dm_", "mcs_", "pesaran"))]
_CRPS_COLUMNS = [quantile_name(level) for level in CRPS_LEVELS]
_DEFAULT_BASELINE = "(zero forecast)"

# Levels are rounded, so that (1 - 0.9) / 2 and 0.05 are one level and one column.
_LEVEL_DECIMALS = 10
# The levels of the expected shortfall come close to zero, and keep more digits.
_TAIL_LEVEL_DECIMALS = 12
# The quantiles that are averaged for an expected shortfall. Each is one more to forecast.
_N_SHORTFALL_NODES = 6
# Their levels as shares of alpha, and their weights.
_SHORTFALL_NODES, _SHORTFALL_WEIGHTS = tail_quadrature(1.0, _N_SHORTFALL_NODES)
# The bootstrap's seed is drawn below this bound, so that it fits a signed 32-bit integer.
_SEED_BOUND = 2**31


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
    r"""Score models on the same later rows, beside the zero forecast.

    Each model is walked forward as in ``walk_forward``. Its point forecasts and its quantiles are
    then scored, and tested against those of the other models. The Notes define the columns.

    Parameters
    ----------
    models : dict of str to estimator, or list of estimators
        Regressors, pipelines or searches. Each is cloned and run inside a ``Pipeline``. Those in
        a list are named after their class.
    X : array-like of shape (n_rows, n_features)
        Rows in time order, as from ``make_windows``.
    y : array-like of shape (n_rows,)
        The return that followed each row. A missing value is refused.
    baseline : str, optional
        The name of the model that ratios and Diebold-Mariano tests refer to. The default is a zero
        forecast with normal errors.
    train_size : float, int or date-like, default=0.6
        The share or number of rows before the first forecast, or the last date among them.
    refit : int, optional
        Rows between fits. By default each model is fitted once.
    rolling : bool, default=False
        Keep the training period at its first length, in place of letting it grow.
    gap : int, optional
        Rows left out before each test period, as in ``walk_forward``.
    coverage : float, default=0.9
        The probability of the central interval that is checked.
    return_forecasts : bool, default=False
        Also return each model's forecasts, as ``walk_forward`` gives them.
    alpha : float, optional
        Add ``value_at_risk`` and ``expected_shortfall`` at this tail probability to the forecasts,
        for ``backtest_risk``. The shortfall is a weighted mean of six quantiles in the tail.
    n_jobs : int, optional
        Fits to run at once. The result does not depend on it.
    progress : bool, default=False
        Show the progress of the fits.
    random_state : int, Generator or None, default=0
        The seed for the bootstrap of the model confidence set.

    Returns
    -------
    scores : DataFrame
        One row a model. A score that does not apply, such as the CRPS of a model without
        quantiles, is NaN. So are the tests of skill if ``X`` gives the target away, and
        ``attrs["flaw"]`` then says how. ``attrs["horizon"]`` is the horizon :math:`h`: the number
        of rows that a target takes to become known.
    forecasts : dict of str to DataFrame
        Each model's forecasts of the test rows. Only with ``return_forecasts``.

    See Also
    --------
    verdict : Says in words what the scores support.
    compare_many : Runs the same comparison on many series.

    Notes
    -----
    Let :math:`y_t` be the outcome and :math:`f_t` the point forecast, on :math:`n` test rows.

    **Point forecasts.** ``rmse``, ``mae``, ``max_error`` and ``min_error`` are the root mean
    square, mean, maximum and minimum of :math:`|y_t - f_t|`, in the unit of ``y``. ``cc_returns``
    is the correlation of :math:`y_t` with :math:`f_t`. ``cc_prices`` is that of the log price
    :math:`P_t = y_1 + \dots + y_t` with its forecast :math:`P_{t-1} + f_t`, on which a zero
    forecast scores high too.

    **Direction.** ``hit_rate`` is the share of equal signs, among the rows where neither
    :math:`y_t` nor :math:`f_t` is zero. ``pesaran_timmermann_p`` tests the null hypothesis that
    the two signs are independent, against a higher hit rate. Of :math:`m` rows, let :math:`p` be
    the hit rate, and :math:`a` and :math:`b` the shares of positive outcomes and forecasts. With
    :math:`p_0 = a b + (1 - a)(1 - b)`, this statistic is compared with the standard normal:

    .. math::

        \frac{\sqrt{m} (p - p_0)}
        {\sqrt{p_0 (1 - p_0) - (2a - 1)^2 b (1 - b) - (2b - 1)^2 a (1 - a)}}

    **Distributions.** ``crps`` is the mean of the loss that ``crps_scorer`` defines. ``pinball``
    is the mean pinball loss of the interval's two ends, and ``coverage`` the share of outcomes
    inside it. ``kupiec_p`` and ``christoffersen_p`` apply ``kupiec_test`` and
    ``christoffersen_test`` to its misses. These two and the test of direction need independent
    rows, so they take every :math:`h`-th.

    **Two models.** ``rmse_vs_zero``, ``rmse_vs_baseline`` and ``crps_vs_baseline`` divide a score
    by that of the zero forecast or of the baseline, so below 1 is better. ``dm_zero_p``,
    ``dm_rmse_p`` and ``dm_crps_p`` are their two-sided Diebold-Mariano tests, on the squared error
    or the CRPS. The null hypothesis is that the two models have the same expected loss. Let
    :math:`\bar d` be the mean difference of their losses, and :math:`s` its Newey-West standard
    error with :math:`\max(h - 1, \lceil n^{1/3} \rceil)` lags. With Harvey, Leybourne and
    Newbold's correction, the statistic is

    .. math::

        DM = \sqrt{\frac{n + 1 - 2h + h (h - 1) / n}{n}} \frac{\bar d}{s}

    which is compared with Student's t with :math:`n - 1` degrees of freedom.

    **All models.** ``mcs_rmse_p`` and ``mcs_crps_p`` are p-values for the model confidence set.
    Under 0.05, the model is outside the 95% set. The null hypothesis at each round is that all the
    remaining models have the same expected loss, and the round removes the worst. With
    :math:`\bar d_{ij}` the mean loss of model :math:`i` less that of model :math:`j`, and
    :math:`s_{ij}` its standard error, the statistic is

    .. math::

        T_R = \max_{i, j} \frac{|\bar d_{ij}|}{s_{ij}}

    The standard errors and the distribution of :math:`T_R` come from 1,000 samples of the
    stationary bootstrap. Its mean block length is :math:`n^{1/3}`, rounded, and at least
    :math:`2h - 1`. These tests and Diebold and Mariano's need :math:`\max(10, 5h)` rows.

    References
    ----------
    Diebold and Mariano, "Comparing Predictive Accuracy", 1995.

    Harvey, Leybourne and Newbold, "Testing the Equality of Prediction Mean Squared Errors", 1997.

    Hansen, Lunde and Nason, "The Model Confidence Set", 2011.

    Pesaran and Timmermann, "A Simple Nonparametric Test of Predictive Performance", 1992.

    Examples
    --------
    GARCH ties with a zero forecast on the return itself, and beats it on the distribution.

    >>> import skforecast_bn as bn
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]))
    >>> models = {"ar": bn.ARForecaster(1), "garch": bn.GARCHForecaster()}
    >>> scores = bn.compare(models, X, y)
    >>> scores[["rmse_vs_zero", "crps_vs_baseline", "coverage"]].round(2)
           rmse_vs_zero  crps_vs_baseline  coverage
    model
    ar              1.0              1.00      0.97
    garch           1.0              0.88      0.91
    """
    named_models = name_models(models)
    check_choice("baseline", baseline, [None, *named_models])
    if _DEFAULT_BASELINE in named_models:
        raise ValueError(f"The name {_DEFAULT_BASELINE!r} is reserved for the default baseline.")
    tail_probability = (1 - check_real("coverage", coverage, 0, 1)) / 2
    seed = int(make_rng(random_state).integers(_SEED_BOUND))

    pipelines = {name: _as_pipeline(model) for name, model in named_models.items()}
    if not baseline:
        pipelines[_DEFAULT_BASELINE] = RandomWalkForecaster()

    scored_levels = np.union1d(CRPS_LEVELS, _interval_levels(tail_probability))
    risk_levels = np.empty(0)
    if alpha:
        risk_levels = _risk_levels(check_real("alpha", alpha, 0, 0.5))
    all_levels = np.union1d(scored_levels, risk_levels)

    schedule = Schedule(train_size, refit, rolling, gap)
    forecasts, targets = walk_models_forward(
        pipelines, X, y, schedule, all_levels, n_jobs, progress
    )
    if alpha:
        for name, frame in forecasts.items():
            forecasts[name] = _with_risk_figures(frame, risk_levels, scored_levels)

    # The default baseline is only a reference, and gets no row of its own.
    baseline_forecasts = forecasts[baseline] if baseline else forecasts.pop(_DEFAULT_BASELINE)
    scores = _score_models(forecasts, baseline_forecasts, tail_probability, seed, targets.horizon)
    scores.attrs["horizon"] = targets.horizon
    if coverage != DEFAULT_COVERAGE:
        scores.attrs["coverage"] = coverage
    if targets.flaw is not None:
        scores[_TESTS_OF_SKILL] = np.nan
        scores.attrs["flaw"] = targets.flaw

    if return_forecasts:
        return scores, forecasts
    return scores


def name_models(models: Any) -> dict[str, Any]:
    """Return a dict, a list of (name, model) pairs, a list of models or one model as a dict.

    A model without a name gets that of its class. A name that comes again gets a number.
    """
    if hasattr(models, "fit"):
        models = [models]
    elif isinstance(models, Mapping):
        models = models.items()

    named_models: dict[str, Any] = {}
    times_seen: Counter[str] = Counter()
    for entry in models:
        if isinstance(entry, tuple):
            name, model = entry
        else:
            name = _class_name(entry)
            model = entry
        if not hasattr(model, "fit") or isinstance(model, type):
            raise ValueError(f"models must hold estimators, such as ARForecaster(); got {model!r}.")
        times_seen[name] += 1
        if times_seen[name] > 1:
            name = f"{name} {times_seen[name]}"
        named_models[str(name)] = model
    if not named_models:
        raise ValueError("models is empty. Give at least one estimator.")
    return named_models


def _class_name(model: Any) -> str:
    """Return the name of a model's class, or that of a pipeline's last step."""
    if isinstance(model, Pipeline):
        model = model[-1]
    return type(model).__name__


def _as_pipeline(model: Any) -> Any:
    """Put a model inside a pipeline, unless it is one."""
    if isinstance(model, Pipeline):
        return model
    return Pipeline([("model", model)])


def _quantile_columns(levels: Floats) -> list[str]:
    """Return the names of the forecasts' columns that hold these quantile levels."""
    return [quantile_name(level) for level in levels]


def _interval_levels(tail_probability: float) -> Floats:
    """Return the two levels of the central interval that leaves this probability in each tail."""
    return np.round([tail_probability, 1 - tail_probability], _LEVEL_DECIMALS)


def _risk_levels(alpha: float) -> Floats:
    """Return the level of the value at risk, followed by those that average the tail below it."""
    return np.round(np.append(alpha, alpha * _SHORTFALL_NODES), _TAIL_LEVEL_DECIMALS)


def _has_distribution(forecasts: pd.DataFrame) -> bool:
    """Return whether a model's forecasts have the quantiles that the CRPS needs."""
    return set(_CRPS_COLUMNS) <= set(forecasts.columns)


def _with_risk_figures(
    forecasts: pd.DataFrame, risk_levels: Floats, scored_levels: Floats
) -> pd.DataFrame:
    """Add the value at risk and the expected shortfall, and drop the quantiles that only they need.

    With Q the quantile function, VaR = -Q(alpha), and ES is minus the mean of Q over (0, alpha).
    """
    if not _has_distribution(forecasts):
        return forecasts
    losses = -forecasts[_quantile_columns(risk_levels)].to_numpy()
    value_at_risk = losses[:, 0]
    expected_shortfall = losses[:, 1:] @ _SHORTFALL_WEIGHTS

    unscored_levels = np.setdiff1d(risk_levels, scored_levels)
    scored = forecasts.drop(columns=_quantile_columns(unscored_levels)).copy()
    return scored.assign(value_at_risk=value_at_risk, expected_shortfall=expected_shortfall)


def row_losses(forecasts: pd.DataFrame) -> dict[str, Floats]:
    """Return each row's squared error under "rmse", and any CRPS under "crps"."""
    actual = forecasts["actual"].to_numpy()
    errors = actual - forecasts["forecast"].to_numpy()
    losses = {"rmse": errors**2}
    if _has_distribution(forecasts):
        losses["crps"] = crps_losses(actual, forecasts[_CRPS_COLUMNS].to_numpy())
    return losses


def _score_models(
    forecasts: Mapping[str, pd.DataFrame],
    baseline_forecasts: pd.DataFrame,
    tail_probability: float,
    seed: int,
    horizon: int,
) -> pd.DataFrame:
    """Return the table of scores, with a row for each model and the columns of ``SCORES``."""
    losses_by_model = {name: row_losses(frame) for name, frame in forecasts.items()}
    baseline_losses = row_losses(baseline_forecasts)

    scores_by_model = {}
    for name, frame in forecasts.items():
        losses = losses_by_model[name]
        if not all(np.isfinite(loss).all() for loss in losses.values()):
            raise ValueError(f"The model {name!r} forecast NaN or infinity, so it has no score.")
        row = point_scores(frame["actual"].to_numpy(), frame["forecast"].to_numpy(), horizon)
        if "crps" in losses:
            row["crps"] = losses["crps"].mean()
            row |= _interval_scores(frame, tail_probability, horizon)
        row |= _scores_against_baseline(losses, baseline_losses, horizon)
        scores_by_model[name] = row
    scores = pd.DataFrame.from_dict(scores_by_model, orient="index")

    for kind in ("rmse", "crps"):
        candidates = {name: loss[kind] for name, loss in losses_by_model.items() if kind in loss}
        scores[f"mcs_{kind}_p"] = confidence_set_p_values(pd.DataFrame(candidates), seed, horizon)
    return scores.reindex(index=list(forecasts), columns=SCORES).rename_axis("model")


def point_scores(actual: Floats, forecast: Floats, horizon: int = 1) -> dict[str, float]:
    """Score a point forecast of consecutive log returns. Both arrays have shape (n_rows,)."""
    absolute_errors = np.abs(actual - forecast)
    squared_errors = absolute_errors**2
    squared_errors_of_zero = actual**2
    direction = direction_test(actual, forecast, horizon)

    # Log prices keep the correlation of prices the same in every unit of return.
    log_price = np.cumsum(actual)
    previous_log_price = log_price - actual
    return {
        "rmse": float(np.sqrt(np.mean(squared_errors))),
        "rmse_vs_zero": float(np.sqrt(_mean_loss_ratio(squared_errors, squared_errors_of_zero))),
        "dm_zero_p": diebold_mariano_p_value(squared_errors, squared_errors_of_zero, horizon),
        "mae": absolute_errors.mean(),
        "max_error": absolute_errors.max(),
        "min_error": absolute_errors.min(),
        "cc_returns": correlation(actual, forecast),
        "cc_prices": correlation(log_price, previous_log_price + forecast),
        "hit_rate": direction.hit_rate,
        "pesaran_timmermann_p": direction.p_value,
    }


def _interval_scores(
    forecasts: pd.DataFrame, tail_probability: float, horizon: int
) -> dict[str, float]:
    """Score the central interval that leaves ``tail_probability`` in each tail."""
    actual = forecasts["actual"].to_numpy()
    levels = _interval_levels(tail_probability)
    bounds = forecasts[_quantile_columns(levels)].to_numpy()
    lower, upper = bounds.T
    misses = (actual < lower) | (actual > upper)

    non_overlapping_misses = misses[::horizon]
    miss_probability = 2 * tail_probability
    return {
        "pinball": pinball_losses(actual, bounds, levels).mean(),
        "coverage": 1 - misses.mean(),
        "kupiec_p": kupiec_test(non_overlapping_misses, miss_probability).p_value,
        "christoffersen_p": christoffersen_test(non_overlapping_misses, miss_probability).p_value,
    }


def _scores_against_baseline(
    losses: Mapping[str, Floats], baseline_losses: Mapping[str, Floats], horizon: int
) -> dict[str, float]:
    """Return the ratios to the baseline's scores, and their Diebold-Mariano p-values."""
    mse_ratio = _mean_loss_ratio(losses["rmse"], baseline_losses["rmse"])
    scores = {
        "rmse_vs_baseline": np.sqrt(mse_ratio),
        "dm_rmse_p": diebold_mariano_p_value(losses["rmse"], baseline_losses["rmse"], horizon),
    }
    if "crps" in losses and "crps" in baseline_losses:
        crps = losses["crps"]
        baseline_crps = baseline_losses["crps"]
        scores["crps_vs_baseline"] = _mean_loss_ratio(crps, baseline_crps)
        scores["dm_crps_p"] = diebold_mariano_p_value(crps, baseline_crps, horizon)
    return scores


def _mean_loss_ratio(loss: Floats, reference_loss: Floats) -> float:
    """Return mean(loss) / mean(reference_loss), or NaN if the reference has no loss."""
    if not reference_loss.any():
        return np.nan
    return float(loss.mean() / reference_loss.mean())
