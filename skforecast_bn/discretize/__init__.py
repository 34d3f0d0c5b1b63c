"""Ward's clustering in one dimension."""

from skforecast_bn.discretize._discretizer import WardDiscretizer

__all__ = ["WardDiscretizer"]
