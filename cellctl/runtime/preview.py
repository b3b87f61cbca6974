"""What a reload would do to each machine, worked out from the state folder without writing to it."""

import time
from dataclasses import dataclass, field
from pathlib import Path

from cellctl.cell.model import Cell
from cellctl.control.events import Retired
from cellctl.errors import CellctlError, InputError
from cellctl.runtime.accepted import SUFFIX, Unconfirmed, accept, last_accepted
from cellctl.runtime.config import NoWork, check_files, check_reload, overloads, wiring_changes
from cellctl.runtime.handover import Account, Handover
from cellctl.runtime.journal import format as journal_format
from cellctl.runtime.journal.last_run import last_run
from cellctl.runtime.journal.reader import read_journal
from cellctl.site.file import Site


@dataclass
class Preview:
    outcome: str = "taken"
    """Or "refused", "retired", or "new" for a machine whose controller has not run here."""
    account: Account = field(default_factory=Account)
    refusal: CellctlError | None = None
    warnings: list[str] = field(default_factory=list)


def journals_in(state_dir: Path, cell: Cell, retired: bool = True) -> dict[str, Path]:
    """Where each machine's journal is or would be, in that folder or in one of its own."""
    found = {
        path.stem: path.with_suffix(journal_format.SUFFIX)
        for suffix in (SUFFIX, journal_format.SUFFIX)
        for path in sorted([*state_dir.glob(f"*/*{suffix}"), *state_dir.glob(f"*{suffix}")])
    }
    usual = {it.name: journal_format.journal_path(state_dir, it.name) for it in cell.working_machines}
    journals = {name: found.pop(path.stem, path) for name, path in usual.items()}
    for path in filter(Path.exists, found.values() if retired else ()):
        with read_journal(path, briefly=True) as reader:
            if reader.last_kind() != Retired.kind:
                journals[reader.machine] = path
    return journals


def preview(machine: str, cell: Cell, site: Site, journal: Path) -> Preview:
    last = last_accepted(journal, site.folder, cell)
    found = Preview("taken" if last or journal.exists() else "new")
    if journal.exists():
        with read_journal(journal, briefly=True) as reader:
            content = reader.value("SELECT content FROM checkpoint")
            try:
                checkpoint = None if content is None else journal_format.read_checkpoint(content)
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{journal} is damaged: the controller's state can't be read.") from None
            if checkpoint and (ran := last_run(reader, checkpoint.configuration, cell)):
                handover = Handover(machine, ran.cell.at(time.time()), cell.at(time.time()))
                found.account = handover.account(checkpoint.state.ledger.owed, ran.counts)
    try:
        check_files(cell, site, machine)
        found.warnings = overloads(cell, machine, cell.period_at(time.time()))
        if last is not None:
            found.account.changed += wiring_changes(machine, last.site, site)
            check_reload(machine, last.site, cell, site)
        found.account.changed += [
            f"confirmed: {it}" for it in accept(machine, cell, site, last, journal).confirmed
        ]
    except NoWork:
        found.outcome = "retired"
    except CellctlError as error:
        found.outcome, found.refusal = "refused", error
        if isinstance(error, Unconfirmed):
            found.account.changed += error.changes
    return found
