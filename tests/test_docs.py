"""The examples in the manual and in the docstrings run, and the manual's links lead somewhere.

Blocks marked ``python`` and the ``$ polon`` lines of blocks marked ``console`` are run, page by
page, in an empty folder. Blocks marked ``py`` or ``sh`` need files or a network, and are not.
"""

import doctest
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import polon

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNNABLE = [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))]
PACKAGE = Path(polon.__file__).parent
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


def script_of(page):
    lines = ["import subprocess as _subprocess"]
    for language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            lines.append(body)
            continue
        for command in re.findall(r"^\$ (polon\b.*)", body.replace("\\\n", " "), re.MULTILINE):
            command = f'"{sys.executable}" -m {command}'
            lines.append(f"_subprocess.run({command!r}, shell=True, check=True)")
    return "\n".join(lines)


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    (script := tmp_path / "page.py").write_text(script_of(page), encoding="utf-8")
    (folder := tmp_path / "work").mkdir()
    environment = os.environ | {"MPLBACKEND": "agg", "POLON_CACHE_DIR": str(tmp_path / "cache")}
    ran = subprocess.run(
        [sys.executable, script], cwd=folder, env=environment, capture_output=True, check=False
    )
    assert ran.returncode == 0, ran.stderr.decode(errors="replace")


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(module), extraglobs={"polon": polon})
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in polon.__all__ if not re.search(rf"`{name}\b", reference)] == []
