"""
The risk of a book across the world
===================================

Tokyo closes before New York opens, so today's fall in New York reaches Tokyo's prices tomorrow. A
model that takes both closes for one moment misses a loss that is already on its way. This script
simulates such a world, and measures the risk of a book in dollars.
"""

# %%
# Three markets and a currency
# ----------------------------
# World news arrives in three parts of the day. Each market's return holds all the news since its
# own last close, and some noise of its own. An exchange rate is one more column, named by its pair.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skforecast_bn as bn

rng = np.random.default_rng(0)
dates = pd.bdate_range("2018", periods=1500)
news = pd.DataFrame(0.5 * rng.standard_t(6, (1500, 3)), dates, ["asia", "europe", "america"])
news.iloc[-1, -1] = -3.0  # New York falls on the last day, after the others have closed.
yesterday = news.shift(fill_value=0)

returns = pd.DataFrame(
    {
        "toyota": yesterday["europe"] + yesterday["america"] + news["asia"],
        "siemens": yesterday["america"] + news["asia"] + news["europe"],
        "apple": news["asia"] + news["europe"] + news["america"],
    }
)
returns += 0.6 * rng.standard_normal(returns.shape)
returns["USDJPY"] = 0.5 * rng.standard_normal(len(dates))
returns["EURUSD"] = 0.5 * rng.standard_normal(len(dates))

assets = {
    "toyota": {"currency": "JPY", "timezone": "Asia/Tokyo", "close": "15:00"},
    "siemens": {"currency": "EUR", "timezone": "Europe/Berlin", "close": "17:30"},
    "apple": {"currency": "USD", "timezone": "America/New_York", "close": "16:00"},
}
model = bn.PortfolioNetwork(assets=assets, currency="USD").fit(returns)

# %%
# An arrow runs from a close to a later one that it helps to forecast.

bn.plot_network(model)
plt.show()

# %%
# Tomorrow's risk
# ---------------
# The value at risk is the loss that has a 1% chance of being exceeded. Part of it is the fall that
# Tokyo and Frankfurt have yet to catch up on. It forecasts stale marks, and cannot be traded.

positions = {"toyota": 400_000, "siemens": 300_000, "apple": 300_000}
risk = model.risk(returns, positions, alpha=0.01)
print(f"Value at risk:      {risk.value_at_risk:8,.0f} USD")
print(f"Expected shortfall: {risk.expected_shortfall:8,.0f} USD")
print(f"Already on its way: {risk.pending_loss:8,.0f} USD")
by_asset = pd.DataFrame({"pending, %": risk.pending_returns, "contribution": risk.contributions})
by_asset.loc[list(positions)].round(1)

# %%
# A scenario, and a hedge
# -----------------------
# ``given`` fixes a percent log return of the next step. A currency's code among the positions is
# cash in it, so a short position in yen hedges the yen that the Toyota shares bring.

weak_yen = {"USDJPY": 3.0}
for name, book in (("unhedged", positions), ("hedged", positions | {"JPY": -400_000})):
    loss = model.risk(returns, book, given=weak_yen).expected_loss
    print(f"Expected loss if the yen falls by 3%, {name}: {loss:,.0f} USD")
