"""The manual as a site that works from a folder, with no server and no network: ``make docs``."""

import sys
from pathlib import Path

import abm

sys.path.insert(0, str(Path(__file__).parent))

project = "Knockon"
release = abm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "pages", "reference"]
exclude_patterns = ["site"]
myst_heading_anchors = 4
smartquotes = False  # it would turn --flag into a dash

autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"Knockon {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False
html_show_search_summary = False  # a browser lets no page in a folder fetch another
