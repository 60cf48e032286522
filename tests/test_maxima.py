"""A small run of the study in the benchmarks."""

import sys
from importlib import import_module
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[1]))
maxima = import_module("benchmarks.maxima")


@pytest.mark.parametrize("study", maxima.STUDIES.values(), ids=list(maxima.STUDIES))
@pytest.mark.study
def test_the_default_fit_is_as_good_as_a_general_optimiser(study):
    assert max(maxima.shortfall(study, seed, n_starts=3) for seed in range(6)) < 0.01
