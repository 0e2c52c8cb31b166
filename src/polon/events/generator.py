"""A toy generator of events with two photons and jets. It simulates no detector.

Jets are drawn first, and the photon pair recoils against them. Its decay is then boosted from its
own frame, so the photons' pT and η follow from kinematics. The numbers below are no predictions.
They make the categories' shares of signal and background roughly those of ATLAS's 2025 data.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polon._arrays import Floats

_HIGGS_MASS = 125.0
# The share of events with two forward jets, in signal and in background.
_FUSION_SHARES = 0.07, 0.012
_LEAST_MASS, _MASS_POWER = 85.0, 3.6
_MOST_JETS, _LEAST_JET_PT, _MOST_JET_ETA = 4, 20.0, 2.5
_LEAST_PHOTON_PT, _MOST_PHOTON_ETA = 25.0, 2.37


@dataclass(frozen=True)
class Particles:
    """Arrays with a row for each event, in GeV. Only the ``stored`` entries are in the ntuple."""

    pt: Floats
    eta: Floats
    phi: Floats
    stored: NDArray[np.bool_]


def generate(rng: np.random.Generator, is_signal: NDArray[np.bool_]) -> tuple[Particles, Particles]:
    """The two photons, and the jets, of events in which both photons reach the calorimeter."""
    size = len(is_signal)
    photons, jets = np.empty((3, size, 2)), np.empty((3, size, _MOST_JETS))
    missing = np.arange(size)
    while len(missing):
        new_jets = _jets(rng, is_signal[missing])
        pt, eta, _ = new_photons = _photons(rng, is_signal[missing], new_jets)
        photons[:, missing], jets[:, missing] = new_photons, new_jets
        missing = missing[~((pt > _LEAST_PHOTON_PT) & (abs(eta) < _MOST_PHOTON_ETA)).all(axis=1)]
    is_seen = (jets[0] > _LEAST_JET_PT) & (abs(jets[1]) < _MOST_JET_ETA)
    return (
        Particles(photons[0], photons[1], photons[2], np.ones((size, 2), bool)),
        Particles(jets[0], jets[1], jets[2], is_seen),
    )


def _jets(rng: np.random.Generator, is_signal: NDArray[np.bool_]) -> Floats:
    """pT, η and φ; a pT of zero is no jet. Gluons radiate more than quarks, so ggH has more."""
    shape, signal = (len(is_signal), _MOST_JETS), is_signal[:, None]
    is_there = rng.random(shape) < np.where(signal, 0.27, 0.17)
    pt = is_there * (_LEAST_JET_PT + np.where(signal, 21, 14) * rng.lognormal(0, 0.9, shape))
    eta, phi = rng.normal(0, 1.6, shape), rng.uniform(-np.pi, np.pi, shape)
    # Vector boson fusion leaves a hard jet near each beam, and nothing between them.
    fusion = np.flatnonzero(rng.random(len(is_signal)) < np.where(is_signal, *_FUSION_SHARES))
    pt[fusion] = 0
    pt[fusion, :2] = _LEAST_JET_PT + rng.gamma(2, 25, (len(fusion), 2))
    eta[fusion, :2] = rng.normal([2.5, -2.5], 1.0, (len(fusion), 2))
    return np.array([pt, eta, phi])


def _photons(rng: np.random.Generator, is_signal: NDArray[np.bool_], jets: Floats) -> Floats:
    """Measured pT, η and φ of a pair that recoils against the jets and some softer radiation."""
    size = len(is_signal)
    mass = np.where(is_signal, _HIGGS_MASS, _LEAST_MASS * (1 + rng.pareto(_MASS_POWER, size)))
    jet_pt, _, jet_phi = jets
    recoil = -(jet_pt * [np.cos(jet_phi), np.sin(jet_phi)]).sum(axis=2)
    px, py = rng.normal(recoil, 9)
    # The background is mostly from a quark and a slower antiquark, so it moves along a beam.
    boost = np.where(is_signal, 0, rng.choice([-1.9, 1.9], size))
    rapidity = rng.normal(boost, np.where(is_signal, 1.7, 1.05))
    transverse_mass = np.sqrt(mass**2 + px**2 + py**2)
    pair = np.array([px, py, transverse_mass * np.sinh(rapidity)])
    energy = transverse_mass * np.cosh(rapidity)

    # A Higgs boson decays evenly in all directions, and the background prefers the beams'.
    cos = np.where(is_signal, rng.uniform(-1, 1, size), np.tanh(rng.normal(0, 0.8, size)))
    sin, azimuth = np.sqrt(1 - cos**2), rng.uniform(-np.pi, np.pi, size)
    at_rest = mass / 2 * np.array([sin * np.cos(azimuth), sin * np.sin(azimuth), cos])
    first = at_rest + pair * ((pair * at_rest).sum(axis=0) / (mass * (energy + mass)) + 0.5)
    x, y, z = np.stack([first, pair - first], axis=-1)

    pt = np.hypot(x, y)
    eta = np.arcsinh(z / pt)
    # There is more material before the calorimeter at larger η, so the energy is less precise.
    resolution = 0.0135 + 0.006 * np.minimum(abs(eta), 1.5)
    return np.array([pt * rng.normal(1, resolution), eta, np.arctan2(y, x)])
