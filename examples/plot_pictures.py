"""
Checking a fit by eye
=====================

Do the models reproduce the wet and dry spells of Seattle's record, and the clustering of its wet
days? Which predicts best, and can its probabilities be trusted? ``skmarkov.plot`` sets the record
against a fitted model.
"""

# %%
# Spell lengths
# -------------
# A first-order chain has geometric spells, and gives too few of the shortest and the longest dry
# ones. The Markov renewal model mixes two geometric distributions, and comes closer.
import matplotlib.pyplot as plt

from skmarkov import GaussianChain, MarkovChain, MarkovRenewal, compare_models, plot
from skmarkov.datasets import load_seattle_weather

weather = load_seattle_weather()
sky = (weather["precipitation"] > 0).map({False: "dry", True: "wet"})
_, axes = plt.subplots(1, 2, figsize=(11, 3.8), sharex=True, sharey=True, layout="constrained")
for model, ax in zip([MarkovChain(), MarkovRenewal(event="wet")], axes, strict=True):
    plot.spell_lengths(model.fit(sky), sky, states=["dry"], ax=ax).set_title(type(model).__name__)

# %%
# Clustering of wet days
# ----------------------
# These are the panels of figure 2 in Foufoula-Georgiou and Lettenmaier (1987). The model has no
# seasons, so it is checked on October to March. The months left out are gaps, which no interval or
# window crosses.
winter = sky[(sky.index.month >= 10) | (sky.index.month <= 3)]
model = MarkovRenewal(event="wet").fit(winter)
_, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
plot.count_spectrum(model, winter, ax=axes[0])
plot.log_survivor(model, winter, ax=axes[1])
plot.variance_time(model, winter, ax=axes[2])

# %%
# Which model predicts best
# -------------------------
# Yesterday's weather helps much. The other differences are small beside the spread over the folds.
candidates = {f"Order {order}": MarkovChain(order, alpha=0.5) for order in (0, 1, 2, 3)}
plot.leaderboard(compare_models(candidates | {"Markov renewal": MarkovRenewal(event="wet")}, sky))

# %%
# Can the probabilities be trusted?
# ---------------------------------
# Both models are fitted to three years and checked on the fourth. Calibrated probabilities of a
# label lie on the diagonal, and calibrated distributions of a number give a flat histogram.
# This one rises to the right, since 2015 was warmer than the model expected.
_, axes = plt.subplots(1, 2, figsize=(12, 3.8), layout="constrained")
checks = {
    "Wet days": (MarkovChain(3, alpha=0.5), sky),
    "Highest temperature": (GaussianChain(), weather["temp_max"]),
}
for (title, (model, series)), ax in zip(checks.items(), axes, strict=True):
    plot.calibration(model.fit(series[:"2014"]), series["2015":], ax=ax).set_title(title)
plt.show()
