"""YAML as plain lists, mappings and text, each with its line.

PyYAML's own loaders lose the lines, read 1e6 as text and 010 as eight, and recurse without limit.
"""

from typing import Any

from polon._errors import InputError
from polon.spectra.limits import MAX_YAML_BYTES
from polon.spectra.messages import quoted

_DEEPEST = 30


class Node(dict[str, Any]):
    """A mapping that knows the line on which it starts."""

    __slots__ = ("line",)
    line: int


def parse_yaml(text: str) -> list[Any]:
    """Every document in ``text``. Scalars stay text, and aliases are shared, never expanded."""
    import yaml

    if len(text) > MAX_YAML_BYTES:
        raise InputError(
            f"The file is past the limit of {MAX_YAML_BYTES // 10**6} MB for YAML; download the "
            "table as CSV."
        )
    try:
        return _documents(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    except yaml.YAMLError:
        pass  # libyaml is fast, but stricter than PyYAML: it wants a space in "key:{"
    try:
        return _documents(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"Line {mark.line + 1}" if mark else "The file"
        reason = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise InputError(
            f"{where} is not valid YAML: {reason}. Download the table again."
        ) from error


def _documents(text: str, loader: Any) -> list[Any]:
    import yaml

    stack: list[tuple[list[Any], Any]] = [([], None)]  # the items so far, and the opening event
    anchors: dict[str | None, Any] = {}
    for event in yaml.parse(text, loader):
        value: Any
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append(([], event))
            if len(stack) > _DEEPEST:
                raise InputError("The YAML is nested too deeply to be a HEPData table.")
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            items, event = stack.pop()
            is_mapping = isinstance(event, yaml.MappingStartEvent)
            value = _mapping(items, event.start_mark.line + 1) if is_mapping else items
        elif isinstance(event, yaml.ScalarEvent):
            value = event.value
        elif isinstance(event, yaml.AliasEvent):
            value = anchors.get(event.anchor)
        else:
            continue
        anchors[event.anchor] = value
        stack[-1][0].append(value)
    return stack[0][0]


def _mapping(items: list[Any], line: int) -> Node:
    node = Node()
    node.line = line
    for key, value in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key, str):
            raise InputError(f"Line {line}: a key is not text. Download the table again.")
        if key in node:
            raise InputError(f"Line {line}: the key {quoted(key)} is given twice; keep one.")
        node[key] = value
    return node
