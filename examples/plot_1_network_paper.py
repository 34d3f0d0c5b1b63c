"""
The network paper, from start to end
====================================

Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", cut returns into
a few states, and forecast the next state from the lags that the K2 score picks. This script builds
their method from its parts, runs it as one estimator, and scores it on years that it has not seen.
"""

# %%
# The rows
# --------
# A row of ``X`` holds the last 30 percent log returns of the S&P 500, and ``y`` is the next one.
# Everything is chosen on the years to 2010.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

import skforecast_bn as bn

returns = bn.log_returns(bn.load_sp500()["close"])
X, y = bn.make_windows(returns, window=30)
X_train = X[:"2010"]
y_train = y[:"2010"]

pipeline = Pipeline([("network", bn.BayesianNetworkForecaster.published())])
pipeline.fit(X_train, y_train)
network = pipeline["network"]

# %%
# Ward's states, and how many
# ---------------------------
# Ward's method groups the returns into states, and each state stands for its mean. The paper tries
# 2 to 10 states, and keeps the number whose forecasts have the lowest AIC: the log of their mean
# squared error, plus a penalty for each state.

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.hist(y_train, bins=120, range=(-6, 6), color="0.7")
for edge in network.bin_edges_:
    left.axvline(edge, color="C0", linewidth=1)
left.plot(network.centroids_, np.zeros(network.n_states_), "^", color="C1", clip_on=False)
left.set(title="The states' edges and means", xlabel="return, %", ylabel="days")
right.plot(pd.Series(network.aic_), "o-")
right.set(title="The first stage's AIC", xlabel="number of states", ylabel="AIC")
plt.show()

# %%
# The K2 search
# -------------
# The K2 score is the probability of the observed states given a set of parents, with the table's
# entries integrated out. The search passes once through lags 1 to 10, and keeps each lag that
# raises the score. Here it is by hand.


def state_of(values):
    """Return the number of each value's state, from 0 for the lowest."""
    return np.searchsorted(network.bin_edges_, values)


child = state_of(y_train)
parents = []
best_score = bn.k2_score(state_of(X_train[parents]), child, network.n_states_)
print(f"no parent  {best_score:9.1f}")
for lag in X_train.columns[:10]:
    score = bn.k2_score(state_of(X_train[[*parents, lag]]), child, network.n_states_)
    print(f"+ {lag:<8} {score:9.1f}", "kept" if score > best_score else "")
    if score > best_score:
        parents.append(lag)
        best_score = score

# %%
# The estimator's first stage finds the same parents.

first_stage = bn.BayesianNetworkForecaster.published(error_nodes=False).fit(X_train, y_train)
assert first_stage.parents_ == parents
first_stage.probability_table().round(2).head(10)

# %%
# The error nodes
# ---------------
# The second stage takes the first stage's past forecast errors, cuts them into states of their own,
# and offers them to the search after the lags. They become parents only if they raise the score.

print("States of the errors:", network.n_error_states_)
print("Parents after the second stage:", network.parents_)

# %%
# On the S&P 500 no error node is kept. They do help where past errors drive the series, as in this
# simulated moving average.

shocks = np.random.default_rng(0).standard_normal(5001)
moving_average = shocks[1:] + 0.9 * shocks[:-1]
simulated = bn.BayesianNetworkForecaster.published().fit(*bn.make_windows(moving_average, 30))
_, ax = plt.subplots(figsize=(6, 1.8), layout="constrained")
bn.plot_network(simulated, ax=ax)
plt.show()

# %%
# Against the baselines
# ---------------------
# Each model is fitted on the years to 2010, and scored on the eight that follow. A ratio below 1
# beats a forecast of zero. CRPS scores the whole forecast distribution, and lower is better.

models = {
    "published network": pipeline,
    "AR": bn.ARForecaster(),
    "MA": bn.MAForecaster(),
    "ARMA": bn.ARMAForecaster(),
    "ARCH": bn.ARCHForecaster(),
    "default network": bn.BayesianNetworkForecaster(),
}
X, y = bn.make_windows(returns)  # The default network and MA need a longer memory than 30 days.
scores = bn.compare(models, X, y, train_size="2010")
scores[["rmse", "rmse_vs_zero", "dm_zero_p", "crps", "coverage"]].round(3)

# %%
# No model clearly beats a forecast of zero, so the paper's gain does not appear out of sample. The
# default network wins on the distribution, because it forecasts the volatility.

print(bn.verdict(scores))
