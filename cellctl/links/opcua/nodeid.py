"""Node ids as people type them. Free of the OPC UA library, so that reading a site file stays light."""

import base64
import re
from dataclasses import dataclass
from urllib.parse import unquote
from uuid import UUID

from cellctl.errors import KeyProblem

_FORM = re.compile(r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>.+?);)?(?P<kind>[isgb])=(?P<name>.+)")
_LARGEST_INDEX = 2**16 - 1
_LARGEST_NUMERIC = 2**32 - 1


@dataclass(frozen=True)
class NodeAddress:
    namespace: int | str
    """An index into the server's table of namespaces, or a URI to look up there."""
    identifier: int | str | UUID | bytes


def parse_node_id(text: str) -> NodeAddress:
    """Everything after `s=` is the name as typed, with its quotes, spaces and semicolons."""
    try:
        if (parts := _FORM.fullmatch(text)) is None or int(parts["index"] or 0) > _LARGEST_INDEX:
            raise ValueError(text)
        namespace = parts["uri"] or int(parts["index"] or 0)
        return NodeAddress(namespace, _identifier(parts["kind"], parts["name"]))
    except ValueError:
        raise ValueError(
            f"{text!r} is not a node id. Write it as ns=3;s=NAME, ns=3;i=NUMBER or nsu=URI;s=NAME."
            " `cellctl probe URL` lists a server's ids."
        ) from None


def check_node_id(text: str, key: tuple[str, ...]) -> NodeAddress:
    """For a node id at `key` in the site file."""
    try:
        return parse_node_id(text)
    except ValueError as error:
        raise KeyProblem(key, str(error)) from None


def _identifier(kind: str, name: str) -> int | str | UUID | bytes:
    if kind == "g":
        return UUID(name)
    if kind == "b":
        return base64.b64decode(name, validate=True)
    if kind == "i":
        if not 0 <= int(name) <= _LARGEST_NUMERIC:
            raise ValueError(name)
        return int(name)
    return name


def namespace_index(uri: str, namespaces: list[str]) -> int | None:
    """The standard escapes ; and % in a URI, and people don't, so both spellings are tried."""
    return next((namespaces.index(u) for u in (uri, unquote(uri)) if u in namespaces), None)
