"""From a broker's export or a typed list to holdings: rows, tables, columns, lines, totals."""

from skforecast_bn.io.holdings._money import SIGNS
from skforecast_bn.io.holdings._read import read_holdings

__all__ = ["SIGNS", "read_holdings"]
