"""The shop floor as the HMI knows it: takes in messages, and keeps the board current."""

from collections.abc import Mapping

from cellctl.cell.model import Cell
from cellctl.runtime.clock import Pace
from cellctl.runtime.telemetry.messages import Record, Records, Status
from cellctl.site.schema import SiteFile
from hmi.live.actions import Actions
from hmi.live.alarm_list import AlarmList
from hmi.live.backlogs import Backlogs
from hmi.live.board import Board
from hmi.live.cell_clock import CellClock
from hmi.live.conditions import Conditions, Key
from hmi.live.demand import Demand
from hmi.live.full_racks import OF_A_FULL_RACK, OWN_CAUSES, FullRacks
from hmi.live.journals import Journals, Send
from hmi.live.last_statuses import LastStatuses
from hmi.live.machine_view import is_off, levels, machine_view
from hmi.live.on_the_way import OnTheWay
from hmi.live.plan import cell_plan
from hmi.live.setters import Setters, Turn
from hmi.store.history import History
from hmi.store.trends import Recorder
from hmi.views import Health, MachineView

_PARTS_EVERY_S = 0.5
_PRUNE_EVERY_S = 1.0
_OF_A_MACHINE_SWITCHED_OFF = ("link_lost", "not_heard", "machine_fault", "not_ready", "count_unknown")
_MISSED_ALARMS_LISTED_S = 86_400.0
"""Older ones, met while filling in, go to the history alone."""


class Floor:
    """`now_s` is monotonic and `now` is Unix time."""

    def __init__(self, cell: Cell, site: SiteFile, history: History, send: Send, now_s: float) -> None:
        self.history = history
        self.board = Board()
        self.statuses = LastStatuses(now_s)
        self.alarms = AlarmList(history)
        self.actions = Actions(history, self.statuses, send)
        self.recorder = Recorder(history)
        self.speed = 1.0
        self._pace = Pace.from_environment()
        self.cell_problem: str | None = None
        """Why the last cell file offered to the HMI was refused."""
        self.planners_alarms: dict[Key, str] = {}
        self._journals = Journals(history, self.statuses, send)
        self._conditions = Conditions(site, self.statuses)
        self._parts_s = self._prune_s = now_s
        self._changed: set[str] = set()
        if history.set_aside is not None:
            self._tell_if_set_aside(history.now())
        self.take_cell(cell)

    def take_cell(self, cell: Cell) -> None:
        plan, self._demand = cell_plan(cell), Demand(cell)
        self.cell, self.cell_problem = cell, None
        self._clock = CellClock(cell.calendar, self._pace)
        self._full_racks = FullRacks(cell, self.statuses)
        self._backlogs = Backlogs(cell, plan, self._clock, self.statuses, self._full_racks)
        self._on_the_way = OnTheWay(cell, self._clock, self.history)
        self.machines = {machine.name: machine for machine in cell.working_machines}
        self._crews = [Setters(cell, crew, self._clock, self.statuses) for crew in cell.crews.values()]
        self._crew_of = {name: crew for crew in self._crews for name in crew.turns}
        self._off: set[str] = set()
        self._shown: dict[str, str] = {}
        """The activities that no status tells."""
        self.board.put("crews", [])
        for name in self.statuses.machines.keys() - self.machines.keys():
            del self.statuses.machines[name]
            self.recorder.interrupt(name)
        self.board.keep_machines(self.machines)
        self.board.put("cell", plan)
        self._changed = set(self.machines)
        self._parts_s = 0.0

    def take_shortfall_bounds(self, cell: Cell, bounds: Mapping[str, int | None]) -> None:
        if cell is self.cell:
            self._demand.bounds = bounds

    def take_status(self, status: Status, now_s: float, now: float) -> None:
        if status.waiting == "pieces" and self._off and self._gets_nothing(status.machine):
            status = status.model_copy(update={"next_jobs": []})  # They count on pieces that come steadily.
        if self.statuses.hear(status, now_s, now):
            self.speed = status.speed
            self._changed.add(status.machine)
            if (loss := self._journals.unreported_loss(status)) is not None:
                self.alarms.missed(Key(status.machine, "journal_lost", ""), loss, now, now, listed=True)
            self._on_the_way.take_status(status, now)
            known = levels(self.machines[status.machine], status)
            self.recorder.note(status, known, now, self._shown.get(status.machine))

    def take_records(self, batch: Records, now_s: float, now: float) -> None:
        joined = self._journals.take(batch, now_s, now)
        for record in batch.records:
            if record.kind == "request":
                self.actions.answered(batch.machine, batch.journal, record)
        heard = self.statuses.machines.get(batch.machine)
        for record in joined:
            if heard is not None:
                self._on_the_way.take_record(
                    heard.status, record, record.at + heard.heard_at - heard.status.at
                )
            if record.kind == "alarm_cleared":
                self._note_if_missed(batch, record, now)

    def tick(self, now_s: float, now: float) -> None:
        gone = self.statuses.age(now_s)
        for name in gone:
            self.recorder.interrupt(name)
        changed, self._changed = self._changed.union(gone), set()
        self._follow_hours(changed, now)
        self._full_racks.look(self._off)
        if gone or now_s >= self._parts_s:
            self._parts_s = now_s + _PARTS_EVERY_S
            statuses = {name: heard.status for name, heard in self.statuses.machines.items()}
            stale = {name for name in self.machines if self.statuses.fresh(name) is None}
            on_the_way = self._on_the_way.pieces(now)
            self.board.put("parts", self._demand.parts(statuses, stale, on_the_way, self._pace.wall_s(now)))
        for name in changed:
            self.board.put_machine(name, view := self._view(name))
            self._shown.pop(name, None)
            if view.activity in ("no_setter", "off_shift"):
                self._shown[name] = view.activity
        self.board.put("health", self._health())
        self.alarms.update(self._standing(now_s, now), now, self._backlogs.advice, self._backlogs.superseded)
        self.actions.tick(now_s)
        if self.alarms.changed:
            self.board.put("alarms", self.alarms.views())
        if self.actions.changed:
            self.board.put("actions", self.actions.latest)
        self.alarms.changed = self.actions.changed = False
        self.board.announce(now_s, now)
        self._journals.ask_for_missing(now_s)
        if now_s >= self._prune_s:
            self._prune_s = now_s + _PRUNE_EVERY_S
            self.history.prune(now)
        if self.history.damaged:
            self.history.start_anew()
            self._journals.forget()
            self.alarms.save_all()
            self._tell_if_set_aside(now)

    def close(self) -> None:
        for name in self.machines:
            self.recorder.interrupt(name)
        self.history.close()

    def _gets_nothing(self, machine: str) -> bool:
        """All the machines before it are off."""
        parts = self.cell.parts
        return all(
            it.step > 1 and {before.machine for before in parts[it.part].steps[it.step - 2]} <= self._off
            for it in self.machines[machine].operations
        )

    def _follow_hours(self, changed: set[str], now: float) -> None:
        """What one machine does moves the times of all that share its crew, so they are added."""
        for name in changed:
            heard = self.statuses.fresh(name)
            off = heard is not None and is_off(self.machines[name], heard, self._clock)
            (self._off.add if off else self._off.discard)(name)
        if stirred := [crew for crew in self._crews if not changed.isdisjoint(crew.turns)]:
            for crew in stirred:
                crew.look(now)
                changed.update(crew.turns)
            self.board.put("crews", [crew.view(now) for crew in self._crews])

    def _view(self, name: str) -> MachineView:
        machine, heard = self.machines[name], self.statuses.machines.get(name)
        cause = self._full_racks.cause(heard.status.full_racks if heard else ())
        resting = {
            b.name: it for b in machine.buffers if b.wait_s and (it := self._on_the_way.resting(b.name))
        }
        turn = self._crew_of[name].turns[name] if name in self._crew_of else Turn()
        return machine_view(machine, heard, self._clock, cause, resting, turn)

    def _health(self) -> Health:
        pace = self._pace
        return Health(
            broker_connected=self.statuses.connected,
            speed=self.speed,
            demo_clock=(pace.real_origin_s, pace.wall_origin_s) if pace.wall_origin_s else None,
        )

    def _tell_if_set_aside(self, now: float) -> None:
        if self.history.set_aside is not None:
            detail = f"The damaged file is kept as {self.history.set_aside.name}."
            self.alarms.missed(Key("", "history_set_aside", ""), detail, now, now, listed=True)

    def _standing(self, now_s: float, now: float) -> dict[Key, str]:
        active = self.alarms.active()
        reported = self._conditions.standing(self.cell, active, now_s)
        standing = {
            key: detail
            for key, detail in reported.items()
            if key.alarm not in OF_A_FULL_RACK and (key in active or not self._is_expected(key))
        }
        explained = {key.machine for key in standing if key.alarm in OWN_CAUSES} | self._off
        high = [key for key in reported if key.alarm in OF_A_FULL_RACK]
        standing |= self._backlogs.standing(high, active, explained, now)
        standing |= self.planners_alarms if self.cell.for_orders else {}
        for alarm, problem in (
            ("history_failed", self.history.problem),
            ("cell_refused", self.cell_problem),
            ("clock_wrong", self.history.clock.problem),
        ):
            if problem is not None:
                standing[Key("", alarm, "")] = problem
        return standing

    def _is_expected(self, key: Key) -> bool:
        if key.machine in self._off and key.alarm in _OF_A_MACHINE_SWITCHED_OFF:
            return True
        return self._full_racks.only_follows(*key)

    def _note_if_missed(self, batch: Records, cleared: Record, now: float) -> None:
        """An alarm that was over before its controller was heard again shows only in the journal."""
        heard = self.statuses.fresh(batch.machine)
        if heard is not None and cleared.at > heard.since_at:
            return
        if (raising := self._journals.raising_of(batch, cleared)) is None:
            return
        raised_at, detail = raising
        alarm, subject = (str(cleared.detail.get(key) or "") for key in ("alarm", "subject"))
        key = self._conditions.cause(batch.machine, alarm, subject, detail)
        # The controller's clock need not agree with the HMI's.
        skew_s = heard.heard_at - heard.status.at if heard else 0.0
        raised_at, cleared_at = raised_at + skew_s, cleared.at + skew_s
        keys = [key, Key("", alarm, self._conditions.source(batch.machine, subject) or "")]
        if not any(self.alarms.was_raised(k, raised_at - 1, cleared_at + 1) for k in keys):
            expected = self._conditions.is_consequence(batch.machine, alarm, cleared_at - raised_at)
            expected |= alarm in OF_A_FULL_RACK and self.alarms.lists_any(OF_A_FULL_RACK)
            recent = now - cleared_at < _MISSED_ALARMS_LISTED_S
            self.alarms.missed(key, detail, raised_at, cleared_at, listed=recent and not expected)
