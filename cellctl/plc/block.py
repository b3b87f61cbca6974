"""The function block and its tags, taken apart so that each tool's format can be written from one source."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

BLOCK, TAGS = "CellctlHandshake", "CellctlTags"

_COMMENT = r"\(\*(?P<comment>.*?)\*\)"
_DECLARATION = re.compile(
    rf"(?s)(?P<name>\w+) : (?P<type>\w+)(?: := (?P<initial>[^;]+))?;(?: *{_COMMENT})?|\(\*.*?\*\)"
)


@dataclass(frozen=True)
class Variable:
    name: str
    type: str
    initial: str | None = None
    comment: str = ""
    elements: range | None = None
    """The indexes of an array."""
    at: str | None = None


@dataclass(frozen=True)
class Unit:
    """A function block or a program."""

    name: str
    comment: str
    sections: Mapping[str, Sequence[Variable]]
    """By keyword, such as VAR_INPUT."""
    body: str


def source_of(name: str) -> str:
    return (files(__package__) / f"{name}.st").read_text(encoding="ascii")


def _variables(text: str) -> list[Variable]:
    return [
        Variable(it["name"], it["type"], it["initial"], " ".join((it["comment"] or "").split()))
        for it in _DECLARATION.finditer(text)
        if it["name"]
    ]


def tags() -> list[Variable]:
    return _variables(source_of(TAGS))


def handshake() -> Unit:
    head, _, rest = source_of(BLOCK).partition(f"FUNCTION_BLOCK {BLOCK}\n")
    *sections, body = rest.removesuffix("END_FUNCTION_BLOCK\n").split("END_VAR\n")
    by_keyword = {it.partition("\n")[0]: _variables(it) for it in sections}
    return Unit(BLOCK, head.strip()[2:-2].strip(), by_keyword, body.strip())


def declarations(variables: Iterable[Variable], own_types: Iterable[str] = ()) -> str:
    """As Structured Text. `own_types` are put in quotes, as Siemens' tools want."""
    lines = []
    for it in variables:
        kind = f'"{it.type}"' if it.type in own_types else it.type
        if it.elements is not None:
            kind = f"ARRAY[{it.elements[0]}..{it.elements[-1]}] OF {kind}"
        place, initial = f" AT {it.at}" if it.at else "", f" := {it.initial}" if it.initial else ""
        line = f"    {it.name}{place} : {kind}{initial};"
        lines.append(f"{line:40} (* {it.comment} *)" if it.comment else line)
    return "\n".join(lines)
