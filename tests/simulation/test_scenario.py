"""Every key of the scenario file."""

from itertools import pairwise
from statistics import fmean, stdev, variance

import pytest

from cellctl.cell.load import parse_cell
from cellctl.errors import InputError
from simulators.scenario import load_scenario, parse_scenario
from simulators.studies.findings import verdict
from tests.simulation.rig import HOUR, SMALL, cell_of, example, scenario_of, simulation_of, study_of
from tests.support.commands import CELLS, SCENARIOS, cellctl

ALONE = """
machines.M.setup = "10 s"
parts.P = { demand = "6/min", route = [{ machine = "M", time = "2 s", capacity = 5000 }], split.Scrap = 0.1 }
parts.Scrap = {}
"""


def machine_figures(scenario, duration_s=10_000, text=ALONE, **options):
    return simulation_of(cell_of(text), duration_s, scenario, **options).run()["machines"]["M"]


def durations_s(scenario, code):
    found = []

    def listen(now_s, machine, event):
        if event.kind == "finished" and event.stored()["code"] == code:
            found.append(event.stored()["took_s"])

    machine_figures(scenario, text=SMALL, duration_s=20_000, listener=listen)
    return found


def test_command_latency_is_added_to_each_command():
    assert durations_s('command_latency = "0.5 s"', "SETUP")[:50] == pytest.approx([20.5] * 50)
    assert durations_s('command_latency = "0.5 s"', "RUN")[0] == pytest.approx(
        durations_s("", "RUN")[0] + 0.5
    )


@pytest.mark.parametrize(("every", "down_s"), [("", 100), (', every = "1000 s"', 1000)])
def test_a_stop_happens_once_or_again_and_again(every, down_s):
    assert (
        machine_figures(f'stops = [{{ machine = "M", at = "500 s", for = "100 s"{every} }}]')["down_s"]
        == down_s
    )


def test_arrivals_go_on_during_a_stop():
    summary = simulation_of(
        cell_of(ALONE), 2000, 'stops = [{ machine = "M", at = "505 s", for = "900 s" }]'
    ).run()
    assert summary["buffers"]["P.1"]["max"] == 90


def test_a_shutdown_stops_arrivals_too_and_is_left_out_of_the_duration_and_the_figures():
    times_s = []
    scenario = 'shutdowns = [{ at = "505 s", for = "60 h" }]'
    simulation = simulation_of(
        cell_of(ALONE), 2000, scenario, listener=lambda now_s, *_: times_s.append(now_s)
    )
    assert simulation.run() == simulation_of(cell_of(ALONE), 2000).run()
    assert simulation.links["M"].state.ledger.owed_at_s > 60 * HOUR, "the controller's clock ran on"


def test_a_time_factor_slows_pieces_and_not_changeovers():
    figures = machine_figures("time_factor = { M = 1.5 }", 10_009)
    assert (figures["running_s"], figures["changeover_s"]) == (1000 * 3, 10)


def test_breakdowns_cost_their_share_of_the_time_and_differ_by_seed():
    scenario = 'breakdowns = [{ machine = "M", mtbf = "40 s", mttr = "10 s" }]'
    down_s = [machine_figures(scenario, seed=seed)["down_s"] for seed in range(5)]
    assert fmean(down_s) == pytest.approx(2000, rel=0.1)
    assert len(set(down_s)) == 5


def test_two_policies_meet_the_same_breakdowns_and_arrivals():
    scenario = 'arrivals = "poisson"\nbreakdowns = [{ machine = "M", mtbf = "400 s", mttr = "10 s" }]'
    met = []
    for policy in ("backoff", "clear"):
        simulation = simulation_of(cell_of(SMALL).scheduled(policy), 5000, scenario)
        met.append((simulation.run()["machines"]["M"]["down_s"], simulation.plant.supplies["A"].arrived))
    assert met[0] == met[1]


def test_variation_spreads_changeover_and_piece_times_about_their_means():
    setups_s = durations_s("variation = 0.25", "SETUP")
    assert (fmean(setups_s), stdev(setups_s)) == pytest.approx((20, 5), rel=0.15)
    running_s = machine_figures("variation = 0.25", 10_009)["running_s"]
    assert running_s != 2000
    assert running_s == pytest.approx(2000, rel=0.03)


def counts_in_each_1000_s(scenario, count):
    simulation = simulation_of(cell_of(ALONE), 100_005, scenario)
    totals = []
    for time_s in range(5, 100_006, 1000):
        simulation.run_until(time_s)
        totals.append(count(simulation.plant))
    return [after - before for before, after in pairwise(totals[1:])]


@pytest.mark.parametrize(("arrivals", "spread"), [("steady", 0), ("poisson", 100)])
def test_arrivals_are_evenly_spaced_or_poisson(arrivals, spread):
    counts = counts_in_each_1000_s(f'arrivals = "{arrivals}"', lambda plant: plant.supplies["P"].arrived)
    assert fmean(counts) == pytest.approx(100, rel=0.03)
    assert variance(counts) == pytest.approx(spread, rel=0.4)


@pytest.mark.parametrize(("splits", "spread"), [("exact", 0), ("random", 9)])
def test_splits_are_exact_or_binomial(splits, spread):
    counts = counts_in_each_1000_s(f'splits = "{splits}"', lambda plant: plant.routers["Scrap"].produced)
    assert fmean(counts) == pytest.approx(10, rel=0.1)
    assert variance(counts) == pytest.approx(spread, rel=0.4)


def test_a_demand_change_scales_arrivals_and_what_is_demanded():
    scenario = 'demand_changes = [{ at = "1000 s", factor = 2 }, { at = "2000 s", factor = 0.5 }]'
    part = simulation_of(cell_of(ALONE), 3010, scenario).run()["parts"]["P"]
    assert part == {"produced": 350, "demanded": 350.5}


def test_initial_stock_is_there_at_the_start_and_is_worked_off():
    summary = simulation_of(cell_of(ALONE), 2005, 'initial_stock = { "P.1" = 300 }').run()
    assert (summary["wip_max"], summary["parts"]["P"]["produced"]) == (301, 500)


@pytest.mark.parametrize(
    ("scenario", "load"),
    [
        ("time_factor.M = 2", 1.2),
        ('demand_changes = [{ at = "1 s", factor = 1.7 }]', 1.02),
        ('stops = [{ machine = "M", at = "0 s", for = "50 s", every = "100 s" }]', 1.2),
        ('breakdowns = [{ machine = "M", mtbf = "50 s", mttr = "50 s" }]', 1.2),
    ],
)
def test_a_scenario_that_leaves_a_machine_too_little_time_is_said_to(scenario, load):
    summary = study_of(cell := cell_of(SMALL), 2000, scenario).run()
    assert verdict(summary, cell).outcome == "overloaded"
    assert f"the work on M takes {load:.0%} of the time" in summary["warnings"][0]


def test_what_would_begin_after_the_end_is_pointed_out():
    summary = study_of(cell_of(ALONE), 1000, 'stops = [{ machine = "M", at = "1 d", for = "1 h" }]').run()
    assert summary["warnings"] == ["The run ends before these parts of the scenario begin: stops[1]."]


def test_a_name_is_known_however_its_spaces_and_accents_were_typed():
    cell = cell_of(ALONE.replace("machines.M", 'machines."Fräse 1"').replace('"M"', '"Fräse 1"'))
    typed = '" Fra\u0308se  1"'
    scenario = scenario_of(
        cell,
        f'stops = [{{ machine = {typed}, at = "1 s", for = "1 s" }}]\ntime_factor.{typed} = 2\n'
        f'breakdowns = [{{ machine = {typed}, mtbf = "1 h", mttr = "1 s" }}]',
    )
    assert {scenario.stops[0].machine, scenario.breakdowns[0].machine, *scenario.time_factor} == {"Fräse 1"}


def test_every_example_is_accepted():
    cells = {
        "nine": example("nine-machines"),
        "overhaul": example("one-setter"),
        "moulding": parse_cell(cellctl("import", CELLS.parent / "sheets" / "moulding-shop.csv").stdout),
    }
    scenarios = [
        load_scenario(path, cells.get(path.stem.split("-")[0], example("loop")))
        for path in SCENARIOS.glob("*.toml")
    ]
    assert len(scenarios) >= 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("command_latency = 3", "command_latency: .*no unit"),
        ('command_latency = "-1 s"', "command_latency: .*negative"),
        ('comand_latency = "1 s"', 'comand_latency: unknown key. Did you mean "command_latency"'),
        ('stops = [{ machine = "m", at = "1 s", for = "1 s" }]', r'stops\[1\].machine: .*Did you mean "M"'),
        ('stops = [{ machine = "M", at = "1 s" }]', r"stops\[1\].for: missing"),
        ('stops = [{ machine = "M", at = "1 s", for = "0 s" }]', r"stops\[1\].for: zero"),
        ('stops = [{ machine = "M", at = "1 s", for = "2 s", every = "2 s" }]', r"stops\[1\]: .*never run"),
        ('stops = { machine = "M" }', "stops: this is not a list"),
        ('shutdowns = [{ at = "1 s", for = "1 s", machine = "M" }]', r"shutdowns\[1\].machine: unknown key"),
        ("time_factor = { N = 2 }", 'time_factor.N: .*no machine "N"'),
        ("time_factor = { M = 0 }", "time_factor.M: .*too small"),
        ("time_factor = { M = nan }", "time_factor.M: .*not a finite number"),
        ("time_factor = 2", "time_factor: this is not a table"),
        (
            'breakdowns = [{ machine = "X", mtbf = "1 h", mttr = "1 s" }]',
            r"breakdowns\[1\].machine: .*no machine",
        ),
        ('breakdowns = [{ machine = "M", mtbf = "1 ms", mttr = "1 s" }]', r"breakdowns\[1\]: .*mtbf longer"),
        ('breakdowns = [{ machine = "M", mtbf = "1 h", mttr = "inf s" }]', r"breakdowns\[1\].mttr: "),
        ("variation = -0.1", "variation: .*too small"),
        ('variation = "20%"', "variation: this is not a number"),
        ('arrivals = "random"', "arrivals: .*'steady' or 'poisson'"),
        ('splits = "poisson"', "splits: .*'exact' or 'random'"),
        ('demand_changes = [{ at = "1 h", factor = 0 }]', r"demand_changes\[1\].factor: .*too small"),
        ('initial_stock = { "P.2" = 1 }', 'initial_stock."P.2": .*no buffer'),
        ('initial_stock = { "P.1" = 1.5 }', 'initial_stock."P.1": .*whole number'),
        ('initial_stock = { "P.1" = 5001 }', 'initial_stock."P.1": the rack holds only 5,000'),
        ("start = 2027-01-04", "start: .*no calendar"),
        ("start = 0001-01-01", "start: this is out of range"),
        ('start = "soon"', "start: .*2027-01-04"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_remedy(text, message):
    with pytest.raises(InputError, match=f"^scenario.toml, {message}") as refusal:
        scenario_of(cell_of(ALONE), text)
    assert "\n" not in str(refusal.value)


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match="format 2 is newer"):
        parse_scenario("format = 2", cell_of(ALONE))
