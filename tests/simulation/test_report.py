"""The HTML report."""

import re
from statistics import fmean

import pytest
from playwright.sync_api import sync_playwright

from cellctl.cell.load import parse_cell
from simulators.report.gantt import COLUMNS
from simulators.report.page import report_page
from simulators.studies.comparison import candidates, compare
from tests.simulation.rig import DAY, HOUR, SMALL, cell_of, example, loop_with_racks, study_of, unguarded
from tests.simulation.test_room import PAINT_STOPS, THREE_IN_A_ROW
from tests.support.random_cells import random_cell
from tests.support.waiting import tool

ODD_PART = "<img src=x onerror=alert(1)> $a$ & 軸 {{ 7*7 }}"
ODD_MACHINE = "$x^2$ 旋盤"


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


def test_the_gantt_chart_shows_each_changeover_run_and_stop_for_its_length():
    summary, recording = study_of(
        cell_of(SMALL), 1200, 'stops = [{ machine = "M", at = "600 s", for = "100 s" }]'
    ).record()
    bars, figures = recording.gantt.bars()["M"], summary["machines"]["M"]
    column_s = 1200 / COLUMNS
    assert [(bar.first, bar.columns) for bar in bars if bar.activity == "down"] == [(300, 50)]
    assert sum(bar.activity == "changeover" for bar in bars) == pytest.approx(figures["setups"], abs=1)
    assert sum(bar.busy * bar.columns * column_s for bar in bars) == pytest.approx(figures["running_s"])
    assert {bar.operation for bar in bars if bar.activity == "running"} == {"A.1", "B.1"}


def test_the_gantt_chart_of_a_long_run_is_a_legible_stretch_at_its_end():
    gantt = study_of(cell_of(SMALL), 5 * HOUR).record()[1].gantt
    assert gantt.end_s == 5 * HOUR
    assert 15 < sum(bar.activity == "changeover" for bar in gantt.bars()["M"]) < 35


def test_the_gantt_chart_of_a_deadlock_shows_it_happening():
    summary, recording = study_of(
        unguarded(parse_cell(loop_with_racks(None, None, 300, None))), 5 * HOUR
    ).record()
    gantt = recording.gantt
    assert gantt.start_s < summary["deadlock"]["since_s"] < gantt.end_s < HOUR
    assert [bar.activity for bar in gantt.bars()["B"][-2:]] == ["running", "blocked"]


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


@pytest.mark.parametrize("seed", range(6))
def test_any_cell_gives_a_page_without_holes(seed):
    html = page_of(study_of(random_cell(seed), 900 if seed else 0.0001))
    assert not re.search(r"\b(nan|inf|None)\b", html)


def test_a_budget_s_line_gives_about_the_changeovers_and_stock_that_the_report_plots(show):
    cell = example("paint-line")
    rows = show(page_of(study_of(cell, HOUR))).locator("#budgets tr:has(code)").all_inner_texts()
    line, *figures = (it.strip() for it in rows[-1].split("\t"))
    changeovers, stock = (float(it.replace(",", "")) for it in figures)
    summary = study_of(parse_cell(f"{line}\n{cell.text}"), 4 * DAY, warmup_s=2 * DAY).run()
    week_s = cell.calendar.week_s if cell.calendar else 7 * DAY
    setups = sum(machine["setups"] for machine in summary["machines"].values())
    assert setups * week_s / summary["measured_s"] == pytest.approx(changeovers, rel=0.15)
    assert summary["wip_mean"] == pytest.approx(stock, rel=0.2)


def test_the_flow_shows_batches_waits_and_the_span_of_a_changing_demand():
    oven = page_of(study_of(example("oven-line"), 7 * HOUR))
    changing = page_of(study_of(example("changing-demand"), 3 * DAY, "start = 2026-01-17"))
    assert ("60 in 70 min" in oven, "rests 2 h" in oven, "0–50/h out" in changing) == (True, True, True)


def test_the_page_needs_nothing_else_and_has_the_verdict_first(show):
    study = study_of(example("nine-machines"), 8 * HOUR)
    html = page_of(study)
    assert not re.search(r"<script|<link|src=|href=|@import|https?:", html)
    page = show(html)
    sections = page.eval_on_selector_all("section", "all => all.map(section => section.id)")
    assert sections == ["verdict", "flow", "stock", "production", "budgets", "machines", "buffers"]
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
