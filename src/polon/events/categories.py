"""The built-in categories of each release. An event goes to the first one that takes it.

Those of 2025 follow the discovery (ATLAS, arXiv:1207.7214), as far as the ntuples allow: they do
not say whether a photon converted. A value on a threshold fails.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polon.events.pairs import Events, two_hardest
from polon.events.selections import Test

OTHER_CATEGORY = "rest"

_CENTRAL_ETA, _HIGH_PTT = 0.75, 60.0
_JET_PT, _DIJET_MASS, _DIJET_ETA_GAP, _RECOIL_ANGLE = 25.0, 400.0, 2.8, 2.6


def central(events: Events) -> NDArray[Any]:
    return np.logical_and(*(abs(events._both.eta) < _CENTRAL_ETA))


def unconverted_central(events: Events) -> NDArray[Any]:
    return central(events) & np.logical_and(*(events._both.convType == 0))


def high_ptt(events: Events) -> NDArray[Any]:
    return events.ptt > _HIGH_PTT


def central_high_ptt(events: Events) -> NDArray[Any]:
    return central(events) & high_ptt(events)


def two_jets(events: Events) -> NDArray[Any]:
    """Like vector boson fusion: the two hardest jets are far apart, and opposite the photons."""
    chunk = events._chunk
    takes = chunk.jets("pt").counts.take(events._rows) >= 2
    events = events._where(takes)
    slots = two_hardest(chunk.jets("pt"), events._rows)
    pt, eta, phi, energy = (
        chunk.jets(field).at(events._rows, slots).astype(float)
        for field in ("pt", "eta", "phi", "e")
    )
    transverse = (pt * np.exp(1j * phi)).sum(axis=0)
    along_beam = (pt * np.sinh(eta)).sum(axis=0)
    mass_squared = energy.sum(axis=0) ** 2 - abs(transverse) ** 2 - along_beam**2
    angle = abs(np.angle(transverse * events._transverse_momenta.sum(axis=0).conj()))
    takes[np.flatnonzero(takes)] = (
        (pt > _JET_PT).all(axis=0)
        & (mass_squared > _DIJET_MASS**2)
        & (abs(eta[0] - eta[1]) > _DIJET_ETA_GAP)
        & (angle > _RECOIL_ANGLE)
    )
    return takes


CATEGORIES: dict[str, dict[str, Test]] = {
    "atlas-2025": {
        "two_jets": two_jets,
        "central_high_ptt": central_high_ptt,
        "central_low_ptt": central,
        "rest_high_ptt": high_ptt,
    },
    "atlas-2020": {"unconverted_central": unconverted_central},
}
