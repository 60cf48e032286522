"""Named tuples in fitted state are saved as dicts, so that a pickle names no private class.

The annotations of an estimator's attributes say what to build from them on loading. Formats 1 and 2
hold the fields by position, so a new field goes last.
"""

from functools import cache
from inspect import get_annotations
from types import UnionType
from typing import Any, Union, get_args, get_origin


def saved(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    return state | {name: _plain(state[name]) for name in _holders(kind) if name in state}


def restored(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    return state | {x: _built(hint, state[x]) for x, hint in _holders(kind).items() if x in state}


@cache
def _holders(kind: type) -> dict[str, Any]:
    """The annotations that mention a named tuple."""
    hints = {x: hint for base in kind.__mro__[::-1] for x, hint in get_annotations(base).items()}
    return {name: hint for name, hint in hints.items() if _has_record(hint)}


def _has_record(hint: Any) -> bool:
    return hasattr(hint, "_fields") or any(map(_has_record, get_args(hint)))


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        return saved(type(value), value._asdict())
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return type(value)(map(_plain, value)) if isinstance(value, list | tuple) else value


def _built(hint: Any, value: Any) -> Any:
    if value is None:
        return None
    kinds = [each for each in get_args(hint) if _has_record(each)] or [hint]
    if get_origin(hint) is dict:
        return {key: _built(kinds[0], each) for key, each in value.items()}
    if get_origin(hint) not in (None, Union, UnionType):
        return type(value)(_built(kinds[0], each) for each in value)
    kind = kinds[0] if len(kinds) == 1 else next(x for x in kinds if len(x._fields) == len(value))
    if not hasattr(kind, "_fields"):
        return _built(kind, value)
    fields = value if isinstance(value, dict) else dict(zip(kind._fields, value, strict=False))
    return kind(**restored(kind, fields))
