"""A spectrum as counts with a law: Poisson, scaled Poisson for weights, Gaussian if subtracted."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon.gp.likelihood import bounded_exp, half_deviance
from polon.hunt.model.weights import is_subtracted, pooled_variances, typical_weights
from polon.spectra.spectrum import Spectrum

# A deficit must leave the rate positive, so the rate bends away from zero over this fraction of the
# background. It leaves any deficit of less than four fifths all but unchanged.
_SOFTNESS = 0.025
# The likelihood divides by the square of a rate, which must not underflow.
_SMALLEST_RATE = 1e-100


class Curvatures(NamedTuple):
    """Each bin's log-likelihood, its slopes by the process λ and the peaks g, and −∂²."""

    value: Floats
    by_process: Floats
    by_peaks: Floats
    process_process: Floats
    process_peaks: Floats
    peaks_peaks: Floats


def bent_total(background: Floats, peaks: Floats) -> tuple[Floats, Floats]:
    """b + g, kept positive as b s log(1 + exp((1 + g / b) / s)), and its slope by g."""
    depth = (1 + np.minimum(peaks / background, 0.0)) / _SOFTNESS
    bent = np.maximum(background * _SOFTNESS * np.logaddexp(0.0, depth), _SMALLEST_RATE)
    return np.where(peaks < 0, bent, background + peaks), expit(depth)


def poisson_curvatures(counts: Floats | None, process: Floats, peaks: Floats) -> Curvatures:
    """For counts ~ Poisson(exp(λ) + g). Without counts, the curvatures are Fisher's."""
    background = bounded_exp(process)
    total = background + peaks
    # The bend changes nothing until a deficit takes most of the background.
    if np.count_nonzero(total > 0.6 * background) == total.size:
        ratio = np.ones(total.shape) if counts is None else counts / total
        weight, surplus = ratio / total, ratio - 1
        mixed = weight * background
        value = 0 * total if counts is None else -half_deviance(counts, total)
        own = background - mixed * peaks
        return Curvatures(value, surplus * background, surplus, own, mixed, weight)
    total, through = bent_total(background, peaks)
    counts = total if counts is None else counts
    deficit = np.minimum(peaks, 0.0)
    slope = np.where(peaks < 0, total - deficit * through, background)
    surplus, weight = counts / total - 1, counts / total / total
    bend, share = surplus * through * (1 - through) / _SOFTNESS, deficit / background
    return Curvatures(
        -half_deviance(counts, total),
        surplus * slope,
        surplus * through,
        weight * slope**2 - surplus * slope - bend * share * deficit,
        weight * slope * through + bend * share,
        weight * through**2 - bend / background,
    )


def gaussian_curvatures(counts: Floats | None, process: Floats, peaks: Floats) -> Curvatures:
    """For counts ~ N(λ + g, 1)."""
    total = process + peaks
    residual, one = 0 * total if counts is None else counts - total, np.ones_like(total)
    return Curvatures(-0.5 * residual**2, residual, residual, one, one, one)


@dataclass(frozen=True)
class Counts:
    """``values`` ~ Poisson(events / scale + shift), after Bohm and Zech, NIM A 748 (2014) 1.

    ``shift`` is zero except in a bin whose weights sum to zero or less. There it raises the count
    to the bin's variance.
    If ``gaussian``, values ~ N(events / scale, 1). ``values`` may hold rows of toys.
    """

    values: Floats
    scale: Floats
    shift: Floats
    gaussian: bool = False

    @classmethod
    def of(cls, spectrum: Spectrum, likelihood: str = "auto") -> "Counts":
        sums, variances = spectrum.counts, spectrum.variances
        if likelihood == "gaussian" and variances is None:
            raise InputError(
                "A Gaussian likelihood needs each bin's variance. Give a histogram with weights, "
                "or a table with errors."
            )
        if variances is None:
            return cls(sums, np.ones_like(sums), np.zeros_like(sums))
        if likelihood == "gaussian" or (likelihood == "auto" and is_subtracted(sums, variances)):
            scale = np.sqrt(pooled_variances(variances))
            return cls(sums / scale, scale, np.zeros_like(sums), gaussian=True)
        scale = typical_weights(sums, variances)
        shift = np.where(sums <= 0, variances / scale**2 - sums / scale, 0.0)
        return cls(np.maximum(sums / scale + shift, 0.0), scale, shift)

    def background(self, process: Floats) -> Floats:
        return process if self.gaussian else bounded_exp(process)

    def total(self, process: Floats, peaks: Floats) -> Floats:
        background = self.background(process)
        if self.gaussian or not np.count_nonzero(peaks < 0):
            return background + peaks
        return bent_total(background, peaks)[0]

    def within(self, bins: slice) -> "Counts":
        return Counts(self.values[..., bins], self.scale[bins], self.shift[bins], self.gaussian)

    def expecting(self, events: Floats) -> "Counts":
        """The counts that equal an expectation, with this spectrum's weights."""
        return dataclasses.replace(self, values=events / self.scale, shift=0 * self.shift)

    def drawn(self, generator: np.random.Generator, toys: int) -> Floats:
        """Rows of simulated counts around ``values``. Rates above 10¹⁵ are drawn as normal."""
        if self.gaussian:
            return generator.normal(self.values, 1.0, (toys, len(self.values)))
        rate, reached = self.values, np.minimum(self.values, 1e15)
        counts = generator.poisson(reached, (toys, len(rate))).astype(float)
        if (reached < rate).any():
            counts = np.where(reached < rate, rate + (counts - 1e15) * np.sqrt(rate / 1e15), counts)
        return counts


def erase(spectrum: Spectrum, hidden: Flags) -> Spectrum:
    """The spectrum without anything that depends on the hidden bins, such as its cut flow."""
    if not hidden.any():
        return spectrum
    counts = np.where(hidden, 0.0, spectrum.counts)
    variances = None if spectrum.variances is None else np.where(hidden, 0.0, spectrum.variances)
    if variances is not None and (variances == counts).all():
        variances = None
    kept = {"simulated": True} if spectrum.provenance.get("simulated") else {}
    return dataclasses.replace(
        spectrum, counts=counts, variances=variances, notes=(), provenance=kept
    )
