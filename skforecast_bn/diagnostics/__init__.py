"""Convergence diagnostics for Markov chains."""

from skforecast_bn.diagnostics._mixing import effective_sample_size, raftery_lewis, split_rhat
from skforecast_bn.diagnostics._stationarity import geweke, heidelberger_welch

__all__ = ["effective_sample_size", "geweke", "heidelberger_welch", "raftery_lewis", "split_rhat"]
