"""The ATLAS diphoton selections, and users' changes to them.

A stored value is compared with its threshold in the precision it is stored in. In double
precision, an η stored as 1.37 would lie above 1.37.
"""

import copy
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polon._errors import InputError, PolonError
from polon._moved import stable_pickle
from polon.events.pairs import Events, Photons

Test = Callable[[Events], Any]


class RequestError(InputError):
    """A user's function or choice is at fault, and no file is, so none may be skipped for it."""


class Cut(NamedTuple):
    name: str
    apply: Callable[[Events], Events]


def _on_pair(name: str, test: Test) -> Cut:
    def apply(events: Events) -> Events:
        events = events._paired()
        return events._where(test(events))

    return Cut(name, apply)


def _on_both(name: str, test: Callable[[Photons], NDArray[Any]]) -> Cut:
    return _on_pair(name, lambda events: np.logical_and(*test(events._both)))


def _relative(photons: Photons, cone: str) -> NDArray[Any]:
    return photons._stored(cone) / photons._stored("pt")


def _atlas_2025(t: Mapping[str, float]) -> list[Cut]:
    """The selection of Saha, Gandrakota and Morozov. A value on a threshold passes."""

    def hard_enough(events: Events) -> NDArray[Any]:
        pt = events._both.pt
        lead, sub = pt if events._stored_order else (np.maximum(*pt), np.minimum(*pt))
        return (lead >= t["lead_pt"]) & (sub >= t["sub_pt"])

    def outside_crack(photons: Photons) -> NDArray[Any]:
        eta = abs(photons.eta)
        return (eta <= t["crack_low"]) | (eta >= t["crack_high"])

    lead, sub = t["lead_pt_over_mass"], t["sub_pt_over_mass"]
    return [
        _on_both("both tight", lambda photons: photons.isTightID),
        _on_pair(f"pT >= {t['lead_pt']:g} and >= {t['sub_pt']:g} GeV", hard_enough),
        _on_both(
            f"ptcone20 / pT <= {t['isolation']:g}, both",
            lambda photons: _relative(photons, "ptcone20") <= t["isolation"],
        ),
        _on_both(f"neither in {t['crack_low']:g} < |eta| < {t['crack_high']:g}", outside_crack),
        _on_pair("m > 0", lambda events: events.mass > 0),
        _on_pair(
            f"pT / m >= {lead:g}" + (", both" if lead == sub else f" and >= {sub:g}"),
            lambda e: (e.lead.pt / e.mass >= lead) & (e.sub.pt / e.mass >= sub),
        ),
    ]


def _atlas_2020(t: Mapping[str, float]) -> list[Cut]:
    """The selection of ATL-OREACH-PUB-2020-001. A value on a threshold fails."""

    def in_acceptance(photons: Photons) -> NDArray[Any]:
        eta = abs(photons.eta)
        return (eta < t["max_eta"]) & ((eta < t["crack_low"]) | (eta > t["crack_high"]))

    def two_good_photons(events: Events) -> Events:
        return events._with_exactly_two(
            lambda photons: photons.isTightID, lambda photons: photons.pt > t["pt"], in_acceptance
        )

    def isolated(photons: Photons) -> NDArray[Any]:
        track, calorimeter = _relative(photons, "ptcone30"), _relative(photons, "etcone20")
        return (track < t["isolation"]) & (calorimeter < t["isolation"])

    lead, sub = t["lead_pt_over_mass"], t["sub_pt_over_mass"]
    return [
        Cut("trigP", lambda events: events._where(events._numbers("trigP"))),
        Cut("exactly two good photons", two_good_photons),
        _on_both(f"ptcone30 / pT and etcone20 / pT < {t['isolation']:g}, both", isolated),
        _on_pair(
            f"pT / m > {lead:g} and > {sub:g}",
            lambda e: (e.lead.pt / e.mass > lead) & (e.sub.pt / e.mass > sub),
        ),
        _on_pair(
            f"{t['mass_low']:g} < m < {t['mass_high']:g} GeV",
            lambda events: (events.mass > t["mass_low"]) & (events.mass < t["mass_high"]),
        ),
    ]


_CUTS = {"atlas-2025": _atlas_2025, "atlas-2020": _atlas_2020}
_SHARED = {"crack_low": 1.37, "crack_high": 1.52, "lead_pt_over_mass": 0.35}
_THRESHOLDS = {
    "atlas-2025": {
        "lead_pt": 50.0,
        "sub_pt": 30.0,
        "isolation": 0.055,
        **_SHARED,
        "sub_pt_over_mass": 0.35,
    },
    "atlas-2020": {
        "pt": 25.0,
        "max_eta": 2.37,
        "isolation": 0.065,
        **_SHARED,
        "sub_pt_over_mass": 0.25,
        "mass_low": 105.0,
        "mass_high": 160.0,
    },
}


@stable_pickle
class Selection:
    """A built-in selection, ``"atlas-2025"`` or ``"atlas-2020"``, with any thresholds changed.

    ``atlas-2025`` is that of Saha, Gandrakota and Morozov, and ``atlas-2020`` that of
    ATL-OREACH-PUB-2020-001.

    Args:
        name: The built-in selection to start from.
        **thresholds: New values for any of :attr:`thresholds`, with momenta and masses in GeV.

    Example:
        >>> looser = Selection("atlas-2025", lead_pt=40)
        >>> central = looser.with_cut("central", lambda events: abs(events.lead.eta) < 1.37)
        >>> central.cuts[1], central.cuts[-1]
        ('pT >= 40 and >= 30 GeV', 'central')
    """

    def __init__(self, name: str, /, **thresholds: float) -> None:
        if not isinstance(name, str) or name not in _CUTS:
            raise InputError(f"Unknown selection {name!r}; choose from {', '.join(_CUTS)}.")
        for key, value in thresholds.items():
            if key not in _THRESHOLDS[name]:
                known = ", ".join(_THRESHOLDS[name])
                raise InputError(f"{name} has no threshold {key!r}; it has {known}.")
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"The threshold {key} must be a finite number, not {value!r}.")
        self._name = name
        self._thresholds = _THRESHOLDS[name] | {k: float(v) for k, v in thresholds.items()}
        self._removed: tuple[str, ...] = ()
        self._added: dict[str, Test] = {}

    @property
    def name(self) -> str:
        """The built-in selection that this one starts from."""
        return self._name

    @property
    def thresholds(self) -> dict[str, float]:
        """Every threshold by name, with momenta and masses in GeV."""
        return dict(self._thresholds)

    @property
    def cuts(self) -> tuple[str, ...]:
        """The names of the cuts, in order."""
        return tuple(cut.name for cut in self._steps())

    def with_cut(self, name: str, test: Test) -> "Selection":
        """A copy with one more cut at the end. ``test(events)`` is True for events to keep."""
        if not isinstance(name, str) or not name.strip() or not callable(test):
            raise InputError("Give a cut a name and a function: with_cut('name', function).")
        if name in ("all", *self.cuts):
            raise InputError(f"The cut flow already has a row {name!r}; choose another name.")
        changed = copy.copy(self)
        changed._added = self._added | {name: test}
        return changed

    def without_cut(self, name: str) -> "Selection":
        """A copy that lacks the cut of this name."""
        if name not in self.cuts:
            raise InputError(f"There is no cut {name!r}; the cuts are {list(self.cuts)}.")
        changed = copy.copy(self)
        changed._added = {key: test for key, test in self._added.items() if key != name}
        if name not in self._added:
            changed._removed = (*self._removed, name)
        return changed

    def __repr__(self) -> str:
        return f"<Selection {self.name}: {'; '.join(self.cuts)}>"

    def _steps(self) -> list[Cut]:
        # Built anew on each worker, so that a selection pickles if the user's functions do.
        built_in = _CUTS[self._name](self._thresholds)
        added = [_on_pair(name, checked(name, test)) for name, test in self._added.items()]
        return [cut for cut in built_in if cut.name not in self._removed] + added

    def _describe(self) -> dict[str, Any]:
        changed = self._thresholds != _THRESHOLDS[self._name]
        return {
            "name": self._name,
            "modified": changed or bool(self._removed or self._added),
            "thresholds": self.thresholds,
            "removed_cuts": list(self._removed),
            "added_cuts": list(self._added),
        }


def checked(name: str, test: Test) -> Test:
    """A user's function, made to give one truth value per event or an error that names it."""

    def run(events: Events) -> NDArray[Any]:
        if len(events) == 0:
            return np.zeros(0, bool)
        try:
            answer = test(events)
        except PolonError:
            raise
        except Exception as error:
            raise RequestError(
                f"The cut {name!r} raised {type(error).__name__}: {error}"
            ) from error
        try:
            mask = np.asarray(answer.tolist() if np.ma.is_masked(answer) else answer)
            given = f"{mask.dtype} values of shape {mask.shape}"
        except (TypeError, ValueError):
            mask, given = np.zeros(0), "lists or missing values"
        if mask.dtype != bool or mask.shape != (len(events),):
            raise RequestError(
                f"The cut {name!r} must return one True or False for each of its {len(events)} "
                f"events, but returned {given}."
            )
        return mask

    return run
