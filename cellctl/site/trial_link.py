"""Commanding a machine by single steps, for `cellctl try`. It keeps to the handshake as a controller does."""

import asyncio
import secrets
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from cellctl.cell.model import Machine
from cellctl.control.handshake import LARGEST_NUMBER, Code, Command, PlcStatus, following, is_newer
from cellctl.errors import CellctlError
from cellctl.links.port import LinkError
from cellctl.site.file import Site
from cellctl.site.wiring import Wiring

_LOOK_S = 0.02
_BEAT_S = 0.25
_CONNECT_S = 8.0
_LAPSE_BEATS = 16
"""A PLC forgets its owner after 13 of its beats, so one that outlasts these is alive."""
_TRIES = 5


class TrialLink:
    def __init__(self, machine: Machine, site: Site, journal: Path | None) -> None:
        self._name, self._timeouts = machine.name, site.machine(machine).timeouts
        self._wiring = Wiring(machine, site, self._note_counts, journal)
        self._id = 1 + secrets.randbelow(LARGEST_NUMBER)
        self._beating = asyncio.Event()
        self._write_problem: str | None = None
        self._pending: Command | None = None
        """A job that the machine may be doing."""
        self.counts: dict[str, int | None] = {}
        """Of the machine's own buffers, and of the racks that it fills."""
        self.count_problems: dict[str, str] = {}
        self.taken, self.added = Counter[str](), Counter[str]()
        """How far each count has fallen and risen. Pieces may arrive while others are taken."""
        self._last_known: dict[str, int] = {}
        own = {count.source for count in site.machine(machine).counts.values()}
        self.source_lag_s = max(
            (it.stale_after for name, it in site.file.sources.items() if name in own), default=0
        )
        """How old a count from another device may be."""

    def _note_counts(self) -> None:
        snapshot = self._wiring.snapshot()
        self.counts, self.count_problems = snapshot.counts, snapshot.count_problems
        for buffer, count in snapshot.counts.items():
            if count is not None:
                change, self._last_known[buffer] = count - self._last_known.get(buffer, count), count
                (self.added if change > 0 else self.taken)[buffer] += abs(change)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(it) for it in (self._wiring.run(), self._keep_beating())]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _keep_beating(self) -> None:
        await self._beating.wait()
        beat = secrets.randbelow(LARGEST_NUMBER)
        while True:
            try:
                await self._wiring.beat(self._id, beat := following(beat))
                self._write_problem = None
            except LinkError as error:
                self._write_problem = str(error)
            await asyncio.sleep(_BEAT_S)

    async def until(self, condition: Callable[[], object], limit_s: float) -> bool:
        ends_s = time.monotonic() + limit_s
        while not condition():
            if time.monotonic() > ends_s:
                return False
            await asyncio.sleep(_LOOK_S)
        return True

    async def status(self) -> PlcStatus:
        await self.until(self._wiring.plc_now, _CONNECT_S)
        if (snapshot := self._wiring.snapshot()).plc is None:
            problem = str(snapshot.plc_problem).rstrip(".")
            raise CellctlError(f"The PLC of {self._name} can't be read: {problem}. Run `cellctl probe`.")
        return snapshot.plc

    async def _shows(self, condition: Callable[[PlcStatus], object], limit_s: float) -> bool:
        return await self.until(lambda: (plc := self._wiring.plc_now()) and condition(plc), limit_s)

    async def unowned(self) -> PlcStatus:
        """A status newer than this call. A controller that has just ended is given time to be forgotten."""
        since = (await self.status()).beat

        def is_settled(plc: PlcStatus) -> bool:
            return (plc.beat - since) % LARGEST_NUMBER > (0 if plc.owner in (0, self._id) else _LAPSE_BEATS)

        await self._shows(is_settled, _LAPSE_BEATS * self._timeouts.heartbeat)
        if (plc := await self.status()).owner not in (0, self._id):
            raise self._owned_by(plc.owner)
        return plc

    def _owned_by(self, owner: int) -> CellctlError:
        return CellctlError(f"A controller owns {self._name} (Owner is {owner}). Stop it, and try again.")

    async def _own(self) -> PlcStatus:
        """For after `unowned`. Should a controller come first all the same, the PLC keeps to that one."""
        self._beating.set()
        await self._shows(lambda plc: plc.owner, _TRIES * self._timeouts.answer)
        if (plc := await self.status()).owner not in (0, self._id):
            raise self._owned_by(plc.owner)
        if not plc.owner:
            remedy = self._write_problem or "Have its program copy CtlId and CtlBeat in, and set Owner."
            raise CellctlError(f"The PLC of {self._name} does not hear the heartbeat. {remedy}")
        return plc

    async def _send(self, command: Command, plc: PlcStatus, tries: int) -> bool:
        """Numbers it, and repeats it until it is answered."""
        last = (
            self._pending.seq if self._pending and is_newer(self._pending.seq, plc.ack_seq) else plc.ack_seq
        )
        command.seq = following(last) if following(last) != plc.done_seq else following(plc.done_seq)
        command.boots = plc.boots
        if command.code != Code.STOP:
            self._pending = command
        for _ in range(tries):
            command.beat = (self._wiring.plc_now() or plc).beat
            try:
                await self._wiring.send(command, self._id)
            except LinkError as error:
                self._write_problem = str(error)
            if await self._shows(lambda now: now.ack_seq == command.seq, self._timeouts.answer):
                return True
        return False

    async def begin(self, command: Command) -> PlcStatus:
        """Returns the status that holds its answer."""
        if not await self._send(command, await self._own(), _TRIES):
            remedy = self._write_problem or "Have its program copy the Cmd tags in, and set AckSeq."
            raise CellctlError(f"The PLC of {self._name} does not answer the command. {remedy}")
        if (plc := await self.status()).answer:
            self._pending = None
        return plc

    async def end_of(self, command: Command, limit_s: float) -> PlcStatus | None:
        """None while it goes on."""

        def has_restarted(plc: PlcStatus) -> bool:
            return plc.boots != command.boots or not plc.ack_seq

        await self._shows(lambda plc: plc.done_seq == command.seq or has_restarted(plc), limit_s)
        if has_restarted(plc := await self.status()):
            self._pending = None
            raise CellctlError(f"The PLC of {self._name} has restarted. Find out why, and try again.")
        if plc.done_seq != command.seq:
            return None
        self._pending = None
        return plc

    async def stop(self) -> str | None:
        """Ends whatever was begun, and says how the machine is left."""
        if (job := self._pending) is None:
            return None
        plc, stopped = self._wiring.plc_now(), False
        if plc is not None:
            with suppress(CellctlError):
                stopped = await self._send(Command(0, Code.STOP), plc, 2) and not (await self.status()).answer
        if job.code == Code.SETUP:
            return f"A changeover can't be cut short from here. {self._name} makes nothing after it."
        if stopped:
            return (
                f"{self._name} was told to stop. It finishes a piece that it has begun, and starts no other."
            )
        return f"{self._name} did not take the STOP. Without a heartbeat it starts no piece after 3 s."
