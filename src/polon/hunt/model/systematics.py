"""From the user's systematics to their effects on each term of a signal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from polon._errors import InputError
from polon.hunt.model.categories import Spectra, by_category, is_by_category, part_of
from polon.hunt.model.components import Component, Effect, Term
from polon.hunt.model.declared import Systematic
from polon.hunt.model.parameters import UP_TO_ONE, Parameter, fixed_slot, times
from polon.hunt.shapes import Template
from polon.hunt.shapes.settings import Prior
from polon.spectra.formats.uhi import is_uhi
from polon.spectra.messages import naming

# A relative size must leave its factor positive. That of the mass is linear in θ, and must stay
# positive out to five errors. A size above 1 is usually a percentage given by mistake.
_BOUNDS = {
    "rate": (-1, UP_TO_ONE),
    "mass": (-0.2, 0.2),
    "width": (-1, UP_TO_ONE),
    "events": (-np.inf, np.inf),
}
# A variation whose yield differs from the nominal one by this factor was scaled in another way.
_OTHER_SCALE = 5.0

Sizes = dict[str, Any]
"""The fields of an ``Effect``, but for its parameter."""


def with_systematics(
    spectra: Spectra, signals: Sequence[Component], systematics: Any
) -> list[Component]:
    """The signals with the effects of the systematics, whose parameters they share."""
    given = _checked(systematics)
    parameters = {each.name: Parameter(each.name, 0.0, 1.0, prior=Prior(0, 1)) for each in given}
    sizes = [(each, _sizes(each, spectra)) for each in given]
    sizes += [(each, _varied(each, spectra, signals)) for each in given if each.up is not None]
    sized = {each.name for each, by_channel in sizes if any(by_channel)}
    if idle := [name for name in parameters if name not in sized]:
        raise InputError(f"The systematic {idle[0]!r} has no size in any category. Give it one.")

    def affected(term: Term, *, lists_all: bool) -> Term:
        found = []
        for systematic, by_channel in sizes:
            own = dict(by_channel[term.channel])
            if "events" in own and not isinstance(systematic.events, Mapping):
                own["events"] = times(own["events"], term.share)
            if own or lists_all:
                found.append(Effect(parameters[systematic.name], **own))
        return replace(term, effects=tuple(found))

    # A term gets only the effects that change it, which saves time with many categories. The first
    # term lists them all, so that results keep the user's order.
    return [
        replace(each, terms=tuple(affected(t, lists_all=t is each.terms[0]) for t in each.terms))
        for each in signals
    ]


def _checked(systematics: Any) -> list[Systematic]:
    given = [systematics] if isinstance(systematics, Systematic) else systematics or []
    given = list(given) if np.iterable(given) else [given]
    if not all(isinstance(each, Systematic) for each in given):
        raise InputError("Give the systematics as a list of polon.Systematic.")
    effects = [
        (each.name, kind)
        for each in given
        for kind in (*_BOUNDS, "up")
        if getattr(each, kind) is not None and not isinstance(getattr(each, kind), Mapping)
    ]
    if twice := [each for each in effects if effects.count(each) > 1]:
        raise InputError(
            f"The systematic {twice[0][0]!r} has its {twice[0][1]} twice; give it once."
        )
    return given


def _sizes(systematic: Systematic, spectra: Spectra) -> list[Sizes]:
    """For each category, the kinds of effect that a systematic has there, and their sizes."""
    found: list[Sizes] = [{} for _ in spectra]
    for kind, bounds in _BOUNDS.items():
        name = f"{kind} of the systematic {systematic.name!r}"
        settings = by_category(getattr(systematic, kind), name, spectra, optional=True)
        name = name if kind == "events" else f"relative {name}"
        for sizes, size in zip(found, settings, strict=True):
            if isinstance(size, tuple | list):
                if kind != "rate" or len(size) != 2:
                    raise InputError(
                        f"Cannot use {size!r} as the {name}. Only a rate can be a pair (up, down). "
                        "For an asymmetric shape, give the templates up and down."
                    )
                sizes["rate"], sizes["rate_down"] = (fixed_slot(s, name, bounds) for s in size)
            elif size is not None:
                sizes[kind] = fixed_slot(size, name, bounds)
    return found


def _varied(systematic: Systematic, spectra: Spectra, signals: Sequence[Component]) -> list[Sizes]:
    """For each category, the changes of the rate and of the shape that the templates make."""
    nominal, *others = ([term.shape for term in each.terms] for each in signals)
    if not all(isinstance(each, Template) for each in nominal) or any(o != nominal for o in others):
        raise InputError(
            f"The systematic {systematic.name!r} has templates, so it needs one signal whose shape "
            "is the nominal polon.Template (--shape FILE). For another shape, give the "
            "systematic's rate, mass and width."
        )
    templates, found = cast(list[Template], nominal), list[Sizes]()
    with naming(f"The systematic {systematic.name!r}"):
        ups, downs = (_read(each, spectra, templates) for each in (systematic.up, systematic.down))
        for template, up, down in zip(templates, ups, downs, strict=True):
            if (up is None) != (down is None):
                raise InputError("Give its up and down templates for the same categories.")
            if up is None or down is None or not template.events:
                found.append({})
                continue
            rate, rate_down = (_ratio(each, template) - 1 for each in (up, down))
            shapes = template._varied(up), template._varied(down)
            found.append({"rate": rate, "rate_down": rate_down, "shapes": shapes})
    return found


def _read(given: Any, spectra: Spectra, nominal: Sequence[Template]) -> list[Template | None]:
    """One variation's template in each category, or None where it has none."""

    def template(each: Any) -> Template:
        return each if isinstance(each, Template) else Template(each, signed=nominal[0].signed)

    given = given if isinstance(given, Mapping) and not is_uhi(given) else template(given)
    if len(spectra) > 1 and len(set(nominal)) != (len(spectra) if is_by_category(given) else 1):
        raise InputError(
            "Give its templates as the nominal one is given: one for each category, or one for all."
        )
    named = zip(spectra, by_category(given, "template", spectra, optional=True), strict=True)
    return [None if each is None else part_of(template(each), name) for name, each in named]


def _ratio(varied: Template, nominal: Template) -> float:
    if not np.allclose(varied._span, nominal._span, rtol=0, atol=1e-6 * np.ptp(nominal._span)):
        raise InputError(
            "Its template covers {:g} to {:g}, and the nominal one {:g} to {:g}. Give both the "
            "same range, or their yields cannot be compared.".format(*varied._span, *nominal._span)
        )
    if not 1 / _OTHER_SCALE < (ratio := varied.events / nominal.events) < _OTHER_SCALE:
        raise InputError(
            f"Its template has {varied.events:.4g} events, and the nominal one "
            f"{nominal.events:.4g}. Give the whole varied histogram, scaled as the nominal one is."
        )
    return ratio
