"""`cellctl try`."""

import asyncio
import os
import signal
import threading
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from typing import Annotated

import typer

from cellctl.cell.names import printable, tidy
from cellctl.cli.options import DEFAULT_STATE_DIR, CellArgument, SiteOption, StateDirOption
from cellctl.errors import InputError, suggestion


def try_machine(
    cell_file: CellArgument,
    site_file: SiteOption,
    machine_name: Annotated[str, typer.Option("--machine", help="The machine.", show_default=False)],
    operation_name: Annotated[
        str | None, typer.Option("--operation", help="Such as Bracket.1. If not given, one that has pieces.")
    ] = None,
    state_dir: StateDirOption = DEFAULT_STATE_DIR,
) -> None:
    """Test a recipe and its count with one changeover and one piece. It asks before the machine moves."""
    from cellctl.cell.load import load_cell
    from cellctl.runtime.claim import sole_use
    from cellctl.runtime.journal.format import journal_path
    from cellctl.runtime.logs import configure_logs
    from cellctl.site.commanded import commanded
    from cellctl.site.file import load_site
    from cellctl.site.trial import Trial
    from cellctl.site.trial_link import TrialLink

    configure_logs()
    cell, site = load_cell(cell_file), load_site(site_file)
    machine, wiring = commanded(cell, site, machine_name)
    operation = None
    if operation_name is not None and (operation := machine.by_name.get(tidy(operation_name))) is None:
        remedy = suggestion(operation_name, machine.by_name)
        raise InputError(f'--operation: {machine.name} has no "{printable(operation_name)}". {remedy}')
    journal = journal_path(state_dir, machine.name)
    lock = journal.with_suffix(".lock")

    async def run() -> str:
        _cancel_on(signal.SIGTERM, signal.SIGHUP)
        link = TrialLink(machine, site, journal if lock.exists() else None)
        return (await Trial(machine, wiring, link, _say, _ask).run(operation)).name

    owned = f"A controller for {machine.name} is running on {state_dir}. Stop it, and try again."
    with sole_use(lock, owned) if lock.exists() else nullcontext():
        try:
            tried = asyncio.run(run())
        except asyncio.CancelledError:
            raise KeyboardInterrupt from None
    print(f"Nothing to mend for {tried}.")
    if others := [name for name in machine.by_name if name != tried]:
        print(f"Try the others with --operation: {', '.join(others)}.")


def _cancel_on(*signals: signal.Signals) -> None:
    """As Ctrl-C does."""
    task = asyncio.current_task()
    if task is not None and threading.current_thread() is threading.main_thread():
        for number in signals:
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)


def _say(text: str) -> None:
    print(printable(text), flush=True)


async def _ask(question: str) -> bool:
    """Only a yes is consent. What was typed at a terminal before the question is not an answer to it."""

    def read_line() -> None:
        line = b""
        with suppress(
            OSError
        ):  # Unbuffered, since Python can't end while a thread holds the buffer of stdin.
            while not line.endswith(b"\n") and (byte := os.read(0, 1)):
                line += byte
        answer.set_result(line.strip().lower() in (b"y", b"yes"))

    if os.isatty(0):
        import termios

        termios.tcflush(0, termios.TCIFLUSH)
    print(f"{printable(question)} [y/N] ", end="", flush=True)
    answer: Future[bool] = Future()
    answer.set_running_or_notify_cancel()
    threading.Thread(target=read_line, daemon=True).start()
    try:
        return await asyncio.wrap_future(answer)
    finally:
        if not (os.isatty(0) and answer.done()):
            print()
