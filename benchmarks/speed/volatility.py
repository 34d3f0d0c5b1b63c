"""The bivariate samplers beside JAGS, by the smallest effective sample size per CPU second."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import skforecast_bn as lib
from benchmarks._markets import has, table
from benchmarks._simulate import stochastic_volatility
from benchmarks.speed import Case

MODEL = """model {
  for (k in 1:2) {
    mu[k] ~ dnorm(0, 0.04)
    unit[k] ~ dbeta(20, 1.5)
    phi[k] <- 2 * unit[k] - 1
    precision[k] ~ dgamma(2.5, 0.025)
    sigma[k] <- 1 / sqrt(precision[k])
    h[1, k] ~ dnorm(mu[k], precision[k])
    for (t in 1:n) { y[t, k] ~ dnorm(0, exp(-h[t, k])) }
  }
  link ~ dnorm(0, 0.1)
  for (t in 2:n) {
    h[t, 1] ~ dnorm(mu[1] + phi[1] * (h[t - 1, 1] - mu[1]) SPILLOVER, precision[1])
    h[t, 2] ~ dnorm(mu[2] + phi[2] * (h[t - 1, 2] - mu[2]), precision[2])
  }
}"""
SCRIPT = """model in model.txt
data in data.txt
compile
parameters in start.txt
initialize
update 2000
monitor mu
monitor phi
monitor sigma
monitor link
update 40000
coda *
"""


def pair(size):
    if size == 476 and has("topix_sp500_476"):
        return table("topix_sp500_476").to_numpy()
    rng = np.random.default_rng(0)
    return np.column_stack([stochastic_volatility(size, rng, mu=-9.5)[0] for _ in range(2)])


def ours(spillover, size):
    returns, model = pair(size), lib.BivariateStochasticVolatility.published(spillover=spillover)
    return lambda: model.fit(returns).summary_["ess"].min()


def jags(spillover, size):
    if shutil.which("jags") is None:
        raise ImportError("JAGS is missing. On Debian: apt-get install jags")

    def matrix(name, values):
        return (
            f"{name} <- structure(c({', '.join(map(str, values.T.flat))}), .Dim = c({size}, 2))\n"
        )

    returns = pair(size)
    level = np.log(returns.var(axis=0))
    start = f"mu <- c({level[0]}, {level[1]})\nunit <- c(0.97, 0.97)\nprecision <- c(80, 80)\n"
    start += 'link <- 0\n".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n'
    files = {
        "model.txt": MODEL.replace("SPILLOVER", "+ link * (h[t - 1, 2] - mu[2])" * spillover),
        "data.txt": f"n <- {size}\n" + matrix("y", returns),
        "start.txt": start + matrix("h", np.tile(level, (size, 1))),
        "script.txt": SCRIPT,
    }

    def sample():
        with tempfile.TemporaryDirectory() as folder:
            for name, text in files.items():
                Path(folder, name).write_text(text)
            subprocess.run(["jags", "script.txt"], cwd=folder, check=True, capture_output=True)
            draws = np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1].reshape(7, -1)
        return lib.effective_sample_size(pd.DataFrame(draws.T[::10])).min()

    return sample


CASES = [
    Case(
        f"volatility, {name}",
        476,
        partial(ours, flag),
        "JAGS",
        partial(jags, flag),
        500,
        per_unit=True,
    )
    for name, flag in (("no spillover", False), ("spillover", True))
]
