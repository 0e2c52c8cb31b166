"""From the text of an argument to the value that the library takes."""

import os
import re
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

from polon._errors import InputError
from polon.cli.formula import Formula, is_formula

if TYPE_CHECKING:
    from polon.hunt.shapes import Shape
    from polon.hunt.shapes.settings import Setting

_MOST_STEPS = 100_000
_SHAPE_EXAMPLES = {
    "gaussian": "gaussian",
    "voigt": "voigt:gamma=2.5",
    "crystal-ball": "crystal-ball:alpha_low=1.5,n_low=10,alpha_high=1.8,n_high=15",
    "breit-wigner": "breit-wigner:gamma=2.5",
    "double-gaussian": "double-gaussian:fraction=0.2,ratio=2.5",
    "exponential-tails": "exponential-tails:alpha_low=1,alpha_high=1.5",
}


def as_number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} takes a number, not {text!r}.") from None


def as_fraction(text: str, option: str) -> float | str:
    return text if text == "free" else as_number(text, option)


def as_size(text: str, option: str) -> float | Formula:
    """A number, or a function of the mass."""
    if is_formula(text):
        return Formula(text, option)
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"Cannot read {text!r} for {option}. Give a number with no unit, such as 0.02 for 2%, "
            "or a function of the mass m."
        ) from None


def as_setting(text: str, option: str) -> "Setting":
    """A number or a function of the mass fixes it, LO:HI bounds it, MEAN+-SIGMA constrains it."""
    from polon.hunt.shapes.settings import Prior

    if is_formula(text):
        return Formula(text, option)
    try:
        first, *rest = map(float, re.split(r":|\+/?-|±", text, maxsplit=1))
    except ValueError:
        raise InputError(
            f"Cannot read {text!r} for {option}. Give a number to fix it, LO:HI to bound it, or "
            "MEAN+-SIGMA to constrain it, with no unit. In a function, the mass is m."
        ) from None
    if not rest:
        return first
    return (first, rest[0]) if ":" in text else Prior(first, rest[0])


def as_masses(text: str | None, option: str = "--masses") -> list[float] | None:
    """A list with commas, or LO:HI:STEP with both ends included."""
    if text is None:
        return None
    if ":" not in text:
        return [as_number(item, option) for item in text.split(",")]
    numbers = [as_number(item, option) for item in text.split(":")]
    low, high, step = numbers if len(numbers) == 3 else (0.0, 0.0, 0.0)
    if not (step > 0 and 0 <= (high - low) / step <= _MOST_STEPS):
        raise InputError(
            f"Cannot read {text!r} for {option}. Give LO:HI:STEP, rising in at most "
            f"{_MOST_STEPS:,} steps."
        )
    return [low + i * step for i in range(int((high - low) / step + 1e-9) + 1)]


def as_widths(texts: Sequence[str], categories: Collection[str]) -> list[Any] | None:
    """A list with commas, or one for each category, of which each place is one hypothesis."""
    widths = by_category(
        texts,
        categories,
        "--widths",
        lambda text: [as_size(item, "--widths") for item in items_of(text)],
    )
    if not isinstance(widths, dict):
        return None if widths is None else list(widths)
    if len(set(map(len, widths.values()))) > 1:
        raise InputError("Give --widths as many widths for each category as for the others.")
    return [dict(zip(widths, each, strict=True)) for each in zip(*widths.values(), strict=True)]


def as_columns(texts: Sequence[str]) -> dict[str, str] | None:
    """ROLE=NAME for each role. An empty NAME says that no column has it."""
    columns: dict[str, str] = {}
    for text in texts:
        role, equals, name = text.partition("=")
        if not equals or role in columns:
            raise InputError(
                f"Cannot use {text!r} for --columns. Give each role once, as in --columns count=N "
                "--columns error=dN."
            )
        columns[role] = name
    return columns or None


def as_truths(texts: Sequence[str], categories: Collection[str]) -> dict[str, Any] | None:
    """Each truth under its own text: an INPUT, or NAME=INPUT for each category."""
    truths = {}
    for each in in_sets(texts, categories):
        truth = by_category(each, categories, "--truth", str)
        if len(categories) > 1 and not isinstance(truth, dict):
            raise InputError(f"Give --truth as NAME=INPUT for each of {', '.join(categories)}.")
        is_single = isinstance(truth, dict) and len(truth) == 1
        truths[", ".join(each)] = truth.popitem()[1] if is_single else truth
    return truths or None


def as_shape(text: str | None, template_mass: float | None = None) -> "Shape | None":
    """A name with its parameters, as in "voigt:gamma=2.5", or the file of a template."""
    name, _, parameters = ("gaussian" if text is None else text).partition(":")
    name = name.lower().replace("_", "-").replace("crystalball", "crystal-ball")
    if text is None or name in _SHAPE_EXAMPLES:
        shape = _named_shape(name, parameters, template_mass)
        return None if text is None else shape
    from polon.hunt.shapes import Template

    signed = name == "signed" and not os.path.isfile(text.partition(":")[0])  # noqa: PTH113
    source = parameters if signed else text
    if not named_files(source):
        raise InputError(
            f"--shape {text!r} is neither a shape nor a file. Give "
            f"{', '.join(_SHAPE_EXAMPLES.values())}, or a histogram such as signal.root:mass."
        )
    return Template(source, mass=template_mass, signed=signed)


def _named_shape(name: str, text: str, template_mass: float | None) -> "Shape":
    """The shape as written, or fitted to the simulation in fit=INPUT or in each MASS=INPUT."""
    from inspect import signature

    from polon.hunt import shapes

    cls: Any = getattr(shapes, name.title().replace("-", ""))
    known = signature(cls).parameters
    usage = f"Write it as in --shape {_SHAPE_EXAMPLES[name]}"
    usage += ", with your own values." if known else ", and give the width with --width."
    settings: dict[str, Any] = {}
    simulated: dict[float | None, str] = {}
    for item in items_of(text):
        key, _, value = item.partition("=")
        key = key.strip()
        if key == "fit" or re.match(r"[-+.]?\d", key):
            mass = None if key == "fit" else as_number(key, "The MASS of --shape's MASS=INPUT")
            if not value or mass in simulated or (simulated and None in (mass, *simulated)):
                raise InputError(
                    f"To fit the shape {name}, give fit=INPUT once, or MASS=INPUT once for each "
                    "simulated mass."
                )
            simulated[mass] = value
            continue
        key = key.replace("-", "_")
        if key not in known or key in settings:
            fault = "twice" if key in settings else "but has no such parameter"
            raise InputError(f"The shape {name} is given {key!r} {fault}. {usage}")
        settings[key] = as_setting(value, f"the shape's {key}")
    if None in simulated:
        return shapes.fit_shape(simulated[None], shape=cls, mass=template_mass, **settings)
    if template_mass is not None:
        raise InputError(
            "--template-mass needs a template: give its file with --shape, alone or as fit=INPUT."
        )
    if simulated:
        return shapes.fit_shape(simulated, shape=cls, **settings)
    needed = [key for key, parameter in known.items() if parameter.default is parameter.empty]
    if missing := [key for key in needed if key not in settings]:
        raise InputError(f"The shape {name} needs {', '.join(missing)}. {usage}")
    return cls(**settings)


def as_inputs(texts: Sequence[str]) -> dict[str, str]:
    """One INPUT, which gets the name "", or categories as NAME=INPUT."""
    if len(texts) == 1 and ("=" not in texts[0] or named_files(texts[0])):
        return {"": texts[0]}
    inputs: dict[str, str] = {}
    for text in texts:
        name, _, source = text.partition("=")
        if not (name and source) or named_files(text):
            raise InputError(
                f"Several inputs are fitted as categories, so each needs a name: write {text!r} "
                "as NAME=INPUT. To fit their sum, add them first."
            )
        if name in inputs or os.path.realpath(source) in map(os.path.realpath, inputs.values()):
            raise InputError(f"{text!r} repeats a category's name or input; give each once.")
        inputs[name] = source
    return inputs


def by_category(
    texts: Sequence[str], categories: Collection[str], option: str, read: Callable[[str], Any]
) -> Any:
    """None, one value for all categories, or a mapping from several NAME=VALUE."""
    named = {
        name: text.removeprefix(f"{name}=")
        for text in texts
        for name in categories
        if name and text.startswith(f"{name}=")
    }
    if len(texts) <= 1 and not named:
        return read(texts[0]) if texts else None
    if not len(named) == len(texts) == len(categories):
        each = ", ".join(f"{option} {name}=..." for name in categories if name)
        raise InputError(f"Give {option} once" + (f", or once for each: {each}" if each else "."))
    return {name: read(text) for name, text in named.items()}


def in_sets(texts: Sequence[str], categories: Collection[str]) -> list[Sequence[str]]:
    """Split a repeated option into sets of one value, or of one NAME=VALUE for each category."""
    prefixes, sets = tuple(f"{name}=" for name in categories if name), []
    while texts:
        size = len(categories) if texts[0].startswith(prefixes) else 1
        sets.append(texts[:size])
        texts = texts[size:]
    return sets


def items_of(text: str) -> list[str]:
    """The parts between commas, but for the commas inside a function's parentheses."""
    items, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += character
    return list(filter(str.strip, items))


def named_files(text: str) -> list[str]:
    """The files that the text may name, with or without ":object" after the path."""
    ends = [len(text), *(match.start() for match in re.finditer(":", text))]
    # Path's methods raise for an unknown user and for too long a name.
    paths = [os.path.expanduser(text[:end]) for end in ends]  # noqa: PTH111
    return list(filter(os.path.exists, paths))
