"""Which columns are the quantity, the price, the value and the weight.

The user's choice comes first. Without one, the reader seeks three columns for which
quantity × price = value. If there are none, the headings decide.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, choices
from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._columns import (
    Column,
    currency_columns,
    first_with_role,
    numeric_columns,
)
from skforecast_bn.io.holdings._money import find_currency_sign
from skforecast_bn.io.holdings._tables import Table

ROUNDING_TOLERANCE = 0.001  # The relative gap that rounded prices and rates leave.
QUOTE_TOLERANCE = 0.02  # The relative gap that a later quote, or another hour's rate, may leave.

# Value / (quantity × price) under each convention of quoting.
PER_UNIT = 1.0  # Shares.
PER_OPTION_CONTRACT = 100.0  # The price is for one share, and a contract is on 100.
PER_HUNDRED = 0.01  # Bonds, and prices in pence or cents.
PER_TEN_THOUSAND = 0.0001  # Japanese funds.
_QUOTE_FACTORS = (PER_UNIT, PER_OPTION_CONTRACT, PER_HUNDRED, PER_TEN_THOUSAND)

_N_SAMPLE_ROWS = 200  # The search for products looks at no more rows, to stay quick.
_MAX_CANDIDATES = 30  # The search takes the cube of the number of columns.
_MEANINGS = ("value", "quantity", "weight")  # What may follow "=" in the option ``amount``.
_VALUE_OR_NO_ROLE = (_words.NO_ROLE, *_words.VALUE_ROLES)
# Cost columns multiply out as well as market ones do. Only their headings keep them out.
_ROLES_IN_A_PRODUCT = ("quantity", "price", *_VALUE_OR_NO_ROLE)


@dataclass
class Roles:
    """The column that plays each role in a table, or None.

    ``bare`` holds amounts whose heading does not say what they are, so that their magnitude or
    their unit must. ``rate`` holds exchange rates. ``is_stated`` says that the user chose the
    column of amounts.
    """

    quantity: Column | None = None
    price: Column | None = None
    value: Column | None = None
    weight: Column | None = None
    bare: Column | None = None
    notional: Column | None = None
    multiplier: Column | None = None
    rate: Column | None = None
    is_stated: bool = False

    @property
    def amounts(self) -> list[Column]:
        """The columns that say how much is held."""
        columns = (self.value, self.quantity, self.weight, self.bare)
        return [column for column in columns if column is not None]

    @property
    def money(self) -> Column | None:
        """The column of values, or else that of bare amounts."""
        return self.value or self.bare


class StatedAmount(NamedTuple):
    """The column that the option ``amount`` names, and "value", "quantity" or "weight"."""

    column: Column
    meaning: str


def find_roles(table: Table, columns: list[Column], amount: str | None) -> Roles:
    """Choose the columns of amounts. ``amount`` is the option of ``read_holdings``."""
    numeric = numeric_columns(columns)
    roles = Roles(
        notional=first_with_role(numeric, "notional"),
        multiplier=first_with_role(numeric, "multiplier"),
        rate=first_with_role(numeric, "rate"),
        weight=first_with_role(numeric, "weight"),
    )
    stated = find_stated_amount(numeric, amount)
    products = _find_products(numeric, roles, stated)
    if stated is not None:
        _assign_as_stated(roles, numeric, products, stated)
    elif products:
        _assign_by_arithmetic(roles, table, columns, products)
    else:
        _assign_by_headings(roles, table, numeric)

    for column in (*roles.amounts, roles.price):
        if column is not None and column.ambiguous_number:
            raise ValueError(
                f"The number {column.ambiguous_number!r} is ambiguous. Set decimal= to '.' or ','."
            )
    return roles


def find_stated_amount(numeric: list[Column], amount: str | None) -> StatedAmount | None:
    """Return the column that "Amount" or "Amount=quantity" names, if it is among these."""
    if amount is None:
        return None
    heading, equals_sign, meaning = amount.rpartition("=")
    meaning = meaning.strip().lower()
    if not equals_sign or meaning not in _MEANINGS:
        heading = amount
        meaning = ""
    for column in numeric:
        if _words.normalise(column.heading) == _words.normalise(heading):
            return StatedAmount(column, meaning or _default_meaning(column))
    return None


def _default_meaning(column: Column) -> str:
    if column.role in ("weight", "percent") or column.is_percent:
        return "weight"
    if column.role == "quantity":
        return "quantity"
    return "value"


# Comparisons of columns.


def _agree(numbers: Floats, targets: Floats, rounding: Floats | float = 0.0) -> np.ndarray:
    """Return where numbers equal their targets but for rounding. A target of 0 is never met."""
    tolerance = ROUNDING_TOLERANCE * np.abs(targets) + rounding
    return (np.abs(numbers - targets) <= tolerance) & (targets != 0)


def _is_proportional(column: Column, reference: Column, rows: np.ndarray | bool = True) -> bool:
    """Return whether column = constant × reference, on those of the ``rows`` that have both.

    ``rows`` is a mask of shape (n_rows,). Without any such row, nothing speaks against it.
    """
    comparable = np.isfinite(column.numbers * reference.numbers) & (reference.numbers != 0) & rows
    if not comparable.any():
        return True
    numbers = column.numbers[comparable]
    reference_numbers = reference.numbers[comparable]
    expected = np.median(numbers / reference_numbers) * reference_numbers
    tolerance = ROUNDING_TOLERANCE * np.abs(expected) + 2 * column.rounding[comparable]
    return bool((np.abs(numbers - expected) <= tolerance).all())


def _is_cost_plus_gain(value: Column, numeric: list[Column]) -> bool:
    """Return whether value = cost + gain for two other columns, which tells it from the cost."""
    others = [column for column in numeric if column is not value]
    for cost, gain in permutations(others[:_MAX_CANDIDATES], 2):
        complete = np.isfinite(value.numbers + cost.numbers + gain.numbers)
        rounding = value.rounding + cost.rounding + gain.rounding
        adds_up = np.abs(value.numbers - cost.numbers - gain.numbers) <= rounding
        has_gains = gain.numbers[complete].any()
        if has_gains and adds_up[complete].all():
            return True
    return False


# The search for quantity × price = value.


@dataclass(frozen=True)
class _Product:
    """Three columns for which quantity × price = value on ``n_lines`` lines."""

    quantity: Column
    price: Column
    value: Column
    n_lines: int

    @property
    def n_fitting_headings(self) -> int:
        """How many of the three columns have a heading that proposes their role."""
        headings_fit = [
            self.quantity.role in ("quantity", "amount"),
            self.price.role == "price",
            self.value.role in _words.VALUE_ROLES,
        ]
        return headings_fit.count(True)


def _find_products(
    numeric: list[Column], roles: Roles, stated: StatedAmount | None
) -> list[_Product]:
    """Return each ordered triple of columns for which |quantity × price| × factor = |value|.

    The factor is one of ``_possible_factors``, and may differ from line to line.
    """
    candidates = _product_candidates(numeric, stated)
    if len(candidates) < 3:
        return []
    # Both are of shape (n_candidates, n_rows).
    magnitudes = np.abs([column.numbers[:_N_SAMPLE_ROWS] for column in candidates])
    rounding = np.array([column.rounding[:_N_SAMPLE_ROWS] for column in candidates])
    # Half a unit of rounding would let a small whole number agree with almost anything.
    rounding = np.minimum(rounding, QUOTE_TOLERANCE * magnitudes)
    factors = _possible_factors(roles)

    products = []
    for quantity_index, price_index in permutations(range(len(candidates)), 2):
        quantities = magnitudes[quantity_index]
        prices = magnitudes[price_index]
        implied_values = quantities * prices

        # Every candidate is tried as the value at once: ``fits`` is (n_candidates, n_rows).
        fits_by_factor = [
            _agree(implied_values * factor, magnitudes, rounding) for factor in factors
        ]
        fits = np.any(fits_by_factor, axis=0)
        n_complete_lines = ((implied_values > 0) & (magnitudes > 0)).sum(axis=1)
        # A column of ones multiplies anything into its own copy.
        fits_without_ones = (fits & (quantities != 1) & (prices != 1)).any(axis=1)

        value_indices = set(np.flatnonzero(fits.any(axis=1))) - {quantity_index, price_index}
        for value_index in value_indices:
            product = _Product(
                quantity=candidates[quantity_index],
                price=candidates[price_index],
                value=candidates[value_index],
                n_lines=int(fits[value_index].sum()),
            )
            if _is_no_coincidence(
                product, n_complete_lines[value_index], fits_without_ones[value_index]
            ):
                products.append(product)
    return products


def _product_candidates(numeric: list[Column], stated: StatedAmount | None) -> list[Column]:
    """Return the columns that may be a quantity, a price or a value, those with a role first."""
    candidates = []
    for column in numeric:
        is_stated = stated is not None and column is stated.column
        if is_stated or (column.role in _ROLES_IN_A_PRODUCT and not column.is_percent):
            candidates.append(column)
    candidates.sort(key=lambda column: column.role == _words.NO_ROLE)
    return candidates[:_MAX_CANDIDATES]


def _possible_factors(roles: Roles) -> list[Floats | float]:
    """Return the conventions of quoting, and each line's multiplier and rate either way up."""
    factors: list[Floats | float] = list(_QUOTE_FACTORS)
    for column in (roles.multiplier, roles.rate):
        if column is not None:
            numbers = column.numbers[:_N_SAMPLE_ROWS]
            positive_numbers = np.where(numbers > 0, numbers, np.nan)
            factors += [positive_numbers, 1 / positive_numbers]
    return factors


def _is_no_coincidence(product: _Product, n_complete_lines: int, fits_without_ones: bool) -> bool:
    """Return whether a product has enough support. The fewer headings fit, the more lines must."""
    if product.n_fitting_headings == 3:
        return True
    if not fits_without_ones:
        return False
    holds_on_most_lines = product.n_lines > n_complete_lines / 2
    return product.n_fitting_headings == 2 or holds_on_most_lines


class _Evidence(NamedTuple):
    """What speaks for a product. Each field settles what those before it leave equal."""

    has_no_negative_price: bool
    n_fitting_headings: int
    is_headed_market_value: bool
    n_lines: int
    value_is_cost_plus_gain: bool
    weights_follow_value: bool
    is_headed_value: bool
    quantity_has_no_currency: bool
    n_whole_quantities: int


def _weigh_evidence(product: _Product, numeric: list[Column]) -> _Evidence:
    value = product.value
    weights = [column for column in numeric if column.role == "weight" or column.is_percent]
    quantities = product.quantity.numbers[np.isfinite(product.quantity.numbers)]
    return _Evidence(
        has_no_negative_price=not (product.price.numbers < 0).any(),
        n_fitting_headings=product.n_fitting_headings,
        is_headed_market_value=value.role == "market value",
        n_lines=product.n_lines,
        value_is_cost_plus_gain=_is_cost_plus_gain(value, numeric),
        weights_follow_value=any(_is_proportional(weight, value) for weight in weights),
        is_headed_value=value.role == "value",
        quantity_has_no_currency=not product.quantity.has_currency_signs,
        n_whole_quantities=int((quantities == quantities.round()).sum()),
    )


# Roles by arithmetic.


def _assign_by_arithmetic(
    roles: Roles, table: Table, columns: list[Column], products: list[_Product]
) -> None:
    """Take the quantity, the price and the value from the product with the best evidence."""
    numeric = numeric_columns(columns)
    best = _best_product(table, columns, products)
    roles.quantity = best.quantity
    roles.price = best.price
    roles.value = _value_in_account_currency(best.value, columns)
    if roles.value.role in _words.VALUE_ROLES:
        return

    # The product may be the cost, under headings that are not known here. That is to be feared if
    # another column is headed as a value.
    used = (best.quantity, best.price, best.value, roles.value)
    unused = [column for column in numeric if column not in used]
    headed_value = first_with_role(unused, "market value", "value")
    if headed_value is None:
        return
    if headed_value.role == "market value" or _is_cost_plus_gain(headed_value, numeric):
        roles.value = headed_value
        roles.price = first_with_role(numeric, "price")
    elif best.price.role != "price":
        raise _which_amount_error(table, [headed_value, best.value])


def _best_product(table: Table, columns: list[Column], products: list[_Product]) -> _Product:
    """Return the product with the best evidence, unless an equally good one contradicts it."""
    numeric = numeric_columns(columns)
    max_fitting_headings = max(product.n_fitting_headings for product in products)
    evidence = {}
    for product in products:
        if product.n_fitting_headings >= max_fitting_headings - 1:
            evidence[product] = _weigh_evidence(product, numeric)
    best = max(evidence, key=lambda product: evidence[product])

    equally_good = [product for product in evidence if evidence[product] == evidence[best]]
    for rival in equally_good:
        is_in_local_currency = _value_in_account_currency(rival.value, columns) is best.value
        if not is_in_local_currency and not _is_proportional(rival.value, best.value):
            raise _which_amount_error(table, [best.value, rival.value])
        if rival.quantity is best.price:
            raise _which_amount_error(table, [best.quantity, best.price], "quantity")
    return best


def _value_in_account_currency(local_value: Column, columns: list[Column]) -> Column:
    """Return the column that converts the local values at one rate for each currency.

    If there is none, or if their heading names a currency, return the local values themselves.
    """
    currencies = currency_columns(columns)
    if not currencies or find_currency_sign(local_value.heading):
        return local_value
    codes = np.array([cell.text for cell in currencies[0].cells])
    for column in numeric_columns(columns):
        if column is local_value or column.role not in _VALUE_OR_NO_ROLE:
            continue
        has_one_rate_per_currency = all(
            _is_proportional(column, local_value, codes == code) for code in set(codes)
        )
        if has_one_rate_per_currency and _looks_converted(column, local_value):
            return column
    return local_value


def _looks_converted(column: Column, local_value: Column) -> bool:
    """Return whether a column is headed "Value in EUR", or equals only some local values.

    The values that it equals are those in the account's own currency.
    """
    if column.role in _words.VALUE_ROLES and find_currency_sign(column.heading):
        return True
    if column.role == "notional":
        return False
    comparable = np.isfinite(column.numbers * local_value.numbers) & (local_value.numbers != 0)
    is_equal = _agree(column.numbers, local_value.numbers)[comparable]
    return bool(is_equal.any() and not is_equal.all())


# Roles by headings.


def _assign_by_headings(roles: Roles, table: Table, numeric: list[Column]) -> None:
    """Take the roles that the headings propose, where no three columns multiply out."""
    not_percent = [column for column in numeric if not column.is_percent]
    roles.quantity = first_with_role(not_percent, "quantity")
    roles.price = first_with_role(numeric, "price")
    value = first_with_role(not_percent, *_words.VALUE_ROLES)
    if value is not None:
        _check_value_has_no_rival(table, value, not_percent)
        # Without a price, nothing could confirm that a second column of amounts holds quantities.
        if roles.quantity is None and roles.price is not None:
            others = [column for column in not_percent if column is not value]
            roles.quantity = first_with_role(others, "amount")
        if value.role == "amount" and roles.quantity is None:
            _assign_vague_amount(roles, table, value)
        elif value.role == "market value" or not _is_cost(value, roles.quantity, numeric):
            roles.value = value
    if not roles.amounts:
        _assign_last_resort(roles, table, numeric)


def _check_value_has_no_rival(table: Table, value: Column, columns: list[Column]) -> None:
    """Refuse columns such as "Value 2023" and "Value 2024", unless they are proportional."""
    same_role = [column for column in columns if column.role == value.role]
    rivals = [column for column in same_role if not _is_proportional(column, value)]
    if rivals:
        raise _which_amount_error(table, [value, *rivals])


def _is_cost(value: Column, quantity: Column | None, numeric: list[Column]) -> bool:
    """Return whether a column that is called a value is the quantity times the price paid."""
    if quantity is None:
        return False
    complete = np.isfinite(value.numbers * quantity.numbers)
    if not complete.any():
        return False
    for column in numeric:
        if column.role == "cost":
            cost = quantity.numbers * column.numbers
            if _agree(cost, value.numbers)[complete].all():
                return True
    return False


def _assign_vague_amount(roles: Roles, table: Table, column: Column) -> None:
    """Decide whether a column such as "Amount" or "Position" holds money."""
    if find_currency_sign(column.heading) or column.has_currency_signs:
        roles.value = column
    elif roles.price is not None:
        raise ValueError(
            f"Is {_first_amount_in_words(table, column)} money or a number of shares? Set "
            f"amount='{column.heading}=value' or amount='{column.heading}=quantity'."
        )
    elif "amount" in column.heading.lower() or roles.weight is not None:
        roles.value = column
    else:
        roles.bare = column


def _assign_last_resort(roles: Roles, table: Table, numeric: list[Column]) -> None:
    """Where no heading names an amount, take a column of percentages, or the only candidate."""
    roles.weight = first_with_role(numeric, "percent")
    if roles.weight is not None:
        return
    candidates = [column for column in numeric if column.role in _VALUE_OR_NO_ROLE]
    if len(candidates) != 1 or roles.price is not None:
        raise _which_amount_error(table, candidates or numeric)
    roles.bare = candidates[0]


# Roles as the user stated them.


def _assign_as_stated(
    roles: Roles, numeric: list[Column], products: list[_Product], stated: StatedAmount
) -> None:
    """Give the stated column its meaning, and find the quantity and price that go with it."""
    roles.is_stated = True
    if stated.meaning == "weight":
        roles.weight = stated.column
        return

    others = [column for column in numeric if column is not stated.column]
    roles.weight = None
    roles.price = first_with_role(others, "price")
    if stated.meaning == "value":
        roles.value = stated.column
        roles.quantity = first_with_role(others, "quantity")
        consistent = [product for product in products if product.value is stated.column]
    else:
        roles.quantity = stated.column
        consistent = [product for product in products if product.quantity is stated.column]
    if not consistent:
        return

    evidence = [_weigh_evidence(product, numeric) for product in consistent]
    best_evidence = max(evidence)
    is_tied = evidence.count(best_evidence) > 1
    if not is_tied:
        best = consistent[evidence.index(best_evidence)]
        roles.price = best.price
        roles.quantity = best.quantity


# Questions to the user.


def _first_amount_in_words(table: Table, column: Column) -> str:
    """Quote a column's first amount, with its heading and its place."""
    row = next(row for row in table.rows if column.cell_in(row).is_amount)
    return f"{column.cell_in(row).text!r} under {column.heading!r} on {table.place(row)}"


def _which_amount_error(table: Table, columns: list[Column], meaning: str = "value") -> ValueError:
    """Return the error that asks which of some columns is the value, or the quantity."""
    if not columns:
        return ValueError(f"None of {choices(table.headings)} is a column of amounts.")
    headings = [column.heading for column in columns]
    example = _first_amount_in_words(table, columns[0])
    return ValueError(
        f"None of {choices(headings)} is clearly the amount. Is {example} the "
        f"{meaning}? Name the column, as in amount='{headings[0]}={meaning}'."
    )
