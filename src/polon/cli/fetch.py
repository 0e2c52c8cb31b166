"""``polon fetch``: list the data sets, or download one."""

import json
from typing import TYPE_CHECKING, Any

import click

from polon.cli import idle
from polon.cli.event_options import cache_dir_option, xrootd_option
from polon.cli.strict import StrictCommand
from polon.cli.terminal import remark, say

if TYPE_CHECKING:
    from polon.events.files.manifests import Manifest


@click.command("fetch", cls=StrictCommand)
@click.argument("name", required=False)
@cache_dir_option
@xrootd_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document instead.")
def command(name: str | None, cache_dir: str | None, xrootd: bool, as_json: bool) -> None:
    """Download a data set to the cache; with no NAME, list the data sets.

    NAME may be the path of your own manifest. The paths of the files are printed.
    """
    from polon import fetch
    from polon.events.files.manifests import built_in_paths, load_manifest
    from polon.events.remote.cache import cache_folder

    folder = cache_folder(cache_dir)
    manifests = [load_manifest(each) for each in (built_in_paths() if name is None else [name])]
    document: dict[str, Any] = {
        "format_version": 1,
        "kind": "fetch",
        "cache_dir": str(folder),
        "datasets": [m.credit | {"files": len(m.files), "size": m.size} for m in manifests],
        "paths": [],
    }
    if name is None:
        idle.warn({"xrootd": xrootd}, "xrootd", why="without a data set's NAME")
        width = max(len(manifest.name) for manifest in manifests)
        lines = [f"{m.name:{width}}  {_extent(m):>18}  {m.title}" for m in manifests]
        lines.append(f"`polon fetch NAME` downloads one to {folder}")
    else:
        remark(f"Fetching {manifests[0].name} ({_extent(manifests[0])}) to {folder}")
        paths = fetch(name, cache_dir=cache_dir, xrootd=xrootd, progress=True)
        lines = document["paths"] = list(map(str, paths))
    say(json.dumps(document) if as_json else "\n".join(lines))


def _extent(manifest: "Manifest") -> str:
    from polon.events.remote.downloads import in_words

    files, size = len(manifest.files), manifest.size
    volume = "size not stated" if size is None else in_words(size)
    return f"{files} file{'' if files == 1 else 's'}, {volume}"
