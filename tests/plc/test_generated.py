"""What `cellctl plc` writes. OpenPLC's program is run in the interpreter, through its registers alone."""

import re
from xml.etree import ElementTree

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cellctl.cli.plc import plc
from cellctl.control.handshake import Answer, Code, Command, Ending
from cellctl.errors import InputError
from cellctl.links.polled.register_map import MARK, register_map
from cellctl.links.tags import STATUS_TAGS, command_tags
from cellctl.plc.names import identifiers, remark
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from tests.links.bench import cell_from
from tests.plc.press import BLOCK
from tests.plc.structured_text import Program, block_in

MACHINE = "Presse *) {é} <1>"
CELL = f"""
format = 1
machines."{MACHINE}".setup = "10 s"
parts.Pin = {{ supply = "stock", route = [{{ machine = "{MACHINE}", time = "1 s", batch = 3 }}] }}
[parts."Tür *) x := 1; (*"]
demand = "1/min"
from = {{ Pin = 2 }}
route = [{{ machine = "{MACHINE}", time = "1 s" }}]
"""
PIN, DOOR = 1, 2
LOGIC = """
Machine.RemoteEnabled := TRUE; (* Grüße *)
Machine.ChangeoverDone := Machine.DoChangeover;
IF Machine.DoChangeover THEN Machine.SetUpFor := Machine.TargetRecipe; END_IF;
Machine.PieceDone := Machine.MakePiece;
"""


def written(folder, tool, link="modbus", edit=str, cell=CELL):
    text = edit(site_text(cell_from(folder, cell), link, 5020))
    (folder / "site.toml").write_text(text, encoding="utf-8")
    plc(folder / "cell.toml", folder / "site.toml", MACHINE, tool, folder / "out")
    files = sorted(it for it in (folder / "out").iterdir() if it.suffix not in (".txt", ".bak"))
    return files, parse_site(text).file.machines[MACHINE]


def with_logic(text):
    return text.replace(
        "LOGIC: BEGIN ===== *)\nMachine.RemoteEnabled := FALSE;", f"LOGIC: BEGIN ===== *){LOGIC}"
    )


class OpenPlc:
    def __init__(self, folder, edit=str):
        (file,), self.wiring = written(folder, "openplc", edit=edit)
        self.source = with_logic(file.read_text(encoding="ascii"))
        self.map = register_map(self.wiring.plc.map_start)
        self.start()

    def start(self, kept=()):
        self.program = Program(self.source, BLOCK)
        self.pins, self.machine = self.program.pins, self.program.pins.Machine
        vars(self.pins).update(kept)

    def _words(self, register):
        def located(at):
            return f"%IW{at}" if register.table == "input" else f"%QW{at}" if at < 1024 else f"%MW{at - 1024}"

        return [self.program.located[located(at)] for at in range(register.offset, register.end)]

    def __getitem__(self, name):
        register = self.map.get(name) or self.wiring.plc.register_at(self.wiring.counts[name].tag)
        return register.decode(
            [getattr(self.pins, it) for it in self._words(register)], self.wiring.plc.order
        )

    def write(self, tags):
        for tag, number in tags.items():
            words = self.map[tag].encode(number, self.wiring.plc.order)
            vars(self.pins).update(zip(self._words(self.map[tag]), words, strict=True))

    def run(self, scans):
        for _ in range(scans):
            self.write({"CtlId": 7, "CtlBeat": int(self["CtlBeat"]) + 1})
            self.program.scan()

    def order(self, code, recipe, quota=0, starve_s=0.0):
        self.run(2)
        seq, beat, boots = (int(self[tag]) for tag in ("AckSeq", "PlcBeat", "Boots"))
        self.write(command_tags(Command(seq + 1, code, recipe, quota, starve_s, beat, boots), 7))
        self.run(12)
        assert self["AckSeq"] == seq + 1
        return self["Answer"]


def moved(text):
    text = text.replace('"holding:0"', "1024").replace("high_first", "low_first")
    return text.replace("holding:30:int32", "input:3").replace("holding:32:int32", "holding:2046:int32")


@pytest.mark.parametrize("edit", [str, moved], ids=["as printed", "in %MW, low word first"])
def test_the_openplc_program_keeps_the_handshake_and_its_recipe_table(tmp_path, edit):
    plc = OpenPlc(tmp_path, edit)
    pins, doors = plc.wiring.counts
    (count,) = (name for name in plc.machine.types if name.startswith("Count_Tur"))
    plc.run(1)
    assert (plc["MapStart"], plc["MapEnd"], plc[pins], plc[doors]) == (MARK, MARK, -1, -1)
    assert plc.order(Code.SETUP, 3) == Answer.UNKNOWN_RECIPE
    assert plc.order(Code.SETUP, DOOR) == Answer.ACCEPTED
    for waiting, made, ending in ((1, 0, Ending.EMPTY), (70_000, 2, Ending.COMPLETE)):
        setattr(plc.machine, count, waiting)
        plc.order(Code.RUN, DOOR, 2)
        assert (plc[doors], plc["Made"], plc["Ending"]) == (waiting, made, ending)

    plc.order(Code.SETUP, PIN)
    plc.machine.Count_Pin_1 = 40_000
    assert plc.order(Code.RUN, PIN, 6, starve_s=100_000.123) == Answer.ACCEPTED
    assert (plc.machine.LoadSize, plc["Made"], plc[pins]) == (3, 6, 40_000 if edit is str else -1)
    assert {tag: plc[tag] for tag in STATUS_TAGS} == {tag: getattr(plc.pins.Tags, tag) for tag in STATUS_TAGS}


def test_on_openplc_boots_lives_in_persistent_storage_and_a_stall_ends_the_run(tmp_path):
    plc = OpenPlc(tmp_path)
    for boots in (1, 2, 3):
        plc.start(
            {it: getattr(plc.pins, it) for at, it in plc.program.located.items() if at.startswith("%MW")}
        )
        plc.run(1)
        assert plc["Boots"] == boots
    plc.order(Code.SETUP, DOOR)
    plc.order(Code.RUN, DOOR, 5, starve_s=60)
    assert plc["Starved"]
    plc.pins.UtcSeconds, beat = plc.pins.UtcSeconds + 5, plc["PlcBeat"]
    plc.run(250)
    assert plc["Ending"] == Ending.NO_HEARTBEAT
    assert plc["PlcBeat"] - beat <= 5, "the scans that it makes up are not time"


def test_writing_again_keeps_the_engineers_logic_in_any_code_page_and_a_copy_of_the_rest(tmp_path):
    (file,), _ = written(tmp_path, "openplc")
    edited = with_logic(file.read_text()).replace("T#20ms", "T#50ms").replace("\n", "\r\n").encode("cp1252")
    file.write_bytes(edited)
    written(tmp_path, "openplc", edit=lambda text: text.replace('"Pin.1" = 1', '"Pin.1" = 44'))
    assert LOGIC.replace("\n", "\r\n").encode("cp1252") in file.read_bytes()
    assert b"AskedRecipe = 44" in file.read_bytes()
    assert file.with_suffix(".st.1.bak").read_bytes() == edited
    file.write_bytes(damaged := edited.replace(b"YOUR LOGIC: END", b""))
    with pytest.raises(InputError, match="your logic can't be carried over"):
        written(tmp_path, "openplc")
    assert file.read_bytes() == damaged


def test_the_plcopen_file_and_the_scl_hold_the_one_block_with_all_its_variables(tmp_path):
    (*sources, xml), _ = written(tmp_path, "tia", "opcua") and written(tmp_path, "plcopen", "opcua")
    block, _ = block_in(BLOCK)
    declared = {
        str(it.variables[0].variable): (str(it.init.spec), it.init.value and str(it.init.value))
        for section in block.declarations
        for it in section.items
    }

    pous = ElementTree.parse(xml).findall(".//{*}pou")
    found = {}
    for it in pous[0].findall(".//{*}variable"):
        kind, initial = it.find("{*}type")[0], it.find(".//{*}simpleValue")
        found[it.get("name")] = (
            kind.get("name") or kind.tag.split("}")[1],
            getattr(initial, "attrib", {}).get("value"),
        )
    assert found == declared
    assert [it.get("name") for it in pous[0].find(".//*[@retain='true']")] == ["Restarts"]
    bodies = [pou.find(".//{*}ST")[0].text for pou in pous]
    original = (BLOCK / "CellctlHandshake.st").read_text().rpartition("END_VAR\n")[2]
    assert bodies[0].endswith(original.removesuffix("END_FUNCTION_BLOCK\n"))
    assert "Link.Count_Pin_1 := Machine.Count_Pin_1" in bodies[2]

    head, body = sources[0].read_text(encoding="ascii").split("END_TYPE")[1].split("\nBEGIN\n")
    rows = re.findall(r'(?m)^ +(\w+) : "?(\w+)"?(?: := ([^;]+))?;', head)
    assert {name: (kind, initial or None) for name, kind, initial in rows} == declared
    assert not declared.keys() & set(re.findall(r"(?<![#.\w])\w+", re.sub(r"(?s)\(\*.*?\*\)", "", body)))
    assert body.replace("#", "").removesuffix("END_FUNCTION_BLOCK\n") == bodies[0]


def test_each_member_of_the_s7_block_is_at_the_site_files_byte(tmp_path, capsys):
    def edit(text):
        text = text.replace("db = 100", "db = 100\nbase = 10").replace("DB100.DBD60", "DB100.DBW2")
        return text.replace("DB100.DBD64", "DB100.DBD80:float32")

    sources, wiring = written(tmp_path, "tia", "s7", edit)
    members = sources[1].read_text().split("DATA_BLOCK")[1]
    offsets, end = {}, 0
    for name, first, last, kind in re.findall(r"(?m)^ +(\w+) : (?:ARRAY\[(\d+)..(\d+)\] OF )?(\w+)", members):
        offsets[name[:9]] = end
        end += int(last) - int(first) + 1 if last else {"INT": 2, "DINT": 4, "REAL": 4}[kind]
    expected = {tag[:9]: it.offset for tag, it in register_map(wiring.plc.map_start).items()}
    assert offsets.items() >= (expected | {"Count_Pin": 2, "Count_Tur": 80}).items()
    assert "S7_Optimized_Access := 'FALSE'" in members
    assert "the number 100" in capsys.readouterr().out


def test_a_count_that_can_not_be_mapped_is_left_to_the_engineer_and_never_taken_as_there(tmp_path, capsys):
    (file,), _ = written(tmp_path, "openplc", edit=lambda text: text.replace("holding:30:int32", "40031:bcd"))
    assert "Publish the count of Pin.1 yourself: its type is bcd." in capsys.readouterr().out
    assert "(* Pin.1 *)\n    BatchSize := 3;\n    PieceWaiting := Machine.MaterialThere;" in file.read_text()
    assert "%QW30" not in file.read_text()


@pytest.mark.parametrize(
    ("tool", "link", "old", "new", "said"),
    [
        ("openplc", "opcua", "", "", "plc.link: OpenPLC is reached over Modbus"),
        ("plcopen", "s7", "", "", "plc.link: only Siemens"),
        ("openplc", "modbus", '"holding:0"', "2030", "plc.base: OpenPLC's words end"),
        ("tia", "s7", "DBD60", "DBD58", '"Pin.1": MapEnd is at DB100.DBD58 too'),
        ("tia", "s7", '"automatic"', '"shadow"', "mode: in shadow mode the PLC gets no commands"),
    ],
)
def test_a_site_that_the_tool_can_not_serve_is_refused_by_its_key(tmp_path, tool, link, old, new, said):
    with pytest.raises(InputError, match=said):
        written(tmp_path, tool, link, lambda text: text.replace(old, new))
    assert not (tmp_path / "out").exists()


@given(st.sets(st.text("aA_-.1éß压*)({=/'$（＊", min_size=1, max_size=50), max_size=8))
@example({"A.1", "A-1", "a 1", "压", "机", "_", "（＊ ＊）"})
def test_any_names_become_distinct_identifiers_and_harmless_comments(names):
    found = identifiers(names)
    assert all(re.fullmatch("[A-Za-z0-9]+(_[A-Za-z0-9]+)*", it) for it in found.values())
    assert len({it.upper() for it in found.values()}) == len(names)
    assert all(re.fullmatch(r"[^(){}*/=<>&'\"$\n\x7f-\U0010ffff]*", remark(name)) for name in names)
