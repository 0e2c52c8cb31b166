"""ROOT files: finding the histogram, graph or tree to read, and writing histograms."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from polon._errors import InputError
from polon._output import PathLike, atomic_path
from polon.spectra.binned import Binned
from polon.spectra.formats import root_containers as containers
from polon.spectra.formats.root_graphs import GRAPHS, read_graph
from polon.spectra.formats.root_trees import branch_name, read_tree
from polon.spectra.formats.source import Found, Source, first_line, naming_damage, with_column
from polon.spectra.histograms import is_histogram, read_histogram
from polon.spectra.limits import check_unpacked_size
from polon.spectra.messages import listing, quoted
from polon.spectra.request import Request

_TREES = ("TTree", "TNtuple", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")
_CONTAINERS = containers.LISTS + containers.DRAWINGS
_WITH_LABELS = ("TH2", "TH3")  # a path may go on to pick their categories
_PROVENANCE = "polon"


def read_root(source: Source, name: str, request: Request) -> Found:
    """The full name and the bins of the object ``name``, or of the only one in the file."""
    import uproot

    # An open file, because uproot would read a colon in the path as its own syntax.
    with naming_damage("ROOT file"), uproot.open(source.stream, array_cache=None) as file:
        _require_whole(file, source.size)
        classes = file.classnames(cycle=False)
        name, inner = _locate(classes, name.strip("/"), source.typed, beside_pictures=True)
        if ";" in name and name not in (cycles := file.keys()):
            raise InputError(
                f"There is no object {quoted(name)}. The file holds {listing(cycles)}."
            )
        kind = classes[name.partition(";")[0]]
        if kind.startswith(_TREES):
            tree, request = file[name], with_column(request, inner)
            binned = read_tree(tree, request)
            return f"{name}/{branch_name(tree, request.column)}", {"": binned}
        items = _objects(file.key(name))
        if kind in _CONTAINERS:
            items = {f"{name}/{path}": item for path, item in items.items()}
            kinds = {path: item.classname for path, item in items.items()}
            name = _locate(
                {name: "TDirectory"} | kinds, f"{name}/{inner}".strip("/"), source.typed
            )[0]
        if kind.startswith(_WITH_LABELS):
            request.refuse_columns()
            labels = inner.split("/") if inner else []
            name = "/".join([name, *labels])
            found = read_histogram(items[""], labels, f"{source.typed}:{name}")
        else:
            found = read_root_object(items.get(name, items.get("")), request)
        provenance = _provenance(file, classes)
        return name, {key: replace(b, provenance=provenance) for key, b in found.items()}


def open_root(path: Path) -> Any:
    """A file from which many objects will be read. It keeps none of them, and no open handle."""
    import uproot

    with naming_damage("ROOT file"):
        file = uproot.open(_Reopened(path), object_cache=None, array_cache=None)
    _require_whole(file, path.stat().st_size)
    return file


def histogram_in(directory: Any, name: str) -> Any:
    """uproot's model of the histogram ``name``."""
    return _objects(directory.key(name))[""]


def is_root_object(data: Any) -> bool:
    """Whether ``data`` is uproot's model of a graph, a list or a drawing."""
    return type(data).__module__.startswith("uproot") and (
        getattr(data, "classname", "") in GRAPHS + _CONTAINERS
    )


def read_root_object(item: Any, request: Request) -> dict[str, Binned]:
    """The bins of uproot's model of a histogram or a graph."""
    if item.classname in _CONTAINERS:
        raise InputError(
            f"A {item.classname} is not a spectrum. Give one histogram in it, or its path, as in "
            "file.root:container/name."
        )
    if item.classname in GRAPHS:
        return {"": read_graph(item, request)}
    request.refuse_columns()
    return read_histogram(item)


def write_histograms(
    path: PathLike, histograms: Mapping[str, Any], *, inputs: Iterable[PathLike] = ()
) -> None:
    """Write histograms to a ROOT file that appears whole or not at all, never over ``inputs``.

    A name may hold directories, as in "category/background".
    """
    import uproot

    for name, histogram in histograms.items():
        if not all(name.split("/")) or ";" in name or ":" in name:
            raise InputError(f"{quoted(name)} cannot name a ROOT object; use no ':' or ';' in it.")
        if not is_histogram(histogram):
            raise InputError(f"{quoted(name)} is a {type(histogram).__name__}; give a hist.Hist.")
    with (
        atomic_path(path, inputs=inputs) as scratch,
        scratch.open("w+b") as stream,
        uproot.recreate(stream) as file,
    ):
        for name, histogram in histograms.items():
            file[name] = histogram


class _Reopened:
    """A file for uproot that is open only during each read, so that nobody has to close it."""

    def __init__(self, path: Path) -> None:
        self._path, self._position = path.absolute(), 0

    def seek(self, position: int) -> None:
        self._position = position

    def read(self, size: int) -> bytes:
        with self._path.open("rb") as stream:
            stream.seek(self._position)
            return stream.read(min(size, self._path.stat().st_size))


def _require_whole(file: Any, size: int) -> None:
    if size < file.file.fEND:
        raise InputError(
            f"The file is truncated: it has {size:,} of its {file.file.fEND:,} bytes. "
            "Copy or download it again."
        )


def _objects(key: Any) -> dict[str, Any]:
    """What a container holds, by path, or else the object itself under the name ""."""
    check_unpacked_size(key.data_uncompressed_bytes)
    try:
        return containers.contents(key) if key.fClassName in _CONTAINERS else {"": key.get()}
    except MemoryError:
        raise
    except Exception as error:
        key.get_uncompressed_chunk_cursor()  # raises if the bytes themselves are damaged
        if not key.is_compressed:
            raise  # there is no checksum to tell by
        raise InputError(
            f"uproot cannot decode the {key.fClassName} {quoted(key.fName)} ({first_line(error)}). "
            "Have ROOT write the histogram on its own."
        ) from error


def _locate(
    classes: dict[str, str], name: str, file: str, *, beside_pictures: bool = False
) -> tuple[str, str]:
    """The object that ``name`` points to, and the branch, item or labels in it if it names one."""
    nested = [
        key
        for key, kind in classes.items()
        if kind.startswith(_TREES + _WITH_LABELS) or kind in _CONTAINERS
    ]
    usable = [
        key for key, kind in classes.items() if key in nested or containers.is_spectrum_class(kind)
    ]
    bare = name.partition(";")[0]
    if (bare in usable and "/" not in name[len(bare) :]) or name in usable:
        return name, ""
    for key in nested:
        if found := re.match(rf"({re.escape(key)}(?:;[0-9]+)?)[/:](.*)", name):
            return found[1], found[2]
    contents = listing(f"{key} ({kind})" for key, kind in classes.items())
    inside = [key for key in usable if not name or key.startswith(f"{name}/")]
    if name and bare not in classes and not inside:
        raise InputError(f"There is no object {quoted(name)}. The file holds {contents}.")
    if not inside:
        subject = f"{quoted(name)} is not, and holds no," if name else "There is no"
        raise InputError(f"{subject} graph, histogram or tree. The file holds {contents}.")
    # A file's only histogram or tree is taken; in a drawing, the data may be either kind.
    plain = [key for key in inside if classes[key].startswith(containers.HISTOGRAMS + _TREES)]
    if len(inside) > 1 and (len(plain) != 1 or not beside_pictures):
        raise InputError(
            f"There are {len(inside)} objects to choose from: {listing(inside)}. "
            f"Name one, as in {file}:{inside[0]}"
        )
    return (plain or inside)[0], ""


def _provenance(file: Any, classes: dict[str, str]) -> dict[str, Any]:
    if classes.get(_PROVENANCE) != "TObjString":
        return {}
    try:
        document = json.loads(str(file[_PROVENANCE]), parse_constant=lambda _: None)
    except ValueError:
        return {}  # someone else's string of the same name
    return document if isinstance(document, dict) else {}
