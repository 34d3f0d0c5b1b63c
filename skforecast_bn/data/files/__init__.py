"""From a file to a frame: bytes, cells, layout, values, frame. Each step runs once."""

from skforecast_bn.data.files._dates import date_readings, is_date
from skforecast_bn.data.files._names import VALUES, role_of
from skforecast_bn.data.files._read import read_file, read_table
from skforecast_bn.data.files._request import Request

__all__ = ["VALUES", "Request", "date_readings", "is_date", "read_file", "read_table", "role_of"]
