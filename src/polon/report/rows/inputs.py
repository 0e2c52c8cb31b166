"""The rows on what was read."""

from typing import Any

from polon.hunt.results import BinnedModel
from polon.hunt.results.parts import bins_of
from polon.report.kind import Row
from polon.report.rounding import number, span


def input_rows(result: Any) -> list[Row]:
    """What was read from where, and any of the reader's notes that no warning repeats."""
    found = []
    for name, bins in bins_of(result).items():
        found.append((f"Input {name}".rstrip(), _described(bins)))
        notes = [n for n in bins.spectrum.notes if not any(n in w for w in result.warnings)]
        found += [("Note", note) for note in notes]
    return found


def _described(bins: BinnedModel) -> str:
    spectrum = bins.spectrum
    simulated = "simulated " if spectrum.provenance.get("simulated") else ""
    weighted = "" if spectrum.variances is None else "weighted "
    extent = span((spectrum.edges[0], spectrum.edges[-1]), spectrum.unit)
    events = f"{number(spectrum.counts.sum())} {weighted}{simulated}events"
    if bins.gaussian_variances is not None:
        events += " after subtraction"
    text = f"{events} in {(~bins.blinded).sum():,} bins, {extent}"
    text += f", and {bins.blinded.sum():,} blind bins" if bins.blinded.any() else ""
    return f"{spectrum.source}: {text}" if spectrum.source else text
