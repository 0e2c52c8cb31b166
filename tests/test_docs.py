"""The manual's examples run and print what it quotes, and its links lead somewhere."""

import doctest
import importlib
import inspect
import os
import re
from decimal import Decimal
from pathlib import Path

import pytest
from examples import DOCS, KEPT_RUNS, PAGES, Page

import polon

RUNNABLE = [page for page in map(Page, PAGES) if page.blocks]
PACKAGE = Path(polon.__file__).parent
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)
NUMBER = re.compile(r"(\d[\d,]*(?:\.\d+)?(?:e-?\d+)?)")


def agrees(quoted, printed):
    """The same words, and numbers within 5% or their last digit, as rounding varies by machine."""
    old, new = (NUMBER.split(" ".join(text.split())) for text in (quoted, printed))
    numbers = ([Decimal(each.replace(",", "")) for each in parts[1::2]] for parts in (old, new))
    return old[::2] == new[::2] and all(
        abs(a - b) <= max(a / 20, Decimal(1).scaleb(a.as_tuple().exponent))
        for a, b in zip(*numbers, strict=True)
    )


def test_quoted_output_may_differ_by_rounding_only():
    quoted = "valid: True, 1,300 events, p = 0.09"
    assert agrees(quoted, "valid: True, 1,310 events, p = 0.10")
    assert not agrees(quoted, "valid: True, 1,400 events, p = 0.09")
    assert not agrees(quoted, "valid: True, 1,300 events, p = 0.12")
    assert not agrees(quoted, "valid: False, 1,300 events, p = 0.09")


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.path.name)
def test_examples_run_and_print_what_is_quoted(page, tmp_path):
    runs = Path(os.environ.get(KEPT_RUNS) or tmp_path).resolve()
    page.run(runs)
    for block, printed in zip(page.blocks, page.printed(runs), strict=True):
        assert block["quoted"] is None or agrees(block["quoted"], printed), (
            f"Run python docs/examples.py, and check the text around:\n{block['quoted']}\n{printed}"
        )


def test_the_readme_quotes_the_higgs_result():
    headline = re.search(r"(\d+ ± \d+) events at (.*) GeV, .* of ([\d.]+)σ", str(polon.higgs()))
    readme = " ".join(PAGES[0].read_text(encoding="utf-8").split())
    quoted = re.search(r"(\d+ ± \d+) Higgs bosons at (.*?) GeV .*? of ([\d.]+)σ", readme)
    assert quoted.group(1, 2) == headline.group(1, 2)
    assert float(quoted[3]) == pytest.approx(float(headline[3]), abs=0.06)


def test_the_readme_quotes_the_signal_strength():
    result = polon.higgs(embedded="atlas-2020")
    mu = result.signal_strength
    readme = " ".join(PAGES[0].read_text(encoding="utf-8").split())
    quoted = re.search(r"μ = \S+ ± \S+, with \S+ observed and \S+ expected", readme)[0]
    assert agrees(
        quoted,
        f"μ = {mu.value:.2f} ± {mu.error:.2f}, with {result.local_z:.1f}σ observed and "
        f"{result.expected_z:.1f}σ expected",
    )


def test_every_figure_is_made_by_one_page():
    made = sorted(name for page in RUNNABLE for name in page.figures)
    assert made == sorted(path.name for path in (DOCS / "figures").iterdir())


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(module), extraglobs={"polon": polon})
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_every_public_function_has_an_example():
    functions = [f for name in polon.__all__ if inspect.isfunction(f := getattr(polon, name))]
    assert polon.fit in functions
    assert [each.__name__ for each in functions if ">>> " not in each.__doc__] == []


def test_links_lead_somewhere():
    broken = []
    for page in [*PAGES, DOCS.parent / "analyses" / "README.md"]:
        text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == ["index.md"]


def test_the_site_lists_every_page():
    listed = (DOCS / "index.md").read_text(encoding="utf-8").splitlines()
    assert [page.stem for page in PAGES[1:] if page.stem not in listed] == ["index"]


def test_the_scripts_that_the_manual_names_exist():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    named = set(re.findall(r"analyses/[\w/]+\.py", text))
    assert named
    assert sorted(name for name in named if not (DOCS.parent / name).exists()) == []


def test_the_files_that_the_architecture_names_exist():
    text = (DOCS / "architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"[\w/]+\.py\b", text))
    paths = [
        path.as_posix() for top in (PACKAGE, DOCS.parent / "tests") for path in top.rglob("*.py")
    ]
    assert "hunt/fit.py" in named
    assert [name for name in named if not any(each.endswith(f"/{name}") for each in paths)] == []


def test_the_reference_lists_every_public_name():
    reference = (DOCS / "api.md").read_text(encoding="utf-8")
    assert [name for name in polon.__all__ if not re.search(rf"`{name}\b", reference)] == []
    documented = re.findall(
        r"\.\. auto\w+:: (?:polon\.)?(\w+)", (DOCS / "reference.rst").read_text()
    )
    assert set(polon.__all__) - set(documented) == {"__version__"}
