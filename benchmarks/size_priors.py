"""The priors of the size nodes and of the tails, pooled over development data.

That is the training part of the six markets and of the realised variances, and everything else up
to 2005, where the first test period starts. The output is the table in ``base/_priors.py``.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import skforecast_bn as lib
from benchmarks._markets import BARS, SIX_MARKETS, load, needs, realized_sets, returns_of, table
from skforecast_bn.base import fit_factor
from skforecast_bn.network._volatility_factors import size_nodes

LAST_YEAR = "2004"
# A slot's record is already shrunk to what it predicts, so its weight is near 1 by design.
BY_DESIGN = {"season": (0.8, 0.3)}


def development_sets():
    outside = {"implied": load("vix")["close"], "market": returns_of("sp500")}
    frames = [load(name)["1985":] for name in SIX_MARKETS]
    frames = [frame[: int(0.6 * len(frame))] for frame in frames]
    frames += [load(name)["1985":LAST_YEAR] for name in BARS]
    panel = table("panels/dow30")[:LAST_YEAR]
    frames += [panel[[name]].dropna().set_axis(["close"], axis=1) for name in panel.columns[::2]]
    for frame in (frame for frame in frames if len(frame) > 1000):
        returns = lib.log_returns(frame["close"])
        yield returns, {"prices": frame}
        yield returns, {"prices": frame} | outside
    for returns, variance in realized_sets().values():
        yield returns[: int(0.6 * len(returns))], {"realized": variance}


def fit_one(returns, inputs):
    """Return each node's weight, error and habits under vague priors, and the final errors."""
    X, y = lib.make_windows(returns, **inputs)
    model = lib.BayesianNetworkForecaster(parents=[]).fit(X, y)
    scale, (lags, columns) = model._network.scale, model._read(X)
    terms = scale.measure(lags, columns[:, :0])
    nodes = size_nodes(scale, terms, lags[:, 0], model.size_names_, columns)
    sizes = np.abs(y.to_numpy() - scale.terms.centre) / (scale.terms.unit * scale.mix(terms))
    nodes = {name: x for name, x in nodes.items() if name not in BY_DESIGN}
    factor, rows = fit_factor(nodes, sizes, pooled=False), {}
    table = pd.DataFrame(nodes)[factor.names]
    centred = (table - table.mean()).fillna(0).to_numpy()
    errors = np.sqrt(0.75 * np.diag(np.linalg.pinv(centred.T @ centred)))
    for (name, x), weight, error in zip(table.items(), factor.weights, errors, strict=True):
        reach = (x - x.mean()).abs().quantile(0.999)
        rows[name] = weight, error, x.std(), reach, max(x.autocorr(5), 0) ** 0.2
    frame = pd.DataFrame(rows, ["weight", "error", "spread", "reach", "memory"]).T
    return frame, (y - model.predict(X)).to_numpy() / model.predict_scale(X)


def pool(fits):
    """Return the random-effects mean of the weights, and the spread of a new series' about it."""
    weight, variance = fits["weight"], fits["error"] ** 2
    centre = np.average(weight, weights=1 / variance)
    between = max(np.average((weight - centre) ** 2 - variance, weights=1 / variance), 0)
    between = max(between, variance.median() / 4)  # Equal series would still not prove it zero.
    mean = np.average(weight, weights=1 / (variance + between))
    doubt = 1 / np.sum(1 / (variance + between))
    return mean, np.sqrt(between + doubt), *fits[["spread", "reach", "memory"]].median()


def pooled_priors():
    """Return the table of the nodes, and the tails' shapes and mean excesses."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lib.DataWarning)
        fits = [(inputs, *fit_one(returns, inputs)) for returns, inputs in development_sets()]
    kept, tails = [], []
    for inputs, frame, errors in fits:
        # Each node is measured once a series, beside the nodes that it always comes with.
        last = list(inputs)[-1]
        outside = frame.index.str.contains("implied|market|realized")
        kept.append(frame[~outside] if last == "prices" else frame[outside])
        for side in (errors, -errors) if last == "prices" else ():
            start = np.quantile(side, 0.95)
            excess = (side[side > start] - start) / np.abs(side - np.median(side)).mean()
            tails.append([stats.genpareto.fit(excess, floc=0)[0], excess.mean()])
    table = {name: pool(fits) for name, fits in pd.concat(kept).groupby(level=0, sort=False)}
    table |= {name: (*prior, 0.1, 3.0, 0.0) for name, prior in BY_DESIGN.items()}
    return table, pd.DataFrame(tails, columns=["shape", "mean excess"])


if __name__ == "__main__" and needs("the priors", *SIX_MARKETS, *BARS, "vix", "panels/dow30"):
    priors, tails = pooled_priors()
    for node, figures in priors.items():
        print(f'    "{node}": NodePrior({", ".join(f"{x:.3f}" for x in figures)}),')
    print(tails.describe().round(3))
