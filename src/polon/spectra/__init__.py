"""A checked binned spectrum, made from histogram objects and files."""

from polon.spectra.formats.root import write_histograms
from polon.spectra.inputs import as_spectra, as_spectrum
from polon.spectra.spectrum import Spectrum

__all__ = ["Spectrum", "as_spectra", "as_spectrum", "write_histograms"]
