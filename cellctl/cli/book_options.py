"""`--orders`, `--stock` and the flags that answer questions about them, for any command."""

import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from cellctl.errors import InputError

if TYPE_CHECKING:
    from cellctl.cell.model import Cell
    from cellctl.sheets.book.read import Reading


def _option(kind: Any, metavar: str | None, says: str, **more: Any) -> Any:
    return Annotated[kind | None, typer.Option(metavar=metavar, help=says, show_default=False, **more)]


_FLAGS = {
    "orders": _option(Path, "SHEET", "The order book: Part, Due date and Quantity, as CSV or a workbook."),
    "stock": _option(Path, "SHEET", "The finished stock: Part and On hand."),
    "column": _option(list[str], "ROLE=HEADER", "What a column of those holds, as in due=Promised."),
    "unit": _option(list[str], "UNIT=PIECES", 'The pieces in a unit, as in Box=12 or "Box of Cover=24".'),
    "skip": _option(list[str], "HEADER=VALUE", "Rows of orders or stock to leave out."),
    "keep": _option(list[str], "HEADER=VALUE", "Rows of orders or stock that count."),
    "worksheet": _option(list[str], "NAME", "The worksheet with the orders, or with the stock."),
    "near_names": _option(Literal["same", "apart"], None, "Whether parts such as 123 and 00123 are one."),
    "decimal": _option(Literal["point", "comma"], None, "The decimal mark, where 1,500 leaves it open."),
    "date_order": _option(
        Literal["dmy", "mdy"], None, "Day or month first, where 01/02/2027 leaves it open."
    ),
    "first_week": _option(
        datetime, "DATE", "When the first week begins, if weeks have no year.", formats=["%Y-%m-%d"]
    ),
    "encoding": _option(str, "NAME", "The code page of sheets that are not Unicode, as in cp1250."),
}


@dataclass(frozen=True)
class BookOptions:
    orders: Path | None = None
    stock: Path | None = None
    answers: Mapping[str, Any] = field(default_factory=dict)
    """The flags that were given, fit for JSON and for `cellctl.sheets.answers.Answers`."""

    def read(self, cell: "Cell") -> "Reading | None":
        """None if neither file is given. The account goes to standard error."""
        if not (self.orders or self.stock):
            return None
        from cellctl.sheets.answers import Answers
        from cellctl.sheets.book.read import read_book
        from cellctl.sheets.files.kinds import File

        orders, stock = (File.at(path) if path else None for path in (self.orders, self.stock))
        reading = read_book(cell, orders, stock, Answers(**self.answers))
        print(*reading.account.sentences(), sep="\n", file=sys.stderr)
        return reading


NO_BOOK = BookOptions()


def takes_book(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags in place of its parameter `book: BookOptions = NO_BOOK`."""

    @wraps(command)
    def with_flags(**given: Any) -> None:
        answers = {name: value for name in _FLAGS if (value := given.pop(name, None))}
        orders, stock = answers.pop("orders", None), answers.pop("stock", None)
        if answers and not (orders or stock):
            flag = next(iter(answers)).replace("_", "-")
            raise InputError(
                f"--{flag} says how to read a book. Give --orders or --stock too, or leave it out."
            )
        if "first_week" in answers:
            answers["first_week"] = answers["first_week"].date().isoformat()
        command(**given, book=BookOptions(orders, stock, answers))

    own = [it for it in inspect.signature(command, eval_str=True).parameters.values() if it.name != "book"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _FLAGS.items()
    ]
    # Typer reads a command's flags from these two.
    vars(with_flags)["__signature__"] = inspect.Signature([*own, *flags])
    with_flags.__annotations__ = {it.name: it.annotation for it in (*own, *flags)}
    return with_flags
