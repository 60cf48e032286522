"""The code in the README and the manual runs, and prints what it says."""

import doctest
import inspect
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    "skmarkov",
    *(
        f"skmarkov.{name}"
        for name in ("analysis", "datasets", "inspection", "metrics", "pipeline", "plot", "stats")
    ),
]
PUBLIC = [(module, name) for module in MODULES for name in import_module(module).__all__]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert "```python" not in text, "write code as pycon, so that it is run"
    code = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    test = doctest.DocTestParser().get_doctest(
        code, {"__name__": "__main__"}, page.name, str(page), 0
    )
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(test).failed == 0


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_every_public_name_has_an_example_and_a_place_in_the_manual(module, name):
    member = getattr(import_module(module), name)
    assert ">>>" in member.__doc__
    assert re.search(rf"^   {name}$", (ROOT / "docs" / "api.rst").read_text(), re.MULTILINE)
    methods = inspect.getmembers(member, callable) if inspect.isclass(member) else []
    assert [key for key, method in methods if key[0] != "_" and not inspect.getdoc(method)] == []


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    printed = capsys.readouterr().out
    assert "2016-01-07" in printed
    recovered, guessed = map(int, re.findall(r"(\d+)%", printed))
    assert recovered > guessed
