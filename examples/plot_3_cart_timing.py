"""
Buy and sell signals from a tree
================================

Takahashi's method labels the best days to buy and to sell in hindsight, and lets a classification
tree learn them from technical indicators. This script trains the tree to 2012, trades on its
signals afterwards, and asks whether the result beats chance.
"""

# %%
# Labels, indicators and the tree
# -------------------------------
# A label looks 13 days ahead. The classifier skips its last training rows, so that no label has
# seen the test period.

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.pipeline import make_pipeline

import skforecast_bn as bn

prices = bn.load_sp500()
X = bn.make_price_windows(prices)
y = bn.turning_points(prices["close"], horizon=13).loc[X.index]

model = make_pipeline(bn.TechnicalIndicators(), bn.CARTTimingClassifier(max_depth=3))
model.fit(X[:"2012"], y[:"2012"])
indicators, tree = model

bn.plot_rules(tree, indicators.get_feature_names_out())
plt.show()

# %%
# The trades
# ----------
# Each signal is traded at the next close, and costs 10 basis points.

later = X["2013":]
close = prices["close"]["2013":]
signals = pd.Series(model.predict(later), later.index)
backtest = bn.backtest_signals(close, signals, cost_bps=10)

_, (top, bottom) = plt.subplots(2, figsize=(8, 6), layout="constrained")
bn.plot_signals(close, signals, ax=top)
bn.plot_equity(backtest, ax=bottom)
plt.show()

# %%
# The strategy earns less than holding the index. The p-value is the share of shifted copies of the
# same positions that would have earned at least as much, so a large one means no skill in timing.

print(f"p = {backtest.p_value:.2f}")
backtest.summary.round(3)
