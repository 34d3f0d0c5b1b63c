"""What a column's name says that it holds."""

import re
from functools import lru_cache
from typing import Any

from skforecast_bn.data.parsing._months import fold
from skforecast_bn.data.parsing._numbers import clean

PRICES = ("open", "high", "low", "close", "adj_close")
VALUES = (*PRICES, "volume", "advances", "declines")

# Names lose their case, accents, spaces and punctuation first. A "weak" role counts only when no
# column has the role itself. "other" is known to be none of the rest. After the bar come the
# languages that write a decimal comma.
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


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", fold(text))


_ROLES = {_key(n): role for role, names in _SPELLINGS.items() for n in names.split() if n != "|"}
_COMMA_NAMES = {_key(n) for names in _SPELLINGS.values() for n in names.partition("|")[2].split()}
_AFFIXED = re.compile(
    r"\W*(?:(?P<before>.+?)[._ :|]+)??(?P<name>adj(?:usted)?[._ ]?close|adjusted|open|high|low"
    r"|close|volume)(?:['._ :|,]+(?P<after>.+?))?\W*"
)
_RETURN = r"return|rendite|\bret\b|retx|change|chg|pct|%|diff|騰落|涨跌|漲跌|등락|대비|\bvar|изм"
_NOT_A_LEVEL = re.compile(rf"{_RETURN}|prev|prior|vortag|前日|前收|昨收|pre_?close|yield")
_UNIT = re.compile(r"[(\[].*?[)\]]|\bin \w+$|[ _](?:usd|eur|jpy|gbp|chf|btc)$|^\d[a-z]?\. ")


def role_of(name: Any) -> str | None:
    """Return what a column of this name holds, such as "close" or "weak close"."""
    return _ROLES.get(_known_key(str(name)[:200]))


@lru_cache(maxsize=4096)
def _known_key(name: str) -> str:
    text = clean(name)
    keys = () if "%" in text else (_key(text), _key(_UNIT.sub("", text)))
    return next((key for key in keys if key in _ROLES), "")


def writes_decimal_comma(name: Any) -> bool:
    """Whether a column's name is in a language that writes a decimal comma."""
    return _known_key(str(name)[:200]) in _COMMA_NAMES - {"min", "max", "start", "minimum"}


def split_ticker(name: Any) -> tuple[str, str] | None:
    """Return the role and the ticker of a name such as "AAPL.Close" or "Close_AAPL"."""
    match = _AFFIXED.fullmatch(text := clean(name)[:200])
    if match is None or is_derived(text) or bool(match["before"]) == bool(match["after"]):
        return None
    ticker = match["before"] or match["after"]
    written = re.search(re.escape(ticker), str(name), re.IGNORECASE)
    return str(role_of(match["name"])), written[0] if written else ticker


def is_derived(name: Any) -> bool:
    """Whether a name says that the column is a change or an earlier price."""
    return _NOT_A_LEVEL.search(clean(name)) is not None


def is_return(name: Any) -> bool:
    """Whether a name says that the column is a change."""
    return re.search(_RETURN, clean(name)) is not None
