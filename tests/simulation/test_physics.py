"""Machines commanded by hand, without a controller."""

from collections import Counter
from random import Random

import pytest

from cellctl.control.handshake import Ending
from simulators.physics.plant import Plant
from simulators.physics.routing import Divider
from tests.simulation.rig import cell_of, scenario_of

LINE = """
machines = { M = { setup = "10 s" }, N = { setup = "0 s" } }
[parts.P]
demand = "1/week"
route = [{ machine = "M", time = "4 s" }, { machine = "N", time = "1 s", KEYS }]
"""


class Bench:
    """The line, with pieces before M and a list of the ends of M's commands."""

    def __init__(self, pieces=100, scenario="", keys="capacity = 1000"):
        cell = cell_of(LINE.replace("KEYS", keys))
        self.plant = Plant(cell, scenario_of(cell, f'initial_stock."P.1" = {pieces}\n{scenario}'), 0)
        self.run_until = self.plant.agenda.run_until
        self.first, self.second = self.plant.stations.values()
        self.first.set_up_for, self.second.set_up_for = "P.1", "P.2"
        self.before, self.after = self.plant.racks.values()
        self.ends = []
        self.first.on_end = lambda now_s, ending: self.ends.append((pytest.approx(now_s), ending))


def stop(at_s, for_s):
    return f'[[stops]]\nmachine = "M"\nat = "{at_s} s"\nfor = "{for_s} s"\n'


@pytest.mark.parametrize(
    ("stops", "end_s"),
    [("", 10), (stop(3, 100), 110), (stop(3, 100) + stop(50, 100), 157), (stop(11, 5), 10)],
)
def test_a_changeover_resumes_where_it_stopped_and_overlapping_stops_count_once(stops, end_s):
    bench = Bench(scenario=stops)
    bench.first.set_up_for = None
    bench.first.change_over(0, "P.1")
    bench.run_until(end_s - 0.1)
    assert bench.first.set_up_for is None
    bench.run_until(1000)
    assert bench.ends == [(end_s, Ending.COMPLETE)]
    assert bench.first.seconds(1000)["changeover"] == pytest.approx(10)


def test_a_piece_resumes_where_it_stopped():
    bench = Bench(scenario=stop(5, 100))
    bench.first.run(0, 3, 4)
    bench.run_until(107.9)
    assert (bench.before.level, bench.after.level) == (98, 1)
    bench.run_until(1000)
    assert bench.ends == [(112, Ending.COMPLETE)]
    spent_s = {state: it for state, it in bench.first.seconds(112).items() if it}
    assert spent_s == pytest.approx({"running": 12, "down": 100})


@pytest.mark.parametrize(("stops", "end_s"), [("", 40), (stop(15, 100), 140)])
def test_starving_uses_the_quota_and_being_down_does_not(stops, end_s):
    bench = Bench(pieces=2, scenario=stops)
    bench.first.run(0, 10, 4)
    bench.run_until(1000)
    assert bench.ends == [(end_s, Ending.COMPLETE)]
    assert (bench.first.made, bench.first.used(1000)) == (2, 10)


def test_a_piece_that_comes_while_a_starved_machine_is_down_waits_for_the_repair():
    bench = Bench(pieces=0, scenario=stop(5, 100))
    bench.first.run(0, 10, 4)
    bench.run_until(50)
    bench.before.send(50)
    bench.run_until(108.9)
    assert bench.after.level == 0
    bench.run_until(109)
    assert bench.after.level == 1


def test_a_run_that_may_not_starve_ends_when_the_buffer_is_empty():
    bench = Bench(pieces=2)
    bench.first.run(0, 10, 0)
    bench.run_until(1000)
    assert bench.ends == [(8, Ending.EMPTY)]


def test_a_blocked_machine_holds_its_piece_until_there_is_room_and_uses_no_quota():
    bench = Bench(keys="capacity = 2")
    bench.first.run(0, 4, 4)
    bench.run_until(500)
    assert (bench.first.activity, bench.first.used(500), bench.after.level) == ("blocked", 3, 2)
    bench.second.run(500, 100, 1)
    bench.run_until(1000)
    assert bench.ends == [(504, Ending.COMPLETE)]
    assert bench.first.blocked_seconds(1000) == {"P.2": 488}
    assert (bench.after.peak, bench.plant.routers["P"].produced) == (2, 4)


def test_a_machine_that_stops_while_blocked_unloads_only_after_its_repair():
    bench = Bench(keys="capacity = 2", scenario=stop(100, 500))
    bench.first.run(0, 4, 4)
    bench.run_until(500)
    bench.second.run(500, 1000, 1)
    bench.run_until(599)
    assert bench.plant.routers["P"].produced == 2
    bench.run_until(1000)
    assert bench.ends == [(604, Ending.COMPLETE)]
    assert bench.first.blocked_seconds(1000) == {"P.2": 88}


def test_a_run_that_is_told_to_end_finishes_its_piece():
    bench = Bench()
    bench.first.run(0, 10, 4)
    bench.run_until(5)
    bench.first.end_run(5, Ending.STOPPED)
    bench.run_until(1000)
    assert (bench.ends, bench.after.level) == ([(8, Ending.STOPPED)], 2)


@pytest.mark.parametrize(("stops", "end_s"), [("", 6), (stop(1, 100), 106)])
def test_a_late_command_starts_late_even_across_a_stop(stops, end_s):
    bench = Bench(scenario=stops)
    bench.first.run(0, 1, 4, delay_s=2)
    bench.run_until(1000)
    assert bench.ends == [(end_s, Ending.COMPLETE)]


def test_transport_takes_any_time_up_to_its_limit_and_never_longer():
    bench = Bench(keys='transport = "30 s"')
    arrivals_s = []
    bench.after.on_piece["test"] = arrivals_s.append
    for _ in range(1000):
        bench.after.send(0)
    bench.run_until(1000)
    assert len(arrivals_s) == 1000
    assert 0 <= min(arrivals_s) < 1
    assert 29 < max(arrivals_s) <= 30


def test_a_piece_in_transit_has_its_place_in_the_rack_reserved():
    bench = Bench(keys='transport = "1000 s", capacity = 3')
    bench.first.run(0, 50, 4)
    bench.run_until(5000)
    assert (bench.after.peak, bench.first.made) == (3, 4)


@pytest.mark.parametrize("seed", range(20))
def test_an_exact_split_is_never_a_whole_piece_off_any_share(seed):
    random = Random(seed)
    weights = [random.random() ** 3 + 0.001 for _ in range(random.randint(2, 6))]
    shares = {outlet: weight / sum(weights) for outlet, weight in enumerate(weights)}
    divider, dealt = Divider(shares), Counter()
    for count in range(1, 500):
        dealt[divider.next()] += 1
        assert all(abs(dealt[outlet] - share * count) < 1 + 1e-9 for outlet, share in shares.items())
