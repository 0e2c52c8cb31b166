"""The exceptions that polon raises on purpose. Each message names the cause and the remedy."""


class PolonError(Exception):
    """Base class of every error that polon raises on purpose."""


class InputError(PolonError, ValueError):
    """An argument, histogram or file cannot be used as given."""


class DownloadError(PolonError, OSError):
    """A remote file could not be read, or its bytes are not the expected ones."""


class NotFittedError(PolonError, RuntimeError):
    """A model was asked for a result before it was fitted."""


class MissingExtraError(PolonError, ImportError):
    """A feature needs an optional dependency that is not installed."""
