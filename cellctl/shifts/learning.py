"""Write observed times into a cell file, and leave the rest of it as it is."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from cellctl.analysis.loads import overload_message
from cellctl.cell.capacities import inline
from cellctl.cell.document import key_text
from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell, Operation
from cellctl.cell.names import some
from cellctl.cell.syntax import without_slips
from cellctl.cell.units import decimal_marks, format_duration
from cellctl.errors import InputError
from cellctl.shifts.observed import Mean, Observed

_LEAST_LOADS = 20
_LEAST_EVENTS = 5
_AGREES = 0.02
Key = tuple[str | int, ...]


class Learning:
    def __init__(self, cell: Cell, observed: Observed) -> None:
        self._cell, self._observed = cell, observed
        self.notes: list[str] = []
        try:
            self._file: Any = tomlkit.parse(without_slips(cell.text))
            texts = [text for _, text in _texts(self._file.unwrap(), ())]
            self._has_commas = decimal_marks(texts) == {","}
            self._changeovers()
            for part in cell.parts.values():
                for step in part.steps:
                    self._pieces(step)
        except (TOMLKitError, KeyError) as error:
            raise InputError(
                f"{cell.source}: this can't be updated as it is ({error})."
                " Put names with dots in quotes, and take stray spaces out of names."
            ) from None
        self.text = tomlkit.dumps(self._file)
        learnt = parse_cell(self.text, f"{cell.source} with the measured times")
        self.notes += [
            f"With these times, {overload_message(m)}" for m in learnt.working_machines if m.overloaded
        ]

    def scenario(self) -> str:
        lines = ["# Breakdowns, as `cellctl learn` found them in the journals.", "format = 1"]
        for machine in self._cell.working_machines:
            stops = self._observed.repairs[machine.name]
            up_s = self._observed.up_s[machine.name]
            if stops.count < _LEAST_EVENTS or not (up_s and stops.sum_s):
                self.notes.append(f"{machine.name}: no breakdowns written, as {_too_few(stops, 'stops')}.")
                continue
            between, lasting = _duration(up_s / stops.count), _duration(stops.mean_s)
            self.notes.append(
                f"{machine.name}: down for {lasting} after every {between}, from {stops.count:,} stops."
            )
            lines += ["", f"[[breakdowns]]  # from {stops.count:,} stops"]
            lines += [tomlkit.dumps({"machine": machine.name, "mtbf": between, "mttr": lasting}).strip()]
        return "\n".join(lines) + "\n"

    def _differs(self, what: str, file_s: float, seen: Mean, least: int, counted: str) -> bool:
        was = f"{what}: {format_duration(file_s)}"
        if seen.count < least or not seen.sum_s:
            self.notes.append(f"{was} is kept, as {_too_few(seen, counted, least)}.")
            return False
        if abs(seen.mean_s - file_s) <= _AGREES * file_s or (not file_s and seen.mean_s < 1):
            self.notes.append(f"{was} agrees with {seen.count:,} {counted}.")
            return False
        change = f" ({seen.mean_s / file_s - 1:+.0%})" if file_s else ""
        self.notes.append(
            f"{was} becomes {format_duration(seen.mean_s)}{change}, from {seen.count:,} {counted}."
        )
        return True

    def _changeovers(self) -> None:
        """In a copy of the file each time is a number of its own, to see which one a changeover takes."""
        copy = self._file.unwrap()
        keys = [key for key, _ in _texts(copy, ()) if _is_changeover(key)]
        for number, key in enumerate(keys):
            _at(copy, key[:-1])[key[-1]] = f"{number} s"
        numbered = parse_cell(tomlkit.dumps(copy), self._cell.source)
        seen: defaultdict[int, Mean] = defaultdict(Mean)
        in_file_s = {}
        for (before, after), mean in self._observed.changeovers.items():
            machine = self._cell.operations[after].machine
            if self._cell.machines[machine].waits_for_setters:
                continue
            number = int(numbered.machines[machine].changeover_s(before, after))
            seen[number].add(mean.count, mean.sum_s)
            in_file_s[number] = self._cell.machines[machine].changeover_s(before, after)
        for number in sorted(seen):
            key = keys[number]
            if self._differs(key_text(key), in_file_s[number], seen[number], _LEAST_EVENTS, "changeovers"):
                _at(self._file, key[:-1])[key[-1]] = self._marked(_duration(seen[number].mean_s))
        if crewed := [it.name for it in self._cell.working_machines if it.waits_for_setters]:
            self.notes.append(
                f"The changeovers of {some(crewed)} are not used, as they include waiting for a setter."
            )
        if unseen := len(keys) - len(seen):
            self.notes.append(f"Changeover times that are kept, as none was observed: {unseen:,}.")

    def _pieces(self, operations: tuple[Operation, ...]) -> None:
        first, loads = operations[0], self._observed.loads
        counted = "pieces" if first.batch == 1 else "batches"
        changed = {
            at: loads[it.name].mean_s
            for at, it in enumerate(operations)
            if self._differs(it.name, it.run_s(1), loads[it.name], _LEAST_LOADS, counted)
        }
        if not changed:
            return
        route = self._file["parts"][first.part]["route"]
        step = route[first.step - 1]
        if "either" not in step and len(operations) == 1:
            self._set_speed(route, first.step - 1, changed[0], first.batch)
            return
        if "either" not in step:  # Like machines turn out to differ.
            either = tomlkit.value(
                f"[{', '.join(inline({'machine': it.machine}).as_string() for it in operations)}]"
            )
            if isinstance(step, InlineTable):
                route[first.step - 1] = inline(
                    {"either": either} | {key: step.item(key) for key in step if key != "machine"}
                )
            else:
                trivia = step.item("machine").trivia
                del step["machine"]
                step["either"] = either
                either.trivia.comment_ws, either.trivia.comment = trivia.comment_ws, trivia.comment
        for at, load_s in changed.items():
            self._set_speed(route[first.step - 1]["either"], at, load_s, first.batch)

    def _set_speed(self, tables: Any, at: int, load_s: float, batch: int) -> None:
        table = tables[at]
        if "rate" in table:
            table["rate"] = self._marked(f"{_figures(3600 * batch / load_s)}/h")
        elif "time" in table or not isinstance(table, InlineTable):
            table["time"] = self._marked(_duration(load_s))
        else:  # Written anew, because adding to one spoils its spacing.
            tables[at] = inline(
                {key: table.item(key) for key in table} | {"time": self._marked(_duration(load_s))}
            )

    def _marked(self, text: str) -> str:
        """One number with the other decimal mark would put the file's own in doubt."""
        return text.replace(".", ",") if self._has_commas else text


def _too_few(seen: Mean, counted: str, least: int = _LEAST_EVENTS) -> str:
    return f"it takes {least} {counted} and the journals have {seen.count}"


def _figures(number: float) -> str:
    """Three at least, and never three decimals, which could be taken for thousands."""
    return f"{number:.{0 if number >= 100 else 1 if number >= 10 else 2 if number >= 1 else 5}f}"


def _duration(seconds: float) -> str:
    unit, unit_s = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 300 else ("s", 1)
    return f"{_figures(seconds / unit_s)} {unit}"


def _texts(value: Any, key: Key) -> Iterator[tuple[Key, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(inner, (*key, name))


def _is_changeover(key: Key) -> bool:
    if key[0] == "machines":
        return key[2] in ("setup", "setup_within_family", "changeover")
    return key[0] == "parts" and key[2] == "route" and key[-1] == "setup"


def _at(file: Any, key: Key) -> Any:
    for name in key:
        file = file[name]
    return file
