"""A site file to start from, which fits the simulated plant on loopback."""

from collections.abc import Mapping

import tomlkit

from cellctl.cell.model import Cell, Machine
from cellctl.errors import InputError
from cellctl.links.kind import LinkKind
from cellctl.links.kinds import KINDS, LinkName
from cellctl.site.schema import SITE_FORMAT


def ports_needed(cell: Cell, link: LinkName) -> int:
    """One for each PLC that is a server, then one for the broker."""
    return 1 + (0 if KINDS[link].brokered else len(cell.working_machines))


def site_text(cell: Cell, link: LinkName, port: int) -> str:
    broker_port = port + ports_needed(cell, link) - 1
    if port < 1 or broker_port > 65_535:
        raise InputError(f"--port: ports {port} to {broker_port} are needed. Keep them within 1 to 65535.")
    lines = [
        f"# How {_quoted(cell.name)} is wired. As printed it fits `cellctl plant` on this computer.",
        "# For a real machine, edit its address and tags, then test them with `cellctl probe`.",
        f"format = {SITE_FORMAT}",
        "",
        "# Controllers tell the HMI what they are doing through this broker.",
        "[broker]",
        f'url = "mqtt://127.0.0.1:{broker_port}"',
    ]
    kind = KINDS[link]
    for index, machine in enumerate(cell.working_machines):
        lines += machine_lines(machine, kind, broker_port if kind.brokered else port + index)
    return "\n".join(lines) + "\n"


def machine_lines(
    machine: Machine, kind: LinkKind, port: int, shared: Mapping[str, object] = {}, box: str | None = None
) -> list[str]:
    """`shared` are keys of a broker that other PLCs use too."""
    table = f"machines.{tomlkit.key(machine.name).as_string()}"
    plc = {"link": kind.name, **kind.sample_plc(machine.name, port), **shared}
    return [
        "",
        f"[{table}]",
        'mode = "automatic"  # or "shadow", which writes nothing, or "operator", which instructs a person',
        *([f"box = {_quoted(box)}"] if box else []),
        *(
            f"# It also reads the count of {_quoted(rack)}, as given for {_quoted(outlet.emptied_by)}."
            for rack, outlet in machine.fills.items()
            if outlet.emptied_by != machine.name
        ),
        "",
        f"[{table}.plc]",
        *(f"{key} = {_value(value)}" for key, value in plc.items()),
        "",
        f"[{table}.recipes]  # the PLC's number for each operation",
        *(f"{_quoted(name)} = {number}" for number, name in enumerate(machine.by_name, 1)),
        "",
        f"[{table}.counts]  # the tag that counts each buffer",
        *(f"{_quoted(b.name)} = {_quoted(kind.sample_count(n))}" for n, b in enumerate(machine.buffers, 1)),
    ]


def _value(value: object) -> str:
    if not isinstance(value, dict):
        return str(tomlkit.item(value).as_string())
    table = tomlkit.inline_table()
    table.update(value)
    return table.as_string()


def _quoted(text: str) -> str:
    return tomlkit.string(text).as_string()
