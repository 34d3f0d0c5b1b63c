"""What a column's name says that it holds. That is the column's role, such as "close"."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from skforecast_bn.data.parsing._months import fold
from skforecast_bn.data.parsing._numbers import clean

BAR = ("open", "high", "low", "close")
PRICES = (*BAR, "adj_close")
VALUES = (*PRICES, "volume", "advances", "declines")
CLOSES = ("close", "adj_close")
PRICE_ROLES = (*PRICES, "weak close")

# The names of each role. Names lose their case, accents, spaces and punctuation first. A "weak"
# role counts only when no column has the role itself. "other" is known to be none of the rest.
# After the | come the languages that write a decimal comma.
_SPELLINGS = {
    "date": "date datetime timestamp tradedate tradingdate tradingday observationdate dtyyyymmdd "
    "gmttime localtime opentime datadate asofdate navdate dlycaldt 日付 日付け 年月日 日時 取引日 "
    "基準日 データ日付 日期 交易日期 交易日 净值日期 날짜 일자 거래일 기준일 년월일 | datum "
    "handelstag zeitstempel data fecha dato дата tarih seance dateheure datapregao",
    "weak date": "day period month year dt ds begin index 日 年 月 年月 月日 | tag monat jahr "
    "jour mois annee dia mes ano giorno mese anno",
    "time": "time 時刻 時間 时间 시간 시각 | zeit uhrzeit heure hora ora czas godzina время saat",
    "open": "open opening openprice openingprice pxopen openprc dlyopen opnpric prcod bidopen 始値 "
    "寄付 寄り付き 开盘 开盘价 今开 開盤 開盤價 開市 開盤指數 시가 | eröffnung eroeffnung "
    "eröffnungskurs eroeffnungskurs erster ersterkurs start ouverture ouv ouvr premier apertura "
    "abertura otwarcie kursotwarcia откр открытие ценаоткрытия açılış",
    "high": "high highprice pxhigh askhi dlyhigh hghpric prchd dayhigh 高値 最高 最高价 最高價 高 "
    "最高指數 고가 | hoch tageshoch höchstkurs hoechstkurs höchst max plushaut haut máximo máxima "
    "massimo najwyższy maks maksimum kursmaksymalny макс максимум yüksek enyüksek",
    "low": "low lowprice pxlow bidlo dlylow lwpric prcld daylow 安値 最低 最低价 最低價 "
    "低 最低指數 저가 | tief tagestief tiefstkurs tiefst min plusbas bas mínimo mínima "
    "najniższy minimum kursminimalny мин минимум düşük endüşük",
    "close": "close closelast closing closeprice closingprice pxlast prc dlyprc dlyclose clspric "
    "prccd 終値 引値 大引け 收盘 收盘价 收盤 收盤價 收市 收市價 收盤指數 종가 "
    "| schluss schlusskurs "
    "clôture clot fermeture cierre preciodecierre fechamento fecho chiusura zamknięcie "
    "kurszamknięcia закрытие закр ценазакрытия kapanış kapanışfiyatı",
    "weak close": "price last lastprice settle settlement settlementprice value nav rate level ltp "
    "indexvalue priceusd 価格 株価 現在値 基準価額 最新价 价格 单位净值 현재가 | zuletzt letzter "
    "letzterkurs kurs preis wert dernier cours último precio preço cotação prezzo ostatnio cena "
    "цена посл şimdi son fiyat",
    "adj_close": "adjclose adjustedclose adjusted closeadj closeadjusted adjcloseprice "
    "adjustedcloseprice adjustedclosingprice adjustmentclose adjprice adjustedprice 終値調整値 "
    "調整後終値 調整済み終値 調整済終値 調整終値 修正終値 修正後終値 复权收盘价 复权价 還原收盤價 "
    "수정종가 | adjschluss adjschlusskurs bereinigterschlusskurs schlusskursbereinigt "
    "angepassterschlusskurs clôtureajustée cierreajustado fechamentoajustado chiusuraaggiustata",
    "volume": "volume vol pxvolume totalvolume sharestraded tradedvolume noofshares numberofshares "
    "totaltradedquantity tottrdqty ttltradgvol cshtrd dlyvol realvolume volumefrom "
    "basevolume 出来高 売買高 成交量 成交股數 成交股数 总手 交易量 거래량 | volumen stück stücke "
    "stückzahl stueck stuecke titres titreséchangés volumi quantidade quantità wolumen объём "
    "hacim hac işlemhacmi",
    "weak volume": "tickvol tickvolume count counts trades shares | umsatz anzahl",
    "advances": "advances advancing advancers advancingissues 値上がり 値上がり銘柄数 値上り銘柄数 "
    "| gewinner",
    "declines": "declines declining decliners decliningissues 値下がり 値下がり銘柄数 値下り銘柄数 "
    "| verlierer",
    "ticker": "ticker tickers symbol symbols code name stock instrument security isin wkn tic "
    "tscode secid permno asset コード 銘柄 銘柄コード 銘柄名 代码 股票代码 证券代码 證券代號 "
    "名称 종목코드 종목명 | тикер símbolo codice walor",
    "other": "vwap wap average avgprice bid ask spread openint oi openinterest turnover amount "
    "totalturnover nooftrades marketcap dividends stocksplits capitalgains splitfactor divcash "
    "closetime quotevolume volumeto adjopen adjhigh adjlow adjvolume closeunadjusted per 売買代金 "
    "成交额 成交金额 成交金額 成交筆數 总市值 流通市值 换手率 振幅 거래대금 "
    "시가총액 | capitaux obrót",
}
_ALSO_ENGLISH = frozenset({"min", "max", "start", "minimum"})  # These show no language.
_MAX_NAME_LENGTH = 200  # Characters. The rest of a longer cell is not looked at.

# A field with a ticker on one side, as in AAPL.Close or Close_AAPL.
_FIELD_WITH_TICKER = re.compile(
    r"\W*(?:(?P<before>.+?)[._ :|]+)??"
    r"(?P<field>adj(?:usted)?[._ ]?close|adjusted|open|high|low|close|volume)"
    r"(?:['._ :|,]+(?P<after>.+?))?\W*"
)
_RETURN = re.compile(
    r"return|rendite|\bret\b|retx|change|chg|pct|%|diff|騰落|涨跌|漲跌|등락|대비|\bvar|изм"
)
_DERIVED = re.compile(rf"{_RETURN.pattern}|prev|prior|vortag|前日|前收|昨收|pre_?close|yield")
_DECORATION = re.compile(
    r"[(\[].*?[)\]]"  # Close (USD)
    r"|\bin \w+$"  # Kurs in EUR
    r"|[ _](?:usd|eur|jpy|gbp|chf|btc)$"  # close_usd
    r"|^\d[a-z]?\. "  # 4. close
)


class TickerField(NamedTuple):
    """The two parts of a name such as "AAPL.Close"."""

    role: str
    ticker: str


def _lookup_key(text: str) -> str:
    """Drop a name's case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", fold(text))


def _index_spellings() -> tuple[dict[str, str], set[str]]:
    """Return the role of each key, and the keys of the languages that write a decimal comma."""
    role_by_key = {}
    comma_keys: set[str] = set()
    for role, spellings in _SPELLINGS.items():
        point_names, _, comma_names = spellings.partition("|")
        for name in point_names.split() + comma_names.split():
            role_by_key[_lookup_key(name)] = role
        comma_keys.update(map(_lookup_key, comma_names.split()))
    return role_by_key, comma_keys - _ALSO_ENGLISH


_ROLE_BY_KEY, _DECIMAL_COMMA_KEYS = _index_spellings()


@lru_cache(maxsize=4096)
def _known_key(name: str) -> str:
    """Return the key under which a name is known, with or without its unit, or else ""."""
    text = clean(name)
    if "%" in text:  # Close % is a change.
        return ""
    for spelling in (text, _DECORATION.sub("", text)):
        key = _lookup_key(spelling)
        if key in _ROLE_BY_KEY:
            return key
    return ""


def role_of(name: Any) -> str | None:
    """Return what a column of this name holds, such as "close" or "weak close"."""
    key = _known_key(str(name)[:_MAX_NAME_LENGTH])
    return _ROLE_BY_KEY.get(key)


def is_closing_role(role: str | None) -> bool:
    """Whether a role is a close of any kind: plain, adjusted, or weak as Price and Last are."""
    return role in CLOSES or role == "weak close"


def writes_decimal_comma(name: Any) -> bool:
    """Whether a column's name is in a language that writes a decimal comma."""
    key = _known_key(str(name)[:_MAX_NAME_LENGTH])
    return key in _DECIMAL_COMMA_KEYS


def split_ticker(name: Any) -> TickerField | None:
    """Return the role and the ticker of a name such as "AAPL.Close" or "Close_AAPL"."""
    text = clean(name)[:_MAX_NAME_LENGTH]
    match = _FIELD_WITH_TICKER.fullmatch(text)
    if match is None or is_derived(text):
        return None
    has_text_on_one_side = bool(match["before"]) != bool(match["after"])
    if not has_text_on_one_side:
        return None
    ticker = match["before"] or match["after"]
    in_original_case = re.search(re.escape(ticker), str(name), re.IGNORECASE)
    if in_original_case:
        ticker = in_original_case.group()
    return TickerField(role=str(role_of(match["field"])), ticker=ticker)


def is_derived(name: Any) -> bool:
    """Whether a name says that the column is a change, a yield or an earlier price."""
    return _DERIVED.search(clean(name)) is not None


def is_return(name: Any) -> bool:
    """Whether a name says that the column is a change."""
    return _RETURN.search(clean(name)) is not None
