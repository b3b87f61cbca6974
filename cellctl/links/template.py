"""A site file to start from, which fits the simulated plant on loopback."""

from typing import Literal

import tomlkit

from cellctl.cell.model import Cell, Machine
from cellctl.errors import InputError
from cellctl.links.site import SITE_FORMAT
from cellctl.links.topics import segment

LinkName = Literal["opcua", "mqtt", "sparkplug"]
USUAL_PORTS = {"opcua": 4840, "mqtt": 1883, "sparkplug": 1883}


def ports_needed(cell: Cell, link: LinkName) -> int:
    """One for each OPC UA server, then one for the broker."""
    return 1 + (len(cell.working_machines) if link == "opcua" else 0)


def site_text(cell: Cell, link: LinkName, port: int) -> str:
    broker_port = port + ports_needed(cell, link) - 1
    if port < 1 or broker_port > 65_535:
        raise InputError(f"--port: ports {port} to {broker_port} are needed. Keep them within 1 to 65535.")
    broker_url = f"mqtt://127.0.0.1:{broker_port}"
    lines = [
        f"# How {_quoted(cell.name)} is wired. As printed it fits `cellctl plant` on this computer.",
        "# For a real machine, edit its address and tags, then test them with `cellctl probe`.",
        f"format = {SITE_FORMAT}",
        "",
        "# Controllers tell the HMI what they are doing through this broker.",
        "[broker]",
        f'url = "{broker_url}"',
    ]
    for index, machine in enumerate(cell.working_machines):
        name = segment(machine.name)
        plc = {
            "opcua": {"url": f"opc.tcp://127.0.0.1:{port + index}", "prefix": "nsu=urn:cellctl:plc;s="},
            "mqtt": {"url": broker_url, "topic": f"plc/{name}"},
            "sparkplug": {"url": broker_url, "group": "plant", "node": name},
        }[link]
        lines += _machine_lines(machine, {"link": link} | plc)
    return "\n".join(lines) + "\n"


def _machine_lines(machine: Machine, plc: dict[str, str]) -> list[str]:
    table = f"machines.{tomlkit.key(machine.name).as_string()}"
    prefix = plc.get("prefix", "")
    return [
        "",
        f"[{table}]",
        'mode = "automatic"  # or "shadow", which writes nothing, or "operator", which instructs a person',
        "",
        f"[{table}.plc]",
        *(f"{key} = {_quoted(value)}" for key, value in plc.items()),
        "",
        f"[{table}.recipes]  # the PLC's number for each operation",
        *(f"{_quoted(name)} = {number}" for number, name in enumerate(machine.by_name, 1)),
        "",
        f"[{table}.counts]  # the tag that counts each buffer",
        *(f"{_quoted(b.name)} = {_quoted(f'{prefix}Count{n}')}" for n, b in enumerate(machine.buffers, 1)),
    ]


def _quoted(text: str) -> str:
    return tomlkit.string(text).as_string()
