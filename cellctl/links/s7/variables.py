"""S7 addresses as Siemens' tools show them. Free of the S7 library."""

import re

from cellctl.links.polled.registers import TYPE_BYTES, Register

BYTES = 2**16
"""The most that a block with standard access holds."""

_USUAL_TYPES = {"B": "uint8", "W": "int16", "D": "int32"}
_WIDTHS = {TYPE_BYTES[kind]: letter for letter, kind in _USUAL_TYPES.items()}
_GERMAN = {"E": "I", "A": "Q"}
_FORM = re.compile(
    r"%?(?:DB ?(?P<block>[0-9]{1,5})\.DB|(?P<area>[MIQEA]))(?P<width>[BWD]) ?(?P<offset>[0-9]{1,5})"
    r"(?: ?: ?(?P<type>\w+))?"
)


class S7Variable(Register):
    """Its table is a data block such as DB1, or M, I or Q."""

    CELL_BYTES = 1

    def __str__(self) -> str:
        width = _WIDTHS[self.cells]
        start = f"{self.table}.DB" if self.table.startswith("DB") else self.table
        return f"{start}{width}{self.offset}" + ("" if self.type == _USUAL_TYPES[width] else f":{self.type}")


def parse_variable(text: str) -> S7Variable:
    if (parts := _FORM.fullmatch(text.strip().upper())) is None:
        raise ValueError(
            f'{text!r} is not the address of an S7 byte, word or double word. Write it as "DB1.DBW60",'
            ' "DB1.DBD60" or "MW10". A type may follow, as in "DB1.DBD60:float32". Names can\'t be used.'
        )
    usual = _USUAL_TYPES[parts["width"]]
    fitting = [kind for kind, size in TYPE_BYTES.items() if size == TYPE_BYTES[usual]]
    if (kind := (parts["type"] or usual).lower()) not in fitting:
        raise ValueError(f"{kind!r} is not a type of that width. Use {', '.join(fitting)}.")
    if parts["block"] and not 0 < int(parts["block"]) < 2**16:
        raise ValueError(f"{text!r} names no block. Their numbers run from 1 to 65535.")
    table = f"DB{int(parts['block'])}" if parts["block"] else _GERMAN.get(parts["area"], parts["area"])
    if (variable := S7Variable(table, int(parts["offset"]), kind)).end > BYTES:
        raise ValueError(f"{text!r} is beyond the last byte, which is {BYTES - 1}.")
    return variable
