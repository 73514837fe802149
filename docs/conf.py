"""Sphinx settings. The source folder is the repository, so that links work on GitHub too."""

from importlib.metadata import version as installed_version

from reproduce.paper.report import _title

project = "sncd"
release = installed_version("sncd")
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "results/*.md", "reproduce/data/CREDITS.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme = "furo"
html_show_copyright = False


def add_title(app, name, source):
    """The generated tables have no heading of their own."""
    if name.startswith("results/") and not source[0].startswith("# "):
        source[0] = f"# {_title(name.removeprefix('results/'))}\n\n{source[0]}"


def setup(app):
    app.connect("source-read", add_title)
