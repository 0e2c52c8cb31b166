"""A result as a short summary for a terminal."""

from collections.abc import Sequence
from typing import Any

from polon.hunt.results import BinnedModel
from polon.report.rounding import number, span
from polon.report.wording import bins_of, conclusion, rows


def as_text(result: Any, *, warnings: bool = True) -> str:
    """The conclusion, the numbers, and the warnings unless the caller shows them elsewhere."""
    inputs = [
        (f"Input {name}".rstrip(), _described(bins)) for name, bins in bins_of(result).items()
    ]
    lines = [printable(conclusion(result)), *aligned(inputs + rows(result))]
    return "\n".join(lines + warning_lines(result) if warnings else lines)


def warning_lines(result: Any) -> list[str]:
    return [printable(f"Warning: {warning}") for warning in result.warnings]


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines whose columns line up."""
    cells = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in cells]


def printable(text: str) -> str:
    """Text from a file cannot start a new line or send commands to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _described(bins: BinnedModel) -> str:
    spectrum = bins.spectrum
    simulated = "simulated " if spectrum.provenance.get("simulated") else ""
    weighted = "" if spectrum.variances is None else "weighted "
    extent = span((spectrum.edges[0], spectrum.edges[-1]), spectrum.unit)
    events = f"{number(spectrum.counts.sum())} {weighted}{simulated}events"
    text = f"{events} in {(~bins.blinded).sum():,} bins, {extent}"
    text += f", and {bins.blinded.sum():,} blind bins" if bins.blinded.any() else ""
    return f"{spectrum.source}: {text}" if spectrum.source else text
