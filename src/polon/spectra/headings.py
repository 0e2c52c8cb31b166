"""What a column's name says: its part in the table, and whether it can hold counts."""

import re

import numpy as np

from polon._arrays import Floats
from polon.spectra.labels import split_title

# The first role that has one of a name's words is the name's role.
_ROLES = {
    "variance": "variance variances sumw2",
    "systematic": "sys syst systematic systematics",
    "error": "error errors err errs ey dy unc uncertainty uncertainties stat std",
    "low": "low lo lower left min from start begin",
    "high": "high hi upper up right max to end stop",
    "centre": "centre center centres centers mid middle midpoint",
    "width": "width widths ex dx",
    "edge": "edge edges",
    "count": "count counts events entries nevents nevt content contents observed obs yield sumw "
    "frequency freq",
    "weight": "weight weights wgt",
    "id": "index idx id row entry event evt run unnamed",
    "bin": "bin bins channel",
}
_WORDS = {name: frozenset(words.split()) for name, words in _ROLES.items()}
_SIDES = _WORDS["low"] | _WORDS["high"] | _WORDS["centre"]
_POSITION_WORDS = _SIDES | {"bin", "edge", "of"}
_NUMBER_WORDS = {"number", "num", "no", "nr", "level"}
_QUALIFIERS = _POSITION_WORDS.union(
    *(_WORDS[name] for name in ("variance", "error", "width", "edge")),
    [
        "down",
        "plus",
        "minus",
        "statistical",
        "poisson",
        "abs",
        "absolute",
        "standard",
        "dev",
        "on",
        "the",
        "var",
        "sq",
        "squared",
    ],
)
_GLUED = re.compile(  # "Elow", "leftedge", "binwidth", "bkgerr", "evtweight"
    rf"([emx]|pt|mass|energy|bin)?({'|'.join(sorted(_SIDES))}|widths?)?(edges?)?"
    r"|(\w*?)(errs?|errors?|weights?|wgt)([0-9]?)",
    re.IGNORECASE,
)
_SQUARED = re.compile(r"(?:\^|\*\*)\{?2\}?|²|(?<![a-z])sq(?:uared?)?(?![a-z])", re.IGNORECASE)
_QUANTITY = re.compile(r"mass|masses|energy|channel|[kmgt]?ev")
_AXIS = re.compile(  # "x", "diphoton mass", "m4l", "m_mumu"
    rf"(?:(?:inv|invariant|di ?\w+|reco\w*|photon|gamma|candidate) )*(?:{_QUANTITY.pattern})"
    r"|[emx]|pt|(?:m|mass|inv) ?(?:inv|mass|(\w+?) ?\1|[0-9] ?[a-zμ]+|[hzwx])"
)
_LONGEST_NAME = 300

_CROSS_SECTION = re.compile(
    r"cross.?sec|x.?sec|^sig\s*[(\[]|d\(?sig|d(?:\^?2)?\s*(?:sigma|σ)"
    r"|^(?:sigma|σ)(?![a-z])"
    r"|(?<![a-z/])(?:[afpnmμµ]|mu ?)b(?:arn)?\s*(?:[\])/]|[mgt]ev|$)"  # but not 139 fb^-1
)
_BY_WIDTH = re.compile(
    r"(?<!not )(?:divided|normali[sz]ed|scaled) (?:by|to|with) (?:the |their |its |each )?"
    r"(?:\w+ )?(?:bins?(?:'s)?.?(?:width|size)|widths? of)"
    r"|(?:/|per) ?\(?bin.?(?:width|size)|per unit"
)
_DENSITY = re.compile(r"density|\bd(?:\^?2)?\s*\(?n[^/]{0,12}/\s*d|frac ?d ?n")
_OTHER = re.compile(
    r"\b(?:efficiency|acceptance|ratio|limit|fraction|probability|significance|p.value|residuals?"
    r"|cumulative|log(?:10)?|pulls?|arbitrary|arb|a\.u"
    r"|normali[sz]ed to (?:unit\w*|one|1)|1 ?/ ?n)\b|%"
)
_PER_ENERGY = re.compile(
    r"(?:/|\bper\b)[ (]*+([0-9]*\.?[0-9]++(?:e-?[0-9])?)?[ \[(]*+([kmgt]?ev)\b"
    r"|\b([kmgt]?ev)\)? ?(?:(?:\^|\*\*)?\(?[-−]1|⁻¹)"
)
_EVENTS_PER_ENERGY = re.compile(r"\b(?:events|entries|counts|candidates) ?(?:/|per)[^,;]{0,12}ev\b")
_MEASURED = re.compile(
    r"(?:differential|measured|unfolded)[\w ,-]{0,30} cross.?section"
    r"|cross.?sections? (?:in |[\[(])[fpnm]b"
)
_SAMPLES = re.compile(
    r"\b(?:n|number|data|candidates|yields|backgrounds?|bkg|signal|simulation|mc|prediction"
    r"|expected|total|fit)\b"
)
_IN_EV = {"ev": 1.0, "kev": 1e3, "mev": 1e6, "gev": 1e9, "tev": 1e12}
_GIVE_COUNTS = "give the numbers of events as a table of low,high,count or a (counts, edges) pair"
CROSS_SECTION = (
    f"holds a cross section, not counts. A fit needs the events that were observed: {_GIVE_COUNTS}"
)
DIVIDED_BY_WIDTH = (
    "is divided by bin width, so it holds a density, not counts. If that is so, multiply each "
    f"value by its bin's width, and {_GIVE_COUNTS}"
)


def role(name: str) -> str:
    """One of the keys of ``_ROLES``, or "" for a name that says nothing."""
    words = {word.lower() for word in _words(name)}
    if words == {"var"}:  # with other words, as in "var_low", it is short for "variable"
        return "variance"
    if "events" in words or "counts" in words:  # "Events in the high-mass region"
        words -= _POSITION_WORDS
    found = next((found for found, known in _WORDS.items() if words & known), "")
    if found == "error" and _SQUARED.search(name[:_LONGEST_NAME].partition("[")[0]):
        return "variance"
    # "event_mass" is a mass, but "event_number" and "muon_id" are labels.
    rest = {word for word in words - _WORDS["id"] - _NUMBER_WORDS if not word.isdigit()}
    return "" if found == "id" and rest and not words & {"id", "idx", "index"} else found


def stem(name: str) -> list[str]:
    """What a name is about, without its role or its unit: "bkg" in "bkg_err_low"."""
    label = split_title(name)[0] if "$" in name or "{" not in name else name
    if role(name) in ("error", "variance"):  # "error (MC)" and "error (2 sigma)" are not plain
        label = re.sub(r"[()]", " ", label)
    words = [word.lower() for word in _words(_SQUARED.sub(" ", label[:_LONGEST_NAME]))]
    return [word for word in words if word not in _QUALIFIERS]


def names_axis(name: str) -> bool:
    """Whether a name is that of a quantity along which spectra are binned."""
    words = _words(split_title(name)[0])
    return is_plain_quantity(name) or bool(words and _QUANTITY.fullmatch(words[-1].lower()))


def is_plain_quantity(name: str) -> bool:
    """Whether a name gives such a quantity, and has no word that might mean one of its edges."""
    label = split_title(name)[0] or name
    if re.fullmatch(r"\$?[mM](?:_\{[^{}]*\}|\([^()]*\))\$?", label):
        return True
    return "(" not in label and bool(_AXIS.fullmatch(" ".join(_words(label)).lower()[:60]))


def has_energy_unit(name: str) -> bool:
    """Whether a name ends in a unit such as GeV."""
    return bool(re.match(r"[kMGT]?eV", split_title(name)[1])) and "/" not in name.partition("eV")[0]


def are_words_for_counts(words: set[str]) -> bool:
    """Whether words could be said of any column of counts, as "y" and "events" could."""
    return words <= _WORDS["count"] | {"y", "n", "value"}


def is_numpy_edges(name: str) -> bool:
    """Whether a name is that of NumPy's array, in which edges[i] is the lower edge of bin i."""
    return "edges" in (word.lower() for word in _words(name))


def is_the_weight(name: str) -> bool:
    """Whether a column weights the events of a table without being asked to."""
    return name.lower() in ("weight", "weights")


def may_be_weight(name: str) -> bool:
    """Whether a column of events may hold their weights. It decides a note's wording, no more."""
    return role(name) == "weight" or bool({"w", "wt", "sw"} & set(stem(name)))


def axis_title(name: str) -> tuple[str, str]:
    """The label and unit in the name of a column of positions, such as "mass low [GeV]"."""
    label, unit = split_title(re.sub(r" (?:LOW|HIGH)$", "", name))
    if role(label) in ("low", "high", "centre") and not name.endswith((" LOW", " HIGH")):
        label = " ".join(w for w in _words(label) if w.lower() not in _POSITION_WORDS)
    return label, unit


def why_not_counts(name: str) -> str | None:
    """Why a column of this name holds no counts, whatever its values."""
    text = _plain(name[:_LONGEST_NAME])
    if _CROSS_SECTION.search(text):
        return CROSS_SECTION
    if _BY_WIDTH.search(text) or _DENSITY.search(text):
        return DIVIDED_BY_WIDTH
    if _OTHER.search(text):
        return f"does not hold counts, by its name; {_GIVE_COUNTS}"
    return None


def why_not_counts_by_description(
    description: str, name: str, widths: Floats, unit: str
) -> str | None:
    """Why the text around a table says that its column ``name`` holds no counts."""
    text = _plain(description[:5000])
    if not names_events(name) and _MEASURED.search(text):
        return CROSS_SECTION
    if re.search(r"(?:/|per) ?bin\b", _plain(name[:_LONGEST_NAME])):
        return None
    per_energy = _EVENTS_PER_ENERGY.search(text)
    if (_BY_WIDTH.search(text) and not np.allclose(widths, 1)) or (
        per_energy and rescaled_bins(per_energy[0], widths, unit)
    ):
        return DIVIDED_BY_WIDTH
    return None


def names_events(name: str) -> bool:
    """Whether a name says that its values are numbers of events, observed or predicted."""
    return role(name) == "count" or bool(_SAMPLES.search(_plain(name[:_LONGEST_NAME])))


def rescaled_bins(name: str, widths: Floats, unit: str) -> list[int]:
    """The bins whose width is not the one in a name such as "Events / 2 GeV"."""
    found = _PER_ENERGY.search(_plain(name[:_LONGEST_NAME]))
    if not found:
        return []
    stated_unit = _IN_EV[found[2] or found[3]]
    axis_unit = re.match(r"[kmgt]?ev", _plain(unit))
    stated = (
        float(found[1] or 1) * stated_unit / (_IN_EV[axis_unit[0]] if axis_unit else stated_unit)
    )
    # The width in a name is rounded, as in "Events / 1.8 GeV" for 55 GeV in 30 bins.
    equal = np.allclose(widths, widths[widths.size // 2], rtol=1e-3, atol=0)
    tolerance = 0.03 if equal and "." in (found[1] or "") else 1e-3
    return np.flatnonzero(np.abs(widths - stated) > tolerance * stated).tolist()


def _words(name: str) -> list[str]:
    """A name's words. Brackets hold a unit or a remark, unless it is one like "(lower edge)"."""

    def kept(brackets: re.Match[str]) -> str:
        inside = set(re.findall(r"[^\W_]+", brackets[0].lower())) - {"min"}  # or minutes
        is_role = inside and inside <= _POSITION_WORDS | _WORDS["systematic"] | {"stat", "edges"}
        return brackets[0] if is_role else " "

    bare = re.sub(r"\[[^\[\]]*\]|\([^()]*\)", kept, name[:_LONGEST_NAME])
    bare = bare.replace("²", " ")  # a letter to the re module
    words = []
    for word in re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", " ", bare)):
        glued = _GLUED.fullmatch(word)
        words += [part for part in glued.groups() if part] if glued else [word]
    return words


def _plain(text: str) -> str:
    """Lower-case text without LaTeX's markup."""
    text = re.sub(r"\\(?:mathrm|textrm|text|rm|mathit|it|left|right)(?![a-z])", "", text)
    text = re.sub(r"\\[,;! ]|[~_\s]", " ", text)
    return re.sub(" +", " ", re.sub(r"[${}\\#]", "", text)).lower().strip()
