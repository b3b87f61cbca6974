"""When to scan: on a change of input, at a deadline, and for the heartbeat."""

import asyncio
import math
import random
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import structlog

from cellctl.cell.model import Cell
from cellctl.control.handshake import LARGEST_NUMBER, Command, PlcStatus, following
from cellctl.runtime.accepted import Accepted, accept
from cellctl.runtime.config import ControllerConfig, Files, NoWork, check_reload, make_config, wiring_changes
from cellctl.runtime.disk import LONGEST_WAIT_S, Disk
from cellctl.runtime.outbox import Outbox
from cellctl.runtime.scanner import Scanner
from cellctl.site.routes import counts_of, routes_of
from cellctl.site.wiring import Wiring

BEAT_S = 0.25
_CONNECTING_S = 3.0
"""For this long after a start, inputs that have not arrived yet are waited for, not alarmed."""
_PARTING_S = 1.0
_LOOK_AHEAD_S = 10.0
_LONGEST_PENDING_S = 55 * 60.0
"""Of the cell's time. New files are in force within the hour, even if that is in the middle of a run."""
_OUT_OF_REACH = ("link_lost", "no_answer", "not_heard")

log = structlog.get_logger()


@dataclass(frozen=True)
class _Reload:
    config: ControllerConfig
    accepted: Accepted
    wiring: Wiring | None
    by_work_s: float


class ScanLoop:
    def __init__(self, files: Files, scanner: Scanner, accepted: Accepted) -> None:
        self.scanner = scanner
        self.retired_by: Cell | None = None
        """A cell file without work for this machine, which has ended `run`."""
        self._accepted = accepted
        self.wiring = self._wire(scanner.config)
        self.after_scan: list[Callable[[], None]] = []
        """Called after every pass of the loop, so at least every `BEAT_S`. They must be quick."""
        self.on_reaction: Callable[[float], None] = lambda seconds: None
        """Told the time from an input's arrival to the end of writing the command that it led to."""
        self.commands, self.heartbeats = Outbox(), Outbox()
        self._files = files
        self._disk = Disk(scanner.recorder.path.parent, scanner.alarms().get(("disk_slow", "")))
        self._wanted = asyncio.Event()
        self._woken_s = 0.0
        self._beat = random.randint(1, LARGEST_NUMBER)
        self._beat_s = 0.0
        self._was_heard = False
        self._reload_wanted = asyncio.Event()
        self._next: _Reload | None = None
        self._part_by_s: float | None = None

    def _wire(self, config: ControllerConfig) -> Wiring:
        wiring = Wiring(config.controller.machine, config.site, self.wake, self.scanner.recorder.path)
        for rack, problem in wiring.unguarded.items():
            log.warning("rack_unguarded", rack=rack, problem=problem)
        return wiring

    def wake(self) -> None:
        if not self._wanted.is_set():
            self._woken_s = time.monotonic()
            self._wanted.set()

    def reload(self) -> None:
        self._reload_wanted.set()

    def stop(self) -> None:
        """Ask the machine to stop after its piece, then end `run`."""
        self._part_by_s = self._part_by_s or time.monotonic() + _PARTING_S
        self.scanner.stopping = True
        self.wake()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            jobs = (self.commands.run, self.heartbeats.run, self._reloads, self._look_ahead)
            others = [tasks.create_task(job()) for job in jobs]
            while self._part_by_s is None:
                links = tasks.create_task(self.wiring.run())
                await self._scan_while_wired()
                links.cancel()
                with suppress(asyncio.CancelledError):
                    await links
            for task in others:
                task.cancel()

    async def _scan_while_wired(self) -> None:
        scanner, wiring = self.scanner, self.wiring
        connecting_until_s = time.monotonic() + _CONNECTING_S
        while self.wiring is wiring:
            self._wanted.clear()
            snapshot, woken_s = wiring.snapshot(), self._woken_s or time.monotonic()
            part_by_s = self._part_by_s  # A later wish to stop needs a scan of its own.
            if snapshot.plc_problem is None and not snapshot.count_problems:
                connecting_until_s = 0.0
            scanner.set_alarms("tags_moved", snapshot.moved)
            scanner.set_alarms("disk_slow", {"": self._disk.slow} if self._disk.slow else {})
            command, waited_s = None, 0.0
            if time.monotonic() >= connecting_until_s:
                for write in scanner.scanning(snapshot):
                    waited_s += await self._on_disk(write, syncs=True)
                command = scanner.step.command
            if command is not None and scanner.virtual_plc is None and waited_s:
                await self._send_late(command, woken_s, waited_s)
            elif command is not None and scanner.virtual_plc is None:
                self.commands.put(partial(self._send, command, woken_s))
            elif command is not None:
                self.wake()
            # Chores wait while a command is on its way, unless commands follow each other without a gap.
            if command is None or time.monotonic() >= self._beat_s + 2 * BEAT_S:
                self._heartbeat(wiring.plc_now() if waited_s else snapshot.plc)
                await self._take_next()
                scanner.recorder.log()
                if scanner.recorder.needs_upkeep(time.monotonic()):
                    await self._on_disk(partial(scanner.recorder.tidy, time.monotonic()), syncs=False)
            for observer in self.after_scan:
                observer()
            if part_by_s is not None and self._parted(part_by_s):
                return
            alarm = asyncio.get_running_loop().call_later(self._sleep_s(command is not None), self.wake)
            await (asyncio.sleep(0) if self._wanted.is_set() else self._wanted.wait())
            alarm.cancel()

    async def _on_disk(self, job: Callable[[], object], syncs: bool) -> float:
        self.scanner.awaits_disk = True
        try:
            if waited_s := await self._disk.write(job, self._between_scans, syncs):
                self.scanner.held_up()
        finally:
            self.scanner.awaits_disk = False
        return waited_s

    def _between_scans(self, waited_s: float) -> None:
        """While the disk is awaited, the machine goes on with what it was told, and the HMI is told why."""
        if waited_s < LONGEST_WAIT_S and time.monotonic() < (self._part_by_s or math.inf):
            self._heartbeat(self.wiring.plc_now())
        if self._disk.slow:
            self.scanner.set_alarms("disk_slow", {"": self._disk.slow})
        for observer in self.after_scan:
            observer()

    async def _send_late(self, command: Command, woken_s: float, waited_s: float) -> None:
        """The PLC would refuse its old date, and the core would repeat it before it could be answered."""
        plc = self.wiring.plc_now()
        if plc is None or waited_s >= LONGEST_WAIT_S:
            return  # The next scan decides what has become of it.
        self.commands.put(partial(self._send, replace(command, beat=plc.beat), woken_s))
        by_s = time.monotonic() + self.scanner.config.controller.settings.answer_s
        while (plc := self.wiring.plc_now()) and plc.ack_seq != command.seq and time.monotonic() < by_s:
            self._between_scans(0.0)
            await asyncio.sleep(0.01)

    def _sleep_s(self, commanded: bool) -> float:
        step, now = self.scanner.step, self.scanner.now
        link_s = time.monotonic()
        due_s = [self._beat_s + BEAT_S - link_s]
        if step.wake_link_s is not None:
            due_s.append(step.wake_link_s - link_s)
        if step.wake_work_s is not None and now.working:
            due_s.append((step.wake_work_s - now.work_s) / self.scanner.clock.pace.speed)
        return max(0.02 if commanded else 0.001, min(due_s))

    def _parted(self, by_s: float) -> bool:
        scanner = self.scanner
        nothing_to_stop = scanner.step.state.exchange.stop is None or scanner.virtual_plc is not None
        return nothing_to_stop or scanner.snapshot.plc is None or time.monotonic() >= by_s

    async def _send(self, command: Command, woken_s: float) -> None:
        await self.wiring.send(command, self.scanner.config.controller.settings.controller_id)
        self.on_reaction(time.monotonic() - woken_s)

    def _heartbeat(self, plc: PlcStatus | None) -> None:
        """It comes of this loop, and only while the PLC is heard: a stuck or blind controller has none."""
        own_id = self.scanner.config.controller.settings.controller_id
        heard = plc is not None and plc.owner in (0, own_id)
        if time.monotonic() >= self._beat_s + BEAT_S or heard > self._was_heard:
            self._beat_s = time.monotonic()
            if heard:
                self._beat = following(self._beat)
                self.heartbeats.put(partial(self.wiring.beat, own_id, self._beat))
        self._was_heard = heard

    async def _look_ahead(self) -> None:
        """The next period's bounds take too long to work out between two heartbeats."""
        while True:
            await asyncio.sleep(_LOOK_AHEAD_S)
            if self.scanner.config.cell.periods:
                await asyncio.to_thread(lambda: self.scanner.config.following)

    async def _reloads(self) -> None:
        scanner = self.scanner
        while True:
            await self._reload_wanted.wait()
            self._reload_wanted.clear()
            try:
                config = await asyncio.to_thread(self._read_again)
                # Not in that thread, since an earlier reload may be taken meanwhile.
                name, journal = self._files.machine, scanner.recorder.path
                accepted = accept(name, config.cell, config.site, self._accepted, journal)
                wiring = self._wire(config) if _wires(config) != _wires(scanner.config) else None
                by_work_s = self._next.by_work_s if self._next else scanner.now.work_s + _LONGEST_PENDING_S
                self._await(_Reload(config, accepted, wiring, by_work_s))
            except NoWork as found:
                self.retired_by = found.cell
                self._await(None)
                self.stop()
            except Exception as error:  # No file, however odd, may stop a running machine.
                scanner.refuse_files(str(error))
            else:
                scanner.set_alarms("cell_refused", {})
            self.wake()

    def _await(self, new: _Reload | None) -> None:
        self._next, self.scanner.between_runs = new, new is not None
        self.scanner.pending_version = new.config.cell.version if new else None

    def _read_again(self) -> ControllerConfig:
        old, name = self.scanner.config, self._files.machine
        cell, site = self._files.read()
        check_reload(name, old.site, cell, site)
        period = cell.period_at(self.scanner.clock.date_s())
        config = make_config(cell, site, name, old.controller.settings.controller_id, period)
        config.warn_of_overloads()
        return config

    async def _take_next(self) -> None:
        scanner, new = self.scanner, self._next
        if new is None:
            return
        # A command that can't reach its PLC will not end, and the new site file may be the remedy.
        state = scanner.step.state
        in_reach = not any(kind in _OUT_OF_REACH for kind, _ in state.alarms)
        if state.exchange.work is not None and in_reach and scanner.now.work_s < new.by_work_s:
            return
        changed = wiring_changes(self._files.machine, scanner.config.site, new.config.site)
        self._accepted = new.accepted
        self._await(None)
        scanner.take(new.config, [*changed, *(f"confirmed: {it}" for it in new.accepted.confirmed)])
        self.wiring = new.wiring or self.wiring
        await self._on_disk(partial(new.accepted.keep, scanner.recorder.path), syncs=False)
        self.wake()


def _wires(config: ControllerConfig) -> object:
    machine, site = config.controller.machine, config.site
    return counts_of(machine, site), routes_of(machine, site)
