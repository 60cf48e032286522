"""The ways to fill the gaps of one column."""

from typing import Any

import numpy as np

from skmarkov._inference.process import Process
from skmarkov._series.layout import Layout
from skmarkov._series.panel import is_missing
from skmarkov._utils.codes import UNSEEN
from skmarkov._utils.validation import Array, check_size, warn
from skmarkov.impute._sufficient import sample_likeliest_class


class Gaps:
    """The missing rows of one column. Results have one entry for each of `rows`."""

    def __init__(self, process: Process, layout: Layout, causal: bool) -> None:
        self.posterior, self.layout, self.causal = process.posterior(), layout, causal
        self._bridge = self.posterior.bridge
        unknown = self._bridge.unknown
        # Skipped steps and unseen labels are summed over, but there is nothing to fill there.
        rows = layout.rows_at(unknown)
        fillable = (rows >= 0) & is_missing(process.panel.flat[unknown])
        self._wanted: Any = slice(None) if fillable.all() else fillable
        self.rows, self.cells = rows[self._wanted], unknown[self._wanted]

    def fill(self, strategy: str, count_state: Any, rng: np.random.Generator) -> Array:
        bridge, posterior = self._bridge, self.posterior
        if strategy == "sample":
            return self.sample(1, rng)[0]
        if strategy == "marginal":
            law = posterior.distribution(self.marginals(), self.cells)
            return law.mean() if posterior.is_real else law.point()
        if strategy == "path" and posterior.is_binned:
            # The most probable path of cells would stay in the widest one, such as the floods'.
            law = posterior.distribution(self.marginals(), self.cells)
            return law.quantiles(np.array([0.5]))[:, 0]
        if strategy == "path":
            codes = bridge.fill(self.cells) if self.causal else self._keep(bridge.best_path())
            return posterior.decode(codes, self.cells)
        if strategy == "count":
            counted = posterior.codes_of(count_state, bridge.unknown)
            codes = bridge.sample_likeliest_count(counted, rng)
        else:
            codes = sample_likeliest_class(bridge, rng)
        return posterior.draw(self._keep(codes), self.cells, rng)

    def settled_values(self, as_numbers: bool) -> Any:
        """What the causal path takes each gap to be when it fills the next, in a panel's units."""
        if self.posterior.is_binned:  # its medians do not build on each other
            return np.nan
        codes = self._bridge.fill(self.cells)
        return self.posterior.decode(codes, self.cells) if as_numbers else codes

    def marginals(self) -> Array:
        """Over each cell's own states."""
        if self.causal:
            return self._bridge.predict(self.cells)
        return self._keep(self._bridge.marginals())

    def marginals_of_all_rows(self) -> Array:
        """Over the labels: certainty at observed rows, and NaN where the label is not a state."""
        steps, marginals = self.layout.row_steps, self.marginals()
        codes, shape = self._bridge.codes()[steps], (len(steps), marginals.shape[1])
        check_size("The posterior", shape, "Ask for it on a part of the series.")
        laws = (codes[:, None] == np.arange(shape[1])).astype(float)
        laws[self.rows] = marginals
        laws = self.posterior.over_labels(laws, steps)
        laws[codes == UNSEEN] = np.nan
        return laws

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
