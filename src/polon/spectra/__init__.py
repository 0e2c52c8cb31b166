"""A checked binned spectrum, made from histogram objects and files."""

from polon.spectra.formats.root import write_histograms
from polon.spectra.independence import find_overlaps
from polon.spectra.inputs import as_spectra, as_spectrum
from polon.spectra.spectrum import Spectrum

__all__ = ["Spectrum", "as_spectra", "as_spectrum", "find_overlaps", "write_histograms"]
