"""One meaning for an array's indexes.

A value's elements count from 0, but a server that gives each element a node names it as the PLC's program
does, often from 1. If an id that has no node were then read by position, it would give a neighbour.
"""

import re
from collections.abc import Sequence
from itertools import takewhile

from asyncua import ua

from cellctl.links.opcua.nodeid import Step
from cellctl.links.opcua.requests import Requests, content

_USUAL_FIRSTS = (-1, 0, 1)
"""Tried by id, for a server that does not list the elements under their array."""
Array = tuple[ua.NodeId, int]
"""The id that comes before the brackets, and the number of indexes in them."""


def array_of(node: ua.NodeId, steps: Sequence[Step]) -> Array | None:
    rank = len(list(takewhile(lambda step: isinstance(step, int), steps)))
    return (node, rank) if rank else None


async def first_elements(requests: Requests, arrays: Sequence[Array]) -> dict[Array, tuple[int, ...]]:
    """The lowest index that has a node, for each array that has such nodes."""
    named = [array for array in dict.fromkeys(arrays) if isinstance(array[0].Identifier, str)]
    tried = [
        (array, ua.NodeId(f"{array[0].Identifier!s}[{index}]", array[0].NamespaceIndex))  # type: ignore[arg-type]
        for array in named
        for index in dict.fromkeys(",".join([str(it)] * n) for it in _USUAL_FIRSTS for n in (1, array[1]))
    ]
    names = await requests.read_each([node for _, node in tried], ua.AttributeIds.BrowseName)
    found = [pair for pair, name in zip(tried, names, strict=True) if content(name) is not None]
    below = await requests.children([node for node, _ in named])
    found += [(array, it.NodeId) for array, own in zip(named, below, strict=True) for it in own]
    firsts: dict[Array, tuple[int, ...]] = {}
    for array, node in found:
        form = rf"{re.escape(str(array[0].Identifier))}\[(-?[0-9]+(?:, ?-?[0-9]+)*)\]"
        if parts := re.fullmatch(form, str(node.Identifier)):
            index = tuple(map(int, parts[1].split(",")))
            firsts[array] = min(index, firsts.get(array, index))
    return firsts


def mismatch(array: Array, first: tuple[int, ...]) -> str | None:
    """Why an element that has no node can't be read by its position, unless both count from 0."""
    if not any(first):
        return None
    return (
        f"the server has no such element of {array[0].Identifier!s}, whose elements have nodes of their own"
        f" and start at [{','.join(map(str, first))}]. Write the index as `cellctl probe URL` lists it"
    )
