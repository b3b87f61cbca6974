"""A Modbus TCP connection in the site file."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from cellctl.cell.units import Duration
from cellctl.links.modbus.registers import MAP_WORDS, REGISTERS, ModbusRegister, parse_register
from cellctl.links.polled.register_map import MARK, broken, is_marked, true_start
from cellctl.links.polled.registers import WordOrder
from cellctl.links.polled.settings import PolledConnection

_LONGEST_GAP_S = 0.25
"""A command is three requests and its answer two more, and a PLC finds a command too old after 3 s."""


def _base(value: object) -> object:
    """A small number counts from 0. Here a wrong guess is safe, since the map's marks show it."""
    text = str(value) if type(value) is int else value
    return f"holding:{text}" if isinstance(text, str) and re.fullmatch("0|[1-9][0-9]{0,3}", text) else text


class ModbusConnection(PolledConnection):
    SCHEME = "modbus"
    PROTOCOL = "Modbus"
    AN_ADDRESS = "a Modbus TCP address"
    USUAL_PORT = 502
    WIDE_COUNT = "40001:uint32"

    link: Literal["modbus"]
    """The protocol."""
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    """The unit id, by which a gateway picks the device."""
    base: Annotated[str, BeforeValidator(_base, json_schema_input_type=str | int)] = "holding:0"
    """The first register of the handshake's map: from 0, or as 40001."""
    word_order: WordOrder = "high_first"
    """Which half of a 32-bit number is in the first of its two registers."""
    min_gap: Duration = 0.0
    """The least time from a reply to the next request, for a device that loses requests otherwise."""

    @field_validator("base")
    @classmethod
    def _holds_the_map(cls, base: str) -> str:
        register = parse_register(base)
        if register != ModbusRegister("holding", register.offset):
            raise ValueError('the map is in holding registers, and has no type. Write it as 0 or "40001".')
        if register.offset + MAP_WORDS > REGISTERS:
            raise ValueError(f"the map's {MAP_WORDS} registers would pass the last one. Start lower.")
        return base

    @field_validator("min_gap")
    @classmethod
    def _leaves_time(cls, gap_s: float) -> float:
        if gap_s > _LONGEST_GAP_S:
            raise ValueError(f'commands would arrive too late. Write "{1000 * _LONGEST_GAP_S:g} ms" or less.')
        return gap_s

    def register_at(self, text: str) -> ModbusRegister:
        return parse_register(text)

    @property
    def map_start(self) -> ModbusRegister:
        return parse_register(self.base)

    @property
    def order(self) -> WordOrder:
        return self.word_order

    def misplaced(self, cells: Sequence[int]) -> str:
        first = self.map_start
        mark = ModbusRegister("holding", 0, "int32").encode(MARK, self.order)
        other: WordOrder = "low_first" if self.order == "high_first" else "high_first"
        if is_marked(cells, first, other):
            return f'the halves of its 32-bit numbers are the other way round. Set word_order = "{other}"'
        if sorted(cells[:2]) == sorted(word >> 8 | word << 8 & 0xFF00 for word in mark):
            return "the two bytes of each register are swapped. Have the PLC send the high byte first"
        if problem := broken(cells, mark):
            return problem
        if (offset := true_start(cells, mark, first.offset)) is not None:
            start = ModbusRegister("holding", offset)
            return f'the map seems to start at {start}. Set base = "{start}", which is {start.from_one}'
        return (
            f"there is no register map at {first}. Check base and unit, and that the PLC's program sets"
            f" MapStart and MapEnd to {MARK}"
        )
