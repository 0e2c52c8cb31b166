"""The reader for an address. Each is imported on first use: local runs need neither."""

import re
from urllib.parse import urlsplit

from polon._errors import InputError
from polon.events.files.sources import LocalFile, Source, is_url, shown
from polon.events.remote.waiting import OnBusy, wait_quietly


def web_server_of(location: str) -> str | None:
    """The host and port of an http or https address; None for any other location."""
    found = re.match(r"https?://([^/]*)", shown(location), re.IGNORECASE)
    return found[1].lower() if found else None


def open_source(
    location: str,
    name: str | None = None,
    on_busy: OnBusy = wait_quietly,
    *,
    whole: bool = False,
    size: int | None = None,
) -> Source:
    """Open a file to read in parts, or to download ``whole``. ``size`` is the one expected."""
    if not is_url(location):
        return LocalFile(location, name)
    try:
        scheme = urlsplit(location).scheme
    except ValueError as error:
        raise InputError(f"{shown(location)} is not a valid URL: {error}.") from error
    if scheme in ("http", "https"):
        from polon.events.remote.web import WebFile

        return WebFile(location, on_busy, whole=whole, size=size)
    if scheme == "root":
        from polon.events.remote.xrootd import XRootDFile

        return XRootDFile(location)
    raise InputError(f"Cannot read {shown(location)}: use a path, https://, http:// or root://.")
