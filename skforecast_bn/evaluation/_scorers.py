"""Scorers of the forecast distribution, which see through pipelines and searches."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline

from skforecast_bn._utils import Floats, check_levels, stored
from skforecast_bn.data import to_pandas
from skforecast_bn.evaluation._metrics import CRPS_LEVELS, crps_losses, pinball_losses


def unwrap(model: Any, X: Any) -> tuple[Any, Any]:
    """Return the estimator at the end of fitted pipelines and searches, and ``X`` as it sees it.

    ``X`` may be None.
    """
    while True:
        if isinstance(model, Pipeline):
            for _, step in model.steps[:-1]:
                X = step.transform(X) if X is not None and hasattr(step, "transform") else X
            model = model.steps[-1][1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            return model, X


def predict_quantiles(model: Any, X: Any, quantiles: Any) -> Floats:
    """Forecast quantiles with a forecaster that may end a pipeline or a search.

    Through a ``TransformedTargetRegressor``, they come back in the unit of the target.

    Parameters
    ----------
    model : fitted estimator
    X : array-like of shape (n_rows, n_features)
    quantiles : array-like of shape (n_quantiles,)

    Returns
    -------
    ndarray of shape (n_rows, n_quantiles)
    """
    final, X = unwrap(model, X)
    if isinstance(final, TransformedTargetRegressor):
        return _in_unit_of_target(final, X, check_levels("quantiles", quantiles))
    if not hasattr(final, "predict_quantiles"):
        raise ValueError(
            f"{type(final).__name__} has no predict_quantiles, so it forecasts no distribution. "
            "Use a forecaster, or score the point forecast."
        )
    return final.predict_quantiles(X, quantiles)


def has_quantiles(model: Any) -> bool:
    """Whether ``predict_quantiles`` can see a distribution in this fitted model."""
    final = unwrap(model, None)[0]
    if isinstance(final, TransformedTargetRegressor):
        return has_quantiles(final.regressor_)
    return hasattr(final, "predict_quantiles")


def _in_unit_of_target(model: TransformedTargetRegressor, X: Any, levels: Floats) -> Floats:
    def undone(levels: Floats) -> Floats:
        inner = predict_quantiles(model.regressor_, X, levels)
        return np.asarray(model.transformer_.inverse_transform(inner.reshape(-1, 1))).reshape(
            inner.shape
        )

    probed = undone(np.append(levels, [0.25, 0.75]))
    # A falling transform, such as one to losses, swaps the tails.
    return undone(1 - levels) if (probed[:, -2] > probed[:, -1]).any() else probed[:, :-2]


@stored("crps scorer")
def crps_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score by minus the mean CRPS, so that higher is better. Pass it as ``scoring=``.

    Parameters
    ----------
    estimator : fitted forecaster, or a pipeline or search that ends in one
    X : array-like of shape (n_rows, n_features)
    y : array-like of shape (n_rows,)

    Returns
    -------
    float
    """
    return -float(
        crps_losses(np.ravel(to_pandas(y)), predict_quantiles(estimator, X, CRPS_LEVELS)).mean()
    )


def make_pinball_scorer(quantiles: Any = 0.05) -> Any:
    """Make a scorer of minus the mean pinball loss.

    Parameters
    ----------
    quantiles : float or array-like, default=0.05
        One level scores a value at risk, and a pair such as (0.05, 0.95) an interval.

    Returns
    -------
    callable
        To pass as ``scoring=``.
    """
    return partial(_pinball_score, levels=check_levels("quantiles", quantiles))


@stored("pinball scorer")
def _pinball_score(estimator: Any, X: Any, y: Any, levels: Floats) -> float:
    quantiles = predict_quantiles(estimator, X, levels)
    return -float(pinball_losses(np.ravel(to_pandas(y)), quantiles, levels).mean())
