"""Each machine's changeovers and wheel, from the names in the cell file to operations."""

from collections.abc import Mapping, Sequence

from cellctl.cell.hours import Times
from cellctl.cell.limits import MOST_CHANGEOVERS
from cellctl.cell.model import Machine, Operation, Outlet
from cellctl.cell.names import some
from cellctl.cell.schema import CellFile, MachineTable
from cellctl.errors import KeyProblem, suggestion


class _Labels:
    """What the names in one machine's table stand for. A part stands for all its operations there."""

    def __init__(self, machine: str, operations: Sequence[Operation]) -> None:
        self.machine = machine
        self.operations = dict.fromkeys(operation.name for operation in operations)
        self._meanings: dict[str, list[str]] = {}
        for operation in operations:
            self._meanings.setdefault(operation.part, []).append(operation.name)
        self._ambiguous = self.operations.keys() & self._meanings.keys()
        self._meanings |= {f"{o.part}.{o.step}": [o.name] for o in operations}
        self._meanings |= {name: [name] for name in self.operations}
        self.steps = {*self.operations, *(f"{o.part}.{o.step}" for o in operations)}

    def resolve(self, label: str, *key: str | int) -> list[str]:
        if label in self._ambiguous:
            message = f'"{label}" is both a part and an operation of {self.machine}. Rename the part.'
        elif label not in self._meanings:
            remedy = suggestion(label, self._meanings)
            message = f'{self.machine} works on no part or operation "{label}". {remedy}'
        else:
            return self._meanings[label]
        raise KeyProblem(("machines", self.machine, *key), message)

    def pair(self, before: str, after: str) -> tuple[str, str]:
        """FROM and TO. Written without quotes, as in P.1.P.2, TOML has divided them at the first dot."""
        if before in self._meanings and after in self._meanings:
            return before, after
        whole = f"{before}.{after}"
        cuts = [(whole[:at], whole[at + 1 :]) for at in range(len(before), len(whole)) if whole[at] == "."]
        pairs = [cut for cut in cuts if all(label in self._meanings for label in cut)]
        if len(pairs) > 1:
            message = 'this can be read in two ways. Put each name in quotes, as in "P.1"."P.2".'
            raise KeyProblem(("machines", self.machine, "changeover", before, after), message)
        return pairs[0] if pairs else (before, after)


def build_machines(
    file: CellFile,
    work: Mapping[str, Sequence[Operation]],
    outlets: Mapping[str, tuple[Outlet, ...]],
    times: Times,
) -> dict[str, Machine]:
    machines = {}
    pairs_left = MOST_CHANGEOVERS
    lots = {o.name: o.lot // o.multiple for its in work.values() for o in its if file.orders}
    full_at = _full_counts(outlets, lots)
    for name, operations in work.items():
        table, labels = file.machines[name], _Labels(name, operations)
        matrix_s = _matrix_s(table, labels, pairs_left)
        pairs_left -= len(matrix_s)
        machines[name] = Machine(
            name=name,
            operations=tuple(operations),
            calendar=times.own[name],
            for_orders=bool(file.orders),
            policy=table.policy or file.policy or "backoff",
            rule=table.rule or ("wheel" if table.wheel else file.rule or "auto"),
            epsilon=table.epsilon or file.epsilon,
            wheel=None if table.wheel is None else _wheel(table.wheel, labels),
            setup_within_family_s=table.setup_within_family,
            matrix_s=matrix_s,
            changeover_share=table.changeover_share or file.changeover_share,
            changeovers_per_s=most.per_s(*times.of(name))
            if (most := table.max_changeovers or file.max_changeovers)
            else None,
            outlets={o.name: outlets[o.name] for o in operations if o.name in outlets},
            full_at={
                b.name: full_at.get(b.name, b.capacity)
                for o in operations
                for b in o.buffers
                if b.capacity and not b.is_store
            },
        )
    return machines


def _full_counts(outlets: Mapping[str, tuple[Outlet, ...]], lots: Mapping[str, int]) -> dict[str, int]:
    """`Machine.full_at`, for the racks that machines fill.

    With orders nothing else may move a rack's taker, so it is full when it has no room for a least run of
    its feeder. `lots` has those, in packs.
    """
    full: dict[str, int] = {}
    for name, outlet in ((name, outlet) for name, its in outlets.items() for outlet in its):
        if outlet.limit is not None:
            count = max(outlet.needed_below, outlet.limit - outlet.places * lots.get(name, 1) + 1)
            full[outlet.rack.name] = min(count, full.get(outlet.rack.name, count))
    return full


def _matrix_s(table: MachineTable, labels: _Labels, most_pairs: int) -> dict[tuple[str, str], float]:
    entries: dict[tuple[str, str], float] = {}
    for before, row in table.changeover.items():
        for after, time_s in row.items():
            if entries.setdefault(labels.pair(before, after), time_s) != time_s:
                message = "this changeover is given twice, with and without quotes. Keep one."
                raise KeyProblem(("machines", labels.machine, "changeover", before, after), message)
    matrix_s: dict[tuple[str, str], float] = {}
    # An entry that names an operation overrides one that names its part.
    for before, after in sorted(entries, key=lambda it: (it[1] in labels.steps, it[0] in labels.steps)):
        sources = labels.resolve(before, "changeover", before)
        targets = labels.resolve(after, "changeover", before, after)
        for source in sources:
            for target in targets:
                matrix_s[source, target] = entries[before, after]
            if len(matrix_s) > most_pairs:
                raise KeyProblem(
                    ("machines", labels.machine, "changeover"),
                    f"the matrices cover more than the limit of {MOST_CHANGEOVERS:,} pairs of operations."
                    " Use families, and list only the exceptions.",
                )
    return matrix_s


def _wheel(listed: list[str], labels: _Labels) -> tuple[str, ...]:
    wheel: dict[str, None] = {}
    for index, label in enumerate(listed):
        for operation in labels.resolve(label, "wheel", index):
            if operation in wheel:
                message = f"a wheel visits every operation once, and {operation} comes twice. Remove one."
                raise KeyProblem(("machines", labels.machine, "wheel", index), message)
            wheel[operation] = None
    if missing := [operation for operation in labels.operations if operation not in wheel]:
        message = f"a wheel visits every operation once. Add {some(missing)}."
        raise KeyProblem(("machines", labels.machine, "wheel"), message)
    return tuple(wheel)
