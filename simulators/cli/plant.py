"""`cellctl plant`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from cellctl.cli.book_options import NO_BOOK, BookOptions, takes_book
from cellctl.cli.options import CellArgument, JsonOption, SiteOption, duration_s
from cellctl.errors import InputError

LiveDurationOption = Annotated[
    str | None, typer.Option("--duration", help='Cell time, such as "8 h". Without it, until Ctrl-C.')
]
LiveScenarioOption = Annotated[Path | None, typer.Option("--scenario", help="What goes wrong, as a file.")]
LiveSeedOption = Annotated[
    int, typer.Option("--seed", help="For transport times and the scenario's chances.")
]


@takes_book
def plant(
    cell_file: CellArgument,
    site: SiteOption,
    broker: Annotated[bool, typer.Option("--broker", help="Start the embedded broker too.")] = False,
    duration: LiveDurationOption = None,
    scenario: LiveScenarioOption = None,
    seed: LiveSeedOption = 0,
    trace: Annotated[
        Path | None, typer.Option(help="Add a JSON line here for each command carried out.")
    ] = None,
    as_json: JsonOption = False,
    book: BookOptions = NO_BOOK,
) -> None:
    """Run simulated PLCs in real time, for controllers started with `cellctl run`.

    SIGHUP takes new demands from the cell file, SIGUSR1 restarts the servers, and SIGUSR2 restarts the PLCs.
    With a book it ships those orders and says which were late. The HMI must be sent the book too.
    In a cell for orders, it brings components to assemblies only for the orders in its own book.
    """
    import asyncio

    from cellctl.cell.load import load_cell
    from cellctl.runtime.clock import Pace
    from cellctl.runtime.logs import configure_logs
    from cellctl.site.file import load_site
    from simulators.cli.summary import finish
    from simulators.live.plant import LivePlant
    from simulators.live.standalone import run_plant
    from simulators.scenario import load_scenario

    cell = load_cell(cell_file, for_orders=bool(book.orders or book.stock))
    reading = book.read(cell)
    seconds = None if duration is None else duration_s("--duration", duration)
    events, pace = load_scenario(scenario, cell), Pace.from_environment()
    live = LivePlant(cell, load_site(site), events, pace, seconds, seed, reading.book if reading else None)
    configure_logs()
    with ExitStack() as stack:
        if trace is not None:
            try:
                live.trace_to(stack.enter_context(trace.open("a", encoding="utf-8")))
            except OSError as error:
                raise InputError(
                    f"--trace: {trace}: {error.strerror}. Name a file that can be written."
                ) from None
        asyncio.run(run_plant(live, cell_file, broker))
    finish(live.summary(), cell, as_json)
