"""Copying the tags and the counts between the program and the memory that a link reads and writes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from cellctl.cell.model import Machine
from cellctl.errors import KeyProblem
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.polled.register_map import MARK, MARKS, register_map
from cellctl.links.polled.registers import Register
from cellctl.links.polled.settings import PolledConnection
from cellctl.links.s7.settings import S7Connection
from cellctl.links.tags import FIELD_TAGS, FLAG_TAGS, SEQUENCE_TAG, STATUS_TAGS, WIDE_TAGS
from cellctl.plc.block import Variable, tags
from cellctl.plc.names import identifiers, remark
from cellctl.site.schema import MachineSite

_INWARDS = (SEQUENCE_TAG, *FIELD_TAGS, "CtlBeat", "CtlId")
_LAST = ("DoneSeq", "ActiveSeq", "AckSeq", "Boots")
_OUTWARDS = (*(tag for tag in STATUS_TAGS if tag not in _LAST), *_LAST)
_HIGHEST = {"int16": 2**15 - 1, "uint16": 2**16 - 2}
_S7_TYPES = {"int16": "INT", "uint16": "WORD", "int32": "DINT", "uint32": "DINT", "float32": "REAL"}


@dataclass
class Mapped:
    variables: list[Variable] = field(default_factory=list)
    """What the link reaches."""
    copy_in: list[str] = field(default_factory=list)
    copy_out: list[str] = field(default_factory=list)
    counts: dict[str, str] = field(default_factory=dict)
    """The variable of each buffer whose count the program publishes."""
    left_out: dict[str, str] = field(default_factory=dict)
    """By buffer: why a count that the site file expects from this PLC is not published."""


def _levels(machine: Machine, wiring: MachineSite) -> Mapped:
    mapped = Mapped()
    for buffer, name in identifiers(it.name for it in machine.buffers).items():
        if (count := wiring.counts.get(buffer)) is None or count.source is not None:
            continue
        if count.bits is None and (count.scale, count.offset) == (1, 0):
            mapped.counts[buffer] = f"Count_{name}"
        else:
            mapped.left_out[buffer] = "it is scaled, or a pair of counters"
    return mapped


def _placed(
    machine: Machine, wiring: MachineSite, plc: PolledConnection, why_not: Callable[[Register], str | None]
) -> tuple[Mapped, dict[str, Register], dict[str, Register]]:
    """With the map's registers by tag, and the counts' by buffer."""
    mapped, the_map, counts = _levels(machine, wiring), register_map(plc.map_start), dict[str, Register]()
    for buffer in list(mapped.counts):
        own = plc.register_at(wiring.counts[buffer].tag)
        if other := next(
            (name for name, it in (*the_map.items(), *counts.items()) if it.overlaps(own)), None
        ):
            key = ("machines", machine.name, "counts", buffer)
            raise KeyProblem(key, f"{other} is at {own} too. Give each its own address.")
        if reason := why_not(own):
            mapped.left_out[buffer] = reason
            del mapped.counts[buffer]
        else:
            counts[buffer] = own
    return mapped, the_map, counts


def _unless_unknown(count: str, highest: int | None, known: Mapping[str, str], unknown: str) -> list[str]:
    """A count that does not fit is published as unknown, never wrapped."""
    fits = f"{count} >= 0" if highest is None else f"({count} >= 0) AND ({count} <= {highest})"
    return [
        f"IF {fits} THEN",
        *(f"    {target} := {value};" for target, value in known.items()),
        "ELSE",
        *(f"    {target} := {unknown};" for target in known),
        "END_IF;",
    ]


def by_name(machine: Machine, wiring: MachineSite) -> Mapped:
    """For OPC UA and MQTT: a variable for each tag and count."""
    mapped = _levels(machine, wiring)
    counts = [Variable(it, "DINT", "-1", remark(buffer)) for buffer, it in mapped.counts.items()]
    mapped.variables = [*tags(), *counts]
    mapped.copy_in = [f"Tags.{tag} := Link.{tag};" for tag in _INWARDS]
    mapped.copy_out = [f"Link.{it.name} := Machine.{it.name};" for it in counts]
    mapped.copy_out += [f"Link.{tag} := Tags.{tag};" for tag in _OUTWARDS]
    return mapped


def in_block(machine: Machine, wiring: MachineSite, plc: S7Connection) -> Mapped:
    """For S7: the members of a data block, each at its byte."""

    def why_not(it: Register) -> str | None:
        if it.table != plc.map_start.table or it.offset % 2:
            return f"{it} is not at an even byte of DB{plc.db}"
        return None if it.type in _S7_TYPES else f"its type is {it.type}"

    mapped, the_map, counts = _placed(machine, wiring, plc, why_not)
    members = {it: Variable(tag, _S7_TYPES[it.type], comment=str(it)) for tag, it in the_map.items()}
    mapped.copy_in = [f"Tags.{tag} := Link.{tag};" for tag in _INWARDS]
    mapped.copy_out = [f"Link.{mark} := {MARK};" for mark in MARKS]
    for buffer, it in counts.items():
        name, kind = mapped.counts[buffer], _S7_TYPES[it.type]
        unknown = {"WORD": "16#FFFF", "REAL": "-1.0"}.get(kind, "-1")
        members[it] = Variable(name, kind, unknown, f"{it}: {remark(buffer)}")
        value = f"Machine.{name}" if kind == "DINT" else f"DINT_TO_{kind}(Machine.{name})"
        mapped.copy_out += _unless_unknown(
            f"Machine.{name}", _HIGHEST.get(it.type), {f"Link.{name}": value}, unknown
        )
    for tag in _OUTWARDS:
        value = f"BOOL_TO_INT(Tags.{tag})" if tag in FLAG_TAGS else f"Tags.{tag}"
        mapped.copy_out.append(f"Link.{tag} := {value};")
    end = 0
    for it, member in sorted(members.items(), key=lambda pair: pair[0].offset):
        if it.offset > end:
            mapped.variables.append(Variable(f"Unused{end}", "BYTE", elements=range(end, it.offset)))
        mapped.variables.append(member)
        end = it.end
    return mapped


def in_registers(
    machine: Machine,
    wiring: MachineSite,
    plc: ModbusConnection,
    word: Callable[[Register], str],
    why_not: Callable[[Register], str | None],
) -> tuple[Mapped, dict[Register, str]]:
    """For Modbus, with what each register holds. The caller declares the WORD that `word` names."""

    def why_unfit(it: Register) -> str | None:
        return why_not(it) or (None if "int" in it.type else f"its type is {it.type}")

    def words(it: Register, meaning: str) -> list[str]:
        """The high one first."""
        own = [replace(it, offset=offset, type="int16") for offset in range(it.offset, it.end)]
        meanings.update(dict.fromkeys(own, meaning))
        return [word(it) for it in (own if plc.order == "high_first" else own[::-1])]

    mapped, the_map, counts = _placed(machine, wiring, plc, why_unfit)
    meanings: dict[Register, str] = {}
    for tag in _INWARDS:
        own = words(the_map[tag], tag)
        wide = " * 65536 + ".join(f"WORD_TO_DINT({it})" for it in own)
        mapped.copy_in.append(f"Tags.{tag} := {wide if tag in WIDE_TAGS else f'WORD_TO_INT({own[0]})'};")
    for mark in MARKS:
        halves = zip(words(the_map[mark], mark), divmod(MARK, 2**16), strict=True)
        mapped.copy_out += [f"{it} := 16#{half:04X};" for it, half in halves]
    for buffer, it in counts.items():
        count = f"Machine.{mapped.counts[buffer]}"
        parts = [f"{count} / 65536", f"{count} MOD 65536"] if it.cells == 2 else [count]
        known = {w: f"DINT_TO_WORD({part})" for w, part in zip(words(it, remark(buffer)), parts, strict=True)}
        mapped.copy_out += _unless_unknown(count, _HIGHEST.get(it.type), known, "16#FFFF")
    for tag in _OUTWARDS:
        kind = "BOOL" if tag in FLAG_TAGS else "INT"
        mapped.copy_out.append(f"{words(the_map[tag], tag)[0]} := {kind}_TO_WORD(Tags.{tag});")
    return mapped, dict(sorted(meanings.items()))


def in_arrays(machine: Machine, wiring: MachineSite, plc: ModbusConnection, holding_only: bool) -> Mapped:
    """For a Modbus server that is given arrays. With `holding_only` it takes one, from register 0."""
    mapped, meanings = in_registers(
        machine,
        wiring,
        plc,
        lambda it: f"Link.{it.table.title()}Registers[{it.offset}]",
        lambda it: "it is no holding register" if holding_only and it.table != "holding" else None,
    )
    for table in dict.fromkeys(it.table for it in meanings):
        own = [it.offset for it in meanings if it.table == table]
        elements = range(0 if holding_only else own[0], own[-1] + 1)
        comment = "Each index is a register, counted from 0."
        mapped.variables.append(Variable(f"{table.title()}Registers", "WORD", None, comment, elements))
    return mapped
