"""The site's settings. The pages are plain Markdown, whose links are adapted here."""

import re

import scipy_ftr

project, release = "scipy_ftr", scipy_ftr.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "examples"]
templates_path = ["_templates"]
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"^(?!.*dask_cluster)",  # its workers could not import it from here
    "ignore_pattern": r"redraw\.py",
    "within_subsection_order": "NumberOfCodeLinesSortKey",
    "download_all_examples": False,
    "remove_config_comments": True,
    "capture_repr": (),
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path, html_css_files = ["_static"], ["site.css"]
html_show_copyright = html_show_sourcelink = False
html_sidebars = {
    page: [] for page in ("index", "tutorial", "algorithm", "performance", "contributing")
}
html_theme_options = {
    "header_links_before_dropdown": 6,
    "navbar_align": "left",
}

_LINKS = {
    r"\]\((?:docs/)?examples/README\.md\)": "](gallery/index.rst)",
    r"\]\((?:docs/)?examples/(\w+)\.py\)": r"](gallery/\1.rst)",
    r"\]\(docs/": "](",
}


def _adapt_links(app, name, source):
    if name == "index":
        source[0] = (app.srcdir.parent / "README.md").read_text(encoding="utf-8") + source[0]
    for pattern, link in _LINKS.items():
        source[0] = re.sub(pattern, link, source[0])


def _link_pages(app, what, name, obj, options, lines):
    lines[:] = [re.sub(r"docs/([\w-]+)\.md", r":doc:`/\1`", line) for line in lines]


def setup(app):
    app.connect("source-read", _adapt_links)
    app.connect("autodoc-process-docstring", _link_pages)
