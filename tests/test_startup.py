import os
import shutil
import subprocess
import sys
from pathlib import Path

import skmarkov


def run(code, cwd=None, **environment):
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=cwd, env=variables | environment, text=True).strip()


def test_importing_loads_nothing_heavy():
    heavy = {"numba", "matplotlib", "tqdm", "sklearn.cluster", "sklearn.model_selection"}
    assert run(f"import sys, skmarkov; print(sorted({heavy} & sys.modules.keys()))") == "[]"


def test_modules_load_on_first_use():
    assert run("import skmarkov; print(skmarkov.analysis.period([[0, 1], [1, 0]]))") == "2"


def test_later_processes_use_the_cache(tmp_path):
    code = (
        "import skmarkov; skmarkov.MarkovChain().fit([0, 1]);"
        "from skmarkov._inference.counting_kernels import count_dense as f;"
        "print(len(f.stats.cache_hits))"
    )
    assert [run(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["0", "1"]


def test_no_writable_cache_folder(tmp_path):
    """Files stand where the folders would be, which stops even a privileged user."""
    copy = tmp_path / "skmarkov"
    shutil.copytree(
        Path(skmarkov.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    (copy / "_inference" / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = (
        "import skmarkov; print(skmarkov.MarkovChain().fit([0, 1]).counts_.sum());"
        "from skmarkov._inference.counting_kernels import count_dense as f;"
        "print(f.stats.cache_path)"
    )
    home = str(tmp_path / "home")
    assert run(code, tmp_path, HOME=home, XDG_CACHE_HOME=home).split() == ["1", "None"]
