"""What a ticker's spelling says about its exchange and its currency."""

import re
from dataclasses import dataclass

from skforecast_bn.io.book._rate_levels import USUAL_CURRENCIES

# Each exchange's usual unit of quotation, and its suffixes at Yahoo, Stooq and Reuters. Exchanges
# that share their hours and holidays, as Shenzhen does Shanghai's, go under one code.
_EXCHANGES = {
    "XNYS": ("USD", "US N O OQ"),
    "XTSE": ("CAD", "TO V"),
    "XMEX": ("MXN", "MX"),
    "BVMF": ("BRL", "SA"),
    "XLON": ("GBX", "L UK"),
    "XETR": ("EUR", "DE"),
    "XFRA": ("EUR", "F"),
    "XPAR": ("EUR", "PA"),
    "XAMS": ("EUR", "AS"),
    "XBRU": ("EUR", "BR"),
    "XLIS": ("EUR", "LS"),
    "XMAD": ("EUR", "MC"),
    "XMIL": ("EUR", "MI"),
    "XWBO": ("EUR", "VI"),
    "XDUB": ("EUR", "IR"),
    "XHEL": ("EUR", "HE"),
    "XSWX": ("CHF", "SW VX"),
    "XSTO": ("SEK", "ST"),
    "XOSL": ("NOK", "OL"),
    "XCSE": ("DKK", "CO"),
    "XWAR": ("PLN", "WA"),
    "XIST": ("TRY", "IS"),
    "XTAE": ("ILA", "TA"),
    "XSAU": ("SAR", "SR"),
    "XJSE": ("ZAC", "JO"),
    "XBOM": ("INR", "BO NS"),
    "XBKK": ("THB", "BK"),
    "XIDX": ("IDR", "JK"),
    "XKLS": ("MYR", "KL"),
    "XSES": ("SGD", "SI"),
    "XHKG": ("HKD", "HK"),
    "XSHG": ("CNY", "SS SZ"),
    "XTAI": ("TWD", "TW TWO"),
    "XKRX": ("KRW", "KS KQ"),
    "XTKS": ("JPY", "T JP"),
    "XASX": ("AUD", "AX"),
    "XNZE": ("NZD", "NZ"),
}
_OTHER_CODES = {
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
_INDICES = {
    "XNYS": "^GSPC ^SPX ^DJI ^IXIC ^NDX ^NDQ ^RUT",
    "XTSE": "^GSPTSE",
    "XLON": "^FTSE ^FTMC ^UKX",
    "XETR": "^GDAXI ^DAX ^STOXX50E",
    "XPAR": "^FCHI ^CAC",
    "XSWX": "^SSMI ^SMI",
    "XBOM": "^BSESN ^NSEI",
    "XHKG": "^HSI",
    "XKRX": "^KS11",
    "XTKS": "^N225 ^NKX ^TPX",
    "XASX": "^AXJO",
}
_BY_SUFFIX = {suffix: code for code, (_, known) in _EXCHANGES.items() for suffix in known.split()}
_BY_INDEX = {symbol: code for code, known in _INDICES.items() for symbol in known.split()}
_SUFFIXED = re.compile(r"[A-Z0-9][A-Z0-9.&_-]*\.([A-Z]+)")
_US_STYLE = re.compile(r"[A-Z]{1,5}([.\- ][A-C])?")  # The last letter is a class of shares.
_COIN = re.compile(r"[A-Z0-9]+-([A-Z]{3})")


@dataclass(frozen=True)
class Guess:
    """A currency and an exchange that a name suggests, and the part of it that does."""

    currency: str
    exchange: str | None
    ground: str


def guess_by_suffix(name: str) -> Guess | None:
    """Read an exchange's suffix, as in 7203.T, or an index's symbol, as in ^N225."""
    ticker = name.strip().upper()
    if ticker in _BY_INDEX:
        exchange = _BY_INDEX[ticker]
        # An index is in points, and its level is never in pence.
        currency = _EXCHANGES[exchange][0].replace("GBX", "GBP")
        return Guess(currency, exchange, "index symbol")
    match = _SUFFIXED.fullmatch(ticker)
    if match is None or match[1] not in _BY_SUFFIX:
        return None
    exchange = _BY_SUFFIX[match[1]]
    return Guess(_EXCHANGES[exchange][0], exchange, f"suffix .{match[1]}")


def guess_beside_suffixes(name: str) -> Guess | None:
    """Read a name without a suffix as the vendors who use suffixes mean it."""
    if _US_STYLE.fullmatch(name):
        return Guess("USD", "XNYS", "US-style ticker")
    coin = _COIN.fullmatch(name)
    if coin is not None and coin[1] in USUAL_CURRENCIES:
        return Guess(coin[1], None, f"ending -{coin[1]}")
    return None


def usual_currency(exchange: str) -> str | None:
    """Return the unit in which an exchange quotes most of its shares, such as GBX for London."""
    code = exchange.strip().upper()
    code = _OTHER_CODES.get(code, code)
    return _EXCHANGES[code][0] if code in _EXCHANGES else None
