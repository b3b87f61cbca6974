"""Which files a controller starts from."""

import asyncio
from dataclasses import dataclass
from pathlib import Path

from cellctl.cell.names import some
from cellctl.control.events import CellLoaded
from cellctl.errors import CellctlError, InputError
from cellctl.runtime.accepted import Accepted, DamagedNote, accept, last_accepted
from cellctl.runtime.config import Files, NoWork
from cellctl.runtime.journal.end_note import EndNote
from cellctl.runtime.scanner import Scanner
from cellctl.site.wiring import Wiring


@dataclass(frozen=True)
class Start:
    accepted: Accepted
    refusal: str | None = None
    """Why these are not the present files."""
    damage: str | None = None
    """Why they could not be compared with the last ones."""

    def take_effect(self, scanner: Scanner) -> None:
        self.accepted.keep(scanner.recorder.path)
        scanner.config.warn_of_overloads()
        if confirmed := self.accepted.confirmed:
            version = self.accepted.cell.version
            scanner.record(CellLoaded(version, version, [f"confirmed: {it}" for it in confirmed]))
        if self.refusal is not None:
            scanner.refuse_files(self.refusal)
        if self.damage is not None:
            scanner.recorder.loss = " ".join(filter(None, (scanner.recorder.loss, self.damage)))


def starting_files(files: Files, journal: Path, fall_back: bool) -> Start:
    last = damage = None
    try:
        cell, site = files.read()
        try:
            last = last_accepted(journal, site.folder, cell)
        except DamagedNote as error:
            damage = str(error)
        accepted = accept(files.machine, cell, site, last, journal)
        if fall_back and last is not None and (last.cell.text, last.site.text) != (cell.text, site.text):
            asyncio.run(_try_wiring(accepted, journal))
    except NoWork as error:  # A retired machine must not fall back to its old work.
        end = EndNote(journal).end
        owed = [f"{pieces:.0f} of {name}" for name, pieces in end.owed.items()] if end else []
        raise InputError(f"{error}" + f" It last owed {some(owed)}." * bool(owed)) from None
    except CellctlError as error:
        try:
            last = last or last_accepted(journal, files.site.parent) if fall_back else None
        except InputError:
            raise error from None
        if last is None:
            raise
        return Start(last, refusal=str(error))
    return Start(accepted, damage=damage)


async def _try_wiring(accepted: Accepted, journal: Path) -> None:
    """New files may name a secret or a certificate that is not there."""
    Wiring(accepted.cell.machine(accepted.machine), accepted.site, journal=journal)
