"""
Watching volatility with CUSUM
==============================

A CUSUM chart adds up the evidence that a series has changed, and raises an alarm when the sum
crosses a threshold. You state the average run length, which is the number of days between false
alarms, and the threshold follows from it.
"""

# %%
# A change whose date is known
# ----------------------------
# The standard deviation of this noise doubles on day 1,300. The detector learns what is usual from
# the first 1,000 days. It starts again after each alarm, so alarms repeat while the change lasts.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skforecast_bn as bn

noise = pd.Series(np.random.default_rng(0).standard_normal(1400), name="noise")
noise[1300:] *= 2

detector = bn.CusumDetector("variance", arl=2000).fit(noise[:1000])
alarms = detector.alarms(noise[1000:])
bn.plot_alarms(noise[1000:], alarms)
plt.show()
alarms.head(3)

# %%
# A real market
# -------------
# The detector takes the days to be independent. A market's volatility comes in clusters, and the
# detector would count each cluster as a change. The monitor sets its thresholds on simulated
# markets that have such clusters, and so it keeps its alarms for what is rare even there.

returns = bn.log_returns(bn.load_sp500()["close"]).rename("S&P 500, %")
plain_alarms = bn.CusumDetector("student", arl=2500).fit(returns[:"2000"]).alarms(returns["2001":])
monitor = bn.CusumMonitor(arl=2500).fit(returns)

_, (top, bottom) = plt.subplots(2, figsize=(8, 5.5), layout="constrained")
bn.plot_alarms(returns, plain_alarms, ax=top).set_ylabel("CusumDetector")
bn.plot_alarms(returns, monitor.alarms_, ax=bottom).set_ylabel("CusumMonitor")
plt.show()
monitor.alarms_.round({"statistic": 1, "strength": 1})
