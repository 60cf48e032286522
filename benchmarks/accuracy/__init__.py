"""Held-out accuracy on real series, beside rivals that are fitted in the same run."""

from importlib import import_module

from threadpoolctl import threadpool_limits

PARTS = ["labels", "extras", "features", "counts", "backtests", "risks", "reals", "rain", "gaps"]


def report(only: str = "") -> None:
    """`only` names a part. Everything runs on one thread, and times are those of the processor."""
    for part in PARTS:
        if only in part:
            print(f"\n### {part}\n")
            with threadpool_limits(1):
                import_module(f"benchmarks.accuracy.{part}").run()
