"""Models of labels, whose sequences may begin in one way and end for good."""

from collections.abc import Callable
from copy import copy
from typing import Any, Self, get_args

import numpy as np

from skmarkov._base._states import StateModel
from skmarkov._base._typing import Initial
from skmarkov._inference.counting import Windows, distinct_rows, windows_of
from skmarkov._inference.expanded import FixedChain
from skmarkov._inference.sparse.chain import InitialLaw
from skmarkov._inference.tables import absorb
from skmarkov._series import endings
from skmarkov._series.panel import Panel
from skmarkov._utils.criteria import information_criterion
from skmarkov._utils.validation import Array, check_option, show, warn

_FEW_WINDOWS = 0.3  # of the transitions: with fewer, the long sequences alone would choose a model


class LabelModel(StateModel):
    """The class's values stand in for parameters that an older pickle lacks."""

    absorbing: Any = None
    initial: Initial = "contexts"
    _followed: Array | None = None  # the states that some window had in its context

    def _check_params(self) -> None:
        check_option("initial", self.initial, get_args(Initial))
        named = isinstance(self.absorbing, str) and self.absorbing == "never_left"
        listed = np.iterable(self.absorbing) and not isinstance(self.absorbing, str)
        if not (self.absorbing is None or named or listed):
            raise ValueError(
                f"absorbing must be a list of states, such as [{show(self.absorbing)}], or "
                "'never_left'."
            )

    def _fit_panel(self, panel: Panel) -> None:
        self._find_absorbing(panel)
        super()._fit_panel(panel)
        if panel.layout.n_sequences == 1 or not self._order or self._followed is None:
            return
        final = endings.final_states(panel, np.union1d(self._followed, self._absorbing))
        if states := self.states_[np.setdiff1d(final, self._absorbing)].tolist():
            warn(
                f"The states {states[:8]} end every sequence that reaches them, so the data do not "
                "say what follows, and the model makes it up. If they are final, pass "
                f"absorbing={states if len(states) <= 8 else 'never_left'!r}."
            )

    def _find_absorbing(self, panel: Panel) -> None:
        if isinstance(self.absorbing, str):
            self._absorbing = tuple(endings.never_left(panel).tolist())
            return
        code_of = {} if self.absorbing is None else {x: i for i, x in enumerate(self.states_)}
        listed = [] if self.absorbing is None else list(self.absorbing)
        if strangers := [state for state in listed if state not in code_of]:
            raise ValueError(
                f"absorbing holds {show(strangers[0])}, which is not among the states "
                f"{self.states_[:8].tolist()}. If it may be absent from X, list it in `states` too."
            )
        self._absorbing = tuple(sorted({code_of[state] for state in listed}))
        if listed and (cells := endings.first_leaving(panel, self._absorbing)):
            source, target = (show(self.states_[panel.flat[cell]]) for cell in cells)
            row = np.argmax(panel.layout.row_steps == cells[1] % panel.layout.n_steps)
            raise ValueError(
                f"{source} is absorbing, but row {row} leaves it for {target}. Take it out of "
                "absorbing, or give what follows a sequence of its own."
            )

    def _windows(self, panel: Panel, lags: Any) -> Windows:
        """A step after an absorbing state is certain, and says nothing of the other steps."""
        if self._absorbing:
            panel = panel.restricted(~endings.after_states(panel, self._absorbing))
        return super()._windows(panel, lags)

    def _fit_initial_law(
        self,
        panel: Panel,
        windows: Windows | None = None,
        *,
        alpha: float = 0.0,
        escape: bool = True,
    ) -> None:
        has_all = not self._absorbing or self._keeps_every_window
        super()._fit_initial_law(panel, windows if has_all else None, alpha=alpha, escape=escape)
        law, n_states = self._initial_law, len(self.states_)
        self._followed = None
        if self._order and len(law.contexts):
            self._followed = np.flatnonzero(np.bincount(law.contexts.ravel()))
        if self.initial != "first":
            return
        pairs, fallback = windows_of(panel, (1,), n_states), np.arange(n_states)
        by_count = pairs.rows[np.argsort(pairs.counts, kind="stable")]
        fallback[by_count[:, 0]] = by_count[:, 1]
        firsts = distinct_rows(*endings.openings(panel, max(self._order, 1), fallback), n_states)
        singles = windows_of(panel, (), n_states)
        shares = np.bincount(singles.targets, singles.counts, n_states) + alpha
        self._initial_law = InitialLaw(*firsts, shares / shares.sum() * escape)

    def _absorb_in(self, matrices: Array) -> None:
        """Show absorbing states in matrices of a lagged state, whose rows for them are unused."""
        for matrix in matrices:
            absorb(matrix, np.arange(len(matrix)), self._absorbing)

    @property
    def _keeps_every_window(self) -> bool:
        return False

    def _chain(self) -> FixedChain:
        chain = super()._chain()
        if self._fit_traits.is_stated or not self._order:
            return chain
        followed = chain.opening.contexts if self._followed is None else self._followed
        known = np.union1d(followed, self._absorbing)
        guessed = self.states_[np.setdiff1d(np.arange(len(self.states_)), known)].tolist()
        return chain._replace(guessed=guessed)

    def _fit_to_depth(
        self, panel: Panel, depths: range, criterion: str, fit: Callable[[Self, Panel, int], None]
    ) -> None:
        """Search at the greatest depth; on short sequences, at the one that best fits all rows."""
        lengths = np.diff(panel.layout.offsets)
        n_deep, n_all = (np.maximum(lengths - depth, 0).sum() for depth in (depths[-1], 1))
        if len(depths) == 1 or panel.layout.n_sequences == 1 or n_deep >= _FEW_WINDOWS * n_all:
            return fit(self, panel, depths[-1])
        cells, best = np.flatnonzero(panel.complete(())), None
        weights = panel.weights_at(cells)
        for depth in depths:
            candidate = copy(self)
            try:
                fit(candidate, panel, depth)
            except ValueError:  # no window is this long
                if best is None:
                    raise
                break
            fitness = float(candidate._process(panel).scores().ravel()[cells] @ weights)
            size = candidate.n_parameters_ + len(candidate._initial_law[1])
            value = information_criterion(criterion, fitness, size, weights.sum())
            if best is None or value < best[0]:
                best = value, candidate
        assert best is not None
        self.__dict__.update(vars(best[1]))
