"""Panels whose values follow known covariates, and every model that can take those."""

import inspect

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import clone
from specimens import MODELS, kind_of

import skmarkov as skm

KEYS = {"sequence": "id", "time": "t", "target": "y"}
_LOGIT = skm.LogisticChain(1, calendar=None)
TAKERS = [each for each in MODELS if "exog" in inspect.signature(type(each)).parameters]
TAKERS += [
    skm.BiCNAR(memory=[0.8]),
    skm.AutoMarkov([skm.AdaptiveCounts(), skm.INGARCH(link="log")]),
    skm.Seasonal(_LOGIT, [[1, 2, 3, 4, 5, 6], [7, 8, 9, 10, 11, 12]]),
    skm.ChainMixture(estimator=_LOGIT, n_init=1, tol=0.1, random_state=0),
]


def with_covariates(model, **roles):
    prefix = "estimator__" * hasattr(model, "estimator")
    return clone(model).set_params(**KEYS, **{prefix + name: x for name, x in roles.items()})


def panel_for(model, n=40, length=16, seed=0):
    """Last month's `usage`, this month's `price` and the `plan` drive y; `noise` does not."""
    rng = np.random.default_rng(seed)
    price, noise, usage = rng.normal(size=(3, n, length))
    for t in range(1, length):
        usage[:, t] += 0.6 * usage[:, t - 1]
    is_pro = np.arange(n)[:, None] % 2
    drive = 0.5 * np.c_[np.zeros(n), usage[:, :-1]] - 0.3 * price + 0.5 * is_pro
    kind = "counts" if getattr(model, "estimators", None) else kind_of(model)
    if kind == "labels" or isinstance(model, skm.BiCNAR):
        y = 1.0 * (rng.random(drive.shape) < expit(2 * drive - 0.5))
    elif kind == "counts":
        y = 1.0 * rng.poisson(np.exp(1 + drive / 2))
    elif kind == "amounts":
        y = (rng.random(drive.shape) < expit(drive)) * rng.exponential(np.exp(drive / 2))
    else:
        y = drive + rng.normal(0, 0.3, drive.shape)
    columns = {"y": y, "usage": usage, "price": price, "noise": noise}
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()}).assign(
        id=np.repeat([f"c{i:03}" for i in range(n)], length),
        t=np.tile(pd.date_range("2024", periods=length, freq="MS"), n),
        plan=np.where(is_pro, "pro", "basic").repeat(length),
    )


def leavers(n=1500, length=12, effect=0.0, persistence=0.0, seed=0):
    """Rows stop with churn, at a monthly rate of 10% on "basic" and 2% on "pro" if usage is 0."""
    rng = np.random.default_rng(seed)
    usage = rng.normal(size=(n, length))
    for t in range(1, length):
        usage[:, t] = persistence * usage[:, t - 1] + (1 - persistence**2) ** 0.5 * usage[:, t]
    odds = np.log(np.where(np.arange(n) % 2, 2 / 98, 10 / 90))[:, None]
    leaves = rng.random((n, length - 1)) < expit(odds + effect * usage[:, :-1])
    n_left = np.c_[np.zeros(n), leaves].cumsum(axis=1).clip(0, 1).cumsum(axis=1).ravel()
    table = pd.DataFrame({"id": np.arange(n).repeat(length), "t": np.tile(range(length), n)})
    table = table.assign(y=np.where(n_left, "churned", "active"), usage=usage.ravel())
    return table.assign(plan=np.where(table["id"] % 2, "pro", "basic"))[n_left < 2]
