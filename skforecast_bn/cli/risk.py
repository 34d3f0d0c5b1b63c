"""The ``risk`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from skforecast_bn.cli._context import Context
from skforecast_bn.cli._shared_options import Files, Scheduler

if TYPE_CHECKING:
    from skforecast_bn import PortfolioNetwork
    from skforecast_bn.io import Book
    from skforecast_bn.report import Report

# So many assets are fitted in one process before other processes would have started.
_MAX_ASSETS_IN_ONE_PROCESS = 200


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
    from skforecast_bn.cli import _book, _options, _risk_options
    from skforecast_bn.evaluation import Questions, study_risk
    from skforecast_bn.report import risk_report

    # The options that can be checked before any prices are read.
    _options.check_risk_options(alpha, steps, value, context.random_state)
    risk_limit = _risk_options.parse_limit(limit)
    periods = _risk_options.parse_periods(replay or [])
    context.claim_output(save)
    currency = _risk_options.parse_currency(currency)
    saved_model = _risk_options.load_saved_network(context, model, currency)
    earlier_run = _risk_options.load_earlier_run(context, previous)

    # The files, and the options that name their assets.
    positions_file = _book.PositionsFile(
        positions, sheet=positions_sheet, amount=amount, mapped=map or [], left_out=leave_out or []
    )
    inputs = _book.read_book_inputs(context, files, positions_file, assets, currency, saved_model)
    scenario = _risk_options.parse_scenario(given or [], inputs.market)
    trades = _risk_options.parse_trades(trade or [], inputs.market)
    questions = Questions(earlier=earlier_run, trade=trades, periods=periods)

    # The book, its returns, and the options that depend on them.
    book = _book.value_book(inputs, value, scenario.series, questions, saved_model)
    returns, suspects = _book.returns_and_suspects(book)
    questions = _risk_options.with_limit_and_groups(questions, book, risk_limit, by)
    questions.check(alpha, steps, book.currency, returns.index)

    study = study_risk(
        model=saved_model or _new_network(book, n_jobs, scheduler),
        returns=returns,
        positions=book.money,
        alpha=alpha,
        steps=steps,
        given=scenario.log_returns,
        random_state=context.random_state,
        suspects=suspects,
        questions=questions,
        refit=saved_model is None,
    )
    if save is not None:
        from skforecast_bn import save_model

        save_model(study.model, save)
    origin = _book.describe_origin(book, positions, value)
    return risk_report(study, returns.index, alpha, steps, scenario.log_returns, origin, book)


def _new_network(book: "Book", n_jobs: int | None, scheduler: str | None) -> "PortfolioNetwork":
    """Return an unfitted network for a book. By default, a large book uses every core."""
    from skforecast_bn import PortfolioNetwork

    if not n_jobs:
        n_jobs = -1 if len(book.roles) > _MAX_ASSETS_IN_ONE_PROCESS else 1
    return PortfolioNetwork(
        assets=book.assets(), currency=book.currency, n_jobs=n_jobs, scheduler=scheduler
    )
