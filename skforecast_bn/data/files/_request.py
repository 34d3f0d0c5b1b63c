"""What the user has said about a file."""

from collections.abc import Sequence
from dataclasses import dataclass

from skforecast_bn._validation import check_choice
from skforecast_bn.data.files._dates import DATE_ORDERS


@dataclass(frozen=True)
class Request:
    """The options of ``read_prices``."""

    close: str | None
    ticker: str | None
    sheet: str | None
    names: Sequence[str] | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    timezone: str | None
    drop_invalid: bool
    need_close: bool

    def __post_init__(self) -> None:
        check_choice("date_order", self.date_order, (None, *DATE_ORDERS))
        check_choice("decimal", self.decimal, (None, ".", ","))
