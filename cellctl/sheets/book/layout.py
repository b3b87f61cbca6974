"""Which worksheet holds the orders or the stock, and which of its columns are read."""

from cellctl.cell.names import printable, some
from cellctl.errors import InputError
from cellctl.sheets.book.parts import PartNames
from cellctl.sheets.choices import Choices, quoted
from cellctl.sheets.columns.dates import is_date
from cellctl.sheets.columns.header import Column, Header, Vocabulary, missing_column
from cellctl.sheets.columns.table import Table
from cellctl.sheets.columns.values import looks_numeric, rough_number
from cellctl.sheets.files.grid import Row, Sheet, same_text

Found = dict[str, list[Column]]

_EXAMPLES = {"orders": "Part, Due date, Quantity", "stock": "Part, On hand"}
_QUANTITIES = ("quantity", "open", "pieces", "cumulative")
_SEVERAL = ("due", "status", "void", "held", "location", "on_hand")
"""Of each other role, one column is read."""


def choose_sheet(kind: str, sheets: list[Sheet], wanted: list[str], choices: Choices) -> tuple[Sheet, Header]:
    sheets = [it for it in sheets if any(same_text(it.titles[0], title) for title in wanted)] or sheets
    vocabulary = Vocabulary(kind, choices)
    found = [(sheet, header) for sheet in sheets if (header := vocabulary.find_header(sheet))]
    if not found:
        first = sheets[0].rows[0]
        role = "due" if kind == "orders" else "on_hand"
        message = (
            f'no header is known in "{some([first.at(at).text for at in first.filled])}" or below it. Add one'
            f' such as "{_EXAMPLES[kind]}", or name its columns with --column part=HEADER,'
            f" --column {role}=HEADER and so on."
        )
        raise sheets[0].error(first, None, message)
    whole = [pair for pair in found if _is_whole(kind, pair[1])]
    if kind == "stock":
        whole = [pair for pair in whole if pair[1].candidates["on_hand"][0].is_usual] or whole
    if len(whole) > 1:
        flags = " or ".join(f"--worksheet {quoted(sheet.titles[0])}" for sheet, _ in whole[:12])
        raise InputError(
            printable(
                f"{whole[0][0].source}: other worksheets could hold the {kind} too. Choose with {flags}."
            )
        )
    return max(whole or found, key=lambda pair: len(pair[1].candidates))


def _is_whole(kind: str, header: Header) -> bool:
    roles = header.candidates.keys()
    if kind == "stock":
        return {"part", "on_hand"} <= roles and "due" not in roles
    return "part" in roles and bool(header.dated or (roles & {"due", "date"} and roles & {*_QUANTITIES}))


def columns_read(kind: str, sheet: Sheet, header: Header, names: PartNames, choices: Choices) -> Found:
    """For each role its columns, the likeliest first."""
    rows = [row for row in sheet.rows if row.number > header.row.number]
    found = {
        role: sorted(columns, key=lambda it: (not it.is_usual, it.of_line == (role == "order"), it.rank))
        for role, columns in header.candidates.items()
    }
    if "part" not in found:
        raise missing_column(sheet, header, "part", "Part")
    # The cell may go by the ERP's codes or by its names.
    naming = (it for it in found["part"] if any(map(names.find, {row.at(it.index).text for row in rows})))
    found["part"] = [next(naming, found["part"][0])]
    (_sift_orders if kind == "orders" else _sift_stock)(sheet, header, rows, found, choices)
    for role in found.keys() & {*_QUANTITIES, "delivered", "unit"}:
        first, *others = found[role]
        for other in (it for it in others if it.rank == first.rank and it.of_line == first.of_line):
            if first.unit == other.unit and any(it.at(first.index) != it.at(other.index) for it in rows):
                flags = " or ".join(header.flag(role, it.index) for it in (first, other))
                doubt = (
                    f'both "{first.header}" and "{other.header}" could be the {header.roles[role].meaning}'
                )
                raise sheet.error(header.row, other.index, f"{doubt}. Choose with {flags}.")
    return {role: columns if role in _SEVERAL else columns[:1] for role, columns in found.items()}


def _sift_orders(sheet: Sheet, header: Header, rows: list[Row], found: Found, choices: Choices) -> None:
    if column := next(iter(found.get("received", ())), None):
        entries = [it for row in rows if (it := row.at(column.index)).text and it.text != column.header]
        counts = [it for it in entries if looks_numeric(it) and not is_date(it.text)]
        # A customer's call-off says how many it has received. Five digits may be a date without its format.
        if (
            not column.sure
            and counts == entries
            and any(not 4e4 < (rough_number(it) or 0) < 7e4 for it in counts)
        ):
            found.setdefault(
                "cum_received" if "cumulative" in found else "delivered", [found["received"].pop(0)]
            )
            found["received"] = [it for it in found["received"] if it != column]
            if not found["received"]:
                del found["received"]
    plain = found.pop("date", None)
    if header.dated:
        if "due" in found and (single := next((found[it][0] for it in _QUANTITIES if it in found), None)):
            doubt = f'there are quantities in "{single.header}" and in columns by date'
            remedy = "For those, give --column due=; for this one, --column demand=."
            raise sheet.error(header.row, single.index, f"{doubt}. {remedy}")
        for role in ("due", "cancelled", *_QUANTITIES):
            found.pop(role, None)
        return
    if plain and "due" in found:
        found.setdefault("received", plain)
    elif plain and ("received" in found or "order" not in found):
        found["due"] = plain
    elif plain:
        remedy = f"If it is when they are due, give {header.flag('due', plain[0].index)}."
        raise sheet.error(
            header.row, plain[0].index, f'"{plain[0].header}" may be the day of the orders. {remedy}'
        )
    if (backlog := found.pop("backlog", None)) and not found.keys() & {*_QUANTITIES}:
        found["open"] = backlog
    _sift_deliveries(sheet, header, rows, found)
    for role, example, lacks in (("due", "Due date", {"due"}), ("quantity", "Quantity", {*_QUANTITIES})):
        if not found.keys() & lacks:
            raise missing_column(sheet, header, role, example)
    _sift_running_totals(sheet, header, found, choices)


def _sift_deliveries(sheet: Sheet, header: Header, rows: list[Row], found: Found) -> None:
    """A "Delivery quantity" has been delivered in Odoo, and is to be delivered in a call-off."""
    if "open" in found and not found["open"][0].is_usual and {"quantity", "delivered"} <= found.keys():
        del found["open"]
    if "delivered" not in found or (column := found["delivered"][0]).is_usual:
        return
    if not found.keys() & {*_QUANTITIES}:
        found["quantity"] = found.pop("delivered")
    elif "open" in found:
        del found["delivered"]
    elif rows and not column.of_line and all(rough_number(row.at(column.index)) for row in rows):
        flags = [header.flag(role, column.index) for role in ("delivered", "open")]
        message = f'if "{column.header}" has been delivered, give {flags[0]}; if it is to be, {flags[1]}.'
        raise sheet.error(header.row, column.index, message)


def _sift_running_totals(sheet: Sheet, header: Header, found: Found, choices: Choices) -> None:
    if "cumulative" not in found:
        found.pop("cum_received", None)
    elif "cum_received" not in found and found.keys() & {"quantity", "open"}:
        del found["cumulative"]
    elif "cum_received" not in found and "cum_received" not in choices.columns:
        column = found["cumulative"][0]
        message = (
            f'"{column.header}" is a running total, and no column says how much of it was received. Name one'
            " with --column cum_received=HEADER, or give --column cum_received= if nothing was."
        )
        raise sheet.error(header.row, column.index, message)


def _sift_stock(sheet: Sheet, header: Header, rows: list[Row], found: Found, choices: Choices) -> None:
    due, available = found.pop("due", None), found.pop("available", None)
    if "on_hand" not in found and not available:
        raise missing_column(sheet, header, "on_hand", "On hand")
    first = (found.get("on_hand") or available or [])[0]
    if "on_hand" not in found or (due and not first.is_usual):
        doubt = "may be what is ordered" if "on_hand" in found else "may have the orders taken off already"
        remedy = f"If it is the pieces on hand, give {header.flag('on_hand', first.index)}."
        raise sheet.error(header.row, first.index, f'"{first.header}" {doubt}. {remedy}')
    found["on_hand"] = [first, *(it for it in found["on_hand"][1:] if it.is_usual)]
    # "Blocked" may hold a number of pieces, or a tick.
    for column in found.get("unusable", [])[:1]:
        if any(
            (it := row.at(column.index)).text and it.text != column.header and not looks_numeric(it)
            for row in rows
        ):
            found["held"] = [*found.get("held", ()), *found.pop("unusable")]
    for column in found.get("held", [])[:1]:
        if any((rough_number(row.at(column.index)) or 0) > 1 for row in rows):
            found.setdefault("unusable", found.pop("held"))


def fill_in_orders(table: Table, found: Found) -> None:
    """What stands on an order's first row alone holds for its other lines, where no header says so."""
    if table.header.lines or "order" not in found:
        return
    number = found["order"][0].index
    shared = [
        it.index
        for role in ("order", "customer", "status", "received", "due", "priority")
        for it in found.get(role, ())
    ]
    first = None
    for position, row in enumerate(table.rows):
        text = row.at(number).text
        if text and not (first and text == first.at(number).text):
            first = row
        elif first and not text and any(table.given(row, it) for it in ("customer", "received")):
            first = None
        elif first:
            blank = [at for at in shared if not row.at(at).text]
            if any(row.at(it.index).text for it in found.get("due", ())):
                blank = [at for at in blank if all(at != it.index for it in found["due"])]
            table.rows[position] = row.with_entries({at: first.at(at)._replace(copied=True) for at in blank})
