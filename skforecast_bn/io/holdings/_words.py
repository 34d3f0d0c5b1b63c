"""The keywords by which headings and labels are recognised.

They only propose. The file's numbers decide wherever they can.
"""

import re
import unicodedata
from functools import lru_cache

from skforecast_bn.io.holdings._money import find_currency_sign

_COMBINING_ACCENT = re.compile("[\u0300-\u036f]")
_JOINT_OF_WORDS = re.compile(r"(?<=[a-z])(?=[A-Z])|_")  # As in MarketValue and market_value.


def _without_accents(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text)
    letters = _COMBINING_ACCENT.sub("", decomposed)
    return unicodedata.normalize("NFC", letters)


@lru_cache(maxsize=4096)
def normalise(text: str) -> str:
    """Return text in lower case and without accents, with "MarketValue" as "market value"."""
    spaced = _JOINT_OF_WORDS.sub(" ", text)
    words = _without_accents(spaced).lower().split()
    return " ".join(words)


class Keywords:
    """A regular expression that is sought in normalised text, and so is written in lower case."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(_without_accents(pattern))

    def occur_in(self, *texts: str) -> bool:
        """Return whether the keywords occur in any of the texts."""
        return any(self._pattern.search(normalise(text)) for text in texts)


# The roles of columns.

# The first role that fits is the heading's. So "Cost value" is a cost, and "Share price" a price.
_ROLE_KEYWORDS = {
    # A holding period, under which "Short" is no short sale.
    "term": Keywords(
        r"\bterm\b|holding period|\btax\b|duration|horizon|maturity|haltedauer|laufzeit"
    ),
    # Long or short.
    "side": Keywords(
        r"^(position )?(side|direction|l ?/ ?s|b ?/ ?s|long ?(/|or)? ?short|buy ?/ ?sell|sens"
        r"|richtung|seite)$|売買|売/買"
    ),
    # An exchange rate.
    "rate": Keywords(
        r"\bfx|exchange rate|rate to base|devisenkurs|wechselkurs|wisselkoers|為替"
        r"|(taux|cours) de change|cambio|valutakurs"
    ),
    # What was paid, for one unit or for all.
    "cost": Keywords(
        r"cost|\bbook\b|purchase|invested|\bavg\b|average|\bpaid\b|entry|\bbuy|acqui|\bbasis$"
        r"|einstand|kauf|\bpru\b|revient|achat|buying|aankoop|\bgak\b|\bgav\b|anskaff|inköp"
        r"|kostpris|carico|medio|compra|investi[dt]o|zakup|取得|買付|参考|成本|매입|покупк"
    ),
    # Numbers that do not say how much is held: gains, income, fees, earlier prices and dates.
    "other": Keywords(
        r"gain|loss|change|\bchg|\bdiff|p ?[&/] ?l\b|\bpnl|profit|return|result|yield|unreali"
        r"|dividend|income|accru|\bfees?\b|commission|beginning|opening|\bprev|prior|start|^open\b"
        r"|\bhigh\b|\blow\b|volume|strike|coupon|intrinsic|\bdate\b|datum|\btime\b|\bcap\b"
        r"|target pri|gewinn|verlust|veränd|entwicklung|vortag|\bvar\b|varia[tzc]|\+ ?/ ?-"
        r"|plus.?value|\bpmv|perf|rend[ei]|winst|avkast|afkast|utile|ganancia|zysk"
        r"|損益|前日|盈亏|손익|прибыль|^#$|^no\.?$|^field (name|value)$"
    ),
    "currency": Keywords(
        r"^(\w+ )?(currency|ccy|curr?)\.?( code| primary)?$|^\w*währung$"
        r"|^(devise|valuta|divisa|moneda|moeda|waluta|валюта)$|通貨|币种"
    ),
    # The units of the underlying in one contract.
    "multiplier": Keywords(r"^mult|multiplier|contract size|point value|kontraktgr"),
    # A share of the portfolio.
    "weight": Keywords(
        r"weight|\bbps?\b|basis points|allocation|gewicht|anteil\b|poids|\bpeso\b|weging"
        r"|andel\b|比率|構成比|(%|percent|pct)\.? ?(of|du|del|port|net|acc)|portfolio ?\(?%"
    ),
    # A percentage of something that is not named. It may be a weight.
    "percent": Keywords(r"%|percent|\bpct\b"),
    "notional": Keywords(r"notional|exposure"),
    # A value that is clearly the current one.
    "market value": Keywords(
        r"(market|mkt|current|cur|ending|position|fair)\.? ?val|kurswert|marktwert"
        r"|valorisation|valuation$|marktwaarde|mark(nads|eds)v|controvalore|valor (de )?mercado"
        r"|評価額|市值|평가금액"
    ),
    "price": Keywords(
        r"price|\bltp\b|\blast\b|\bclose\b|\bmark\b|\bnav\b|quote|per (share|unit)|\bpx\b"
        r"|kurs|preis|\bcours|\bprix|koers|prezzo|precio|preço|cotiza|cotação|\bpris\b|\bcena|цена"
        r"|現在値|単価|株価|基準価額|现价|현재가"
    ),
    "quantity": Keywords(
        r"shares?\b|quantit|\bqty|\bunits|contracts|nominal|\bface\b|\bpar\b|stück|\bstk"
        r"|anzahl|menge|bestand|anteile|aantal|\bantal|\bqté|cantidad|títulos|quantidade|ilość"
        r"|liczba|määrä|volym|количество|кол-во|株数|数量|口数|수량"
    ),
    # Money, which may be the current value or the cost.
    "value": Keywords(
        r"value|money|worth|wert\b|betrag|waarde|valeur|valore?\b|montant|importe|värde"
        r"|værdi|verdi|wartość|\barvo|стоимость|金額"
    ),
    # Money or a number of shares: the heading does not say which.
    "amount": Keywords(r"amount|^(net )?positions?$|^holdings?$|^size$|balance|saldo|^total\b"),
    "account": Keywords(r"account|\bacct|konto|depot|compte|portfolio|口座"),
    # The class of the asset, or of the account.
    "type": Keywords(r"\btype?\b|class|categor|^kind$|gattung|^art$|種別"),
    "ticker": Keywords(r"ticker|symbo|símbolo|\bepic\b|\bric\b|^id$|kürzel|тикер|ティッカー"),
    "isin": Keywords(r"\bisin\b"),
    # A security's number in some other register.
    "register": Keywords(r"cusip|sedol|\bwkn\b|figi|conid|valoren"),
    "code": Keywords(r"code|código|コード|代码"),
    "name": Keywords(
        r"name|descri|asset|security|stock|instrument|product|company|holding|investment|fund"
        r"|issuer|bezeichnung|wertpapier|titel|libellé|\bnom\b|nombre|\bnome\b|naam|namn|navn"
        r"|titolo|nazwa|銘柄|ファンド|名称|종목"
    ),
}
NO_ROLE = ""
VALUE_ROLES = ("market value", "value", "notional", "amount")  # The most specific first.
AMOUNT_ROLES = (*VALUE_ROLES, "quantity", "weight", "percent")
NAME_ROLES = ("ticker", "isin", "code", "name", "register")


def role_of(heading: str) -> str:
    """Return the role that a heading proposes, or ``NO_ROLE``. "EUR" alone proposes a value."""
    for role, keywords in _ROLE_KEYWORDS.items():
        if keywords.occur_in(heading):
            return role
    if find_currency_sign(heading):
        return "value"
    return NO_ROLE


# The units of columns.

IN_PENCE = Keywords(r"pence|\(p\)|\bgbx\b")
IN_BASIS_POINTS = Keywords(r"\bbps?\b|basis points")
_UNIT_KEYWORDS = {
    1e9: Keywords(r"billions?|\bbn\b|\bmrd\b"),
    1e8: Keywords("億円"),
    1e6: Keywords(
        r"million|\b(mm|mn|mio|mln)\b|[$€£] ?m\b|\bm ?[$€£]|\(m\)|\b(usd|eur|gbp) ?m\b|百万"
    ),
    1e4: Keywords("万[円元]"),
    1e3: Keywords(
        r"thousand|tausend|milliers|\btsd\b|(?<![\d,.])000s?\b|\bin 1[,.]?000|\bk\b|千[円元株]"
        r"|\b[tk](eur|usd|chf)\b"
    ),
}


def unit_of(heading: str) -> float:
    """Return the unit of a column's numbers: 1,000 for "Value ($ in thousands)"."""
    for unit, keywords in _UNIT_KEYWORDS.items():
        if keywords.occur_in(heading):
            return unit
    return 1.0


# The labels of totals.

_WORDS_FOR_TOTAL = (
    r"(sub|grand )?-?tota(l|ls|le|al|ux|lt)|(zwischen|gesamt)?summe|gesamt(wert)?|sum|summa|suma"
    r"|razem|yhteensä|итого|всего|depotwert|(portfolio|account|net asset) value"
)
# A label that can hardly be a security's name: "Total", "Account total", "Total in EUR".
TOTAL = Keywords(
    rf"^(\w+ )?({_WORDS_FOR_TOTAL})( (of|for|in) .*| (market |portfolio |account )?value"
    r"| [a-z]{3}| general| portfolio| assets| \(.*\))?\W*$"
    r"|^subtotal|(合計|小計|総計|合计|总计|합계)\W*$"
)
# A label that starts or ends with such a word: "Total equities", but "Total Bond Market" too.
MAYBE_TOTAL = Keywords(rf"^({_WORDS_FOR_TOTAL})\b|\b({_WORDS_FOR_TOTAL})\W*$")

# The kinds of holdings.

_WORDS_FOR_CASH = (
    r"cash|bargeld|barbestand|liquidität|liquidités?|liquidità|liquidez|espèces|efectivo|kasse"
    r"|contanten|kontanter|likvider|gotówka|\w*konto|guthaben|pending activity|現金|預り金|现金"
)
# A label that says cash and little else: "Cash", "JPY cash", "Cash and cash equivalents".
CASH = Keywords(
    rf"^\W*([a-z]{{3}}\W+)?({_WORDS_FOR_CASH})"
    r"(\W+(and|cash|balance|equivalents?|investments|account|in))*(\W+[a-z]{3})?\W*$"
)
# A label that mentions cash: "Government money market", but "Cash Converters" too.
MAYBE_CASH = Keywords(
    rf"\b({_WORDS_FOR_CASH})\b|money market|geldmarkt|sweep|core account|settlement fund"
)
CLOSING_CASH = Keywords(r"^(ending|closing) cash( balance)?$")
OPTION = Keywords(r"\boption(s|en)?\b|^f?opt$|オプション")
# The name of one contract: "ALDR 250620C90", "ALDR 20JUN25 90 C", "Call ALDR 90".
OPTION_CONTRACT = Keywords(
    r"\d{6} ?[cp] ?\d|\d.* [\d.]+ [cp]e?$|\b(call|put)\b.*\d|\d.*\b(call|put)$"
)
FUTURE = Keywords(r"\bfutures?\b|\bfut\b|\be-?mini\b|先物")
# A month or a year of expiry: "Jun 25", "06/25", "2025".
EXPIRY = Keywords(
    r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w* ?\d\d|\d\d/\d\d|\b20\d\d\b"
)
BOND = Keywords(r"\bbonds?\b|fixed income|\bbills?\b|\bgilts?\b|treas|anleihe|obliga|obbliga|債券")
# A coupon with a maturity: "4.25% 2034", "4.25 11/15/34".
COUPON = Keywords(r"\d ?%.*\d\d|\d\.\d+ \d\d/\d\d/\d\d")
FUND = Keywords(r"\betfs?\b|fund|fonds|ucits|index|trust|ファンド|投資信託")

# Sides and trades.

SHORT = Keywords(r"^(short|sell|sold|leerverkauf|verkauf|vente|売|売建)$")
SHORT_SECTION = Keywords(r"^short(s| positions?| sales?| stocks?| equities)?\W*$")
LONG = Keywords(r"^(long|l|buy|b|bought|kauf|achat|買|買建)$")
TRADES = Keywords(r"transaction|\btrades?\b|settlement|proceeds|\baction\b|\border|buchung|約定")

# The forms of identifiers. These are matched against the whole text, as it is written.

ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d", re.IGNORECASE)
TICKER = re.compile(r"[A-Z0-9]{1,6}([-./ ][A-Z]{1,3})?")  # AAPL, BRK B, 7203.T.
