"""The files that a controller last accepted, and what its recipe numbers and counts stood for.

They are noted beside the journal and not in it, so that losing that does not free a number for another part.
"""

import hashlib
import json
import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from cellctl.cell.document import key_text
from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell
from cellctl.cell.names import some
from cellctl.errors import InputError
from cellctl.links.known_names import write_whole
from cellctl.site.file import Site, parse_site
from cellctl.site.meanings import Meaning, Memory, meanings_of, plc_address
from cellctl.site.succession import Succession, succession

SUFFIX = ".accepted"
_FORMAT = 1
_NAMED_IN_AN_ALARM = 4

log = structlog.get_logger()


class DamagedNote(InputError):
    pass


class Unconfirmed(InputError):
    def __init__(self, message: str, changes: list[str], value: str) -> None:
        super().__init__(message)
        self.changes, self.value = changes, value


@dataclass(frozen=True)
class _Note:
    format: int
    machine: str
    cell_text: str
    site_text: str
    plc: str | None
    meanings: list[Meaning]
    confirmations: int


_NOTE = TypeAdapter(_Note)


@dataclass(frozen=True)
class Accepted:
    machine: str
    cell: Cell
    site: Site
    meanings: list[Meaning]
    confirmations: int = 0
    """So far. It goes into each value to confirm with, so that one left in the file is spent."""
    confirmed: tuple[str, ...] = ()
    """What was confirmed with these files."""

    def memory(self, cell: Cell) -> Memory:
        return Memory(self.meanings, succession(self.cell, cell))

    def keep(self, journal: Path) -> None:
        """If that fails, the next start compares its files with the ones before."""
        plc = plc_address(self.site.file.machines[self.machine])
        texts = self.cell.text, self.site.text
        content = _NOTE.dump_json(
            _Note(_FORMAT, self.machine, *texts, plc, self.meanings, self.confirmations)
        )
        path = journal.with_suffix(SUFFIX)
        with suppress(OSError):
            if path.read_bytes() == content:
                return
        try:
            write_whole(path, content)
        except OSError as error:
            log.warning("accepted_files_not_kept", file=str(path), problem=error.strerror)


def last_accepted(journal: Path, site_folder: Path, cell: Cell | None = None) -> Accepted | None:
    """`cell` spares reading the same text again."""
    path = journal.with_suffix(SUFFIX)
    if (note := _read(path)) is None:
        return None
    try:
        if cell is None or cell.text != note.cell_text:
            cell = parse_cell(note.cell_text, "the last accepted cell file")
        site = parse_site(note.site_text, "the last accepted site file", site_folder)
    except InputError:
        raise _damaged(path) from None
    return Accepted(note.machine, cell, site, note.meanings, note.confirmations)


def _read(path: Path) -> _Note | None:
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > _FORMAT:
            raise InputError(f"{path} was written by a newer cellctl. Upgrade cellctl.")
        return _NOTE.validate_python(content)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Run this as a user who can read it.") from None
    except (ValueError, KeyError, TypeError):
        raise _damaged(path) from None


def _damaged(path: Path) -> DamagedNote:
    return DamagedNote(
        f"{path} is damaged, so what the recipe numbers and counts stood for is lost."
        " Compare the site file with the PLC."
    )


def accept(machine: str, cell: Cell, site: Site, last: Accepted | None, journal: Path) -> Accepted:
    """Raises `Unconfirmed` if a number, a count or the PLC's address would stand for something else."""
    present, wired = meanings_of(cell, site, machine), site.file.machines[machine]
    memory = last.memory(cell) if last else Memory((), Succession({}, {}))
    owners = _plcs_by_machine(last, journal)
    address = plc_address(wired)
    changes = [
        f"the PLC at {address} was that of {other}, and would be that of {machine}"
        for other, theirs in owners.items()
        if address is not None and theirs == address != owners.get(machine)
    ]
    changes += sorted(memory.changed(present), key=lambda change: not change.startswith("recipe"))
    changes += memory.renumbered(present, list(cell.machine(machine).by_name))
    confirmations = last.confirmations if last else 0
    value = hashlib.sha256(ascii((machine, confirmations, sorted(changes))).encode()).hexdigest()[:6]
    if changes and (wired.confirm or "").strip().lower() != value:
        table = key_text(("machines", machine))
        update = ["cellctl", "site", cell.source, "--update", site.source, "--state-dir", str(journal.parent)]
        raise Unconfirmed(
            f"{site.source}, {table}: {some(changes, '; ', _NAMED_IN_AN_ALARM)}."
            f" To keep the numbers and tags as they were, use the site file from `{shlex.join(update)}`."
            f' Only if the machine itself has changed to match, write confirm = "{value}" under [{table}].',
            changes,
            value,
        )
    meanings = memory.with_present(present)
    return Accepted(machine, cell, site, meanings, confirmations + bool(changes), tuple(changes))


def unconfirmed(machine: str, cell: Cell, site: Site, journal: Path) -> str | None:
    """Why its controller would not believe these files, for a tool that would otherwise."""
    try:
        accept(machine, cell, site, last_accepted(journal, site.folder, cell), journal)
    except (Unconfirmed, DamagedNote) as refusal:
        return str(refusal)
    return None


def _plcs_by_machine(last: Accepted | None, journal: Path) -> dict[str, str | None]:
    """As its own last site file had them, and those of other machines that have run in its folder."""
    found = {}
    for path in sorted(journal.parent.glob(f"*{SUFFIX}")):
        with suppress(InputError):
            if (note := _read(path)) is not None:
                found[note.machine] = note.plc
    wired = last.site.file.machines if last else {}
    return found | {name: plc_address(it) for name, it in wired.items()}
