"""Estimate the priors of the volatility factors and of the tails, pooled over development data.

The development data are the training part of the six markets and of the realised variances, and
everything else up to 2005, where the first test period starts. Each series is fitted under vague
priors, and each factor's weights are then pooled by a random-effects model. The output is the table
in ``base/_factor_priors.py``, and the figures behind the tail priors in ``network/_residuals.py``.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import skforecast_bn as lib
from benchmarks._markets import BARS, SIX_MARKETS, load, needs, realized_sets, returns_of, table
from skforecast_bn.base import fit_factors
from skforecast_bn.base._factor_priors import FactorPrior
from skforecast_bn.base._volatility_factors import _DISPERSION

FIRST_YEAR = "1985"
LAST_YEAR = "2004"
TRAINING_SHARE = 0.6  # As in the accuracy benchmarks, whose test periods are the rest.
MIN_ROWS = 1000  # A series needs more rows than this to count.

# A factor is not clipped nearer to its mean than this quantile of its distances from it.
CLIP_LEVEL = 0.999
# A factor's persistence is that of an AR(1) with the same autocorrelation at this lag.
PERSISTENCE_LAG = 5
# The variance between series counts as at least this share of the median sampling variance, since
# equal estimates would still not prove it zero.
MIN_BETWEEN_SHARE = 0.25
# A tail starts at this quantile of the standardised residuals.
TAIL_LEVEL = 0.95

# The seasonal factor is already shrunk to what it predicts, so its weight is near 1 by design.
SET_BY_DESIGN = {
    "season": FactorPrior(
        weight_mean=0.8, weight_std=0.3, factor_std=0.1, clip_distance=3.0, persistence=0.0
    )
}


class SeriesFit(NamedTuple):
    """One row of estimates for each factor, and the standardised residuals."""

    factors: pd.DataFrame
    residuals: np.ndarray


def training_part(data):
    return data[: int(TRAINING_SHARE * len(data))]


def development_prices():
    """Return the frames of prices: the six markets, the bars, and every other stock of the Dow."""
    frames = [training_part(load(name)[FIRST_YEAR:]) for name in SIX_MARKETS]
    frames += [load(name)[FIRST_YEAR:LAST_YEAR] for name in BARS]
    panel = table("panels/dow30")[:LAST_YEAR]
    for name in panel.columns[::2]:
        frames.append(panel[name].dropna().to_frame("close"))
    return [frame for frame in frames if len(frame) > MIN_ROWS]


def development_sets():
    """Yield each series of returns with the keywords of ``make_windows`` to fit it under."""
    other_series = {"implied": load("vix")["close"], "market": returns_of("sp500")}
    for prices in development_prices():
        returns = lib.log_returns(prices["close"])
        yield returns, {"prices": prices}
        yield returns, {"prices": prices} | other_series
    for returns, variance in realized_sets().values():
        yield training_part(returns), {"realized": variance}


def fit_series(returns, inputs):
    """Fit every factor of one series at once, under vague priors."""
    X, y = lib.make_windows(returns, **inputs)
    model = lib.BayesianNetworkForecaster(parents=[]).fit(X, y)
    residuals = (y - model.predict(X)).to_numpy() / model.predict_scale(X)

    volatility = model._network.volatility
    lags, factor_columns = model._validate_rows(X)
    term_values = volatility.term_values(lags, exog=np.empty((len(lags), 0)))
    candidates = model._network.factor_values(term_values, lags, factor_columns)
    candidates = {name: x for name, x in candidates.items() if name not in SET_BY_DESIGN}
    absolute_errors = np.abs(y.to_numpy() - volatility.terms.median)
    factors = fit_factors(
        candidates, absolute_errors / volatility.predict(term_values), pooled=False
    )

    values = pd.DataFrame(candidates)[factors.names]
    centred = values - values.mean()
    design = centred.fillna(0).to_numpy()
    covariance = _DISPERSION * np.linalg.pinv(design.T @ design)
    autocorrelations = values.apply(lambda factor: factor.autocorr(PERSISTENCE_LAG))
    estimates = {
        "weight": factors.weights,
        "sampling_variance": np.diag(covariance),
        "factor_std": values.std(),
        "clip_distance": centred.abs().quantile(CLIP_LEVEL),
        "persistence": autocorrelations.clip(lower=0) ** (1 / PERSISTENCE_LAG),
    }
    return SeriesFit(pd.DataFrame(estimates, index=factors.names), residuals)


def pool(estimates):
    """Return a factor's prior for a new series, from one row of estimates for each series."""
    weights = estimates["weight"]
    sampling_variances = estimates["sampling_variance"]
    fixed_effect_mean = np.average(weights, weights=1 / sampling_variances)
    excess_variances = (weights - fixed_effect_mean) ** 2 - sampling_variances
    between_variance = max(
        np.average(excess_variances, weights=1 / sampling_variances),
        MIN_BETWEEN_SHARE * sampling_variances.median(),
    )
    precisions = 1 / (sampling_variances + between_variance)
    variance_of_mean = 1 / precisions.sum()
    return FactorPrior(
        weight_mean=np.average(weights, weights=precisions),
        weight_std=np.sqrt(between_variance + variance_of_mean),
        factor_std=estimates["factor_std"].median(),
        clip_distance=estimates["clip_distance"].median(),
        persistence=estimates["persistence"].median(),
    )


def upper_tail(residuals):
    """Return a tail's Pareto shape, and its mean excess over the mean absolute deviation."""
    threshold = np.quantile(residuals, TAIL_LEVEL)
    mean_absolute_deviation = np.abs(residuals - np.median(residuals)).mean()
    excesses = (residuals[residuals > threshold] - threshold) / mean_absolute_deviation
    shape, _, _ = stats.genpareto.fit(excesses, floc=0)
    return shape, excesses.mean()


def pooled_priors():
    """Return the prior of each factor, and a frame with the estimates of each tail."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lib.DataWarning)
        fits = [(inputs, fit_series(returns, inputs)) for returns, inputs in development_sets()]

    estimates = []
    tails = []
    for inputs, fit in fits:
        # Each factor is measured once a series, beside the factors that it always comes with.
        is_from_other_series = fit.factors.index.str.contains("implied|market|realized")
        if list(inputs) == ["prices"]:
            estimates.append(fit.factors[~is_from_other_series])
            tails.append(upper_tail(fit.residuals))
            tails.append(upper_tail(-fit.residuals))
        else:
            estimates.append(fit.factors[is_from_other_series])

    by_factor = pd.concat(estimates).groupby(level=0, sort=False)
    priors = {name: pool(rows) for name, rows in by_factor}
    return priors | SET_BY_DESIGN, pd.DataFrame(tails, columns=["shape", "mean excess"])


def main():
    priors, tails = pooled_priors()
    for name, prior in priors.items():
        figures = ", ".join(f"{figure:.3f}" for figure in prior)
        print(f'    "{name}": FactorPrior({figures}),')
    print(tails.describe().round(3))


if __name__ == "__main__" and needs("the priors", *SIX_MARKETS, *BARS, "vix", "panels/dow30"):
    main()
