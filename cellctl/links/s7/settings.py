"""An S7 connection in the site file."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, field_validator

from cellctl.links.polled.register_map import MAP_BYTES, MARK, broken, true_start
from cellctl.links.polled.settings import PolledConnection
from cellctl.links.s7.variables import BYTES, S7Variable, parse_variable

USUAL_BLOCK = 100
"""TIA Portal gives the low numbers out by itself."""


class S7Connection(PolledConnection):
    SCHEME = "s7"
    PROTOCOL = "S7"
    AN_ADDRESS = "an S7 address"
    USUAL_PORT = 102
    WIDE_COUNT = "DB1.DBD60:uint32"

    link: Literal["s7"]
    """The protocol."""
    rack: Annotated[int, Field(ge=0, le=7)] = 0
    """The CPU's rack."""
    slot: Annotated[int, Field(ge=0, le=31)] = 1
    """The CPU's slot: 1 for an S7-1200 or S7-1500, and 2 for an S7-300."""
    db: Annotated[int, Field(ge=1, lt=2**16)] = USUAL_BLOCK
    """The number of the data block that holds the handshake's map."""
    base: Annotated[int, Field(ge=0, le=BYTES - MAP_BYTES)] = 0
    """The map's first byte in that block."""

    @field_validator("base")
    @classmethod
    def _even(cls, base: int) -> int:
        if base % 2:
            raise ValueError("a block's numbers start on even bytes. Give the offset of MapStart.")
        return base

    def register_at(self, text: str) -> S7Variable:
        return parse_variable(text)

    @property
    def map_start(self) -> S7Variable:
        return S7Variable(f"DB{self.db}", self.base)

    def misplaced(self, cells: Sequence[int]) -> str:
        mark = list(MARK.to_bytes(4))
        if problem := broken(cells, mark):
            return f"{problem}, with an Int for each flag"
        if (offset := true_start(cells, mark, self.base)) is not None:
            return f"the map seems to start at byte {offset}. Set base = {offset}"
        return (
            f"there is no map at {self.map_start}. Check db and base, and that the PLC's program sets"
            f" MapStart and MapEnd to {MARK}"
        )
