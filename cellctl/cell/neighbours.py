"""What an operation must know of the rest of its cell, since its controller sees only its own machine."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from cellctl.cell.flow import Flow
from cellctl.cell.graph import components
from cellctl.cell.model import Operation, Part


def with_neighbours(
    parts: Mapping[str, Part], flow: Flow, ended: Collection[str], sometimes_off: Collection[str]
) -> dict[str, Part]:
    """Fills in `rested_s`, `others_per_s` and `runs_out`. The demand of the `ended` parts has just ceased."""
    rested_s = _rested_s(parts, flow)
    in_use = Counter(o.machine for part in parts.values() for o in part.route if o.rate_per_s)
    in_use.update(sometimes_off)

    def told(operation: Operation, step: tuple[Operation, ...]) -> Operation:
        others = (o for o in step if o is not operation and o.rate_per_s and in_use[o.machine] == 1)
        return replace(
            operation,
            rested_s=rested_s.get((operation.part, operation.step), 0.0),
            others_per_s=sum(1 / other.time_s for other in others),
            runs_out=operation.part in ended and operation.share > 0,
        )

    return {
        name: replace(part, steps=tuple(tuple(told(o, step) for o in step) for step in part.steps))
        if rested_s or name in ended or len(part.route) > len(part.steps)
        else part
        for name, part in parts.items()
    }


def _rested_s(parts: Mapping[str, Part], flow: Flow) -> dict[tuple[str, int], float]:
    """By part and step. A part starts with the first piece that becomes it, or the last of its components."""
    if not any(step[0].buffers[0].wait_s for part in parts.values() for step in part.steps):
        return {}
    edges = {name: [*part.split, *part.yields, *flow.taken_by[name]] for name, part in parts.items()}
    finished_s: dict[str, float] = {}
    rested_s = {}
    for part in (parts[name] for group in components(edges) for name in group):
        sources_s = [0.0] if part.is_raw else [finished_s.get(it, 0.0) for it in flow.fed_by[part.name]]
        so_far_s = max(finished_s[it] for it in part.inputs) if part.inputs else min(sources_s)
        for operation, *_ in part.steps:
            so_far_s += operation.buffers[0].wait_s
            rested_s[part.name, operation.step] = so_far_s
        finished_s[part.name] = so_far_s
    return rested_s
