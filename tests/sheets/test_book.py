"""Orders and stock. The samples are invented, in the layouts of ERPNext, Odoo and customers' call-offs."""

import json
from collections import Counter
from datetime import UTC, date, datetime

import pytest
import typer
from typer.testing import CliRunner

from cellctl.cell.book import Order
from cellctl.cell.load import parse_cell
from cellctl.cli.book_options import NO_BOOK, BookOptions, takes_book
from cellctl.errors import InputError
from cellctl.sheets.answers import Answers, offers
from cellctl.sheets.book.read import read_book
from cellctl.sheets.files.kinds import File
from tests.support.sheets import SAMPLES, workbook

BOOKS = SAMPLES / "orders"


def cell_of(*parts):
    tables = (
        f'[parts."{it}"]\ndemand = "1/h"\nroute = [{{ machine = "M", time = "1 s" }}]\n' for it in parts
    )
    return parse_cell('format = 1\nmachines.M.setup = "1 min"\n' + "".join(tables))


CELL = cell_of("Bracket", "Cover", "Frame", "00123")


def read(orders=None, stock=None, cell=CELL, **answers):
    def file(name, content):
        return content and File(name, content if isinstance(content, bytes) else content.encode())

    return read_book(cell, file("orders.csv", orders), file("stock.csv", stock), Answers(**answers))


def by_date(book):
    """As "Bracket 01-15 300, ...", in order."""
    pieces = Counter()
    for it in book.orders:
        pieces[f"{it.part} {f'{it.due:%m-%d}' if it.due else 'now'}"] += it.quantity
    return ", ".join(f"{key} {pieces[key]}" for key in sorted(pieces))


def answered(answer, **files):
    """With no question if there is no answer, and otherwise after the question that offers it."""
    if not answer:
        return read(**files).book
    with pytest.raises(InputError, match=r"\.csv, row \d+, column [A-Z]") as question:
        read(**files)
    ((name, value),) = offers(answer)
    assert name in ("unit", "first_week") or (name, value) in offers(str(question.value)), question.value
    assert answer.split()[0] in str(question.value)
    return read(**files, **{name: [value] if name in ("column", "unit", "skip", "keep") else value}).book


EXPORTS = {
    "erpnext-order-analysis": "Bracket 01-15 300, Bracket 02-12 1350, Cover 01-22 240, Cover 02-19 400"
    ", Frame 02-05 90",
    "erpnext-child-rows": "Bracket 01-22 400, Bracket 02-19 350, Cover 01-15 180, Cover 01-29 180"
    ", Frame 02-05 45",
    "erpnext-boxes": "Bracket 01-15 400, Bracket 01-29 1000, Bracket 02-12 130, Cover 02-12 360"
    ", Frame 02-05 60",
    "odoo-order-lines": "Bracket 01-22 320, Bracket 02-12 450, Cover 01-22 200, Frame 02-12 65",
    "odoo-blank-date": "Bracket 01-21 240, Bracket 03-05 700, Cover 01-21 150, Cover 03-05 260"
    ", Frame 01-25 30, Frame 02-12 85",
    "odoo-returns": "Bracket 01-15 350, Cover 01-29 340, Frame 01-15 30, Frame 02-12 55",
    "odoo-other-parts": "Bracket 01-22 400, Cover 02-05 280, Frame 02-19 48",
    "calloff-cumulative": "Bracket 01-15 300, Bracket 01-22 600, Bracket 02-05 800, Cover 01-15 250"
    ", Cover 01-29 360, Cover 02-12 480, Frame 02-05 120",
    "calloff-weeks": "Bracket 01-17 400, Bracket 01-24 550, Bracket 02-07 600, Bracket 02-14 550"
    ", Bracket 02-21 400, Bracket now 120, Cover 01-17 180, Cover 01-31 180, Cover 02-14 240"
    ", Frame 01-17 40, Frame 01-24 40, Frame 01-31 40, Frame 02-14 60, Frame 02-21 60, Frame now 15",
}
STOCKS = {
    "erpnext-projected-qty": {"Bracket": 640, "Cover": 215, "Frame": 35},
    "erpnext-rejected-warehouse": {"Bracket": 600, "Cover": 260, "Frame": 60},
    "odoo-quants": {"Bracket": 590, "Cover": 215, "Frame": 44},
}


def sample(name):
    return (BOOKS / f"{name}.csv").read_bytes()


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_of_orders_gives_what_is_open_without_a_question(name):
    assert by_date(read(sample(name)).book) == EXPORTS[name]


@pytest.mark.parametrize("name", STOCKS)
def test_an_export_of_stock_gives_what_can_ship_without_a_question(name):
    assert read(stock=sample(name)).book.stock == STOCKS[name]


PLAIN = "Part,Due date,Quantity"
COVER = "Cover 01-15 300"
ORDERS = {
    "camel case": (
        "poNo,poReceivedDate,poETA,itemCode,itemName,itemQuantity\n7,2027-01-02,2027-01-15,Cover,Lid,300",
        "",
        COVER,
    ),
    "database names": ("ITEMCODE,DUEDATE,ORDERQTY,SHIPPEDQTY\nCover,20270115,500,200", "", COVER),
    "short names": ("Item,Due,Qty\ncover,Fri 15 Jan 2027,300 pcs", "", COVER),
    "a plain date": ("Part,Date,Qty\nCover,46402,300", "", COVER),
    "a plain date of an order": ("Order,Date,Part,Qty\n7,2027-01-15,Cover,300", "--column due=Date", COVER),
    "named by the description": ("Item code,Item name,Due date,Qty\nCV-200,Cover,2027-01-15,300", "", COVER),
    "odoo's fields": (
        "name,state,commitment_date,order_line/product_id,order_line/product_uom_qty,order_line/qty_delivered\n"
        "S1,sale,2027-01-15,[C2] Cover,400,100\nS2,draft,2027-01-15,Cover,9,0\n,,,Frame,9,0",
        "",
        COVER,
    ),
    "odoo in german": (
        "Auftragsreferenz;Lieferdatum;Status;Auftragspositionen/Produkt;Auftragspositionen/Menge;"
        "Auftragspositionen/Liefermenge\nS1;15.01.2027;Verkaufsauftrag;[C2] Cover;1.300,00;1.000,00\n"
        "S2;15.01.2027;Angebot;Cover;9,00;0,00",
        "",
        COVER,
    ),
    "business central": (
        "Document Type,Document No.,Type,No.,Description,Quantity,Unit of Measure Code,"
        "Qty. per Unit of Measure,Shipment Date,Outstanding Quantity\n"
        "Order,1,Item,Cover,Lid,40,BOX,10,1/15/2027,30\n"
        "Quote,2,Item,Cover,Lid,5,PCS,1,1/15/2027,5",
        "",
        COVER,
    ),
    "sap": (
        "Verkaufsbeleg;Pos.;Material;Lieferdatum;Auftragsmenge;ME;Offene Menge;Absagegrund\n"
        "1;10;Cover;15.01.2027;1.000,000;ST;300,000;\n2;10;Cover;15.01.2027;50,000;ST;50,000;03",
        "--skip Absagegrund=03",
        COVER,
    ),
    "a status on the first line only": (
        f"Order,Status,{PLAIN}\n1,Cancelled,Cover,2027-01-15,9\n,,Frame,2027-01-15,9\n2,Open,Cover,2027-01-15,100\n"
        ",,Cover,,200",
        "",
        COVER,
    ),
    "a status of the line too": (
        f"Order status,Line status,{PLAIN}\nOpen,Closed,Cover,2027-01-15,9\nOpen,Open,Cover,2027-01-15,300",
        "",
        COVER,
    ),
    "on hold": (f"{PLAIN},Status\nCover,2027-01-15,300,On Hold", '--keep "Status=On Hold"', COVER),
    "on hold, left out": (f"{PLAIN},Status\nCover,2027-01-15,300,On Hold", '--skip "Status=On Hold"', ""),
    "partly delivered": (f"{PLAIN},Status\nCover,2027-01-15,300,Partial", "--keep Status=Partial", COVER),
    "a status under another header": (f"{PLAIN},Stage\nCover,2027-01-15,9,Draft", "--skip Stage=Draft", ""),
    "a tick for cancelled": (
        f"{PLAIN},Cancelled\nCover,2027-01-15,300,no\nCover,2027-01-15,9,yes",
        "",
        COVER,
    ),
    "a tick or a date for delivered": (
        f"{PLAIN},Delivered\nCover,2027-01-15,300,No\nCover,2027-01-15,9,Yes\nFrame,2027-01-15,9,2027-01-04",
        "",
        COVER,
    ),
    "pieces received": (f"{PLAIN},Received\nCover,2027-01-15,500,200", "", COVER),
    "delivered in another language": (
        f"{PLAIN},Dodáno\nCover,2027-01-15,400,200\nCover,2027-01-15,100,0",
        "--column delivered=Dodáno",
        COVER,
    ),
    "harmless figures": (
        f"Line,{PLAIN},Unit price,Discount,Invoiced,Weight (kg)\n1,Cover,2027-01-15,300,2.5,0,100,12",
        "",
        COVER,
    ),
    "returns": (f"{PLAIN}\nCover,2027-01-15,300\nCover,2027-01-15,25-\nCover,2027-01-15,(25)", "", COVER),
    "boxes": (f"{PLAIN},Unit\nCover,2027-01-15,25,Box\nGlue,2027-01-15,2.5,kg", "--unit Box=12", COVER),
    "boxes in the header": (
        "Part,Due date,Quantity (boxes)\nCover,2027-01-15,25",
        '--unit "boxes of Cover=12"',
        COVER,
    ),
    "units that say their size": (
        f"{PLAIN},UoM\nCover,2027-01-15,20,Dozens\nCover,2027-01-15,10,Pack of 6",
        "",
        COVER,
    ),
    "boxes and their pieces": (f"{PLAIN},UOM,Stock Qty,Delivered\nCover,2027-01-15,30,Box,360,5", "", COVER),
    "thousands": (f'{PLAIN},Delivered\nCover,2027-01-15,"1,200",900', "", COVER),
    "thousands with a point": (f"{PLAIN},Delivered\nCover,2027-01-15,1.000,700", "", COVER),
    "a thousand or one": ("Part;Due date;Quantity\nCover;2027-01-15;300,000", "--decimal comma", COVER),
    "two due dates": (
        "Part,Requested date,Promised date,Qty\nCover,2027-01-08,2027-01-15,300",
        '--column "due=Promised date"',
        COVER,
    ),
    "day or month": (f"{PLAIN}\nCover,01/02/2027,5", "--date-order dmy", "Cover 02-01 5"),
    "settled by another column": (f"Received,{PLAIN}\n12/30/2026,Cover,01/02/2027,5", "", "Cover 01-02 5"),
    "no date": (f"{PLAIN}\nFrame,2027-01-15,5\nCover,,3", '--keep "Due date="', "Cover now 3, Frame 01-15 5"),
    "as soon as possible": (f"{PLAIN}\nCover,ASAP,3", "", "Cover now 3"),
    "weeks without a year": (
        "Part,W2,W3\nCover,5,6",
        "--first-week 2027-01-11",
        "Cover 01-17 5, Cover 01-24 6",
    ),
    "months": (
        "Part,Past due,Jan-27,Feb-27,Margin 2027\nCover,4,5,6,35",
        "",
        "Cover 01-31 5, Cover 02-28 6, Cover now 4",
    ),
    "a week and a year": ("Part,Year,Week,Qty\nCover,2027,2,5", "", "Cover 01-17 5"),
    "running totals by week": (
        "Part,CUM received,2027-01-08,2027-01-15\nCover,1000,900,1300",
        '--column "cum_received=CUM received"',
        COVER,
    ),
    "running totals from nothing": (
        "Part,Due date,Cum qty\nCover,2027-01-15,300",
        "--column cum_received=",
        COVER,
    ),
    "two releases": (
        "Part,Release,Due date,Cum received,Cum required\n"
        "Cover,18,2027-01-15,100,400\nCover,17,2027-01-22,0,900",
        "--skip Release=17",
        COVER,
    ),
    "a part named once, with subtotals": (
        f"{PLAIN}\nCover,2027-01-15,100\n,2027-01-15,200\nCover,,300\n"
        "Frame Total,,0\n,,300\nPrinted on Monday",
        "",
        COVER,
    ),
    "a customer called Total": (f"Customer,{PLAIN}\nTotal,Cover,2027-01-15,300\nTotal,,,300", "", COVER),
    "zeros that Excel dropped": (f"{PLAIN}\n123,2027-01-15,5", "--near-names same", "00123 01-15 5"),
    "two items of one name": (
        f"{PLAIN}\n[C2] Cover,2027-01-15,300\n[C3] Cover,2027-01-15,9",
        '--skip "Part=[C3] Cover"',
        COVER,
    ),
    "a column added beside an order's lines": (
        "ID,Status,Item Code（Items）,Delivery Date (Items),Qty (Items),Checked by\n"
        "1,Closed,Frame,2027-01-15,9,Ann\n,,Cover,2027-01-15,9,Bo\n1,,Cover,2027-01-15,9,\n"
        "2,To Deliver,Cover,2027-01-15,300,Bo",
        "",
        COVER,
    ),
    "a delivery quantity alone": ("Material;Liefertermin;Liefermenge\nCover;15.01.27;300", "", COVER),
    "a delivery quantity in each row": (
        f"{PLAIN},Delivery quantity\nCover,2027-01-15,900,300",
        '--column "open=Delivery quantity"',
        COVER,
    ),
    "other figures by week": (
        "Part,Figure,2027-01-15\nCover,Demand,300\nCover,Stock,9",
        "--skip Figure=Stock",
        COVER,
    ),
    "nothing on order": (PLAIN, "", ""),
}


@pytest.mark.parametrize(("sheet", "answer", "expected"), ORDERS.values(), ids=ORDERS)
def test_orders_are_read_by_meaning_at_once_or_with_the_flag_that_a_question_offers(sheet, answer, expected):
    assert by_date(answered(answer, orders=sheet)) == expected


LOCATED = "Part,Location,On hand"
STOCK = {
    "a subtotal above its rows": (f"{LOCATED}\nCover,,30\nCover,A,10\nCover,B,20", ""),
    "labelled totals": (f"{LOCATED}\nCover,A,10\n,B,20\nCover,Total,30\nGrand Total,,30", ""),
    "a total without a label": ("Part,On hand\nCover,30\nGlue,5\n,35", ""),
    "below zero in one place": (f"{LOCATED}\nCover,A,35\nCover,B,-5", ""),
    "virtual places": (
        f"{LOCATED}\nCover,WH/Stock,30\nCover,Virtual Locations/Production,-90\nCover,Partners/Customers,60",
        "",
    ),
    "blocked lots": ("Part,Lot,Status,Qty\nCover,1,Released,30\nCover,2,Quarantine,7", ""),
    "in transit": (f"{LOCATED}\nCover,A,30\nCover,Goods In Transit,7", '--skip "Location=Goods In Transit"'),
    "sap": ("Material;Lagerort;Frei verwendbar;Gesperrt;BME\nCover;1;30;7;ST", ""),
    "blocked among them": ("Part,On hand,Blocked\nCover,37,7", "--column unusable=Blocked"),
    "only what is available": ("Part,Available\nCover,30", "--column on_hand=Available"),
    "two counts": ("Part,Date,Stock\nCover,2027-01-04,30\nCover,2027-01-03,7", "--skip Date=2027-01-03"),
    "boxes": ("Part,On hand,Stock UOM\nCover,3,Box", "--unit Box=10"),
}


@pytest.mark.parametrize(("sheet", "answer"), STOCK.values(), ids=STOCK)
def test_thirty_pieces_on_hand_can_be_listed_in_many_ways(sheet, answer):
    assert answered(answer, stock=sheet).stock == {"Cover": 30}


def test_an_order_has_its_number_its_times_and_its_priority():
    book = read(
        f"Order,Received,Priority,{PLAIN}\nA7,2027-01-04 00:00:00,High,Cover,1/15/2027 2:30 PM,5\n"
        "A8,46391.5001157,7,Frame,2027-01-16T06:00:00Z,6"
    ).book
    assert book.orders == (
        Order("A7", "Cover", datetime(2027, 1, 15, 14, 30), 5, date(2027, 1, 4), 2),
        Order("A8", "Frame", datetime(2027, 1, 16, 6, tzinfo=UTC), 6, datetime(2027, 1, 4, 12, 0, 10), 7),
    )


def test_a_cell_may_name_its_parts_by_the_code_the_name_or_both():
    sheet = f"{PLAIN}\n[C2] Cover,2027-01-15,1\nF3,2027-01-15,2\n[G4] Cover Gasket,2027-01-15,3"
    assert by_date(read(sheet, cell=cell_of("C2", "[F3] Frame")).book) == "C2 01-15 1, [F3] Frame 01-15 2"


def test_one_workbook_holds_both_and_a_merged_quantity_counts_once():
    rows = [PLAIN.split(","), ["Cover", datetime(2027, 1, 15, 12), 300], ["Cover", date(2027, 1, 22)]]
    data = workbook(["C2:C3"], Stock=[["Part", "On hand"], ["Frame", 4]], Orders=rows)
    book = read(data, data).book
    assert (book.orders, book.stock) == ((Order("", "Cover", datetime(2027, 1, 15, 12), 300),), {"Frame": 4})


def test_two_worksheets_of_orders_need_a_choice():
    data = workbook(**{it: [PLAIN.split(","), [it, "2027-01-15", 300]] for it in ("Frame", "Cover")})
    with pytest.raises(InputError, match="--worksheet Frame or --worksheet Cover"):
        read(data)
    assert by_date(read(data, worksheet=["cover"]).book) == COVER


def test_the_account_has_the_columns_every_row_that_is_left_out_and_the_totals():
    account = read(sample("odoo-order-lines"), sample("erpnext-rejected-warehouse")).account
    orders = json.loads(json.dumps(account.data()))["orders"]
    assert {"letter": "J", "header": "Order Lines/Delivery Quantity", "meaning": "quantity delivered"} in (
        orders["columns"]
    )
    assert orders["left_out"] == {
        'since "Status" is "Quotation"': [2, 3],
        "as headings or notes": [4, 6],
        'since "Status" is "Quotation Sent"': [8],
        'since "Status" is "Cancelled"': [9, 10],
        "since nothing is open": [13],
    }
    said = "\n".join(account.sentences())
    assert "orders.csv: 4 open orders, with 1,035 pieces (Bracket 770; Frame 65; Cover 200)." in said
    assert 'pieces in "Rejected Goods - PL" cannot ship' in said
    assert "Left out, as totals: row 9." in said


def test_parts_that_the_cell_does_not_make_are_listed_and_none_at_all_is_a_warning():
    said = "\n".join(read(sample("odoo-other-parts"), cell=cell_of("Hinge")).account.sentences())
    assert '"[FRT] Freight"' in said
    assert 'Warning: "Order Lines/Product" names none of the cell\'s parts' in said


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"orders": f"{PLAIN}\nCover,2027-01-15,"}, "row 2, column C .* no quantity is given"),
        ({"orders": f"{PLAIN}\nCover,2027-01-15,many"}, 'row 2, column C .* "many" is not a number'),
        ({"orders": f"{PLAIN}\nCover,2027-01-15,2.5"}, "2.5 pieces of Cover"),
        ({"orders": f"{PLAIN}\nCover,2027-02-30,2"}, "row 2, column B .* not in the calendar"),
        ({"orders": f"{PLAIN}\nCover,soon,2"}, '"soon" is not a date'),
        ({"orders": f"{PLAIN}\nCover,Jan 15,2"}, "could be a day or a month"),
        ({"orders": f"{PLAIN}\nCover,2027-01-15 25:00,2"}, "no such time of day"),
        ({"orders": "Part,On hand\nCover,2"}, "no header is known"),
        ({"stock": f"{PLAIN}\nCover,2027-01-15,2"}, '"Quantity" may be what is ordered'),
        ({"stock": "Part,On hand\nCover,\nFrame,2"}, "no stock is given for Cover"),
        ({"orders": PLAIN, "column": ["due=Promised"]}, 'no column is "Promised"'),
        ({"orders": PLAIN, "unit": ["Box=0"]}, "does not give a unit's pieces"),
        ({"orders": b"%PDF-1.7"}, "this is a PDF"),
        ({"orders": b"x" * (20 * 2**20 + 1)}, "limit of 20 MB"),
        ({"orders": PLAIN + "\nCover,2027-01-15,2" * 100_001}, "limit of 100,000 rows"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_bad_input_is_refused_with_its_cause(given, message):
    with pytest.raises(InputError, match=message):
        read(**given)


def test_a_command_takes_the_flags_with_one_decorator(tmp_path):
    app, seen = typer.Typer(), []

    @app.command()
    @takes_book
    def command(name: str, seeds: int = 1, book: BookOptions = NO_BOOK):
        seen.append((name, seeds, json.loads(json.dumps(book.answers)), book.read(CELL)))

    (path := tmp_path / "o.csv").write_text("Part,W2,Unit\nCover,25,Box")
    flags = ["--first-week", "2027-01-09", "--unit", "Box=12"]
    result = CliRunner().invoke(app, ["a", "--seeds", "2", "--orders", str(path), *flags])
    assert (result.stdout, "1 open order, with 300 pieces" in result.stderr) == ("", True)
    assert seen[0][:3] == ("a", 2, {"unit": ["Box=12"], "first_week": "2027-01-09"})
    assert by_date(seen[0][3].book) == COVER
    CliRunner().invoke(app, ["b"])
    assert seen[1] == ("b", 1, {}, None)
    assert "Give --orders or --stock too" in str(CliRunner().invoke(app, ["c", *flags]).exception)
