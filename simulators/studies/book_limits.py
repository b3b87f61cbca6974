"""The largest book that is simulated. Beyond it lies a slip or a placeholder, which would take hours."""

from datetime import date, timedelta

from cellctl.cell.book import Book, Order
from cellctl.cell.names import printable
from cellctl.errors import InputError

MOST_YEARS = 5
MOST_PIECES = 100_000_000
"""In one line."""


def last_day(start: date) -> date:
    return _day(start) + timedelta(days=round(365.25 * MOST_YEARS))


def require_within_limits(book: Book, start: date) -> None:
    last = last_day(start)
    for order in book.orders:
        if order.quantity > MOST_PIECES:
            raise InputError(
                f"{_name(order)} is for {order.quantity:,} pieces, which is more than the limit of"
                f" {MOST_PIECES:,} in one line. Correct its quantity, or leave it out."
            )
        if order.due and _day(order.due) > last:
            raise InputError(
                f"{_name(order)} is due on {_day(order.due)}, which is more than the limit of {MOST_YEARS}"
                f" years after the start on {_day(start)}. Correct its date, or leave it out."
            )


def _day(moment: date) -> date:
    return date(moment.year, moment.month, moment.day)


def _name(order: Order) -> str:
    return (
        f"--orders: {f'order {printable(order.number, 60)}' if order.number else 'an order'} of {order.part}"
    )
