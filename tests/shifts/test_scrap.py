from datetime import date

import pytest

from cellctl.cell.book import Book, Order
from cellctl.cell.load import parse_cell
from cellctl.errors import InputError
from cellctl.policy.ledger import Ledger
from cellctl.runtime.accepted import Unconfirmed, accept
from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.journal.replay import replay
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from simulators.scenario import parse_scenario
from simulators.simulation.virtual import Simulation
from tests.support.journalled import JournalledCell, report_of

HOUR = 3600
PRESS = """
format = 1
machines.M.setup = "3 min"
parts.A = { demand = "60/h", supply = "stock", route = [{ machine = "M", time = "20 s" }] }
parts.B = { demand = "30/h", supply = "stock", route = [{ machine = "M", time = "30 s" }] }
"""
PLANNED = PRESS.replace('"60/h",', '"60/h", split = { Bad = 0.1 },') + "parts.Bad = {}\n"


def made_of_a(works):
    station = works.plant.stations["M"]
    return station.toolings["A.1"].taken - station.pieces_in_hand * (station.set_up_for == "A.1")


def run(monkeypatch, folder, cell, every, shown=lambda rejected: rejected, hours=6):
    """Every so manieth piece of A is rejected."""
    works = JournalledCell(monkeypatch, folder, cell)
    if every:
        works.scrap["M"] = lambda: shown(made_of_a(works) // every)
    return works.run(hours * HOUR)


def owed_of_a(works):
    return works.scanners["M"].step.state.ledger.owed["A.1"]


@pytest.mark.parametrize(("cell", "every", "kept"), [(PRESS, 5, 1), (PLANNED, 10, 0.9), (PLANNED, 5, 0.9)])
def test_what_is_rejected_beyond_the_plan_is_made_again(tmp_path, monkeypatch, cell, every, kept):
    works = run(monkeypatch, tmp_path, cell, every)
    demanded = works.cell.parts["A"].rate_per_s * kept * 6 * HOUR
    good = made_of_a(works) - made_of_a(works) // every
    assert good + owed_of_a(works) * kept == pytest.approx(demanded, abs=4)
    assert owed_of_a(works) < 30
    works.stop()
    with read_journal(tmp_path / "M.journal") as journal:
        outcome, again = (
            replay(journal),
            journal.value("SELECT count(*) FROM records WHERE kind = 'make_again'"),
        )
    assert outcome.difference is None
    assert 0 < again <= outcome.decisions or (every, kept, again) == (10, 0.9, 0)


def test_with_orders_a_rejected_piece_no_longer_counts_as_made():
    ledger = Ledger(0.0, owed={"A.1": 0.0}, made={"A.1": 50, "A.2": 40})
    assert ledger.take_back("A.1", 3) and ledger.take_back("A.2", 2)
    assert (ledger.made, ledger.owed) == ({"A.1": 47, "A.2": 38}, {"A.1": 3})


@pytest.mark.parametrize("cell", [PRESS, PLANNED], ids=["no split", "split"])
def test_a_simulation_and_a_live_cell_both_make_good_what_the_scenario_rejects(tmp_path, monkeypatch, cell):
    scenario = "rejects = { M = 0.2 }"
    works = JournalledCell(monkeypatch, tmp_path, cell, scenario)
    works.scrap["M"] = lambda: works.plant.stations["M"].scrap
    works.run(12 * HOUR)
    faults = parse_scenario(f"format = 1\n{scenario}", works.cell)
    simulated = Simulation(works.cell, 12 * HOUR, scenario=faults, lumps=True).run()["parts"]["A"]
    assert works.plant.stations["M"].scrap > 250
    assert simulated["produced"] == pytest.approx(simulated["demanded"], abs=30)
    assert works.plant.routers["A"].produced == pytest.approx(simulated["demanded"], abs=30)


def test_an_order_is_filled_although_both_its_steps_reject_pieces():
    cell = parse_cell("""format = 1
        machines = { M.setup = "3 min", N.setup = "3 min" }
        parts.A.route = [{ machine = "M", time = "20 s" }, { machine = "N", time = "20 s" }]""")
    faults = parse_scenario("format = 1\nstart = 2027-01-04\nrejects = { M = 0.1, N = 0.2 }", cell)
    book = Book((Order("1", "A", date(2027, 1, 8), 400),))
    summary = Simulation(cell, 6 * 24 * HOUR, scenario=faults, book=book).run()
    assert (summary["orders"]["late"], summary["parts"]["A"]["produced"]) == (0, 400)


def flickering():
    readings = iter(range(10**9))
    return lambda rejected: (500 + rejected, 500 + rejected, 0, None)[next(readings) % 4]


@pytest.mark.parametrize(
    "shown",
    [
        pytest.param(lambda n: (65_530 + n) % 65_536, id="wraps"),
        pytest.param(lambda n: (32_760 + n + 32_768) % 65_536 - 32_768, id="wraps with a sign"),
        pytest.param(lambda n: (9_995 + n) % 10_000, id="four digits"),
        pytest.param(lambda n: 700 + n if n <= 9 else n - 9, id="reset unseen"),
        pytest.param(lambda n: 62_000 + n if n <= 9 else n - 9, id="reset near the top"),
        pytest.param(flickering(), id="a gateway shows 0"),
    ],
)
def test_a_counter_that_wraps_or_resets_loses_nothing(tmp_path, monkeypatch, capsys, shown):
    works = run(monkeypatch, tmp_path, PRESS, 5, shown, hours=1)
    works.kill("M")
    works.run(300).start("M")
    works.run(HOUR / 2)
    for _ in range(4):
        works.run(0)
    it = report_of(capsys, works.stop().folder)["total"]["machines"]["M"]
    assert it["scrap"] == it["operations"]["A.1"]["scrap"] == made_of_a(works) // 5 > 15
    assert it["quality"] == pytest.approx(1 - it["scrap"] / it["pieces"], abs=1e-4)
    assert it["oee"] == pytest.approx(it["availability"] * it["performance"] * it["quality"], abs=1e-3)


def test_a_counter_that_someone_sets_forward_orders_no_pieces(tmp_path, monkeypatch):
    works = run(monkeypatch, tmp_path, PRESS, 5, lambda n: n + 20_000 * (n > 3), hours=1)
    assert owed_of_a(works) < 30


def site_with(scrap, text=None):
    text = text or site_text(parse_cell(PRESS), "mqtt", 1883)
    return parse_site(text.replace("[machines.M]\n", f"[machines.M]\nscrap = {scrap}\n"))


@pytest.mark.parametrize(
    ("scrap", "message"),
    [
        ('"Count1"', "machines.M.scrap: this is also the count of A.1"),
        ('{ source = "Camera", tag = "Bad" }', 'machines.M.scrap.source: there is no source "Camera"'),
        ("{}", "machines.M.scrap.tag: missing"),
    ],
)
def test_a_scrap_counter_is_checked_like_a_count(scrap, message):
    with pytest.raises(InputError, match=message):
        site_with(scrap).check(parse_cell(PRESS))


def test_a_buffers_tag_becomes_the_scrap_counter_only_when_confirmed(tmp_path):
    cell, journal = parse_cell(PRESS), tmp_path / "M.journal"
    first = accept("M", cell, site_with('"Bad"'), None, journal)
    assert accept("M", cell, site_with('"Bad"'), first, journal).confirmed == ()
    moved = site_text(cell, "mqtt", 1883).replace('"Count1"', '"Count9"')
    with pytest.raises(Unconfirmed, match=r"count Count1 was A\.1, and would be scrap"):
        accept("M", cell, site_with('"Count1"', moved), first, journal)
