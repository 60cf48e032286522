"""The names of sequences, which must match exactly from one call to the next."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.table import as_objects, split_columns
from skmarkov._utils.validation import FILTERS_LOCK, Array, show, warn


def plain_names(names: Array) -> Array:
    """With no object of pandas among them, since its pickles do not outlast its versions."""
    if isinstance(names[0], pd.Timestamp):
        return np.array([name.to_datetime64() for name in names])
    return names.astype(str).astype(object) if isinstance(names[0], pd.Period) else names


def joined_names(first: list[Array], second: list[Array]) -> list[Array]:
    return [np.concatenate(_alike(*pair)) for pair in zip(first, second, strict=True)]


def match_names(kept: list[Array], given: list[Array]) -> Array:
    """The place among the `kept` of each given sequence, or -1. Both are lists of levels."""
    if len(given) != len(kept) or not given:
        return np.full(len(given[0]) if given else 1, 0 if len(given) == len(kept) else -1)
    pairs = [_alike(*pair) for pair in zip(kept, given, strict=True)]
    with FILTERS_LOCK:
        known, wanted = (
            pd.MultiIndex.from_arrays(levels)
            if len(levels) > 1
            else pd.Index(levels[0], levels[0].dtype, tupleize_cols=False)
            for levels in zip(*pairs, strict=True)
        )
        return known.get_indexer(wanted)


def read_names(sequences: Any, keys: Any, n_levels: int | None) -> list[Array]:
    """The levels of some names: one name, a list of them, or a table of the columns `keys`."""
    keys = [] if keys is None else np.ravel(np.array(keys, object)).tolist()
    if hasattr(sequences, "columns"):
        table = split_columns(sequences)
        own = [x for x in keys if x in table.names] if keys else table.names
        levels = [np.asarray(table.columns[table.names.index(name)]) for name in own]
    else:
        is_one = not pd.api.types.is_list_like(sequences)
        is_one |= isinstance(sequences, tuple) and len(sequences) == (n_levels or 0) > 1
        items = sequences.to_pylist() if hasattr(sequences, "to_pylist") else sequences
        items = [items] if is_one else list(items)
        are_tuples = bool(items) and all(isinstance(each, tuple) for each in items)
        levels = list(map(as_objects, zip(*items, strict=False) if are_tuples else [items]))
    if not levels or (len(levels[0]) and n_levels not in (None, len(levels))):
        raise ValueError(
            f"The sequences have {n_levels} key(s), {keys or 'index levels'}. Pass their names, as "
            f"tuples if there are several keys, or a table of those columns; got {sequences!r:.60}."
        )
    with FILTERS_LOCK:
        is_new = ~pd.MultiIndex.from_arrays(levels).duplicated()
    return [level[is_new] for level in levels]


def check_strangers(kept: Array, strangers: Array) -> None:
    """Warn of names that are not among the `kept` ones, but were probably meant to be."""
    is_text = isinstance(kept[0], str)
    is_unlike = all(isinstance(name, str) != is_text for name in strangers[:100])
    if is_unlike and len({*map(type, kept[:100])}) == 1:
        warn(
            f"The sequences of X have names like {show(strangers[0])}, but the remembered ones "
            f"like {show(kept[0])}, so none is continued. Give them the type that they had in fit."
        )
    elif is_text:
        _check_spacing(strangers, kept)


def check_names(names: Array) -> None:
    """For the names in one table."""
    if isinstance(names[0], str):
        _check_spacing(names, names)
    elif names.dtype.kind == "f" and np.abs(names).max() >= 2 ** (np.finfo(names.dtype).nmant + 1):
        warn(
            f"The sequences' names are floats as large as {np.abs(names).max():.0f}, so that "
            "neighbouring ones may have merged. Read that column as text or as integers."
        )


def as_seen(text: str) -> str:
    """The text as it looks, whatever its encoding, spacing or unseen characters."""
    if not (text.isascii() and text.isprintable()):
        spaced = " ".join(unicodedata.normalize("NFKC", text).split())
        text = "".join(filter(str.isprintable, spaced))
    return " ".join(text.split())


def _check_spacing(names: Array, others: Array) -> None:
    texts, other_texts = names.tolist(), others.tolist()
    try:
        whole = " ".join(texts if names is others else texts + other_texts)
    except TypeError:  # not all are text
        return
    if whole.isascii() and whole.isprintable() and "  " not in f" {whole} ":
        return
    by_look = {as_seen(text): text for text in other_texts}
    for text in texts:
        if (other := by_look.get(as_seen(text), text)) != text:
            warn(
                f"The names {text!a} and {other!a} look alike, but are different sequences. If "
                "they are one, unify them with str.normalize('NFKC').str.strip()."
            )
            return


def _alike(first: Array, second: Array) -> tuple[Any, Any]:
    """NumPy would join signed and unsigned integers as floats, which lose the last digits."""
    first, second = (plain_names(each) if len(each) else each for each in (first, second))
    if first.dtype.kind == second.dtype.kind:
        return first, second
    return first.astype(object), second.astype(object)
