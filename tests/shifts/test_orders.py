from tests.support.journalled import accept_book, cell_with_orders, printed, report_of

HOUR = 3600
MORNING = "2027-01-04T06:00+01:00"


def told(report):
    return [
        {kind: [(it["order"], it["at"][11:16]) for it in rows] for kind, rows in shift["orders"].items()}
        for shift in report["shifts"]
    ]


def test_each_shift_has_the_orders_that_it_finished_or_that_fell_late_in_it(tmp_path, monkeypatch, capsys):
    cell_with_orders(monkeypatch, tmp_path).run(24.5 * HOUR).stop()
    orders = [
        ("from stock", "A", "2027-01-04T06:30", 50),
        ("on time", "A", "2027-01-04T09:00", 108),
        ("late", "A", "2027-01-04T11:00", 300),
        ("never", "A", "2027-01-04T23:00", 500),
    ]
    accept_book(tmp_path, MORNING, orders, {"A": 60})
    report = report_of(capsys, tmp_path)
    assert told(report)[:2] == [
        {"finished": [("on time", "07:40")], "late": [("late", "11:00")]},
        {"finished": [("late", "12:40")], "late": [("never", "23:00")]},
    ]
    assert (report["total"]["orders_finished"], report["total"]["orders_late"]) == (2, 2)
    assert told(report_of(capsys, tmp_path, "--since", "2027-01-04T12:00"))[0] == told(report)[1]
    assert (
        "Fell late: never A (500)" in printed(capsys, "report", tmp_path, "--report", tmp_path / "page").out
    )
    assert "Fell late: never A (500)" in (tmp_path / "page").read_text()


def test_a_new_book_replaces_the_last_and_no_order_is_finished_twice(tmp_path, monkeypatch, capsys):
    cell_with_orders(monkeypatch, tmp_path).run(11 * HOUR).stop()
    first = ("not booked yet", "A", "2027-01-04T12:10", 98)
    accept_book(tmp_path, MORNING, [first, ("cancelled", "A", "2027-01-04T15:00", 900)])
    accept_book(tmp_path, "2027-01-04T12:00+01:00", [first, ("new", "A", "2027-01-04T16:00", 20)])
    assert told(report_of(capsys, tmp_path)) == [
        {"finished": [("not booked yet", "07:40")], "late": []},
        {"finished": [("new", "14:00")], "late": []},
    ]


def test_scrap_fills_no_order(tmp_path, monkeypatch, capsys):
    works = cell_with_orders(monkeypatch, tmp_path)
    works.scrap["M"] = lambda: works.made("M") // 2
    works.run(4 * HOUR).stop()
    accept_book(tmp_path, MORNING, [("1", "A", "2027-01-04T08:00", 99)])
    assert told(report_of(capsys, tmp_path)) == [{"finished": [("1", "09:20")], "late": [("1", "08:00")]}]


def test_damaged_books_leave_the_rest_of_the_report(tmp_path, monkeypatch, capsys):
    works = cell_with_orders(monkeypatch, tmp_path).run(HOUR).stop()
    (tmp_path / "hmi.orders.db").write_text("no database")
    report = report_of(capsys, tmp_path)
    assert report["total"]["machines"]["M"]["pieces"] == works.made("M") > 50
    assert "hmi.orders.db can't be read" in report["notes"][0]
    assert "orders" not in report["shifts"][0]
