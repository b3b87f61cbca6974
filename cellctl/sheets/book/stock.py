"""The rows of a stock list, as the pieces of each part that can ship."""

from collections import defaultdict

from cellctl.sheets.book.listing import Item, Listing
from cellctl.sheets.book.parts import PartNames
from cellctl.sheets.columns.measures import phrase
from cellctl.sheets.columns.roles import has_sign, is_word
from cellctl.sheets.columns.values import is_nothing
from cellctl.sheets.files.grid import Row


def read_stock(listing: Listing, names: PartNames) -> dict[str, int]:
    table, column = listing.table, listing.table.columns["on_hand"]
    stock: dict[str, int] = defaultdict(int)
    days: dict[tuple[str, ...], str] = {}
    for item in listing.items(names, [column]):
        row = item.row
        if is_nothing(row.at(column.index)):
            raise listing.refusal(row, column.index, f"no stock is given for {item.part}. Fill it in.")
        if (pieces := _on_hand(listing, item)) and not _can_ship(listing, row):
            continue
        if day := table.given(row, "day"):
            text, place = (
                row.at(day.index).text,
                (item.part, table.text(row, "location"), table.text(row, "lot")),
            )
            if (first := days.setdefault(place, text)) != text:
                doubt = f"{item.part} has a stock for {first} too, and one count may replace the other"
                listing.ask(row, day.index, doubt, "add them up")
        stock[item.part] += listing.whole(item, column, pieces)
        listing.account.lines += 1
    for part in (part for part, pieces in stock.items() if pieces < 0):
        listing.note("Stock below zero is taken for none, for", part)
    return {part: max(0, pieces) for part, pieces in stock.items()}


def _on_hand(listing: Listing, item: Item) -> float:
    table, header = listing.table, listing.table.header
    column, *others = listing.found["on_hand"]
    pieces = listing.pieces(item, column)
    for other in others:
        if listing.pieces(item, other) != pieces:
            flags = " or ".join(header.flag("on_hand", it.index) for it in (column, other))
            doubt = (
                f'both "{column.header}" and "{other.header}" could be the pieces on hand, and they differ'
            )
            raise table.sheet.error(item.row, other.index, f"{doubt}. Choose with {flags}.", other.header)
    if (unusable := table.given(item.row, "unusable")) and (lost := listing.pieces(item, unusable)):
        if unusable.sure:
            return pieces - lost
        if not phrase(column.header).startswith(("unrestricted", "frei", "labst")):
            remedy = f"give {header.flag('unusable', unusable.index)}; if not, --column unusable=."
            raise table.error(item.row, "unusable", f'if "{column.header}" includes these pieces, {remedy}')
    return pieces


def _can_ship(listing: Listing, row: Row) -> bool:
    doubts = []
    for role in ("location", "status"):
        for column in listing.found.get(role, ()):
            if is_nothing(entry := row.at(column.index)) or is_word("usable", entry.text):
                continue
            if has_sign("unusable", entry.text) and not listing.is_kept(row, column.index):
                keep = listing.table.row_flag("--keep", row, column.index)
                listing.leave_out(row, f'since pieces in "{entry.text}" cannot ship (or give {keep})')
                return False
            if role == "status" or has_sign("maybe_unusable", entry.text):
                doubts.append(column.index)
    doubts += [
        at for at in listing.unread if has_sign("unusable", row.at(at).text) and not _is_named(listing, at)
    ]
    for at in doubts:
        listing.ask(row, at, f'pieces in "{row.at(at).text}" may not be fit or free to ship')
    listing.check_holds(row)
    return True


def _is_named(listing: Listing, at: int) -> bool:
    """A part may be a "Scrap chute"."""
    return any(it.index == at for it in listing.table.header.candidates["part"])
