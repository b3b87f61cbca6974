"""Every part's rate, from the demands and the balance of splits, yields and assemblies."""

from collections.abc import Mapping
from dataclasses import dataclass

from cellctl.cell.equations import Equations
from cellctl.cell.graph import components, loops
from cellctl.cell.model import kept_fraction
from cellctl.cell.names import some
from cellctl.cell.schema import PartTable
from cellctl.errors import KeyProblem, suggestion

_AGREEMENT = 1e-3
"""Two rates this close are one rate, rounded differently."""

Parts = Mapping[str, PartTable]
Links = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Flow:
    rate_per_s: Mapping[str, float]
    raw_per_s: Mapping[str, float]
    """For raw parts only."""
    fed_by: Links
    """For each part, the pieces of it that one finished piece of another part becomes."""
    taken_by: Links
    """For each part, the pieces of it that each assembly takes."""
    sold_per_s: Mapping[str, float]


def solve_flow(parts: Parts, demand_per_s: Mapping[str, float], sold_per_s: Mapping[str, float]) -> Flow:
    fed_by, taken_by = _links(parts)
    for name in sold_per_s:
        if not taken_by[name]:
            raise KeyProblem(("parts", name, "sold"), f"no assembly takes {name}. Write demand instead.")
    # Spares that go straight from a store never enter the cell.
    sold_per_s = {n: it for n, it in sold_per_s.items() if parts[n].route or parts[n].supply != "stock"}
    may_rest = 0 in demand_per_s.values()
    edges = {name: [*part.split, *part.yields, *taken_by[name]] for name, part in parts.items()}
    raw = _raw_parts(parts, edges, fed_by, taken_by)
    equations = Equations()
    # A raw part that rework returns to has a second unknown: its fresh arrivals.
    fresh = {name: f"\0{name}" if fed_by[name] else name for name in raw}
    # Any order gives the same rates. This one defines each rate before it is used, which keeps rows short.
    upstream_first = [name for group in components(edges) for name in group]
    for name in reversed(upstream_first):
        if taken_by[name]:
            terms = {assembly: -pieces for assembly, pieces in taken_by[name].items()}
            equations.add({name: kept_fraction(parts[name].split)} | terms, sold_per_s.get(name, 0.0))
    for name in upstream_first:
        if fed_by[name]:
            equations.add(_balance(name, fed_by[name]) | ({fresh[name]: -1.0} if name in raw else {}))

    for name, demand in demand_per_s.items():
        implied = equations.value(fresh.get(name, name))
        if implied is None:
            equations.add({fresh.get(name, name): 1.0}, demand)
        elif implied <= 0 and not may_rest:
            raise _unbalanced(name)
        elif abs(implied - demand) > _AGREEMENT * demand:
            raise KeyProblem(
                ("parts", name, "demand"),
                f"{demand * 3600:g}/h contradicts the {implied * 3600:g}/h that follows from the demands"
                " above it. Remove this demand, or make them agree.",
            )

    def rate(name: str, unknown: str) -> float:
        value = equations.value(unknown)
        if value is None:
            raise KeyProblem(
                ("parts", name, "demand"),
                f'nothing sets the rate of {name}. Give it, or the part it ends up in, a demand like "40/h".',
            )
        if value == 0 and may_rest:
            return 0.0
        if value <= 0:
            raise _unbalanced(name)
        if not 1e-18 < value < 1e18:
            message = (
                f"its rate works out at {value * 3600:g}/h. Check the numbers in from, yields and split."
            )
            raise KeyProblem(("parts", name), message)
        return value

    rates = {name: rate(name, name) for name in parts}
    raw_per_s = {name: rate(name, unknown) for name, unknown in fresh.items()}
    return Flow(rates, raw_per_s, fed_by, taken_by, sold_per_s)


def no_flow(parts: Parts) -> Flow:
    """For a cell for orders, where no part has a rate."""
    fed_by, taken_by = _links(parts)
    edges = {name: [*part.split, *part.yields, *taken_by[name]] for name, part in parts.items()}
    raw = _raw_parts(parts, edges, fed_by, taken_by)
    return Flow(dict.fromkeys(parts, 0.0), dict.fromkeys(raw, 0.0), fed_by, taken_by, {})


def _balance(name: str, sources: Mapping[str, float]) -> dict[str, float]:
    """A part's rate less what its sources, itself perhaps among them, turn into it."""
    not_returning = 1 - sources.get(name, 0.0)
    others = {source: -pieces for source, pieces in sources.items() if source != name}
    return {name: not_returning if abs(not_returning) > 1e-9 else 0.0} | others


def _unbalanced(name: str) -> KeyProblem:
    return KeyProblem(
        ("parts", name),
        f"the rates contradict each other: no flow of {name} above zero balances what is made with what is"
        " used. Check the demands and the numbers in from, yields and split.",
    )


def _links(parts: Parts) -> tuple[Links, Links]:
    fed_by: Links = {name: {} for name in parts}
    taken_by: Links = {name: {} for name in parts}
    for name, part in parts.items():
        for key, others in (("from", part.inputs), ("yields", part.yields), ("split", part.split)):
            for other in others:
                if other not in parts:
                    raise KeyProblem(
                        ("parts", name, key, other),
                        f'there is no part "{other}". {suggestion(other, parts)} Or add [parts."{other}"].',
                    )
        if sum(part.split.values()) > 1 + 1e-9:
            raise KeyProblem(
                ("parts", name, "split"),
                f"the fractions add up to {sum(part.split.values()):.10g}. Make them add up to 1 or less.",
            )
        if part.inputs and not part.route:
            raise KeyProblem(("parts", name, "from"), "an assembly needs a step to be made in. Add a route.")
        if part.yields and not kept_fraction(part.split):
            raise KeyProblem(("parts", name, "yields"), "the split leaves nothing to take apart. Lower it.")
        for other, fraction in part.split.items():
            fed_by[other][name] = fraction
        for other, pieces in part.yields.items():
            fed_by[other][name] = fed_by[other].get(name, 0.0) + pieces * kept_fraction(part.split)
        for other, each in part.inputs.items():
            taken_by[other][name] = each
    for name, part in parts.items():
        if part.inputs and fed_by[name]:
            raise KeyProblem(
                ("parts", name, "from"),
                f"{name} is assembled, so {next(iter(fed_by[name]))} can't also become it."
                " Send those pieces to a rework part with a route of its own.",
            )
        if taken_by[name] and (part.yields or not kept_fraction(part.split)):
            raise KeyProblem(
                ("parts", next(iter(taken_by[name])), "from", name),
                f"every {name} becomes another part, so none is left to assemble. Take that part instead.",
            )
    return fed_by, taken_by


def _raw_parts(
    parts: Parts, edges: Mapping[str, list[str]], fed_by: Links, taken_by: Links
) -> dict[str, None]:
    """The parts that come from outside: those that nothing feeds, and one of each loop that nothing feeds."""
    raw = dict.fromkeys(name for name, part in parts.items() if not fed_by[name] and not part.inputs)

    def claim(name: str) -> tuple[bool, ...]:
        # A part that gets only the lesser share of others is rework. After that, the file's order decides.
        return bool(parts[name].supply), bool(parts[name].demand), max(fed_by[name].values()) > 0.5

    for loop in loops(edges):
        _check_way_out(loop, parts, fed_by, taken_by)
        members = set(loop)
        if all(source in members for name in loop for source in (*fed_by[name], *parts[name].inputs)):
            raw[max(loop, key=claim)] = None
    routeless = {name for name, part in parts.items() if not part.route}
    for loop in loops({name: routeless.intersection(edges[name]) for name in parts if name in routeless}):
        raise KeyProblem(
            ("parts", loop[0]), f"{some(loop)} go round without a step. Give one of them a route."
        )
    for name, part in parts.items():
        if part.supply and name not in raw:
            raise KeyProblem(
                ("parts", name, "supply"), f"{name} is made in the cell, not raw. Remove supply."
            )
        if part.supply == "stock" and (
            fed_by[name] or not (part.route or (taken_by[name] and not part.split))
        ):
            raise KeyProblem(
                ("parts", name, "supply"),
                "a store must feed a step directly, and take no rework back. Give the part a route, and send"
                ' rework to a part of its own; or use supply = "paced".',
            )
    return raw


def _check_way_out(loop: list[str], parts: Parts, fed_by: Links, taken_by: Links) -> None:
    members = set(loop)
    for name in loop:
        if members.intersection(taken_by[name]):
            raise KeyProblem(
                ("parts", name),
                f"{some(loop)} form a loop through an assembly, which would wait for its own product."
                " Remove the input from `from`, or let recovered pieces leave as a part of their own.",
            )
    # A loop drains exactly when a steady feed into every member gives each a finite, positive rate.
    equations = Equations()
    for name in loop:
        sources = {source: pieces for source, pieces in fed_by[name].items() if source in members}
        equations.add(_balance(name, sources), 1.0)
    if not all((equations.value(name) or 0.0) > 0 for name in loop):
        raise KeyProblem(
            ("parts", loop[0], "split" if parts[loop[0]].split else "yields"),
            f"{some([*loop, loop[0]], ' -> ')} is a loop with no way out: as many pieces come back as go in."
            " Lower a split, so that some leave.",
        )
