"""A cell for orders, from routings alone."""

import tomllib

from tests.support.sheets import run

ROUTINGS = """Part,Machine,Mould no.,Cycle time (s),Setup (min),Curing time (h),Scrap %,Made from,Demand/week
Cap,Press,M-17,5,60,,2,,900
Cap,Trim,,3,5,24,,,
Lid,Press,M-18,7,60,,,Insert,
"""


def test_it_has_tools_and_a_last_wait_and_no_demand(tmp_path):
    file = tomllib.loads(run(tmp_path, "r.csv --for-orders", **{"r.csv": ROUTINGS}).cell.text)
    cap = file["parts"]["Cap"]
    assert (file["orders"], "demand" in cap, cap["wait_after"]) == (True, False, "24 h")
    assert ([it.get("tool") for it in cap["route"]], cap["split"]) == (["M-17", None], {"Cap scrap": 0.02})


def test_routings_without_demand_give_one_only_when_asked(tmp_path):
    question = run(tmp_path, "r.csv", **{"r.csv": ROUTINGS.replace("900", "")}).question
    assert "nothing sets the demand for Cap" in question
    assert "--for-orders" in question


def test_a_cell_that_follows_rates_gets_no_tools_until_an_update_makes_it_one_for_orders(tmp_path):
    text = run(tmp_path, "r.csv --demand 5/h", **{"r.csv": ROUTINGS}).cell.text
    assert "tool" not in text
    file = tomllib.loads(run(tmp_path, "r.csv --for-orders --update c.toml", **{"c.toml": text}).cell.text)
    assert (file["orders"], file["parts"]["Lid"]["route"][0]["tool"]) == (True, "M-18")


def test_an_update_knows_a_cell_for_orders_and_keeps_the_tools_that_were_added(tmp_path):
    text = run(tmp_path, "r.csv --for-orders", **{"r.csv": ROUTINGS}).cell.text
    text = text.replace('"3 s"', '"3 s", tool = "Knife"') + "\n[tools]\nM-17 = { copies = 2 }\n"
    files = {"c.toml": text, "r.csv": ROUTINGS.replace("M-18", "M-19")}
    assert run(tmp_path, "r.csv --update c.toml", **files).cell.text == text.replace("M-18", "M-19")


def test_pieces_from_a_store_need_no_wait(tmp_path):
    sheet = "Part,Machine,Time (s),Setup (min),Wait time (h)\nA,Saw,5,5,2\nA,Mill,5,5,3"
    outcome = run(tmp_path, "r.csv --for-orders", **{"r.csv": sheet})
    assert [it.wait_s for it in outcome.cell.buffers.values()] == [0, 10_800]
    assert "the first wait is left out, for: A." in outcome.said
