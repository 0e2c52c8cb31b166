"""A spectrum as Poisson counts: weighted bins are rescaled so that mean and variance agree."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon.spectra.spectrum import Spectrum

# Effective entries needed to measure a bin's typical weight to about 10%.
_ENTRIES_FOR_SCALE = 100


@dataclass(frozen=True)
class Counts:
    """``values`` ~ Poisson(events / scale + shift), after Bohm and Zech, NIM A 748 (2014) 1.

    ``shift`` is zero except in a bin whose weights sum to zero or less, which it gives its
    variance.
    """

    spectrum: Spectrum
    values: Floats
    scale: Floats
    shift: Floats

    @classmethod
    def of(cls, spectrum: Spectrum) -> "Counts":
        sums, variances = spectrum.counts, spectrum.variances
        if variances is None:
            return cls(spectrum, sums, np.ones_like(sums), np.zeros_like(sums))
        scale = _typical_weights(sums, variances)
        shift = np.where(sums <= 0, variances / scale**2 - sums / scale, 0.0)
        return cls(spectrum, np.maximum(sums / scale + shift, 0.0), scale, shift)

    def expecting(self, events: Floats) -> "Counts":
        """The counts that equal an expectation, with this spectrum's weights."""
        return dataclasses.replace(self, values=events / self.scale, shift=0 * self.shift)

    def toy(self, events: Floats, generator: np.random.Generator) -> "Counts":
        """Simulated counts around an expectation, with this spectrum's weights."""
        expected = self.expecting(events)
        return dataclasses.replace(expected, values=poisson_counts(expected.values, generator)[0])


def poisson_counts(rate: Floats, generator: np.random.Generator, toys: int = 1) -> Floats:
    """A row of simulated counts for each toy. Rates beyond NumPy's reach are drawn as normal."""
    drawn = np.minimum(rate, 1e15)
    counts = generator.poisson(drawn, (toys, len(rate))).astype(float)
    if (drawn < rate).any():
        counts = np.where(drawn < rate, rate + (counts - drawn) * np.sqrt(rate / 1e15), counts)
    return counts


def _typical_weights(sums: Floats, variances: Floats) -> Floats:
    """Σw² / Σw of each bin, pooled with its neighbours until there are enough entries."""
    if sums.sum() <= 0:
        raise InputError(
            "The weights of this histogram sum to zero or less, so it has no positive rate to "
            "fit. Give the spectrum before any subtraction."
        )
    scale = np.full(len(sums), variances.sum() / sums.sum())
    pending = np.ones(len(sums), dtype=bool)
    pooled, reach = np.array([sums, variances]), 1
    # Each pass triples the pool. Running sums would lose the tail of a steep spectrum.
    padded = np.pad(pooled, ((0, 0), (len(sums), len(sums))))
    while pending.any() and reach <= len(sums):
        total, variance = padded[:, len(sums) : 2 * len(sums)]
        enough = pending & (total > 0) & (total**2 >= _ENTRIES_FOR_SCALE * (1 - 1e-9) * variance)
        scale[enough] = variance[enough] / total[enough]
        pending &= ~enough
        wider = padded.copy()
        wider[:, reach:] += padded[:, :-reach]
        wider[:, :-reach] += padded[:, reach:]
        padded, reach = wider, 3 * reach
    return scale


def erase(spectrum: Spectrum, hidden: Flags) -> Spectrum:
    """The spectrum without anything that depends on the hidden bins, such as its cut flow."""
    counts = np.where(hidden, 0.0, spectrum.counts)
    variances = None if spectrum.variances is None else np.where(hidden, 0.0, spectrum.variances)
    if variances is not None and (variances == counts).all():
        variances = None
    kept = {"simulated": True} if spectrum.provenance.get("simulated") else {}
    return dataclasses.replace(
        spectrum, counts=counts, variances=variances, notes=(), provenance=kept
    )
