"""PLCs are written from these pages alone, so they must say what the code does."""

import json
import re

from cellctl.control.handshake import Answer, Code, Command, Ending
from cellctl.links.tags import ALL_TAGS, HEARTBEAT_TAGS, STATUS_TAGS, command_tags, read_status
from cellctl.site.file import parse_site
from tests.support.commands import ROOT

PAGE = "".join((ROOT / "docs" / it).read_text() for it in ("commissioning.md", "reference/handshake.md"))


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_tag_table_has_every_tag_and_its_writer():
    rows = re.findall(r"^\| `(\w+)` \| \w+ \| (PLC|controller) \|", PAGE, re.MULTILINE)
    assert rows == [(tag, "PLC" if tag in STATUS_TAGS else "controller") for tag in ALL_TAGS]


def test_the_code_tables_have_every_code():
    for heading, kind in (("Commands", Code), ("Answers", Answer), ("Endings", Ending)):
        section = PAGE.split(f"### {heading}\n")[1].split("###")[0]
        rows = re.findall(r"^\| (\d+) \| `(\w+)` \|", section, re.MULTILINE)
        assert {name: int(number) for number, name in rows} == {code.name: code.value for code in kind}


def test_the_messages_and_the_worked_check_value_are_the_controllers():
    status, command, heartbeat = map(json.loads, blocks("json"))
    plc = read_status(status)
    assert command == command_tags(Command(41, Code.RUN, 3, 120, 45.0, 501, plc.boots), plc.owner)
    assert tuple(heartbeat) == HEARTBEAT_TAGS
    formula = blocks("text")[0].replace("MOD", "%")
    assert eval(formula, status | command) == command["CmdCheck"]
    terms, total, check = re.search(r"([\d +]+) = (\d+), and so the check value (\d+)", PAGE).groups()
    assert sum(map(int, terms.split("+"))) == int(total)
    assert int(total) % 32_749 == int(check) == command["CmdCheck"]


def test_the_site_file_on_the_page_is_valid():
    plc = parse_site(blocks("toml")[0]).file.machines["Press"].plc
    assert plc.address("CmdSeq").endswith(';s="Cell DB"."CmdSeq"')
