"""Run each call of a kernel interpreted too, and compare all that it returns and writes.

For the whole suite, or any part of it: ``pytest -p both_ways``.
"""

import copy
from collections import Counter

import numpy as np
import pytest

from skmarkov._utils import compiling
from skmarkov._utils.interpreting import BEYOND_PYTHON, TooLongError, interpret
from skmarkov._utils.jit import Kernel

COMPARED, GIVEN_UP = Counter(), Counter()


def same(a, b):
    if isinstance(a, tuple):
        return all(same(x, y) for x, y in zip(a, b, strict=True))
    if isinstance(a, np.random.Generator):
        return repr(a.bit_generator.state) == repr(b.bit_generator.state)
    return a is b or np.array_equal(a, b, equal_nan=True)


def call_both_ways(kernel, *arguments, n_rounds=20_000):
    name = f"{kernel.function.__module__}.{kernel.function.__name__}"
    copies = copy.deepcopy(arguments)
    result = compiling.compiled(kernel)(*arguments)
    try:
        interpreted, _ = interpret(kernel, copies, n_rounds)
    except (TooLongError, *BEYOND_PYTHON) as error:
        GIVEN_UP[name, repr(error)] += 1
        return result
    assert same((interpreted, copies), (result, arguments)), f"{name} differs when interpreted"
    COMPARED[name] += 1
    return result


@pytest.fixture(autouse=True)
def _both_ways(monkeypatch):
    monkeypatch.setattr(Kernel, "__call__", call_both_ways)


def pytest_terminal_summary(terminalreporter):
    for name, count in sorted(COMPARED.items()):
        terminalreporter.write_line(f"{count} calls agree: {name}")
    for (name, cause), count in sorted(GIVEN_UP.items()):
        terminalreporter.write_line(f"{count} calls were only compiled: {name}, {cause}")
