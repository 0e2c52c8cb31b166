"""ROOT files: reading a histogram or a branch, and writing histograms."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from polon._errors import InputError, PolonError
from polon._output import PathLike, atomic_path
from polon.spectra.binned import Binned, Request, with_notes
from polon.spectra.histograms import is_histogram, read_histogram
from polon.spectra.messages import COLUMN, listing, quoted
from polon.spectra.tables.headings import role
from polon.spectra.unbinned import bin_chunks, refuse_column

_HISTOGRAMS = ("TH1", "TH2", "TH3", "TProfile")
_TREES = ("TTree", "TNtuple", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")
_PROVENANCE = "polon"


def read_root(path: Path, name: str, request: Request) -> tuple[str, dict[str, Binned]]:
    """The full name and the bins of the object ``name``, or of the only one in the file."""
    import uproot

    try:
        # An open file, because uproot would read a colon in the path as its own syntax.
        with path.open("rb") as stream, uproot.open(stream, array_cache=None) as file:
            size, promised = path.stat().st_size, file.file.fEND
            if size < promised:
                raise InputError(
                    f"The file is truncated: it has {size:,} of its {promised:,} bytes. "
                    "Copy or download it again."
                )
            classes = file.classnames(cycle=False)
            name, branch = _locate(classes, name.strip("/"), path)
            if ";" in name and name not in (cycles := file.keys()):
                raise InputError(
                    f"There is no object {quoted(name)}. The file holds {listing(cycles)}."
                )
            if not classes[name.partition(";")[0]].startswith(_TREES):
                refuse_column(request)
                provenance = _provenance(file, classes)
                found = read_histogram(file[name])
                return name, {key: replace(b, provenance=provenance) for key, b in found.items()}
            if branch:
                refuse_column(request)
            tree, request = file[name], replace(request, column=branch or request.column)
            return f"{name}/{_branch_name(tree, request.column)}", {"": read_tree(tree, request)}
    except (PolonError, MemoryError):
        raise
    except Exception as error:  # damaged bytes surface as almost any exception in uproot
        reason = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        raise InputError(
            f"The ROOT file is truncated or damaged ({reason}). Copy or download it again."
        ) from error


def is_branch(data: Any) -> bool:
    """Whether ``data`` is uproot's TBranch or RField."""
    return type(data).__module__.startswith("uproot") and hasattr(type(data), "array")


def is_tree(data: Any) -> bool:
    """Whether ``data`` is uproot's TTree or RNTuple."""
    return type(data).__module__.startswith("uproot") and hasattr(type(data), "arrays")


def read_tree(tree: Any, request: Request) -> Binned:
    """Bin the branch that the request names, or the only one."""
    name, names = _branch_name(tree, request.column), tree.keys()
    branch, _, leaf = name.rpartition(".")
    if name not in names and branch in names and name not in tree.keys(full_paths=False):
        binned = bin_chunks(_Pieces(tree[branch], leaf), request, leaf)
    else:
        binned = read_branch(tree[name], request)
    weights = [other for other in names if other != name and role(other) == "weight"]
    if not weights:
        return binned
    return with_notes(binned, f"Each value counts once; {listing(weights, 3)} is not used.")


def read_branch(branch: Any, request: Request) -> Binned:
    """Bin every value of a branch, reading it in pieces."""
    return bin_chunks(_Pieces(branch), request, branch.name)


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


class _Pieces:
    """The entries of a branch, a million at a time."""

    def __init__(self, branch: Any, leaf: str = "") -> None:
        self._branch, self._leaf = branch, leaf

    def __iter__(self) -> Iterator[Any]:
        step = 1_000_000
        for start in range(0, self._branch.num_entries, step):
            values = self._branch.array(entry_start=start, entry_stop=start + step)
            yield values[self._leaf] if self._leaf else values


def _locate(classes: dict[str, str], name: str, path: Path) -> tuple[str, str]:
    """The histogram or tree that ``name`` points to, and the branch if it names one."""
    usable = [key for key, kind in classes.items() if kind.startswith(_HISTOGRAMS + _TREES)]
    bare = name.partition(";")[0]
    if bare in usable:
        return name, ""
    for key in usable:
        if classes[key].startswith(_TREES) and name.startswith((f"{key}/", f"{key}:")):
            return key, name[len(key) + 1 :]
    contents = listing(f"{key} ({kind})" for key, kind in classes.items())
    if name and bare not in classes:
        raise InputError(f"There is no object {quoted(name)}. The file holds {contents}.")
    inside = [key for key in usable if not name or key.startswith(f"{name}/")]
    if not inside:
        subject = f"{quoted(name)} is not, and holds no," if name else "There is no"
        raise InputError(f"{subject} histogram or tree. The file holds {contents}.")
    if len(inside) > 1:
        raise InputError(
            f"There are {len(inside)} objects to choose from: {listing(inside)}. "
            f"Name one, as in {path.name}:{inside[0]}"
        )
    return inside[0], ""


def _branch_name(tree: Any, wanted: str | int | None) -> str:
    names: list[str] = tree.keys()
    if hasattr(tree, "branches"):  # a branch made from a list of leaves, as "a/F:b/F"
        for branch in tree.branches:
            leaves = [leaf.member("fName") for leaf in branch.member("fLeaves")]
            names += [f"{branch.name}.{leaf}" for leaf in leaves if len(leaves) > 1]
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is None or (wanted not in names and str(wanted) not in tree.keys(full_paths=False)):
        problem = "Name a branch" if wanted is None else f"There is no branch {quoted(wanted)}"
        raise InputError(
            f"{problem} of the tree {quoted(tree.name)}. It has {listing(names, 300)}. "
            f"Give one as file.root:tree/branch or with {COLUMN}."
        )
    return str(wanted)


def _provenance(file: Any, classes: dict[str, str]) -> dict[str, Any]:
    if classes.get(_PROVENANCE) != "TObjString":
        return {}
    try:
        document = json.loads(str(file[_PROVENANCE]), parse_constant=lambda _: None)
    except ValueError:
        return {}  # someone else's string of the same name
    return document if isinstance(document, dict) else {}
