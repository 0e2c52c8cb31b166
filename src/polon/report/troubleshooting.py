"""The manual's entry for each diagnostic code, so that a report can carry it."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from markupsafe import Markup, escape

_ENTRY = re.compile(r"^### `(\w+)`\n(.*?)(?=^#|\Z)", re.MULTILINE | re.DOTALL)


@cache
def entries() -> dict[str, str]:
    """The Markdown under each code. A wheel holds the page beside this file."""
    here = Path(__file__).resolve()
    page = here.with_suffix(".md")
    if not page.exists():
        page = here.parents[3] / "docs" / page.name
    return {code: text.strip() for code, text in _ENTRY.findall(page.read_text("utf-8"))}


def advice(codes: Iterable[str]) -> dict[str, list[Markup]]:
    """The cause and the remedy of each code that has an entry, as paragraphs of HTML."""
    return {
        code: [_as_html(paragraph) for paragraph in entries()[code].split("\n\n")]
        for code in codes
        if code in entries()
    }


def _as_html(paragraph: str) -> Markup:
    html = re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(" ".join(paragraph.split()))))
    return Markup(re.sub(r"\*\*(.+?)\*\*", r"<em>\1</em>", html))
