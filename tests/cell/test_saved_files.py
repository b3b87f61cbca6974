"""TOML files as editors, Windows and people in other countries save them."""

import re
import unicodedata

import pytest

from cellctl.cell.load import load_cell, parse_cell
from cellctl.cell.text import read_text
from cellctl.cell.units import parse_duration, parse_rate
from cellctl.errors import InputError
from cellctl.site.file import load_site
from cellctl.site.template import site_text
from simulators.scenario import load_scenario

CELL = """format = 1
[machines."Säge"]
setup = "12.5 min"
[parts."Träger 1.2/L"]
demand = "2000/week"
holding_cost = 1.5
route = [{ machine = "Säge", time = "1250.5 s" }]
"""
SCENARIO = 'format = 1\ncommand_latency = "12.5 ms"\ntime_factor = { "Säge" = 1.5 }\n'
SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "two marks": lambda text: f"\ufeff{text}".encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "a named code page": lambda text: f"# encoding: cp850\n{text}".encode("cp850"),
    "a named code page, saved again as utf-8": lambda text: f"# encoding: cp850\n{text}".encode(),
    "carriage returns alone": lambda text: text.replace("\n", "\r").encode(),
    "ctrl-z at the end": lambda text: f"{text}\x1a".encode(),
    "non-breaking spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "accents stored apart": lambda text: unicodedata.normalize("NFD", text).encode(),
    "stray spaces in a name": lambda text: (
        text.replace('"Säge"', '" Säge\u200b "').replace('= " S', '= "S').encode()
    ),
    "a name without quotes": lambda text: (
        text.replace('."Säge"', ".Säge").replace('"Säge" =', "Säge =").encode()
    ),
    "decimal commas": lambda text: (
        text.replace(".5", ",5").replace("1250,", "1.250,").replace("2000", "2.000").encode()
    ),
    "thousands": lambda text: text.replace("1250.", "1,250.").replace("2000", "2,000").encode(),
    "capital units": lambda text: (
        text.replace(' min"', ' MIN"').replace("/week", " / Week").replace(" ms", "MS").encode()
    ),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_cell_site_and_scenario_read_the_same_however_they_were_saved(tmp_path, save):
    path = tmp_path / "file.toml"
    path.write_bytes(save(CELL))
    cell = load_cell(path)
    step = cell.machines["Säge"].by_name["Träger 1.2/L.1"]
    assert (step.time_s, step.setup_s, step.holding_cost) == (1250.5, 750, 1.5)
    assert step.rate_per_s == 2000 / (7 * 86_400)

    path.write_bytes(save(SCENARIO))
    scenario = load_scenario(path, cell)
    assert (scenario.command_latency, scenario.time_factor) == (0.0125, {"Säge": 1.5})

    path.write_bytes(save(site_text(cell, "mqtt", 1883)))
    assert load_site(path).machine(cell.machines["Säge"]).recipes == {"Träger 1.2/L.1": 1}


def test_a_windows_copy_of_a_cell_file_has_the_same_version(tmp_path):
    (tmp_path / "cell.toml").write_bytes(SAVED["utf-16"](CELL))
    assert load_cell(tmp_path / "cell.toml").version == parse_cell(CELL).version


def test_a_guessed_code_page_is_said_unless_only_comments_need_it(tmp_path, capsys):
    path = tmp_path / "cell.toml"
    path.write_bytes(("# Пила\n" + CELL.replace("ä", "a")).encode("cp1251"))
    assert list(load_cell(path).machines) == ["Sage"]
    assert capsys.readouterr().err == ""
    path.write_bytes(CELL.encode("cp1252"))
    load_cell(path)
    assert "line 2: not UTF-8, so read as Western European" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "page"), [("Пила", "cp1251"), ("Piła", "cp1250"), ("旋盤", "cp932"), ("车床", "gbk")]
)
def test_another_code_page_is_shown_as_it_was_read_with_the_remedy(tmp_path, capsys, name, page):
    path, text = tmp_path / "cell.toml", CELL.replace("Säge", name).replace("ä", "a")
    path.write_bytes(text.encode(page))
    read_text(path)
    assert re.search(r'line 2: .*cp1252\), as in ".+".*# encoding:', capsys.readouterr().err)
    path.write_bytes(f"# encoding: {page}\n{text}".encode(page))
    assert list(load_cell(path).machines) == [name]


@pytest.mark.parametrize("page", ["utf-8", "cp1252"])
@pytest.mark.parametrize("secret", ["Xb0#c?Z+", "a§9ü~Y", "é1"])
def test_a_short_secret_is_read_as_it_is_and_never_shown(tmp_path, capsys, secret, page):
    (tmp_path / "secret").write_bytes(secret.encode(page))
    assert read_text(tmp_path / "secret") == secret
    assert capsys.readouterr().err.isascii()


def test_dotted_names_need_no_quotes():
    cell = parse_cell("""format = 1
        machines.Line.2.setup = "1 min"
        [parts.4711.01]
        route = [{ machine = "Line.2", time = "1 s" }]
        [parts.Door.left]
        demand = "1/s"
        from = { 4711.01 = 2 }
        route = [{ machine = "Line.2", time = "1 s" }]""")
    assert {name: buffer.rate_per_s for name, buffer in cell.buffers.items()} == {
        "4711.01.1": 2,
        "Door.left.1/4711.01": 2,
    }


def test_a_misspelt_table_is_not_taken_for_a_dotted_name():
    with pytest.raises(InputError, match=r'parts.Q.splitt: unknown key. Did you mean "split"'):
        parse_cell(CELL + "[parts.Q.splitt]\nScrap = 0.1")


def test_two_names_that_look_the_same_are_refused():
    with pytest.raises(InputError, match=r"machines.Säge: given twice"):
        parse_cell(CELL + '[machines."Sa\u0308ge"]')


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1,5 h", 5400),
        ("0,125 s", 0.125),
        ("1.125 s", 1.125),
        ("30\u202f000 s", 30_000),
        ("30'000 s", 30_000),
        ("1,000,000 s", 1e6),
        ("1.000.000 s", 1e6),
        ("1,00,000 s", 1e5),
        (" 45\xa0Sec. ", 45),
        ("45 s/pc", 45),
        ("４．５ ｓ", 4.5),
    ],
)
def test_a_duration_with_one_meaning_is_read(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["1200/h", "1 200 pcs/h", "1200 pieces per Hour", "20/min", "1.200,0 / H"])
def test_a_rate_with_one_meaning_is_read(text):
    assert parse_rate(text).per_s() == pytest.approx(1 / 3)


@pytest.mark.parametrize("demand", ["1,500/h", "1.500/h", "1,500/week", "1.500/week"])
def test_a_separator_that_nothing_else_in_the_file_explains_is_asked_about(demand):
    with pytest.raises(InputError, match=r"demand: .* could mean 1.5 or 1500"):
        parse_cell(CELL.replace(".5", "").replace("2000/week", demand))


def test_two_point_000_a_week_is_never_read_as_two():
    with pytest.raises(InputError, match="could mean 2 or 2000"):
        parse_cell(CELL.replace("2000", "2.000"))
