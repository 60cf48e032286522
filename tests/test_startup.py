"""What a new process loads and compiles. Kernels run as plain Python until that costs too much."""

import ast
import compileall
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import both_ways
import numpy as np
import pytest
from numba.core import cpu
from sklearn.base import clone
from specimens import MODELS, is_slow, name_of, series_for

import skmarkov
from skmarkov._inference.counting_kernels import count_dense
from skmarkov._utils import compiling
from skmarkov._utils.interpreting import TooLongError, interpret
from skmarkov._utils.jit import Kernel, kernel

PACKAGE = Path(skmarkov.__file__).parent
COUNT = (
    "import skmarkov; print(skmarkov.MarkovChain().fit([0, 1]).counts_.sum());"
    "from skmarkov._inference.counting_kernels import count_dense;"
    "from skmarkov._utils.compiling import compiled; stats = compiled(count_dense).stats;"
)


def run(code, cwd=None, **environment):
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=cwd, env=variables | environment, text=True).strip()


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(PACKAGE, tmp_path / "skmarkov", ignore=ignored)


def test_importing_loads_nothing_heavy():
    heavy = {"numba", "matplotlib", "tqdm", "sklearn.cluster", "sklearn.model_selection"}
    assert run(f"import sys, skmarkov; print(sorted({heavy} & sys.modules.keys()))") == "[]"


def test_modules_load_on_first_use():
    assert run("import skmarkov; print(skmarkov.analysis.period([[0, 1], [1, 0]]))") == "2"


def test_the_first_calls_on_a_few_years_of_days_compile_nothing(tmp_path):
    code = """
import skmarkov as skm
wet = skm.datasets.load_seattle_weather()["precipitation"] > 0
for model in skm.MarkovChain(), skm.MTD(), skm.BiCNAR(), skm.MarkovRenewal():
    model.fit(wet).score(wet), model.forecast(wet, 7), model.sample(len(wet))
"""
    run(code, SKMARKOV_COMPILE="auto", NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("*.nbi")) == []


@pytest.mark.study
def test_long_work_is_compiled(tmp_path):
    code = "import numpy, skmarkov; skmarkov.MarkovChain().fit(numpy.arange(10**6) % 2)"
    run(code, SKMARKOV_COMPILE="auto", NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("*count_dense*.nbi"))


@pytest.mark.study
def test_the_cache_serves_until_any_kernel_changes(copy):
    code, cache = COUNT + "print(len(stats.cache_hits))", copy / "_inference" / "__pycache__"
    assert [run(code, copy.parent).split()[1] for _ in range(2)] == ["0", "1"]
    with (copy / "_utils" / "search_kernels.py").open("a") as file:
        file.write("# changed\n")
    assert run(code, copy.parent).split()[1] == "0"
    assert len(list(cache.glob("*count_dense*.nbi"))) == 1


@pytest.mark.study
def test_no_writable_cache_folder(copy):
    """Files stand where the folders would be, which stops even a privileged user."""
    home = copy.parent / "home"
    home.touch()
    (copy / "_inference" / "__pycache__").touch()
    folders = {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    assert run(COUNT + "print(stats.cache_path)", copy.parent, **folders).split() == ["1", "None"]


def test_a_numba_without_the_private_options(monkeypatch):
    monkeypatch.delattr(cpu, "CPUTargetOptions")
    assert compiling._options(count_dense) == {"error_model": "numpy"}
    fresh = Kernel(count_dense.function)  # not an entry, and so not cached
    monkeypatch.setattr("skmarkov._inference.counting_kernels.count_dense", fresh)
    assert skmarkov.MarkovChain().fit([0, 1, 1, 1]).counts_.tolist() == [[0, 1], [0, 2]]


@pytest.mark.parametrize(
    "model",
    [pytest.param(x, marks=[pytest.mark.study] * is_slow(x), id=name_of(x)) for x in MODELS],
)
def test_plain_python_gives_the_same_bits(model, monkeypatch):
    monkeypatch.setattr(Kernel, "__call__", both_ways.call_both_ways)
    x, before = series_for(model, 80 if is_slow(model) else 200), both_ways.COMPARED.total()
    model = clone(model).fit(x)
    model.score(x), model.forecast(x, 3), model.sample(5, history=x, random_state=0)
    skmarkov.MarkovImputer(model).fit_transform(x)
    skmarkov.MarkovFeatures(model, horizons=(1, 2)).fit_transform(x)
    assert (
        both_ways.COMPARED.total() > before or name_of(model) == "SpatioTemporalCNAR"
    )  # no kernel


def test_an_index_out_of_bounds_is_raised_and_not_compiled(monkeypatch):
    @kernel
    def overrun(out):
        out[len(out)] = 1.0

    monkeypatch.setattr(Kernel, "_rounds_allowed", lambda self: 1000)
    with pytest.raises(IndexError):
        overrun(np.zeros(4)[:3])


EVERY_MODEL = """
import sys, numpy as np
sys.path.append({tests!r})
from specimens import MODELS, results, series_for
for model in MODELS:
    x = series_for(model, 60)
    draws = model.fit(x).sample(3, history=x, random_state=0)
    print(np.nansum(results(model, x)), len(draws))
"""


@pytest.mark.study
def test_every_model_runs_with_numba_switched_off():
    code, root = EVERY_MODEL.format(tests=str(Path(__file__).parent)), Path(__file__).parents[1]
    plain, compiled = (run(code, root, NUMBA_DISABLE_JIT=x).split() for x in "10")
    assert len(plain) == 2 * len(MODELS)
    np.testing.assert_allclose(np.array(plain, float), np.array(compiled, float), rtol=1e-4)


DIGEST = "from skmarkov._utils.compiling import sources_digest; print(sources_digest())"


@pytest.mark.study
def test_an_install_without_sources(copy):
    compileall.compile_dir(copy, quiet=1, legacy=True)
    for path in copy.rglob("*.py"):
        path.unlink()
    assert run(COUNT, copy.parent) == "1"


@pytest.mark.study
def test_a_zipped_package_keys_its_cache_on_its_kernels(copy):
    digests = [run(DIGEST, copy.parent)]
    for name in "same", "edited":
        archive = shutil.make_archive(copy.parent / name / "package", "zip", copy.parent, copy.name)
        digests.append(run(f"import sys; sys.path.insert(0, {archive!r}); {DIGEST}", copy.parent))
        with (copy / "_inference" / "counting_kernels.py").open("a") as file:
            file.write("# edited")
    assert digests[0] == digests[1] != digests[2]


def test_a_call_that_is_given_up_leaves_no_trace():
    @kernel
    def add_draws(rng, out):
        for i in range(len(out)):
            for _ in range(10):
                out[i] += rng.random()

    rng, out = np.random.default_rng(0), np.zeros(10)
    with pytest.raises(TooLongError):
        interpret(add_draws, (rng, out), 50)
    assert not out.any()
    assert rng.random() == np.random.default_rng(0).random()


def rounds_differently(node):
    """NumPy has its own transcendental functions, and Numba makes products of whole powers."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        is_float = re.search(r"\.|float\(", ast.unparse(node.right))
        return not isinstance(node.left, ast.Constant) and not is_float
    is_numpy = isinstance(node, ast.Attribute) and ast.unparse(node.value) == "np"
    exact = ("sqrt", "isnan", "isfinite", "floor", "ceil", "rint")
    return is_numpy and node.attr not in exact and isinstance(getattr(np, node.attr), np.ufunc)


def test_kernels_use_nothing_that_python_and_numba_round_differently():
    found = [
        f"{path.name}: {ast.unparse(node)}"
        for path in PACKAGE.rglob("*kernels.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if rounds_differently(node)
    ]
    assert found == []


@pytest.mark.skipif(sys.platform == "win32", reason="it has no alarm")
def test_ctrl_c_ends_the_wait_for_compiled_code():
    """The forecast would take hours."""
    code = """
import signal, numpy as np, skmarkov
x = np.random.default_rng(0).integers(4, size=10**5)
model = skmarkov.MarkovChain(8, alpha=1).fit(x)
model.forecast(x, 20)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.alarm(2)
try:
    model.forecast(x, 10**6)
except KeyboardInterrupt:
    print("stopped")
"""
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True, timeout=300) == "stopped\n"
    )
