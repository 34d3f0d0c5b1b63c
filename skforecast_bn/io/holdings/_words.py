"""What headings and labels propose. The file's numbers decide wherever they can."""

import re
import unicodedata
from functools import lru_cache

from skforecast_bn.io.holdings._money import sign_in


def _without_accents(text: str) -> str:
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return unicodedata.normalize("NFC", letters)


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Return text in lower case, without accents, and with MarketValue as two words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text)
    return " ".join(_without_accents(spaced).lower().split())


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(_without_accents(pattern))


# The first role that fits is the heading's. So "Cost value" is a cost, and "Share price" a price.
_ROLES = {
    "term": r"\bterm\b|holding period|\btax\b|duration|horizon|maturity|haltedauer|laufzeit",
    "side": r"^(position )?(side|direction|l ?/ ?s|b ?/ ?s|long ?(/|or)? ?short|buy ?/ ?sell|sens"
    r"|richtung|seite)$|売買|売/買",
    "rate": r"\bfx|exchange rate|rate to base|devisenkurs|wechselkurs|wisselkoers|為替"
    r"|(taux|cours) de change|cambio|valutakurs",
    "cost": r"cost|\bbook\b|purchase|invested|\bavg\b|average|\bpaid\b|entry|\bbuy|acqui|\bbasis$"
    r"|einstand|kauf|\bpru\b|revient|achat|buying|aankoop|\bgak\b|\bgav\b|anskaff|inköp|kostpris"
    r"|carico|medio|compra|investi[dt]o|zakup|取得|買付|参考|成本|매입|покупк",
    "other": r"gain|loss|change|\bchg|\bdiff|p ?[&/] ?l\b|\bpnl|profit|return|result|yield|unreali"
    r"|dividend|income|accru|\bfees?\b|commission|beginning|opening|\bprev|prior|start|^open\b"
    r"|\bhigh\b|\blow\b|volume|strike|coupon|intrinsic|\bdate\b|datum|\btime\b|\bcap\b|target pri"
    r"|gewinn|verlust|veränd|entwicklung|vortag|\bvar\b|varia[tzc]|\+ ?/ ?-|plus.?value|\bpmv|perf"
    r"|rend[ei]|winst|avkast|afkast|utile|ganancia|zysk|損益|前日|盈亏|손익|прибыль|^#$|^no\.?$"
    r"|^field (name|value)$",
    "currency": r"^(\w+ )?(currency|ccy|curr?)\.?( code| primary)?$|^\w*währung$"
    r"|^(devise|valuta|divisa|moneda|moeda|waluta|валюта)$|通貨|币种",
    "multiplier": r"^mult|multiplier|contract size|point value|kontraktgr",
    "weight": r"weight|\bbps?\b|basis points|allocation|gewicht|anteil\b|poids|\bpeso\b|weging"
    r"|andel\b|比率|構成比|(%|percent|pct)\.? ?(of|du|del|port|net|acc)|portfolio ?\(?%",
    "percent": r"%|percent|\bpct\b",
    "notional": r"notional|exposure",
    "market value": r"(market|mkt|current|cur|ending|position|fair)\.? ?val|kurswert|marktwert"
    r"|valorisation|valuation$|marktwaarde|mark(nads|eds)v|controvalore|valor (de )?mercado"
    r"|評価額|市值|평가금액",
    "price": r"price|\bltp\b|\blast\b|\bclose\b|\bmark\b|\bnav\b|quote|per (share|unit)|\bpx\b"
    r"|kurs|preis|\bcours|\bprix|koers|prezzo|precio|preço|cotiza|cotação|\bpris\b|\bcena|цена"
    r"|現在値|単価|株価|基準価額|现价|현재가",
    "quantity": r"shares?\b|quantit|\bqty|\bunits|contracts|nominal|\bface\b|\bpar\b|stück|\bstk"
    r"|anzahl|menge|bestand|anteile|aantal|\bantal|\bqté|cantidad|títulos|quantidade|ilość|liczba"
    r"|määrä|volym|количество|кол-во|株数|数量|口数|수량",
    "value": r"value|money|worth|wert\b|betrag|waarde|valeur|valore?\b|montant|importe|värde"
    r"|værdi|verdi|wartość|\barvo|стоимость|金額",
    "amount": r"amount|^(net )?positions?$|^holdings?$|^size$|balance|saldo|^total\b",
    "account": r"account|\bacct|konto|depot|compte|portfolio|口座",
    "type": r"\btype?\b|class|categor|^kind$|gattung|^art$|種別",
    "ticker": r"ticker|symbo|símbolo|\bepic\b|\bric\b|^id$|kürzel|тикер|ティッカー",
    "isin": r"\bisin\b",
    "register": r"cusip|sedol|\bwkn\b|figi|conid|valoren",
    "code": r"code|código|コード|代码",
    "name": r"name|descri|asset|security|stock|instrument|product|company|holding|investment|fund"
    r"|issuer|bezeichnung|wertpapier|titel|libellé|\bnom\b|nombre|\bnome\b|naam|namn|navn|titolo"
    r"|nazwa|銘柄|ファンド|名称|종목",
}
_PATTERNS = {role: _words(pattern) for role, pattern in _ROLES.items()}
VALUES = ("market value", "value", "notional", "amount")  # The most telling first.
AMOUNTS = (*VALUES, "quantity", "weight", "percent")
NAMES = ("ticker", "isin", "code", "name", "register")


def role_of(heading: str) -> str:
    """Return the role that a heading proposes, or an empty string."""
    text = fold(heading)
    for role, pattern in _PATTERNS.items():
        if pattern.search(text):
            return role
    return "value" if sign_in(heading) else ""


_SUM = (
    r"(sub|grand )?-?tota(l|ls|le|al|ux|lt)|(zwischen|gesamt)?summe|gesamt(wert)?|sum|summa|suma"
    r"|razem|yhteensä|итого|всего|depotwert|(portfolio|account|net asset) value"
)
# TOTAL can hardly be a security's name. "Total Bond Market" fits only MAYBE_TOTAL.
TOTAL = _words(
    rf"^(\w+ )?({_SUM})( (of|for|in) .*| (market |portfolio |account )?value| [a-z]{{3}}"
    r"| general| portfolio| assets| \(.*\))?\W*$|^subtotal|(合計|小計|総計|合计|总计|합계)\W*$"
)
MAYBE_TOTAL = _words(rf"^({_SUM})\b|\b({_SUM})\W*$")
_CASH = (
    r"cash|bargeld|barbestand|liquidität|liquidités?|liquidità|liquidez|espèces|efectivo|kasse"
    r"|contanten|kontanter|likvider|gotówka|\w*konto|guthaben|pending activity|現金|預り金|现金"
)
CASH = _words(
    rf"^\W*([a-z]{{3}}\W+)?({_CASH})(\W+(and|cash|balance|equivalents?|investments|account|in))*"
    r"(\W+[a-z]{3})?\W*$"
)
MAYBE_CASH = _words(rf"\b({_CASH})\b|money market|geldmarkt|sweep|core account|settlement fund")
CLOSING_CASH = _words(r"^(ending|closing) cash( balance)?$")
OPTION = _words(r"\boption(s|en)?\b|^f?opt$|オプション")
OPTION_NAME = _words(r"\d{6} ?[cp] ?\d|\d.* [\d.]+ [cp]e?$|\b(call|put)\b.*\d|\d.*\b(call|put)$")
FUTURE = _words(r"\bfutures?\b|\bfut\b|\be-?mini\b|先物")
EXPIRY = _words(
    r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w* ?\d\d|\d\d/\d\d|\b20\d\d\b"
)
BOND = _words(r"\bbonds?\b|fixed income|\bbills?\b|\bgilts?\b|treas|anleihe|obliga|obbliga|債券")
COUPON = _words(r"\d ?%.*\d\d|\d\.\d+ \d\d/\d\d/\d\d")
FUND = _words(r"\betfs?\b|fund|fonds|ucits|index|trust|ファンド|投資信託")
SHORT = _words(r"^(short|sell|sold|leerverkauf|verkauf|vente|売|売建)$")
SHORT_SECTION = _words(r"^short(s| positions?| sales?| stocks?| equities)?\W*$")
LONG = _words(r"^(long|l|buy|b|bought|kauf|achat|買|買建)$")
TRADES = _words(r"transaction|\btrades?\b|settlement|proceeds|\baction\b|\border|buchung|約定")
PENCE = _words(r"pence|\(p\)|\bgbx\b")
BASIS_POINTS = _words(r"\bbps?\b|basis points")
_SCALES = {
    1e9: _words(r"billions?|\bbn\b|\bmrd\b"),
    1e8: _words("億円"),
    1e6: _words(
        r"million|\b(mm|mn|mio|mln)\b|[$€£] ?m\b|\bm ?[$€£]|\(m\)|\b(usd|eur|gbp) ?m\b|百万"
    ),
    1e4: _words("万[円元]"),
    1e3: _words(
        r"thousand|tausend|milliers|\btsd\b|(?<![\d,.])000s?\b|\bin 1[,.]?000|\bk\b|千[円元株]"
        r"|\b[tk](eur|usd|chf)\b"
    ),
}


def scale_of(heading: str) -> float:
    """Return the unit of a column's numbers: 1,000 for "Value ($ in thousands)"."""
    text = fold(heading)
    return next((scale for scale, words in _SCALES.items() if words.search(text)), 1.0)


ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d", re.IGNORECASE)
TICKER = re.compile(r"[A-Z0-9]{1,6}([-./ ][A-Z]{1,3})?")
