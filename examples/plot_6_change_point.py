"""
A change in the rate of trading
===============================

Murahara and Moriwaki date a change in a Poisson rate by its posterior distribution. Real volumes
vary far more than Poisson counts do, and this script shows why the default allows for that.
"""

# %%
# A break whose date is known
# ---------------------------
# The mean of these counts rises from 100 to 160 after day 150. Their variance is 20 times their
# mean, where a Poisson count's would equal it.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skforecast_bn as bn

rng = np.random.default_rng(0)


def simulate_counts(means, dispersion=20):
    """Draw negative binomial counts whose variance is ``dispersion`` times their mean."""
    counts = rng.negative_binomial(means / (dispersion - 1), 1 / dispersion)
    return pd.Series(counts, pd.RangeIndex(1, len(means) + 1), name="trades")


counts = simulate_counts(np.repeat([100, 160], 150))
model = bn.PoissonChangePoint().fit(counts)
paper = bn.PoissonChangePoint.published().fit(counts)

_, (top, bottom) = plt.subplots(2, figsize=(8, 5.5), layout="constrained")
bn.plot_change_point(model, counts, ax=top)
bottom.plot(paper.posterior_, color="C1", label="published")
bottom.plot(model.posterior_, color="C0", label="default")
bottom.set(xlabel="last day of the old rate", ylabel="posterior probability")
bottom.legend(frameon=False)
bottom.set_xlim(100, 200)
plt.show()

# %%
# Both find the break. The published posterior is the narrower, because it takes each count for
# twenty times the evidence that it is. A much smaller step would pass for a smooth trend under the
# default, which ``trend=False`` rules out.
#
# No break at all
# ---------------
# The paper's model takes the extra variation for evidence. On counts whose mean never changes, it
# is still sure of a break.

false_breaks = {"default": 0, "published": 0}
for _ in range(100):
    steady = simulate_counts(np.full(300, 100))
    false_breaks["default"] += len(bn.PoissonChangePoint().fit(steady).breaks_)
    false_breaks["published"] += len(bn.PoissonChangePoint.published().fit(steady).breaks_)
print("False breaks in 100 series:", false_breaks)
