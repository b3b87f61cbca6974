"""On a perfect machine, backoff is the paper's section 7, and no piece appears or vanishes."""

import math
from collections import Counter, defaultdict
from statistics import mean

import pytest

from cellctl.policy.auto import rule_for
from cellctl.policy.backoff import Backoff
from cellctl.policy.choice import PolicyInput
from cellctl.policy.ledger import Ledger
from cellctl.policy.plan import Plan
from simulators.simulation.virtual import Simulation
from tests.policy.cells import one_machine, scenario, stops, time_for
from tests.support.random_cells import RULES, random_cell, with_run_sizes


def paper_run_lengths_s(machine, runs):
    """The machine alone in the continuous model, written from the paper and not from cellctl.policy."""
    operations = machine.operations
    levels, last, lengths_s = [0.0] * len(operations), None, defaultdict(list)

    def merit(at):
        o = operations[at]
        lead = o.setup_s * o.rate_per_s
        return {
            "clb": levels[at],
            "clw": levels[at] * o.time_s,
            "index": (levels[at] + lead) / math.sqrt(lead * (1 - o.load) / o.holding_cost),
            "wheel": -((at - (-1 if last is None else last) - 1) % len(operations)),
        }[machine.rule]

    for _ in range(runs):
        last = max((at for at in range(len(operations)) if at != last), key=merit)
        o = operations[last]
        run_s = (levels[last] + o.rate_per_s * o.setup_s) / (1 / o.time_s - o.rate_per_s)
        levels = [
            level + q.rate_per_s * (o.setup_s + run_s) for level, q in zip(levels, operations, strict=True)
        ]
        levels[last] = 0.0
        lengths_s[o.name].append(run_s)
    return lengths_s


@pytest.mark.parametrize("seed", range(8))
def test_mean_run_lengths_are_within_2_percent_of_the_papers_timetable(seed):
    rule = ("index", "clb", "clw", "wheel")[seed % 4]
    cell = random_cell(
        seed, machines=(2, 2), products=(1, 1), steps=(4, 5), load=(0.5, 0.7), setup_s=(300, 500),
        features=("transport",), rules=(rule,),
    )  # fmt: skip
    lengths_s = defaultdict(list)

    def note(now_s, machine, event):
        if event.kind == "finished" and event.stored()["code"] == "RUN":
            lengths_s[event.stored()["operation"]].append(event.stored()["took_s"])

    Simulation(cell, time_for(cell, 200_000), listener=note).run()
    shared = [machine for machine in cell.working_machines if len(machine.operations) > 1]
    assert shared
    for machine in shared:
        paper_s = paper_run_lengths_s(machine, 5000)
        for o in machine.operations:
            settled = slice(len(lengths_s[o.name]) // 3, len(lengths_s[o.name]))
            assert mean(lengths_s[o.name][settled]) / o.time_s > 100
            assert mean(lengths_s[o.name][settled]) == pytest.approx(mean(paper_s[o.name][settled]), rel=0.02)


@pytest.mark.parametrize("rule_name", RULES)
@pytest.mark.parametrize("seed", range(25))
def test_the_plan_followed_ahead_of_time_is_the_controllers_own_job_by_job(seed, rule_name):
    """`Plan` is `PlanFollower` written for speed, so every feature that either knows must be drawn here."""
    setup_s = (0, 0) if seed % 5 == 0 else (0.5, 30)
    cell = random_cell(seed, machines=(1, 1), steps=(2, 4), setup_s=setup_s, rules=(rule_name,))
    cell = with_run_sizes(cell, seed) if seed % 2 else cell
    machine = max(cell.working_machines, key=lambda machine: len(machine.operations))
    if len(machine.operations) < 2:
        machine = one_machine((0.1, 3), (0.0001, 20), (0.2, 1)).scheduled(rule=rule_name).machines["M"]
    rule = rule_for(machine)
    policy, plan, ledger, current = Backoff(rule, {}), Plan(rule), Ledger(0.0), None
    for _ in range(200):
        choice = policy.decide(
            ledger, PolicyInput(ledger.clock_s, dict.fromkeys(machine.by_name, 0), current)
        )
        ledger.commit(choice.commitment)
        ledger.settle(policy.rates_per_s)
        current = choice.operation
        assert plan.follow(1).pieces == [choice.quota * (name == current) for name in machine.by_name]
        assert plan.credits == pytest.approx(list(ledger.credits.values()), abs=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_every_piece_is_accounted_for_at_each_step_of_its_route(seed):
    """By the controllers' own record of what was made, against what is seen in the racks."""
    cell = random_cell(seed, policies=("backoff", "backoff", "clear", "supervised"))
    duration_s = time_for(cell, 4000)
    faults = stops((cell.working_machines[0].name, duration_s / 4, duration_s / 8)), "variation = 0.3"
    made = Counter()

    def note(now_s, machine, event):
        if event.kind == "finished" and event.stored()["code"] == "RUN":
            made[event.stored()["operation"]] += event.stored()["made"]

    simulation = Simulation(cell, duration_s, scenario=scenario(cell, *faults), seed=seed, listener=note)
    summary, plant = simulation.run(), simulation.plant
    in_process = Counter()
    for station in plant.stations.values():
        if station.in_run:
            made[station.set_up_for] += station.made
            in_process[station.set_up_for] += station.holds_piece

    def received(buffer):
        rack, taken = plant.racks[buffer.name], made[buffer.operation] + in_process[buffer.operation]
        return rack.level + rack.coming + taken * buffer.per_piece

    finished = {name: summary["parts"][name]["produced"] for name in cell.parts}
    assert sum(made.values()) > 500
    for name, part in cell.parts.items():
        # A split or a share among assemblies is rounded by less than a piece.
        expected, rounding = (0 if part.from_store else math.floor(part.raw_per_s * duration_s + 1e-9)), 0
        for source in cell.parts.values():
            expected += finished[source.name] * (
                source.split.get(name, 0) + source.kept * source.yields.get(name, 0)
            )
            rounding += (name in source.split) + bool(source.split) * source.yields.get(name, 0)
        if not part.from_store and not part.inputs:
            entered = received(part.route[0].buffers[0]) if part.route else finished[name]
            assert abs(entered - expected) <= rounding, name
        for before, after in zip(part.route, part.route[1:], strict=False):
            assert received(after.buffers[0]) == made[before.name], after.name
        if part.route:
            assert finished[name] == made[part.route[-1].name], name
        if part.assembled_in and (part.route or not part.from_store):
            assembled = sum(received(cell.buffers[buffer]) for buffer in part.assembled_in)
            assert abs(assembled - finished[name] * part.kept) <= bool(part.split), name
    waiting = sum(rack.level + rack.coming for rack in plant.racks.values() if not rack.buffer.is_store)
    assert plant.stock.pieces == waiting + sum(in_process.values())
