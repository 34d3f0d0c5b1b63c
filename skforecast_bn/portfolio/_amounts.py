"""Validation of what a user gives by asset: positions, weights and the moves of a scenario."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, check_real
from skforecast_bn.data import Rates, currency_of, pair_of, to_pandas
from skforecast_bn.io import find_asset
from skforecast_bn.portfolio._given import GivenMove


def validate_amounts(
    amounts: Any, names: pd.Index, argument: str, list_order: pd.Index, allow_cash: bool
) -> tuple[Floats, dict[str, float]]:
    """Return the amount in each of the columns ``names``, and the cash in each currency.

    A list of amounts follows ``list_order``. With ``allow_cash``, a currency's code that names no
    column stands for cash. ``argument`` is what the errors call the amounts.
    """
    by_asset: dict[Any, float] = {}
    cash: dict[str, float] = {}
    lowercase_names = {str(name).lower() for name in names}
    for label, amount in _numbers_by_label(amounts, argument, list_order).items():
        currency = None
        if allow_cash and str(label).lower() not in lowercase_names:
            currency = currency_of(label)
        if currency is None:
            _add_once(by_asset, find_asset(label, names, argument), amount, argument)
        elif amount:
            code = currency[0]
            _add_once(cash, code, amount, argument)

    by_column = np.zeros(len(names))
    columns = [names.get_loc(name) for name in by_asset]
    by_column[columns] = list(by_asset.values())
    if not by_column.any() and not cash:
        raise ValueError(f"{argument} holds nothing. Give at least one asset an amount.")
    return by_column, cash


def validate_given(given: Any, names: pd.Index) -> dict[Any, GivenMove]:
    """Return a scenario's moves by label. A rate may be in any spelling, inverted, or a cross."""
    moves: dict[Any, GivenMove] = {}
    if given is None:
        return moves
    rates = Rates.among(names)
    for label, log_return in _numbers_by_label(given, "given").items():
        pair = None if label in names else pair_of(label)
        if rates.pairs and pair is not None:
            signs_by_name = rates.legs(*pair)
        else:
            label = find_asset(label, names, "given")
            signs_by_name = {label: 1}
        legs = {names.get_loc(name): sign for name, sign in signs_by_name.items()}
        if any(legs.keys() == earlier.legs.keys() for earlier in moves.values()):
            raise ValueError(f"given names {label!r} twice. Give one amount for each asset.")
        moves[label] = GivenMove(legs, log_return)
    return moves


def _numbers_by_label(
    amounts: Any, argument: str, list_order: pd.Index | None = None
) -> dict[Any, float]:
    """Validate a dict or a Series. With ``list_order``, a list in that order is accepted too."""
    amounts = to_pandas(amounts)
    if isinstance(amounts, Mapping | pd.Series):
        pairs = list(amounts.items())
    elif list_order is None:
        raise ValueError(f"{argument} must be a dict or a Series by asset.")
    elif np.shape(amounts) != (len(list_order),):
        raise ValueError(
            f"{argument} must be a dict or a Series by asset, or a list of {len(list_order)} "
            "numbers."
        )
    else:
        labelled = zip(list_order, amounts, strict=True)
        pairs = [(label, amount) for label, amount in labelled if amount != 0]

    numbers: dict[Any, float] = {}
    for label, amount in pairs:
        number = check_real(f"{argument}[{label!r}]", amount)
        _add_once(numbers, label, number, argument)
    return numbers


def _add_once(amounts: dict[Any, float], label: Any, amount: float, argument: str) -> None:
    """Add an amount under its label, and refuse a label that is there already."""
    if label in amounts:
        raise ValueError(f"{argument} names {label!r} twice. Give one amount for each asset.")
    amounts[label] = amount
