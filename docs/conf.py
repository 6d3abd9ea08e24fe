"""The site that `make docs` builds. Its source is the whole repository, so that the pages' links hold."""

import re
from pathlib import Path

from dmcl import __version__

project, release = "dmcl", __version__
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**", "examples/*.ipynb"]
exclude_patterns = [".*", "build"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout = "force", 600
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_output_stderr = "remove"  # notes of progress
default_role = "code"
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"members": True}

html_theme = "furo"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_copy_source = False


def add_contents(app, name, source):
    """The README's table of pages is the site's contents too. A page that it omits is a warning."""
    if name == root_doc:
        links = re.findall(r"\]\(([^)#]+)\)", source[0].partition("\n## Manual\n")[2])
        pages = [Path(link).with_suffix("").as_posix() for link in links]
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```", ""])


def setup(app):
    app.connect("source-read", add_contents)
