"""The reports of stochastic volatility."""

import math
from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn.data import Step
from skforecast_bn.evaluation import format_p_value
from skforecast_bn.report._document import Plot, Report, Section, Table
from skforecast_bn.report._volatility_plots import plot_chains, plot_volatility
from skforecast_bn.volatility import lagged_correlations

CLEAR_EVIDENCE = math.log(10)  # Odds that Jeffreys calls strong.
_CLUSTER_LAGS = 10  # Two weeks of days, over which clusters are at their plainest.
_CLUSTER_LEVEL = 0.01  # So one series of constant volatility in a hundred is taken to cluster.
_WIDEST_HALF_LIFE = 10  # An interval whose ends are further apart than this factor has no "about".
_WIDEST_CORRELATION = 1.0  # Half of all that a correlation can be.


def _report(
    title: str, verdict: str, model: Any, tables: list[Table], data: dict[str, Any]
) -> Report:
    """Add what both reports show: the volatility, the posterior and the chains."""
    noun = model.training_.step.noun
    sections: list[Section] = [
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
            detail=bool(tables),  # For two series, the evidence is the main table.
        ),
        *tables,
    ]
    for parameter in model.draws_:
        draw = partial(plot_chains, model.draws_, parameter)
        sections.append(Plot(f"Chains of {parameter}", draw, height=1.9))
    if not model.converged_:
        verdict += " The chains have not converged, so these figures are rough: raise --n-draws."
    data = {"converged": model.converged_, "summary": model.summary_, **data}
    return Report(f"Volatility: {title}", verdict, sections, data, model.summary_)


def _evidence(model: Any) -> dict[str, float]:
    return {"dic": model.dic_, "log_marginal_likelihood": model.log_marginal_likelihood_}


def volatility_report(returns: pd.Series, model: Any) -> Report:
    """Lay out the fit of one series."""
    next_volatility = model.forecast(returns)["volatility"].iloc[0]
    step = model.training_.step
    verdict = (
        f"The next {step.noun}'s volatility is forecast at {next_volatility:#.3g}%, against a "
        f"median of {model.volatility_.median():#.3g}%. {_on_the_half_life(returns, model)}"
    )
    data = _evidence(model) | {"next_volatility": {returns.name: next_volatility}}
    return _report(str(returns.name), verdict, model, [], data)


def _clustering_p(returns: pd.Series) -> float:
    """Test whether absolute returns depend on those before, by Ljung and Box's test.

    The model's own persistence cannot tell: where the volatility is constant, it repeats its prior.
    Ranks keep heavy tails from passing for clusters. Zeros are skipped, as in the model.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox

    ranks = returns[returns != 0].dropna().abs().rank()
    if ranks.nunique() < 2:
        return 1.0
    lags = min(_CLUSTER_LAGS, len(ranks) // 2)
    return float(acorr_ljungbox(ranks.to_numpy(), lags=[lags])["lb_pvalue"].iloc[0])


def _half_life(phi: float) -> float:
    """Return the steps in which a shock halves. Without persistence it is gone at once."""
    if phi <= 0:
        return 0.0
    return math.log(0.5) / math.log(phi)


def _duration(steps: float, step: Step) -> str:
    if steps < 1:
        return f"less than {step.counted(1)}"
    return step.counted(steps)


def _on_the_half_life(returns: pd.Series, model: Any) -> str:
    """Say how fast a shock to the volatility fades, as far as the data shows it."""
    p_value = _clustering_p(returns)
    if p_value >= _CLUSTER_LEVEL:
        return (
            f"The returns show no clear sign of volatility clusters ({format_p_value(p_value)}), "
            "so the volatility may be constant, and the data cannot tell how long a shock lasts."
        )
    step = model.training_.step
    phi = model.draws_["phi"]
    shortest = _half_life(phi.quantile(0.025))
    longest = _half_life(phi.quantile(0.975))
    interval = f"95% interval {_duration(shortest, step)} to {_duration(longest, step)}"
    if longest < 1:
        return f"A shock to it halves in {_duration(longest, step)}."
    if longest > _WIDEST_HALF_LIFE * shortest or longest > len(returns):
        return f"The data leaves open how fast a shock to it halves ({interval})."
    typical = max(_half_life(phi.median()), 1)
    return f"A shock to it halves in about {step.counted(typical)} ({interval})."


def _on_the_same_step(pair: pd.DataFrame, model: Any) -> str:
    """Give the correlations of one step's returns and of its volatility shocks, with intervals."""
    returns = model.summary_.loc["rho_returns"]
    shocks = model.summary_.loc["rho_volatility"]
    text = (
        f"On the same {model.training_.step.noun}, their returns are correlated at "
        f"{returns['mean']:.2f} ({_interval(returns)})"
    )
    steady = [str(name) for name in pair if _clustering_p(pair[name]) >= _CLUSTER_LEVEL]
    if steady:
        return (
            f"{text}. There is no clear sign of volatility clusters in {' or '.join(steady)}, so "
            "the data cannot tell how their volatility shocks are correlated."
        )
    if shocks["q0.975"] - shocks["q0.025"] > _WIDEST_CORRELATION:
        return (
            f"{text}. The data leaves open how their volatility shocks are correlated "
            f"({_interval(shocks)})."
        )
    return f"{text}, and their volatility shocks at {shocks['mean']:.2f} ({_interval(shocks)})."


def _interval(row: pd.Series) -> str:
    return f"95% interval {row['q0.025']:z.2f} to {row['q0.975']:z.2f}"


def spillover_report(pair: pd.DataFrame, model: Any) -> Report:
    """Lay out the evidence that either series' volatility leads the other's."""
    first, second = pair.columns
    noun = model.training_.step.noun
    sentences = [_on_a_lead(model, edge) for edge in model.leads_.index]
    verdict = " ".join([*sentences, _on_the_same_step(pair, model)])
    # In the JSON, a spillover is that of the second market onto the first.
    json_names = {"both": "spillover", "phi_21": "none"}
    models = model.models_.loc[["both", "phi_21", "phi_12", "neither"]]
    row_names = {"phi_12": f"edge from {second}", "phi_21": f"edge from {first}"}
    correlations = lagged_correlations(pair).rename_axis("return")
    tables = [
        Table(
            f"Evidence, on {len(pair):,} common {noun}s",
            models.rename(row_names).set_axis(["DIC", "log marginal likelihood"], axis=1),
            "Trust the marginal likelihood, where higher is better. Every model has the "
            f"correlations of the same {noun}.",
            {"DIC": ".1f", "log marginal likelihood": ".1f"},
        ),
        Table(
            "Correlations of returns",
            correlations,
            formats=dict.fromkeys(correlations, ".3f"),
            detail=True,
        ),
    ]
    data = _evidence(model) | {
        "next_volatility": model.next_volatility_,
        "log_bayes_factor": model.leads_["log_bayes_factor"]["phi_12"],
        "spillover_probability": model.leads_["probability"]["phi_12"],
        "leads": model.leads_,
        "models": models.rename(json_names),
        "correlations": correlations,
    }
    return _report(f"{first} and {second}", verdict, model, tables, data)


def _on_a_lead(model: Any, edge: str) -> str:
    """Give the evidence that one market's volatility leads the other's."""
    lead = model.leads_.loc[edge]
    slope = model.summary_.loc[edge]
    log_bayes_factor = lead["log_bayes_factor"]
    if log_bayes_factor > CLEAR_EVIDENCE:
        finding = "There is clear evidence that"
    elif log_bayes_factor < -CLEAR_EVIDENCE:
        finding = "There is clear evidence against the idea that"
    else:
        finding = "The data leaves open whether"
    text = (
        f"{finding} the volatility of {lead['leader']} leads that of {lead['follower']}: the "
        f"log Bayes factor is {log_bayes_factor:.1f}, and {edge} is {slope['mean']:.3f} (95% "
        f"interval {slope['q0.025']:.3f} to {slope['q0.975']:.3f})."
    )
    if slope["q0.975"] < 0:
        text += " A lead means a positive slope, and this one is negative."
    return text
