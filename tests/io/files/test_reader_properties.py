"""Prices written in random spellings come back the same, or are refused with advice that works."""

import io
import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from babel.dates import get_month_names
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import skforecast_bn as lib

# Each language's names for date, open, high, low, close and volume, and its code page.
LANGUAGES = {
    "en": ("Date,Open,High,Low,Close,Volume", "cp1252"),
    "de": ("Datum,Eröffnung,Hoch,Tief,Schluss,Volumen", "cp1252"),
    "fr": ("Date,Ouverture,Plus haut,Plus bas,Clôture,Volume", "cp1252"),
    "es": ("Fecha,Apertura,Máximo,Mínimo,Cierre,Volumen", "cp1252"),
    "pt": ("Data,Abertura,Máxima,Mínima,Fechamento,Volume", "cp1252"),
    "it": ("Data,Apertura,Massimo,Minimo,Chiusura,Volume", "cp1252"),
    "pl": ("Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen", "cp1250"),
    "ru": ("Дата,Открытие,Максимум,Минимум,Закрытие,Объём", "cp1251"),
    "tr": ("Tarih,Açılış,Yüksek,Düşük,Kapanış,Hacim", "cp1254"),
    "zh": ("日期,开盘,最高,最低,收盘,成交量", "gbk"),
    "zh_Hant": ("日期,開盤價,最高價,最低價,收盤價,成交股數", "big5"),
    "ko": ("날짜,시가,고가,저가,종가,거래량", "cp949"),
    "ja": ("日付,始値,高値,安値,終値,出来高", "cp932"),
    "fi": ("Päivä,Avaus,Ylin,Alin,Päätös,Määrä", "cp1252"),  # Unknown to the reader.
}
ROLES = ["open", "high", "low", "close", "volume"]
DATES = {"%Y-%m-%d": "ymd", "%Y%m%d": "ymd", "%d.%m.%Y": "dmy", "%d/%m/%y": "dmy"}
DATES |= {"%m/%d/%Y": "mdy", "%d MONTH %Y": "dmy", "%s": "ymd"}
MARKS = [(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]


@dataclass
class File:
    content: bytes
    truth: pd.DataFrame
    cures: dict  # What the file's owner would answer, if asked for each option.


def bars(seed, n, level, places):
    random = np.random.default_rng(seed)
    close = level * np.exp(np.cumsum(0.012 * random.standard_normal(n)))
    first = np.append(level, close[:-1]) * np.exp(0.002 * random.standard_normal(n))
    wick = np.exp(0.005 * np.abs(random.standard_normal((2, n))))
    high, low = np.maximum(first, close) * wick[0], np.minimum(first, close) / wick[1]
    volume = np.round(random.lognormal(random.uniform(5, 15), 0.5, n))
    days = pd.bdate_range("2016-01-04", periods=2000)[random.integers(1500) :][:n]
    return pd.DataFrame(np.c_[first, high, low, close, volume].round(places), days, ROLES)


@st.composite
def files(draw, lengths=(3, 8, 40, 200)):
    def one(values):
        return draw(st.sampled_from(list(values)))

    language, date, (decimal, thousands) = one(LANGUAGES), one(DATES), one(MARKS)
    level, places = one([(1.2, 4), (37, 2), (146, 3), (3313, 2), (146_172, 0), (2400, 0)])
    truth = bars(draw(st.integers(0, 999)), one(lengths), level, places)
    roles = one([ROLES, ROLES[:4], ["close"], ["close", "volume"], ["close", *ROLES[:3], "volume"]])
    names, page = LANGUAGES[language]
    names = dict(zip(["date", *ROLES], names.split(","), strict=True))
    months = get_month_names(one(["abbreviated", "wide"]), locale=language)
    assume("MONTH" not in date or language not in ("fi", "zh", "zh_Hant", "ko", "ja"))
    assume(decimal == "." or language[:2] not in ("zh", "ko", "ja"))  # These have no decimal comma.
    marks = str.maketrans({".": decimal, ",": thousands})

    def row(day, values):
        when = str(int(day.timestamp())) if date == "%s" else day.strftime(date)
        numbers = [f"{values[r]:,.{0 if r == 'volume' else places}f}" for r in roles]
        return [when.replace("MONTH", months[day.month]), *(n.translate(marks) for n in numbers)]

    headed, separator = one([True, True, True, False]), one(",;\t|")
    # Without a language that says so, 146.203 for a whole number is byte for byte a usual price.
    assume((thousands, places) != (".", 0) or (headed and language != "en"))
    rows = [row(*item) for item in truth.iterrows()][:: one([1, -1])]
    rows = [[names[role] for role in ["date", *roles]]] * headed + rows
    lines = [separator.join(f'"{c}"' if separator in c else c for c in cells) for cells in rows]
    lines = one([[], ["ACME history", ""]]) + lines + one([[], ["", "Source: the exchange"]])
    encoding = one(["utf-8", "utf-8-sig", "utf-16", page, page])
    cures = {"decimal": decimal, "date_order": DATES[date], "encoding": encoding}
    cures |= {"names": ["date", *roles]} | ({"close": names["close"]} if headed else {})
    return File(one(["\n", "\r\n"]).join(lines).encode(encoding), truth[roles], cures)


def read(file, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prices = lib.read_prices(io.BytesIO(file.content), **options)
    assert prices.index.tolist() == file.truth.index.tolist()
    assert "close" in prices
    for role in prices:
        np.testing.assert_allclose(prices[role], file.truth[role], err_msg=role)
    assert caught or set(prices) == set(file.truth), "a column was dropped in silence"


def refusal(file, **options):
    try:
        return read(file, **options)
    except ValueError as error:
        return str(error)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(files())
def test_a_file_gives_its_own_prices_or_a_cause(file):
    message = refusal(file)
    assert message is None or re.search(r"\b(decimal|date_order|encoding|names|close)=", message)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(files(lengths=(3, 5, 8)))
@example(
    File(
        b"Date,Close\n01/02/2020,5\n",
        pd.DataFrame({"close": [5.0]}, pd.to_datetime(["2020-02-01"])),
        {"date_order": "dmy"},
    )
)
def test_following_each_refusals_advice_gives_the_prices(file):
    options = {}
    while message := refusal(file, **options):
        advised = [name for name in re.findall(r"(\w+)=", message) if name not in options]
        assert advised, message
        # Whoever sees garbled names tries the encoding first.
        option = "encoding" if "encoding" in advised else advised[0]
        options[option] = file.cures[option]
