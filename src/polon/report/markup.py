"""Users' text as HTML. Simple mathtext is set as mathematics; everything else stays as typed."""

import re
import unicodedata

from markupsafe import Markup, escape

from polon.report.text import printable

# A formula starts and ends with something other than a space, so "$x ... $x" is not one.
_FORMULA = re.compile(r"(?<!\\)\$(?=\S)([^$]{1,200})(?<=[^\s\\])\$(?!\w)")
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


def as_markup(text: str) -> Markup:
    """Escaped text, in which ``$m_{\\gamma\\gamma}$`` has become m with a subscript γγ."""
    pieces = _FORMULA.split(printable(text))
    return Markup().join(_formula(piece) if i % 2 else piece for i, piece in enumerate(pieces))


def _formula(source: str) -> Markup:
    stack = ["}", *reversed(_TOKEN.findall(source))]
    try:
        html = _group(stack, italic=True)
    except (LookupError, RecursionError):
        return escape(f"${source}$")
    return escape(f"${source}$") if stack else html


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
