"""The reports of stochastic volatility."""

import math
from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn.report._document import Plot, Report, Table
from skforecast_bn.report._volatility_plots import plot_chains, plot_volatility
from skforecast_bn.volatility import lagged_correlations

CLEAR_EVIDENCE = math.log(10)  # Odds that Jeffreys calls strong.


def _report(
    title: str, verdict: str, model: Any, tables: list[Any], data: dict[str, Any]
) -> Report:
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
    return Report(f"Volatility: {title}", verdict, sections, data, data["summary"])


def _evidence(model: Any) -> dict[str, float]:
    return {"dic": model.dic_, "log_marginal_likelihood": model.log_marginal_likelihood_}


def volatility_report(returns: pd.Series, model: Any) -> Report:
    """Lay out the fit of one series."""
    ahead, phi = model.forecast(returns)["volatility"].iloc[0], model.summary_["mean"]["phi"]
    step = model.training_.step
    verdict = (
        f"The next {step.noun}'s volatility is forecast at {ahead:#.3g}%, against a median of "
        f"{model.volatility_.median():#.3g}%. A shock to it halves in about "
        f"{step.counted(max(math.log(0.5) / math.log(abs(phi)), 1))}."
    )
    data = _evidence(model) | {"next_volatility": {returns.name: ahead}}
    return _report(str(returns.name), verdict, model, [], data)


def spillover_report(pair: pd.DataFrame, model: Any) -> Report:
    """Lay out the evidence that either series' volatility leads the other's."""
    (first, second), noun = pair.columns, model.training_.step.noun
    shared = model.summary_["mean"]
    verdict = " ".join(_on_a_lead(model, edge) for edge in model.leads_.index) + (
        f" On the same {noun}, their returns are correlated at {shared['rho_returns']:.2f}, and "
        f"their volatility shocks at {shared['rho_volatility']:.2f}."
    )
    names = {"both": "spillover", "phi_21": "none"}  # Of the second market onto the first.
    models = model.models_.loc[["both", "phi_21", "phi_12", "neither"]]
    shown = {"phi_12": f"edge from {second}", "phi_21": f"edge from {first}"}
    correlations = lagged_correlations(pair).rename_axis("return")
    tables = [
        Table(
            f"Evidence, on {len(pair):,} common {noun}s",
            models.rename(shown).set_axis(["DIC", "log marginal likelihood"], axis=1),
            "Trust the marginal likelihood, where higher is better. Every model has the "
            f"correlations of the same {noun}.",
            {"DIC": ".1f", "log marginal likelihood": ".1f"},
        ),
        Table("Correlations of returns", correlations, formats=dict.fromkeys(correlations, ".3f")),
    ]
    data = _evidence(model) | {
        "next_volatility": model.next_volatility_,
        "log_bayes_factor": model.leads_["log_bayes_factor"]["phi_12"],
        "spillover_probability": model.leads_["probability"]["phi_12"],
        "leads": model.leads_,
        "models": models.rename(names),
        "correlations": correlations,
    }
    return _report(f"{first} and {second}", verdict, model, tables, data)


def _on_a_lead(model: Any, edge: str) -> str:
    lead, row = model.leads_.loc[edge], model.summary_.loc[edge]
    factor, finding = lead["log_bayes_factor"], "The data leaves open whether"
    if abs(factor) > CLEAR_EVIDENCE:
        finding = f"There is clear evidence {'that' if factor > 0 else 'against the idea that'}"
    sign = " A lead means a positive slope, and this one is negative." * bool(row["q0.975"] < 0)
    return (
        f"{finding} the volatility of {lead['leader']} leads that of {lead['follower']}: the "
        f"log Bayes factor is {factor:.1f}, and {edge} is {row['mean']:.3f} (95% interval "
        f"{row['q0.025']:.3f} to {row['q0.975']:.3f}).{sign}"
    )
