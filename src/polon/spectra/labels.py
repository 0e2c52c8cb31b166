"""Axis titles: separating the unit, and turning ROOT's TLatex into matplotlib's mathtext."""

import re

_ENERGY = r"[kMGT]?eV(?:\s*/\s*c(?:\^?\{?2\}?|²)?)?"
_UNIT_IN_BRACKETS = re.compile(r"\[([^\[\]]*)\]$")
_BARE_UNIT = re.compile(rf"(?:\(({_ENERGY})\)|(?:/ ?|\bin |[ _])({_ENERGY}))$", re.IGNORECASE)
_LONGEST_TITLE = 300

_GREEK = (
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi "
    "pi rho sigma tau upsilon phi varphi chi psi omega "
    "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SIGNS = "ell pm mp times rightarrow leftarrow to infty leq geq approx sim cdot perp prime circ sum"
_SYMBOLS = frozenset(f"{_GREEK} {_SIGNS}".split())
_WRAPPERS = {"bar": "bar", "hat": "hat", "tilde": "tilde", "vec": "vec", "dot": "dot"}
_WRAPPERS |= {"sqrt": "sqrt", "overline": "overline", "bf": "mathbf"}
_WRAPPERS |= {"rm": "mathrm", "mathrm": "mathrm", "text": "mathrm"}
# TLatex needs no space after a name ("#mumu" is not valid, but "#DeltaR" is): longest name first.
_NAMES = "|".join(sorted([*_SYMBOLS, *_WRAPPERS], key=len, reverse=True))
_TOKEN = re.compile(
    rf"[#\\](?:(?:font|color|scale|kern|lower)\[[^\]]*\]|it(?=\{{)|{_NAMES})|.", re.DOTALL
)
_MARKUP = re.compile(rf"[#\\](?:{_NAMES}|it\{{|font\[)|[_^]\{{")


def split_title(title: str) -> tuple[str, str]:
    """The label and the unit in a title such as "m [GeV]", "m (GeV)" or "m / GeV"."""
    title = title.strip()
    if len(title) > _LONGEST_TITLE:
        return title, ""
    found = _UNIT_IN_BRACKETS.search(title) or _BARE_UNIT.search(title)
    label, unit = title, ""
    if found and title[: found.start()].count("$") % 2 == 0:
        label, unit = title[: found.start()].rstrip(" ,/"), found[found.lastindex or 0].strip()
    if re.fullmatch("[kmgt]ev", unit, re.IGNORECASE) and unit != "meV":
        unit = unit[0].upper().replace("K", "k") + "eV"  # HEPData writes GEV
    return mathtext(label), mathtext(unit)


def join_title(label: str, unit: str) -> str:
    """The title that ``split_title`` takes apart."""
    return f"{label} [{unit}]".strip() if unit else label


def mathtext(text: str) -> str:
    """``text`` with each word that holds TLatex markup turned into mathtext."""
    if "$" in text or not _MARKUP.search(text):
        return text
    words, depth = [""], 0
    for character in text:
        depth += (character == "{") - (character == "}")
        if not 0 <= depth <= 4:
            return text
        if character == " " and depth == 0:
            words.append("")
        else:
            words[-1] += character
    if depth:
        return text
    return " ".join(_math_word(word) if _MARKUP.search(word) else word for word in words)


def _math_word(word: str) -> str:
    formula = _formula(_TOKEN.findall(word)[::-1])
    return f"${formula}$" if formula.strip("{} ") else ""


def _formula(stack: list[str]) -> str:
    """Translate tokens, popped from ``stack``, up to the brace that closes the group."""
    out, scripts = "", ""
    while stack and (token := stack.pop()) != "}":
        name = token[1:]
        is_script = token in "_^"
        if (is_script or name in _WRAPPERS) and stack and stack[-1] == "{":
            stack.pop()
            argument = "{" + (_formula(stack) or r"\,") + "}"
            if is_script:  # a second subscript needs something to hang on
                out += (r"\," if token in scripts or not out else "") + token + argument
                scripts = token if token in scripts else scripts + token
                continue
            out += f"\\{_WRAPPERS[name]}{argument}"
        elif token == "{":
            out += _formula(stack)
            scripts = "_^"
            continue
        elif name in _SYMBOLS:
            out += f"\\{name}" + (" " if stack and stack[-1][0].isalnum() else "")
        elif not name:
            special = {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "'": r"\prime "}
            special["#"] = r"\# "  # mathtext takes a letter after it for part of a command
            out += special.get(token, f"\\{token}" if token in " %_" else token)
        scripts = ""
    return out
