"""Settings of Sphinx for `make docs`. Its source is the whole clone, as pages link to reports/."""

from dige_compare import __version__

project = "dige-compare"
release = __version__
root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/*.rst", "reports/*.md"]
exclude_patterns = [".*", "site"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4  # the anchors of GitHub, so that one link serves both
smartquotes = False  # they would turn the two hyphens of an option into a dash
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_search_summary = False  # a browser cannot fetch the excerpts from a folder
html_copy_source = False
html_show_copyright = False
