"""CUSUM, the PSY test and the Poisson change point."""

from skforecast_bn.detection._bsadf import bsadf
from skforecast_bn.detection._cusum import CusumDetector
from skforecast_bn.detection._cusum_monitor import CusumMonitor
from skforecast_bn.detection._null_paths import simulate_crash
from skforecast_bn.detection._poisson import PoissonChangePoint
from skforecast_bn.detection._psy import PSYDetector
from skforecast_bn.detection._psy_monitor import PSYMonitor
from skforecast_bn.detection._run_length import cusum_arl

__all__ = [
    "CusumDetector",
    "CusumMonitor",
    "PSYDetector",
    "PSYMonitor",
    "PoissonChangePoint",
    "bsadf",
    "cusum_arl",
    "simulate_crash",
]
