import csv
import io
import json
import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from datetime import datetime
from itertools import pairwise

import pytest

from cellctl.errors import InputError
from cellctl.shifts.figures import STATES
from cellctl.shifts.journals import Journals
from cellctl.shifts.report import Report
from tests.support.journalled import JournalledCell, printed, report_of

HOUR = 3600
LINE = """
format = 1
machines.Saw.setup = "4 min"
machines."=Drill <b>".setup = "6 min"
[parts.A]
demand = "30/h"
route = [{ machine = "Saw", time = "50 s" }, { machine = "=Drill <b>", time = "40 s" }]
[parts.B]
demand = "12/h"
route = [{ machine = "Saw", time = "70 s" }, { machine = "=Drill <b>", time = "90 s" }]
"""
DRILL = "=Drill <b>"
THREE_SHIFTS = """
[calendar]
timezone = "Europe/Berlin"
shifts = [
  { name = "Early", days = "Mon-Sun", start = "06:00", end = "14:07", breaks = [{ start = "09:00", end = "09:30" }] },
  { name = "Late", days = "Mon-Sun", start = "14:00", end = "21:00" },
  { days = "Mon-Sun", start = "22:00", end = "06:00" },
]
"""  # noqa: E501
FAULTS = """
time_factor = { Saw = 1.2 }
stops = [{ machine = "Saw", at = "1 h", for = "20 min", every = "3 h" }]
"""


def length_s(period):
    return (datetime.fromisoformat(period["end"]) - datetime.fromisoformat(period["start"])).total_seconds()


def assert_adds_up(report):
    for shift in report["shifts"]:
        for it in shift["machines"].values():
            assert sum(it[f"{state}_s"] for state in STATES) == pytest.approx(length_s(shift), abs=0.01)
    for name, total in report["total"]["machines"].items():
        for key in ("pieces", "setups", "stops", "running_s", "unknown_s"):
            parts = [shift["machines"][name][key] or 0 for shift in report["shifts"]]
            assert sum(parts) == pytest.approx(total[key] or 0, abs=0.1)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        works = JournalledCell(patch, tmp_path_factory.mktemp("day"), LINE + THREE_SHIFTS, FAULTS)
        return works.run(20 * HOUR).stop()


def test_times_pieces_changeovers_and_stops_are_the_plants_own(day, capsys):
    report = report_of(capsys, day.folder)
    assert_adds_up(report)
    for name, it in report["total"]["machines"].items():
        for state, seconds in day.seconds(name).items():
            assert it[f"{state}_s"] == pytest.approx(seconds, abs=2), (name, state)
        assert (it["pieces"], it["setups"]) == (day.made(name), day.plant.stations[name].setups)
        assert it["off_s"] == pytest.approx(1800, abs=1)
    saw, drill = report["total"]["machines"].values()
    assert (saw["stops"], drill["stops"]) == (6, 0)
    assert saw["performance"] == pytest.approx(1 / 1.2, abs=0.005)
    assert drill["performance"] == pytest.approx(1, abs=0.005)
    assert saw["availability"] == pytest.approx(
        saw["running_s"] / (saw["running_s"] + saw["changeover_s"] + saw["down_s"]), abs=1e-4
    )
    assert {loss["state"] for loss in saw["losses"][:4]} >= {"slow", "down"}
    for it in saw["changeovers"].values():
        assert it["took_s"] / it["count"] == pytest.approx(240, abs=0.1) == it["planned_s"] / it["count"]


def test_without_a_scrap_counter_quality_is_unknown_and_oee_has_only_a_ceiling(day, capsys):
    saw = report_of(capsys, day.folder)["total"]["machines"]["Saw"]
    assert saw["scrap"] is saw["quality"] is saw["oee"] is None
    assert saw["oee_at_most"] == pytest.approx(saw["availability"] * saw["performance"], abs=1e-4)
    assert "scrap ?, OEE at most" in printed(capsys, "report", day.folder).out


def test_shifts_have_their_names_and_an_overlap_belongs_to_the_later_one(day, capsys):
    shifts = report_of(capsys, day.folder)["shifts"]
    assert [(it["name"], it["start"][11:16], it["end"][11:16], it["whole"]) for it in shifts] == [
        ("Early", "06:00", "14:00", True),
        ("Late", "14:00", "21:00", True),
        ("22:00 to 06:00", "22:00", "02:00", False),
    ]


@pytest.mark.parametrize(("evening", "hours"), [("2027-03-27T20:00+01:00", 7), ("2027-10-30T20:00+02:00", 9)])
def test_a_night_in_which_the_clocks_change_adds_up(tmp_path, monkeypatch, capsys, evening, hours):
    works = JournalledCell(monkeypatch, tmp_path, LINE + THREE_SHIFTS, start=evening).run(12 * HOUR).stop()
    report = report_of(capsys, tmp_path)
    assert_adds_up(report)
    night = report["shifts"][1]
    assert (length_s(night), night["machines"]["Saw"]["unknown_s"]) == (hours * HOUR, 0)
    assert report["total"]["machines"]["Saw"]["pieces"] == works.made("Saw")


def test_without_a_calendar_each_day_is_a_shift(tmp_path, monkeypatch, capsys):
    evening = datetime(2027, 1, 4, 23).astimezone().isoformat()
    JournalledCell(monkeypatch, tmp_path, LINE, start=evening).run(2 * HOUR).stop()
    report = report_of(capsys, tmp_path, "--since", "2027-01-04", "--until", "2027-01-06")
    assert_adds_up(report)
    assert [length_s(it) for it in report["shifts"]] == [86_400] * 2
    assert [round(it["machines"]["Saw"]["unknown_s"]) for it in report["shifts"]] == [23 * HOUR] * 2


def test_time_outside_a_machines_own_hours_is_not_held_against_it(tmp_path, monkeypatch, capsys):
    own = """
        machines.Saw.shifts = [{ days = "Mon-Sun", start = "06:00", end = "20:00" }]
        machines.Saw.off = [{ from = 2027-01-04T18:00:00, to = 2027-01-04T19:00:00 }]
    """
    cell = LINE.replace("[parts.A]", f"{own}\n[parts.A]").replace("30/h", "15/h") + THREE_SHIFTS
    JournalledCell(monkeypatch, tmp_path, cell, start="2027-01-04T14:00+01:00").run(7 * HOUR).stop()
    report = report_of(capsys, tmp_path, "--until", "2027-01-05T06:00")
    assert_adds_up(report)
    late, night = (shift["machines"] for shift in report["shifts"])
    assert (late["Saw"]["off_s"], late[DRILL]["off_s"]) == pytest.approx((2 * HOUR, 0), abs=1)
    assert (night["Saw"]["off_s"], night[DRILL]["unknown_s"]) == (8 * HOUR, 8 * HOUR)


def test_a_period_cut_anywhere_loses_no_piece(day, capsys):
    cuts = ["2027-01-04T05:00", "2027-01-04T08:02:11", "2027-01-04T15:33:20", "2027-01-05T03:00"]
    reports = [report_of(capsys, day.folder, "--since", a, "--until", b) for a, b in pairwise(cuts)]
    for report in reports:
        assert_adds_up(report)
    assert sum(it["total"]["machines"]["Saw"]["pieces"] for it in reports) == day.made("Saw")


def test_a_period_without_records_is_unknown_and_says_so(day, capsys):
    period = ["--since", "2027-02-01T06:00", "--until", "2027-02-01T14:00"]
    saw = report_of(capsys, day.folder, *period)["total"]["machines"]["Saw"]
    assert (saw["unknown_s"], saw["off_s"], saw["idle_s"]) == (7.5 * HOUR, 0.5 * HOUR, 0)
    assert saw["pieces"] is saw["availability"] is None
    assert "Saw: what it did is unknown for 7.5 h" in printed(capsys, "report", day.folder, *period).err


def test_a_killed_controller_loses_no_piece_and_its_absence_is_unknown(tmp_path, monkeypatch, capsys):
    works = JournalledCell(monkeypatch, tmp_path, LINE)
    for _ in range(8):
        works.run(1111).kill("Saw")
        works.run(300).start("Saw")
    works.run(600).stop()
    saw = report_of(capsys, tmp_path)["total"]["machines"]["Saw"]
    assert saw["pieces"] == works.made("Saw")
    assert 8 * 300 <= saw["unknown_s"] <= 8 * (300 + 200)
    assert all(saw[f"{state}_s"] <= seconds + 1 for state, seconds in works.seconds("Saw").items())
    assert saw["performance"] == pytest.approx(1, abs=0.06)


def test_a_machine_that_beats_its_cell_file_is_flagged(tmp_path, monkeypatch, capsys):
    JournalledCell(monkeypatch, tmp_path, LINE, "time_factor = { Saw = 0.9 }").run(3 * HOUR).stop()
    machines = report_of(capsys, tmp_path)["total"]["machines"]
    assert [it["too_fast"] for it in machines.values()] == [True, False]
    assert "faster than the cell file" in printed(capsys, "report", tmp_path).out


def test_idle_time_has_its_cause(tmp_path, monkeypatch, capsys):
    cell = LINE.replace('"40 s" }', '"40 s", capacity = 8 }').replace('"90 s" }', '"90 s", capacity = 8 }')
    stop = f'stops = [{{ machine = "{DRILL}", at = "1 h", for = "2 h" }}]'
    works = JournalledCell(monkeypatch, tmp_path, cell, stop).run(3.5 * HOUR)
    works.plcs["Saw"].switch(works.plant.agenda.now_s, remote=False)
    works.run(HOUR).stop()
    lost = report_of(capsys, tmp_path)["total"]["machines"]["Saw"]["losses"]
    assert sum(it["seconds"] for it in lost if it["state"] == "no_room" and ".2" in it["cause"]) > HOUR
    assert next(it["seconds"] for it in lost if it["cause"] == "in manual") == pytest.approx(HOUR, abs=360)


def test_what_a_shadow_pretends_is_not_reported(tmp_path, monkeypatch, capsys):
    JournalledCell(monkeypatch, tmp_path, LINE, mode="shadow").run(HOUR).stop()
    saw = report_of(capsys, tmp_path, "--since", "2027-01-04", "--until", "2027-01-05")["total"]["machines"][
        "Saw"
    ]
    assert (saw["unknown_s"], saw["pieces"]) == (24 * HOUR, None)


def test_a_journal_without_a_time_sheet_gives_what_its_commands_tell(tmp_path, monkeypatch, capsys):
    works = JournalledCell(monkeypatch, tmp_path, LINE, FAULTS).run(8 * HOUR).stop()
    with closing(sqlite3.connect(tmp_path / "Saw.journal")) as journal, journal:
        journal.execute("DELETE FROM records WHERE kind = 'time_spent'")
        (made,) = journal.execute("SELECT sum(json_extract(detail, '$.made')) FROM records").fetchone()
    report = report_of(capsys, tmp_path / "Saw.journal")
    assert_adds_up(report)
    saw = report["total"]["machines"]["Saw"]
    assert (saw["pieces"], saw["stops"]) == (made, 3)
    for state, seconds in works.seconds("Saw").items():
        assert saw[f"{state}_s"] == pytest.approx(seconds, abs=0.1 * 8 * HOUR), state
    assert saw["performance"] == pytest.approx(1 / 1.2, abs=0.02)


def test_a_damaged_journal_gives_what_is_readable(day, tmp_path, capsys):
    shutil.copytree(day.folder, tmp_path / "state")
    path = tmp_path / "state" / "Saw.journal"
    content = bytearray(path.read_bytes())
    page = content.index(b"time_spent", len(content) // 2) // 4096 * 4096
    content[page : page + 4096] = bytes(4096)
    path.write_bytes(content)
    report = report_of(capsys, path.parent)
    assert_adds_up(report)
    saw = report["total"]["machines"]["Saw"]
    assert 0.8 * day.made("Saw") < saw["pieces"] < day.made("Saw")
    assert saw["unknown_s"] > 60
    assert "Saw.journal is damaged" in report["notes"][0]
    path.write_bytes(b"no journal")
    machines = report_of(capsys, path.parent)["total"]["machines"]
    assert (machines["Saw"]["pieces"], machines[DRILL]["pieces"]) == (None, day.made(DRILL))
    with pytest.raises(InputError, match="is damaged, or is no journal"):
        report_of(capsys, path)


def test_a_journal_that_was_set_aside_is_read_and_a_copy_counts_once(day, tmp_path, capsys):
    shutil.copy(day.folder / "Saw.journal", tmp_path / "Saw.journal.damaged-20270105T000000Z-1")
    (tmp_path / "Saw.journal").touch()
    assert report_of(capsys, tmp_path)["total"]["machines"]["Saw"]["pieces"] == day.made("Saw")
    shutil.copytree(day.folder, tmp_path / "backup")
    assert report_of(capsys, tmp_path)["total"]["machines"]["Saw"]["pieces"] == day.made("Saw")


def test_names_stay_text_in_csv_and_on_the_page(day, tmp_path, capsys):
    text = printed(capsys, "report", day.folder, "--csv", "--report", tmp_path / "shifts.html").out
    assert text.startswith("\ufeff")
    rows = list(csv.DictReader(io.StringIO(text[1:])))
    assert [row["machine"] for row in rows] == ["Saw", f"'{DRILL}"] * 3
    assert sum(int(row["pieces"]) for row in rows[::2]) == day.made("Saw")
    assert rows[0]["scrap"] == rows[0]["oee"] == ""
    page = (tmp_path / "shifts.html").read_text()
    assert page.count("=Drill &lt;b&gt;</h3>") == 4
    assert DRILL not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--since", "yesterday"], '--since: "yesterday" is no time'),
        (["--since", "2027-01-04", "--until", "2027-01-04"], "is the start of that day"),
        (["--until", "0027-01-04"], "Check the year"),
        (["--csv"], "two formats"),
        (["--report", "/"], "Name a file that can be written"),
    ],
)
def test_bad_options_are_explained(day, capsys, arguments, message):
    with pytest.raises(InputError, match=message):
        report_of(capsys, day.folder, *arguments)


def test_memory_does_not_grow_with_the_journal(day, tmp_path):
    def peak_bytes(days):
        path = shutil.copy(day.folder / "Saw.journal", tmp_path)
        with closing(sqlite3.connect(path)) as journal, journal:
            (last,) = journal.execute("SELECT max(id) FROM records").fetchone()
            for later in range(1, days):
                journal.execute(
                    "INSERT INTO records SELECT NULL, at + ?, kind, cell_version, detail FROM records"
                    " WHERE id <= ? AND kind = 'time_spent'",
                    (later * 86_400, last),
                )
        journals = Journals(tmp_path / "Saw.journal")
        tracemalloc.start()
        report = Report(journals.cell, journals.machines(), timelines=True)
        assert sum(len(json.dumps(shift)) > 0 for shift in report.shifts()) == 3 * days
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert report.total()["machines"]["Saw"]["pieces"] == days * day.made("Saw")
        return peak

    assert peak_bytes(8) < 1.3 * peak_bytes(2)


@pytest.mark.parametrize("size", [1, 2])
def test_a_note_names_the_machines_whose_changeovers_may_include_a_wait(tmp_path, monkeypatch, capsys, size):
    crew = f'[crews.Setters]\nsize = {size}\nmachines = ["Saw", "{DRILL}"]'
    JournalledCell(monkeypatch, tmp_path, LINE + crew).run(3 * HOUR).stop()
    notes = report_of(capsys, tmp_path)["notes"]
    assert ("Saw: its changeovers include any wait for a setter." in notes) == (size == 1)
