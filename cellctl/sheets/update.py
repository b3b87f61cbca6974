"""A newer export's figures in a cell file. What the export does not have stays, as do all comments."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, InlineTable

from cellctl.cell.capacities import inline
from cellctl.cell.model import Cell
from cellctl.cell.names import printable
from cellctl.cell.units import parse_duration, parse_rate
from cellctl.errors import InputError
from cellctl.sheets.meanings.draft import Draft, Step
from cellctl.sheets.writer import Keys, item, scrap_name, way_keys

_OF_A_WAY = ("machine", "either", "time", "rate", "setup")
_RIVALS = {"demand": "sold", "sold": "demand", "time": "rate", "rate": "time"}


class Update:
    def __init__(self, cell: Cell, export: Any, draft: Draft) -> None:
        """`export` is the cell file that the sheets give alone."""
        try:
            self._file: Any = tomlkit.parse(cell.text)
            if (
                self._file["parts"].keys() != cell.parts.keys()
                or self._file["machines"].keys() != cell.machines.keys()
            ):
                raise TOMLKitError("a name has dots or stray spaces")
        except TOMLKitError as error:
            remedy = "Put names with dots or accents in quotes, and write decimal points."
            raise InputError(
                printable(f"{cell.source}: this can't be updated as it is ({error}). {remedy}")
            ) from None
        self._export, self._draft, self._source = export, draft, cell.source
        self._old_setups, self._export_setups = (
            {name: it.get("setup") for name, it in file["machines"].unwrap().items()}
            for file in (self._file, export)
        )
        self._setups = self._export_setups | self._old_setups
        for machine, steps in draft.steps_by_machine().items():
            is_known = not all(step.setup_is_assumed for *_, step in steps)
            if is_known and not _same(self._setups[machine], self._export_setups[machine]):
                self._setups[machine] = self._export_setups[machine]
        self._old_labels: dict[str, str] = {}
        self._export_labels: dict[str, str] = {}
        self._ended_scrap: set[str] = set()
        self._is_changed = False
        self._cell, self._at_end = cell, tomlkit.document()

    def text(self) -> str:
        if self._export.get("orders") and not self._cell.for_orders:
            self._changed("orders: true")
            self._file["orders"] = True
        self._tables("parts", self._part)
        self._tables("machines", self._machine)
        if not self._is_changed:
            self._draft.notes.add(f"{self._source}: the export changes nothing")
        return "\n".join(tomlkit.dumps(it) for it in (self._file, self._at_end) if it)

    def _changed(self, line: str) -> None:
        self._is_changed = True
        self._draft.notes.show(f"{self._source}: changed", line)

    def _kept(self, line: str) -> None:
        self._draft.notes.show(f"{self._source}: kept, though the export does not have them", line)

    def _tables(self, kind: str, merge: Any) -> None:
        tables, exported = self._file[kind], self._export[kind]
        for name in list(tables):
            _store(tables, name, merge(name, tables[name].unwrap(), exported.get(name)))
        for name in [it for it in tables if it not in exported]:
            if kind == "parts" and name in self._ended_scrap:
                del tables[name]
            else:
                self._kept(f"{kind[:-1]} {name}")
        new = [it for it in exported if it not in tables]
        # Among dotted keys, a new table would take in the keys below it.
        if new and re.search(rf"(?m)^ *{kind}\.", self._cell.text):
            self._at_end[kind] = tables = tomlkit.table(True)
        for name in new:
            self._changed(f"{kind[:-1]} {name} is new")
            keys = exported[name].unwrap()
            is_inline = isinstance(tables, InlineTable)
            tables[name] = item(keys) if is_inline else exported[name]
            if "route" in keys:
                ways = (
                    self._stored(it, _ways(it, self._export_setups), self._export_setups)
                    for it in keys["route"]
                )
                _store(tables, name, keys | {"route": list(ways)})

    def _merged(self, place: str, old: Keys, new: Keys, *, listed: bool = True) -> Keys:
        """In `new`, None takes a key away."""
        merged = dict(old)
        for key, value in new.items():
            if isinstance(value, dict) and isinstance(old.get(key, {}), dict):
                merged[key] = self._merged(f"{place} {key}", old.get(key, {}), value)
            elif not _same(before := old.get(key, merged.pop(_RIVALS.get(key, ""), None)), value):
                self._changed(f"{place} {key}: {_shown(before)} to {_shown(value)}")
                merged[key] = value
            elif key not in old:
                merged[key] = value
        for key in (it for it in merged if it not in new and listed):
            self._kept(f"{place} {key}")
        return {key: it for key, it in merged.items() if it is not None and (it != {} or key not in new)}

    def _machine(self, name: str, old: Keys, exported: Any) -> Keys:
        old = old | {
            key: _relabelled(old[key], self._old_labels) for key in ("changeover", "wheel") if key in old
        }
        if exported is None:
            return old
        new = _relabelled(exported.unwrap(), self._export_labels) | {"setup": self._setups[name]}
        return self._merged(name, old, new)

    def _part(self, name: str, old: Keys, exported: Any) -> Keys:
        new, part = exported.unwrap() if exported is not None else {}, self._draft.parts.get(name)
        if part and part.has_scrap_figure and part.good_share == 1 and "split" in old:
            new["split"] = {scrap_name(part, self._draft): None}
            self._ended_scrap |= new["split"].keys()
        steps, new_steps = old.pop("route", []), new.pop("route", [])
        merged, route = self._merged(name, old, new, listed=exported is not None), list[Keys]()
        for before, after in _paired(steps, new_steps):
            label = f"{name}.{len(route) + 1}"
            if before is not None:
                self._old_labels[f"{name}.{before + 1}"] = label
                if before != len(route):
                    self._changed(
                        f"{name}.{before + 1} becomes {label}: rename it in site and scenario files"
                    )
            if after is not None:
                self._export_labels[f"{name}.{after + 1}"] = label
            if before is None:
                assert after is not None
                ways = _ways(new_steps[after], self._export_setups)
                self._changed(f"{label} on {' or '.join(ways)} is new")
                route.append(self._stored(new_steps[after], ways, self._export_setups))
                if steps:
                    listed = self._file["parts"][name]["route"]
                    listed.insert(
                        len(route) - 1, (tomlkit.item if isinstance(listed, AoT) else item)(route[-1])
                    )
            elif after is None or part is None:
                ways = _ways(steps[before], self._old_setups)
                if exported is not None:
                    self._kept(f"step {label} on {' or '.join(ways)}")
                route.append(self._stored(steps[before], ways, self._old_setups))
            else:
                route.append(self._step(label, steps[before], new_steps[after], part.steps[after]))
        # The remark on scrap goes with its figure.
        for key in ("demand", "sold"):
            if (
                key in new
                and key in old
                and merged[key] != old[key]
                and "started, for" in self._line(name, key)
            ):
                self._file["parts"][name][key].trivia.comment = ""
                self._file["parts"][name][key].trivia.comment_ws = ""
                self._file["parts"][name][key] = exported.item(key)
        return merged | ({"route": route} if route else {})

    def _line(self, part: str, key: str) -> str:
        value = self._file["parts"][part][key]
        return str(value.as_string() + value.trivia.comment)

    def _step(self, label: str, old: Keys, new: Keys, step: Step) -> Keys:
        old_ways, new_ways = _ways(old, self._old_setups), _ways(new, self._export_setups)
        ways = dict(old_ways)
        if old_ways.keys().isdisjoint(new_ways):
            self._changed(f"{label} machine: {' or '.join(old_ways)} to {' or '.join(new_ways)}")
            ways = {}
        for machine in (it for it in ways if it not in new_ways):
            self._kept(f"{label} on {machine}")
        has_shares = any("share" in it for it in ways.values())
        for way in step.ways:
            figures = new_ways[way.machine]
            if way.machine not in ways:
                self._changed(f"{label} on {way.machine} is new, with {_shown(figures)}")
                ways[way.machine] = figures | ({"share": 0} if has_shares else {})
                continue
            if way.setup_is_assumed:
                del figures["setup"]
            ways[way.machine] = self._merged(
                f"{label} on {way.machine}", ways[way.machine], figures, listed=False
            )
        old_own, new_own = (
            {key: it for key, it in keys.items() if key not in _OF_A_WAY} for keys in (old, new)
        )
        zeros = dict.fromkeys(step.zeros & old_own.keys())
        if ways != old_ways and old.get("batch", 1) > 1 and "batch" not in new:
            self._draft.notes.warnings.append(
                f"{label} keeps its batch. Check that its time is for all of it."
            )
        own = self._merged(label, old_own, zeros | new_own)
        if ways != old_ways:
            return way_keys(ways, self._setups) | own
        return self._stored(
            {key: it for key, it in old.items() if key in _OF_A_WAY} | own, ways, self._old_setups
        )

    def _stored(self, step: Keys, ways: dict[str, Keys], setups: Keys) -> Keys:
        """The same step, where its machines' usual setups may no longer be `setups`."""
        if all(setups[machine] == self._setups[machine] for machine in ways):
            return step
        return way_keys(ways, self._setups) | {key: it for key, it in step.items() if key not in _OF_A_WAY}


def _ways(step: Keys, setups: Keys) -> dict[str, Keys]:
    """By machine, all of its figures for this step."""
    machines = step.get("machine", [])
    listed = step.get("either") or [
        {"machine": it} for it in ([machines] if isinstance(machines, str) else machines)
    ]
    ways = {}
    for way in map(dict, listed):
        machine = way.pop("machine")
        speed = (
            {}
            if way.keys() & {"time", "rate"}
            else {key: step[key] for key in ("time", "rate") if key in step}
        )
        setup = way.pop("setup", step.get("setup", setups.get(machine)))
        ways[machine] = speed | way | ({} if setup is None else {"setup": setup})
    return ways


def _paired(old: list[Keys], new: list[Keys]) -> Iterator[tuple[int | None, int | None]]:
    """The places of the steps in the two routes, matched by their machines."""
    first: dict[str, str] = {}
    names = [[list(_ways(step, {})) for step in route] for route in (old, new)]
    for machines in (*names[0], *names[1]):
        known = next((first[it] for it in machines if it in first), machines[0])
        first |= {it: known for it in machines if it not in first}
    before, after = ([first[it[0]] for it in route] for route in names)
    for _, start, end, new_start, new_end in SequenceMatcher(
        None, before, after, autojunk=False
    ).get_opcodes():
        yield from zip_longest(range(start, end), range(new_start, new_end))


def _relabelled(value: Any, labels: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {
            labels.get(key, key): _relabelled(it, labels) if isinstance(it, dict) else it
            for key, it in value.items()
        }
    return [labels.get(it, it) for it in value]


def _same(old: Any, new: Any) -> bool:
    """ "6 min" is "360 s"."""
    if isinstance(old, str) and isinstance(new, str) and old != new:
        with suppress(ValueError):
            return math.isclose(parse_duration(old), parse_duration(new))
        with suppress(ValueError):
            before, after = parse_rate(old), parse_rate(new)
            return before.period_s == after.period_s and math.isclose(before.pieces, after.pieces)
    return bool(old == new)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return "rates by date"
    return "none" if value is None else str(item(value).as_string())


def _store(parent: Any, key: str | int, value: Any) -> None:
    """Changes as little as it can, so that comments and layout stay."""
    old = parent[key]
    if (old.unwrap() if hasattr(old, "unwrap") else old) == value:
        return
    if isinstance(old, list) and isinstance(value, list) and len(old) == len(value):
        for at, it in enumerate(value):
            _store(old, at, it)
    elif isinstance(old, dict) and isinstance(value, dict):
        for name in (it for it in value if it in old):
            _store(old, name, value[name])
        if isinstance(old, InlineTable):  # Written anew, because adding to one spoils its spacing.
            if old.keys() != value.keys():
                parent[key] = inline(
                    {name: old.item(name) if name in old else item(it) for name, it in value.items()}
                )
            return
        for name in [it for it in old if it not in value]:
            del old[name]
        old.update({name: item(it) for name, it in value.items() if name not in old})
    else:
        parent[key] = item(value)
