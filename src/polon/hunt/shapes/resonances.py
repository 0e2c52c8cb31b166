"""Breit-Wigner resonances, smeared by a Gaussian resolution.

Each density is a sum of simple poles, so its integral is a sum of complex logarithms. Smearing
replaces each logarithm with its mean over the resolution, which has a closed series.
"""

from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import polynomial

from polon._arrays import Floats
from polon._errors import InputError
from polon._moved import stable_pickle
from polon.hunt.shapes.base import Column, Vectorised, from_tails
from polon.hunt.shapes.settings import Setting


@stable_pickle
class Voigt(Vectorised):
    """A Breit-Wigner, 1 / ((x − mass)² + Γ²/4), smeared by a Gaussian whose σ is the width.

    Args:
        gamma: The full width Γ at half maximum, before smearing.
    """

    name = "voigt"
    _minima: ClassVar = {"gamma": 0.0}

    def __init__(self, *, gamma: Setting) -> None:
        super().__init__(gamma=gamma)

    def _areas(self, edges: Floats, mass: Column, width: Column, values: Any) -> Floats:
        x = edges - mass
        tail = _smeared_log(abs(x) + 0.5j * values["gamma"], width).imag / np.pi
        return np.maximum(from_tails(x, tail), 0.0)


@stable_pickle
class BreitWigner(Vectorised):
    """A relativistic Breit-Wigner, smeared by a Gaussian whose σ is the width.

    Before smearing the density is proportional to 1 / ((x² − M²)² + M²Γ²) for x > 0, where M is
    the mass and Γ is constant (Particle Data Group, "Resonances"). What the resolution would carry
    below zero is reflected, so the area above zero is 1.

    Args:
        gamma: The natural width Γ.
    """

    name = "breit-wigner"
    _minima: ClassVar = {"gamma": 0.0}

    def __init__(self, *, gamma: Setting) -> None:
        super().__init__(gamma=gamma)

    def _areas(self, edges: Floats, mass: Column, width: Column, values: Any) -> Floats:
        if np.min(mass) <= 0:
            raise InputError(
                f"A relativistic Breit-Wigner needs a positive mass, not {np.min(mass):g}. Keep "
                "the window above zero, or use polon.Voigt."
            )
        # The density is Im 1 / (x² − pole²), with poles at ±pole and their conjugates.
        pole = np.sqrt(mass * (mass + 1j * values["gamma"]))
        x = np.maximum(edges, 0.0 * width)  # with a row for each width
        past = x - pole.real
        near, mirror = _smeared_log(np.array([abs(past) + 1j * pole.imag, x + pole]), width)
        logs = np.where(past > 0, mirror - near.conj(), near - mirror)
        tail = (logs / pole).imag / (np.pi * (1 / pole).real)
        return np.maximum(from_tails(past, tail), 0.0)


def _series(terms: int) -> tuple[float, Any]:
    """The scale L and the polynomial Q of ``_smeared_log``."""
    scale = np.sqrt(terms / np.sqrt(2))
    angles = np.pi * (np.arange(4 * terms) + 0.5) / (4 * terms)
    t = scale * np.tan(angles / 2)
    cosines = np.cos(np.outer(np.arange(1, terms + 1), angles))
    fourier = (cosines * np.exp(-t * t) * (scale**2 + t * t)).mean(axis=1)
    quotient, _ = polynomial.polydiv(polynomial.polyint(fourier, lbnd=-1), [1.0, 1.0])
    return scale, np.sqrt(np.pi) / scale * quotient.astype(complex)


_SCALE, _COEFFICIENTS = _series(40)  # enough for double precision


def _smeared_log(z: Any, sigma: Column) -> Any:
    """The mean of log(z − σg) over a standard normal g, for Im z ≥ 0.

    Its derivative is the Faddeeva function. Weideman's rational series for that (SIAM J. Numer.
    Anal. 31 (1994) 1497) integrates term by term to log(z + a) − u Q(u − 1), with a = i√2 Lσ and
    u = 2a / (z + a). One expression holds everywhere, so there is no seam to spoil a derivative.
    """
    a = 1j * np.sqrt(2) * _SCALE * sigma
    moved = z + a
    u = 2 * a / moved
    argument, total = u - 1, np.zeros_like(u)
    for coefficient in _COEFFICIENTS[::-1]:
        total *= argument
        total += coefficient
    # NumPy's complex logarithm is several times slower than its two parts.
    return np.log(abs(moved)) + 1j * np.arctan2(moved.imag, moved.real) - u * total
