"""Discretisation of a continuous variable into states, by Ward's clustering in one dimension."""

from skforecast_bn.discretize._discretizer import WardDiscretizer
from skforecast_bn.discretize._states import StateSettings
from skforecast_bn.discretize._ward import Bins, WardTree

__all__ = ["Bins", "StateSettings", "WardDiscretizer", "WardTree"]
