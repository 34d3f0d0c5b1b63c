"""A file of positions, as money in named assets."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

import pandas as pd

from skforecast_bn._text import choices
from skforecast_bn._validation import warn
from skforecast_bn.data._prices import label_of
from skforecast_bn.data.files import Holding, read_holdings


def find_asset(name: Any, assets: Collection[Any], what: str) -> Any:
    """Return the asset of this name, in any letter case if that is unambiguous."""
    if name in assets:
        return name
    alike = [asset for asset in assets if str(asset).lower() == str(name).lower()]
    if len(alike) == 1:
        return alike[0]
    spelt = {str(asset).lower(): asset for asset in assets}
    near = get_close_matches(str(name).lower(), spelt, n=1)
    hint = f"Did you mean {spelt[near[0]]!r}?" if near else f"There are {choices(list(assets))}."
    raise ValueError(f"{what} names {name!r}, which has no prices. {hint}")


def read_positions(
    source: Any,
    last_prices: Mapping[str, float],
    value: float,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read positions as money. Weights are shares of ``value``. ``attrs["kinds"]`` says which."""
    money: dict[str, float] = {}
    try:
        holdings = read_holdings(source, last_prices, decimal, encoding)
        for line in holdings:
            if _is_cash(line, last_prices):
                continue
            name = find_asset(line.name, last_prices, "A position")
            if name in money:
                warn(f"{label_of(source)}{name} is on several lines, which were added up.")
            unit = {"money": 1.0, "weight": value, "shares": last_prices[name]}[line.kind]
            money[name] = money.get(name, 0.0) + line.amount * unit
    except ValueError as error:
        raise ValueError(f"{label_of(source)}{error}") from None
    positions = pd.Series(money, dtype=float)
    positions.attrs["kinds"] = sorted({line.kind for line in holdings})
    if positions.attrs["kinds"] == ["money"] and abs(sum(x.amount for x in holdings) - 100) < 0.5:
        warn(
            f"{label_of(source)}The amounts add up to 100 and were read as money. If they are "
            "percentages, write each with a % sign."
        )
    return positions


def _is_cash(line: Holding, assets: Collection[str]) -> bool:
    return line.name.lower() == "cash" and "cash" not in map(str.lower, assets)
