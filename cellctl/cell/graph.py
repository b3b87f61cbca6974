"""Loops in a directed graph."""

from collections.abc import Iterable, Iterator, Mapping


def components(edges: Mapping[str, Iterable[str]]) -> list[list[str]]:
    """The strongly connected components, upstream first, each in the order of `edges`.

    Kosaraju's two passes, without recursion, because a route may be thousands of steps long.
    """
    finished: list[str] = []
    seen: set[str] = set()
    for root in edges:
        if root in seen:
            continue
        seen.add(root)
        stack: list[tuple[str, Iterator[str]]] = [(root, iter(edges[root]))]
        while stack:
            following = next((node for node in stack[-1][1] if node not in seen), None)
            if following is None:
                finished.append(stack.pop()[0])
            else:
                seen.add(following)
                stack.append((following, iter(edges[following])))

    sources: dict[str, list[str]] = {node: [] for node in edges}
    for node, targets in edges.items():
        for target in targets:
            sources[target].append(node)
    position = {node: index for index, node in enumerate(edges)}
    found = []
    for root in reversed(finished):
        if root in seen:
            seen.remove(root)
            members = [root]
            for member in members:
                for source in sources[member]:
                    if source in seen:
                        seen.remove(source)
                        members.append(source)
            found.append(sorted(members, key=position.__getitem__))
    return found


def loops(edges: Mapping[str, Iterable[str]]) -> list[list[str]]:
    """The components in which a node can be reached from itself."""
    return [group for group in components(edges) if len(group) > 1 or group[0] in edges[group[0]]]
