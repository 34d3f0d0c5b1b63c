"""
Finding bubbles and crashes with the PSY test
=============================================

The test of Phillips, Shi and Yu asks on each day whether prices have been moving away from their
level faster than a random walk would, over any window that ends on that day.
"""

# %%
# A crash whose dates are known
# -----------------------------
# These log prices follow a random walk, but for a crash on days 201 to 220. BSADF is the day's
# statistic. An episode is a run above the pointwise critical values that also reaches the threshold
# for the whole series.

import matplotlib.pyplot as plt
import numpy as np

import skforecast_bn as bn

log_prices = bn.simulate_crash(random_state=0)
test = bn.PSYDetector().fit(log_prices)

_, (top, bottom) = plt.subplots(2, figsize=(8, 5.5), layout="constrained", sharex=True)
bn.plot_episodes(test, np.exp(log_prices), ax=top)
bn.plot_episodes(test, ax=bottom).set_xlabel("day")
plt.show()

print(f"p = {test.p_value_:.3f}")
test.episodes_.round(2)

# %%
# The statistic peaks on the crash's last day. The episode runs on long after it, because windows
# that reach back to the crash still look explosive. So trust an episode's start more than its end.
#
# Alerts as they would have come
# ------------------------------
# The test's threshold has seen the whole series, so its dates are hindsight. The monitor uses only
# the past. Here it watches the NASDAQ, and may give one false alert in 1,000 days.

close = bn.load_nasdaq()["close"][:"2009"]
monitor = bn.PSYMonitor(arl=1000).fit(np.log(close))

_, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
ax.plot(close, color="0.4", linewidth=0.8, label="NASDAQ")
for direction, marker in (("rise", "^"), ("crash", "v")):
    dates = monitor.alerts_.loc[monitor.alerts_["direction"] == direction, "start"]
    if len(dates):
        ax.plot(close[dates], marker, markersize=9, label=f"alert: {direction}")
ax.legend(frameon=False)
plt.show()
monitor.alerts_.round({"statistic": 2, "strength": 2})
