"""Sphinx's settings."""

import skpsem

project = "skpsem"
copyright = "2026, the skpsem developers"
release = skpsem.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 5}
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "examples",
    "download_all_examples": False,
    "write_computation_times": False,
}
