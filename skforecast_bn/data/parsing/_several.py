"""Whether columns are one asset's bars or several assets. Words propose, and numbers decide."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Generic, TypeVar

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.data.parsing import evidence
from skforecast_bn.data.parsing._names import PRICES

Column = TypeVar("Column", bound=Hashable)
PRICE_ROLES = (*PRICES, "weak close")
CLOSES = ("close", "adj_close")
_PROBED = 16  # Columns enough to show what kind a wide file holds.
_MARKET_VALUE = 1e4  # So many times the price, and in step with it, is the value of all shares.


@dataclass(frozen=True)
class Verdict(Generic[Column]):
    """``strangers`` move like assets of their own. ``has_bar`` says that one asset has several."""

    strangers: list[Column]
    has_bar: bool

    @property
    def several(self) -> bool:
        """Whether each column is an asset."""
        return bool(self.strangers) and not self.has_bar


def judge(
    roles: Mapping[Column, str | None], values: Callable[[Column], Floats]
) -> Verdict[Column]:
    """Test the proposal that columns with these ``roles``, one of them a price, are one asset's."""
    prices = [column for column, role in roles.items() if role in PRICE_ROLES][:_PROBED]
    preference = ["close", "adj_close", "weak close", "open", "high", "low"]
    close = min(prices, key=lambda column: preference.index(str(roles[column])))
    called_close = roles[close] in CLOSES

    bar = {column for column in prices if roles[column] == "adj_close"}
    for first, second in combinations(prices, 2):
        if evidence.share_a_bar(values(first), values(second)):
            bar |= {first, second}
    others = [column for column in roles if column != close and column not in bar]
    strangers = [
        column
        for column in others[:_PROBED]
        if _is_stranger(values(column), roles[column], values(close), called_close)
    ]
    named_volumes = [values(column) for column in others if roles[column] == "volume"]
    volumes = list(filter(evidence.is_traded_amount, named_volumes))
    for volume in volumes:
        strangers = [x for x in strangers if not evidence.is_average_of(values(x), volume)]
    traded = called_close and bool(volumes)
    return Verdict(strangers, has_bar=bool(bar - {close}) or traded)


def _is_stranger(column: Floats, role: str | None, close: Floats, called_close: bool) -> bool:
    """Whether a column is the price of another asset than that of the close."""
    # Few assets are called Close, so beside that word the numbers must speak clearly.
    if np.isnan(column).all():  # An asset may be listed after the first rows.
        return not called_close
    if not evidence.is_level(column) or evidence.is_made_from(column, close):
        return False
    in_step = evidence.follows(column, close)
    if in_step and np.nanmedian(column) > _MARKET_VALUE * np.nanmedian(close):
        return False
    if role in PRICE_ROLES:
        return not called_close or evidence.wanders(column)
    if role in ("volume", "weak volume", "advances", "declines", "other"):
        counts_things = evidence.is_whole(column) and not evidence.is_whole(close)
        return evidence.wanders(column) and not counts_things and not in_step
    return not called_close or (evidence.wanders(column) and not in_step)


def not_prices(columns: Sequence[Column], values: Callable[[Column], Floats]) -> list[Column]:
    """Return those of the columns whose numbers are no asset's prices."""
    seen = [column for column in columns if not np.isnan(values(column)).all()]
    return [column for column in seen if not evidence.is_level(values(column))]
