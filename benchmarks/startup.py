"""The cost of importing the package, of its first calls, and of compiling its kernels."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import duration, print_header, print_row

QUICKSTART = Path(__file__).parents[1] / "examples" / "quickstart.py"
IMPORT = (
    "import time, pandas, sklearn; began = time.perf_counter(); "
    "import skmarkov; print(time.perf_counter() - began)"
)
FIRST_CALLS = """
import time
began = time.perf_counter()
import pandas, sklearn.base
imported = time.perf_counter()
import skmarkov
wet = skmarkov.datasets.load_seattle_weather()["precipitation"] > 0
model, ready = skmarkov.{name}(), time.perf_counter()
model.fit(wet).score(wet), model.forecast(wet, 7), model.sample(len(wet))
print(imported - began, time.perf_counter() - ready)
"""
FIRST_COUNTS = """
import time
began = time.perf_counter()
import pandas, sklearn.base
imported = time.perf_counter()
import skmarkov
counts = skmarkov.datasets.load_discoveries()
skmarkov.{name}().fit(counts).forecast(counts, 7)
print(imported - began, time.perf_counter() - imported)
"""
DAILY_MODELS = "MarkovChain", "MTD", "BiCNAR", "MarkovRenewal"
COUNT_MODELS = "AutoMarkov", "CountCNAR", "HiddenMarkovModel"


def run(*arguments: str, **environment: str) -> tuple[float, str]:
    began = time.perf_counter()
    command = [sys.executable, *arguments]
    environment["SKMARKOV_COMPILE"] = "auto"
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    return time.perf_counter() - began, output


def report(only: str) -> None:
    print_header("Work", "Time")
    # An installed package has its bytecode, so let the first run write it.
    added = min(float(run("-c", IMPORT, PYTHONDONTWRITEBYTECODE="")[1]) for _ in range(5))
    print_row("`import skmarkov`, after scikit-learn and pandas", duration(added))
    cases = [(x, FIRST_CALLS, "1,461 days: fit, score, forecast and sample") for x in DAILY_MODELS]
    cases += [(x, FIRST_COUNTS, "100 counts: import, fit and forecast") for x in COUNT_MODELS]
    for name, code, title in cases:
        with tempfile.TemporaryDirectory() as cache:
            output = run("-c", code.format(name=name), NUMBA_CACHE_DIR=cache)[1]
        importing, seconds = map(float, output.split())
        print_row(
            f"With an empty cache, `{name}` on {title}",
            f"{duration(seconds)}, {seconds / importing:.2f}× importing pandas and scikit-learn",
        )
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run(str(QUICKSTART), NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    print_row("Compiling for the quickstart, once", duration(cold - warm))
    print_row("The quickstart in a later process", duration(warm))
