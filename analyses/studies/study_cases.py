"""One scan of the search study: its input, its variants, and what came of it."""

import time
from dataclasses import dataclass, replace

import numpy as np

import polon

VARIANTS = ("mirrored", "trimmed", "split")
# A peak is claimed above this global Z, unless it is ambiguous.
CLAIM = 3.0


@dataclass(frozen=True)
class Case:
    """``polon.scan(case.data, **case.options)`` is the scan.

    Attributes:
        counts: A row for each category.
        settings: The scan's options, but for the categories' fractions.
        masses: Where the true peaks are.
        signal: The events of a simulated signal.
        variances: Those of the counts of a single category, if its events have weights.
    """

    counts: np.ndarray
    edges: np.ndarray
    settings: dict
    fractions: tuple = (1.0,)
    masses: tuple = ()
    signal: float = 0.0
    variances: np.ndarray | None = None

    @property
    def data(self):
        if self.variances is not None:
            bins = {"low": self.edges[:-1], "high": self.edges[1:]}
            return bins | {"count": self.counts[0], "variance": self.variances[0]}
        spectra = [(each, self.edges) for each in self.counts]
        return spectra[0] if len(spectra) == 1 else _by_category(spectra)

    @property
    def options(self):
        several = len(self.counts) > 1
        return self.settings | ({"fractions": _by_category(self.fractions)} if several else {})

    def width(self, mass):
        width = self.settings["width"]
        return width(mass) if callable(width) else width

    def variant(self, name, generator):
        return self.split(generator) if name == "split" else getattr(self, name)()

    def mirrored(self):
        """Reflected about the middle of the range."""
        total = self.edges[0] + self.edges[-1]
        settings = dict(self.settings)
        if callable(settings["width"]):
            settings["width"] = lambda mass: self.width(total - mass)
        if "mask" in settings:
            settings["mask"] = [(total - high, total - low) for low, high in settings["mask"]]
        masses = tuple(total - each for each in self.masses)
        changed = self._with_bins(slice(None, None, -1), total - self.edges[::-1])
        return replace(changed, settings=settings, masses=masses)

    def trimmed(self):
        """Without the first and the last bin."""
        return self._with_bins(slice(1, -1), self.edges[1:-1])

    def split(self, generator):
        """With each event of the first category put at random into one of two."""
        first, *others = self.counts
        half = generator.binomial(np.rint(first).astype(np.int64), 0.5)
        fractions = (self.fractions[0] / 2,) * 2 + self.fractions[1:]
        return replace(self, counts=np.array([half, first - half, *others]), fractions=fractions)

    def _with_bins(self, bins, edges):
        variances = None if self.variances is None else self.variances[:, bins]
        return replace(self, counts=self.counts[:, bins], edges=edges, variances=variances)


def _by_category(values):
    return {f"c{number}": each for number, each in enumerate(values)}


class Outcome:
    """The result of a case's scan, or the exception that it raised. That has no peaks."""

    def __init__(self, case):
        self.case, self.result, self.error = case, None, None
        start = time.process_time()
        try:
            self.result = polon.scan(case.data, **case.options)
        except Exception as error:
            self.error = " ".join(f"{type(error).__name__}: {error}".split())
        self.seconds = time.process_time() - start
        self.valid = not self.error and bool(self.result.valid)
        self.peaks = [] if self.error else list(self.result.peaks)
        strong = [each for each in self.peaks if each.global_z > CLAIM]
        self.ambiguous = [each for each in strong if is_ambiguous(each)]
        self.claimed = [each for each in strong if not is_ambiguous(each)]

    def near(self, peaks, mass, widths=1.5):
        return [each for each in peaks if abs(each.mass - mass) <= widths * self.case.width(mass)]

    def z(self, mass):
        """The local Z of the peak at a mass or, if none is listed, that of the nearest point."""
        if self.error or not self.result.points:
            return np.nan
        nearest = min(self.result.points, key=lambda each: abs(each.mass - mass))
        return max(each.local_z for each in self.near(self.peaks, mass) or [nearest])

    def __str__(self):
        if self.error:
            return f"raised {self.error}"
        fatal = [each.code for each in self.result.diagnostics if each.fatal]
        structure = (f"{each.kind} at {each.at:.5g}" for each in self.result.background.structure)
        parts = {
            "claimed": map(_peak_text, self.claimed[:8]),
            "ambiguous": map(_peak_text, self.ambiguous[:8]),
            "fatal": dict.fromkeys(fatal),
            "structure": dict.fromkeys(structure),
        }
        return "; ".join(f"{name}: {', '.join(texts) or 'none'}" for name, texts in parts.items())


def is_ambiguous(peak):
    return getattr(peak, "ambiguous", False)


def _peak_text(peak):
    robust = getattr(peak, "robust_z", None)
    notes = [f"Z {peak.local_z:.1f}"]
    notes += [] if robust is None else [f"robust {robust:.1f}"]
    notes += ["own shape"] if getattr(peak, "own_shape", False) else []
    return f"{peak.mass:.5g} ({', '.join(notes)})"


def moves(before, after):
    """How the Z of each true peak changed, where that is by more than 1 and more than 20%."""
    masses = zip(before.case.masses, after.case.masses, strict=True)
    changes = [(mass, before.z(mass), after.z(moved)) for mass, moved in masses]
    return [
        f"Z at {mass:.5g} moved from {old:.1f} to {new:.1f}"
        for mass, old, new in changes
        if not abs(new - old) <= max(1, 0.2 * abs(old))
    ]
