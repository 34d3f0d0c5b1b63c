"""Tables 2 and 4 to 9 of the paper on bivariate stochastic volatility, beside ours."""

import numpy as np
import pandas as pd

import skforecast_bn as lib
from benchmarks._markets import markets, needs, samples, show
from benchmarks._markets import table as read_table

# The paper's tau is 1 / sigma². Its model without spillover has no phi_12.
NAMES = ["mu_1", "mu_2", "phi_1", "phi_2", "phi_12", "tau_1", "tau_2"]
# The printed figures, in the order of NAMES.
PAPER = {
    "without spillover": {
        "Geweke p": [0.17, 0.51, 0.04, 0.46, np.nan, 0.83, 0.10],
        "stationary": [0, 1, 1, 1, np.nan, 1, 1],
        "precise": [1, 1, 1, 1, np.nan, 1, 1],
        "dependence": [1.03, 1.21, 1.15, 3.80, np.nan, 1.90, 2.36],
        "lag 1": [0.18, 0.24, 0.21, 0.49, np.nan, 0.58, 0.62],
        "lag 5": [0.00, 0.04, 0.02, 0.10, np.nan, 0.19, 0.20],
        "lag 10": [0.01, 0.00, 0.00, 0.03, np.nan, 0.04, 0.05],
        "lag 50": [0.04, 0.01, 0.01, -0.02, np.nan, 0.03, -0.03],
        "mean": [-9.268, -9.990, 0.979, 0.930, np.nan, 53.67, 76.62],
        "sd": [0.275, 0.142, 0.012, 0.046, np.nan, 23.15, 41.78],
        "mcse": [0.005, 0.003, 0.000, 0.001, np.nan, 0.81, 1.47],
    },
    "with spillover": {
        "Geweke p": [0.41, 0.01, 0.21, 0.66, 0.56, 0.88, 0.11],
        "stationary": [1] * 7,
        "precise": [1] * 7,
        "dependence": [1.08, 2.57, 10.37, 2.82, 6.15, 2.44, 3.31],
        "lag 1": [0.24, 0.45, 0.88, 0.60, 0.89, 0.55, 0.68],
        "lag 5": [0.02, 0.20, 0.61, 0.27, 0.63, 0.20, 0.33],
        "lag 10": [0.01, 0.11, 0.45, 0.13, 0.46, 0.10, 0.18],
        "lag 50": [0.02, 0.02, 0.03, -0.01, 0.04, 0.05, -0.04],
        "mean": [-9.283, -9.960, 0.868, 0.930, 0.398, 94.03, 124.6],
        "sd": [0.243, 0.105, 0.121, 0.050, 0.376, 58.73, 65.97],
        "mcse": [0.005, 0.004, 0.008, 0.002, 0.025, 2.43, 3.02],
    },
}
PAPER_DIC = {"without spillover": -6481, "with spillover": -6489}
# The rows of PAPER that each of the paper's tables holds.
TABLES = {
    "4, Geweke": ["Geweke p"],
    "5, Heidelberger and Welch (1 is a pass)": ["stationary", "precise"],
    "6, Raftery and Lewis": ["dependence"],
    "7, autocorrelation": ["lag 1", "lag 5", "lag 10", "lag 50"],
    "8, estimates": ["mean", "sd", "mcse"],
}
# As in the paper: one chain, thinned by ten to 5,000 draws.
CHAIN = {"n_chains": 1, "n_draws": 50_000, "n_burn": 2000}
THINNING = 10
# The number of common days in the paper's sample.
N_DAYS = 476


def describe(model):
    """Return our figure for each row of ``PAPER``, by parameter."""
    draws = model.draws_.droplevel("chain")[::THINNING]
    draws = draws.assign(tau_1=draws["sigma_1"] ** -2, tau_2=draws["sigma_2"] ** -2)
    heidelberger_welch = lib.heidelberger_welch(draws)
    figures = {
        "Geweke p": lib.geweke(draws).p_value,
        "stationary": heidelberger_welch.stationary,
        "precise": heidelberger_welch.precise,
        "dependence": lib.raftery_lewis(draws).dependence_factor,
        "mean": draws.mean(),
        "sd": draws.std(),
        "mcse": draws.std() / np.sqrt(lib.effective_sample_size(draws)),
    }
    for lag in (1, 5, 10, 50):
        figures[f"lag {lag}"] = draws.apply(pd.Series.autocorr, lag=lag)
    return figures


def show_tables_4_to_8(models):
    ours = {name: describe(model) for name, model in models.items()}
    for title, rows in TABLES.items():
        table = {}
        for name in models:
            for row in rows:
                table[name, row, "paper"] = PAPER[name][row]
                table[name, row, "ours"] = ours[name][row].astype(float).reindex(NAMES)
        show(f"Table {title}", pd.DataFrame(table, NAMES).T, 3)


def show_table_9(models):
    table = {}
    for name, model in models.items():
        table[name] = {
            "paper's DIC": PAPER_DIC[name],
            "our DIC": model.dic_,
            "log marginal likelihood": model.log_marginal_likelihood_,
        }
    show("Table 9", pd.DataFrame(table).T, 1)


def show_evidence_for_spillover(published_model, returns):
    interval = published_model.summary_.loc["phi_12", ["q0.025", "q0.975"]].round(2).tolist()
    print(
        f"\nphi_12: 95% interval {interval}, positive with probability "
        f"{published_model.spillover_probability_:.2f}"
    )
    with_spillover = lib.BivariateStochasticVolatility(spillover=True).fit(returns)
    without = lib.BivariateStochasticVolatility(spillover=False).fit(returns)
    log_bayes_factor = with_spillover.log_marginal_likelihood_ - without.log_marginal_likelihood_
    print(f"Log Bayes factor for spillover under our default priors: {log_bayes_factor:.1f}")


def replicate():
    """Fit the paper's two models to its own data."""
    returns = read_table("topix_sp500_476")
    show("Table 2 (printed: 0.093 0.414 / -0.058 0.093)", lib.lagged_correlations(returns), 3)
    published = lib.BivariateStochasticVolatility.published
    models = {
        "without spillover": published(spillover=False, **CHAIN).fit(returns),
        "with spillover": published(spillover=True, **CHAIN).fit(returns),
    }
    show_tables_4_to_8(models)
    show_table_9(models)
    show_evidence_for_spillover(models["with spillover"], returns)


def fit_other_markets():
    """Fit the paper's two models to as many of the last common days of two other markets."""
    prices = markets()
    if len(prices) < 2:
        prices = samples()
    closes = [table["close"].rename(name) for name, table in prices.items()]
    decimal_returns = lib.pair_returns(closes[0], closes[1])[-N_DAYS:] / 100
    title = " and ".join(decimal_returns.columns)
    for spillover in (False, True):
        model = lib.BivariateStochasticVolatility.published(spillover=spillover)
        model.fit(decimal_returns)
        show(f"{title}, spillover={spillover}: DIC {model.dic_:.1f}", model.summary_)


if __name__ == "__main__":
    if needs("the paper's tables", "topix_sp500_476"):
        replicate()
    else:
        fit_other_markets()
