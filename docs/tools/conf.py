"""Sphinx's settings. The source is the repository itself, so links work as they do in the files."""

import re
import shutil
from pathlib import Path

import savart

project, release, copyright = "savart", savart.__version__, "The savart developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["*.md", "docs/*.md", "docs/*.rst"]
html_theme, html_title = "furo", f"savart {release}"
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]  # the form of equation that GitHub renders too
default_role = "literal"
autodoc_default_options = {
    "members": True,
    "inherited-members": "LinearOperator,tuple,str,Exception,StrEnum,Enum,BaseException",
}
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"


def add_contents(app, name, source):
    """Build the sidebar from the README's table of pages."""
    if name == root_doc:
        for caption, row in re.findall(r"^\| (\w[\w -]+) \| (\[.*)", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"\(([\w/-]+)\.(?:md|rst)\)", row))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"


def keep_bars(app, what, name, thing, options, lines):
    """Escape the bars in docstrings, where |J| is mathematics and not markup."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def add_index(app, failure):
    if failure is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("build-finished", add_index)
