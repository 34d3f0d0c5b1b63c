"""The text of the options of ``risk``, parsed into the library's terms."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from skforecast_bn._utils import check_real
from skforecast_bn.cli._context import Context
from skforecast_bn.cli._shared_options import check_date
from skforecast_bn.data import currency_of
from skforecast_bn.evaluation import EarlierRun, Questions
from skforecast_bn.io import Book, Market
from skforecast_bn.portfolio import PortfolioNetwork

# An amount of money in lower case, such as 25000, -$1,250.50, 1e6 or 2.5m.
_MONEY = re.compile(
    r"(?P<sign>[-+]?)"
    r"[$€£¥]?"
    r"(?P<whole>\d{1,3}(?:[,_]\d{3})+|\d*)"
    r"(?P<fraction>\.\d+)?"
    r"(?P<exponent>e\d+)?"
    r" ?(?P<suffix>k|m|bn?)?"
)
_MULTIPLIER_OF_SUFFIX = {"": 1, "k": 1e3, "m": 1e6, "b": 1e9, "bn": 1e9}
# The colon between two dates comes before a year. A time of day has colons of its own.
_PERIOD_SEPARATOR = re.compile(r":(?=\d{4})")
_UNICODE_MINUS = "−"


class Limit(NamedTuple):
    """A limit on the value at risk: money, or a share of the gross positions as a fraction."""

    amount: float
    is_share: bool


class Scenario(NamedTuple):
    """Percent log returns by asset or exchange rate, and the price series that they rest on."""

    log_returns: dict[str, float]
    series: list[str]


def parse_currency(code: str | None) -> str | None:
    """Return the book's currency from --currency. A minor unit, such as pence, is refused."""
    if code is None:
        return None
    recognised = currency_of(code)
    if recognised is None:
        raise ValueError(f"--currency {code} is not a currency's code, such as USD or JPY.")
    currency, unit = recognised
    if unit != 1:
        raise ValueError(f"--currency {code} is a minor unit. Keep the book in {currency}.")
    return currency


def _parse_money(text: str) -> float | None:
    """Return an amount of money, or None if the text is none."""
    match = _MONEY.fullmatch(text.strip().lower().replace(_UNICODE_MINUS, "-"))
    if match is None:
        return None
    parts = match.groupdict(default="")
    if not parts["whole"] and not parts["fraction"]:
        return None
    digits = re.sub("[,_]", "", parts["whole"])
    number = float(parts["sign"] + digits + parts["fraction"] + parts["exponent"])
    return number * _MULTIPLIER_OF_SUFFIX[parts["suffix"]]


def parse_limit(text: str | None) -> Limit | None:
    """Parse --limit, which is money or a share in percent."""
    if text is None:
        return None
    number = _parse_money(text.strip().removesuffix("%"))
    if number is None:
        raise ValueError(f"--limit {text} is neither money nor a share, as in 25000, 25k or 2%.")
    check_real("--limit", number, 0)
    if text.strip().endswith("%"):
        return Limit(number / 100, is_share=True)
    return Limit(number, is_share=False)


def parse_scenario(texts: list[str], market: Market) -> Scenario:
    """Parse each NAME=PERCENT of --given."""
    log_returns = {}
    moved_series = []
    for text in texts:
        name, _, change = text.rpartition("=")
        log_return = _parse_price_change(change)
        if not name or not math.isfinite(log_return):
            raise ValueError(
                f"--given {text} is not a name and a change above -100%, as in SPY=-5."
            )
        asset, series = market.find(name.strip(), "--given")
        if asset in log_returns:
            raise ValueError(f"--given names {asset!r} twice. Give it one change.")
        log_returns[asset] = log_return
        moved_series.extend(series)
    return Scenario(log_returns, moved_series)


def _parse_price_change(text: str) -> float:
    """Return the percent log return 100 ln(1 + c / 100) of a change of c percent, or NaN."""
    try:
        percent = float(text.strip("% ").replace(_UNICODE_MINUS, "-"))
        return 100 * math.log1p(percent / 100)
    except ValueError:  # It is no number, or a fall of 100% or more.
        return math.nan


def parse_trades(texts: list[str], market: Market) -> dict[str, float]:
    """Parse each NAME=AMOUNT of --trade. The name is an asset's, or the currency of cash."""
    trades = {}
    for text in texts:
        name, _, amount = text.rpartition("=")
        name = name.strip()
        money = _parse_money(amount)
        if not name or not money:
            raise ValueError(f"--trade {text} is not a name and money to buy, as in SPY=-50000.")
        is_cash = name not in market.prices and market.has_currencies and currency_of(name)
        if is_cash:
            asset = name.upper()
        else:
            asset, _ = market.find(name, "--trade")
        if asset in trades:
            raise ValueError(f"--trade names {asset!r} twice. Give it one amount.")
        trades[asset] = money
    return trades


def parse_periods(texts: list[str]) -> list[tuple[str, str]]:
    """Parse each START:END of --replay."""
    periods = []
    for text in texts:
        dates = _PERIOD_SEPARATOR.split(text)
        if len(dates) != 2:
            raise ValueError(f"--replay {text} is not two dates, as in 2008-09-15:2008-10-10.")
        start, end = dates
        check_date("replay", start)
        check_date("replay", end)
        periods.append((start, end))
    return periods


def load_saved_network(
    context: Context, path: Path | None, currency: str | None
) -> PortfolioNetwork | None:
    """Open the fitted portfolio network of --model, if one is named."""
    if path is None:
        return None
    from skforecast_bn import load_model

    context.protect(path)
    model = load_model(path)
    if not isinstance(model, PortfolioNetwork) or not hasattr(model, "assets_"):
        raise ValueError(f"{path} holds no fitted PortfolioNetwork. Write one with risk --save.")
    if currency is not None and model.currency_ is not None and currency != model.currency_:
        raise ValueError(
            f"{path} is for a book in {model.currency_}. For {currency}, run without --model."
        )
    return model


def load_earlier_run(context: Context, path: Path | None) -> EarlierRun | None:
    """Read the JSON of --previous, if one is named."""
    if path is None:
        return None
    context.protect(path)
    return EarlierRun.read(path)


def with_limit_and_groups(
    questions: Questions, book: Book, limit: Limit | None, by: str | None
) -> Questions:
    """Add the questions of --limit and --by, which can be put only once the book is valued."""
    if by is not None:
        heading, groups = book.groups(by)
        questions = replace(questions, by=heading, groups=groups)
    if limit is None:
        return questions
    if limit.is_share:
        return replace(questions, limit=limit.amount, limit_of=book.gross)
    return replace(questions, limit=limit.amount)
