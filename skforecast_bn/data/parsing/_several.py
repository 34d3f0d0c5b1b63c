"""Whether columns are one asset's bars or several assets. Names propose, and numbers decide."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Generic, TypeVar

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.data.parsing import evidence
from skforecast_bn.data.parsing._names import CLOSES, PRICE_ROLES

Column = TypeVar("Column", bound=Hashable)

PROBED_COLUMNS = 16  # Enough to show what kind of column a wide file holds.
_MARKET_VALUE_RATIO = 1e4  # So many times the price, and in step with it, is all shares' value.
_CLOSE_PREFERENCE = ("close", "adj_close", "weak close", "open", "high", "low")
_BOUNDS = ("high", "low")
_NON_PRICE_ROLES = ("volume", "weak volume", "advances", "declines", "other")


@dataclass(frozen=True)
class Verdict(Generic[Column]):
    """What the numbers show of columns that were proposed as one asset's.

    Attributes
    ----------
    other_assets : list
        The columns that move like assets of their own.
    has_bar : bool
        Whether one asset has several columns: two prices of a bar, or a close and a volume.
    """

    other_assets: list[Column]
    has_bar: bool

    @property
    def several(self) -> bool:
        """Whether each column is an asset."""
        return bool(self.other_assets) and not self.has_bar


def judge(
    roles: Mapping[Column, str | None], values: Callable[[Column], Floats]
) -> Verdict[Column]:
    """Test whether columns belong to one asset, as Open and Close do, or are funds called so.

    Parameters
    ----------
    roles : mapping
        The role that each column's name proposes, or None. At least one must be a price.
    values : callable
        Returns a column's numbers, in time order.
    """
    prices = [column for column, role in roles.items() if role in PRICE_ROLES][:PROBED_COLUMNS]
    close = min(prices, key=lambda column: _CLOSE_PREFERENCE.index(str(roles[column])))
    is_called_close = roles[close] in CLOSES

    def contradict_their_names(first: Column, second: Column) -> bool:
        """Whether a column called High or Low crosses the other, as a fund called LOW may."""
        if is_called_close:  # A close may be adjusted, and then crosses its own range.
            return False
        names_a_bound = roles[first] in _BOUNDS or roles[second] in _BOUNDS
        return names_a_bound and evidence.cross_each_other(values(first), values(second))

    def is_other_asset(column: Column) -> bool:
        numbers = values(column)
        if contradict_their_names(column, close) and evidence.is_level(numbers):
            return evidence.wanders(numbers)
        return _moves_like_another_asset(numbers, roles[column], values(close), is_called_close)

    bar = {column for column in prices if roles[column] == "adj_close"}
    for first, second in combinations(prices, 2):
        stay_together = evidence.share_a_bar(values(first), values(second))
        if stay_together and not contradict_their_names(first, second):
            bar |= {first, second}

    outside_bar = [column for column in roles if column != close and column not in bar]
    other_assets = [column for column in outside_bar[:PROBED_COLUMNS] if is_other_asset(column)]

    named_volumes = [values(column) for column in outside_bar if roles[column] == "volume"]
    volumes = [volume for volume in named_volumes if evidence.is_traded_amount(volume)]
    for volume in volumes:
        other_assets = [
            column for column in other_assets if not evidence.is_average_of(values(column), volume)
        ]

    has_second_price = bool(bar - {close})
    has_close_and_volume = is_called_close and bool(volumes)
    return Verdict(other_assets, has_bar=has_second_price or has_close_and_volume)


def _moves_like_another_asset(
    column: Floats, role: str | None, close: Floats, is_called_close: bool
) -> bool:
    """Whether a column is the price of another asset than that of the close.

    Few assets are called Close, so beside that word the numbers must give clear evidence. Beside
    a word such as Value, any column that could be a price counts.
    """
    if np.isnan(column).all():  # An asset may be listed after the first rows.
        return not is_called_close
    if not evidence.is_level(column) or evidence.is_made_from(column, close):
        return False
    follows_close = evidence.follows(column, close)
    if follows_close and np.nanmedian(column) > _MARKET_VALUE_RATIO * np.nanmedian(close):
        return False
    if role in _NON_PRICE_ROLES:
        is_count = evidence.is_whole(column) and not evidence.is_whole(close)
        return evidence.wanders(column) and not is_count and not follows_close
    if not is_called_close:
        return True
    if role in PRICE_ROLES:
        return evidence.wanders(column)
    return evidence.wanders(column) and not follows_close


def non_price_columns(
    columns: Sequence[Column], values: Callable[[Column], Floats]
) -> list[Column]:
    """Return those of the columns that have numbers, and whose numbers are no asset's prices."""
    with_numbers = [column for column in columns if not np.isnan(values(column)).all()]
    return [column for column in with_numbers if not evidence.is_level(values(column))]
