"""`cellctl site --update` on site files as people keep them."""

import pytest

from cellctl.cell.load import parse_cell
from cellctl.cli.site import site as site_command
from cellctl.errors import InputError
from cellctl.site.file import parse_site
from cellctl.site.update import updated_site
from tests.runtime.files import cell, part

PLC = '{ link = "mqtt", url = "mqtts://box:8883", topic = "press", user = "u", password = { env = "P" } }'
LAYOUTS = {
    "tables": f"""format = 1
# The old press.
[machines.Pressé]
box = "box-1"
plc = {PLC}
[machines.Pressé.recipes]  # From the PLC's list.
"A.1" = 31  # Die 7.
"Gone.1" = 40
[machines.Pressé.counts]
"A.1" = {{ tag = "Rack", scale = 25 }}  # In boxes.
""",
    "inline": f"""format = 1
[machines."Pressé"]  # The old press.
box = "box-1"
plc = {PLC}
recipes = {{ "A.1" = 31, "Gone.1" = 40 }}  # Die 7.
counts = {{ "A.1" = {{ tag = "Rack", scale = 25 }} }}  # In boxes.
""",
    "dotted": f"""format = 1
[machines."Pressé"]  # The old press.
recipes."A.1" = 31  # Die 7.
box = "box-1"
plc = {PLC}
counts."A.1".tag = "Rack"  # In boxes.
counts."A.1".scale = 25
recipes."Gone.1" = 40
""",
}


def update(text, site, link=None):
    return updated_site(parse_cell(text), parse_site(site), {}, link, None)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_numbers_tags_and_comments_stay_while_keys_are_renamed_and_added(layout):
    machines = ['"Pressé"', "Saw"]
    text = cell(part("New", ("Pressé", 1)), part("A", ("Saw", 1), ("Pressé", 2)), machines=machines)
    printed, notes = update(text, LAYOUTS[layout])
    site = parse_site(printed)
    site.check(parse_cell(text))
    press, saw = site.file.machines.values()
    assert press.recipes == {"A.2": 31, "Gone.1": 40, "New.1": 41}
    assert (press.counts["A.2"].tag, press.counts["A.2"].scale) == ("Rack", 25)
    assert all(comment in printed for comment in ("# The old press.", "# Die 7.", "# In boxes."))
    assert (saw.box, saw.plc.url, saw.plc.password) == ("box-1", press.plc.url, press.plc.password)
    assert "Pressé: New.1 is recipe 41. The PLC must agree." in notes
    assert update(text, printed) == (printed, [])


def test_a_machine_that_has_gone_becomes_a_comment_and_a_new_one_gets_a_port_of_its_own():
    site = 'format = 1\n[machines.M]\nplc = { link = "modbus", url = "modbus://127.0.0.1:5020" }  # Bay 2.\n'
    printed, _ = update(cell(part("A", ("N", 1)), machines="N"), site)
    assert '# plc = { link = "modbus", url = "modbus://127.0.0.1:5020" }  # Bay 2.' in printed
    assert [it.plc.url for it in parse_site(printed).file.machines.values()] == ["modbus://127.0.0.1:5021"]


def test_by_names_alone_it_says_that_it_cannot_tell_which_step_was_deleted():
    site = f'format = 1\n[machines.M]\nplc = {PLC}\nrecipes = {{ "X.1" = 1, "X.2" = 2 }}\ncounts."X.1" = "C"'
    printed, (note,) = update(cell(part("X", ("M", 1))), site)
    assert (printed, "--state-dir" in note) == (site, True)


def test_a_site_file_that_the_shell_has_emptied_is_said_to_be_so(tmp_path):
    (tmp_path / "cell.toml").write_text(cell(part("A", ("M", 1))))
    (tmp_path / "site.toml").touch()
    with pytest.raises(InputError, match="print to another name"):
        site_command(tmp_path / "cell.toml", update=tmp_path / "site.toml")
