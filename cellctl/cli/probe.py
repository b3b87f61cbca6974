"""`cellctl probe`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellctl.cell.names import printable
from cellctl.cli.options import DEFAULT_STATE_DIR, JsonOption, StateDirOption, console, duration_s, print_json
from cellctl.errors import CellctlError, InputError, suggestion

if TYPE_CHECKING:
    from cellctl.links.port import Finding
    from cellctl.site.survey import MachineSurvey


def probe(
    target: Annotated[
        str,
        typer.Argument(
            metavar="CELL|URL",
            help="A cell file, or an opc.tcp://, mqtt://, mqtts://, modbus:// or s7:// address.",
        ),
    ],
    site_file: Annotated[
        Path | None, typer.Option("--site", help="The site file. With a URL: for its certificates and login.")
    ] = None,
    machine: Annotated[str | None, typer.Option(help="With a cell: only this machine.")] = None,
    node: Annotated[
        str | None, typer.Option(help="With an OPC UA server: only what is under this node id.")
    ] = None,
    topic: Annotated[
        str | None, typer.Option(help="With a broker: the topic filter; # if not given.")
    ] = None,
    registers: Annotated[
        str | None, typer.Option(help="With Modbus or S7: which, as in 40001-40040 or DB1.DBW0-DB1.DBW78.")
    ] = None,
    unit: Annotated[
        int | None, typer.Option(min=0, max=255, help="With a Modbus device: its unit id.")
    ] = None,
    slot: Annotated[int | None, typer.Option(min=0, max=31, help="With an S7 PLC: its CPU's slot.")] = None,
    listen: Annotated[str, typer.Option(help="How long to wait for heartbeats and messages.")] = "3 s",
    allow_unsecured: Annotated[
        bool, typer.Option("--allow-unsecured", help="With a URL: permit a link without encryption.")
    ] = False,
    state_dir: StateDirOption = DEFAULT_STATE_DIR,
    as_json: JsonOption = False,
) -> None:
    """Test a cell's wiring, or list the tags at an address. Nothing is written to any device."""
    from cellctl.links.kinds import KINDS
    from cellctl.runtime.logs import configure_logs
    from cellctl.site.survey import kind_at

    configure_logs()
    listen_s = duration_s("--listen", listen)
    is_url = "://" in target
    starts = {"--node": node, "--topic": topic, "--registers": registers}
    kind = kind_at(target) if is_url else None
    own = None if kind is None else kind.exploring.flag
    places = {
        flag: " or ".join(
            dict.fromkeys(it.exploring.place for it in KINDS.values() if it.exploring.flag == flag)
        )
        for flag in starts
    }
    for flag, misplaced, place in (
        ("--machine", machine is not None and is_url, "a cell file"),
        *((flag, start is not None and flag != own, places[flag]) for flag, start in starts.items()),
        ("--unit", unit is not None and kind is not KINDS["modbus"], KINDS["modbus"].exploring.place),
        ("--slot", slot is not None and kind is not KINDS["s7"], KINDS["s7"].exploring.place),
        ("--allow-unsecured", allow_unsecured and not is_url, "an address; the site file has its own key"),
    ):
        if misplaced:
            raise InputError(f"{flag}: this goes only with {place}. Leave it out.")
    if own is not None:
        keys = {key: number for key, number in (("unit", unit), ("slot", slot)) if number is not None}
        _explore(target, site_file, starts[own], keys, listen_s, allow_unsecured, as_json)
    elif site_file is None:
        raise InputError("--site: missing. Give the site file, or an address such as opc.tcp://HOST:4840.")
    else:
        _inspect(Path(target), site_file, machine, listen_s, state_dir, as_json)


def _explore(
    url: str,
    site_file: Path | None,
    start: str | None,
    keys: dict[str, int],
    listen_s: float,
    allow_unsecured: bool,
    as_json: bool,
) -> None:
    import asyncio

    from cellctl.links.port import LinkError
    from cellctl.site.file import load_site
    from cellctl.site.survey import connection_to, explore

    site = None if site_file is None else load_site(site_file)
    connection = connection_to(url, site, allow_unsecured).model_copy(update=keys)
    findings, problem = [], None
    try:
        findings = asyncio.run(explore(connection, site.folder if site else Path(), start, listen_s))
    except LinkError as error:
        problem = str(error)
    if as_json:
        print_json({"url": connection.url, "problem": problem, "tags": [asdict(f) for f in findings]})
    elif findings:
        _print_findings(findings)
    elif problem is None:
        print("No tags were found.")
    if problem is not None:
        raise CellctlError(printable(problem))


def _inspect(
    cell_file: Path, site_file: Path, only: str | None, listen_s: float, state_dir: Path, as_json: bool
) -> None:
    import asyncio

    from cellctl.cell.load import load_cell
    from cellctl.runtime.accepted import unconfirmed
    from cellctl.runtime.journal.format import journal_path
    from cellctl.site.file import load_site
    from cellctl.site.survey import survey

    cell, site = load_cell(cell_file), load_site(site_file)
    machines = {machine.name: machine for machine in cell.working_machines}
    if only is None:
        site.check(cell)
    elif only in machines:
        machines = {only: machines[only]}
    else:
        raise InputError(f'--machine: {cell_file} has no work for "{only}". {suggestion(only, machines)}')
    journals = {name: journal_path(state_dir, name) for name in machines}
    surveys = asyncio.run(survey(list(machines.values()), site, listen_s, journals))
    refusals = {name: it for name in machines if (it := unconfirmed(name, cell, site, journals[name]))}
    faulty = [name for name, found in surveys.items() if not found.ok or name in refusals]
    if as_json:
        print_json(
            {
                "ok": not faulty,
                "machines": {
                    name: asdict(found)
                    | ({"ok": False, "refusal": refusals[name]} if name in refusals else {})
                    for name, found in surveys.items()
                },
            }
        )
    else:
        for name, found in surveys.items():
            _print_machine(name, found)
        for refusal in refusals.values():
            print(printable(f"MEND: {refusal}", 2000))
    if faulty:
        raise CellctlError(f"The wiring of {', '.join(faulty)} needs mending.")
    if not as_json:
        if any(found.mode == "automatic" for found in surveys.values()):
            print(
                "NOTE: the probe can't tell whether the PLC has each recipe, nor whether a count is the"
                " right buffer's. `cellctl try` shows both."
            )
        print("Nothing to mend.")


def _print_machine(name: str, found: "MachineSurvey") -> None:
    from cellctl.links.port import NO_BIRTH

    print(f"{name} ({found.mode})")
    for link in found.links:
        beat = {True: "heartbeat counts", False: "HEARTBEAT NOT COUNTING", None: "connected"}[link.heartbeat]
        print(printable(f"Link to {link.name}, {link.url}: {beat if link.tags else 'NOT CONNECTED'}"))
        if link.tags:
            _print_findings(link.tags)
        if any(finding.quality == NO_BIRTH for finding in link.tags):
            print("NOTE: with no birth, the controller's tags are unchecked. Set rebirth = true.")
        if link.problem:
            print(printable(f"MEND: {link.problem}"))
    for buffer, count in found.counts.items():
        why = f" ({found.count_problems[buffer]})" if buffer in found.count_problems else ""
        print(printable(f"Buffer {buffer}: {'UNKNOWN' if count is None else count}{why}"))
    for problem in found.unguarded.values():
        print(printable(f"NOTE: {problem}"))
    if found.broker_problem:
        urgency = "MEND" if found.broker_refuses else "NOTE"
        print(printable(f"{urgency}: the HMI will hear nothing: {found.broker_problem}"))
    print()


def _print_findings(findings: "list[Finding]") -> None:
    from rich.table import Column, Table

    headings = ("tag", "address", "value", "type", "quality", "age", "writable")
    table = Table(*(Column(heading, overflow="fold") for heading in headings), box=None, pad_edge=False)
    remedies: dict[str, list[str]] = {}
    for f in findings:
        age = None if f.age_s is None else f"{f.age_s:.1f} s"
        writable = None if f.writable is None else "yes" if f.writable else "no"
        cells = (f.signal, f.address, f.value, f.type, f.quality, age, writable)
        table.add_row(*("-" if cell is None else printable(str(cell)) for cell in cells))
        if f.mend:
            remedies.setdefault(f.mend, []).append(f.signal)
    console().print(table)
    for f in findings:
        if f.note:
            print(printable(f"NOTE {f.signal}: {f.note}"))
    for remedy, signals in remedies.items():
        print(f"MEND {printable(', '.join(signals))}: {printable(remedy)}")
