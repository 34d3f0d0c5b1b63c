"""The priors of the volatility factors, pooled over the development data.

``python -m benchmarks.size_priors`` estimates and prints the table. The entry of ``season`` is set
there by design, and not estimated.
"""

from typing import NamedTuple


class FactorPrior(NamedTuple):
    """The normal prior of a factor's weight on log volatility, and how the factor itself behaves.

    Attributes
    ----------
    weight_mean, weight_std : float
        The mean and the standard deviation of the prior.
    factor_std : float
        The usual standard deviation of the factor.
    clip_distance : float
        A distance from the factor's mean that is no outlier. A factor is never clipped nearer.
    persistence : float
        The share of the factor's distance from its mean that is left one step later.
    """

    weight_mean: float
    weight_std: float
    factor_std: float
    clip_distance: float
    persistence: float


FACTOR_PRIORS = {
    "last_move": FactorPrior(-0.041, 0.037, 0.746, 3.595, 0.398),
    "recent_trend": FactorPrior(-0.068, 0.038, 0.392, 1.297, 0.778),
    "year_end": FactorPrior(-0.293, 0.184, 0.159, 0.974, 0.721),
    "new_year": FactorPrior(0.236, 0.103, 0.125, 0.984, 0.000),
    "days_closed": FactorPrior(0.059, 0.043, 0.466, 1.143, 0.938),
    "holiday": FactorPrior(0.167, 0.096, 0.140, 0.667, 0.463),
    "earnings": FactorPrior(0.227, 0.230, 0.098, 0.645, 0.379),
    "last_range": FactorPrior(0.055, 0.058, 0.388, 1.317, 0.598),
    "recent_ranges": FactorPrior(0.442, 0.067, 0.157, 0.528, 0.892),
    "volume": FactorPrior(0.073, 0.041, 0.241, 1.741, 0.671),
    "implied": FactorPrior(0.239, 0.126, 0.182, 0.639, 0.933),
    "implied_trend": FactorPrior(0.164, 0.219, 0.092, 0.440, 0.833),
    "implied_change": FactorPrior(-0.103, 0.267, 0.050, 0.237, 0.260),
    "market_move": FactorPrior(-0.020, 0.053, 0.814, 4.090, 0.525),
    "market_impact": FactorPrior(0.527, 0.720, 0.021, 0.195, 0.649),
    "market_trend": FactorPrior(-0.041, 0.072, 0.342, 1.398, 0.844),
    "last_realized": FactorPrior(0.059, 0.126, 0.239, 1.083, 0.720),
    "recent_realized": FactorPrior(0.076, 0.296, 0.169, 0.616, 0.840),
    "longer_realized": FactorPrior(0.718, 0.266, 0.163, 0.501, 0.886),
    "season": FactorPrior(0.800, 0.300, 0.100, 3.000, 0.000),
}
