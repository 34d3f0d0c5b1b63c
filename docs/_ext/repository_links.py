"""One text for the repository and for the site.

The pages are plain Markdown, with no directives. This adapts them as Sphinx reads them.
"""

import re

_EXAMPLE_LINK = re.compile(r"\]\((?:\.\./)+examples/(\w+)\.py\)")
_EXAMPLES_LINK = re.compile(r"\]\((?:\.\./)+examples\)")
_LISTED_PAGE = re.compile(r"^\| \[[^\]]+\]\(([\w/-]+)\.md\)", re.MULTILINE)
_SECTIONS = ["guide/index", "models/index", "gallery/index", "reference", "api/index"]
# The pages of these sections are those that their tables list.
_LISTS_OF_PAGES = ["guide/index", "models/index", "reference"]


def hidden_toctree(pages):
    listed = "\n".join(pages)
    return f"\n```{{toctree}}\n:hidden:\n\n{listed}\n```\n"


def adapt(app, page, source):
    text = _EXAMPLE_LINK.sub(r"](/gallery/\1.rst)", source[0])
    text = _EXAMPLES_LINK.sub("](/gallery/index.rst)", text)
    if page == "index":
        text += hidden_toctree(_SECTIONS)
    elif page in _LISTS_OF_PAGES:
        text += hidden_toctree(_LISTED_PAGE.findall(text))
    source[0] = text


def setup(app):
    app.connect("source-read", adapt)
