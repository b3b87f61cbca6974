"""Where a connection's tags are on its server, and how to tell that a download has changed that."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from asyncua import ua

from cellctl.links.image import Reading, Unknown
from cellctl.links.opcua.arrays import array_of, first_elements, mismatch
from cellctl.links.opcua.namespaces import NAMESPACE_TABLE, Directory, namespaces_of, node_id
from cellctl.links.opcua.nodeid import Step
from cellctl.links.opcua.requests import Attribute, Requests, content, target
from cellctl.links.opcua.structures import Shape, Structure, pick, shape_of
from cellctl.links.opcua.values import reading

_NAME = ua.AttributeIds.BrowseName
_TABLE = (NAMESPACE_TABLE, ua.AttributeIds.Value)
_DEEPEST = 12


class Changed(Exception):
    """The server is no longer as its `Layout` says."""


@dataclass(frozen=True)
class Spot:
    """Where one signal is."""

    node: ua.NodeId
    steps: Sequence[Step] = ()
    """From the node's value to the element or member."""
    shape: Shape | None = None
    path: tuple[str, ...] = ()
    """For a node whose id is not a name: the names of its folders, and its own. Empty if it is not there."""
    landmarks: tuple[Attribute, ...] = ()
    """What must stand as it is for this to be right."""
    unreadable: str | None = None
    """Why the steps must not be taken."""

    def part_of(self, value: ua.DataValue) -> ua.DataValue:
        """Raises ValueError if the node's value has no such part."""
        if self.unreadable is not None:
            raise ValueError(self.unreadable)
        if not self.steps or value.Value is None or content(value) is None:
            return value
        return ua.DataValue(pick(value.Value, self.steps, self.shape))

    def reading(self, value: ua.DataValue) -> Reading:
        try:
            return reading(self.part_of(value))
        except ValueError as error:
            return Unknown(str(error))


@dataclass
class Layout:
    namespaces: list[str]
    spots: dict[str, Spot] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    """Why each of the other signals has no spot."""
    expected: dict[Attribute, object] = field(default_factory=dict)
    """What each landmark was."""
    notes: dict[str, str] = field(default_factory=dict)
    """For a signal in an array: how its index is meant."""

    def landmarks(self, signals: Iterable[str]) -> list[Attribute]:
        """With the table of namespaces, on which every id depends."""
        return list(dict.fromkeys([_TABLE, *(it for s in signals for it in self.spots[s].landmarks)]))

    def confirm(self, landmarks: Sequence[Attribute], values: Sequence[ua.DataValue]) -> None:
        if any(self.expected[it] != content(value) for it, value in zip(landmarks, values, strict=True)):
            raise Changed


async def locate(requests: Requests, directory: Directory) -> Layout:
    namespaces = await namespaces_of(requests)
    layout = Layout(namespaces, expected={_TABLE: namespaces or None})
    addresses, layout.missing = directory.resolve(namespaces)
    choices = {s: [(node_id(it), it.steps) for it in typed.meanings()] for s, typed in addresses.items()}
    names = await names_of(requests, (node for meanings in choices.values() for node, _ in meanings))
    holders = [node for each in choices.values() for node, steps in each if steps and names[node] is not None]
    declared = await requests.read_each(holders, ua.AttributeIds.DataType)
    types = {node: kind for node, kind in zip(holders, map(content, declared), strict=True) if kind}
    chosen = {
        signal: next((it for it in each if (it[0] in types if it[1] else names[it[0]] is not None)), each[0])
        for signal, each in choices.items()
    }
    indexed = {
        signal: [array for it in each[: each.index(chosen[signal]) + 1] if (array := array_of(*it))]
        for signal, each in choices.items()
    }
    firsts = await first_elements(requests, [array for own in indexed.values() for array in own])
    numbered = [node for node, _ in chosen.values() if not isinstance(node.Identifier, str)]
    parents = await _parents(requests, [node for node in numbered if names[node] is not None])
    names |= await names_of(requests, parents.values())
    for signal, (node, steps) in chosen.items():
        line = [node] if node in numbered else []
        while line and line[0] in parents and len(line) < _DEEPEST:
            line.insert(0, parents[line[0]])
        landmarks: dict[Attribute, object] = {(it, _NAME): names[it] for it in line}
        shape = None
        if node in types and any(isinstance(step, str) for step in steps):
            shapes: dict[ua.NodeId, Shape | None] = {}
            shape = await shape_of(requests, types[node], shapes)
            landmarks[node, ua.AttributeIds.DataType] = types[node]
            for kind, it in shapes.items():
                if isinstance(it, Structure):
                    landmarks[kind, ua.AttributeIds.DataTypeDefinition] = it.definition
        path = tuple(str(name.Name) for it in line if (name := names[it]) is not None)
        clashes = (mismatch(array, firsts[array]) for array in indexed[signal] if array in firsts)
        layout.spots[signal] = Spot(
            node, steps, shape, path, tuple(landmarks), next(filter(None, clashes), None)
        )
        arrays = [array for it in choices[signal] if (array := array_of(*it))]
        if arrays and names[node] is not None and layout.spots[signal].unreadable is None:
            how = "by position, from [0]" if indexed[signal] else "as the server names its elements"
            layout.notes[signal] = f"{arrays[0][0].Identifier!s} is indexed {how}."
        layout.expected |= landmarks
        if names[node] is not None:
            directory.found(signal, namespaces)
    return layout


async def names_of(
    requests: Requests, nodes: Iterable[ua.NodeId]
) -> dict[ua.NodeId, ua.QualifiedName | None]:
    """None for a node that is not there."""
    each = list(dict.fromkeys(nodes))
    names = map(content, await requests.read_each(each, _NAME))
    return {
        n: name if isinstance(name, ua.QualifiedName) else None for n, name in zip(each, names, strict=True)
    }


async def _parents(requests: Requests, nodes: Sequence[ua.NodeId]) -> dict[ua.NodeId, ua.NodeId]:
    """Of the nodes, and of their parents, up to the server's standard folders."""

    def merely_lists(it: ua.ReferenceDescription) -> tuple[bool, str]:
        return it.ReferenceTypeId.Identifier == ua.ObjectIds.Organizes, str(it.BrowseName.Name)

    parents: dict[ua.NodeId, ua.NodeId] = {}
    for _ in range(_DEEPEST):
        found = await requests.parents(nodes, ua.ObjectIds.HierarchicalReferences)
        for node, references in zip(nodes, found, strict=True):
            if own := [it for it in references if it.NodeId.NamespaceIndex != 0]:
                parents[node] = target(min(own, key=merely_lists))
        nodes = list({parents[node] for node in nodes if node in parents} - parents.keys())
    return parents
