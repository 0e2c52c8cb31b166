"""Known peaks, systematics and structure, each typed as NAME:KEY=VALUE,KEY=VALUE."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import polon
from polon._errors import InputError
from polon.cli.values import as_number, as_setting, as_shape, as_size, items_of, named_files

Readers = Mapping[str, Callable[[str, str], Any]]
"""For each key, a function of the value's text and of its name in messages."""

_KNOWN = "--known Z:mass=91.19,width=2.1,n_events=800+-80, or --known Z:shape=FILE for a template"
_SYSTEMATIC = "--systematic luminosity:rate=0.017"
_STRUCTURE = (
    "--structure threshold:at=4.03, with threshold, end-point, step or kink; or auto, or none"
)


def as_known(texts: Sequence[str]) -> "dict[str, polon.Peak] | None":
    readers: Readers = {
        "mass": as_setting,
        "width": as_setting,
        "n_events": as_setting,
        "fraction": as_number,
        "shape": lambda text, _: text,
        "template_mass": as_number,
    }
    peaks = {}
    for name, fields in _by_name(texts, "--known", readers, _KNOWN).items():
        if any(isinstance(fields.get(key), dict) for key in ("mass", "template_mass")):
            raise InputError(f"--known {name} has one mass, which all categories share.")
        # A template that several categories name must be one object.
        read = cache(partial(as_shape, template_mass=fields.pop("template_mass", None)))
        shape = fields.pop("shape", None)
        shape = {c: read(each) for c, each in shape.items()} if type(shape) is dict else read(shape)
        peaks[name] = polon.Peak(shape=shape, fractions=fields.pop("fraction", None), **fields)
    return peaks or None


def as_systematics(texts: Sequence[str]) -> "tuple[polon.Systematic, ...]":
    readers: Readers = {
        "rate": _as_rate,
        "mass": as_size,
        "width": as_size,
        "events": _as_events,
        "up": lambda text, _: text,
        "down": lambda text, _: text,
    }
    declared = _by_name(texts, "--systematic", readers, _SYSTEMATIC)
    return tuple(polon.Systematic(name, **sizes) for name, sizes in declared.items())


def as_structure(texts: Sequence[str], categories: Sequence[str]) -> Any:
    """The word auto or none, a list for all categories, or a list for each if any is named."""
    if len(texts) <= 1 and set(texts) <= {"auto", "none"}:
        return texts[0] if texts else None
    found = []
    for text in texts:
        parts = re.fullmatch(r"(?:(.+)=)?(threshold|end[-_ ]point|step|kink):(.*)", text)
        readers: Readers = {"at": as_number, "width": as_number}
        fields = _fields(parts[3], f"--structure {parts[2]}", readers, _STRUCTURE) if parts else {}
        if not parts or "at" not in fields or dict in map(type, fields.values()):
            raise InputError(
                f"Cannot read {text!r} for --structure. Write it as in {_STRUCTURE} alone."
            )
        found.append((parts[1], polon.Structure(re.sub("[-_]", " ", parts[2]), **fields)))
    if not (named := [name for name, _ in found if name]):
        return [each for _, each in found]
    return {
        category: [each for name, each in found if name in (None, category)]
        for category in [*categories, *named]
    }


def _as_rate(text: str, option: str) -> Any:
    """A size, or the pair UP:DOWN."""
    number = r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*"
    if re.fullmatch(f"{number}:{number}", text):
        return tuple(as_number(each, option) for each in text.split(":"))
    return as_size(text, option)


def _as_events(text: str, option: str) -> Any:
    """A size, or the spurious signal of the validation that is saved in this file."""
    try:
        return as_size(text, option)
    except InputError:
        if not (named_files(text) or text.endswith(".json")):
            raise
    if not isinstance(saved := polon.load(text), polon.ValidationResult):
        raise InputError(
            f"{text} holds no validation. Give {option} the JSON that `polon validate` wrote."
        )
    return saved.spurious_signal


def _by_name(
    texts: Sequence[str], option: str, readers: Readers, example: str
) -> dict[str, dict[str, Any]]:
    declared = {}
    for text in texts:
        name, _, body = text.partition(":")
        if not (name and body) or "=" in name:
            raise InputError(f"Cannot read {text!r} for {option}. Write it as in {example}.")
        if name in declared:
            raise InputError(f"{option} {name} is given twice. Give all of its settings at once.")
        declared[name] = _fields(body, f"{option} {name}", readers, example)
    return declared


def _fields(text: str, subject: str, readers: Readers, example: str) -> dict[str, Any]:
    """The value of each KEY=VALUE. Those of KEY.CATEGORY=VALUE are gathered in a mapping."""
    texts: dict[tuple[str, str], str] = {}
    last = ("", "")
    for item in items_of(text):
        label, _, value = item.partition("=")
        key, _, category = label.strip().partition(".")
        key = key.replace("-", "_")
        # A shape's parameters have commas of their own. Only a category's fraction is the peak's.
        is_ours = key in readers and (key != "fraction" or bool(category))
        if not is_ours and last[0] == "shape" and ":" in texts[last] and value:
            texts[last] += f",{item}"
            continue
        if not (is_ours and value):
            keys = ", ".join("fraction.CATEGORY" if k == "fraction" else k for k in readers)
            raise InputError(
                f"Cannot read {item!r} for {subject}, which takes {keys}. Write it as in {example}."
            )
        if any(k == key and (c == category or "" in (c, category)) for k, c in texts):
            raise InputError(
                f"{subject} is given {key} twice. Give it once, or once for each category."
            )
        texts[last := (key, category)] = value
    fields: dict[str, Any] = {}
    for (key, category), value in texts.items():
        read = readers[key](value, f"the {key} of {subject}")
        fields[key] = fields.get(key, {}) | {category: read} if category else read
    return fields
