"""`cellctl demo`."""

from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from cellctl.cli.book_options import NO_BOOK, BookOptions, takes_book
from cellctl.cli.options import JsonOption, duration_s
from cellctl.errors import CellctlError, InputError
from cellctl.links.kinds import LinkName
from simulators.cli.plant import LiveDurationOption, LiveScenarioOption, LiveSeedOption
from simulators.live.ports import free_ports, is_free

_SHIPPED_CELL = Path(__file__).parents[1] / "cells" / "nine-machines.toml"
_USUAL_HMI_PORT = 8080
_FASTEST = 10_000
_MOST_MACHINES = 100


@takes_book
def demo(
    cell_file: Annotated[
        Path | None, typer.Argument(metavar="[CELL]", help="The cell file. Without it, nine machines.")
    ] = None,
    link: Annotated[LinkName, typer.Option(help="How the controllers reach their PLCs.")] = "opcua",
    speed: Annotated[float, typer.Option(help="Cell seconds in a real second.")] = 60,
    duration: LiveDurationOption = None,
    scenario: LiveScenarioOption = None,
    seed: LiveSeedOption = 0,
    state_dir: Annotated[Path | None, typer.Option(help="Keep the journals and logs here.")] = None,
    hmi_port: Annotated[int | None, typer.Option(min=1, max=65_535, help="8080 if that is free.")] = None,
    no_hmi: Annotated[bool, typer.Option("--no-hmi", help="Leave out the operator's screens.")] = False,
    operator: Annotated[list[str] | None, typer.Option(help="A machine that you confirm on screen.")] = None,
    shadow: Annotated[list[str] | None, typer.Option(help="A machine whose controller only watches.")] = None,
    as_json: JsonOption = False,
    book: BookOptions = NO_BOOK,
) -> None:
    """Run the whole system on this computer: simulated PLCs, a broker, controllers and the HMI."""
    import asyncio

    from cellctl.analysis.loads import require_capacity
    from cellctl.analysis.lockups import require_racks
    from cellctl.runtime.logs import configure_logs
    from simulators.cli import studies
    from simulators.cli.summary import finish
    from simulators.live.demo import Demo, cell_for_children, demo_pace, write_site
    from simulators.live.plant import LivePlant

    if not 0 < speed <= _FASTEST:
        raise InputError(f"--speed: {speed:g} is not possible. Give a number above 0, up to {_FASTEST}.")
    seconds = None if duration is None else duration_s("--duration", duration)
    cell_file = cell_file or _SHIPPED_CELL
    cell = studies.cell_for(cell_file, book)
    events = studies.scenario_for(cell, scenario)
    orders = studies.book_for(cell, book, events) if book.orders or book.stock else None
    modes = dict.fromkeys(operator or [], "operator") | dict.fromkeys(shadow or [], "shadow")
    if len(modes) < len({*(operator or [])}) + len({*(shadow or [])}):
        raise InputError("--operator and --shadow name the same machine. Give it one mode.")
    for name in modes:
        if not cell.machine(name).operations:
            raise InputError(f"{cell.source}: no route visits {name}, so it has no controller. Name another.")
    if len(cell.working_machines) > _MOST_MACHINES:
        raise InputError(
            f"{cell.source}: the demo starts a process for each machine, up to {_MOST_MACHINES}."
            " Use `cellctl simulate` for a larger cell."
        )
    require_racks(cell)
    require_capacity(cell)
    port = _hmi_port(hmi_port, no_hmi)
    configure_logs()
    with nullcontext(state_dir) if state_dir else TemporaryDirectory(prefix="cellctl-demo-") as folder:
        site = write_site(cell, link, modes, Path(folder).absolute(), events.rejects)
        live = LivePlant(cell, site, events, demo_pace(cell, events, speed), seconds, seed, orders)
        asyncio.run(Demo(live, cell_for_children(cell, cell_file, site.folder), port, book).run())
    finish(live.summary(), cell, as_json)


def _hmi_port(asked: int | None, no_hmi: bool) -> int | None:
    if no_hmi and asked is not None:
        raise InputError("--hmi-port and --no-hmi contradict each other. Give one.")
    if no_hmi:
        return None
    if asked is None:
        return _USUAL_HMI_PORT if is_free(_USUAL_HMI_PORT) else free_ports()
    if not is_free(asked):
        raise CellctlError(f"Port {asked} is in use, so the HMI can't start. Choose another --hmi-port.")
    return asked
