import re

import panelcd

project = "panelcd"
author = "The panelcd developers"
copyright = "The panelcd developers"
release = panelcd.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_nb",
]
exclude_patterns = ["_build"]
default_role = "py:obj"
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["tables.css"]

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

# The pages cite by author and year, so only the docstrings refer to the bibliography's keys.
suppress_warnings = ["ref.citation"]

nb_execution_mode = "off"  # refresh.py stores the outputs
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3


def plain_dollars(app, name, source):
    """Read inline mathematics as repository hosts write it, with backticks inside the dollars."""
    source[0] = re.sub(r"\$`([^`]+)`\$", r"$\1$", source[0])


def setup(app):
    app.connect("source-read", plain_dollars)
