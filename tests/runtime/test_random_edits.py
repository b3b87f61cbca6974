"""Random edits of random cells, judged by PLCs that know which step each of their numbers and tags is for."""

import random
from collections import Counter
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field

from cellctl.cell.load import parse_cell
from cellctl.control.state import first_state
from cellctl.errors import InputError
from cellctl.runtime.accepted import Unconfirmed, accept, last_accepted
from cellctl.runtime.handover import Handover
from cellctl.runtime.journal.format import journal_path
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from cellctl.site.update import updated_site
from tests.runtime.files import cell as cell_text
from tests.runtime.files import part


@dataclass
class Step:
    id: int
    machines: list
    time_s: int


@dataclass
class Shop:
    """The truth. A step keeps its id through every edit."""

    machines: list = field(default_factory=list)
    parts: dict = field(default_factory=dict)
    made: int = 0

    def new(self):
        self.made += 1
        return self.made

    def steps(self):
        return [step for route in self.parts.values() for step in route]

    def cell(self):
        parts = (
            part(name, *((it.machines, it.time_s) for it in route), store=name[0] == "S", demand='"10/h"')
            for name, route in self.parts.items()
        )
        return parse_cell(cell_text(*parts, machines=self.machines))

    def like_steps(self):
        """Those of one part that take the same time on one machine, in their order."""
        found = {}
        for name, route in self.parts.items():
            for step in route:
                for machine in step.machines:
                    found.setdefault((name, machine, step.time_s), []).append(step.id)
        return found

    def edit(self, dice, kind):
        def step():
            return Step(self.new(), [dice.choice(self.machines)], dice.randint(1, 4))

        def put(items, item):
            items.insert(dice.randint(0, len(items)), item)

        def take(items):
            return items.pop(dice.randrange(len(items)))

        parts = list(self.parts.items())
        route = dice.choice(parts)[1] if parts else []
        if kind == "add part":
            put(parts, (f"{dice.choice('PS')}{self.new()}", [step() for _ in range(dice.randint(1, 3))]))
        elif kind == "remove part" and len(parts) > 1:
            take(parts)
        elif kind == "rename part":
            name, its = parts[at := dice.randrange(len(parts))]
            parts[at] = (f"{name[0]}{self.new()}", its)
        elif kind == "move part":
            put(parts, take(parts))
        elif kind == "add step":
            put(route, step())
        elif kind == "remove step" and len(route) > 1:
            take(route)
        elif kind == "move step":
            put(route, take(route))
        elif kind == "correct time":
            dice.choice(route).time_s = dice.randint(1, 6)
        elif kind == "add machine":
            put(self.machines, name := f"M{self.new()}")
            put(dice.choice(route).machines if route else [], name)
        elif kind == "move machine":
            put(self.machines, take(self.machines))
        elif kind in ("rename machine", "remove machine") and len(self.machines) > 1:
            old, renamed = take(self.machines), kind == "rename machine"
            heir = f"M{self.new()}" if renamed else dice.choice(self.machines)
            self.machines += [heir] * renamed
            for it in self.steps():
                it.machines = list(dict.fromkeys(heir if name == old else name for name in it.machines))
        self.parts = dict(parts)


EDITS = [
    *(f"{verb} {noun}" for verb in ("add", "remove", "move") for noun in ("part", "step", "machine")),
    *("rename part", "rename machine", "correct time"),
]


class Floor:
    def __init__(self, folder):
        self.folder, self.plcs, self.urls, self.seen = folder, {}, {}, Counter()

    def last(self, name):
        return last_accepted(journal_path(self.folder, name), self.folder)

    def take(self, shop, cell, text):
        """Gives whether a number or a count had to be confirmed. A new controller starts first."""
        site, asked, taken = parse_site(text), False, []
        site.check(cell)
        for machine in cell.working_machines:
            name, confirmed = machine.name, False
            arguments = (self.last(name), journal_path(self.folder, name))
            try:
                accepted = accept(name, cell, site, *arguments)
            except Unconfirmed as refusal:
                table = f"[machines.{name}]\n"
                signed = parse_site(text.replace(table, f'{table}confirm = "{refusal.value}"\n'))
                accepted, confirmed = accept(name, cell, signed, *arguments), True
                asked |= any(not change.startswith("the PLC at") for change in refusal.changes)
            taken.append(accepted)
            self.judge(shop, machine, site.file.machines[name], confirmed)
        for accepted in taken:
            self.urls[accepted.machine] = site.file.machines[accepted.machine].plc.url
            accepted.keep(journal_path(self.folder, accepted.machine))
        return asked

    def judge(self, shop, machine, wired, confirmed):
        plc = self.plcs.setdefault(machine.name, {})
        others = set(self.urls.values()) - {self.urls.get(machine.name)}
        assert confirmed or wired.plc.url not in others, "it would command another machine's PLC"
        present = {step.id for step in shop.steps() if machine.name in step.machines}
        for it in machine.operations:
            step, count = shop.parts[it.part][it.step - 1], wired.counts.get(it.buffers[0].name)
            look = (it.part, it.step, step.time_s)
            for address in (wired.recipes[it.name], *([count.tag] if count else [])):
                had, looked = plc.get(address, (step.id, None))
                # No file can tell a new step from one that has gone, if it has that one's place and time.
                assert confirmed or had == step.id or (had not in present and looked == look), it.name
                plc[address] = (step.id, look)
        self.seen["confirmed" if confirmed else "taken"] += 1


def check_what_is_owed(before, after, seen):
    for machine in before.working_machines:
        state = first_state(0.0)
        owed = {it.name: 100.0 + at for at, it in enumerate(machine.operations) if it.from_store}
        state.ledger.owed = owed
        handover = Handover(machine.name, before, after)
        carried, said = handover.carry(state, {}, {}).ledger.owed, " ".join(handover.account(owed, {}).left)
        new = after.machines[machine.name].operations if machine.name in after.machines else ()
        stores = {it.part: it.name for it in new if it.from_store}
        for name, pieces in owed.items():
            heir = stores.pop(machine.by_name[name].part, None)
            assert carried[heir] == pieces if heir else f"the {pieces:.0f} owed of {name}." in said
            seen["carried" if heir else "named"] += 1
        assert not carried.keys() & stores.values(), "a new store owes nothing"


def play(seed, folder):
    dice, shop, floor = random.Random(seed), Shop(), Floor(folder)
    for kind in ("add machine", "add machine", "add part", "add part", "add part"):
        shop.edit(dice, kind)
    cell = shop.cell()
    floor.take(shop, cell, text := site_text(cell, "modbus", 5020))
    for _ in range(8):
        (edited := deepcopy(shop)).edit(dice, kind := dice.choice(EDITS))
        if kind == "move step" and edited.like_steps() != shop.like_steps():
            continue  # Like steps that change places leave no trace in the file.
        shop, before, cell = edited, cell, edited.cell()
        check_what_is_owed(before, cell, floor.seen)
        way = dice.choice(["left alone", "reprinted", "updated by names", "updated"])
        if way == "left alone":
            with suppress(InputError):
                floor.take(shop, cell, text)
                continue
        if way == "reprinted":
            floor.take(shop, cell, text := site_text(cell, "modbus", 5020))
            continue
        lasts = {it.name: floor.last(it.name) for it in cell.working_machines if way != "updated by names"}
        memories = {name: last.memory(cell) for name, last in lasts.items() if last}
        text, _ = updated_site(cell, parse_site(text), memories, None, None)
        asked = floor.take(shop, cell, text)
        assert not asked or way == "updated by names", kind
    return floor.seen


def test_no_number_or_count_changes_its_meaning_unconfirmed_and_nothing_owed_vanishes_unsaid(
    tmp_path_factory,
):
    seen = sum((play(seed, tmp_path_factory.mktemp("state")) for seed in range(30)), Counter())
    assert min(seen[it] for it in ("taken", "confirmed", "carried", "named")) >= 10, seen
