"""PLCopen XML, version 2.01, as CODESYS and TwinCAT import it."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cellctl.cell.model import Machine
from cellctl.errors import KeyProblem
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.s7.settings import S7Connection
from cellctl.plc.block import TAGS, Unit, Variable, handshake, tags
from cellctl.plc.mapping import by_name, in_arrays
from cellctl.plc.output import Output
from cellctl.plc.program import Program
from cellctl.site.schema import MachineSite

_ELEMENTARY = ("BOOL", "WORD", "INT", "DINT", "REAL")
_SECTIONS = {
    "VAR_IN_OUT": ("inOutVars", {}),
    "VAR_INPUT": ("inputVars", {}),
    "VAR_OUTPUT": ("outputVars", {}),
    "VAR": ("localVars", {}),
    "VAR RETAIN": ("localVars", {"retain": "true"}),
    "VAR CONSTANT": ("localVars", {"constant": "true"}),
}
_UNDATED = "1970-01-01T00:00:00"
"""The schema wants a date. A true one would make every writing differ from the last."""
_CLOCK = """\
(* The timer runs on the system's clock, so it also measures a stop. *)
Clock(IN := TRUE, PT := T#1d);
ScanMs := DINT_TO_REAL(TIME_TO_DINT(Clock.ET));
Clock(IN := FALSE);
Clock(IN := TRUE);"""


def _text(parent: Element, tag: str, text: str) -> None:
    SubElement(SubElement(parent, tag), "xhtml", xmlns="http://www.w3.org/1999/xhtml").text = text


def _declare(parent: Element, variables: Iterable[Variable]) -> None:
    for it in variables:
        variable = SubElement(parent, "variable", name=it.name)
        kind = SubElement(variable, "type")
        if it.elements is not None:
            array = SubElement(kind, "array")
            SubElement(array, "dimension", lower=str(it.elements[0]), upper=str(it.elements[-1]))
            kind = SubElement(array, "baseType")
        kind.append(Element(it.type) if it.type in _ELEMENTARY else Element("derived", name=it.type))
        if it.initial is not None:
            SubElement(SubElement(variable, "initialValue"), "simpleValue", value=it.initial)
        if it.comment:
            _text(variable, "documentation", it.comment)


def _project(name: str, structures: dict[str, list[Variable]], blocks: list[Unit], main: Unit) -> str:
    project = Element("project", xmlns="http://www.plcopen.org/xml/tc6_0201")
    SubElement(
        project,
        "fileHeader",
        companyName="",
        productName="cellctl",
        productVersion="",
        creationDateTime=_UNDATED,
    )
    coordinates = SubElement(SubElement(project, "contentHeader", name=name), "coordinateInfo")
    for language in ("fbd", "ld", "sfc"):
        SubElement(SubElement(coordinates, language), "scaling", x="1", y="1")
    types = SubElement(project, "types")
    data_types, pous = SubElement(types, "dataTypes"), SubElement(types, "pous")
    for structure, members in structures.items():
        base = SubElement(SubElement(data_types, "dataType", name=structure), "baseType")
        _declare(SubElement(base, "struct"), members)
    for unit in (*blocks, main):
        pou = SubElement(pous, "pou", name=unit.name, pouType="program" if unit is main else "functionBlock")
        interface = SubElement(pou, "interface")
        for keyword, variables in unit.sections.items():
            _declare(SubElement(interface, *_SECTIONS[keyword]), variables)
        _text(SubElement(pou, "body"), "ST", f"(* {unit.comment} *)\n\n{unit.body}\n")
    SubElement(SubElement(project, "instances"), "configurations")
    indent(project)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(project, "unicode")}\n'


def write(machine: Machine, wiring: MachineSite, name: str) -> Output:
    plc = wiring.plc
    if isinstance(plc, S7Connection):
        message = "only Siemens' PLCs speak S7. Write --for tia, or choose another link."
        raise KeyProblem(("machines", machine.name, "plc", "link"), message)
    mapped = (
        in_arrays(machine, wiring, plc, False)
        if isinstance(plc, ModbusConnection)
        else by_name(machine, wiring)
    )
    program = Program(machine, wiring, name, mapped)
    logic, link = program.logic_block, Variable("Link", program.named("Link"))
    main = Unit(
        program.named("Main"),
        program.comment,
        {
            "VAR_INPUT": [Variable("FirstScan", "BOOL", "TRUE", "Set it at each start after a STOP too.")],
            "VAR": [link, *program.variables, Variable("Logic", logic.name), Variable("Clock", "TON")],
        },
        program.body(_CLOCK, "Logic(Machine := Machine);"),
    )
    structures = {TAGS: tags(), program.named("Signals"): program.signals, link.type: mapped.variables}
    if isinstance(plc, ModbusConnection):
        arrays = " and ".join(f"{main.name}.Link.{it.name}" for it in mapped.variables)
        publish = (
            f"Map the Modbus server's registers to {arrays}, each to the index of its number from 0. In"
            " CODESYS, tick Writeable for the holding registers."
        )
    else:
        publish = (
            f"Publish the members of {main.name}.Link, and give the site file their addresses. On OPC UA,"
            " `cellctl probe URL` lists them."
        )
    steps = [
        f"Import {name}.xml, and call {main.name} from a cyclic task.",
        f"Write the machine's own logic in {logic.name}. Leave that block out when you import again.",
        f"Set {main.name}.FirstScan at each start: in CODESYS from the StartDone event. In TwinCAT, give"
        " Restarts a retain handler or make it PERSISTENT.",
        publish,
    ]
    return Output(program, {f"{name}.xml": _project(name, structures, [handshake(), logic], main)}, steps)
