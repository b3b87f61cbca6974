"""A part's steps in order. Two rows may be one step, or its alternatives, rather than one after the other."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from cellctl.cell.numerals import parse_number
from cellctl.sheets.columns.measures import phrase
from cellctl.sheets.columns.table import Table
from cellctl.sheets.files.grid import Entry
from cellctl.sheets.meanings.draft import PartDraft, Step
from cellctl.sheets.meanings.steps import seconds_a_piece

_STEP_NUMBER = re.compile(
    r"(?:op|oper|operation|step|seq|[a-z#])?[ .#_-]*(\d[\d.,]{0,15})([a-z]?)(?: .*)?", re.I
)
_NUMBERED_MACHINE = re.compile(r"(.*?)[ #_.-]*(?:\d+[a-z]?|[ #_.-](?:[a-z]|i{2,3}|iv))")
_ANY_MACHINE = re.compile(r"|m|mc|machine|maschine|wc|work cent\w+|w?s|st|station|stage|op|ap|r")
_DESCRIBES = re.compile(r"\b(?:op|operation|step|process|task|description|\w*text|\w*bezeichnung|ltxa1)\b")
_ALTERNATIVE = re.compile(
    r"(?:alt|alternat\w+|backup|back up|secondary|fallback|ausweich\w*)\b(?: machine| \d)?"
)
_NO_ALTERNATIVE = re.compile(r"n|no|nein|false|primary|main|preferred|standard|default|\d")
_TICKS = ("x", "y", "yes", "ja", "true", "1", "2")
_EITHER = re.compile(r" ?[,;/|\n] ?| (?:or|oder|ou|o) ", re.IGNORECASE)


def machines_in(text: str) -> list[str]:
    return [it for it in _EITHER.split(text) if it]


def is_mark(text: str) -> bool:
    """Whether it only says that a row is an alternative, or is none."""
    said = phrase(text)
    return bool(said in _TICKS or _ALTERNATIVE.fullmatch(said) or _NO_ALTERNATIVE.fullmatch(said))


def step_order(entry: Entry) -> tuple[float, str] | None:
    if entry.number is not None:
        return entry.number, ""
    match = _STEP_NUMBER.fullmatch(entry.text)
    if match is None:
        return None
    try:
        # Steps are numbered in tens and thousands, never in thousandths.
        return parse_number(re.sub(r"[.,](?=\d{3}$)", "", match[1])), match[2].lower()
    except ValueError:
        return None


def _sections(label: str) -> tuple[int, ...]:
    """A step such as 1.10 read as in a table of contents, where it follows 1.9."""
    return tuple(map(int, label.split("."))) if re.fullmatch(r"\d{1,9}\.\d\d?", label) else ()


def _kind(machine: str) -> str | None:
    """What "Line 1" and "Line 2" have in common."""
    match = _NUMBERED_MACHINE.fullmatch(machine.casefold())
    return match[1] if match else None


def _figures(step: Step) -> tuple[object, ...]:
    return step.machine, round(seconds_a_piece(step.speed), 9), step.setup and step.setup.seconds, step.scrap


def _either(part: PartDraft, first: Step, second: Step) -> str:
    return f"{part.name} may go to {first.machine} or to {second.machine}, or to both in turn"


class Routes:
    def __init__(self, table: Table) -> None:
        self._table, self._repeats = table, table.choices.repeats.get("step")
        self._takes_alternatives = self._repeats in (None, "either")
        self._describing = [at for at in table.unread if _DESCRIBES.search(phrase(table.header.text(at)))]
        self.same_as: dict[int, int] = {}
        """For a row that only repeats a step, the row of that step."""

    def arrange(self, part: PartDraft, machines: set[str]) -> None:
        """`machines` are all of the sheet's, in lower case."""
        table, steps = self._table, part.steps
        for step in steps:
            step.order = step_order(step.row.at(table.columns["step"].index)) if step.label else None
            self._add_listed(step, machines)
        unnumbered = [step for step in steps if step.order is None]
        if len(steps) > 1 and len(unnumbered) == len(steps):
            table.notes.add(f"{table.sheet.source}: steps without numbers are in the order of their rows")
        elif unnumbered and len(steps) > 1:
            message = f"the other steps of {part.name} have numbers, and this one has none. Number it"
            remedy = table.row_flag("--skip", unnumbered[0].row, table.columns["step"].index)
            raise table.error(unnumbered[0].row, "step", f"{message}, or give {remedy}.")
        steps.sort(key=lambda step: step.order or (0.0, ""))
        for first, second in pairwise(steps):
            if _sections(first.label) > _sections(second.label) > ():
                message = f"step {first.label} could come before or after {second.label}. Use whole numbers."
                raise table.error(first.row, "step", message)
        # Odoo gives every operation the same sequence number until somebody reorders them.
        by_number = not unnumbered and not (table.header.erp and table.header.erp.steps_are_unnumbered)
        part.steps = self._numbered(part) if by_number else self._unnumbered(part)

    def _numbered(self, part: PartDraft) -> list[Step]:
        kept: list[Step] = []
        machines = Counter(order for order, _ in {(step.order, step.machine) for step in part.steps})
        for step in part.steps:
            # A row that shares its number is an alternative to that step, whatever else marks it.
            alone = machines[step.order] == 1
            if kept and kept[-1].order != step.order and alone and self._is_marked(kept[-1], step):
                kept += self._settle(step, kept[-1], "machine", _either(part, kept[-1], step))
            elif not kept or kept[-1].order != step.order:
                kept.append(step)
            elif self._repeats != "all" and (same := self._repeated(step, kept[-1])):
                self._drop(step, same)
            else:
                doubt = f"{part.name} has a step {step.label} in row {kept[-1].row.number} too"
                plain = self._doing(kept[-1]) == self._doing(step) or self._is_marked(kept[-1], step)
                kept += self._settle(step, kept[-1], "step", doubt, plain=plain)
        return kept

    def _unnumbered(self, part: PartDraft) -> list[Step]:
        kept: list[Step] = []
        rows = [(_figures(step), self._doing(step)) for step in part.steps]
        first_at: dict[object, int] = {}
        for at, step in enumerate(part.steps):
            first = first_at.setdefault(rows[at], at)
            # A part may come back to a machine, as for washing, but hardly to two in a row with equal times.
            if first < at and (
                first == at - 1
                or rows[at + 1 : at + 2] == [rows[first + 1]]
                or part.steps[at - 1].row.number in self.same_as
                or (step.after_other_part and not any(it.after_other_part for it in part.steps[1:at]))
            ):
                doubt = f"this row of {part.name} repeats row {part.steps[first].row.number}"
                kept += self._settle(step, part.steps[first], "machine", doubt)
            elif kept and self._may_replace(kept[-1], step):
                plain = self._is_marked(kept[-1], step, in_words=True)
                kept += self._settle(step, kept[-1], "machine", _either(part, kept[-1], step), plain=plain)
            else:
                kept.append(step)
        return kept

    def _repeated(self, step: Step, earlier: Step) -> Step | None:
        same = (it for it in earlier.ways if _figures(it) == _figures(step))
        return next((it for it in same if self._doing(it) == self._doing(step)), None)

    def _doing(self, step: Step) -> tuple[str, ...]:
        return step.label.casefold(), *(step.row.at(at).text.casefold() for at in self._describing)

    def _is_marked(self, first: Step, second: Step, *, in_words: bool = False) -> bool:
        """Whether the sheet shows the second as an alternative: in words, by a tick, or as 10 and 10A."""
        for at in self._table.unread:
            header, text = phrase(self._table.header.text(at)), phrase(second.row.at(at).text)
            differs = text != phrase(first.row.at(at).text) and not (in_words and text.isdigit())
            if differs and (_ALTERNATIVE.fullmatch(text) or (_ALTERNATIVE.match(header) and text in _TICKS)):
                return True
            if differs and not in_words and second.order is None and re.match("prio|pref|rank", header):
                return True
        kind = _kind(first.machine)
        lettered = first.order and second.order and first.order[0] == second.order[0]
        return bool(lettered and kind and kind == _kind(second.machine) and first.machine != second.machine)

    def _may_replace(self, first: Step, second: Step) -> bool:
        if first.machine == second.machine:
            return False
        if self._is_marked(first, second):
            return True
        if self._doing(first) != self._doing(second):
            return False
        kind = _kind(first.machine)
        of_a_kind = kind is not None and kind == _kind(second.machine)
        if (first.label and first.order is None) or (of_a_kind and not _ANY_MACHINE.fullmatch(kind or "")):
            return True
        # M1 and M2 say nothing of what they do, and lines are rated in pieces an hour. As alternatives they
        # would look alike in all else.
        faster, slower = sorted(seconds_a_piece(it.speed) for it in (first, second))
        demands = {self._table.text(it.row, "demand") for it in (first, second)}
        alike = first.setup == second.setup and slower < 1.5 * faster and len(demands) == 1
        return alike and (of_a_kind or (first.figure.role == "rate" and demands != {""}))

    def _settle(self, step: Step, earlier: Step, role: str, doubt: str, *, plain: bool = False) -> list[Step]:
        """`plain`: the sheet leaves no doubt that another machine is an alternative."""
        is_other = all(way.machine != step.machine for way in earlier.ways)
        if is_other and self._takes_alternatives and (plain or self._repeats):
            known = {way.machine for way in earlier.ways}
            earlier.alternatives += [
                replace(it, alternatives=[]) for it in step.ways if it.machine not in known
            ]
            return []
        if self._repeats is None:
            either = "If either machine will do" if is_other else "To skip it, and keep alternative machines"
            raise self._table.error(
                step.row,
                role,
                f"{doubt}. {either}, give --repeats step=either; to use a step's first row alone,"
                " --repeats step=first; if one follows the other, --repeats step=all.",
            )
        if self._repeats == "all":
            return [step]
        self._drop(step, earlier)
        return []

    def _drop(self, step: Step, earlier: Step) -> None:
        if same := next((way for way in earlier.ways if way.machine == step.machine), None):
            self.same_as[step.row.number] = same.row.number
        remark = "rows skipped, since an earlier one has the step"
        self._table.notes.add(f"{self._table.sheet.source}: {remark}", f"{step.row.number} ({step.machine})")

    def _add_listed(self, step: Step, machines: set[str]) -> None:
        """Other machines that the step's own row names. They work at its speed."""
        step.machine, *others = self._listed(step, machines)
        if self._takes_alternatives:
            if not is_mark(text := self._table.text(step.row, "alternative")):
                others += [text] if text.casefold() in machines else machines_in(text)
            named = {it.casefold(): it for it in others if it.casefold() != step.machine.casefold()}
            step.alternatives = [replace(step, machine=it, alternatives=[]) for it in named.values()]

    def _listed(self, step: Step, machines: set[str]) -> list[str]:
        """ "Line 1 / Line 2" would become a third machine, with none of the others' work."""
        listed = machines_in(step.machine)
        if len(listed) < 2 or self._repeats == "all":
            return [step.machine]
        kinds = {_kind(it) for it in listed}
        alike = _kind(listed[0]) and kinds <= {_kind(listed[0]), ""}
        if alike or any(it.casefold() in machines for it in listed):
            if self._repeats is None:
                raise self._table.error(
                    step.row,
                    "machine",
                    f'"{step.machine}" may be several machines. If either will do, give'
                    " --repeats step=either; to use the first, --repeats step=first; if it is one machine's"
                    " name, --repeats step=all.",
                )
            if self._repeats == "first":
                self._table.notes.add("Taken for their first machine", f'"{step.machine}"')
            # "Line 1/2" names Line 2.
            stem = listed[0].rstrip("0123456789")
            return [stem + it if it.isdigit() and it not in machines else it for it in listed]
        return [step.machine]
