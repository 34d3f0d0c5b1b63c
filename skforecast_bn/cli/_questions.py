"""The options of a morning's risk run, read into the library's terms."""

import re
from pathlib import Path
from typing import Any

from skforecast_bn._utils import check_real
from skforecast_bn.cli._context import Context, check_date
from skforecast_bn.data import currency_of
from skforecast_bn.io import Market

_AMOUNT = re.compile(r"([-+]?)[$€£¥]?(\d{1,3}(?:[,_]\d{3})+|\d*)(\.\d+)?(e\d+)? ?(k|m|bn?)?")
_SCALES = {None: 1, "k": 1e3, "m": 1e6, "b": 1e9, "bn": 1e9}


def _read_money(text: str) -> float | None:
    match = _AMOUNT.fullmatch(text.strip().lower().replace("−", "-"))
    if match is None or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent, scale = match.groups()
    digits = re.sub("[,_]", "", whole)
    return float(f"{sign}{digits}{fraction or ''}{exponent or ''}") * _SCALES[scale]


def read_limit(text: str | None) -> tuple[float | None, bool]:
    """Read money, or a share in percent. Return the number, and whether it is a share."""
    if text is None:
        return None, False
    is_share = text.strip().endswith("%")
    number = _read_money(text.strip().removesuffix("%"))
    if number is None:
        raise ValueError(f"--limit {text} is neither money nor a share, as in 25000, 25k or 2%.")
    check_real("--limit", number, 0)
    return (number / 100 if is_share else number), is_share


def read_trades(texts: list[str], market: Market) -> dict[str, float]:
    """Read each trade's asset, or currency of cash, and its money."""
    trades: dict[str, float] = {}
    for text in texts:
        name, _, amount = text.rpartition("=")
        money = _read_money(amount)
        if not name.strip() or not money:
            raise ValueError(f"--trade {text} is not a name and money to buy, as in SPY=-50000.")
        name = name.strip()
        if name not in market.prices and market.has_currencies and currency_of(name):
            asset = name.upper()
        else:
            asset = market.find(name, "--trade")[0]
        if asset in trades:
            raise ValueError(f"--trade names {asset!r} twice. Give it one amount.")
        trades[asset] = money
    return trades


def read_periods(texts: list[str]) -> list[tuple[str, str]]:
    """Read each period's first and last date. A time of day has colons of its own."""
    periods = []
    for text in texts:
        dates = re.split(r":(?=\d{4})", text)
        if len(dates) != 2:
            raise ValueError(f"--replay {text} is not two dates, as in 2008-09-15:2008-10-10.")
        for date in dates:
            check_date("replay", date)
        periods.append((dates[0], dates[1]))
    return periods


def read_model(context: Context, path: Path | None, currency: str | None) -> Any:
    """Open a saved portfolio network, if one is named."""
    if path is None:
        return None
    from skforecast_bn import PortfolioNetwork, load_model

    context.protect(path)
    model = load_model(path)
    if not isinstance(model, PortfolioNetwork) or not hasattr(model, "assets_"):
        raise ValueError(f"{path} holds no fitted PortfolioNetwork. Write one with risk --save.")
    if None not in (currency, model.currency_) and currency != model.currency_:
        raise ValueError(
            f"{path} is for a book in {model.currency_}. For {currency}, run without --model."
        )
    return model
