"""Scorers of the forecast distribution, which see through pipelines and searches."""

import sys
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.pipeline import Pipeline

from skforecast_bn._utils import Floats, check_levels, stored
from skforecast_bn.data import to_pandas
from skforecast_bn.evaluation._metrics import CRPS_LEVELS, crps_losses, pinball_losses

if TYPE_CHECKING:
    from sklearn.compose import TransformedTargetRegressor

# The order of these two quantiles shows whether a transform of the target rises or falls.
_QUARTILE_LEVELS = (0.25, 0.75)


def unwrap(model: Any, X: Any) -> tuple[Any, Any]:
    """Return the estimator at the end of fitted pipelines and searches, and ``X`` as it sees it.

    ``X`` may be None.
    """
    if isinstance(model, Pipeline):
        for _, step in model.steps[:-1]:
            if X is not None and hasattr(step, "transform"):
                X = step.transform(X)
        _, last_step = model.steps[-1]
        return unwrap(last_step, X)
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_, X)
    return model, X


def predict_quantiles(model: Any, X: Any, quantiles: Any) -> Floats:
    """Forecast quantiles with a forecaster that may end a pipeline or a search.

    scikit-learn's wrappers pass on ``predict``, but not ``predict_quantiles``. This function
    applies their transformers to ``X``, and calls the forecaster inside. Through a
    ``TransformedTargetRegressor``, the quantiles come back in the unit of the target.

    Parameters
    ----------
    model : fitted estimator
        A forecaster, or a pipeline, search or ``TransformedTargetRegressor`` that ends in one.
    X : array-like of shape (n_rows, n_features)
        The rows to forecast, as ``model.predict`` takes them.
    quantiles : array-like of shape (n_quantiles,)
        The levels, each between 0 and 1.

    Returns
    -------
    ndarray of shape (n_rows, n_quantiles)
        Each row's quantiles, in the unit of the target.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]), window=5)
    >>> pipeline = make_pipeline(StandardScaler(), bn.ARForecaster(1)).fit(X[:-1], y[:-1])
    >>> bn.predict_quantiles(pipeline, X[-1:], [0.05, 0.95]).round(1).tolist()
    [[-2.0, 2.0]]
    """
    estimator, X = unwrap(model, X)
    if _transforms_target(estimator):
        levels = check_levels("quantiles", quantiles)
        return _quantiles_of_transformed_target(estimator, X, levels)
    if not hasattr(estimator, "predict_quantiles"):
        raise ValueError(
            f"{type(estimator).__name__} has no predict_quantiles, so it forecasts no "
            "distribution. Use a forecaster, or score the point forecast."
        )
    return estimator.predict_quantiles(X, quantiles)


def has_quantiles(model: Any) -> bool:
    """Return whether ``predict_quantiles`` can find a distribution in this fitted model."""
    estimator, _ = unwrap(model, None)
    if _transforms_target(estimator):
        return has_quantiles(estimator.regressor_)
    return hasattr(estimator, "predict_quantiles")


def _transforms_target(estimator: Any) -> bool:
    """Return whether this is a ``TransformedTargetRegressor``."""
    # Its package is slow to import, and whoever made one has imported it.
    compose = sys.modules.get("sklearn.compose")
    return compose is not None and isinstance(estimator, compose.TransformedTargetRegressor)


def _quantiles_of_transformed_target(
    model: "TransformedTargetRegressor", X: Any, levels: Floats
) -> Floats:
    """Return the target's quantiles, of shape (n_rows, n_levels), from those of its transform.

    With g the inverse transform and Q the inner model's quantile function, the quantile at level
    tau is g(Q(tau)) if g rises. If g falls, as from losses to returns, it is g(Q(1 - tau)).
    """
    with_quartiles = _inverse_transformed_quantiles(model, X, np.append(levels, _QUARTILE_LEVELS))
    quantiles = with_quartiles[:, : len(levels)]
    lower_quartile, upper_quartile = with_quartiles[:, len(levels) :].T
    if (lower_quartile > upper_quartile).any():
        return _inverse_transformed_quantiles(model, X, 1 - levels)
    return quantiles


def _inverse_transformed_quantiles(
    model: "TransformedTargetRegressor", X: Any, levels: Floats
) -> Floats:
    """Return the inverse transform of the inner model's quantiles, of shape (n_rows, n_levels)."""
    transformed = predict_quantiles(model.regressor_, X, levels)
    as_column = model.transformer_.inverse_transform(transformed.reshape(-1, 1))
    return np.asarray(as_column).reshape(transformed.shape)


@stored("crps scorer")
def crps_scorer(estimator: Any, X: Any, y: Any) -> float:
    r"""Score by minus the mean CRPS, so that higher is better. Pass it as ``scoring=``.

    The continuous ranked probability score (CRPS) judges the whole forecast distribution. It is
    approximated from 99 quantiles. With the outcome :math:`y_t`, and the forecast
    :math:`q_t(\tau)` of its quantile at level :math:`\tau`, the loss of row :math:`t` is

    .. math::

        CRPS_t = \frac{2}{99} \sum_{k=1}^{99} \rho_{k/100} \left( y_t - q_t(k/100) \right)

    where :math:`\rho_\tau` is the pinball loss of an error :math:`u`:

    .. math::

        \rho_\tau(u) = \max \left( \tau u, (\tau - 1) u \right)

    Parameters
    ----------
    estimator : fitted estimator
        A forecaster, or a pipeline or search that ends in one.
    X : array-like of shape (n_rows, n_features)
        The rows to forecast.
    y : array-like of shape (n_rows,)
        Their outcomes.

    Returns
    -------
    float
        Minus the mean over the rows, in the unit of ``y``.

    See Also
    --------
    make_pinball_scorer : Scores chosen quantiles alone.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> from sklearn.model_selection import TimeSeriesSplit, cross_val_score
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]), window=5)
    >>> folds = TimeSeriesSplit(3)
    >>> scores = cross_val_score(bn.ARForecaster(1), X, y, cv=folds, scoring=bn.crps_scorer)
    >>> scores.round(2).tolist()
    [-0.66, -0.66, -0.49]
    """
    actual = np.ravel(to_pandas(y))
    quantiles = predict_quantiles(estimator, X, CRPS_LEVELS)
    return -float(crps_losses(actual, quantiles).mean())


def make_pinball_scorer(quantiles: Any = 0.05) -> Any:
    r"""Make a scorer of minus the mean pinball loss, so that higher is better.

    With the outcome :math:`y`, and the forecast :math:`q` of its quantile at level :math:`\tau`,
    the pinball loss is

    .. math::

        \max \left( \tau (y - q), (\tau - 1) (y - q) \right)

    The true quantile has the lowest expected loss. The scorer averages over the rows and the
    levels, and its result is in the unit of the target.

    Parameters
    ----------
    quantiles : float or array-like, default=0.05
        The levels, each between 0 and 1. One level scores a value at risk, and a pair such as
        (0.05, 0.95) an interval.

    Returns
    -------
    callable
        A function of a fitted estimator, ``X`` and ``y``, to pass as ``scoring=``.

    See Also
    --------
    crps_scorer : Scores the whole distribution.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]), window=5)
    >>> model = bn.ARForecaster(1).fit(X[:-250], y[:-250])
    >>> scorer = bn.make_pinball_scorer(0.05)
    >>> round(scorer(model, X[-250:], y[-250:]), 2)
    -0.14
    """
    return partial(_pinball_score, levels=check_levels("quantiles", quantiles))


@stored("pinball scorer")
def _pinball_score(estimator: Any, X: Any, y: Any, levels: Floats) -> float:
    """Return minus the mean pinball loss. Saved scorers hold the keyword ``levels`` by name."""
    quantiles = predict_quantiles(estimator, X, levels)
    actual = np.ravel(to_pandas(y))
    return -float(pinball_losses(actual, quantiles, levels).mean())
