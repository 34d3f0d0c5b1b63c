"""What a column's name says that it holds."""

import re
from typing import Any

from skforecast_bn.data.files._numbers import clean

PRICES = ("open", "high", "low", "close", "adj_close")
VALUES = (*PRICES, "volume", "advances", "declines")

# Names lose their case, spaces and punctuation first. A "weak" role counts only when no column
# has the role itself.
_SPELLINGS = {
    "date": "date datetime timestamp tradedate tradingdate tradingday observationdate dtyyyymmdd "
    "gmttime localtime opentime datum handelstag zeitstempel 日付 日付け 年月日 日時 取引日 基準日 "
    "データ日付",
    "weak date": "day period month year dt ds tag monat jahr 日 年月 月日",
    "time": "time zeit uhrzeit 時刻 時間",
    "open": "open opening openprice openingprice pxopen eröffnung eroeffnung eröffnungskurs "
    "eroeffnungskurs erster ersterkurs start 始値 寄付 寄り付き",
    "high": "high highprice pxhigh hoch tageshoch höchstkurs hoechstkurs höchst max 高値",
    "low": "low lowprice pxlow tief tagestief tiefstkurs tiefst min 安値",
    "close": "close closelast closing closeprice closingprice pxlast schluss schlusskurs 終値 "
    "引値 大引け",
    "weak close": "price last lastprice settle settlement settlementprice value nav rate level "
    "indexvalue zuletzt letzter letzterkurs kurs preis wert 価格 株価 現在値 基準価額",
    "adj_close": "adjclose adjustedclose adjusted closeadj closeadjusted adjcloseprice "
    "adjustedcloseprice adjustedclosingprice adjustmentclose adjprice adjustedprice adjschluss "
    "adjschlusskurs bereinigterschlusskurs schlusskursbereinigt angepassterschlusskurs "
    "終値調整値 調整後終値 調整済み終値 調整済終値 調整終値 修正終値 修正後終値",
    "volume": "volume vol pxvolume totalvolume sharestraded tradedvolume volumen stück stücke "
    "stückzahl stueck stuecke 出来高 売買高",
    "weak volume": "tickvol tickvolume count counts trades umsatz anzahl",
    "advances": "advances advancing advancers advancingissues gewinner 値上がり 値上がり銘柄数 "
    "値上り銘柄数",
    "declines": "declines declining decliners decliningissues verlierer 値下がり 値下がり銘柄数 "
    "値下り銘柄数",
    "ticker": "ticker tickers symbol symbols code name stock instrument security isin wkn "
    "コード 銘柄 銘柄コード 銘柄名",
}
_ROLES = {name: role for role, names in _SPELLINGS.items() for name in names.split()}
_AFFIXED = re.compile(
    r"\W*(?:(?P<before>.+?)[._ :|]+)??(?P<name>adj(?:usted)?[._ ]?close|adjusted|open|high|low"
    r"|close|volume)(?:['._ :|,]+(?P<after>.+?))?\W*"
)
_NOT_A_LEVEL = re.compile(r"prev|prior|vortag|前日|return|rendite|change|chg|pct|%|diff|yield|騰落")


def role_of(name: Any) -> str | None:
    """Return what a column of this name holds, such as "close" or "weak close"."""
    text = clean(name)[:200].replace("ß", "ss")
    if "%" in text:
        return None
    without_unit = re.sub(r"[(\[].*?[)\]]|\bin \w+$|[ _](?:usd|eur|jpy|gbp|chf)$|^\d\. ", "", text)
    for spelling in (text, without_unit):
        if role := _ROLES.get(re.sub(r"[\W_]", "", spelling)):
            return role
    return None


def split_ticker(name: Any) -> tuple[str, str] | None:
    """Return the role and the ticker of a name such as "AAPL.Close" or "Close_AAPL"."""
    match = _AFFIXED.fullmatch(text := clean(name)[:200])
    if match is None or is_derived(text) or bool(match["before"]) == bool(match["after"]):
        return None
    return str(role_of(match["name"])), match["before"] or match["after"]


def is_derived(name: Any) -> bool:
    """Whether a name says that the column is a change or an earlier price."""
    return _NOT_A_LEVEL.search(clean(name)) is not None
