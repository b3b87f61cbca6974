"""Modbus registers as people type them. Free of the Modbus library."""

import re

from cellctl.links.polled.register_map import MAP_BYTES
from cellctl.links.polled.registers import TYPE_BYTES, Register

REGISTERS = 2**16
MAP_WORDS = MAP_BYTES // 2

_TYPES = [kind for kind, size in TYPE_BYTES.items() if size > 1]
_FORM = re.compile(
    r"(?:(?P<table>holding|input) ?: ?(?P<offset>[0-9]{1,5})|(?P<digit>[34])(?P<number>[0-9]{4,5}))"
    r"(?: ?: ?(?P<type>\w+))?"
)


class ModbusRegister(Register):
    """Its table is holding or input."""

    CELL_BYTES = 2

    def __str__(self) -> str:
        return f"{self.table}:{self.offset}" + ("" if self.type == "int16" else f":{self.type}")

    @property
    def from_one(self) -> str:
        """As in 40001."""
        return f"{4 if self.table == 'holding' else 3}{self.offset + 1:04}"


def parse_register(text: str) -> ModbusRegister:
    """A small number alone is refused: it may count from 0 or from 1, and a neighbour looks as good."""
    if (parts := _FORM.fullmatch(text.strip().lower())) is None:
        raise ValueError(
            f'{text!r} is not a register. Count from 0, as in "holding:0" and "input:0", or from 1, as in'
            ' "40001" and "30001". A type may follow, as in "40001:int32".'
        )
    if (kind := parts["type"] or "int16") not in _TYPES:
        raise ValueError(f"{kind!r} is not a type. Use {', '.join(_TYPES)}.")
    if parts["table"]:
        register = ModbusRegister(parts["table"], int(parts["offset"]), kind)
    else:
        table = "holding" if parts["digit"] == "4" else "input"
        register = ModbusRegister(table, int(parts["number"]) - 1, kind)
    if register.offset < 0 or register.end > REGISTERS:
        raise ValueError(f"{text!r} is outside its table, which runs from 0 to 65535, or from 1 to 65536.")
    return register
