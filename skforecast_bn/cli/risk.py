"""The ``risk`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from skforecast_bn.cli._context import Context, Files, Scheduler

if TYPE_CHECKING:
    from skforecast_bn.io import Market
    from skforecast_bn.report import Report

_MANY_ASSETS = 200  # Fewer are fitted before other processes would have started.


def risk(
    context: Context,
    files: Files = None,
    positions: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A broker's export, or amounts by name. The default is equal parts.",
        ),
    ] = None,
    given: Annotated[
        list[str] | None,
        Option(metavar="NAME=PERCENT", help="A scenario for the next step: SPY=-5. Repeatable."),
    ] = None,
    alpha: Annotated[float, Option(help="Tail probability of the value at risk.")] = 0.01,
    steps: Annotated[int, Option(help="Steps for which the positions are kept.")] = 1,
    value: Annotated[float, Option(help="The money that weights are shares of.")] = 1_000_000,
    n_jobs: Annotated[int | None, Option(help="Assets at once. Many use every core.")] = None,
    scheduler: Scheduler = None,
    assets: Annotated[
        Path | None,
        Option(metavar="FILE", help="Each asset's currency, and its exchange or closing time."),
    ] = None,
    currency: Annotated[
        str | None, Option(metavar="CODE", help="The book's currency, such as USD.")
    ] = None,
    map: Annotated[
        list[str] | None,
        Option(metavar="HOLDING=ASSET", help="The prices of a holding. Repeatable."),
    ] = None,
    leave_out: Annotated[
        list[str] | None, Option(metavar="HOLDING", help="A holding not to model. Repeatable.")
    ] = None,
    amount: Annotated[
        str | None,
        Option(metavar="COLUMN[=value|quantity|weight]", help="The positions' column to go by."),
    ] = None,
    positions_sheet: Annotated[
        str | None, Option(metavar="NAME", help="Which sheet of the positions to read.")
    ] = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Save the fitted model.")] = None,
    model: Annotated[
        Path | None, Option(metavar="FILE", help="A saved model, which is not refitted.")
    ] = None,
    previous: Annotated[
        Path | None, Option(metavar="FILE", help="An earlier run's JSON, to compare with.")
    ] = None,
    limit: Annotated[
        str | None,
        Option(metavar="AMOUNT", help="On the value at risk: 25000 or 2%. A breach exits with 3."),
    ] = None,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Subtotals by a column of positions or assets.")
    ] = None,
    trade: Annotated[
        list[str] | None,
        Option(metavar="NAME=AMOUNT", help="Money to buy, or to sell if negative. Repeatable."),
    ] = None,
    replay: Annotated[
        list[str] | None,
        Option(metavar="START:END", help="A past period, in place of the worst three. Repeatable."),
    ] = None,
) -> "Report":
    """Forecast what a portfolio may lose, say why, and test the model on the same positions."""
    import pandas as pd

    from skforecast_bn import PortfolioNetwork
    from skforecast_bn.cli._book import Statement, describe_origin, examine, read_market
    from skforecast_bn.cli._options import check_risk_options
    from skforecast_bn.cli._questions import read_limit, read_model, read_periods, read_trades
    from skforecast_bn.evaluation import EarlierRun, Questions, study_risk
    from skforecast_bn.io import open_book
    from skforecast_bn.report import risk_report

    check_risk_options(alpha, steps, value, context.random_state)
    limit_amount, limit_is_share = read_limit(limit)
    periods = read_periods(replay or [])
    context.claim_output(save)
    currency = _book_currency(currency)
    saved = read_model(context, model, currency)
    earlier = None
    if previous is not None:
        context.protect(previous)
        earlier = EarlierRun.read(previous)

    statement = Statement(positions, positions_sheet, amount, map or [], leave_out or [])
    saved_assets = None
    if saved is not None:
        currency = currency or saved.currency_
        saved_assets = saved.assets
    market, holdings, table = read_market(context, files, statement, assets, currency, saved_assets)
    scenario, moved = _scenario(given or [], market)
    trades = read_trades(trade or [], market)
    compared = [*trades, *(() if earlier is None else earlier.positions.index)]
    first_replayed = min((pd.Period(start).start_time for start, _ in periods), default=None)
    book = open_book(
        market, holdings, value, currency, moved, f"{positions}: ", table, compared, first_replayed
    )
    if saved is not None:
        book = book.for_model(saved.assets_, with_informants=len(saved.sessions_) > 0)
    returns, suspects = examine(book)
    by, groups = (None, None) if by is None else book.groups(by)
    limit_of = book.gross if limit_is_share else None
    questions = Questions(earlier, limit_amount, limit_of, by, groups, trades, periods)
    questions.check(alpha, steps, book.currency, returns.index)

    n_jobs = n_jobs or (-1 if len(book.roles) > _MANY_ASSETS else 1)
    network = saved or PortfolioNetwork(
        assets=book.assets(), currency=book.currency, n_jobs=n_jobs, scheduler=scheduler
    )
    seed = context.random_state
    study = study_risk(
        network, returns, book.money, alpha, steps, scenario, seed, suspects, questions, not saved
    )
    if save is not None:
        from skforecast_bn import save_model

        save_model(study.model, save)
    origin = describe_origin(book, positions, value)
    return risk_report(study, returns.index, alpha, steps, scenario, origin, book)


def _book_currency(code: str | None) -> str | None:
    from skforecast_bn.data import currency_of

    if code is None:
        return None
    found = currency_of(code)
    if found is None:
        raise ValueError(f"--currency {code} is not a currency's code, such as USD or JPY.")
    currency, unit = found
    if unit != 1:
        raise ValueError(f"--currency {code} is a minor unit. Keep the book in {currency}.")
    return currency


def _scenario(given: list[str], market: "Market") -> tuple[dict[str, float], list[str]]:
    """Read price changes in percent as percent log returns, and list the series that they move."""
    import math

    scenario = {}
    moved = []
    for text in given:
        name, _, number = text.rpartition("=")
        try:
            move = 100 * math.log1p(float(number.strip("% ").replace("−", "-")) / 100)
        except ValueError:
            move = math.nan
        if not name or not math.isfinite(move):
            raise ValueError(
                f"--given {text} is not a name and a change above -100%, as in SPY=-5."
            )
        asset, series = market.find(name.strip(), "--given")
        if asset in scenario:
            raise ValueError(f"--given names {asset!r} twice. Give it one change.")
        scenario[asset] = move
        moved += series
    return scenario, moved
