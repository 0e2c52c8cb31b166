"""The cache folder, and the place of each downloaded file in it."""

import os
import re
from pathlib import Path

import platformdirs

from polon._output import PathLike
from polon.events.files.manifests import FileEntry
from polon.events.files.sources import digest


def cache_folder(chosen: PathLike | None = None) -> Path:
    folder = chosen or os.environ.get("POLON_CACHE_DIR") or platformdirs.user_cache_dir("polon")
    return Path(folder).expanduser().absolute()


def download_path(folder: Path, entry: FileEntry, stamp: str | None = None) -> Path | None:
    """Where a remote file's copy belongs. The path changes with the file, so it is never stale.

    A checksum identifies the file; failing that, the server's ``stamp`` must.
    """
    if entry.has_checksum:
        key = digest(entry.name, entry.size, entry.adler32, entry.sha256)
    elif stamp is not None:
        key = digest(entry.location, stamp)
    else:
        return None
    name = re.sub(r"[^\w.+-]", "_", entry.name, flags=re.ASCII).lstrip(".")[-150:]
    return folder / "files" / key[:16] / (name or "file.root")
