"""What polling needs of a protocol."""

from typing import Protocol


class Refused(Exception):
    """The device answered, but not with what was asked for. The connection is still sound."""

    def __init__(self, reason: str, *, ask_for_less: bool) -> None:
        super().__init__(reason)
        self.ask_for_less = ask_for_less


class Busy(Refused):
    """It may answer the same request later."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason, ask_for_less=True)


class Session(Protocol):
    """One connection. Its requests raise `Refused`, or `LinkError` once it has ended."""

    @property
    def problem(self) -> str | None:
        """Why it has ended."""

    @property
    def most_read(self) -> int:
        """The cells that fit in one request."""

    async def read(self, table: str, offset: int, count: int) -> list[int]: ...

    async def write(self, table: str, offset: int, cells: list[int]) -> None: ...
