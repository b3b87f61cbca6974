"""`cellctl try`: one changeover and one piece, each with the engineer's consent, and what they show."""

import math
from collections.abc import Awaitable, Callable

from cellctl.cell.model import Machine, Operation
from cellctl.cell.units import format_duration
from cellctl.control.handshake import Answer, Code, Command, Ending, PackML, PlcStatus, spoken
from cellctl.errors import CellctlError
from cellctl.site.schema import MachineSite
from cellctl.site.trial_link import TrialLink

_COUNTS_S = 3.0
"""How long a count from the PLC has to arrive, and to follow a piece."""
_REFUSALS: dict[int, str] = {
    Answer.MANUAL: "Switch the machine to remote.",
    Answer.BUSY: "Wait until its present job has ended.",
    Answer.FAULTED: "Clear its fault, or check what sets DownState.",
    Answer.UNKNOWN_RECIPE: "Add it to the PLC's recipes, or put the PLC's own number in the site file.",
    Answer.NOT_SET_UP: "Have its program keep SetUpFor at that recipe after the changeover.",
    Answer.TOO_OLD: "Check that CmdBeat reaches the program, and that PlcBeat counts only every 250 ms.",
    Answer.BAD_CHECK: "Check that each Cmd tag reaches its own variable, and the formula of the check value.",
    Answer.INVALID: "Check that CmdCode, CmdQuota and CmdStarveMs reach the program.",
    Answer.NO_HEARTBEAT: "Check that CtlId and CtlBeat reach the program.",
    Answer.NOT_PERMITTED: "Check what sets ChangeoverPermitted.",
}
_ENDINGS: dict[int, str] = {
    Ending.EMPTY: "Put its inputs in place, or check what sets PieceWaiting for this recipe.",
    Ending.NO_HEARTBEAT: "Check the network, and what sets ScanMs.",
    Ending.MANUAL: "Leave the machine in remote.",
    Ending.FAULT: "Clear its fault, and check what sets JobAborted and SetUpFor.",
}


class Trial:
    def __init__(
        self,
        machine: Machine,
        wiring: MachineSite,
        link: TrialLink,
        say: Callable[[str], None],
        ask: Callable[[str], Awaitable[bool]],
    ) -> None:
        self._machine, self._wiring, self._link, self._say, self._ask = machine, wiring, link, say, ask
        self._own = [buffer.name for buffer in machine.buffers if buffer.name in wiring.counts]
        self._counts_s = max(_COUNTS_S, link.source_lag_s)

    async def run(self, operation: Operation | None) -> Operation:
        """Raises `CellctlError`, with what to mend, unless all is well."""
        async with self._link.running():
            try:
                plc = await self._ready()
                operation = operation or self._most_telling(plc)
                self._say(f"{self._machine.name} is idle, and no controller owns it. Its counts are:")
                for buffer in self._own:
                    self._say(f"  {buffer}: {self._link.counts[buffer]}")
                await self._change_over(operation)
                await self._make_a_piece(operation)
            finally:
                if left := await self._link.stop():
                    self._say(left)
        return operation

    async def _ready(self) -> PlcStatus:
        link, name = self._link, self._machine.name
        plc = await link.unowned()
        if not plc.remote:
            raise CellctlError(f"{name} is in manual. Switch it to remote, or check what sets RemoteEnabled.")
        if not plc.is_free:
            state = "changing over" if plc.changeover else spoken(PackML, plc.state)
            raise CellctlError(f"{name} is not idle: its state is {state}. Make it ready, and try again.")
        await self._counts_known()
        return plc

    async def _counts_known(self) -> None:
        def unknown() -> list[str]:
            return [buffer for buffer in self._own if self._link.counts.get(buffer) is None]

        if not await self._link.until(lambda: not unknown(), self._counts_s):
            why = self._link.count_problems.get(unknown()[0], "no value has arrived").rstrip(".")
            raise CellctlError(f"The count of {unknown()[0]} is unknown: {why}. Run `cellctl probe`.")

    def _most_telling(self, plc: PlcStatus) -> Operation:
        """One that has its inputs, and if possible needs a true changeover."""

        def rank(operation: Operation) -> tuple[bool, bool]:
            counts = [(self._link.counts.get(it.name), it) for it in operation.buffers if not it.is_store]
            lacks = any((count or 0) < it.for_pieces(1) for count, it in counts)
            return lacks, self._wiring.recipes[operation.name] == plc.recipe

        return min(self._machine.operations, key=rank)

    async def _with_consent(self, question: str) -> None:
        if not await self._ask(question):
            raise CellctlError(f"That step was not taken, so {self._machine.name} is not proven.")
        await self._ready()

    async def _job(self, command: Command, what: str, planned_s: float, if_late: str) -> PlcStatus:
        link, timeouts = self._link, self._wiring.timeouts
        if answer := (await link.begin(command)).answer:
            remedy = _REFUSALS.get(answer, "Look the code up in its program.")
            raise CellctlError(f"The PLC refused {what}: {spoken(Answer, answer)}. {remedy}")
        self._say(f"The PLC accepted {what}. It should take {format_duration(planned_s)}.")
        limit_s = timeouts.overdue_factor * planned_s + timeouts.overdue_margin
        if (plc := await link.end_of(command, limit_s)) is None:
            self._say(f"It is overdue. If the machine has finished, check {if_late}. Ctrl-C gives up.")
        while plc is None:
            plc = await link.end_of(command, limit_s)
        if plc.ending != Ending.COMPLETE:
            remedy = _ENDINGS.get(plc.ending, "Check what sets Ending.")
            raise CellctlError(f"The PLC ended {what} as: {spoken(Ending, plc.ending)}. {remedy}")
        return plc

    async def _change_over(self, operation: Operation) -> None:
        machine, recipe = self._machine, self._wiring.recipes[operation.name]
        await self._with_consent(
            f"Change {machine.name} over to {operation.name}, recipe {recipe}? IT WILL MOVE."
        )
        plc = await self._job(
            Command(0, Code.SETUP, recipe),
            f"the changeover to recipe {recipe}",
            machine.changeover_s(None, operation.name),
            "what sets ChangeoverDone",
        )
        if plc.recipe != recipe:
            raise CellctlError(
                f"After the changeover to recipe {recipe}, the PLC shows recipe {plc.recipe}. Have its"
                " program set SetUpFor before ChangeoverDone."
            )

    async def _make_a_piece(self, operation: Operation) -> None:
        link, name, recipe = self._link, self._machine.name, self._wiring.recipes[operation.name]
        self._say(
            f"The changeover is done. Look at the machine: unless it is set up for step {operation.step} of"
            f" {operation.part}, answer no and mend the recipe's number."
        )
        await self._with_consent(f"Make one piece of {operation.name} on {name}? IT WILL MOVE.")
        link.taken.clear()
        link.added.clear()
        before = dict(link.counts)
        plc = await self._job(
            Command(0, Code.RUN, recipe, quota=1),
            "the run of one piece",
            operation.run_s(1),
            "what sets PieceDone and OutputBlocked",
        )
        if plc.made != 1:
            raise CellctlError(
                f"The run of one piece ended with Made at {plc.made}. Put its inputs in place, and have the"
                " program count each piece once."
            )
        due = [it for it in operation.buffers if it.name in self._own and not it.is_store]
        await link.until(
            lambda: all(link.taken[it.name] >= math.floor(it.per_piece) for it in due), self._counts_s
        )
        await self._counts_known()
        self._say("One piece was made.")
        for buffer, count in link.counts.items():
            if link.taken[buffer] or link.added[buffer] or buffer in (it.name for it in operation.buffers):
                moves = f"{link.taken[buffer]} left and {link.added[buffer]} came"
                self._say(f"  {buffer}: from {before.get(buffer)} to {count}; {moves}")
        if faults := self._wrong_counts(operation):
            raise CellctlError("\n".join(f"MEND: {fault}" for fault in faults))

    def _wrong_counts(self, operation: Operation) -> list[str]:
        taken, name, faults = self._link.taken, operation.name, []
        shared = {b.name for it in self._machine.operations if it.has_alternatives for b in it.buffers}
        inputs = {it.name: it for it in operation.buffers}
        strangers = [it for it in self._own if taken[it] and it not in inputs and it not in shared]
        for buffer in strangers:
            faults.append(
                f"{buffer} fell by {taken[buffer]}, though {name} takes nothing from it. Either recipe"
                f" {self._wiring.recipes[name]} is another operation's in the PLC, or the site file gives"
                f" {buffer} another buffer's count."
            )
        for it in inputs.values():
            if it.name not in self._own or it.is_store:
                self._say(f"{it.name} is a store, so no count of it is expected to move.")
            elif taken[it.name] < math.floor(it.per_piece):
                if self._link.added[it.name]:
                    remedy = (
                        "Pieces came meanwhile and may have hidden it. Stop what feeds it, and try again."
                    )
                else:
                    remedy = "Check its address in the site file, and what counts it."
                faults.append(
                    f"{it.name} should fall by {it.per_piece}, and fell by {taken[it.name]}. {remedy}"
                )
            elif taken[it.name] > it.for_pieces(1) and it.name not in shared:
                faults.append(
                    f"{it.name} should fall by {it.per_piece}, and fell by {taken[it.name]}. Check the"
                    " count's scale, and how many the cell file says that a piece takes."
                )
        return faults
