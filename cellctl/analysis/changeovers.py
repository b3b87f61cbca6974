"""The shortest and the longest changeover into each operation of a machine."""

from collections import Counter

from cellctl.cell.model import Machine


def changeover_ranges_s(machine: Machine) -> dict[str, tuple[float, float]]:
    """From any other operation; the longest also from nothing. Counted, since pairs can be millions."""
    families = Counter(operation.family for operation in machine.operations)
    listed: dict[str, dict[str, float]] = {name: {} for name in machine.by_name}
    for (before, after), time_s in machine.matrix_s.items():
        if before != after:
            listed[after][before] = time_s
    ranges = {}
    for operation in machine.operations:
        sources = listed[operation.name]
        times_s = list(sources.values())
        unlisted = len(machine.operations) - 1 - len(sources)
        if operation.family is not None and machine.setup_within_family_s is not None:
            kin = families[operation.family] - 1
            kin -= sum(machine.by_name[name].family == operation.family for name in sources)
            if kin:
                times_s.append(machine.setup_within_family_s)
                unlisted -= kin
        if unlisted or not times_s:
            times_s.append(operation.setup_s)
        ranges[operation.name] = (min(times_s), max(*times_s, operation.setup_s))
    return ranges
