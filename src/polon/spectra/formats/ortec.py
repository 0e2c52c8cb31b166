"""The text files of ORTEC's multichannel analysers, .Spe: sections that start with "$NAME:"."""

import re

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.edges import checked_edges
from polon.spectra.formats.text import Line
from polon.spectra.limits import check_bin_count
from polon.spectra.messages import quoted
from polon.spectra.request import Request

Sections = dict[str, list[Line]]


def is_spe(text: str) -> bool:
    """Whether the text starts with a section, and has one of counts."""
    return bool(re.match(r"\s*+\$[A-Z_]++:", text)) and "$DATA:" in text


def read_spe(lines: list[Line], request: Request) -> Binned:
    """The counts in each channel, on the energy axis if the file has a calibration."""
    request.refuse_columns()
    sections = _sections(lines)
    data = sections.get("DATA", [])
    limits = _numbers(data[:1])
    if limits.size != 2 or not 0 <= limits[0] <= limits[1] or (limits % 1).any():
        raise InputError("$DATA must start with its first and last channel. Save the file again.")
    first, channels, counts = limits[0], int(limits[1] - limits[0]) + 1, _numbers(data[1:])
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
    if not coefficients[1:].any():
        note = "The file has no energy calibration, so the axis is the channel number."
        return Binned(edges, counts, label="Channel", notes=(note,))
    with np.errstate(all="ignore"):
        energies = np.polynomial.polynomial.polyval(edges, coefficients)
        if not np.all(np.diff(energies) > 0):
            raise InputError(
                "The energy calibration does not rise over all the channels. Correct it, or "
                "remove $MCA_CAL and $ENER_FIT to work in channels."
            )
    note = "The file's calibration was taken to give the energy at the centre of each channel."
    return Binned(checked_edges(energies), counts, label="Energy", unit=unit, notes=(note,))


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
        if (coefficients := _numbers([(number, " ".join(words))]))[1:].any():
            return coefficients, unit
    return _numbers(sections.get("ENER_FIT", [])[:1]), "keV"


def _numbers(lines: list[Line]) -> Floats:
    numbers = []
    for number, text in lines:
        for word in text.split():
            try:
                numbers.append(float(word))
            except ValueError:
                numbers.append(np.nan)
            if not abs(numbers[-1]) < np.inf:
                raise InputError(f"Line {number}: {quoted(word)} is not a number. Correct it.")
    return np.array(numbers)
