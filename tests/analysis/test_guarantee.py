import pytest

from cellctl.analysis.assessment import assess
from cellctl.cell.load import parse_cell
from tests.policy.cells import example


def line(*routes, more="", **machines):
    """One part for each route, given as the machines' letters. Each step loads its machine by a tenth."""
    lines = ["format = 1"]
    for name in dict.fromkeys("".join(routes)):
        lines += [f"[machines.{name}]", 'setup = "10 s"', f'policy = "{machines.get(name, "backoff")}"']
    for number, route in enumerate(routes, 1):
        steps = ", ".join(f'{{ machine = "{name}", time = "1 s" }}' for name in route)
        lines += [f"[parts.P{number}]", 'demand = "0.1/s"', f"route = [{steps}]"]
    return parse_cell("\n".join([*lines, more]))


def bounded(assessment):
    return {name for name, buffer in assessment.buffers.items() if buffer.bound is not None}


@pytest.mark.parametrize(
    ("routes", "loop"),
    [(("AB", "BC"), None), (("AB", "BC", "CA"), ("A", "B", "C", "A")), (("ABB",), ("B", "B"))],
)
def test_a_loop_is_named_even_if_no_one_part_goes_round_it(routes, loop):
    assert assess(line(*routes)).loop == loop


def test_a_loop_is_found_through_a_part_without_a_route():
    more = "split = { Sorted = 0.1 }\n[parts.Sorted]\nsplit = { P1 = 0.5 }"
    assert assess(line("AB", more=more)).loop == ("A", "B", "A")


@pytest.mark.parametrize(
    ("routes", "policies", "stable"),
    [
        (("ABBA",), {}, True),
        (("ABBA",), {"A": "supervised"}, True),
        (("ABBA",), {"A": "supervised", "B": "supervised"}, True),
        (("ABBA",), {"B": "clear"}, False),
        (("AB", "AB"), {"A": "clear", "B": "clear"}, True),
        (("CABBA", "C"), {"C": "clear"}, True),
        (("ACA",), {"C": "clear"}, True),  # With one operation, C simply runs.
    ],
)
def test_only_clear_on_a_loop_is_not_guaranteed(routes, policies, stable):
    assessment = assess(line(*routes, **policies))
    assert assessment.stable is stable
    assert stable or '"clear" on a loop' in assessment.reasons[0]


def test_nothing_is_promised_at_or_after_a_machine_that_is_not_on_backoff():
    assessment = assess(line("ABC", "AB", "C", "D", "D", B="supervised"))
    assert bounded(assessment) == {"P1.1", "P2.1", "P4.1", "P5.1"}
    assert [name for name, part in assessment.parts.items() if part.shortfall_bound] == ["P4", "P5"]
    assert assessment.machines["C"].unbounded_by == "B"


def test_an_overload_leaves_the_bounds_before_it_and_beside_it():
    assessment = assess(
        line("ABC", "A", "D", more='[parts.Q]\ndemand = "1/s"\nroute = [{machine = "B", time = "1 s"}]')
    )
    assert not assessment.stable
    assert bounded(assessment) == {"P1.1", "P2.1", "P3.1"}
    assert assessment.machines["B"].cost_lower_bound is None


def test_a_rack_smaller_than_its_bound_voids_the_guarantee_and_one_as_large_does_not():
    bound = assess(example("loop")).buffers["P.2"].bound
    for capacity, fits in ((bound, True), (bound - 1, False)):
        step = '"B", time = "0.6 s"'
        assessment = assess(example("loop", (step, f"{step}, capacity = {capacity}")))
        assert assessment.buffers["P.2"].fits is fits
        assert assessment.stable is fits
        assert assessment.buffers["P.2"].bound == bound


def test_a_capacity_without_a_bound_is_not_guaranteed():
    cell = example("loop", ('time = "0.6 s"', 'time = "0.6 s", capacity = 9000')).scheduled("supervised")
    assert "no bound to set against the capacity of P.2, P.4" in assess(cell).reasons[0]


def test_the_capacity_of_a_store_is_not_set_against_what_is_owed():
    small = ('"A", time = "0.3 s"', '"A", time = "0.3 s", capacity = 5')
    assessment = assess(example("loop", small, ("demand", 'supply = "stock"\ndemand')))
    assert assessment.stable
    assert assessment.buffers["P.1"].bound >= 700


@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("paper-1", 3.3431),
        ("paper-2", 21.162),
        ("paper-3", 0.70337),
        ("paper-4", 102.93),
        ("stamping-press", 9.5163),
    ],
)
def test_the_lower_bound_is_the_papers(name, bound):
    (machine,) = assess(example(name)).machines.values()
    assert machine.cost_lower_bound == pytest.approx(bound, rel=1e-4)


def test_theorem_1_for_the_loop_is_as_worked_by_hand():
    machine = assess(example("loop")).machines["A"]
    assert machine.stock_upper_bound == pytest.approx(50 * 0.9 / 0.3 + 50 * 0.6 / (0.5 * 0.3 * 0.1) * 2)
    assert machine.work_upper_bound_s == pytest.approx(50 * 0.6 / 0.1 + 50 * 0.9)


def test_a_bound_is_proven_only_if_every_plan_that_it_rests_on_is():
    buffers = assess(example("nine-machines")).buffers
    assert buffers["P1.1"].proven  # M1 has two operations.
    assert not buffers["P1.2"].proven  # M2 has three.
    assert not buffers["P3b.1"].proven  # At M1, but fed by M2.
