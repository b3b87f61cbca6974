"""A number in a device's memory. Memory is a table of cells: 16-bit registers on Modbus, and bytes on S7."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from cellctl.links.image import Reading, Unknown

WordOrder = Literal["high_first", "low_first"]

_FORMATS = {
    "uint8": ">B",
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "float32": ">f",
    "bcd": ">H",
    "bcd32": ">I",
}
TYPE_BYTES = {kind: struct.calcsize(code) for kind, code in _FORMATS.items()}


@dataclass(frozen=True, order=True)
class Register:
    CELL_BYTES: ClassVar[int]

    table: str
    offset: int
    """In cells from 0, as on the wire."""
    type: str = "int16"
    """Signed unless said, so that a device's -1 or -5 can't pass for a count."""

    @property
    def cells(self) -> int:
        return TYPE_BYTES[self.type] // self.CELL_BYTES

    @property
    def end(self) -> int:
        return self.offset + self.cells

    @property
    def is_bcd(self) -> bool:
        return self.type.startswith("bcd")

    def overlaps(self, other: "Register") -> bool:
        return self.table == other.table and self.offset < other.end and other.offset < self.end

    def decode(self, cells: Sequence[int], order: WordOrder) -> Reading:
        ordered = cells if order == "high_first" else cells[::-1]
        data = b"".join(cell.to_bytes(self.CELL_BYTES) for cell in ordered)
        if self.is_bcd:
            digits = data.hex().upper()
            return float(digits) if digits.isdigit() else Unknown(f"16#{digits} is not a number in BCD")
        [number] = struct.unpack(_FORMATS[self.type], data)
        return float(number) if math.isfinite(number) else Unknown(f"its value is {number}")

    def encode(self, number: int, order: WordOrder) -> list[int]:
        """Raises ValueError rather than wrap."""
        try:
            data = struct.pack(_FORMATS[self.type], int(str(number), 16) if self.is_bcd else number)
        except struct.error:
            raise ValueError(f"{number} does not fit an {self.type}") from None
        step = self.CELL_BYTES
        cells = [int.from_bytes(data[at : at + step]) for at in range(0, len(data), step)]
        return cells if order == "high_first" else cells[::-1]
