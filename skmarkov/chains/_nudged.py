"""The next state's distribution in each scenario of the covariates, at little extra cost."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from skmarkov._inference.process import Nudges
from skmarkov._inference.state_summary.columns import RUN
from skmarkov._inference.state_summary.past import Past
from skmarkov._series.setting import Setting
from skmarkov._utils.codes import START
from skmarkov._utils.groups import alike
from skmarkov._utils.validation import Array

_LEAST_PROBA = 1e-150  # so that a ratio is finite


@dataclass(frozen=True)
class NudgedConditional:
    """A scenario multiplies the odds alike for all the pasts of a *kind*: one step, one last state.

    In an additive model that is exact, and holds even for all the steps of one lead. In any other,
    the past with the longest run stands for its kind. An instance serves one set of nudges.
    """

    conditional: Callable[[Setting], Callable[[Array, Array], Array]]
    setting: Setting
    past: Past
    central: Callable[[Array, Array], Array]
    is_additive: bool
    _known: dict[bytes, Array] = field(default_factory=dict, init=False)

    def __call__(self, pasts: Array, steps: Array, nudges: Nudges) -> Array:
        leads = nudges.leads[steps]
        places = leads if self.is_additive else steps * (leads > 0)
        keys = places * (self.past.n_states - START) + self.past.newest(pasts) - START
        picks, kinds = alike([keys])
        if not self.is_additive:
            order = np.argsort(pasts[:, RUN], kind="stable")
            picks[kinds[order]] = order
            self._known.clear()
        if (name := keys[picks].tobytes()) not in self._known:
            self._known[name] = self._factors(pasts[picks], steps[picks], nudges)
        rows = self._known[name].take(kinds, axis=0)
        rows *= self.central(pasts, steps)[..., None]
        rows /= np.einsum("nkm->nm", rows)[:, None]
        return rows

    def _factors(self, pasts: Array, steps: Array, nudges: Nudges) -> Array:
        """By past, state and scenario."""
        size, leads = nudges.n_scenarios + 1, nudges.leads[steps]  # the first adds nothing
        moves = {x: np.pad(y[leads], [(0, 0), (1, 0)]).ravel() for x, y in nudges.by_name.items()}
        conditional = self.conditional(self.setting.at(steps.repeat(size), moves))
        proba = conditional(pasts.repeat(size, axis=0), np.arange(len(steps) * size))
        proba = np.maximum(proba, _LEAST_PROBA).reshape(len(steps), size, -1).swapaxes(1, 2)
        return np.ascontiguousarray(proba[..., 1:] / proba[..., :1])
