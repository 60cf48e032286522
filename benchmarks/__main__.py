"""Run the benchmarks and print Markdown tables."""

import argparse
import os
import platform
from importlib import import_module
from importlib.metadata import version

SECTIONS = [
    "accuracy",
    "peers",
    "regressions",
    "tables",
    "scaling",
    "limits",
    "arguments",
    "maxima",
    "hidden",
    "startup",
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("section", nargs="?", choices=SECTIONS, help="by default, all of them")
parser.add_argument("--only", default="", help="run only the rows whose name contains this")
arguments = parser.parse_args()

os.environ["SKMARKOV_COMPILE"] = "always"  # so that one run warms up all that later ones use

packages = ", ".join(
    f"{name} {version(name)}" for name in ("numpy", "numba", "pandas", "scikit-learn")
)
print(
    f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}"
)
for name in [arguments.section] if arguments.section else SECTIONS:
    print(f"\n## {name}\n")
    import_module(f"benchmarks.{name}").report(arguments.only)
