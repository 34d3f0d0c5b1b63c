"""What the risk report adds for a book across currencies and closing times."""

from typing import Any

import pandas as pd

from skforecast_bn.evaluation import RiskStudy
from skforecast_bn.io import Book
from skforecast_bn.portfolio import Risk
from skforecast_bn.report._amounts import Money, first_few, loss_or_gain
from skforecast_bn.report._document import Table

_MOST_ASSUMED = 30  # Rows on the terminal, without --full.
_ROLES = {
    "given": "moved by the scenario",
    "compared": "in the trade or the earlier run",
    "stands in": "not held, but it had prices in a replay when a held asset had none",
    "rate": "needed to convert",
    "informs": "not held, but its closes may tell of the held assets' next ones",
}


def follows_later_closes(study: RiskStudy) -> bool:
    """Whether an earlier close helps to forecast any asset that is held."""
    held = study.positions.index[study.positions != 0]
    has_leads = any(study.model.leads_.get(name) for name in held)
    return has_leads or study.risk.pending_loss != 0


def on_the_currencies(risk: Risk, money: Money) -> str:
    """Say how much of the expected shortfall the exchange rates bring."""
    if risk.currency_contributions.empty:
        return ""
    total = risk.currency_contributions.sum()
    if total >= 0:
        return f"Exchange rates account for {money(total)} of the expected shortfall."
    return f"Exchange rates lower the expected shortfall by {money(-total)}."


def on_the_pending_move(study: RiskStudy, money: Money) -> str:
    """Say what is already on its way, and that nobody can earn it."""
    if not follows_later_closes(study):
        return ""
    loss = study.risk.pending_loss
    return (
        f"The figures include an expected {loss_or_gain(loss)} of {money(abs(loss))} "
        "that is already on its way from markets that closed later. This part forecasts stale "
        "marks, and cannot be traded."
    )


def on_the_open_markets(risk: Risk) -> str:
    """Name the assets that have yet to close on the last date."""
    if not risk.still_open:
        return ""
    return f"The last day has no close yet for {first_few(risk.still_open)}."


def on_the_assumptions(book: Book | None) -> list[str]:
    """Repeat each ambiguity of a rate, and say if the book's currency was a guess."""
    if book is None:
        return []
    sentences = list(book.rate_warnings)
    if book.currency_ground is not None:
        sentences.append(
            f"No --currency was given, so the book is in {book.currency}, {book.currency_ground}."
        )
    return sentences


def currency_table(study: RiskStudy, money: Money) -> Table | None:
    """Lay out each foreign currency's part of the expected shortfall."""
    contributions = study.risk.currency_contributions
    if contributions.empty:
        return None
    table = pd.DataFrame({"contribution": contributions})
    if study.scenario is not None:
        table["scenario contribution"] = study.scenario.currency_contributions
    table = table.sort_values("contribution", ascending=False).rename_axis("currency")
    caption = (
        "The part of the expected shortfall that comes from each currency's rate. The positions' "
        "contributions include it. A negative part is a hedge."
    )
    return Table(money.title("Currencies"), table, caption, dict.fromkeys(table, money.spec))


def _assumed(study: RiskStudy, book: Book) -> pd.DataFrame | None:
    """Add to the book's assumptions the close that the model gave each asset without one."""
    assumed = book.assumed()
    if assumed is None:
        return None
    assumed = assumed.astype(object)
    for session, assets in study.model.sessions_["assets"].items():
        untimed = assumed.index.isin(assets) & assumed["close"].isna()
        assumed.loc[untimed, ["close", "close_ground"]] = [session, "none known, so a default"]
    return assumed


def assumptions_table(study: RiskStudy, book: Book | None) -> Table | None:
    """Lay out what was assumed of each series."""
    if book is None:
        return None
    assumed = _assumed(study, book)
    if assumed is None:
        return None
    hours_columns = ["exchange", "close", "close_ground"]
    known_hours = assumed[hours_columns].dropna(axis=1, how="all")
    shown = assumed.drop(columns=hours_columns).join(known_hours)
    shown = shown.rename(columns={"currency_ground": "currency from", "close_ground": "close from"})
    roles = set(assumed["role"])
    sentences = [f"{role.capitalize()}: {text}." for role, text in _ROLES.items() if role in roles]
    if assumed["currency"].isin(["GBX", "GBp"]).any():
        sentences.append("GBX is pence.")
    if book.conversions:
        rates = [
            f"1 {code} = {rate:.5g} {book.currency}" for code, rate in book.conversions.items()
        ]
        sentences.append(f"Amounts were converted at the last rates: {', '.join(rates)}.")
    sentences.append("What a file for --assets states wins over any guess.")
    return Table("What was assumed", shown, " ".join(sentences), most_rows=_MOST_ASSUMED)


def world_data(study: RiskStudy, book: Book | None) -> dict[str, Any]:
    """Return the JSON keys of a book whose currency is known, and none for any other."""
    if book is None or book.currency is None:
        return {}
    sessions = study.model.sessions_
    return {
        "currency": book.currency,
        "currency_ground": book.currency_ground or "stated",
        "currency_contributions": study.risk.currency_contributions,
        "pending_loss": study.risk.pending_loss,
        "still_open": study.risk.still_open,
        "assets": _assumed(study, book),
        "conversions": book.conversions,
        "sessions": sessions.rename_axis("session"),
        "leads": study.model.leads_,
    }
