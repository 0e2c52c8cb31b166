"""The text files of ORTEC's multichannel analysers, .Spe: sections that start with "$NAME:"."""

import re

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.edges import checked_edges
from polon.spectra.formats.text import Line, finite_numbers
from polon.spectra.limits import check_bin_count
from polon.spectra.request import Request

Sections = dict[str, list[Line]]
# Calibrations that list channels with their energies in keV. The first that is filled is used.
_POINT_SECTIONS = ("ENER_DATA_X", "ENER_DATA", "MCA_CAL_DATA", "ENER_TABLE")


def is_spe(text: str) -> bool:
    """Whether the text starts with a section, and has one of counts."""
    return bool(re.match(r"\s*+\$[A-Z_]++:", text)) and "$DATA:" in text


def read_spe(lines: list[Line], request: Request) -> Binned:
    """The counts in each channel, on the energy axis if the file has a calibration."""
    request.refuse_columns()
    sections = _sections(lines)
    data = sections.get("DATA", [])
    limits = finite_numbers(data[:1])
    if limits.size != 2 or not 0 <= limits[0] <= limits[1] or (limits % 1).any():
        raise InputError("$DATA must start with its first and last channel. Save the file again.")
    first, channels, counts = limits[0], int(limits[1] - limits[0]) + 1, finite_numbers(data[1:])
    check_bin_count(channels)
    # Some programs write the number of channels, a power of two, in place of the last one.
    is_complete = counts.size == channels - 1 and list(sections)[-1] != "DATA" and first == 0
    if counts.size != channels and not (is_complete and counts.size.bit_count() == 1):
        raise InputError(
            f"Line {data[0][0]} announces {channels:,} channels, but {counts.size:,} counts "
            "follow: the file is truncated or damaged. Copy or save it again."
        )
    edges = checked_edges(first - 0.5 + np.arange(counts.size + 1))
    coefficients, unit = _calibration(sections)
    notes: tuple[str, ...] = ()
    if not coefficients[1:].any():
        coefficients, notes = _through_points(sections)
    if not coefficients[1:].any():
        note = "The file has no energy calibration, so the axis is the channel number."
        return Binned(edges, counts, label="Channel", notes=(note,))
    with np.errstate(all="ignore"):
        energies = np.polynomial.polynomial.polyval(edges, coefficients)
        if not np.all(np.diff(energies) > 0):
            raise InputError(
                "The energy calibration does not rise over all the channels. Correct it, or "
                "remove its sections to work in channels."
            )
    note = "The file's calibration was taken to give the energy at the centre of each channel."
    return Binned(checked_edges(energies), counts, label="Energy", unit=unit, notes=(note, *notes))


def _sections(lines: list[Line]) -> Sections:
    sections: Sections = {}
    section: list[Line] = []
    for number, text in lines:
        if found := re.fullmatch(r"\$(\w+):", text.strip()):
            if found[1] == "DATA" and "DATA" in sections:
                raise InputError(f"Line {number} starts a second spectrum; save each on its own.")
            section = sections[found[1]] = []
        else:
            section.append((number, text))
    return sections


def _calibration(sections: Sections) -> tuple[Floats, str]:
    """The polynomial from channel to energy, lowest power first, and its unit."""
    for number, text in sections.get("MCA_CAL", [])[1:2]:  # after the number of coefficients
        *words, unit = text.split() or [""]
        if not unit.isalpha():
            words, unit = [*words, unit], "keV"
        if (coefficients := finite_numbers([(number, " ".join(words))]))[1:].any():
            return coefficients, unit
    return finite_numbers(sections.get("ENER_FIT", [])[:1]), "keV"


def _through_points(sections: Sections) -> tuple[Floats, tuple[str, ...]]:
    """The line through two calibration points or the parabola nearest to more, and a note."""
    for name in _POINT_SECTIONS:
        numbers = finite_numbers(sections.get(name, []))
        if not numbers.size:
            continue
        if numbers.size != 1 + 2 * numbers[0] or np.abs(numbers).max() > 1e12:
            raise InputError(
                f"${name} must give its number of points, then a channel and an energy for each. "
                "Save the file again."
            )
        points = numbers[1:].reshape(-1, 2)
        is_unused = ~points.any(axis=1)  # programs pad the list with zeros
        channels, energies = (points[~is_unused] if is_unused.sum() > 1 else points).T
        degree = min(np.unique(channels).size - 1, 2)
        if degree > 0 and energies.any():
            # With full=True, NumPy does not warn of points that lie close together.
            fitted = np.polynomial.polynomial.polyfit(channels, energies, degree, full=True)[0]
            miss = np.abs(np.polynomial.polynomial.polyval(channels, fitted) - energies).max()
            note = (
                f"The calibration is a parabola, which misses the {channels.size:,} points of "
                f"${name} by at most {miss:.2f} keV."
            )
            return np.asarray(fitted), (note,) if degree == 2 else ()
    return np.zeros(0), ()
