"""A site file brought up to date with its cell file, with every number, tag and comment that it had."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from itertools import chain, count
from typing import Any
from urllib.parse import urlsplit

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable
from tomlkit.items import Table as TomlTable

from cellctl.cell.model import Cell, Machine
from cellctl.cell.names import tidy
from cellctl.cell.syntax import without_slips
from cellctl.control.handshake import LARGEST_NUMBER
from cellctl.errors import InputError
from cellctl.links.kinds import KINDS, LinkName
from cellctl.links.mqtt.settings import Broker
from cellctl.site.counts import count_address
from cellctl.site.file import Site, parse_site
from cellctl.site.meanings import Kind, Meaning, Memory, step_name
from cellctl.site.succession import piece_s
from cellctl.site.template import machine_lines

Table = MutableMapping[str, Any]


def updated_site(
    cell: Cell, site: Site, memories: Mapping[str, Memory], link: LinkName | None, port: int | None
) -> tuple[str, list[str]]:
    """Its text, and sentences for the user. Without a machine's memory it can only go by names."""
    update = _Update(cell, site)
    try:
        document = tomlkit.parse(without_slips(site.text))
        tables: Any = document["machines"]
        ending = []
        for key in list(tables):
            if (name := tidy(key)) not in cell.machines:
                kept = tomlkit.dumps({"machines": {name: tables.pop(key)}}).strip()
                ending += ["", *(f"# {line}".rstrip() for line in kept.splitlines())]
                update.notes.append(f"{name} is not in {cell.source}, so its table is now a comment.")
            elif cell.machines[name].operations:
                update.rewire(cell.machines[name], tables[key], memories.get(name))
        for machine in cell.working_machines:
            if machine.name not in site.file.machines:
                ending += update.new_machine(machine, link, port)
        text = tomlkit.dumps(document)
        text = "\n".join([text.rstrip("\n"), *ending, ""]) if ending else text
        parse_site(text, "the updated file")
    except (TOMLKitError, InputError) as error:
        raise InputError(
            f"{site.source} can't be updated as it is laid out: {error}\n"
            "Give each machine a table of its own, as in [machines.Press], or edit the file by hand."
        ) from None
    if memories.keys() - site.file.machines.keys():  # A machine that comes back has had numbers before.
        text, notes = updated_site(cell, parse_site(text, site.source), memories, link, port)
        return text, update.notes + notes
    return text, update.notes


class _Update:
    def __init__(self, cell: Cell, site: Site) -> None:
        self.notes: list[str] = []
        self._cell, self._file = cell, site.file
        self._plcs = [it.plc for it in site.file.machines.values() if it.plc is not None]
        connections = [*self._plcs, site.file.broker, *(it.connection for it in site.file.sources.values())]
        self._ports = {urlsplit(it.url).port or 0 for it in connections if it is not None}

    def rewire(self, machine: Machine, table: Table, memory: Memory | None) -> None:
        wired = self._file.machines[machine.name]
        recipes = {name: str(number) for name, number in wired.recipes.items()}
        counts = {name: count_address(it.source, it) for name, it in wired.counts.items()}
        numbers = {*recipes.values(), *(memory.addresses("recipe") if memory else ())}
        tags = {*counts.values(), *(memory.addresses("count") if memory else ())}
        if wired.scrap is not None:
            tags.add(count_address(wired.scrap.source, wired.scrap.count))
        # Above all others, since a gap may be the number of a part that the PLC still has.
        above = range(max(map(int, numbers), default=0) + 1, LARGEST_NUMBER + 1)
        unused_numbers = (it for it in map(str, chain(above, range(1, LARGEST_NUMBER))) if it not in numbers)
        sample = KINDS[wired.plc.link].sample_count if wired.plc else None
        unused_tags = (
            (it for it in map(sample, count(len(tags) + 1)) if it not in tags) if sample else iter(())
        )

        operations = [Meaning("recipe", "", it.name, piece_s(it)) for it in machine.operations]
        buffers = [
            Meaning("count", "", it.name, piece_s(self._cell.takers[it.name][0])) for it in machine.buffers
        ]
        stores = {it.name for it in machine.buffers if it.is_store}
        sections: list[tuple[Kind, dict[str, str], list[Meaning], Iterator[str], Callable[[str], object]]] = [
            ("count", counts, buffers, unused_tags, str)
        ]
        if recipes or wired.mode == "automatic":
            sections.insert(0, ("recipe", recipes, operations, unused_numbers, int))
        for kind, entries, needed, unused, value_of in sections:
            names = [it.name for it in needed]
            if memory is not None and memory.addresses(kind):
                keys = _by_memory(entries, needed, memory)
            else:
                keys = _by_name(entries, names)
            added = {}
            for it in needed:
                if it.name in keys or (kind == "count" and it.name in stores):
                    continue
                if (address := _lost(entries, it, memory) or next(unused, None)) is None:
                    self.notes.append(f"{machine.name} has no PLC, so give {it.name} a count from a source.")
                else:
                    added[it.name] = value_of(address)
                    self.notes.append(f"{machine.name}: {it.name} is {kind} {address}. The PLC must agree.")
            renamed = {key: name for name, key in keys.items() if key != name}
            self.notes += [
                f"{machine.name}: the {kind} that stood under {old} is now under {new}."
                for old, new in renamed.items()
            ]
            for key in (key for key in entries if key in names and key not in keys.values()):
                spare = (f"{key} (retired{f' {number}' * (number > 1)})" for number in count(1))
                renamed[key] = next(it for it in spare if it not in entries)
            if renamed or added:
                _edit(table, f"{kind}s", renamed, added)
        if memory is None:
            self._doubt(machine, recipes)

    def _doubt(self, machine: Machine, recipes: Mapping[str, str]) -> None:
        had, has = _by_route(list(recipes)), _by_route(list(machine.by_name))
        if parts := [part for part, _ in has if 0 < len(had[part, ""]) != len(has[part, ""])]:
            self.notes.append(
                f"{machine.name}: the site file has another number of steps for {', '.join(parts)}, and names"
                " can't show which are which. Check them, or give the controller's --state-dir."
            )

    def new_machine(self, machine: Machine, link: LinkName | None, port: int | None) -> list[str]:
        if link is None and not self._plcs:
            raise InputError(f"--link: missing, and no other PLC shows how to reach {machine.name}. Give it.")
        kind = KINDS[link or self._plcs[-1].link]
        brokers = [it for it in (self._file.broker, *self._plcs) if isinstance(it, Broker)]
        shared: dict[str, object] = {}
        if not kind.brokered:
            port = next(it for it in count(port or max(self._ports, default=0) + 1) if it not in self._ports)
            port = kind.usual_port if port == 1 else port
            self._ports.add(port)
        elif port is None and brokers:
            shared = brokers[-1].model_dump(
                include=Broker.model_fields.keys() - {"client_id"}, exclude_defaults=True
            )
        self.notes.append(f"{machine.name} is new. Give it its PLC's address and tags, and probe it.")
        box = next((it.box for it in reversed(self._file.machines.values()) if it.box), None)
        return machine_lines(machine, kind, port or kind.usual_port, shared, box)


def _by_route(names: Sequence[str]) -> dict[tuple[str, str], list[str]]:
    """By part and component, in the order of their steps."""
    found = [it for name in names if (it := re.fullmatch(r"(.+?)\.(\d+)(?:@.+|/(.+))?", name))]
    routes: dict[tuple[str, str], list[str]] = defaultdict(list)
    for it in sorted(found, key=lambda it: int(it[2])):
        routes[it[1], it[3] or ""].append(it[0])
    return routes


def _by_name(entries: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    """The key that each of the names takes over."""
    steps = {step_name(key): key for key in entries}
    keys = {name: name if name in entries else steps.get(step_name(name)) for name in names}
    had = _by_route(list(entries))
    for route, its in _by_route(names).items():
        if not all(keys[name] for name in its) and len(had[route]) == len(its):
            keys |= zip(its, had[route], strict=True)  # A step on another machine has come or gone.
    return {name: key for name, key in keys.items() if key is not None}


def _by_memory(entries: Mapping[str, str], needed: Sequence[Meaning], memory: Memory) -> dict[str, str]:
    """An entry goes to what its value stood for. One that the controller has not seen goes by its name."""
    kind, keys = needed[0].kind, dict[str, str]()
    for now in needed:
        fitting = (
            key for key, it in entries.items() if any(memory.fits(was, now) for was in memory.of(kind, it))
        )
        if free := [key for key in fitting if key not in keys.values()]:
            keys[now.name] = now.name if now.name in free else free[0]
    unseen = {key: it for key, it in entries.items() if not memory.of(kind, it)}
    others = _by_name(unseen, [it.name for it in needed if it.name not in keys])
    # After a reprint, the new operations' numbers stand under the names of old ones.
    spare = [key for key in unseen if key in keys and key not in others.values()]
    lacking = [it.name for it in needed if it.name not in keys | others and not _lost(entries, it, memory)]
    return keys | others | dict(zip(lacking, spare, strict=False))


def _lost(entries: Mapping[str, str], now: Meaning, memory: Memory | None) -> str | None:
    """Its own number or plain tag, if the file no longer has that, as after a reprint."""
    if memory is None:
        return None
    plain = (it for it in memory.addresses(now.kind) if not re.search(" (in|less|of) ", it))
    own = (it for it in plain if any(memory.fits(was, now) for was in memory.of(now.kind, it)))
    return next((it for it in own if it not in entries.values()), None)


def _edit(machine: Table, section: str, renamed: Mapping[str, str], added: Mapping[str, object]) -> None:
    table = machine.get(section)
    if table is None or isinstance(table, InlineTable):
        anew = tomlkit.inline_table()
        anew.update({renamed.get(tidy(key), key): it for key, it in (table or {}).items()} | dict(added))
        machine[section] = anew
        return
    if (
        not isinstance(table, TomlTable) or table.is_super_table()
    ):  # tomlkit misplaces keys added to dotted ones.
        machine[section] = _as_table(machine.pop(section))
        table = machine[section]
    moved = {renamed[tidy(key)]: table.pop(key) for key in list(table) if tidy(key) in renamed}
    table.update(moved | dict(added))


def _as_table(dotted: Table) -> TomlTable:
    table = tomlkit.table()
    for key, it in dotted.items():
        table[key] = _as_table(it) if isinstance(it, dict) and not isinstance(it, InlineTable) else it
    return table
