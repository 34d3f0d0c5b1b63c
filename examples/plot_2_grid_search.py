"""
Choosing settings by grid search
================================

A row holds all that its forecast may know, so scikit-learn's own search works unchanged. Two things
are special for a time series: the folds must follow each other in time, and the score should judge
the whole forecast distribution, since the mean of a return can hardly be forecast.
"""

# %%
# The search
# ----------
# ``scale`` switches the conditional volatility on or off, and ``n_states`` is the number of states
# in the probability table. The years from 2014 take no part in the search.

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skforecast_bn as bn

returns = bn.log_returns(bn.load_nasdaq()["close"])
X, y = bn.make_windows(returns)

search = GridSearchCV(
    bn.BayesianNetworkForecaster(),
    {"scale": [False, True], "n_states": [2, 4, 6, 8]},
    cv=TimeSeriesSplit(4),
    scoring=bn.crps_scorer,
)
search.fit(X[:"2013"], y[:"2013"])

results = pd.DataFrame(search.cv_results_["params"])
results["crps"] = -search.cv_results_["mean_test_score"]  # A scorer is higher when it is better.
results.pivot(index="n_states", columns="scale", values="crps").round(4)

# %%
# The volatility matters, and the number of states hardly does.
#
# The test
# --------
# The best score of a search flatters it, because it was picked for being the best. ``compare``
# runs the whole search again on the training years, and scores its winner on the years after them.

models = {"search": search, "GARCH": bn.GARCHForecaster(), "AR": bn.ARForecaster()}
scores, forecasts = bn.compare(
    models, X, y, baseline="GARCH", train_size="2013", return_forecasts=True
)
print(bn.verdict(scores, "GARCH"))

# %%
# A falling line is beating GARCH. A gain that builds up over the years deserves more trust than one
# that came in a single week.

bn.plot_cumulative_loss(forecasts, "GARCH")
plt.show()
