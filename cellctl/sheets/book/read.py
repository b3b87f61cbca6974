"""From an ERP's exports of orders and stock to a book."""

from collections import Counter
from itertools import islice
from typing import Literal, NamedTuple

from cellctl.cell.book import Book, Order
from cellctl.cell.model import Cell
from cellctl.cell.names import printable
from cellctl.errors import InputError
from cellctl.sheets.answers import Answers, book_choices
from cellctl.sheets.book.account import Account, FileAccount
from cellctl.sheets.book.layout import choose_sheet, columns_read, fill_in_orders
from cellctl.sheets.book.listing import Listing
from cellctl.sheets.book.orders import OrderReader
from cellctl.sheets.book.parts import PartNames
from cellctl.sheets.book.stock import read_stock
from cellctl.sheets.columns.table import Table
from cellctl.sheets.files.grid import Notes, same_text
from cellctl.sheets.files.kinds import File, read_sheets

MOST_BOOK_ROWS = 100_000
"""In either file, and the open orders that come of them."""


class Reading(NamedTuple):
    book: Book
    account: Account


def read_book(cell: Cell, orders: File | None, stock: File | None, answers: Answers | None = None) -> Reading:
    """Raises `InputError` for a bad file, and for a question, which names the flags that answer it."""
    answers = answers or Answers()
    names = PartNames(name for name, part in cell.parts.items() if part.can_ship)
    files: dict[Literal["orders", "stock"], File | None] = {"orders": orders, "stock": stock}
    listings = {kind: _listing(kind, file, names, answers) for kind, file in files.items() if file}
    _check_answers(list(listings.values()), answers)
    lines: tuple[Order, ...] = ()
    on_hand: dict[str, int] = {}
    if listing := listings.get("orders"):
        lines = tuple(islice(OrderReader(listing).orders(names), MOST_BOOK_ROWS + 1))
        if len(lines) > MOST_BOOK_ROWS:
            raise _too_long(listing.account.source, "open orders")
        pieces = Counter[str]()
        for line in lines:
            pieces[line.part] += line.quantity
        listing.account.lines, listing.account.pieces = len(lines), dict(pieces)
    if listing := listings.get("stock"):
        on_hand = read_stock(listing, names)
        listing.account.pieces = dict(on_hand)
    for listing in listings.values():
        listing.account.notes = listing.table.notes.lines()
    return Reading(Book(lines, on_hand), Account(tuple(it.account for it in listings.values())))


def _listing(kind: Literal["orders", "stock"], file: File, names: PartNames, answers: Answers) -> Listing:
    choices, notes = book_choices(answers), Notes()
    sheets = read_sheets(file, None, choices, notes)
    sheet, header = choose_sheet(kind, sheets, answers.worksheet, choices)
    if sum(row.number > header.row.number for row in sheet.rows) > MOST_BOOK_ROWS:
        raise _too_long(sheet.source, "rows")
    for other in (it for it in sheets if it is not sheet):
        notes.add("Other worksheets are not read", other.titles[0])
    found = columns_read(kind, sheet, header, names, choices)
    table = Table(sheet, header, {role: first for role, (first, *_) in found.items()}, choices, notes)
    fill_in_orders(table, found)
    return Listing(table, found, FileAccount(kind, sheet.source))


def _check_answers(listings: list[Listing], answers: Answers) -> None:
    """One that fits neither file is a slip, which would leave the reading as it was without a word."""
    tables = [it.table for it in listings]
    for title in answers.worksheet:
        if not any(same_text(it.sheet.titles[0], title) for it in tables):
            raise InputError(
                printable(f'--worksheet: no worksheet "{title}" holds orders or stock. Check its name.')
            )
    for role, (*_, wanted) in book_choices(answers).columns.items():
        able = [it.header for it in tables if role in it.header.roles]
        if wanted and able and not any(it.sure for header in able for it in header.candidates.get(role, ())):
            raise InputError(
                printable(f'--column {role}: no column is "{wanted}". Give its header or its letter.')
            )


def _too_long(source: str, what: str) -> InputError:
    return InputError(
        f"{source}: this has more than the limit of {MOST_BOOK_ROWS:,} {what}. Export only what is open, for"
        " this cell's parts."
    )
