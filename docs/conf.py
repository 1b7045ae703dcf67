"""Settings of Sphinx, with which `make docs` builds the manual as a site."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent / "tools"))

project = html_title = "adaptive-convection"
extensions = ["myst_parser", "offline_math"]
exclude_patterns = ["tools"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "none"
smartquotes = False  # it would turn the two hyphens of a flag into a dash

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
