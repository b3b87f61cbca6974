"""Re-derive a journal's records with the same core that made them."""

import json
import math
from collections import deque
from dataclasses import dataclass, replace

from cellctl.analysis.bounds import buffer_bounds
from cellctl.analysis.loads import require_capacity
from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell
from cellctl.control.core import Controller
from cellctl.control.events import (
    AlarmCleared,
    AlarmRaised,
    Commanded,
    CreditsRepaired,
    Decided,
    Event,
    JobDropped,
    JournalRestored,
    JournalSetAside,
    RecordsLost,
    Retired,
)
from cellctl.control.state import State, Step
from cellctl.errors import InputError
from cellctl.runtime.journal.editions import excuse
from cellctl.runtime.journal.format import CONFIGURATION, EDITION, StepCall, read_step_call
from cellctl.runtime.journal.integrity import Flaw, StoredRecord, StoredStep, check_seal, read_whole
from cellctl.runtime.journal.reader import JournalReader

_WORDING = ("reason", "detail")
"""A later release may say the same in other words."""
_OF_A_STEP = (Decided.kind, Commanded.kind, JobDropped.kind)
_CHOSEN = (*_OF_A_STEP, AlarmRaised.kind, AlarmCleared.kind, CreditsRepaired.kind)
_BREAKS = (RecordsLost.kind, JournalSetAside.kind, JournalRestored.kind, CreditsRepaired.kind, Retired.kind)
"""Steps may be missing before these, and with them the thread from one to the next."""
_CHOICE = {Decided.kind: ("operation", "quota"), Commanded.kind: ("code", "recipe", "quota")}


@dataclass(frozen=True)
class Difference:
    decision: int
    record: int
    at: float | None
    what: str


@dataclass
class Outcome:
    machine: str
    decisions: int = 0
    """How many were re-derived alike."""
    difference: Difference | None = None
    corrected: Difference | None = None
    """The first that an older release wrote where its behaviour has since been corrected. It is no fault."""
    unchecked: int = 0
    """Decisions that differ because an older release made them by a policy that this one does not have."""


def replay(journal: JournalReader, other_cell: Cell | None = None) -> Outcome:
    """With `other_cell`, asks only whether that cell file would have led to the same choices."""
    player = _Player(journal, other_cell)
    try:
        for stored in read_whole(journal):
            player.follow(stored)
    except Flaw as flaw:
        player.outcome.difference = Difference(player.decision, flaw.record, flaw.at, flaw.what)
    return player.outcome


class _Player:
    def __init__(self, journal: JournalReader, other_cell: Cell | None) -> None:
        self.outcome = Outcome(journal.machine)
        self.decision = 0
        """The number of the one that is being replayed."""
        self._journal = journal
        self._other_cell = other_cell
        self._in_force: tuple[str, Controller, int] | None = None
        self._last: State | None = None
        self._decisions: int | None = None
        """How many the next step must follow."""
        self._on_thread = False

    def follow(self, stored: StoredStep | StoredRecord) -> None:
        if isinstance(stored, StoredStep):
            self._on_thread = True
            self._replay(stored)
            return
        check_seal(stored)
        if stored.kind in _BREAKS:
            self._last = self._decisions = None
        # Retention may have cut the oldest step in two.
        elif stored.kind in _OF_A_STEP and (self._on_thread or not stored.is_remnant):
            raise stored.flaw("its inputs are missing")

    def _replay(self, stored: StoredStep) -> None:
        records = stored.records
        named = next((record for record in records if record.kind == Decided.kind), records[0])
        try:
            call = read_step_call(stored.content)
            self.decision = call.state.decisions + (named.kind == Decided.kind)
            controller, edition = self._controller(stored.configuration, named)
            step = self._step(controller, call, named)
            excused = self._other_cell is None and excuse(edition, controller, stored, call, step)
        except (Flaw, InputError):
            raise
        except Exception:  # Altered inputs may be anything, and need not be a state that the core can be in.
            raise named.flaw("its inputs can't be read") from None
        self._last, self._decisions = None if excused else step.state, self.decision
        try:
            self._compare(records, step.events, edition == 1)
        except Flaw as flaw:
            if edition >= EDITION or self._other_cell is not None:
                raise
            what = f"an older release wrote it; {flaw.what}"
            kind = next(record.kind for record in records if record.id == flaw.record)
            # What the machine did comes first in a step, and no edition has changed that.
            if not (excused and (kind in _CHOSEN or _ends_early(records, step.events))):
                raise Flaw(flaw.record, flaw.at, what) from None
            if excused == "unchecked":
                self.outcome.unchecked += named.kind == Decided.kind
            elif self.outcome.corrected is None:
                self.outcome.corrected = Difference(self.decision, flaw.record, flaw.at, what)
        else:
            self.outcome.decisions += named.kind == Decided.kind
        for record in records:
            check_seal(record)

    def _controller(self, configuration_id: str, named: StoredRecord) -> tuple[Controller, int]:
        """And the edition that was in charge."""
        if self._in_force is None or self._in_force[0] != configuration_id:
            if (content := self._journal.configuration(configuration_id)) is None:
                raise named.flaw("the cell file that it refers to is missing")
            configuration = CONFIGURATION.validate_json(content)
            cell = self._other_cell or parse_cell(configuration.cell_text, "the journal's cell file")
            cell = cell.at(configuration.demand_from_s or named.at)
            machine, settings = cell.machine(self._journal.machine), configuration.settings
            if self._other_cell is not None and not self._other_cell.periods:
                require_capacity(cell, machine.name)
            if configuration.edition == 1:  # The first release chose without regard to racks.
                machine = replace(machine, outlets={}, full_at={})
            if self._other_cell is not None:
                # It may have operations for which the PLC had no recipe.
                spare = {name: -number for number, name in enumerate(machine.by_name, 1)}
                bounds = dict(buffer_bounds(cell, machine.name))
                settings = replace(
                    settings, recipes=spare | settings.recipes, bounds=bounds, steady_bounds={}
                )
            self._in_force = (configuration_id, Controller(machine, settings), configuration.edition)
            self._last = self._decisions = None
        return self._in_force[1:]

    def _step(self, controller: Controller, call: StepCall, named: StoredRecord) -> Step:
        state, last = call.state, self._last
        if self._other_cell is not None:
            state = controller.adopt(state, keep_wait=True)
            if last is not None:
                state.ledger.follow(last.ledger)
        elif self._decisions not in (None, state.decisions):
            raise named.flaw(
                f"it follows decision {state.decisions}, but the one before it here is {self._decisions}"
            )
        elif last is not None and (what := _gap(controller, last, state)):
            raise named.flaw(what)
        return controller.step(state, call.inputs, call.now)

    def _compare(self, records: list[StoredRecord], events: list[Event], first_release: bool) -> None:
        def counts(kind: str) -> bool:
            if self._other_cell is not None:
                return kind in _CHOICE
            # Some of its alarms ended when their cause went out of sight.
            return not (first_release and kind == AlarmCleared.kind)

        derived = deque(event for event in events if counts(event.kind))
        for record in (record for record in records if counts(record.kind)):
            event = derived.popleft() if derived else None
            if event is None or event.kind != record.kind:
                given = "nothing" if event is None else f'"{event.kind}"'
                raise record.flaw(f'the journal has "{record.kind}", and replay gives {given}')
            detail = json.loads(json.dumps(event.stored()))
            for key in detail | record.detail if self._other_cell is None else _CHOICE[event.kind]:
                if key not in _WORDING and (what := _unlike(key, record.detail.get(key), detail.get(key))):
                    raise record.flaw(what)
        if derived:
            raise records[-1].flaw(f'replay gives "{derived[0].kind}" after it, and the journal does not')


def _ends_early(records: list[StoredRecord], events: list[Event]) -> bool:
    """The records are all that the PLC did, and this edition would have chosen something after them."""
    done = [event for event in events if event.kind not in _CHOSEN]
    return [(it.kind, it.detail) for it in records] == [
        (it.kind, json.loads(json.dumps(it.stored()))) for it in done
    ]


def _gap(controller: Controller, derived: State, recorded: State) -> str | None:
    """Each step must start from the credits that the one before it left."""
    ledgers = recorded.ledger.copy(), derived.ledger.copy()
    for ledger in ledgers:
        ledger.settle(controller.policy.rates_per_s)
    return _unlike("the credits it started from", ledgers[0].credits, ledgers[1].credits)


def _unlike(name: str, recorded: object, derived: object) -> str | None:
    if isinstance(recorded, dict) and isinstance(derived, dict):
        unlike = (
            _unlike(f"{name}, {key}", recorded.get(key), derived.get(key)) for key in recorded | derived
        )
        return next(filter(None, unlike), None)
    if isinstance(recorded, float) and isinstance(derived, float):
        # Another processor's square root may differ in its last digit.
        alike = math.isclose(recorded, derived, rel_tol=1e-9, abs_tol=1e-6)
    else:
        alike = recorded == derived
    return None if alike else f"{name}: the journal has {recorded}, and replay gives {derived}"
