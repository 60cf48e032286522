"""Imports point one way, and earlier import paths keep working."""

import ast
import inspect
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import skmarkov
from skmarkov._moved import MOVED

LAYERS = ["_utils", "_linalg", "_distributions", "_series", "_inference", "_regression", "_base"]
TOOLS = [
    "_tools",
    "analysis",
    "features",
    "impute",
    "inspection",
    "metrics",
    "model_selection",
    "pipeline",
    "plot",
    "stats",
]
ROOT = Path(skmarkov.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """The modules of the package that one imports, inside its functions too."""
    return {
        whole if (whole := f"{node.module}.{alias.name}") in TREES else node.module
        for node in ast.walk(TREES[module])
        if isinstance(node, ast.ImportFrom) and node.module.startswith("skmarkov")
        for alias in node.names
    }


def test_no_module_imports_itself_through_others():
    graph = {module: imports(module) for module in TREES}
    assert set(TopologicalSorter(graph).static_order()) == set(TREES)


def test_a_layer_imports_only_from_those_before_it():
    def rank(module):
        package = module.split(".")[1]
        return LAYERS.index(package) if package in LAYERS else len(LAYERS)

    modules = [module for module in TREES if "." in module]
    assert [(a, b) for a in modules for b in imports(a) if rank(b) > rank(a)] == []


def test_a_public_package_keeps_its_private_modules_to_itself():
    def is_private_to_another(module, imported):
        _, package, *inner = [*imported.split("."), ""]
        is_own = module.split(".")[1:2] == [package]
        return not (is_own or package.startswith("_")) and any(x.startswith("_") for x in inner)

    assert [(a, b) for a in TREES for b in imports(a) if is_private_to_another(a, b)] == []


def test_no_two_classes_share_a_name():
    names = Counter(x.name for tree in TREES.values() for x in tree.body if type(x) is ast.ClassDef)
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("tool", TOOLS)
def test_tools_ask_nothing_private_of_a_model(tool):
    """They go through `_base._access`."""
    private = [
        f"{module}: {ast.unparse(node)}"
        for module, tree in TREES.items()
        if module.startswith(f"skmarkov.{tool}")
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and node.attr not in ("_replace", "_fields")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert private == []


@pytest.mark.parametrize("before", MOVED)
def test_a_moved_module_is_found_where_it_was(before):
    assert import_module(before) is import_module(MOVED[before])


def test_seasonal_is_also_in_weather():
    from skmarkov.weather import Seasonal

    assert Seasonal is skmarkov.Seasonal is skmarkov.compose.Seasonal


@pytest.mark.parametrize("name", skmarkov.__all__)
def test_the_source_of_a_public_name_is_found(name):
    assert re.match(rf"(class|def) {name}\b", inspect.getsource(getattr(skmarkov, name)))
