"""The ``volatility`` command."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from skforecast_bn.cli._context import Context, File, Jobs

if TYPE_CHECKING:
    import pandas as pd

    from skforecast_bn.report._document import Report

_CLEAR_EVIDENCE = 3.0  # A log Bayes factor: odds of 20 to 1.
_FEWEST_ROWS = 30


def volatility(
    context: Context,
    file: File = None,
    driver: Annotated[
        Path | None, Argument(metavar="[FILE]", help="A second market, which may drive the first.")
    ] = None,
    distribution: Annotated[
        str, Option(metavar="normal|t", help="Errors, for one file.")
    ] = "normal",
    leverage: Annotated[
        bool, Option("--leverage", help="Let falls raise volatility, for one file.")
    ] = False,
    n_draws: Annotated[int, Option(help="Draws in each of four chains.")] = 2000,
    n_burn: Annotated[int, Option(help="Sweeps of tuning before them.")] = 500,
    n_jobs: Jobs = -1,
) -> "Report":
    """Estimate stochastic volatility, or its spillover between two markets."""
    import skforecast_bn as library
    from skforecast_bn.data import as_series

    options: dict[str, Any] = {"n_draws": n_draws, "n_burn": n_burn, "n_jobs": n_jobs}
    options |= {"progress": not context.quiet, "random_state": context.random_state}
    close = as_series(context.closes(file), "close", min_length=_FEWEST_ROWS)
    if driver is None:
        returns = library.log_returns(close)
        return _one(
            returns, library.StochasticVolatility(distribution, leverage, **options).fit(returns)
        )
    if leverage or distribution != "normal":
        raise ValueError("--distribution and --leverage apply to one file, not to two.")
    pair = library.pair_returns(close, context.closes(driver))
    linked, apart = (
        library.BivariateStochasticVolatility(s, **options).fit(pair) for s in (True, False)
    )
    return _two(pair, linked, apart)


def _report(
    title: str, verdict: str, model: Any, tables: list[Any], data: dict[str, Any]
) -> "Report":
    from skforecast_bn.report import plot_chains, plot_volatility
    from skforecast_bn.report._document import Plot, Report, Table

    noun = model.training_.step.noun
    sections: list[Any] = [
        Plot(
            f"Volatility, in percent per {noun}",
            partial(plot_volatility, model),
            f"With 90% bands. Each {noun}'s estimate uses the {noun}s after it too, so it is not "
            "a forecast.",
        ),
        Table(
            "Posterior",
            model.summary_,
            f"mu is the mean log variance, phi its persistence and sigma its shock per {noun}.",
            dict.fromkeys(model.summary_, ".4f") | {"ess": ".0f", "rhat": ".3f"},
        ),
        *tables,
        *(
            Plot(f"Chains of {n}", partial(plot_chains, model.draws_, n), height=1.9)
            for n in model.draws_
        ),
    ]
    verdict += "" if model.converged_ else " The chains have not converged: raise --n-draws."
    data = {"converged": model.converged_, "summary": model.summary_} | data
    return Report(f"Volatility: {title}", verdict, sections, data)


def _evidence(model: Any) -> dict[str, float]:
    return {"dic": model.dic_, "log_marginal_likelihood": model.log_marginal_likelihood_}


def _one(returns: "pd.Series", model: Any) -> "Report":
    ahead, phi = model.forecast(returns)["volatility"].iloc[0], model.summary_["mean"]["phi"]
    step = model.training_.step
    verdict = (
        f"The next {step.noun}'s volatility is forecast at {ahead:#.3g}%, against a median of "
        f"{model.volatility_.median():#.3g}%. A shock to it halves in about "
        f"{step.counted(max(math.log(0.5) / math.log(abs(phi)), 1))}."
    )
    data = _evidence(model) | {"next_volatility": {returns.name: ahead}}
    return _report(str(returns.name), verdict, model, [], data)


def _two(pair: "pd.DataFrame", linked: Any, apart: Any) -> "Report":
    import pandas as pd

    from skforecast_bn import lagged_correlations
    from skforecast_bn.report._document import Table

    (first, second), row = pair.columns, linked.summary_.loc["phi_12"]
    factor = linked.log_marginal_likelihood_ - apart.log_marginal_likelihood_
    finding = "The data leaves open whether"
    if abs(factor) > _CLEAR_EVIDENCE:
        finding = f"There is clear evidence {'that' if factor > 0 else 'against the idea that'}"
    verdict = (
        f"{finding} the volatility of {second} leads that of {first}: the log Bayes factor is "
        f"{factor:.1f}, and phi_12 is {row['mean']:.2f} (95% interval {row['q0.025']:.2f} to "
        f"{row['q0.975']:.2f})."
    )
    models = pd.DataFrame(
        [_evidence(linked), _evidence(apart)], pd.Index(["spillover", "none"], name="model")
    )
    noun = linked.training_.step.noun
    correlations = lagged_correlations(pair).rename_axis("return")
    tables = [
        Table(
            f"Evidence, on {len(pair):,} common {noun}s",
            models.set_axis(["DIC", "log marginal likelihood"], axis=1),
            "Trust the marginal likelihood, where higher is better. The DIC is often misled. "
            f"Shocks that reach both markets in the same {noun} also show as spillover.",
            {"DIC": ".1f", "log marginal likelihood": ".1f"},
        ),
        Table("Correlations of returns", correlations, formats=dict.fromkeys(correlations, ".3f")),
    ]
    data = _evidence(linked) | {
        "next_volatility": linked.forecast(pair).xs("volatility", axis=1, level=1).iloc[0],
        "log_bayes_factor": factor,
        "spillover_probability": linked.spillover_probability_,
        "models": models,
        "correlations": correlations,
    }
    return _report(f"{first} and {second}", verdict, linked, tables, data)
