"""Sending each controller its needs. Work and tools are withdrawn from one before another is granted them."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from cellctl.cell.model import Cell
from cellctl.policy.needs import Curve, Needs
from cellctl.runtime.telemetry.messages import NeedsMessage, Status
from cellctl.site.succession import Succession
from hmi.orders.reckoning import LivePlan
from hmi.orders.store import Store
from hmi.orders.tally import Seen, renamed

OUT_OF_WORK = ("unknown", "down", "held", "manual")
"""A machine that shows one of these does not work its list off."""
_RESEND_S = 2.0
_SAME_S = 60.0
"""A journal need not keep another list for dates that have moved by less."""


@dataclass
class Claim:
    """The most that a machine may have: by its own word, or by a list that it has not answered yet."""

    totals: dict[str, int] = field(default_factory=dict)
    tools: set[str] = field(default_factory=set)
    is_whole: bool = False
    """Until its first answer it may have any tool, from a planner whose file is lost."""
    absent_by: str | None = None
    """Who has said that it is dead."""


@dataclass
class _Sent:
    message: NeedsMessage
    needs: Needs
    at_s: float
    is_answered: bool = False


_CLAIMS = TypeAdapter(dict[str, Claim])


class Lists:
    def __init__(self, cell: Cell, store: Store, send: Callable[[str, NeedsMessage], None]) -> None:
        self.cell, self._store, self._send = cell, store, send
        self.claims: dict[str, Claim] = {}
        with suppress(ValueError):
            self.claims = _CLAIMS.validate_json(store.note("claims") or "")
        self.waits: dict[str, set[str]] = {}
        """By machine: the tools and the work that others wait for it to give up."""
        self.is_outrun = False
        """A machine made more than was planned before it gave some work up, so the plan must not be sent."""
        self._plan: LivePlan | None = None
        self._sent: dict[str, _Sent] = {}
        self._wanted: dict[str, Needs] | None = None
        self._to_renew: set[str] = set()
        self._to_compare: set[str] = set()

    @property
    def absent(self) -> frozenset[str]:
        return frozenset(name for name, it in self.claims.items() if it.absent_by is not None)

    def follow(self, plan: LivePlan | None) -> None:
        self._plan, self._wanted, self.is_outrun = plan, None, False
        self._to_renew = set(plan.needs if plan else ())

    def take_cell(self, cell: Cell, following: Succession) -> None:
        """A machine's work stays its own under a new name. The caller's transaction stores that."""
        self.cell = cell
        for claim in self.claims.values():
            claim.totals = renamed(claim.totals, following.operations)
        self._store.keep_note("claims", _CLAIMS.dump_json(self.claims))
        self.follow(None)

    def go_without(self, machine: str, by: str) -> None:
        self.claims[machine] = Claim(is_whole=True, absent_by=by)
        self._sent.pop(machine, None)
        self.follow(None)
        self._save()

    def hear(self, status: Status) -> None:
        assert status.needs is not None
        told, sent = status.needs, self._sent.get(status.machine)
        before = self.claims.get(status.machine, Claim())
        if before.absent_by is not None and status.activity in OUT_OF_WORK:
            after = before
        elif sent and (sent.message.epoch, sent.message.serial) == (told.epoch, told.serial):
            after = Claim(dict(told.totals), set(told.tools), True)
        else:
            counts_on = sent is None or sent.message.epoch == told.epoch
            totals = _greater(before.totals, told.totals) if counts_on else dict(told.totals)
            after = Claim(totals, before.tools | set(told.tools), before.is_whole)
        if sent is not None:
            if sent.message.epoch != told.epoch or (told.serial or 0) > sent.message.serial:
                del self._sent[status.machine]
            sent.is_answered = told.serial == sent.message.serial
        if after != before:
            self.claims[status.machine], self._wanted = after, None

    def send(
        self, heard: Mapping[str, Status], seen: Mapping[str, Seen], now_s: float, now: float, date_s: float
    ) -> None:
        """To the machines that are heard. `now_s` is monotonic, `now` Unix time and `date_s` the cell's."""
        if (plan := self._plan) is None:
            return
        if self._wanted is None:
            self._wanted = self._allowed(plan, seen, heard)
            self._to_compare = set(self._wanted)
        new, due = {}, []
        for name, status in heard.items():
            if name not in self._wanted or plan.bases.get(name) != seen[name].basis or status.needs is None:
                continue
            needs, sent = self._wanted[name], self._sent.get(name)
            if sent is None or (
                name in self._to_compare and not _alike(sent.needs, needs, seen[name], date_s)
            ):
                serial = max(
                    int(now * 1000), (status.needs.serial or 0) + 1, sent.message.serial + 1 if sent else 0
                )
                new[name] = _Sent(_message(needs, status.needs.epoch, serial, self.cell), needs, now_s)
            elif name in self._to_renew or (not sent.is_answered and now_s - sent.at_s >= _RESEND_S):
                due.append(name)
        for name, sent in new.items():
            if (claim := self.claims.setdefault(name, Claim())).absent_by is None:
                claim.totals = _greater(claim.totals, {it: sent.needs.total(it) for it in sent.needs.orders})
                claim.tools |= self.tools_of(sent.needs.orders)
        if new:
            self._save()  # First, so that a planner that is killed now knows what it may have granted.
            self._sent |= new
        for name in (*new, *due):
            self._sent[name].at_s = now_s
            self._send(name, self._sent[name].message)
        self._to_renew -= {*new, *due}
        self._to_compare -= {it for it in heard if plan.bases.get(it) == seen[it].basis}

    def _save(self) -> None:
        with self._store.database:
            self._store.keep_note("claims", _CLAIMS.dump_json(self.claims))

    def tools_of(self, operations: Iterable[str]) -> set[str]:
        known = self.cell.operations
        return {tool for name in operations if name in known and (tool := known[name].tool)}

    def _allowed(self, plan: LivePlan, seen: Mapping[str, Seen], heard: Collection[str]) -> dict[str, Needs]:
        """The plan, less what another machine has yet to give up."""
        cell, self.waits = self.cell, {}
        claims = {name: self.claims.get(name, Claim()) for name in plan.needs}
        own = {name: self.tools_of(cell.machines[name].by_name) for name in plan.needs}
        planned = {name: self.tools_of(needs.orders) for name, needs in plan.needs.items()}
        may_have = {name: it.tools if it.is_whole else own[name] for name, it in claims.items()}
        granted = {name: planned[name] & self.tools_of(claims[name].totals) for name in plan.needs}
        evicted: dict[str, set[str]] = {name: set() for name in plan.needs}
        for name in plan.needs:
            for tool in sorted(planned[name] - granted[name]):
                others = [it for it in plan.needs if it != name and tool in may_have[it] | granted[it]]
                if (too_many := len(others) + 1 - cell.tools.get(tool, 1)) <= 0:
                    granted[name].add(tool)
                    continue
                idle = sorted(
                    (it for it in others if tool not in planned[it]), key=lambda it: it not in heard
                )
                for other in idle[:too_many]:
                    self.waits.setdefault(other, set()).add(tool)
                    evicted[other] |= {tool} & claims[other].tools
        allowed = {}
        for name, needs in plan.needs.items():
            most = {
                it: self._most(it, plan, seen) for it in needs.orders if self.tools_of([it]) <= granted[name]
            }
            elsewhere = {
                tool
                for tool in own[name] - granted[name]
                if sum(tool in claims[it].tools | granted[it] for it in claims if it != name)
                >= cell.tools.get(tool, 1)
            }
            allowed[name] = Needs(
                {it: _cut(needs.orders[it], most[it]) for it in most},
                {it: _cut(curve, most[it]) for it, curve in needs.with_safety_stock.items() if it in most},
                tuple(sorted({*needs.tools_elsewhere, *elsewhere, *evicted[name]})),
            )
        return allowed

    def _most(self, name: str, plan: LivePlan, seen: Mapping[str, Seen]) -> int:
        """It gets no more of a step's work while another machine may make more than its part."""
        operation = self.cell.operations[name]
        total = plan.needs[operation.machine].total(name)
        has = max(self.claims.get(operation.machine, Claim()).totals.get(name, 0), plan.made.get(name, 0))
        for other in self.cell.parts[operation.part].steps[operation.step - 1] if total > has else ():
            if other is operation:
                continue
            its_part = max(plan.needs[other.machine].total(other.name), plan.made.get(other.name, 0))
            if self.claims.get(other.machine, Claim()).totals.get(other.name, 0) > its_part:
                self.waits.setdefault(other.machine, set()).add(f"{other.part}.{other.step}")
                return has
            if other.machine in seen and seen[other.machine].made.get(other.name, 0) > its_part:
                self.is_outrun = True
                return has
        return total


def _greater(these: Mapping[str, int], those: Mapping[str, int]) -> dict[str, int]:
    return {name: max(these.get(name, 0), those.get(name, 0)) for name in {*these, *those}}


def _cut(curve: Curve, most: int) -> Curve:
    within = tuple(it for it in curve if it[1] < most)
    return within + tuple((at_s, most) for at_s, _ in curve[len(within) :][:1])


def _alike(sent: Needs, needs: Needs, seen: Seen, date_s: float) -> bool:
    def alike(these: Mapping[str, Curve], those: Mapping[str, Curve], name: str) -> bool:
        one, other = ([it for it in its[name] if it[1] > seen.made.get(name, 0)] for its in (these, those))
        return len(one) == len(other) and all(
            a[1] == b[1] and (abs(a[0] - b[0]) < _SAME_S or max(a[0], b[0]) <= date_s)
            for a, b in zip(one, other, strict=True)
        )

    return sent.tools_elsewhere == needs.tools_elsewhere and all(
        these.keys() == those.keys() and all(alike(these, those, name) for name in these)
        for these, those in ((sent.orders, needs.orders), (sent.with_safety_stock, needs.with_safety_stock))
    )


def _message(needs: Needs, epoch: str, serial: int, cell: Cell) -> NeedsMessage:
    return NeedsMessage(
        epoch=epoch,
        serial=serial,
        cell_version=cell.version,
        orders=dict(needs.orders),
        with_safety_stock=dict(needs.with_safety_stock),
        tools_elsewhere=needs.tools_elsewhere,
    )
