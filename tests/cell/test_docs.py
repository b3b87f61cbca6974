import json
import re
import shlex

import pytest

from cellctl.cell.load import load_cell, parse_cell
from cellctl.cell.schema import CellFile, MachineTable, PartTable, StepTable
from cellctl.cell.shifts import CalendarTable
from tests.support.commands import ROOT, cellctl

REFERENCE = (ROOT / "docs" / "reference" / "cell-file.md").read_text()
GUIDE = (ROOT / "docs" / "spreadsheets.md").read_text()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def test_the_guide_leads_from_a_sheet_to_a_simulation_that_meets_demand(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    printed = {}
    for line in "".join(blocks(GUIDE, "sh")).splitlines():
        command, _, target = line.partition("  #")[0].strip().partition(" > ")
        _, name, *arguments = shlex.split(command)
        printed[name] = cellctl(name, *arguments, *["--json"] * (name == "simulate"), cwd=tmp_path).stdout
        if target:
            (tmp_path / target).write_text(printed[name])
    assert json.loads(printed["simulate"])["parts"]["Hinge"]["produced"] == pytest.approx(90 * 168, rel=0.1)
    weekly = {
        name: it.rate_per_s * 604_800 for name, it in load_cell(tmp_path / "cabinet.toml").parts.items()
    }
    assert (weekly["Cabinet"], weekly["Door"], weekly["Hinge"]) == pytest.approx((1500, 3000 / 0.98, 6000))


def test_the_examples_of_the_reference_make_one_cell():
    cell = parse_cell("".join(blocks(REFERENCE, "toml")))
    assert (cell.operations["Bracket.2"].setup_s, cell.calendar.week_s) == (900, 92 * 3600)


@pytest.mark.parametrize(
    ("table", "heading"),
    [
        (CellFile, "Top level"),
        (MachineTable, "`machines.M`"),
        (PartTable, "`parts.P`"),
        (StepTable, "A step"),
        (CalendarTable, "Key"),
    ],
)
def test_the_reference_has_every_key_in_its_own_table(table, heading):
    rows = REFERENCE.split(f"\n| {heading} |")[1].split("\n\n")[0]
    keys = [field.alias or name for name, field in table.model_fields.items()]
    assert [key for key in keys if not re.search(rf"(?m)^\| [^|]*`{key}\b", rows)] == []
