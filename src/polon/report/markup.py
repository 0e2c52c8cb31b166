"""Users' text as HTML. Simple mathtext is set as mathematics; everything else stays as typed."""

import re
import unicodedata
from collections.abc import Iterable

from markupsafe import Markup, escape

from polon.report.wording import printable

_FORMULA = re.compile(r"(?<!\\)\$[^$]{1,200}(?<!\\)\$")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.")
_UPRIGHT = {r"\mathrm", r"\text", r"\textrm", r"\mathsf", r"\mathbf", r"\operatorname"}
_ITALIC = {r"\mathit", r"\mathcal"}
_ACCENTS = {r"\bar": "\u0304", r"\overline": "\u0305", r"\hat": "\u0302", r"\tilde": "\u0303"}
_SIGNS = {
    **{"ell": "ℓ", "pm": "±", "mp": "∓", "times": "×", "cdot": "·", "to": "→", "infty": "∞"},
    **{"rightarrow": "→", "leftarrow": "←", "leq": "≤", "geq": "≥", "approx": "≈", "sim": "∼"},
    **{"perp": "⊥", "prime": "′", "circ": "∘", "sum": "∑", "sqrt": "√", "ast": "∗"},
    **{"left": "", "right": "", "!": "", ",": "\u2009", ";": " ", ":": " ", " ": " "},
    **{sign: sign for sign in "%#_{}"},
}


def as_markup(text: str, labels: Iterable[str]) -> Markup:
    """Escaped text, with the formulas of ``labels`` set as mathematics wherever they occur.

    Looking only for those keeps the stray dollar signs of two labels from making a formula.
    """
    text = printable(text)
    formulas = {formula for label in labels for formula in _formulas(label)}
    if not formulas:
        return escape(text)
    pieces = re.split(f"({'|'.join(map(re.escape, sorted(formulas)))})", text)
    return Markup().join(
        _formula(piece) or piece if i % 2 else piece for i, piece in enumerate(pieces)
    )


def _formulas(label: str) -> list[str]:
    """As in a figure, one stray dollar sign or unknown command leaves the whole label as typed."""
    found = _FORMULA.findall(label)
    paired = label.count("$") - label.count(r"\$") == 2 * len(found)
    return found if paired and all(map(_formula, found)) else []


def _formula(source: str) -> Markup | None:
    stack = ["}", *reversed(_TOKEN.findall(source[1:-1]))]
    try:
        html = _group(stack, italic=True)
    except (LookupError, RecursionError):
        return None
    return None if stack else html


def _group(stack: list[str], *, italic: bool) -> Markup:
    """Tokens up to the closing brace. What cannot be set raises a LookupError."""
    html = Markup()
    while stack[-1] != "}":
        if stack[-1] in (r"\rm", r"\it"):
            italic = stack.pop() == r"\it"
        else:
            html += _atom(stack, italic=italic)
    stack.pop()
    return html


def _atom(stack: list[str], *, italic: bool) -> Markup:
    token = stack.pop()
    if token == "{":
        return _group(stack, italic=italic)
    if token in ("_", "^"):
        tag = Markup("<sub>{}</sub>" if token == "_" else "<sup>{}</sup>")
        return tag.format(_atom(stack, italic=italic))
    if token in _UPRIGHT | _ITALIC:
        return _atom(stack, italic=token in _ITALIC)
    if token in _ACCENTS:
        return _atom(stack, italic=False) + _ACCENTS[token]
    if token == "}":
        raise LookupError(token)
    if token.startswith("\\"):
        if stack[-1] == " ":
            stack.pop()
        return escape(_symbol(token[1:]))
    if italic and token.isalpha():
        return Markup("<i>{}</i>").format(token)
    return escape(token.replace("-", "−"))


def _symbol(name: str) -> str:
    if name in _SIGNS:
        return _SIGNS[name]
    letter = name.removeprefix("var").upper().replace("LAMBDA", "LAMDA")  # Unicode's spelling
    return unicodedata.lookup(
        f"GREEK {'CAPITAL' if name[:1].isupper() else 'SMALL'} LETTER {letter}"
    )
