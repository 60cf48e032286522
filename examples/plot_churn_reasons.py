"""
Who will leave, and why
=======================

Simulated subscribers are active, idle or churned. Their plan and last month's usage drive the
changes, and the colour of their invoice does not. One fit gives each one's risk, and its reasons.
"""

# %%
# The table
# ---------
# A subscriber's rows stop with the month of churn, and that row has no usage or plan.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skmarkov import AutoMarkov, inspection, plot

rng, n = np.random.default_rng(0), 3000
people = pd.DataFrame({"customer": range(n), "status": "active", "usage": rng.normal(size=n)})
people["plan"] = rng.choice(["basic", "pro"], n)
people["invoice"] = rng.choice(["blue", "green"], n)
months = []
for month in pd.date_range("2025-01", periods=12, freq="MS"):
    months.append(people.assign(month=month))
    people = people[people["status"] != "churned"]
    drive = 2.5 * (people["status"] == "idle") - people["usage"] - (people["plan"] == "pro")
    drive += rng.logistic(size=len(people))
    people = people.assign(
        status=np.select([drive > 4, drive > 2], ["churned", "idle"], "active"),
        usage=0.8 * people["usage"] + rng.normal(0, 0.6, len(people)),
    )
table = pd.concat(months, ignore_index=True)
table.loc[table["status"] == "churned", ["usage", "plan", "invoice"]] = None

model = AutoMarkov(
    sequence="customer",
    time="month",
    target="status",
    absorbing=["churned"],
    past_exog=["usage"],
    static_exog=["plan", "invoice"],
).fit(table)

# %%
# Who, and when
# -------------
# The model remembers every subscriber, so a forecast needs no table. Leavers are forgotten first.
model.forget(table.loc[table["status"] == "churned", "customer"])
risks = model.forecast_hitting_proba(None, ["churned"], steps=12)
curves = risks.pivot(index="month", columns="customer", values="hitting_proba")
ranked = curves.iloc[-1].sort_values().index
shown = {"highest": ranked[-1], "median": ranked[len(ranked) // 2], "lowest": ranked[0]}

_, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
for name, customer in shown.items():
    ax.plot(range(1, 13), curves[customer], "o-", label=f"{name} risk")
ax.set(xlabel="Months ahead", ylabel="Probability of having left", ylim=(0, 1))
ax.legend(frameon=False)

# %%
# Why
# ---
# Next month's risk of churn, for everybody and then for the subscriber who is most at risk.
coming = pd.DataFrame({"customer": ranked, "month": pd.Timestamp("2026-01")}, index=ranked)
reasons = inspection.explain(model, coming, state="churned")
plot.explanation(reasons)
plot.explanation(reasons.loc[shown["highest"]])

# %%
# What each covariate does on average
# -----------------------------------
# The pool has no standard errors, but its logit has.
plot.effects(inspection.marginal_effects(model.estimators_[0], table))
plt.show()
