"""Ward's clustering in one dimension."""

from skforecast_bn.discretize._discretizer import WardDiscretizer
from skforecast_bn.discretize._states import States
from skforecast_bn.discretize._ward import Bins, WardTree

__all__ = ["Bins", "States", "WardDiscretizer", "WardTree"]
