"""What a device called each tag when the controller first found it, kept through restarts."""

import asyncio
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import structlog
from pydantic import BaseModel

log = structlog.get_logger()


class KnownName(BaseModel, frozen=True):
    address: str
    """As in the site file. Whoever changes it there means whatever is at the new one."""
    path: tuple[str, ...]


class _NamesFile(BaseModel):
    format: Literal[1]
    signals: dict[str, KnownName]


class KnownNames:
    """One connection's. Without a file they last as long as the process."""

    def __init__(self, file: Path | None = None) -> None:
        self.file = file
        self.moved: str | None = None
        """What has become of the tags, while they are not where they were."""
        self._known: dict[str, KnownName] = {}
        self._saved: dict[str, KnownName] = {}
        self._writable = True
        try:
            if file is not None:
                self._known = self._saved = _NamesFile.model_validate_json(file.read_bytes()).signals
        except FileNotFoundError:
            pass
        except (OSError, ValueError):
            self._writable = False  # It may be a later release's.
            remedy = "A download while the controller is off may go unnoticed. Delete the file and restart."
            log.warning("names_unreadable", file=str(file), remedy=remedy)

    def path_of(self, signal: str, address: str) -> tuple[str, ...] | None:
        known = self._known.get(signal)
        return known.path if known is not None and known.address == address else None

    async def keep(self, names: Mapping[str, KnownName]) -> None:
        self._known = known = {**self._known, **names}
        if self.file is not None and self._writable and known != self._saved:
            try:
                content = _NamesFile(format=1, signals=known).model_dump_json(indent=1).encode()
                await asyncio.to_thread(write_whole, self.file, content)
                self._saved = known
            except OSError as error:
                log.warning("names_not_saved", file=str(self.file), problem=error.strerror)


def write_whole(file: Path, content: bytes) -> None:
    """After a power cut the file has either this or what it had."""
    draft = file.with_name(f"{file.name}-draft")
    with draft.open("wb") as out:
        out.write(content)
        out.flush()
        os.fsync(out.fileno())
    draft.replace(file)
    folder = os.open(file.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
