"""SCL sources for an S7-1200 or S7-1500 in TIA Portal.

The link has a data block of its own, with standard access, which the program copies tag by tag. The blocks
are optimised, so that only `Restarts` is retained and every other variable starts afresh after a STOP.
"""

import re
from collections.abc import Collection, Sequence

from cellctl.cell.model import Machine
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.s7.settings import S7Connection
from cellctl.plc.block import BLOCK, TAGS, Unit, Variable, declarations, handshake, tags
from cellctl.plc.mapping import by_name, in_arrays, in_block
from cellctl.plc.output import Output
from cellctl.plc.program import Program
from cellctl.site.schema import MachineSite

_SECTIONS = ("VAR_INPUT", "VAR_OUTPUT", "VAR_IN_OUT", "VAR RETAIN", "VAR", "VAR CONSTANT")
_TOKEN = re.compile(r"(?s)\(\*.*?\*\)|[()]|(?<![.#\w])(?P<name>[A-Za-z]\w*)(?P<assigned> :=)?")
_CLOCK = """\
ScanMs := LREAL_TO_REAL(1000.0 * RUNTIME(Clock));
IF FirstScan THEN
    ScanMs := 0.0;
END_IF;"""


def _in_scl(body: str, own: Collection[str], link: str) -> str:
    """A block's own variables take a #, but for the pins that a call names."""
    depth = 0

    def spelt(token: re.Match[str]) -> str:
        nonlocal depth
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if token["name"] == "Link":
            return f'"{link}"'
        return f"#{token[0]}" if token["name"] in own and not (depth and token["assigned"]) else token[0]

    return _TOKEN.sub(spelt, body)


def _access(optimised: bool) -> str:
    return f"{{ S7_Optimized_Access := '{str(optimised).upper()}' }}\nVERSION : 0.1"


def _structure(name: str, members: Sequence[Variable]) -> str:
    return f'TYPE "{name}"\nVERSION : 0.1\nSTRUCT\n{declarations(members)}\nEND_STRUCT;\nEND_TYPE\n'


def write(machine: Machine, wiring: MachineSite, name: str) -> Output:
    plc = wiring.plc
    if isinstance(plc, S7Connection):
        mapped = in_block(machine, wiring, plc)
    elif isinstance(plc, ModbusConnection):
        mapped = in_arrays(machine, wiring, plc, holding_only=True)
    else:
        mapped = by_name(machine, wiring)
    program = Program(machine, wiring, name, mapped)
    logic, signals, link, instance = program.logic_block, *map(program.named, ("Signals", "Link", "Instance"))
    own = [Variable("FirstScan", "BOOL", "TRUE"), Variable("Logic", logic.name), Variable("Clock", "LREAL")]
    body = program.body(_CLOCK, "Logic(Machine := Machine);")
    main = Unit(program.named("Main"), program.comment, {"VAR": [*program.variables, *own]}, body)

    own_types = (TAGS, BLOCK, signals, logic.name)

    def block(unit: Unit) -> str:
        sections = "".join(
            f"{keyword}\n{declarations(unit.sections[keyword], own_types)}\nEND_VAR\n"
            for keyword in _SECTIONS
            if keyword in unit.sections
        )
        code = _in_scl(unit.body, {it.name for section in unit.sections.values() for it in section}, link)
        return (
            f'FUNCTION_BLOCK "{unit.name}"\n{_access(True)}\n{sections}'
            f"BEGIN\n(* {unit.comment} *)\n\n{code}\nEND_FUNCTION_BLOCK\n"
        )

    data_block = (
        f'DATA_BLOCK "{link}"\n{_access(False)}\nNON_RETAIN\nSTRUCT\n{declarations(mapped.variables)}\n'
        "END_STRUCT;\nBEGIN\nEND_DATA_BLOCK\n"
    )
    instance_block = (
        f'DATA_BLOCK "{instance}"\n{_access(True)}\nNON_RETAIN\n"{main.name}"\nBEGIN\nEND_DATA_BLOCK\n'
    )
    sources = {
        "1-handshake": [_structure(TAGS, tags()), block(handshake())],
        "2-data": [_structure(signals, program.signals), data_block],
        "3-logic": [block(logic)],
        "4-main": [block(main), instance_block],
    }
    if isinstance(plc, S7Connection):
        publish = (
            f'Give "{link}" the number {plc.db} in its properties. In the CPU\'s protection, tick'
            ' "Permit access with PUT/GET communication", and download the hardware configuration.'
        )
    elif isinstance(plc, ModbusConnection):
        publish = f'Call MB_SERVER with "{link}".HoldingRegisters as its MB_HOLD_REG.'
    else:
        publish = (
            f'Publish the members of "{link}", and give the site file their addresses. On OPC UA, `cellctl'
            " probe URL` lists them."
        )
    steps = [
        "Add the four .scl files as external sources, and generate blocks from each in turn.",
        f'Call "{main.name}" with its instance "{instance}" from a cyclic OB.',
        f'Write the machine\'s own logic in "{logic.name}". Leave {name}-3-logic.scl out when you'
        " generate again.",
        publish,
    ]
    files = {f"{name}-{part}.scl": "\n".join(texts).replace("\n", "\r\n") for part, texts in sources.items()}
    return Output(program, files, steps)
