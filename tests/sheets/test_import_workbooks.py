import io
import struct
import zipfile
from datetime import date, time, timedelta

import pytest

from cellctl.errors import InputError
from tests.support.sheets import (
    CHANGEOVERS_S,
    FIGURES,
    MATRIX,
    ROUTINGS,
    SAMPLES,
    figures,
    imported,
    rows_of,
    workbook,
)

SHEET = "xl/worksheets/sheet1.xml"


def edited(data, old, new, name=SHEET):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as before,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as after,
    ):
        assert old in before.read(name)
        for member in before.namelist():
            after.writestr(member, before.read(member).replace(old, new, member == name))
    return file.getvalue()


def one_step(*entries, header=("Time (s)", "Setup (min)")):
    return workbook(Sheet=[["Part", "Machine", "Demand/h", *header], ["A", "M", 1, *entries]])


def test_one_workbook_holds_routings_demands_and_a_matrix_named_by_its_tab(tmp_path):
    book = workbook(
        Notes=[["Ask Ann"]],
        Routings=[["Cell 4"], [], *(row[:5] for row in rows_of(ROUTINGS))],
        Orders=[["Item", "Demand per day"], ["Bracket", 1440], ["Hinge", 2160]],
        Laser=rows_of(MATRIX.replace("Laser ", "")),
        Hidden=rows_of(ROUTINGS),
    )
    cell, notes = imported(tmp_path, book, book, book)
    assert (figures(cell), cell.machines["Laser"].matrix_s) == (FIGURES, CHANGEOVERS_S)
    assert 'ignored worksheets: "Notes".' in notes
    assert "ignored hidden worksheets: Hidden." in notes


def test_two_worksheets_of_routings_need_a_choice(tmp_path):
    book = workbook(Old=rows_of(ROUTINGS.replace("21.5", "30")), New=rows_of(ROUTINGS))
    with pytest.raises(InputError, match=r'"Old", "New" all hold routings\. Choose one with --worksheet'):
        imported(tmp_path, book)
    assert figures(imported(tmp_path, book, worksheet="new")[0]) == FIGURES


@pytest.mark.parametrize(
    ("entries", "seconds"),
    [
        ([(time(0, 0, 21, 500_000), "mm:ss.0"), (time(0, 6), "h:mm")], (21.5, 360)),
        ([(90 / 86_400, "hh:mm:ss"), (timedelta(hours=26), "[h]:mm:ss")], (90, 93_600)),
        ([1.125, (1.25, "h:mm:ss")], (1.125, 108_000)),
        ([(1.5, '0.0" min"'), "2,5"], (90, 150)),
    ],
)
def test_time_cells_and_number_formats_carry_their_own_unit(tmp_path, entries, seconds):
    assert figures(imported(tmp_path, one_step(*entries))[0]) == {"A.1": ("M", *seconds, 1)}


def test_percentages_and_part_numbers_are_read_as_excel_shows_them(tmp_path):
    rows = [["Part", "Machine", "Time (s)", "Scrap %"], [(12, "00000"), 4711.0, 1, (0.02, "0.0%")]]
    cell, _ = imported(tmp_path, workbook(Sheet=rows), setup_s=0.0, demands={"": "1/h"})
    assert (list(cell.machines), cell.parts["00012"].split) == (["4711"], {"00012 scrap": 0.02})


def test_a_formula_gives_its_stored_result_and_matters_only_where_it_is_read(tmp_path):
    book = one_step("=43/2", 1, "=NOW()", header=("Time (s)", "Setup (min)", "Printed"))
    with pytest.raises(InputError, match=r"row 2, column D .* this formula has no stored result"):
        imported(tmp_path, book)
    calculated = edited(book, b"<f>43/2</f>", b"<f>43/2</f><v>21.5</v>")
    assert figures(imported(tmp_path, calculated)[0]) == {"A.1": ("M", 21.5, 60, 1)}


def test_a_wrongly_stated_size_cuts_no_rows_off(tmp_path):
    book = edited(workbook(Sheet=rows_of(ROUTINGS)), b'ref="A1:F8"', b'ref="A1:F5"')
    assert figures(imported(tmp_path, book)[0]) == FIGURES


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([date(2027, 5, 21), 1], "column D .* Excel has made a date of this"),
        (["#DIV/0!", 1], "column D .* Excel shows the error #DIV/0!"),
        ([True, 1], 'column D .* "True" is not a number'),
        ([1, (time(12, 30), "h:mm")], "column E .* holds this as 12:30:00 .* --unit setup=h:mm"),
    ],
)
def test_what_excel_has_spoilt_is_refused_by_row_and_column(tmp_path, entries, message):
    with pytest.raises(InputError, match=f"row 2, {message}"):
        imported(tmp_path, one_step(*entries))


def xlsb(rows):
    """The fewest records of Excel's binary format that make a workbook of texts and numbers."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(it):
        return struct.pack("<I", len(it)) + it.encode("utf-16-le")

    cells = b""
    for number, row in enumerate(rows):
        cells += record(0, struct.pack("<I13x", number))
        for at, it in enumerate(row):
            place = struct.pack("<I4x", at)
            cells += (
                record(6, place + text(it))
                if isinstance(it, str)
                else record(5, place + struct.pack("<d", it))
            )
    size = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1))
    link = '<Relationships><Relationship Id="{}" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    members = {
        "_rels/.rels": link.format("r0", f"{kinds}officeDocument", "xl/workbook.bin"),
        "xl/workbook.bin": record(156, bytes(8) + text("r1") + text("Sheet")) + record(144) + record(132),
        "xl/_rels/workbook.bin.rels": link.format("r1", f"{kinds}worksheet", "worksheets/sheet1.bin"),
        "xl/worksheets/sheet1.bin": record(129) + size + record(145) + cells + record(146) + record(130),
    }
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_an_xlsb_is_read_and_a_share_whose_format_is_not_seen_is_a_question(tmp_path):
    book = xlsb(
        [["Part", "Machine", "Time (s)", "Setup (min)", "Demand/h", "Scrap %"], [7, "M", 21.5, 6, 49, 0.02]]
    )
    with pytest.raises(InputError, match=r"row 2, column F .* --unit scrap=fraction"):
        imported(tmp_path, book)
    assert figures(imported(tmp_path, book, units={"scrap": "fraction"})[0]) == {"7.1": ("M", 21.5, 360, 50)}


ODS = (SAMPLES / "libreoffice-moulding.ods").read_bytes()
ENCRYPTED = (
    b"<manifest:file-entry><manifest:encryption-data></manifest:encryption-data>"
    b"</manifest:file-entry></manifest:manifest>"
)


def far_ods(rows):
    """With one stray number, so many rows down and a thousand columns to the right."""
    stray = (
        f'<table:table-row table:number-rows-repeated="{rows}"><table:table-cell/></table:table-row>'
        '<table:table-row><table:table-cell table:number-columns-repeated="1000"/>'
        '<table:table-cell office:value-type="float" office:value="1"/></table:table-row></table:table>'
    )
    return edited(ODS, b"</table:table>", stray.encode(), "content.xml")


def padded(filler, name=SHEET, before=b"</sheetData>"):
    return edited(one_step(1, 1), before, filler + before, name)


def lying():
    """Its directory gives the worksheet a thousandth of its real size."""
    data = bytearray(padded(b" " * 2_000_000))
    struct.pack_into("<I", data, data.rindex(SHEET.encode()) - 22, 2000)
    return bytes(data)


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (lambda: padded(b" " * 101 * 2**20), "unpacks to more than the limit of 100 MB"),
        (lambda: padded(b"<row>" + b"<c/>" * 2_000_001 + b"</row>"), "beyond the limit"),
        (lambda: padded(b"<xf/>" * 600_000, "xl/styles.xml", b"</cellXfs>"), "beyond the limit"),
        (lambda: padded(b'<row><c r="XFD9"/></row>' * 1000), "beyond the limit"),
        (lying, "can't be read as an Excel workbook"),
        (lambda: padded(b"<row>"), "can't be read as an Excel workbook"),
        (lambda: one_step(1, 1)[:2000], "can't be read as an Excel workbook"),
        (lambda: bytes.fromhex("d0cf11e0a1b11ae1"), r"can't be read as a workbook"),
        (lambda: far_ods(2000), "beyond the limit"),
        (lambda: far_ods(90_000), "beyond the limit"),
        (lambda: edited(ODS, b"</manifest:manifest>", ENCRYPTED, "META-INF/manifest.xml"), "by a password"),
    ],
)
def test_a_huge_or_damaged_workbook_is_refused(tmp_path, book, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, book())
