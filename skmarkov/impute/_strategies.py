"""The ways to fill the gaps of one column, on integer codes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skmarkov._base._model import FiniteView
from skmarkov._distributions.categorical import Categorical
from skmarkov._series.layout import Layout
from skmarkov._utils.codes import MISSING, UNSEEN, decode
from skmarkov._utils.validation import Array, check_size, warn
from skmarkov.impute._sufficient import sample_likeliest_class


@dataclass
class Gaps:
    """The missing rows of one column. Results have one entry for each of `rows`."""

    view: FiniteView
    layout: Layout
    causal: bool
    rows: Array = field(init=False)

    def __post_init__(self) -> None:
        self._bridge = self.view.bridge()
        unknown = self._bridge.unknown
        # Skipped steps and unseen labels are summed over, but there is nothing to fill there.
        rows = self.layout.rows_at(unknown)
        fillable = (rows >= 0) & (self.view.series.codes[unknown] == MISSING)
        self._wanted: Any = slice(None) if fillable.all() else fillable
        self.rows, self._cells = rows[self._wanted], unknown[self._wanted]

    def fill(self, strategy: str, count_state: int, rng: np.random.Generator) -> Array:
        bridge, series = self._bridge, self.view.series
        if strategy == "sample":
            return self.sample(1, rng)[0]
        if strategy == "marginal":
            law, values = self.posterior(), self.view.values
            if not self.view.is_real:
                return Categorical(law, values).point()
            # Unlike a matrix product, this sum rounds a row alike however many rows follow it.
            return (law * values).sum(axis=1)
        if strategy == "path" and self.view.is_binned:
            # The most probable path of cells would stay in the widest one, such as the floods'.
            return Categorical(self.posterior(), self.view.values).quantiles(np.array([0.5]))[:, 0]
        if strategy == "path":
            codes = series.fill(self._cells) if self.causal else self._keep(bridge.best_path())
            return decode(codes, self.view.values)
        if strategy == "count":
            return self._values(self._keep(bridge.sample_likeliest_count(count_state, rng)), rng)
        return self._values(self._keep(sample_likeliest_class(bridge, rng)), rng)

    def posterior(self) -> Array:
        if self.causal:
            return self.view.series.predict(self._cells)
        return self._keep(self._bridge.posterior())

    def posterior_of_all_rows(self) -> Array:
        """Certainty at observed rows, and NaN where the label is not a state."""
        codes = self.layout.to_rows(self.view.series.codes)
        shape = (len(codes), len(self.view.values))
        check_size("The posterior", shape, "Ask for it on a part of the series.")
        laws = (codes[:, None] == np.arange(shape[1])).astype(float)
        laws[codes == UNSEEN] = np.nan
        laws[self.rows] = self.posterior()
        return laws

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        if not self.causal:
            return self._values(self._keep(self._bridge.sample(n_draws, rng).T).T, rng)
        # Uniforms go by row, so that later rows cannot change an earlier draw.
        ranks, draws = np.argsort(np.argsort(self.rows)), []
        for stream in rng.spawn(n_draws):
            for_states, for_values = stream.spawn(2)
            codes = self.view.series.fill(self._cells, for_states.random(len(ranks))[ranks])
            draws.append(self._values(codes[np.argsort(ranks)], for_values)[ranks])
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

    def _values(self, codes: Array, rng: np.random.Generator) -> Array:
        if self.view.draw is None:
            return decode(codes, self.view.values)
        return self.view.draw(codes.ravel(), rng).reshape(codes.shape)
