"""The reader for an address. Each is imported on first use: local runs need neither."""

from urllib.parse import urlsplit

from polon._errors import InputError
from polon.events.files.sources import LocalFile, Source, is_url, shown


def open_source(location: str, name: str | None = None) -> Source:
    if not is_url(location):
        return LocalFile(location, name)
    try:
        scheme = urlsplit(location).scheme
    except ValueError as error:
        raise InputError(f"{shown(location)} is not a valid URL: {error}.") from error
    if scheme in ("http", "https"):
        from polon.events.remote.web import WebFile

        return WebFile(location)
    if scheme == "root":
        from polon.events.remote.xrootd import XRootDFile

        return XRootDFile(location)
    raise InputError(f"Cannot read {shown(location)}: use a path, https://, http:// or root://.")
