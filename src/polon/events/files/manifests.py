"""Data sets: lists of files with their checksums, credit and known event counts."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import yaml

from polon._errors import InputError
from polon._output import PathLike
from polon.events.files.sources import is_url, shown

MAX_MANIFEST_BYTES = 2_000_000
_MAX_DEPTH = 8


@dataclass(frozen=True)
class FileEntry:
    """One input file, and what a manifest promises about it."""

    location: str
    xrootd_url: str | None = None
    size: int | None = None
    adler32: str | None = None
    sha256: str | None = None
    entries: int | None = None
    cross_section_pb: float | None = None
    sum_of_weights: float | None = None

    @property
    def name(self) -> str:
        if is_url(self.location):
            return PurePosixPath(unquote(self.shown)).name
        return Path(self.location).name

    @property
    def shown(self) -> str:
        return shown(self.location)

    @property
    def has_checksum(self) -> bool:
        return bool(self.adler32 or self.sha256)


@dataclass(frozen=True)
class KnownCounts:
    """What the release's unchanged selection is known to give.

    ``yields`` are sums of weights, after a cut or in a category, at the manifest's luminosity.
    """

    source: str = ""
    cutflow: dict[str, int] = field(default_factory=dict)
    categories: dict[str, int] = field(default_factory=dict)
    mass_range: dict[str, float] = field(default_factory=dict)
    yields: dict[str, float] = field(default_factory=dict)

    @property
    def has_any_after_cuts(self) -> bool:
        return bool(
            self.cutflow.keys() - {"all"} or self.categories or self.mass_range or self.yields
        )


@dataclass(frozen=True)
class Manifest:
    name: str
    files: tuple[FileEntry, ...]
    title: str = ""
    doi: str = ""
    licence: str = ""
    kind: str | None = None
    luminosity_fb: float | None = None
    notes: tuple[str, ...] = ()
    known_counts: KnownCounts = field(default_factory=KnownCounts)

    @property
    def credit(self) -> dict[str, str]:
        return {"name": self.name, "title": self.title, "doi": self.doi, "licence": self.licence}

    @property
    def size(self) -> int | None:
        sizes = [entry.size for entry in self.files if entry.size is not None]
        return sum(sizes) if len(sizes) == len(self.files) else None


def built_in_paths() -> dict[str, Path]:
    """The manifests that ship with polon: inside a wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[2]
    folder = package / "data_manifests"
    if not folder.is_dir():
        folder = package.parents[1] / "data_manifests"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}


def load_manifest(dataset: PathLike) -> Manifest:
    """The built-in data set of this name, or else the manifest at this path."""
    if not isinstance(dataset, str) and not hasattr(dataset, "__fspath__"):
        raise InputError(f"A data set is a name or the path of a manifest, not {dataset!r}.")
    known = built_in_paths()
    path = known.get(dataset) if isinstance(dataset, str) else None
    try:
        path = path or Path(dataset).expanduser()
        if not path.is_file():
            raise InputError(
                f"'{dataset}' is neither a manifest file nor a known data set ({', '.join(known)})."
            )
        with path.open("rb") as stream:
            content = stream.read(MAX_MANIFEST_BYTES + 1)
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot read the manifest {dataset}: {error}.") from error
    return _Reader(path).manifest(content)


class _Reader:
    """Reads YAML nodes as text and converts by key: YAML would take a checksum for a number."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def manifest(self, content: bytes) -> Manifest:
        root = self._parse(content)
        values = self._record(
            root,
            format_version=self._choice("1"),
            name=self._text,
            title=self._text,
            doi=self._text,
            licence=self._text,
            kind=self._choice("data", "simulation"),
            luminosity_fb=self._positive,
            notes=self._list(self._text),
            known_counts=self._known_counts,
            files=self._list(self._file),
        )
        if not values.get("files"):
            raise self._error(root, "a manifest needs a list of files, under `files:`")
        values.pop("format_version", None)
        return Manifest(**{"name": self._path.stem, **values})

    def _parse(self, content: bytes) -> yaml.Node:
        if content.startswith(b"root\0"):
            raise InputError(f"{self._path} is a ROOT file; give it as a file, not as a data set.")
        if len(content) > MAX_MANIFEST_BYTES:
            raise InputError(f"The manifest {self._path} is over {MAX_MANIFEST_BYTES:,} bytes.")
        try:
            is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
            text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
            if text.lstrip().startswith("{"):  # JSON may be indented by tabs, unlike YAML
                text = text.replace("\t", " ")
            depth = 0
            for event in yaml.parse(text, yaml.BaseLoader):
                depth += isinstance(event, yaml.CollectionStartEvent)
                depth -= isinstance(event, yaml.CollectionEndEvent)
                if depth > _MAX_DEPTH:
                    raise self._error(event, "lists are nested too deeply")
            root = yaml.compose(text, yaml.BaseLoader)
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"Manifest {self._path}, line {line}: this is not UTF-8 text; save it as UTF-8."
            ) from error
        except InputError:
            raise
        except (yaml.YAMLError, ValueError, OverflowError) as error:  # the last: a bad \U escape
            mark = getattr(error, "problem_mark", None)
            place = f", line {mark.line + 1}" if mark else ""
            problem = getattr(error, "problem", None) or str(error).split("\n")[0]
            raise InputError(f"Manifest {self._path}{place}: not valid YAML: {problem}.") from error
        if root is None:
            raise InputError(f"The manifest {self._path} is empty; list files under `files:`.")
        return root

    def _error(self, node: Any, problem: str) -> InputError:
        return InputError(f"Manifest {self._path}, line {node.start_mark.line + 1}: {problem}.")

    def _items(self, node: yaml.Node) -> dict[str, yaml.Node]:
        if not isinstance(node, yaml.MappingNode):
            raise self._error(node, "expected lines of `key: value`")
        items = {}
        for key, value in node.value:
            if self._text(key) in items:
                raise self._error(key, f"{key.value!r} is given twice")
            items[self._text(key)] = value
        return items

    def _record(self, node: yaml.Node, /, **readers: Callable[[Any], Any]) -> dict[str, Any]:
        values = {}
        for key, value in self._items(node).items():
            if key not in readers:
                raise self._error(value, f"unknown key {key!r}; the keys are {', '.join(readers)}")
            if value.value not in ("", "~", "null"):
                values[key] = readers[key](value)
        return values

    def _list(self, read: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
        def read_list(node: yaml.Node) -> tuple[Any, ...]:
            if not isinstance(node, yaml.SequenceNode):
                raise self._error(node, "expected a list, with `- ` before each item")
            return tuple(map(read, node.value))

        return read_list

    def _text(self, node: yaml.Node) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise self._error(node, "expected a single value")
        if re.search(r"[\x00-\x08\x0e-\x1f]", node.value):
            raise self._error(node, "the value has a control character; write paths with /")
        # JSON writes a rare character as two escapes, which YAML leaves apart.
        return node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace").strip()

    def _matching(self, node: yaml.Node, pattern: str, expected: str) -> str:
        text = self._text(node)
        if not re.fullmatch(pattern, text, re.IGNORECASE | re.ASCII):
            raise self._error(node, f"expected {expected}, not {text[:80]!r}")
        return text.lower()

    def _choice(self, *choices: str) -> Callable[[Any], str]:
        return lambda node: self._matching(node, "|".join(choices), " or ".join(choices))

    def _count(self, node: yaml.Node) -> int:
        pattern = r"\d{1,18}(\.0)?|\d{1,3}(_\d{3}){1,5}"
        return int(self._matching(node, pattern, "a whole number such as 63195").removesuffix(".0"))

    def _number(self, node: yaml.Node) -> float:
        pattern = r"\+?(\d{1,30}(\.\d{0,30})?|\.\d{1,30})(e[+-]?\d{1,2})?"
        return float(self._matching(node, pattern, "a number such as 36.1, without a unit"))

    def _positive(self, node: yaml.Node) -> float:
        if not 0 < self._number(node) < math.inf:
            raise self._error(node, "expected a number above zero")
        return self._number(node)

    def _counts(self, node: yaml.Node) -> dict[str, int]:
        return {key: self._count(value) for key, value in self._items(node).items()}

    def _yields(self, node: yaml.Node) -> dict[str, float]:
        return {key: self._positive(value) for key, value in self._items(node).items()}

    def _mass_range(self, node: yaml.Node) -> dict[str, float]:
        values = self._record(node, low=self._number, high=self._number, events=self._count)
        if len(values) != 3 or values["low"] >= values["high"]:
            raise self._error(node, "mass_range needs low, a greater high, and events")
        return values

    def _known_counts(self, node: yaml.Node) -> KnownCounts:
        values = self._record(
            node,
            source=self._text,
            cutflow=self._counts,
            categories=self._counts,
            mass_range=self._mass_range,
            yields=self._yields,
        )
        return KnownCounts(**values)

    def _location(self, node: yaml.Node) -> str:
        """A URL, or a path that counts from the manifest's folder."""
        text = self._text(node)
        if not text:
            raise self._error(node, "a file needs a path or a URL")
        return text if is_url(text) else str(self._path.parent / text)

    def _file(self, node: yaml.Node) -> FileEntry:
        if isinstance(node, yaml.ScalarNode):
            return FileEntry(self._location(node))
        values = self._record(
            node,
            url=self._location,
            path=self._location,
            xrootd_url=self._location,
            size=self._count,
            adler32=lambda n: self._matching(n, "[0-9a-f]{1,8}", "8 hexadecimal digits").zfill(8),
            sha256=lambda n: self._matching(n, "[0-9a-f]{64}", "64 hexadecimal digits"),
            entries=self._count,
            cross_section_pb=self._positive,
            sum_of_weights=self._positive,
        )
        locations = [values.pop(key) for key in ("url", "path") if key in values]
        if len(locations) != 1:
            raise self._error(node, "a file needs either `url:` or `path:`")
        return FileEntry(locations[0], **values)
