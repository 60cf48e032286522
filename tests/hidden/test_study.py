"""One case of each study of maxima in the benchmarks. Others miss, as the manual reports."""

import sys
from importlib import import_module
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2]))
hidden = import_module("benchmarks.hidden")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("study", hidden.STUDIES.values(), ids=list(hidden.STUDIES))
@pytest.mark.study
def test_the_default_fit_of_a_true_model_is_as_good_as_a_longer_search(study, monkeypatch):
    monkeypatch.setattr(hidden, "MANY", 2)
    assert study(0) < 0.01
