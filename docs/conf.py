"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import shutil
import sys
from pathlib import Path

import spectrax

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = "spectrax"
release = spectrax.__version__
copyright = "The spectrax developers"
extensions = ["myst_nb", "sphinx.ext.napoleon", "reference_pages", "automatic_links"]
exclude_patterns = ["_build"]
default_role = "code"
myst_heading_anchors = 3
napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
add_function_parentheses = False
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["wide.css"]
smartquotes_action = "D"  # dashes only, since quoted values get copied into code
nb_execution_mode = "off"  # the notebooks hold their results, and the tests run them

# Sphinx reads only what lies under this folder.
shutil.rmtree(HERE / "notebooks", ignore_errors=True)
shutil.copytree(HERE.parent / "examples", HERE / "notebooks", ignore=shutil.ignore_patterns(".*"))


def link_to_the_copies(app, name, source):
    source[0] = source[0].replace("](../examples/", "](notebooks/")


def setup(app):
    app.connect("source-read", link_to_the_copies)
