"""Which columns are the quantity, the price, the value and the weight."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from skforecast_bn._utils import Floats, choices
from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._columns import Column, currency_columns
from skforecast_bn.io.holdings._money import sign_in
from skforecast_bn.io.holdings._tables import Table

# Value over quantity × price: shares, options, bonds or pence, and Japanese funds.
FACTORS = (1.0, 100.0, 0.01, 0.0001)
EXACT = 0.001  # The relative gap that rounded prices and rates leave.
CLOSE = 0.02  # The gap that a later quote, or a rate of another hour, may leave.
_SAMPLE_ROWS = 200
_MOST_CANDIDATES = 30  # The search takes the cube of the number of columns.
_MEANINGS = ("value", "quantity", "weight")


@dataclass
class Roles:
    """The columns of amounts. ``bare`` holds amounts whose size or unit tells what they are.

    ``is_proven`` says that quantity × price = value, and ``is_stated`` that the user chose.
    """

    quantity: Column | None = None
    price: Column | None = None
    value: Column | None = None
    weight: Column | None = None
    bare: Column | None = None
    notional: Column | None = None
    multiplier: Column | None = None
    rate: Column | None = None
    is_proven: bool = False
    is_stated: bool = False

    @property
    def amounts(self) -> list[Column]:
        """The columns that say how much is held."""
        return [column for column in (self.value, self.quantity, self.weight, self.bare) if column]


@dataclass(frozen=True)
class _Product:
    """Three columns for which quantity × price = value on ``n_lines`` lines."""

    quantity: Column
    price: Column
    value: Column
    n_lines: int
    on_most_lines: bool

    @property
    def n_proposed(self) -> int:
        """The number of the three whose heading proposes that role."""
        is_quantity = self.quantity.role in ("quantity", "amount")
        return is_quantity + (self.price.role == "price") + (self.value.role in _words.VALUES)


def find_roles(table: Table, columns: list[Column], amount: str | None) -> Roles:
    """Choose the columns of amounts, by arithmetic where possible and else by their headings."""
    numeric = [column for column in columns if column.is_numeric]
    roles = Roles(
        notional=_first(numeric, "notional"),
        multiplier=_first(numeric, "multiplier"),
        rate=_first(numeric, "rate"),
        weight=_first(numeric, "weight"),
    )
    stated, meaning = stated_column(numeric, amount)
    products = _products(numeric, roles, stated)
    if stated is not None:
        _follow_statement(roles, numeric, products, stated, meaning)
    elif products:
        _follow_arithmetic(roles, table, columns, products)
    else:
        _follow_headings(roles, table, numeric)
    for column in (*roles.amounts, roles.price):
        if column is not None and column.doubt:
            raise ValueError(
                f"The number {column.doubt!r} is ambiguous. Set decimal= to '.' or ','."
            )
    return roles


def stated_column(numeric: list[Column], amount: str | None) -> tuple[Column | None, str]:
    """Return the column that ``amount`` names, if the table has it, and the meaning given."""
    if amount is None:
        return None, ""
    heading, _, meaning = amount.rpartition("=")
    meaning = meaning.strip().lower()
    if meaning not in _MEANINGS or "=" not in amount:
        heading = amount
        meaning = ""
    named = [column for column in numeric if _words.fold(column.heading) == _words.fold(heading)]
    return (named[0] if named else None), meaning


def _first(columns: list[Column], *roles: str) -> Column | None:
    return next((column for role in roles for column in columns if column.role == role), None)


def _agree(first: Floats, second: Floats, rounding: Floats | float = 0.0) -> np.ndarray:
    return (np.abs(first - second) <= EXACT * np.abs(second) + rounding) & (second != 0)


def _products(numeric: list[Column], roles: Roles, stated: Column | None) -> list[_Product]:
    # Cost columns multiply out as well as market ones do. Only their headings tell them apart.
    possible = ("", "quantity", "price", *_words.VALUES)
    candidates = [c for c in numeric if (c.role in possible and not c.is_percent) or c is stated]
    candidates = sorted(candidates, key=lambda column: not column.role)[:_MOST_CANDIDATES]
    if len(candidates) < 3:
        return []
    sizes = np.abs([column.numbers[:_SAMPLE_ROWS] for column in candidates])
    rounding = np.array([column.rounding[:_SAMPLE_ROWS] for column in candidates])
    rounding = np.minimum(rounding, CLOSE * sizes)
    factors: list[Floats | float] = list(FACTORS)
    for column in (roles.multiplier, roles.rate):
        if column is not None:
            numbers = column.numbers[:_SAMPLE_ROWS]
            numbers = np.where(numbers > 0, numbers, np.nan)
            factors += [numbers, 1 / numbers]
    products = []
    for i, j in permutations(range(len(candidates)), 2):
        product = sizes[i] * sizes[j]
        fits = np.any([_agree(product * factor, sizes, rounding) for factor in factors], axis=0)
        n_complete = ((product > 0) & (sizes > 0)).sum(axis=1)
        # A column of ones multiplies anything into its own copy.
        is_telling = (fits & (sizes[i] != 1) & (sizes[j] != 1)).any(axis=1)
        for k in set(np.flatnonzero(fits.any(axis=1))) - {i, j}:
            n_lines = int(fits[k].sum())
            on_most_lines = bool(2 * n_lines > n_complete[k])
            found = _Product(candidates[i], candidates[j], candidates[k], n_lines, on_most_lines)
            if found.n_proposed == 3 or (is_telling[k] and (on_most_lines or found.n_proposed > 1)):
                products.append(found)
    return products


def _evidence(product: _Product, numeric: list[Column]) -> tuple[int, ...]:
    """Rank a product. Each entry settles what those before it leave equal."""
    quantity, price, value = product.quantity, product.price, product.value
    counts = quantity.numbers[np.isfinite(quantity.numbers)]
    return (
        not (price.numbers < 0).any(),
        product.n_proposed,
        value.role == "market value",
        product.n_lines,
        _shows_gain(value, numeric),
        any(_is_proportional(c, value) for c in numeric if c.role == "weight" or c.is_percent),
        value.role == "value",
        not any(cell.sign for cell in quantity.cells),
        int((counts == counts.round()).sum()),
    )


def _shows_gain(value: Column, numeric: list[Column]) -> bool:
    """Whether value − cost = gain for two other columns, which tells the value from the cost."""
    for cost, gain in permutations([c for c in numeric if c is not value][:_MOST_CANDIDATES], 2):
        complete = np.isfinite(value.numbers + cost.numbers + gain.numbers)
        rounding = value.rounding + cost.rounding + gain.rounding
        fits = np.abs(value.numbers - cost.numbers - gain.numbers) <= rounding
        if complete.any() and fits[complete].all() and gain.numbers[complete].any():
            return True
    return False


def _is_proportional(first: Column, second: Column, rows: np.ndarray | bool = True) -> bool:
    both = np.isfinite(first.numbers * second.numbers) & (second.numbers != 0) & rows
    if not both.any():
        return True
    ratio = np.median(first.numbers[both] / second.numbers[both])
    expected = ratio * second.numbers[both]
    gaps = np.abs(first.numbers[both] - expected)
    return bool((gaps <= EXACT * np.abs(expected) + 2 * first.rounding[both]).all())


def _follow_arithmetic(
    roles: Roles, table: Table, columns: list[Column], products: list[_Product]
) -> None:
    numeric = [column for column in columns if column.is_numeric]
    most_proposed = max(product.n_proposed for product in products)
    ranks = {p: _evidence(p, numeric) for p in products if p.n_proposed >= most_proposed - 1}
    best = max(ranks, key=ranks.__getitem__)
    for rival, rank in ranks.items():
        if rank != ranks[best]:
            continue
        converted = _in_account_currency(rival.value, columns) is best.value
        if not converted and not _is_proportional(rival.value, best.value):
            raise _which_amount(table, [best.value, rival.value])
        if rival.quantity is best.price:
            raise _which_amount(table, [best.quantity, best.price], "quantity")
    roles.quantity = best.quantity
    roles.price = best.price
    roles.value = _in_account_currency(best.value, columns)
    roles.is_proven = True
    used = (best.quantity, best.price, best.value, roles.value)
    proposed = _first([column for column in numeric if column not in used], "market value", "value")
    if proposed is None or roles.value.role in _words.VALUES:
        return
    # The product may be the cost, under headings that are not known here.
    if proposed.role == "market value" or _shows_gain(proposed, numeric):
        roles.value = proposed
        roles.price = _first(numeric, "price")
    elif best.price.role != "price":
        raise _which_amount(table, [proposed, best.value])


def _in_account_currency(local: Column, columns: list[Column]) -> Column:
    """Return the column that holds the local values at one rate for each currency, if any."""
    currencies = currency_columns(columns)
    if not currencies or sign_in(local.heading):
        return local
    codes = np.array([cell.text for cell in currencies[0].cells])
    for column in columns:
        if column is local or not column.is_numeric or column.role not in ("", *_words.VALUES):
            continue
        if not all(_is_proportional(column, local, codes == code) for code in set(codes)):
            continue
        both = np.isfinite(column.numbers * local.numbers) & (local.numbers != 0)
        same = _agree(column.numbers, local.numbers)[both]
        is_named = column.role in _words.VALUES and bool(sign_in(column.heading))
        if is_named or (same.any() and not same.all() and column.role != "notional"):
            return column
    return local


def _follow_headings(roles: Roles, table: Table, numeric: list[Column]) -> None:
    in_money = [column for column in numeric if not column.is_percent]
    roles.quantity = _first(in_money, "quantity")
    roles.price = _first(numeric, "price")
    roles.value = _first(in_money, *_words.VALUES)
    value = roles.value
    if value is not None:
        rivals = [c for c in in_money if c.role == value.role and not _is_proportional(c, value)]
        if rivals:
            raise _which_amount(table, [value, *rivals])
        if roles.quantity is None:
            roles.quantity = _first([c for c in in_money if c is not value], "amount")
            if roles.price is None:  # Nothing could confirm that these are counts.
                roles.quantity = None
        if value.role != "market value" and _is_cost(value, roles.quantity, numeric):
            roles.value = None
        elif value.role == "amount" and roles.quantity is None:
            _settle_vague_amount(roles, table, value)
    if roles.amounts:
        return
    roles.weight = _first(numeric, "percent")
    unnamed = [column for column in numeric if column.role in ("", *_words.VALUES)]
    if roles.weight is None and len(unnamed) == 1 and roles.price is None:
        roles.bare = unnamed[0]
    elif roles.weight is None:
        raise _which_amount(table, unnamed or numeric)


def _settle_vague_amount(roles: Roles, table: Table, column: Column) -> None:
    has_currency = sign_in(column.heading) or any(cell.sign for cell in column.cells)
    if roles.price is not None and not has_currency:
        raise ValueError(
            f"Is {_example(table, column)} money or a number of shares? Set "
            f"amount='{column.heading}=value' or amount='{column.heading}=quantity'."
        )
    if not has_currency and "amount" not in column.heading.lower() and roles.weight is None:
        roles.value = None
        roles.bare = column


def _is_cost(value: Column, quantity: Column | None, numeric: list[Column]) -> bool:
    """Whether a column that is called a value is the quantity times the price that was paid."""
    if quantity is None:
        return False
    costs = [quantity.numbers * column.numbers for column in numeric if column.role == "cost"]
    given = np.isfinite(value.numbers * quantity.numbers)
    return bool(given.any()) and any(_agree(cost, value.numbers)[given].all() for cost in costs)


def _follow_statement(
    roles: Roles, numeric: list[Column], products: list[_Product], stated: Column, meaning: str
) -> None:
    if not meaning:
        is_weight = stated.role in ("weight", "percent") or stated.is_percent
        meaning = "weight" if is_weight else "quantity" if stated.role == "quantity" else "value"
    roles.is_stated = True
    roles.weight = None
    setattr(roles, meaning, stated)
    if meaning == "weight":
        return
    others = [column for column in numeric if column is not stated]
    fitting = [product for product in products if getattr(product, meaning) is stated]
    roles.price = _first(others, "price")
    if meaning == "value":
        roles.quantity = _first(others, "quantity")
    if fitting:
        ranked = sorted(fitting, key=lambda product: _evidence(product, numeric), reverse=True)
        is_tied = len({_evidence(product, numeric) for product in ranked[:2]}) < len(ranked[:2])
        roles.is_proven = True
        if not is_tied:
            roles.price = ranked[0].price
            roles.quantity = ranked[0].quantity


def _example(table: Table, column: Column) -> str:
    row = next(row for row in table.rows if row.at(column.at).is_amount)
    return f"{row.at(column.at).text!r} under {column.heading!r} on {table.place(row)}"


def _which_amount(table: Table, columns: list[Column], meaning: str = "value") -> ValueError:
    if not columns:
        return ValueError(f"None of {choices(table.headings)} is a column of amounts.")
    headings = [column.heading for column in columns]
    return ValueError(
        f"None of {choices(headings)} is clearly the amount. Is {_example(table, columns[0])} the "
        f"{meaning}? Name the column, as in amount='{headings[0]}={meaning}'."
    )
