"""The site: ``sphinx-build -W docs build/site``. It needs no network.

Pages that show figures or output are run first, and the site shows the results of that run.
"""

import os
import sys
from pathlib import Path

import polon

sys.path.insert(0, str(Path(__file__).parent))
from examples import DOCS, KEPT_RUNS, PAGES, Page

project = "polon"
release = polon.__version__
html_title = f"polon {release}"
html_theme = "furo"
html_show_copyright = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
smartquotes = False  # Docstrings quote the values of arguments.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True

WITH_RESULTS = {page.path.stem: page for page in map(Page, PAGES) if page.shows_results}


def runs_of(app):
    return Path(os.environ.get(KEPT_RUNS) or Path(app.doctreedir) / "examples").resolve()


def run_examples(app):
    for page in WITH_RESULTS.values():
        if not (os.environ.get(KEPT_RUNS) and page.has_run(runs_of(app))):
            page.run(runs_of(app))


def always_reread(app, environment, added, changed, removed):
    return [name for name in ("index", *WITH_RESULTS) if name in environment.found_docs]


def with_results(app, name, source):
    """The front page is the README. Figures and output are those of this build."""
    if name == "index":
        readme = PAGES[0].read_text(encoding="utf-8")
        source[0] = readme.replace("docs/", "") + "\n" + source[0]
    elif name in WITH_RESULTS:
        source[0] = WITH_RESULTS[name].updated(runs_of(app))
    for page in WITH_RESULTS.values():
        for figure in page.figures:
            path = Path(os.path.relpath(page.figure(runs_of(app), figure), DOCS)).as_posix()
            source[0] = source[0].replace(f"figures/{figure}", path)


def with_plain_bars(app, what, name, member, options, lines):
    """In a docstring |x| is an absolute value, and not reStructuredText's substitution."""
    lines[:] = [line if ">>>" in line else line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("builder-inited", run_examples)
    app.connect("env-get-outdated", always_reread)
    app.connect("source-read", with_results)
    app.connect("autodoc-process-docstring", with_plain_bars)
