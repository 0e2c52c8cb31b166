"""Outside data: a file that the user names, or a verified download from a pinned address."""

from pathlib import Path

import polon

MANIFESTS = Path(__file__).parent


def locate(name, choice):
    """The file for the option ``--name``. Downloads are kept in polon's cache."""
    if choice != "download":
        if not Path(choice).is_file():
            raise polon.InputError(f"{choice} is not a file. Check the path given to --{name}.")
        return Path(choice)
    try:
        (path,) = polon.fetch(MANIFESTS / f"{name}.yaml", progress=True)
    except polon.DownloadError as error:
        raise polon.DownloadError(f"{error} Or give your own copy with --{name} FILE.") from error
    return path
