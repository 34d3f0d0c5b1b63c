"""CUSUM, the PSY test and the Poisson change point."""

from skforecast_bn.detection._bsadf import bsadf
from skforecast_bn.detection._cusum import CusumDetector
from skforecast_bn.detection._null_paths import simulate_crash
from skforecast_bn.detection._poisson import PoissonChangePoint
from skforecast_bn.detection._psy import PSYDetector
from skforecast_bn.detection._run_length import cusum_arl
from skforecast_bn.detection._watch import watch_regimes

__all__ = [
    "CusumDetector",
    "PSYDetector",
    "PoissonChangePoint",
    "bsadf",
    "cusum_arl",
    "simulate_crash",
    "watch_regimes",
]
