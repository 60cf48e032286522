"""
Regimes of a river
==================

A river's flow either recedes quietly or reacts to rain. A hidden Markov model finds such regimes
from the flow alone, each with an autoregression of its own.
"""

# %%
# How many regimes?
# -----------------
# The score is about the flows, given the days before, so ordinary cross-validation applies.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from skmarkov import HiddenMarkovModel
from skmarkov.datasets import load_river_flow

flow = np.log(load_river_flow())
for n_hidden in (1, 2, 3):
    model = HiddenMarkovModel(n_hidden, order=2, n_init=3)
    scores = cross_val_score(model, flow, cv=TimeSeriesSplit(3))
    print(f"{n_hidden} regime(s): CRPS {-scores.mean():.4f}")

# %%
# What the regimes are
# --------------------
model = HiddenMarkovModel(2, order=2).fit(flow)
print(model.summary()[["estimate", "std_error"]].round(3))

# %%
# When each held
# --------------
# ``decode`` looks at the whole record. ``given="present"`` uses only what was known on the day.
year = flow.iloc[-365:]
restless = model.covariances_.ravel().argmax()
_, (top, bottom) = plt.subplots(2, figsize=(10, 5), sharex=True, layout="constrained")
top.plot(year, color="#0072B2")
top.fill_between(
    year.index, year.min(), year.max(), where=model.decode(year) == restless, step="mid",
    color="#E69F00", alpha=0.3, linewidth=0,
)  # fmt: skip
top.set(ylabel="Log flow", title="The restless regime, on the most probable path")
bottom.plot(year.index, model.hidden_proba(year, given="present")[:, restless], color="#E69F00")
bottom.set(ylabel="Its probability on the day")
plt.show()
