"""Holdings with their currency signs turned into codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from skforecast_bn.data import CURRENCY_SIGNS, currency_of, major_currency
from skforecast_bn.data.parsing import MISSING
from skforecast_bn.io.book._lines import Holding


@dataclass(frozen=True)
class Position:
    """One line of a book, with its currencies as codes.

    Attributes
    ----------
    asset : str or None
        The series of its prices. It is None for cash, and for what is not modelled.
    amount : float
        How much is held.
    kind : {"money", "weight", "shares"}
        The unit of ``amount``.
    currency : str or None
        The currency that the line gives for the asset or the cash.
    amount_currency : str or None
        The currency of an amount of money. The two differ where a broker has converted the values.
    is_modelled : bool
        False for an option, a bond without prices, and what the user left out.
    """

    asset: str | None
    amount: float
    kind: str
    currency: str | None = None
    amount_currency: str | None = None
    is_modelled: bool = True


def assets_of(positions: Sequence[Position]) -> list[str]:
    """Return the assets of some positions, each once and in order."""
    assets = [position.asset for position in positions if position.asset is not None]
    return list(dict.fromkeys(assets))


def currencies_written(holdings: Sequence[Holding]) -> set[str]:
    """Return the likeliest currency of each sign and code in some holdings.

    A plain $ is too common to tell of any.
    """
    currencies = set()
    for holding in holdings:
        for text in (holding.currency, holding.sign, holding.cash_currency or ""):
            codes = _possible_codes(text)
            if codes and text != "$":
                currencies.add(major_currency(codes[0]))
    return currencies


def currencies_named(positions: Sequence[Position]) -> set[str]:
    """Return the currencies of some positions and of their amounts."""
    currencies = set()
    for position in positions:
        for code in (position.currency, position.amount_currency):
            if code:
                currencies.add(major_currency(code))
    return currencies


def _possible_codes(text: str) -> Sequence[str]:
    """Return the codes that a code or a sign may stand for, the likeliest first."""
    unit = currency_of(text)
    if unit is None:
        return CURRENCY_SIGNS.get(text.lower().rstrip("."), ())
    if unit == currency_of(text.upper()):
        return [text.upper()]
    return [text]  # Its letter case matters, as in GBp.


def as_positions(
    holdings: Sequence[Holding],
    listing_currencies: Mapping[str, str],
    book_currency: str | None,
    label: str,
) -> list[Position]:
    """Settle what each holding's currency signs mean.

    ``listing_currencies`` has the currency of each asset's prices, where that is known.
    ``book_currency`` is None unless the user stated it. ``label`` goes before a message.
    """
    signs = _SignResolver(holdings, listing_currencies, book_currency)
    try:
        return [_as_position(holding, signs) for holding in holdings]
    except ValueError as error:
        raise ValueError(f"{label}{error}") from None


class _SignResolver:
    """The meaning of each currency sign in one file.

    A sign such as $ stands for the first of these that it fits: the currency of its own line, that
    of the book, the one in which all the assets with that sign are listed, and its likeliest.
    """

    def __init__(
        self,
        holdings: Sequence[Holding],
        listing_currencies: Mapping[str, str],
        book_currency: str | None,
    ) -> None:
        self._book_currency = book_currency
        self._listings_by_sign: dict[str, set[str | None]] = {}
        for holding in holdings:
            if holding.asset is not None:
                listing_currency = listing_currencies.get(holding.asset)
                for sign in (holding.sign, holding.currency):
                    self._listings_by_sign.setdefault(sign, set()).add(listing_currency)

    def code_of(self, sign: str, line_currency: str | None = None) -> str | None:
        """Return the code that a sign or a code stands for, or None if it is blank."""
        if sign.lower() in MISSING:
            return None
        possible_codes = _possible_codes(sign)
        if not possible_codes:
            raise ValueError(f"{sign!r} is not a currency. Write its code, such as USD or JPY.")

        preferred_codes = [line_currency, self._book_currency]
        listings = self._listings_by_sign.get(sign, set())
        if len(listings) == 1:
            preferred_codes += listings
        for code in preferred_codes:
            if code in possible_codes:
                return code
        return possible_codes[0]


def _as_position(holding: Holding, signs: _SignResolver) -> Position:
    currency = signs.code_of(holding.currency)
    if holding.is_cash:
        return _cash_position(holding, currency, signs)

    amount_currency = signs.code_of(holding.sign, currency) or currency
    if holding.kind != "money":
        amount_currency = None
    return Position(
        asset=holding.asset,
        amount=holding.amount,
        kind=holding.kind,
        currency=currency,
        amount_currency=amount_currency,
        is_modelled=holding.unmodelled is None,
    )


def _cash_position(holding: Holding, line_currency: str | None, signs: _SignResolver) -> Position:
    """Return a position in cash. "EUR cash, $1,000" is euros that are worth 1,000 dollars."""
    cash_currency = holding.cash_currency or line_currency
    default_amount_currency = line_currency or cash_currency
    amount_currency = signs.code_of(holding.sign, default_amount_currency)
    amount_currency = amount_currency or default_amount_currency
    if holding.kind == "weight":
        return Position(asset=None, amount=holding.amount, kind="weight", currency=cash_currency)
    return Position(
        asset=None,
        amount=holding.amount,
        kind="money",  # A quantity of cash is so much money too.
        currency=cash_currency or amount_currency,
        amount_currency=amount_currency,
    )
