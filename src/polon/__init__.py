"""Bump hunts in binned spectra, with a Poisson log-normal process as the background."""

from polon._errors import DownloadError, InputError, MissingExtraError, NotFittedError, PolonError
from polon._version import __version__

__all__ = [
    "DownloadError",
    "InputError",
    "MissingExtraError",
    "NotFittedError",
    "PolonError",
    "__version__",
]
