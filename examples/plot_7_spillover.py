"""
Does one market's volatility lead another's?
============================================

Two markets' volatilities move together because the same news hits both. A lead is more than that:
today's volatility in one market tells of tomorrow's in the other. This script plants a lead, and
lets the model find it and its direction.
"""

# %%
# Two markets, one of which leads
# -------------------------------
# Each log variance is an autoregression. Europe's also takes 0.15 of America's from the
# day before. The returns are correlated on the same day, and so are the shocks to the volatility.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skforecast_bn as bn

rng = np.random.default_rng(0)
n_days = 1500
correlation = np.array([[1, 0.3], [0.3, 1]])
transition = np.array([[0.8, 0.15], [0.0, 0.97]])

shocks = 0.2 * rng.multivariate_normal([0, 0], correlation, n_days)
log_variance = np.zeros((n_days, 2))
for day in range(1, n_days):
    log_variance[day] = transition @ log_variance[day - 1] + shocks[day]
noise = rng.multivariate_normal([0, 0], correlation, n_days)
returns = pd.DataFrame(
    np.exp(log_variance / 2) * noise,
    index=pd.bdate_range("2015", periods=n_days),
    columns=["europe", "america"],
)

model = bn.VolatilitySpillover().fit(returns)
bn.plot_volatility(model)
plt.show()

# %%
# The evidence
# ------------
# A log Bayes factor above 2.3 means odds of over 10 to 1 for a lead. The planted lead passes that
# mark, and its reverse does not. The margin is modest, since the volatility is never observed.

model.leads_.round(2)

# %%
# The posterior holds the values that made the data. ``phi_12`` is the planted lead.

truth = {"phi_1": 0.8, "phi_2": 0.97, "phi_12": 0.15, "phi_21": 0.0, "rho_returns": 0.3}
posterior = model.summary_.loc[list(truth), ["mean", "q0.025", "q0.975"]]
posterior.assign(truth=truth).round(3)
