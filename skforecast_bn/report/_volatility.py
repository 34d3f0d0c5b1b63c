"""The reports of stochastic volatility."""

import math
from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn.report._document import Plot, Report, Table
from skforecast_bn.report._volatility_plots import plot_chains, plot_volatility
from skforecast_bn.volatility import lagged_correlations

_CLEAR_EVIDENCE = 3.0  # A log Bayes factor: odds of 20 to 1.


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


def spillover_report(pair: pd.DataFrame, linked: Any, apart: Any) -> Report:
    """Lay out the fits of two series with and without spillover."""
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
