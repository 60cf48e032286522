"""The ways to fill the gaps of one column whose model has states."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skmarkov._inference.posterior import Posterior
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._tools.gaps.base import PanelGaps
from skmarkov._tools.gaps.sufficient import sample_likeliest_class
from skmarkov._utils.codes import UNSEEN
from skmarkov._utils.validation import Array, check_size, warn


class StateGaps(PanelGaps):
    def __init__(self, panel: Panel, layout: Layout, posterior: Posterior, causal: bool) -> None:
        super().__init__(panel, layout, posterior.bridge.unknown, causal)
        self.posterior, self._bridge = posterior, posterior.bridge

    def fill(self, strategy: str, count_state: Any, rng: np.random.Generator) -> Array:
        bridge, posterior = self._bridge, self.posterior
        if strategy == "sample":
            return self.sample(1, rng)[0]
        if strategy == "marginal":
            law = posterior.distribution(self.marginals(), self.cells)
            return law.mean() if posterior.is_real else law.point()
        if strategy == "path" and posterior.is_binned:
            # The most probable path of cells would stay in the widest one, such as the floods'.
            return self.quantiles(np.array([0.5]))[:, 0]
        if strategy == "path":
            codes = bridge.fill(self.cells) if self.causal else self._keep(bridge.best_path())
            return posterior.decode(codes, self.cells)
        if strategy == "count":
            counted = posterior.codes_of(count_state, bridge.unknown)
            codes = bridge.sample_likeliest_count(counted, rng)
        else:
            codes = sample_likeliest_class(bridge, rng)
        return posterior.draw(self._keep(codes), self.cells, rng)

    def quantiles(self, levels: Array) -> Array:
        return self.posterior.distribution(self.marginals(), self.cells).quantiles(levels)

    def settled_values(self) -> Any:
        if self.posterior.is_binned:
            return super().settled_values()
        as_numbers = self.panel.values.dtype.kind == "f"
        codes = self._bridge.fill(self.cells)
        return self.posterior.decode(codes, self.cells) if as_numbers else codes

    def marginals(self) -> Array:
        """Over each cell's own states."""
        if self.causal:
            return self._bridge.predict(self.cells)
        return self._keep(self._bridge.marginals())

    def tables(self) -> Iterator[tuple[Array, Array]]:
        """Certainty at observed rows, and NaN where the label is not a state."""
        steps, marginals = self.layout.row_steps, self.marginals()
        codes, shape = self._bridge.codes()[steps], (len(steps), marginals.shape[1])
        check_size("The posterior", shape, "Ask for it on a part of the series.")
        laws = (codes[:, None] == np.arange(shape[1])).astype(float)
        laws[self.rows] = marginals
        laws = self.posterior.over_labels(laws, steps)
        laws[codes == UNSEEN] = np.nan
        yield laws, self.posterior.labels

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        if not self.causal:
            codes = self._keep(self._bridge.sample(n_draws, rng).T).T
            values = self.posterior.draw(codes.ravel(), np.tile(self.cells, n_draws), rng)
            return values.reshape(codes.shape)
        # Uniforms go by row, so that later rows cannot change an earlier draw.
        by_row, draws = np.argsort(self.rows), []
        ranks = np.argsort(by_row)
        for stream in rng.spawn(n_draws):
            for_states, for_values = stream.spawn(2)
            codes = self._bridge.fill(self.cells, for_states.random(len(ranks))[ranks])
            draws.append(self.posterior.draw(codes[by_row], self.cells[by_row], for_values)[ranks])
        return np.stack(draws)

    def _keep(self, results: Array) -> Array:
        """The bridge's results for the rows to fill, with a warning if it met an impossible gap."""
        if self._bridge.first_impossible is not None:
            steps = self.layout.row_steps
            row = np.abs(steps - self._bridge.first_impossible).argmin()
            warn(
                f"The model finds the values around the gap at row {row} impossible, so the step "
                "that it cannot explain was ignored. Use a pseudo-count, as in "
                "estimator=MarkovChain(alpha=0.5)."
            )
        return results[self._wanted]
