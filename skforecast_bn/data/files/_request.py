"""What the user has said about a file."""

from collections.abc import Sequence
from dataclasses import dataclass

from skforecast_bn._validation import check_choice
from skforecast_bn.data.files._dates import DATE_ORDERS


@dataclass(frozen=True)
class Request:
    """The options of ``read_prices``."""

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

    def __post_init__(self) -> None:
        check_choice("date_order", self.date_order, (None, *DATE_ORDERS))
        check_choice("decimal", self.decimal, (None, ".", ","))
