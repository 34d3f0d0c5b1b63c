"""What the user has said about a file."""

from collections.abc import Sequence
from dataclasses import dataclass

from skforecast_bn._validation import check_choice

DATE_ORDERS = ("dmy", "mdy", "ymd")
RETURNS = ("percent", "decimal", "simple", "simple_percent")
RETURNS_ADVICE = (
    "Set returns= to 'simple' for simple returns as fractions, 'simple_percent' for simple returns "
    "in percent, 'decimal' for log returns as fractions, or 'percent' for log returns in percent"
)


@dataclass(frozen=True)
class Request:
    """The options of ``read_prices``. ``wanted`` is "one" series, "all" series or all "columns"."""

    close: str | None = None
    ticker: str | None = None
    sheet: str | None = None
    names: Sequence[str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    drop_invalid: bool = False
    need_close: bool = True
    returns: str | None = None
    wanted: str = "one"

    def __post_init__(self) -> None:
        check_choice("date_order", self.date_order, (None, *DATE_ORDERS))
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("returns", self.returns, (None, *RETURNS))


class SeveralSeriesError(ValueError):
    """One series was asked of a file with several. ``columns`` holds them if it is a wide one."""

    def __init__(self, message: str, columns: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.columns = columns
