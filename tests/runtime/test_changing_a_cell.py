"""Edits of the cell file and the site file, taken at a reload or at a restart."""

import asyncio
import json
import re
from dataclasses import replace

import pytest

from cellctl.cell.load import parse_cell
from cellctl.cli.changes import changes
from cellctl.cli.probe import probe
from cellctl.control.handshake import Code
from cellctl.control.inputs import Request
from cellctl.errors import CellctlError, InputError
from cellctl.runtime.telemetry.status import status
from tests.runtime.files import Desk, cell, part
from tests.support.waiting import free_ports

A, B, NEW = (part(name, ("M", 1)) for name in ("A", "B", "New"))
TWO_STEPS, SECOND_ONLY = cell(part("X", ("M", 1), ("M", 1.5))), cell(part("X", ("M", 1.5)))
ONE_SAW = cell(part("A", ("M", 1), store=True), machines="MN")
HAZARDS = {
    "a part added at the top": (cell(A, B), cell(NEW, A, B), True, r"recipe 1 was A\.1, and would be New\.1"),
    "a step deleted": (TWO_STEPS, SECOND_ONLY, False, r"recipe 1 was X\.1 \(1 s.*1\.5 s.*was called X\.2"),
    "one of two like steps deleted": (
        cell(part("X", ("M", 1), ("M", 1))),
        cell(part("X", ("M", 1))),
        False,
        r"recipe 1 was X\.1",
    ),
}


async def held(folder, text):
    """It has no command in flight, so a reload is taken at once."""
    desk = Desk(folder, text)
    desk.journal.with_suffix(".hold").write_text("Ann")
    return await desk.start()


async def take(desk, how):
    return await (desk.reload() if how == "reload" else desk.start(fall_back=True))


def value_in(refusal):
    return re.search(r'confirm = "(\w+)" under \[machines\.M\]', refusal)[1]


def previewed(desk, capsys):
    capsys.readouterr()
    try:
        changes(desk.files.cell, desk.files.site, desk.state, as_json=True)
    except InputError as error:
        assert "old files" in str(error)
    return json.loads(capsys.readouterr().out)["machines"]


@pytest.mark.parametrize("how", ["reload", "restart"])
@pytest.mark.parametrize("hazard", HAZARDS)
async def test_a_number_that_would_mean_another_operation_is_refused_until_confirmed(tmp_path, hazard, how):
    before, after, reprint, said = HAZARDS[hazard]
    desk = await held(tmp_path, before)
    desk.edit(after, reprint)
    refusal = (await take(desk, how)).alarm("cell_refused")
    assert re.search(said, refusal)
    assert desk.scanner.config.cell.text == before

    desk.stop()
    desk.journal.unlink()
    with pytest.raises(InputError, match=value_in(refusal)):
        await desk.start()
    assert (await desk.start(fall_back=True)).scanner.config.cell.text == before

    desk.confirm(value_in(refusal))
    assert (await take(desk, how)).alarm("cell_refused") is None
    assert desk.scanner.config.cell.text == after
    assert re.search(f"confirmed: {said}", desk.said("cell_loaded")[-1])


async def test_a_confirmation_accepts_its_one_change_once(tmp_path):
    desk = await held(tmp_path, cell(A, B))
    values = []
    for text in (cell(B, A), cell(A, B), cell(B, A)):
        desk.edit(text, reprint=True)
        desk.confirm(values[0] if values else "000000")
        values.append(value_in((await desk.reload()).alarm("cell_refused")))
        desk.edit(text, reprint=True)
        desk.confirm(values[-1])
        assert (await desk.reload()).scanner.config.cell.text == text


async def test_counts_that_change_places_need_confirmation_and_one_that_is_rewired_does_not(tmp_path):
    desk = await held(tmp_path, cell(A, B))
    desk.edit_site('"B.1" = "Count2"', '"B.1" = "Sensor"')
    assert (await desk.reload()).alarm("cell_refused") is None
    desk.edit_site('"A.1" = "Count1"', '"A.1" = "Count2"')
    assert "count Count2 was B.1" in (await desk.reload()).alarm("cell_refused")


async def test_the_number_of_a_part_that_left_long_ago_is_free_for_that_part_alone(tmp_path):
    desk = await held(tmp_path, cell(A, B))
    for text, refused in ((cell(A), False), (cell(A, NEW), True), (cell(A, B), False)):
        desk.edit(text, reprint=True)
        assert bool((await desk.start(fall_back=True)).alarm("cell_refused")) == refused


async def test_a_reprint_may_not_take_a_plcs_own_numbers_away(tmp_path, capsys):
    desk = Desk(tmp_path, cell(A))
    desk.edit_site('"A.1" = 1', '"A.1" = 31')
    await desk.start()
    desk.edit(cell(A), reprint=True)
    assert "was recipe 31, and would be recipe 1" in (await desk.reload()).alarm("cell_refused")


@pytest.mark.parametrize("how", ["reload", "restart"])
@pytest.mark.parametrize(
    ("after", "told"),
    [
        (cell(A, B), "keeps its operations and wiring"),
        (cell(A, B, NEW), "New.1 is added"),
        (
            f"{cell(A, B)}\nmachines.M.off = [{{ from = 2099-01-04, to = 2099-01-05 }}]",
            "planned stops of M change",
        ),
        (
            cell(A, part("B", ("M", 2), demand='"400/h"')),
            "B.1 goes from 1 s to 2 s; the demand of B.1 goes from",
        ),
        (cell(A, part("B", ("N", 2), ("M", 1)), machines="MN"), "B.1 becomes B.2"),
    ],
)
async def test_a_harmless_edit_needs_no_confirmation_and_its_record_says_what_changed(
    tmp_path, after, told, how
):
    desk = await held(tmp_path, cell(A, B))
    desk.edit(after + "# Edited", reprint=True)
    assert (await take(desk, how)).alarm("cell_refused") is None
    assert told in desk.said("cell_loaded")[-1]


async def test_a_reload_of_the_same_cell_file_does_not_say_that_it_replaces_itself(tmp_path):
    desk = await held(tmp_path, cell(A, B))
    desk.edit_site("[machines.M]\n", "[machines.M]\nmax_quota = 500\n")
    assert (await desk.reload()).said("cell_loaded") == [
        "The files were read again: the site file changes in max_quota"
    ]


async def test_the_first_start_after_an_upgrade_needs_no_confirmation_and_a_damaged_note_is_alarmed(tmp_path):
    desk = await held(tmp_path, cell(A, B))
    note = desk.journal.with_suffix(".accepted")
    note.unlink()
    desk.edit(cell(NEW, A, B), reprint=True)
    assert not (await desk.start()).scanner.alarms()
    note.write_text(note.read_text()[:50])
    assert "M.accepted is damaged" in (await desk.start()).alarm("journal_lost")
    note.write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer"):
        await desk.start(fall_back=True)


@pytest.mark.parametrize(
    ("hazard", "recipes"),
    [
        ("a part added at the top", {"A.1": 1, "B.1": 2, "New.1": 3}),
        ("a step deleted", {"X.1": 2}),
        ("one of two like steps deleted", {"X.1": 3}),
    ],
)
async def test_update_keeps_every_operations_number_even_after_a_reprint(tmp_path, capsys, hazard, recipes):
    before, after, reprint, _ = HAZARDS[hazard]
    desk = await held(tmp_path, before)
    desk.edit(after, reprint)
    wired = desk.update(capsys)
    assert desk.update(capsys) == wired
    assert (await desk.reload()).recipes == recipes
    assert {name: wired.counts[name].tag for name in recipes if recipes[name] < 3} == {
        name: f"Count{number}" for name, number in recipes.items() if number < 3
    }


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_what_a_store_is_owed_stays_when_its_step_gets_a_second_machine(tmp_path, capsys, how):
    desk = await (await held(tmp_path, ONE_SAW)).run(1010)
    desk.edit(cell(part("A", (["M", "N"], 1), store=True), machines="MN"))
    assert desk.update(capsys, with_state=False).recipes == {"A.1@M": 1}
    found = previewed(desk, capsys)
    assert (found["M"]["carried"], found["N"]["outcome"]) == (
        ["The 101 owed of A.1 are owed of A.1@M."],
        "new",
    )
    assert (await take(desk, how)).owed == {"A.1@M": 101}


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_what_no_step_here_can_keep_is_named_with_where_to_enter_it(tmp_path, capsys, how):
    desk = await (await held(tmp_path, cell(part("A", ("M", 1), store=True), B, machines="MN"))).run(1010)
    desk.edit(cell(part("A", ("N", 1), store=True), B, machines="MN"))
    desk.update(capsys)
    said = "M no longer keeps the 101 owed of A.1. Add them to what is owed of A.1 at N."
    assert previewed(desk, capsys)["M"]["stranded"] == [said]
    assert (await take(desk, how)).alarm("left_behind") == said


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_the_pieces_of_a_deleted_part_are_named_with_the_way_to_run_it_out(tmp_path, capsys, how):
    desk = await held(tmp_path, cell(A, part("B", ("M", 1), ("M", 2))))
    desk.counts = {"B.2": 17}
    desk.scanner.ask(Request("1", "hold", "Ann"))
    (await desk.run(1)).edit(cell(A))
    (said,) = previewed(desk, capsys)["M"]["stranded"]
    assert "stranded: 17 in B.2. " in said
    assert (await take(desk, how)).alarm("left_behind") == said

    with pytest.raises(InputError, match="run the part out") as refusal:
        parse_cell(cell(A, part("B", ("M", 1), demand='"0/h"')))
    for advice in (said, str(refusal.value)):
        ended = parse_cell(cell(A, part("B", ("M", 1), demand=re.search(r"\[{.*}\]", advice)[0])))
        assert ended.operations["B.1"].rate_per_s == 0


async def test_changes_writes_nothing_and_gives_the_value_that_the_controller_will_ask_for(tmp_path, capsys):
    desk = await held(tmp_path, cell(A, B))
    desk.stop()
    desk.edit(cell(NEW, A, B), reprint=True)
    before = {path: path.read_bytes() for path in desk.state.iterdir()}
    found = previewed(desk, capsys)["M"]
    assert {path: path.read_bytes() for path in desk.state.iterdir()} == before
    desk.confirm(found["confirm"])
    assert (await desk.start()).recipes["New.1"] == 1


async def test_the_probe_says_what_a_controller_would_refuse(tmp_path, capsys):
    desk = await held(tmp_path, cell(A, B))
    desk.edit(cell(NEW, A, B), reprint=True)
    desk.files.site.write_text(desk.files.site.read_text().replace(":1883", f":{free_ports()}"))
    with pytest.raises(CellctlError, match="needs mending"):
        await asyncio.to_thread(
            probe, str(desk.files.cell), desk.files.site, listen="0.1 s", state_dir=desk.state
        )
    assert re.search(r"MEND: .*recipe 1 was A\.1", capsys.readouterr().out)


async def test_a_command_in_flight_for_a_deleted_step_is_stopped_at_a_restart(tmp_path, capsys):
    desk = Desk(tmp_path, TWO_STEPS)
    desk.plc, desk.counts = replace(desk.plc, recipe=1), {"X.1": 50}
    await (await desk.start()).run(5)
    assert [(it.code, it.recipe) for it in desk.sent] == [(Code.RUN, 1)]
    desk.edit(SECOND_ONLY)
    desk.update(capsys)
    await desk.start()
    assert desk.sent[1].code == Code.STOP


async def test_a_reload_is_pending_for_less_than_an_hour_however_long_the_run_and_stops_nothing(tmp_path):
    slow = cell(part("A", ("M", 2400), demand='"1/h"'))
    desk = Desk(tmp_path, slow)
    desk.plc, desk.counts = replace(desk.plc, recipe=1), {"A.1": 30}
    (await desk.start()).edit(slow.replace("1/h", "1.1/h"))
    await (await desk.reload()).run(600)
    told = status(desk.scanner, "", 0, None)
    assert told.cell_version != told.pending_version == parse_cell(desk.files.cell.read_text()).version
    await desk.run(2999)
    assert (status(desk.scanner, "", 0, None).pending_version, len(desk.said("cell_loaded"))) == (None, 1)
    assert [it.code for it in desk.sent] == [Code.RUN]


async def test_new_files_are_taken_at_once_while_the_plc_is_out_of_reach(tmp_path):
    desk = Desk(tmp_path, cell(A))
    (await (await desk.start()).run(5)).edit(cell(A, B), reprint=True)
    assert (await desk.reload()).recipes == {"A.1": 1}
    desk.plc = None
    assert (await desk.run(1)).recipes == {"A.1": 1, "B.1": 2}


async def test_a_bad_file_stays_alarmed_when_a_good_one_from_before_it_is_taken(tmp_path):
    desk = Desk(tmp_path, cell(A))
    (await desk.start()).edit(cell(A, B), reprint=True)
    (await desk.reload()).edit("format = ")
    await (await desk.reload()).run(3600)
    assert (desk.recipes.keys(), bool(desk.alarm("cell_refused"))) == ({"A.1", "B.1"}, True)
    desk.edit(cell(A, B))
    assert (await desk.reload()).alarm("cell_refused") is None


@pytest.mark.parametrize("fault", ["no TOML", "no file", "overloaded", "another cell", "no secret"])
async def test_fall_back_starts_from_the_last_accepted_files_whatever_is_wrong_with_the_new(tmp_path, fault):
    desk = await held(tmp_path, cell(A, B))
    if fault == "no file":
        desk.files.site.unlink()
    elif fault == "no secret":
        desk.edit_site('topic = "plc/M"', 'topic = "plc/M"\nuser = "m"\npassword = { file = "absent" }')
    else:
        other = cell(part("Z", ("N", 1)), machines="N")
        desk.edit({"no TOML": "[", "overloaded": cell(A, part("B", ("M", 20)))}.get(fault, other))
    assert (await desk.start(fall_back=True)).alarm("cell_refused")
    assert desk.scanner.config.cell.text == cell(A, B)


async def test_a_retired_machine_ends_at_a_reload_and_does_not_fall_back_to_its_old_work(tmp_path, capsys):
    desk = await (await held(tmp_path, ONE_SAW)).run(1010)
    desk.edit(cell(part("A", ("N", 1), store=True), machines="N"), reprint=True)
    assert previewed(desk, capsys)["M"]["outcome"] == "retired"
    assert (await desk.reload()).scanner.stopping
    with pytest.raises(InputError, match=r"It last owed 101 of A\.1"):
        await desk.start(fall_back=True)
