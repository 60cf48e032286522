"""Sphinx configuration."""

import re
from typing import Any

import skmarkov

project = "skmarkov"
copyright = "2026, the skmarkov developers"
release = skmarkov.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
smartquotes = False  # they would curl the quotes of string options
html_theme = "furo"
html_title = "skmarkov"
html_static_path = ["_static"]
html_css_files = ["wide.css"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": "quickstart",
    "within_subsection_order": "ExampleTitleSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}


def link_to_gallery(app: Any, page: str, source: list[str]) -> None:
    """The pages link to the examples' scripts, which suits a clone. The site has the gallery."""
    source[0] = re.sub(r"\(\.\./examples/(plot_\w+)\.py\)", r"(auto_examples/\1.rst)", source[0])


def setup(app: Any) -> None:
    app.connect("source-read", link_to_gallery)
