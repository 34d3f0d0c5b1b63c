"""The manual's settings. `make docs` builds it, with no network and with warnings as errors."""

import sys
import warnings
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

import skforecast_bn

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "skforecast_bn"
release = skforecast_bn.__version__
html_title = f"{project} {release}"
html_show_copyright = False
html_show_sourcelink = False

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "api_reference",
    "mathml",
    "repository_links",
]
exclude_patterns = ["_build", "sg_execution_times.rst", "**/sg_execution_times.rst"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_math_renderer = "mathml"

autodoc_typehints = "none"  # The docstrings give the types in words.
autodoc_member_order = "alphabetical"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "show_signature": False,
    "remove_config_comments": True,
    "min_reported_time": 3600,  # Seconds. A time would depend on the machine that built the site.
    "reset_modules": ("matplotlib",),
}
# An example that warns teaches a mistake.
warnings.filterwarnings("error", category=skforecast_bn.DataWarning)
warnings.filterwarnings("error", category=ConvergenceWarning)

html_theme = "pydata_sphinx_theme"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_theme_options = {"show_toc_level": 2, "navigation_with_keys": False}
html_sidebars = {"index": []}
