"""What each size node usually does. ``python -m benchmarks.size_priors`` prints this table."""

from typing import NamedTuple


class NodePrior(NamedTuple):
    """The prior of a node's weight, and how the node itself behaves.

    ``spread`` is its standard deviation, ``reach`` a distance from its centre that is no outlier,
    and ``memory`` the share of it that is left one step later.
    """

    mean: float
    deviation: float
    spread: float
    reach: float
    memory: float


PRIORS = {
    "last_move": NodePrior(-0.041, 0.037, 0.746, 3.595, 0.398),
    "recent_trend": NodePrior(-0.068, 0.038, 0.392, 1.297, 0.778),
    "year_end": NodePrior(-0.293, 0.184, 0.159, 0.974, 0.721),
    "new_year": NodePrior(0.236, 0.103, 0.125, 0.984, 0.000),
    "days_closed": NodePrior(0.059, 0.043, 0.466, 1.143, 0.938),
    "holiday": NodePrior(0.167, 0.096, 0.140, 0.667, 0.463),
    "earnings": NodePrior(0.227, 0.230, 0.098, 0.645, 0.379),
    "last_range": NodePrior(0.055, 0.058, 0.388, 1.317, 0.598),
    "recent_ranges": NodePrior(0.442, 0.067, 0.157, 0.528, 0.892),
    "volume": NodePrior(0.073, 0.041, 0.241, 1.741, 0.671),
    "implied": NodePrior(0.239, 0.126, 0.182, 0.639, 0.933),
    "implied_trend": NodePrior(0.164, 0.219, 0.092, 0.440, 0.833),
    "implied_change": NodePrior(-0.103, 0.267, 0.050, 0.237, 0.260),
    "market_move": NodePrior(-0.020, 0.053, 0.814, 4.090, 0.525),
    "market_impact": NodePrior(0.527, 0.720, 0.021, 0.195, 0.649),
    "market_trend": NodePrior(-0.041, 0.072, 0.342, 1.398, 0.844),
    "last_realized": NodePrior(0.059, 0.126, 0.239, 1.083, 0.720),
    "recent_realized": NodePrior(0.076, 0.296, 0.169, 0.616, 0.840),
    "longer_realized": NodePrior(0.718, 0.266, 0.163, 0.501, 0.886),
    "season": NodePrior(0.800, 0.300, 0.100, 3.000, 0.000),
}
