"""The HTML report."""

import re
from statistics import fmean

import pytest
from playwright.sync_api import sync_playwright

from cellctl.cell.load import parse_cell
from simulators.report.page import report_page
from simulators.report.schedule import LEFT, RIGHT, schedule_chart
from simulators.simulation.schedule import Row
from simulators.simulation.timeline import Timeline
from simulators.studies.comparison import candidates, compare
from tests.simulation.rig import (
    DAY,
    HOUR,
    SMALL,
    cell_of,
    example,
    loop_with_racks,
    scenario_of,
    study_of,
    unguarded,
)
from tests.simulation.test_room import PAINT_STOPS, THREE_IN_A_ROW
from tests.support.random_cells import random_cell
from tests.support.waiting import tool

ODD_PART = "<img src=x onerror=alert(1)> $a$ & 軸 {{ 7*7 }}"
ODD_MACHINE = "$x^2$ 旋盤"
IN_STEP = """
machines = { M.setup = "1 min", N.setup = "1 min" }
parts.A = { demand = "2/min", route = [{ machine = "M", time = "6 s" }, { machine = "N", time = "6 s" }] }
parts.B = { demand = "1/min", route = [{ machine = "M", time = "9 s" }, { machine = "N", time = "9 s" }] }
"""
"""Both machines have the same plan, so they hold far less than their plans alone would suggest."""


def page_of(study, comparison=None):
    return report_page(study, *study.record(), comparison)


@pytest.fixture(scope="module")
def show():
    chromium = tool("chromium")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))

        def show(html, width=1100):
            page.set_viewport_size({"width": width, "height": 800})
            page.set_content(html)
            assert not requests
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            return page

        yield show


@pytest.mark.parametrize("fluid", [False, True])
def test_recording_changes_no_figure_and_agrees_with_the_summary(fluid):
    study = study_of(cell_of(SMALL), 2 * HOUR, warmup_s=777, fluid=fluid)
    summary, recording = study.record()
    assert summary == study.run()
    assert fmean(recording.stock) == pytest.approx(summary["wip_mean"], abs=0.001)
    for name, buffer in summary["buffers"].items():
        assert fmean(recording.means[name]) == pytest.approx(buffer["mean"], abs=0.001)
        assert max(recording.peaks[name]) == pytest.approx(buffer["max"], abs=0.001)
    made = recording.produced["A"]
    assert made[-1] - made[0] == pytest.approx(summary["parts"]["A"]["produced"], abs=0.001)


def test_recording_changes_no_figure_of_a_run_in_lumps():
    study = study_of(example("loop"), 3 * HOUR, "variation = 0.1", warmup_s=777)
    summary, _ = study.record()
    assert summary["lumps"] and summary == study.run()


def chart_of(study, **options):
    summary, recording = study.record()
    rows = recording.model.schedule()
    return summary, schedule_chart(rows, study.cell, study.timeline, study.duration_s, dated=False, **options)


def bars_of(chart, machine):
    return [bar for strip in chart.strips for bar in strip.lanes[machine]]


def test_the_schedule_shows_each_changeover_run_and_stop_for_its_length():
    summary, chart = chart_of(
        study_of(cell_of(SMALL), 600, 'stops = [{ machine = "M", at = "300 s", for = "100 s" }]')
    )
    bars, figures, px_per_s = bars_of(chart, "M"), summary["machines"]["M"], (RIGHT - LEFT) / 600
    assert (len(chart.strips), chart.excerpt) == (1, None)
    assert [(bar.x, bar.width) for bar in bars if bar.kind == "down"] == [
        (LEFT + 300 * px_per_s, 100 * px_per_s)
    ]
    assert sum(bar.kind == "changeover" for bar in bars) == figures["setups"]
    runs = [bar for bar in bars if bar.kind == "run"]
    assert sum(bar.busy * bar.width for bar in runs) / px_per_s == pytest.approx(figures["running_s"], abs=7)
    assert {bar.label for bar in runs} == {"A", "B"}


def test_the_schedule_of_a_long_run_is_a_legible_stretch_at_its_end():
    _, chart = chart_of(study_of(cell_of(SMALL), 5 * HOUR))
    assert chart.excerpt.endswith(" to 5 h")
    assert all(5 < sum(bar.kind == "changeover" for bar in it.lanes["M"]) < 25 for it in chart.strips)


def test_the_schedule_of_a_deadlock_shows_it_happening(show):
    study = study_of(unguarded(parse_cell(loop_with_racks(None, None, 300, None))), 12 * HOUR)
    page = show(page_of(study))
    assert page.locator("#schedule .gantt rect.run").count() > 0 < page.locator(".gantt rect.blocked").count()
    assert page.text_content(".gantt text") == "0"


def test_three_months_of_ten_presses_are_drawn_whole_with_dates_and_room_for_every_name():
    text = 'calendar.timezone = "Europe/Berlin"\n'
    text += 'calendar.shifts = [{ days = "Mon-Sat", start = "06:00", end = "22:00" }]\n'
    text += "".join(f'machines.M{at}.setup = "2 h"\n' for at in range(10))
    for at in range(120):
        text += f'parts.P{at} = {{ demand = "1/h", route = [{{ machine = "M{at % 10}", time = "9 s" }}] }}\n'
    cell = cell_of(text)
    timeline = Timeline(cell, scenario_of(cell, "start = 2026-03-02"))
    rows = []
    for job in range(390):
        machine, operation, at_s = f"M{job % 10}", f"P{job % 120}.1", job // 10 * 32 * HOUR
        rows.append(Row(machine, operation, "changeover", at_s, at_s + 2 * HOUR))
        rows.append(Row(machine, operation, "run", at_s + 2 * HOUR, at_s + 32 * HOUR, 12_000))
    chart = schedule_chart(rows, cell, timeline, 39 * 32 * HOUR, dated=True)
    runs = [bar for at in range(10) for bar in bars_of(chart, f"M{at}") if bar.kind == "run"]
    assert (chart.excerpt, len({bar.title for bar in runs})) == (None, 390)
    assert min(bar.width for bar in runs) > 60
    assert [tick.label for tick in chart.strips[0].ticks[:2]] == ["Mon 2 Mar", "Wed 4 Mar"]
    assert runs[0].title == "P0: 12,000 pieces, Mon 2026-03-02 08:00 to Tue 2026-03-03 22:00"


def test_a_run_ten_times_as_long_is_recorded_in_as_many_points_and_its_report_stays_small():
    short, long = (study_of(cell_of(SMALL), days * DAY, fluid=True) for days in (0.5, 5))
    assert len(long.record()[1].means["A.1"]) == len(short.record()[1].means["A.1"])
    assert len(page_of(long)) < 80_000


def test_a_large_cell_makes_a_small_report_that_says_what_it_leaves_out():
    text = "".join(f'machines.M{number}.setup = "1 min"\n' for number in range(70))
    for number in range(70):
        route = ", ".join(f'{{ machine = "M{number}", time = "5 s" }}' for _ in range(1 if number else 14))
        text += f'parts.P{number} = {{ demand = "10/h", route = [{route}] }}\n'
    html = page_of(study_of(cell_of(text), HOUR))
    assert len(html) < 600_000
    assert "These are the 24 fullest buffers, of 83." in html
    assert "5 more steps" in html
    assert html.count("its bound") == 83


@pytest.mark.parametrize("seed", range(6))
def test_any_cell_gives_a_page_without_holes(seed):
    html = page_of(study_of(random_cell(seed), 900 if seed else 0.0001))
    assert not re.search(r"\b(nan|inf|None)\b", html)


def test_a_budget_s_line_gives_just_the_stock_in_the_table_and_one_that_has_not_settled_says_so(show):
    cell = cell_of(IN_STEP)
    rows = show(page_of(study_of(cell, 4 * HOUR))).locator("#budgets tr:has(code)").all_inner_texts()
    line, _, stock, doubt = (it.strip() for it in rows[-1].split("\t"))
    summary = study_of(parse_cell(f"{line}\n{cell.text}"), 4 * HOUR).run()
    assert (float(stock), doubt) == (pytest.approx(summary["wip_mean"], rel=0.005), "")
    assert "too short needs" in rows[0]


def test_every_rack_is_in_a_table_with_the_size_to_provide(show):
    study = study_of(cell_of(IN_STEP), 2 * HOUR)

    def table(study):
        rows = show(page_of(study)).locator("#sizes tr:has(td)").all_inner_texts()
        return {name: rest for name, *rest in (row.split("\t") for row in rows)}

    assert {name: (int(it[-2]), it[-1]) for name, it in table(study).items()} == {
        name: (buffer.bound, "its bound") for name, buffer in study.assessment.buffers.items()
    }
    unbounded = table(study_of(study.cell.scheduled("clear"), 2 * HOUR))
    assert all((it[-2], it[-1]) == (it[2], "its peak here") for it in unbounded.values())


def test_the_flow_shows_batches_waits_and_the_span_of_a_changing_demand():
    oven = page_of(study_of(example("oven-line"), 7 * HOUR))
    changing = page_of(study_of(example("changing-demand"), 3 * DAY, "start = 2026-01-17"))
    assert ("60 in 70 min" in oven, "rests 2 h" in oven, "0–50/h out" in changing) == (True, True, True)


def test_the_page_needs_nothing_else_and_has_the_verdict_first(show):
    study = study_of(example("nine-machines"), 2 * HOUR)
    html = page_of(study)
    assert not re.search(r"<script|<link|src=|href=|@import|https?:", html)
    page = show(html)
    sections = page.eval_on_selector_all("section", "all => all.map(section => section.id)")
    assert sections == [
        "verdict",
        "schedule",
        "machines",
        "flow",
        "stock",
        "production",
        "budgets",
        "sizes",
        "buffers",
    ]
    assert page.locator("#buffers figure").count() == len(study.cell.buffers)
    bound = study.assessment.buffers["P1.1"].bound
    assert f"bound {bound}" in page.locator("#buffers figure svg").first.text_content()
    show(html, width=375)


def test_users_names_stay_text_in_headings_tables_and_charts(show):
    text = f'name = "</title>{ODD_PART}"' + SMALL.replace("parts.A", f'parts."{ODD_PART}"')
    cell = cell_of(text.replace("machines.M", f'machines."{ODD_MACHINE}"').replace('"M"', f'"{ODD_MACHINE}"'))
    study = study_of(cell, HOUR, f'time_factor."{ODD_MACHINE}" = 1.1')
    page = show(page_of(study, compare(candidates(study, ["clear"], ["clb"]))))
    assert page.locator("img").count() == 0
    assert page.inner_text("h1") == f"</title>{ODD_PART}"
    assert f"{ODD_PART}.1 at {ODD_MACHINE}" in page.inner_text("#buffers")
    assert page.text_content(".gantt text.name").startswith(ODD_MACHINE)
    assert page.get_attribute("section", "id") == "advice"
    assert page.locator("#ranking tr").count() == 3


def test_full_racks_have_their_time_lost_and_a_deadlock_is_named(show):
    page = show(page_of(study_of(unguarded(parse_cell(loop_with_racks(200, 300, 100, None))), HOUR)))
    assert "B waits for room in P.3" in page.inner_text("#verdict")
    rows = {row.split()[0]: row for row in page.locator("#racks tr").all_inner_texts()}
    assert "deadlock" in rows["P.3"] and " min" in rows["P.3"]
    assert int(rows["P.1"].split()[-1].replace(",", "")) > 2000, "raw pieces outside"


def test_the_report_leads_from_a_machine_that_waits_for_room_to_the_one_that_is_down(show):
    page = show(page_of(study_of(cell_of(THREE_IN_A_ROW), HOUR, PAINT_STOPS)))
    rows = [row.split("\t")[:3] for row in page.locator("#racks tr").all_inner_texts()]
    assert ["Saw", "waiting for room in P.2", "Paint"] in rows
    assert page.locator(".gantt rect.no_room").count() >= 2
