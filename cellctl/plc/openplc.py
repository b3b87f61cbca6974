"""A whole program for the OpenPLC v3 runtime, which serves Modbus."""

from cellctl.cell.model import Machine
from cellctl.errors import KeyProblem
from cellctl.links.modbus.registers import MAP_WORDS
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.polled.registers import Register
from cellctl.plc.block import BLOCK, TAGS, Variable, declarations, source_of
from cellctl.plc.folder import place
from cellctl.plc.mapping import in_registers
from cellctl.plc.output import Output
from cellctl.plc.program import Program
from cellctl.site.schema import MachineSite

_WORDS = 1024
"""Of each of %IW, %QW and %MW. Holding registers are the %QW, and then the %MW."""
_SCAN_MS = 20
_CLOCK = f"""\
(* OpenPLC's timers count scans, which a stalled runtime makes up in a rush. So the computer's clock shows
   the stall, and no second of it is given much more than a second of scans. *)
ScanMs := {_SCAN_MS}.0;
IF UtcSeconds <> SeenSeconds THEN
    IF (NOT FirstScan) AND (UtcSeconds > SeenSeconds + 1) THEN
        ScanMs := ScanMs + 1000.0 * LINT_TO_REAL(UtcSeconds - SeenSeconds - 1);
    END_IF;
    SeenSeconds := UtcSeconds;
    Scans := 0;
ELSIF Scans < {1100 // _SCAN_MS} THEN
    Scans := Scans + 1;
ELSE
    ScanMs := 0.0;
END_IF;

(* VAR RETAIN keeps nothing here, but persistent storage keeps %MW. *)
IF FirstScan AND (KeptBoots > 0) THEN
    Tags.Boots := KeptBoots;
END_IF;"""


def _location(it: Register) -> str:
    if it.table == "input":
        return f"%IW{it.offset}"
    return f"%QW{it.offset}" if it.offset < _WORDS else f"%MW{it.offset - _WORDS}"


def _word(it: Register) -> str:
    return f"{it.table.title()}{it.offset}"


def _why_not(it: Register) -> str | None:
    return f"{it} is not among OpenPLC's words" if it.end > _WORDS * (1 + (it.table == "holding")) else None


def write(machine: Machine, wiring: MachineSite, name: str) -> Output:
    plc, key = wiring.plc, ("machines", machine.name, "plc")
    if not isinstance(plc, ModbusConnection):
        raise KeyProblem((*key, "link"), 'OpenPLC is reached over Modbus. Set link = "modbus".')
    if plc.map_start.offset + MAP_WORDS > 2 * _WORDS:
        raise KeyProblem((*key, "base"), f"OpenPLC's words end at holding:{2 * _WORDS - 1}. Set base = 0.")
    mapped, meanings = in_registers(machine, wiring, plc, _word, _why_not)
    located = [
        Variable(_word(it), "WORD", comment=meaning, at=_location(it)) for it, meaning in meanings.items()
    ]
    kept_at = next(at for n in reversed(range(_WORDS)) if (at := f"%MW{n}") not in {it.at for it in located})
    located += [Variable("KeptBoots", "INT", at=kept_at), Variable("UtcSeconds", "LINT", at="%ML1027")]
    mapped.copy_out.append("KeptBoots := Tags.Boots;")
    program = Program(machine, wiring, name, mapped)
    own = [Variable("FirstScan", "BOOL", "TRUE"), Variable("SeenSeconds", "LINT"), Variable("Scans", "INT")]
    text = f"""\
(* {program.comment}
   Search for YOUR. What you write between those lines is kept when this file is written again. *)

{source_of(TAGS)}
TYPE {program.named("Signals")} :
STRUCT
{declarations(program.signals)}
END_STRUCT;
END_TYPE

{source_of(BLOCK)}
PROGRAM {program.named("Main")}
VAR
{declarations(located)}
END_VAR
VAR
{declarations([*program.variables, *own])}
END_VAR
(* Declare your inputs, outputs and variables here, in VAR sections of your own. *)
{place("VARIABLES", "")}

{program.body(_CLOCK, program.own_logic)}
END_PROGRAM

CONFIGURATION Config0
    RESOURCE Res0 ON PLC
        TASK Scan(INTERVAL := T#{_SCAN_MS}ms, PRIORITY := 0);
        PROGRAM Main WITH Scan : {program.named("Main")};
    END_RESOURCE
END_CONFIGURATION
"""
    steps = [
        f"Write the machine's own logic in {name}.st, between the lines marked YOUR, and upload that file.",
        f"In OpenPLC's settings, turn on the Modbus server on port {plc.port}, and persistent storage, which"
        f" keeps Boots in {kept_at}.",
    ]
    return Output(program, {f"{name}.st": text}, steps)
