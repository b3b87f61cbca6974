"""One scan, like a PLC's: copy the inputs, step the core, journal, and only then write."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from cellctl.analysis.loads import overload_message
from cellctl.cell.model import Cell
from cellctl.control.demand_change import take_up_demand
from cellctl.control.drift import Drift
from cellctl.control.events import (
    AlarmCleared,
    AlarmRaised,
    CellLoaded,
    CellRefused,
    Commanded,
    Decided,
    DemandChanged,
    Event,
    Finished,
    NeedsTaken,
)
from cellctl.control.handshake import Code, Command, PackML, spoken
from cellctl.control.inputs import Inputs, Request
from cellctl.control.state import Alarm, State, Step, first_state
from cellctl.control.virtual_plc import VirtualPlc
from cellctl.policy.needs import Needs
from cellctl.runtime.clock import Clock, Mark, Pace
from cellctl.runtime.config import ControllerConfig
from cellctl.runtime.handover import Account, Handover
from cellctl.runtime.journal.format import Checkpoint, StepCall
from cellctl.runtime.journal.format_1 import audited
from cellctl.runtime.journal.last_run import LastRun, last_run
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.journal.writer import Entry
from cellctl.runtime.needs import ListKeeper, journalled_needs, on_work_clock
from cellctl.runtime.time_sheet import Dated, TimeSheet
from cellctl.site.routes import stock_part
from cellctl.site.wiring import Snapshot

_CHECKPOINT_S = 10.0
_IDLE_CHECKPOINT_S = 3600.0
"""Even if nothing happens, so that the next boot knows what the date was."""
_RETRY_JOURNAL_S = 1.0
_NOTICES = ("journal_lost", "left_behind")
"""Alarms of something that is over. The HMI lists them until they are acknowledged."""
_NOTICE_S = 3600.0


class Scanner:
    def __init__(self, config: ControllerConfig, recorder: Recorder, pace: Pace) -> None:
        self.recorder = recorder
        self.mode = mode = config.wired.mode
        self.virtual_plc = None if mode == "automatic" else VirtualPlc(timed=mode == "shadow")
        last = recorder.journal and recorder.journal.checkpoint
        end = recorder.end_note.end
        mark = last.mark if last else Mark(0.0, end.at, "", 0.0) if end else None
        self.clock = Clock(pace, None, mark, recorder.path.parent)
        self.clock.follow(config.cell, config.controller.machine)
        self.now = self.clock.now()
        if (period := config.cell.period_at(self.clock.date_s())) != config.period:
            config = config.in_period(period)
        self.snapshot = Snapshot(None, "not connected yet", {}, {})
        self.stopping = False
        self.between_runs = False
        """Set to keep new work from starting, so that a new cell file can be taken."""
        self.pending_version: str | None = None
        """That file's."""
        self.awaits_disk = False
        """Set while another thread has the journal, which nothing else may then read or write."""
        self._requests: list[Request] = []
        self._own_alarms = {(kind, subject): cause for kind, subject, cause in (last.alarms if last else ())}
        self._notices_since_s: dict[Alarm, float] = {}
        self._saved_s = self.now.link_s
        self._open_at_s = 0.0
        self._told = self._changed = False
        self._held_back: list[Entry] = []
        self._held_up_s = -math.inf
        self.config = config
        self._time_sheet = TimeSheet(self.clock, mode, last.sheet if last else None)
        self.close_time_sheet()
        self.lists = ListKeeper(self.clock.date_s(), self.now.link_s)
        self.step = Step(self._restored(last) if last else first_state(self.now.work_s), waiting="link")
        self.step.state.held_by = self.step.state.held_by or recorder.hold.held_by
        self._take(self.config, last.configuration if last else "")
        self.set_alarms("cell_refused", {})  # The files have been read anew.

    def _restored(self, last: Checkpoint) -> State:
        """It also puts the journal's list of needs into `config`."""
        state, journal, needs = last.state.restarted(), self.recorder.journal, Needs()
        same_counts = last.mode == self.mode or last.mode != "shadow"
        if journal and last.needs and same_counts and self.config.cell.for_orders:
            found = journalled_needs(journal.reader, last.configuration)
            needs = found or needs
            self.lists.mark = last.needs if found else replace(last.needs, serial=0)
        self.config = config = self.config.with_needs(needs)
        since = config.cell.period_at(self.clock.pace.wall_s(last.mark.wall_s))
        edited = journal is not None and last.configuration != config.version.id
        if journal and edited and (ran := last_run(journal.reader, last.configuration, config.cell)):
            state, config, account = self._handed_over(state, ran, config)
            self.config = config
            if ran.cell.version != config.cell.version:
                self._tell_of_files(ran.cell.version, account)
        state = self._through_dates(state, config, since)
        if last.mode == self.mode:
            return state
        if last.mode == "shadow":  # What a shadow made was never made.
            fresh = first_state(self.now.work_s)
            return replace(fresh, decisions=state.decisions, held_by=state.held_by, alarms=state.alarms)
        return config.controller.take_over(state, self.now)

    def _through_dates(self, state: State, config: ControllerConfig, since: int) -> State:
        """Each period from that one up to the present counts at its own rates, however long ago it was."""
        name = config.controller.machine.name
        for before, after in pairwise(config.cell.periods[since : config.period + 1]):
            work_s = self.now.work_s - self.clock.worked_since_s(after.from_s)
            state = take_up_demand(state, before.cell.machine(name), after.cell.machine(name), work_s)
        return state

    def _follow_date(self) -> None:
        cell, since = self.config.cell, self.config.period
        if (period := cell.period_at(self.clock.date_s())) != since:
            config = self.config.in_period(period)
            self.step = replace(self.step, state=self._through_dates(self.step.state, config, since))
            self._take(config, self.config.version.id)
            self.record(DemandChanged(cell.periods[period].label))

    def _open_late(self) -> None:
        """Take the state from a journal that would not open at the start, as on a full disk."""
        recorder, present = self.recorder, self.step.state
        self._open_at_s = self.now.link_s + _RETRY_JOURNAL_S
        if recorder.unread or not (recorder.journal and (last := recorder.journal.checkpoint)):
            return
        # Those whose cause remains have been raised anew meanwhile.
        recorder.add_first(AlarmCleared(*alarm[:2]) for alarm in (*last.state.alarms, *last.alarms))
        state = present
        if not present.decisions:  # Otherwise work went on without the journal, and only its hold is news.
            self.clock.resume(last.mark)
            self._time_sheet = TimeSheet(self.clock, self.mode, last.sheet)
            self.now = self.clock.now()
            state = self._restored(last)
            if last.configuration != self.config.version.id:
                state = self.config.controller.adopt(state)
        held_by = present.held_by or last.state.held_by
        self.step = replace(self.step, state=replace(state, held_by=held_by, alarms=present.alarms))

    def take(self, config: ControllerConfig, also_changed: Iterable[str] = ()) -> None:
        """New files."""
        old = self.config
        ran = LastRun(old.cell, old.controller.settings.recipes, self.snapshot.counts)
        state, config, account = self._handed_over(self.step.state, ran, config)
        self.step = replace(self.step, state=state)
        self._take(config, old.version.id)
        account.changed += also_changed
        self._tell_of_files(old.cell.version, account)

    def refuse_files(self, problem: str) -> None:
        self.record(CellRefused(problem))
        self.set_alarms("cell_refused", {"": problem})

    def left_behind(self, cell: Cell) -> list[str]:
        """By a cell file that has no work for this machine."""
        handover = Handover(self.config.controller.machine.name, self.config.cell, cell)
        return handover.account(self.step.state.ledger.owed, self.snapshot.counts).left

    def _handed_over(
        self, state: State, ran: LastRun, config: ControllerConfig
    ) -> tuple[State, ControllerConfig, Account]:
        date_s, controller = self.clock.date_s(), config.controller
        handover = Handover(controller.machine.name, ran.cell.at(date_s), config.cell.at(date_s))
        account = handover.account(state.ledger.owed, ran.counts)
        config = config.with_needs(handover.carry_needs(self.config.controller.settings.needs))
        return handover.carry(state, ran.recipes, controller.settings.recipes), config, account

    def _tell_of_files(self, previous: str, account: Account) -> None:
        changes = [*account.changed, *(account.carried if account.changed else ()), *account.left]
        self.record(CellLoaded(self.config.cell.version, previous, changes))
        if account.left:
            self.notice("left_behind", " ".join(account.left))

    def _take(self, config: ControllerConfig, id_before: str) -> None:
        self.config = config
        self.clock.follow(config.cell, config.controller.machine)
        self.recorder.settings = config.site.file.journal
        controller = config.controller
        self._drift = Drift(
            config.cell, controller.machine, controller.settings.bounds, self.clock.pace.speed
        )
        if config.version.id == id_before:
            self._drift.take_up(
                {s: cause for (kind, s), cause in self._own_alarms.items() if kind == "drift"}
            )
        else:
            self.step = replace(self.step, state=controller.adopt(self.step.state))
        self.set_alarms("drift", self._drift.findings)
        for kind in () if config.cell.for_orders else ("needs_stale", "stock_unknown"):
            self.set_alarms(kind, {})
        machine = config.cell.at(self.clock.date_s()).machine(controller.machine.name)
        self.set_alarms("overloaded", {"": overload_message(machine)} if machine.overloaded else {})

    def _follow_needs(self) -> None:
        date_s, now, lists = self.clock.date_s(), self.now, self.lists
        needs = lists.news(self.config.cell.version, date_s, now.link_s)
        if needs is not None:
            worked_s = self.clock.worked_since_s
            needs = on_work_clock(needs, lambda at_s: now.work_s - worked_s(at_s, date_s))
            self.config = self.config.with_needs(needs)
            made = self.step.state.ledger.made or {}
            left = {name: it for name in needs.orders if (it := needs.total(name) - made.get(name, 0)) > 0}
            self.record(NeedsTaken(lists.mark.serial, left, list(needs.tools_elsewhere)))
        controller, state = self.config.controller, self.step.state
        # A changeover may have ended, or the PLC have been heard, since its tool was withdrawn.
        current = None if state.job else controller.set_up_for(state)
        tool = current and controller.machine.by_name[current].tool
        if (
            needs is not None
            or tool in controller.settings.needs.tools_elsewhere
            or state.ledger.made is None
        ):
            self.step = replace(self.step, state=controller.adopt(state))
        stale = lists.staleness(date_s, now.link_s, ("needs_stale", "") in self._own_alarms)
        self.set_alarms("needs_stale", {"": stale} if stale else {})
        problems = self.snapshot.count_problems.items()
        self.set_alarms("stock_unknown", {part: why for name, why in problems if (part := stock_part(name))})

    def ask(self, request: Request) -> None:
        self._requests.append(request)

    def record(self, event: Event) -> None:
        """Record something that the core does not know of. It is committed with the next scan."""
        entry = Entry(self.clock.wall.now_s(), self.config.version, [event])
        (self._held_back.append if self.awaits_disk or self._held_back else self.recorder.add)(entry)
        self._told = True

    def close_time_sheet(self) -> None:
        self._add_stretches(self._time_sheet.close())

    def _add_stretches(self, stretches: Iterable[Dated]) -> None:
        """They need no commit of their own."""
        for at, stretch in stretches:
            self.recorder.add(Entry(at, self.config.version, [stretch]))

    def held_up(self) -> None:
        """The disk has kept the controller waiting until now, which is no slowness of the machine."""
        self._held_up_s = self.clock.now().work_s

    def _add_held_back(self) -> None:
        while self._held_back:
            self.recorder.add(self._held_back.pop(0))

    def set_alarms(self, kind: str, details: dict[str, str]) -> None:
        """The alarms of one kind that are raised outside the core, by subject."""
        before = {subject for other, subject in self._own_alarms if other == kind}
        for subject in before - details.keys():
            del self._own_alarms[kind, subject]
            self.record(AlarmCleared(kind, subject))
        for subject, detail in details.items():
            self._own_alarms[kind, subject] = detail
            if subject not in before:
                self.record(AlarmRaised(kind, subject, detail))

    def notice(self, kind: str, detail: str) -> None:
        """One of `_NOTICES`. It takes the place of an earlier one, and ends by itself."""
        self.set_alarms(kind, {})
        self.set_alarms(kind, {"": detail})
        self._notices_since_s.pop((kind, ""), None)

    def _watch_box(self) -> None:
        problem = self.clock.wall.problem
        if problem is not None or ("clock_wrong", "") in self._own_alarms:
            self.set_alarms("clock_wrong", {} if problem is None else {"": problem})
        if (loss := self.recorder.loss) is not None:
            self.recorder.loss = None
            self.notice("journal_lost", loss)
        for alarm in [alarm for alarm in self._own_alarms if alarm[0] in _NOTICES]:
            if self.now.link_s >= self._notices_since_s.setdefault(alarm, self.now.link_s) + _NOTICE_S:
                self.set_alarms(alarm[0], {})

    def alarms(self) -> dict[Alarm, str]:
        """Every active alarm, with what is known of its cause."""
        state = self.step.state
        return {alarm: self._cause(state, *alarm) for alarm in state.alarms} | self._own_alarms

    def _cause(self, state: State, kind: str, subject: str) -> str:
        plc = state.exchange.seen
        if kind in ("machine_fault", "not_ready") and plc is not None:
            if kind == "not_ready" and plc.changeover:
                return "a changeover is on"
            return f"the PLC's state is {spoken(PackML, plc.state)}"
        causes = {
            "link_lost": self.snapshot.plc_problem,
            "command_refused": "; ".join(f"{name} {it.what}" for name, it in state.setbacks.refusals.items()),
            "count_unknown": self.snapshot.count_problems.get(subject),
            "room_unknown": self.snapshot.count_problems.get(subject),
        }
        return causes.get(kind) or ""

    def scan(self, snapshot: Snapshot) -> Command | None:
        """A command that is returned is durable, unless the site file lets work go on without the journal."""
        for write in self.scanning(snapshot):
            write()
        return self.step.command

    def scanning(self, snapshot: Snapshot) -> Iterator[Callable[[], object]]:
        """One scan, which yields its work on the disk for the caller to do. Its result is `step`."""
        self.snapshot = snapshot
        self._add_held_back()
        if self.recorder.unread and self.now.link_s >= self._open_at_s:
            yield self.recorder.first_open
            self._open_late()
        now = self.now = self.clock.now()
        self._watch_box()
        if self.config.cell.periods:
            self._follow_date()
        if self.config.cell.for_orders:
            self._follow_needs()
        before, plc = self.step.state, snapshot.plc
        if self.virtual_plc is not None and (self.mode == "operator" or snapshot.plc_problem is None):
            plc = self.virtual_plc.status(
                self.config.controller, before, snapshot.counts, now.work_s, now.setters_off
            )
        if plc is not None and not before.audited:
            before, repair = audited(before, self.config.controller, snapshot.counts, now.work_s)
            if repair is not None:
                self.record(repair)
        must_record = self.recorder.settings.when_unwritable == "stop"
        inhibited = self.between_runs or (must_record and self.recorder.problem is not None)
        ages_s = {rack: age_s * self.clock.pace.speed for rack, age_s in snapshot.ages_s.items()}
        inputs = Inputs(plc, snapshot.counts, snapshot.dips, tuple(self._requests), inhibited, ages_s)
        inputs.rejected = self._time_sheet.rejected(self.config.cell, before, plc, snapshot.scrap)
        self._requests.clear()
        call = StepCall(before, inputs, replace(now, working=False) if self.stopping else now)

        step = self._step(call)
        if step.events or self._save_is_due():
            yield partial(self.recorder.commit, checkpoint := self._checkpoint(step))
            if self.recorder.problem is None:
                self.lists.journalled = checkpoint.needs
            if self.recorder.problem is not None and must_record and any(map(self._starts_work, step.events)):
                self.recorder.withdraw()
                step = self._step(replace(call, inputs=replace(inputs, inhibited=True)), again=True)
        self.step = step
        self._note(step.events)

    def save(self) -> None:
        self._watch_box()
        self._add_held_back()
        if self.recorder.commit(checkpoint := self._checkpoint(self.step)):
            self.lists.journalled = checkpoint.needs

    @staticmethod
    def _starts_work(event: Event) -> bool:
        return isinstance(event, Decided) or (isinstance(event, Commanded) and event.code != Code.STOP)

    def _step(self, call: StepCall, again: bool = False) -> Step:
        config = self.config
        step = config.controller.step(call.state, call.inputs, call.now)
        if not again:
            self._add_stretches(self._time_sheet.note(config.cell, config.controller, call.state, step))
        if step.events:
            for event in step.events:
                if isinstance(event, AlarmRaised):
                    event.detail = self._cause(step.state, event.alarm, event.subject) or None
            self.recorder.add(Entry(self.clock.wall.now_s(), self.config.version, step.events, call))
        before, after = ((it.exchange.work, it.hand_work, it.ledger.made) for it in (call.state, step.state))
        self._changed |= before != after
        return step

    def _save_is_due(self) -> bool:
        since_s = self.now.link_s - self._saved_s
        if self.recorder.problem is not None:
            return since_s >= _RETRY_JOURNAL_S
        if self._time_sheet.is_due(since_s):
            return True
        return self._told or since_s >= (_CHECKPOINT_S if self._changed else _IDLE_CHECKPOINT_S)

    def _checkpoint(self, step: Step) -> Checkpoint:
        self._saved_s, self._told, self._changed = self.now.link_s, False, False
        alarms = tuple((*alarm, cause) for alarm, cause in self._own_alarms.items())
        mark = self.clock.mark(self.now)
        needs = self.lists.mark if self.config.cell.for_orders else None
        return Checkpoint(
            step.state, mark, self.mode, self.config.version.id, alarms, self._time_sheet.saved(), needs
        )

    def _note(self, events: Iterable[Event]) -> None:
        problem = self.recorder.problem
        if problem is not None or ("journal_failed", "") in self._own_alarms:
            self.set_alarms("journal_failed", {} if problem is None else {"": problem})
        if self.mode == "shadow":
            return
        findings = self._drift.findings
        for event in events:
            if isinstance(event, Finished) and self.now.work_s - event.took_s < self._held_up_s:
                event = replace(event, halted=True)
            self._drift.note(event, self.snapshot.counts, self.now.work_s)
        if self._drift.findings != findings:
            self.set_alarms("drift", self._drift.findings)
