"""What kind of values a series holds, where the user does not say. Every "auto" asks here."""

from dataclasses import replace
from numbers import Number
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from skmarkov._series.cycles import step_in_days
from skmarkov._series.labels import factorize
from skmarkov._series.layout import Layout
from skmarkov._series.numbers import as_floats, read_numbers
from skmarkov._series.sampling import scattered
from skmarkov._series.table import Column, Table
from skmarkov._utils.validation import Array, held_warnings, show, warn

MOST_STATES = 20  # distinct numbers that may be labels by their recurrence alone
RECURRENCE = 5  # numbers seen less often than this, on average, are no labels
_FEW_CODES = 12
_ODD_SHARE, _FEWEST_FOR_ODD = 0.01, 20  # so few values, or one among that many, decide nothing
_MOST_MISFITS = 0.1  # of the values
_LARGE = 1000  # a typical value from which the steps between whole numbers no longer matter
_CODE_GAIN = 0.1  # of the log loss, that a table must save on a count model
_UNLIKE = 4.0  # a ratio of sequences' sizes
_MOST_REPEATS = 0.45  # of counts; see `_repeats`
_MOST_PAIRS = 20_000
_RAIN_STEPS = 6  # of the gauge, at least, in a wet day's mean; fewer are things sold by the piece


class Guess(NamedTuple):
    kind: str  # "labels", "counts", "rain" or "real"
    rival: str | None = None  # another kind, if the call was close


class Numbers(NamedTuple):
    """The known values, and the pairs that follow one another."""

    values: Array
    before: Array
    after: Array

    @classmethod
    def of(cls, grid: Array, offsets: Array) -> "Numbers":
        is_pair = np.ones(grid.shape[1], bool)
        is_pair[offsets[:-1]] = False
        is_pair = is_pair[1:] & ~np.isnan(grid[:, 1:] + grid[:, :-1])
        return cls(grid[~np.isnan(grid)], grid[:, :-1][is_pair], grid[:, 1:][is_pair])


def guess_kind(columns: list[Column], layout: Layout | None = None) -> Guess:
    """Labels are told from quantities in units of their least step, so no unit changes the call."""
    if any(holds_labels(column) for column in columns):
        return Guess("labels")
    layout = layout or Layout.plain(len(columns[0]))
    grid = layout.to_grid(floats_of(columns), np.nan)
    guess, is_negative = _guess(grid, layout), grid < 0
    if guess.kind == "labels" and 0 < is_negative.sum() <= _MOST_MISFITS * (~np.isnan(grid)).sum():
        without = _guess(np.where(is_negative, np.nan, grid), layout)  # sales, less the returns
        return without if without.kind == "counts" else guess
    return guess


def _guess(grid: Array, layout: Layout) -> Guess:
    is_odd, has_negatives = are_odd(grid), (grid < 0).any()
    grid = np.where(is_odd | np.isinf(grid), np.nan, grid)
    grid = np.where(_are_stray(grid), np.nan, grid)
    numbers = Numbers.of(grid, layout.offsets)
    distinct, counts = np.unique(numbers.values, return_counts=True)
    if not distinct.size:
        return Guess("labels")
    is_count = distinct[0] >= 0 and not (distinct % 1).any()
    quantity = "counts" if is_count else "real"
    if counts.sum() - counts.max() <= _n_odd(counts.sum()) and distinct.tolist() != [0, 1]:
        return Guess(quantity)  # a constant
    if (guess := _as_labels(numbers, distinct, counts, quantity)) is not None:
        return guess
    if _is_rain(numbers, is_count) and _is_steady(grid, layout):
        return Guess("rain")
    is_count &= not _are_measurements(numbers, 0 if has_negatives else MOST_STATES)
    return Guess("counts" if is_count else "real")


def floats_of(columns: list[Column]) -> Array:
    """Of shape (n_columns, n_rows). Whatever reads them next will warn of what is amiss."""
    with held_warnings():
        return np.stack(
            [as_floats(x) if x.dtype.kind in "biuf" else read_numbers(x) for x in columns]
        )


def are_odd(values: Array) -> Array:
    """The negative values, such as returns, and the fractions, if there are very few of either."""
    with np.errstate(invalid="ignore"):
        each = values < 0, (values % 1 > 0) & (values > 0)
    most = _n_odd(int(np.count_nonzero(~np.isnan(values))))
    return np.logical_or(*(is_odd & (np.count_nonzero(is_odd) <= most) for is_odd in each))


def without_misfits(table: Table, positions: list[int], *, is_whole: bool) -> Table:
    """With the few values that cannot be amounts, or counts, as missing. More are left to fail."""
    columns = list(table.columns)
    for position in (i for i in positions if not holds_labels(table.columns[i])):
        values = floats_of([columns[position]])[0]
        with np.errstate(invalid="ignore"):
            is_misfit = ((values < 0) | (is_whole & (values % 1 > 0))) & np.isfinite(values)
        if 0 < (n_misfits := np.count_nonzero(is_misfit)) <= max(_MOST_MISFITS * len(values), 1):
            row = is_misfit.argmax()
            warn(
                f"{n_misfits} value(s) cannot be {'counts' if is_whole else 'rain'} like the rest, "
                f"and are taken as missing; the first is {values[row]:g}, in row {row} of "
                f"{show(table.names[position])}. Mend them, or pass kind='real' to keep them."
            )
            columns[position] = np.where(is_misfit, np.nan, values)
    return replace(table, columns=columns)


def differ_in_size(grid: Array, layout: Layout, ratio: float = _UNLIKE) -> bool:
    """Whether the series' mean absolute values lie further apart than `ratio`, chance aside."""
    starts, sizes = layout.offsets[layout.first_segments], np.abs(grid)
    terms = np.nan_to_num([~np.isnan(sizes), sizes, sizes**2])
    counts, sums, squares = np.add.reduceat(terms, starts, axis=2).reshape(3, -1)
    counts, sums, squares = (each[(counts > 1) & (sums > 0)] for each in (counts, sums, squares))
    logs, errors = np.log(sums / counts), np.sqrt(np.maximum(squares / sums**2 - 1 / counts, 0))
    return bool(
        counts.size and (logs - 2 * errors).max() - (logs + 2 * errors).min() > np.log(ratio)
    )


def holds_labels(column: Column) -> bool:
    """Whether its type alone says so."""
    if isinstance(column, pd.Categorical) or column.dtype.kind not in "iufO":
        return True
    if column.dtype.kind != "O":
        return False
    labels = factorize(column).present
    is_flag = bool(labels) and all(isinstance(label, bool) for label in labels)
    return is_flag or not all(isinstance(label, Number) for label in labels)


def _n_odd(n_values: int) -> int:
    return max(int(_ODD_SHARE * n_values), 1) if n_values >= _FEWEST_FOR_ODD else 0


def _are_stray(grid: Array) -> Array:
    """The few values beyond the range of all the others by more than twice that range."""
    values = grid[~np.isnan(grid)]
    if not (n_odd := _n_odd(len(values))):
        return np.zeros(grid.shape, bool)
    low, high = np.partition(values, [n_odd, -1 - n_odd])[[n_odd, -1 - n_odd]]
    return (high > low) & (np.maximum(grid - high, low - grid) > 2 * (high - low))


def _as_labels(numbers: Numbers, distinct: Array, counts: Array, quantity: str) -> Guess | None:
    """None if the numbers are clearly quantities."""
    n_values, repeats = counts.sum(), _repeats(numbers)
    if distinct.tolist() == [0, 1]:
        is_rare = counts[1] < 0.2 * n_values and n_values >= _FEWEST_FOR_ODD
        return Guess("labels", "counts" if is_rare and repeats < 0.25 else None)
    places = (distinct - min(distinct[0], 0)) / np.diff(distinct).min()
    is_lattice = np.abs(places - places.round()).max() < 1e-6 and places[-1] < 1e9
    # Codes run without holes, or else each of them recurs.
    is_dense = is_lattice and len(distinct) > 0.8 * np.ptp(places)
    if not is_dense and counts.min() < RECURRENCE:
        return None
    recurs = len(distinct) <= MOST_STATES and n_values >= RECURRENCE * len(distinct)
    is_sparse = distinct[0] == 0 and counts[0] >= 0.6 * n_values and is_dense
    if len(distinct) <= _FEW_CODES // 2 and recurs and repeats > _MOST_REPEATS:
        return Guess("labels")
    if not is_lattice or len(numbers.after) < 2 * RECURRENCE:
        return Guess("labels") if recurs and (quantity == "real" or len(distinct) == 2) else None
    pairs = places.round()[[np.searchsorted(distinct, each) for each in numbers[1:]]]
    if len(distinct) <= _FEW_CODES and (len(distinct) == 2 or _ends_abruptly(counts)):
        is_falling = (
            is_dense and distinct[0] == 0 and (np.diff(counts) < 0)[counts[1:] >= RECURRENCE].all()
        )
        if not is_falling or _table_gain(*pairs) > (_CODE_GAIN if is_sparse else 0.03):
            return Guess("labels")
        # A slow mover; but had it so many of its largest count, it should have larger ones too.
        if counts[-1] ** 2 < RECURRENCE * counts[-2]:
            return Guess(quantity)
        is_lasting = _correlation(*pairs) > 0.15
        return Guess("labels", quantity) if is_lasting else Guess(quantity, "labels")
    if quantity == "real" and len(distinct) < _FEW_CODES // 2 and recurs and not is_sparse:
        return Guess("labels")
    # Runs of zeros, as in a stock-out, are no sign of codes.
    before, after = pairs[:, (pairs > 0).all(axis=0)] if distinct[0] == 0 else pairs
    if len(after) < 2 * RECURRENCE or (gain := _table_gain(before, after)) < _CODE_GAIN:
        return None
    # Rounded measurements move to nearby values, and codes to any.
    moves, spread = np.abs(after - before)[after != before], np.abs(after - np.median(after))
    is_far = moves.size and np.median(moves) > np.median(spread) / 2
    if not (is_far or (recurs and quantity == "counts")) or _are_measurements(
        Numbers(after, before, after)
    ):
        return None
    return Guess("labels", quantity if gain < 1.5 * _CODE_GAIN else None)


def _ends_abruptly(counts: Array) -> bool:
    """Counts thin out towards their largest value. An odd value beyond the last label does not."""
    n_values, above = counts.sum(), np.cumsum(counts[::-1])
    last = counts[::-1][np.argmax(above > _n_odd(n_values))]
    return bool(
        counts[-1] >= max(0.02 * n_values, 2 * RECURRENCE)
        or last >= max(0.15 * n_values, 2 * RECURRENCE)
    )


def _repeats(numbers: Numbers) -> float:
    """How often a value other than 0 comes again at once. For Poisson counts, at most 0.37."""
    is_own = numbers.before != 0
    return float((numbers.after == numbers.before)[is_own].sum() / max(is_own.sum(), 1))


def _is_rain(numbers: Numbers, is_count: bool) -> bool:
    """Often dry, and else mostly light. Whole numbers must also come in spells of any sizes."""
    values, before, after = numbers
    wet = values[values > 0]
    if values.min() != 0 or len(wet) > 0.9 * len(values) or len(wet) < RECURRENCE:
        return False
    if wet.std() < 0.6 * wet.mean() or wet.mean() < _RAIN_STEPS * np.diff(np.unique(values)).min():
        return False
    if not is_count:
        return True
    is_spell = (before > 0) & (after > 0)
    if is_spell.sum() < 50 or np.quantile(wet, 0.1) > wet.mean() / 5:
        return False
    sizes = _correlation(np.log(before[is_spell]), np.log(after[is_spell]))
    return sizes < 0.4 and 0.15 < _correlation(before > 0, after > 0) < 0.6


def _is_steady(grid: Array, layout: Layout) -> bool:
    """Whether the wet values are of one size in all series, and the record of one level in time."""
    if differ_in_size(np.where(grid > 0, grid, np.nan), layout):
        return False
    if not layout.has_dates or step_in_days(layout) <= 1:  # daily rain may have a dry season
        return True
    depths, is_known = layout.depths(), ~np.isnan(grid)
    thirds = np.broadcast_to(3 * depths // (depths.max() + 1), grid.shape)[is_known]
    means = np.bincount(thirds, grid[is_known]) / np.maximum(np.bincount(thirds), 1)
    return bool(means.max() <= _UNLIKE * means.min())


def _are_measurements(numbers: Numbers, least: float = MOST_STATES) -> bool:
    """Whether whole numbers are large, or above `least` and far smoother than counts."""
    before, after = numbers.before, numbers.after
    if len(after) < 2 * RECURRENCE or not np.ptp(before) or np.median(after) <= least:
        return False
    means = _next_means(before, after)
    return bool(np.median((after - means) ** 2 / means) < 0.2 or np.median(after) > _LARGE)


def _correlation(first: Array, second: Array) -> float:
    spread = first.std() * second.std()
    return float(np.mean((first - first.mean()) * second) / spread) if spread else 0.0


def _next_means(before: Array, after: Array) -> Array:
    slope = np.clip(_correlation(before, after) * after.std() / (before.std() or 1), 0, 0.99)
    return np.maximum(after.mean() + slope * (before - before.mean()), 0.05 * after.mean() + 1e-9)


def _table_gain(before: Array, after: Array) -> float:
    """The share of a count model's log loss that a first-order table saves, each pair left out."""
    least, kept = min(before.min(), after.min(), 1), scattered(len(after), _MOST_PAIRS)
    before, after = before[kept] - least, after[kept] - least
    pairs = before * (after.max() + 1) + after
    codes = (pd.factorize(each)[0] for each in (after, before, pairs))
    others = [np.bincount(each)[each] - 1 for each in codes]
    shares = (others[0] + 1 / (after.max() + 1)) / len(after)
    loss = -np.log((others[2] + 10 * shares) / (others[1] + 10)).mean()
    as_counts = _count_loss(before, after)
    return float((as_counts - loss) / max(as_counts, 0.5))  # little of next to nothing is no gain


def _count_loss(before: Array, values: Array) -> float:
    """Of negative binomial counts that follow the last one, at the best of a few dispersions."""
    means, sizes = _next_means(before, values), np.geomspace(0.05, 1e4, 12)[:, None]
    logs = gammaln(values + sizes) - gammaln(sizes) - gammaln(values + 1)
    logs += xlogy(values, means / (means + sizes)) - sizes * np.log1p(means / sizes)
    return float(-logs.mean(axis=1).max())
