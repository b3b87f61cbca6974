"""The newest picture, from which each browser takes what it has not seen.

Nothing is queued for anyone, so a stalled browser costs nothing and holds up nobody.
"""

import asyncio
from collections.abc import Collection, Sequence
from contextlib import suppress

from pydantic import BaseModel


class Board:
    def __init__(self) -> None:
        self.version = 0
        self.clock_s = self.at = 0.0
        """When it was last brought up to date: monotonic, and as Unix time."""
        self._sections: dict[str, tuple[int, str]] = {}
        self._machines: dict[str, tuple[int, str]] = {}
        self._changes: dict[int, str] = {}
        self._news = asyncio.Event()
        self._has_news = False

    def put(self, section: str, value: BaseModel | Sequence[BaseModel]) -> None:
        if isinstance(value, BaseModel):
            self._put(self._sections, section, value.model_dump_json())
        else:
            self._put(self._sections, section, f"[{','.join(item.model_dump_json() for item in value)}]")

    def put_machine(self, name: str, view: BaseModel) -> None:
        self._put(self._machines, name, view.model_dump_json())

    def keep_machines(self, names: Collection[str]) -> None:
        self._machines = {name: entry for name, entry in self._machines.items() if name in names}

    def announce(self, now_s: float, now: float) -> None:
        self.clock_s, self.at = now_s, now
        if self._has_news:
            self.version += 1
            self._has_news, self._changes = False, {}
            self._news.set()
            self._news = asyncio.Event()

    def changes(self, seen: int) -> str:
        """The members of a JSON object. Browsers that are equally far share the work of making it."""
        if seen not in self._changes:
            machines = ",".join(text for version, text in self._machines.values() if version > seen)
            members = [f'"{name}":{text}' for name, (v, text) in self._sections.items() if v > seen]
            self._changes[seen] = ",".join([*members, f'"machines":[{machines}]'])
        return self._changes[seen]

    async def wait(self, seen: int, timeout_s: float) -> None:
        if seen == self.version:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self._news.wait()

    def _put(self, entries: dict[str, tuple[int, str]], name: str, text: str) -> None:
        if name not in entries or entries[name][1] != text:
            entries[name] = (self.version + 1, text)
            self._has_news = True
