"""What a ticker's spelling says about its exchange and its currency."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from skforecast_bn.io.book._rate_levels import USUAL_CURRENCIES


class _Exchange(NamedTuple):
    """An exchange's usual unit of quotation, and the symbols of Yahoo, Stooq and Reuters for it."""

    currency: str
    suffixes: Sequence[str]
    indices: Sequence[str] = ()


# Exchanges that share their hours and holidays, as Shenzhen does Shanghai's, go under one code.
_EXCHANGES = {
    "XNYS": _Exchange(
        "USD", ["US", "N", "O", "OQ"], ["^GSPC", "^SPX", "^DJI", "^IXIC", "^NDX", "^NDQ", "^RUT"]
    ),
    "XTSE": _Exchange("CAD", ["TO", "V"], ["^GSPTSE"]),
    "XMEX": _Exchange("MXN", ["MX"]),
    "BVMF": _Exchange("BRL", ["SA"]),
    "XLON": _Exchange("GBX", ["L", "UK"], ["^FTSE", "^FTMC", "^UKX"]),
    "XETR": _Exchange("EUR", ["DE"], ["^GDAXI", "^DAX", "^STOXX50E"]),
    "XFRA": _Exchange("EUR", ["F"]),
    "XPAR": _Exchange("EUR", ["PA"], ["^FCHI", "^CAC"]),
    "XAMS": _Exchange("EUR", ["AS"]),
    "XBRU": _Exchange("EUR", ["BR"]),
    "XLIS": _Exchange("EUR", ["LS"]),
    "XMAD": _Exchange("EUR", ["MC"]),
    "XMIL": _Exchange("EUR", ["MI"]),
    "XWBO": _Exchange("EUR", ["VI"]),
    "XDUB": _Exchange("EUR", ["IR"]),
    "XHEL": _Exchange("EUR", ["HE"]),
    "XSWX": _Exchange("CHF", ["SW", "VX"], ["^SSMI", "^SMI"]),
    "XSTO": _Exchange("SEK", ["ST"]),
    "XOSL": _Exchange("NOK", ["OL"]),
    "XCSE": _Exchange("DKK", ["CO"]),
    "XWAR": _Exchange("PLN", ["WA"]),
    "XIST": _Exchange("TRY", ["IS"]),
    "XTAE": _Exchange("ILA", ["TA"]),
    "XSAU": _Exchange("SAR", ["SR"]),
    "XJSE": _Exchange("ZAC", ["JO"]),
    "XBOM": _Exchange("INR", ["BO", "NS"], ["^BSESN", "^NSEI"]),
    "XBKK": _Exchange("THB", ["BK"]),
    "XIDX": _Exchange("IDR", ["JK"]),
    "XKLS": _Exchange("MYR", ["KL"]),
    "XSES": _Exchange("SGD", ["SI"]),
    "XHKG": _Exchange("HKD", ["HK"], ["^HSI"]),
    "XSHG": _Exchange("CNY", ["SS", "SZ"]),
    "XTAI": _Exchange("TWD", ["TW", "TWO"]),
    "XKRX": _Exchange("KRW", ["KS", "KQ"], ["^KS11"]),
    "XTKS": _Exchange("JPY", ["T", "JP"], ["^N225", "^NKX", "^TPX"]),
    "XASX": _Exchange("AUD", ["AX"], ["^AXJO"]),
    "XNZE": _Exchange("NZD", ["NZ"]),
}
_EXCHANGE_ALIASES = {
    "XNAS": "XNYS",
    "NYSE": "XNYS",
    "NASDAQ": "XNYS",
    "ARCX": "XNYS",
    "LSE": "XLON",
    "JPX": "XTKS",
    "HKEX": "XHKG",
    "TSX": "XTSE",
    "ASX": "XASX",
    "SIX": "XSWX",
}
_EXCHANGE_BY_SUFFIX = {
    suffix: code for code, exchange in _EXCHANGES.items() for suffix in exchange.suffixes
}
_EXCHANGE_BY_INDEX = {
    symbol: code for code, exchange in _EXCHANGES.items() for symbol in exchange.indices
}

_TICKER_WITH_SUFFIX = re.compile(r"[A-Z0-9][A-Z0-9.&_-]*\.(?P<suffix>[A-Z]+)")  # As 7203.T.
_US_STYLE_TICKER = re.compile(r"[A-Z]{1,5}([.\- ][A-C])?")  # As AAPL, or BRK.B with its class.
_COIN_TICKER = re.compile(r"[A-Z0-9]+-(?P<currency>[A-Z]{3})")  # As BTC-USD.


@dataclass(frozen=True)
class Guess:
    """A currency and an exchange that a name suggests. ``ground`` says which part of it does."""

    currency: str
    exchange: str | None
    ground: str


def guess_by_suffix(name: str) -> Guess | None:
    """Guess from an exchange's suffix, as in 7203.T, or from an index's symbol, as ^N225."""
    ticker = name.strip().upper()
    if ticker in _EXCHANGE_BY_INDEX:
        exchange = _EXCHANGE_BY_INDEX[ticker]
        currency = _EXCHANGES[exchange].currency
        if currency == "GBX":  # An index is in points, and its level is never in pence.
            currency = "GBP"
        return Guess(currency, exchange, "index symbol")

    match = _TICKER_WITH_SUFFIX.fullmatch(ticker)
    if match is None or match["suffix"] not in _EXCHANGE_BY_SUFFIX:
        return None
    suffix = match["suffix"]
    exchange = _EXCHANGE_BY_SUFFIX[suffix]
    return Guess(_EXCHANGES[exchange].currency, exchange, f"suffix .{suffix}")


def guess_without_suffix(name: str) -> Guess | None:
    """Guess what vendors who use suffixes mean by a name without one: New York, or a coin."""
    if _US_STYLE_TICKER.fullmatch(name):
        return Guess("USD", "XNYS", "US-style ticker")
    coin = _COIN_TICKER.fullmatch(name)
    if coin is not None and coin["currency"] in USUAL_CURRENCIES:
        currency = coin["currency"]
        return Guess(currency, None, f"ending -{currency}")
    return None


def usual_currency(exchange: str) -> str | None:
    """Return the unit in which an exchange quotes most of its shares, such as GBX for London."""
    code = exchange.strip().upper()
    code = _EXCHANGE_ALIASES.get(code, code)
    if code not in _EXCHANGES:
        return None
    return _EXCHANGES[code].currency
