"""The manual's section on changing a cell, typed into a cell that is running."""

import os
import re
import shlex
import signal
import subprocess

from cellctl.cell.load import parse_cell
from cellctl.site.file import load_site, parse_site
from cellctl.site.update import updated_site
from tests.live.processes import LiveCell
from tests.support.commands import CELLCTL, ROOT, cellctl_json
from tests.support.waiting import free_ports, wait_for

SECTION = (ROOT / "docs/controller.md").read_text().split("## Changing a running cell")[1].split("\n## ")[0]
CELL = """format = 1
machines.Press.setup = "2 min"
machines.Saw.setup = "2 min"
machines.Lathe.setup = "2 min"
parts.Hinge.demand = "30/h"
parts.Hinge.route = [{ machine = "Press", time = "20 s" }]
parts.Bracket = { demand = "40/h", route = [{ machine = "Press", time = "20 s" }] }
parts.Bar.supply = "stock"
parts.Bar.demand = "60/h"
parts.Bar.route = [{ machine = "Saw", time = "30 s" }]
parts.Pin = { demand = "40/h", route = [{ machine = "Lathe", time = "30 s" }] }
parts.Bolt = { demand = "40/h", route = [{ machine = "Lathe", time = "30 s" }] }
"""


def patched(text, diff):
    """New lines go to the top, where they would renumber all others."""
    first, *lines = text.splitlines(keepends=True)
    for line in diff.splitlines(keepends=True):
        lines.remove(line[1:]) if line[0] == "-" else lines.insert(0, line[1:])
    return first + "".join(lines)


def test_a_part_is_added_one_retired_and_a_machine_added_while_the_rest_work(tmp_path):
    (commands,) = re.findall(r"```sh\n(.*?)```", SECTION, re.DOTALL)
    add_part, end_part, add_machine = re.findall(r"```diff\n(.*?)```", SECTION, re.DOTALL)
    with LiveCell(tmp_path, cell=CELL, speed=300) as live:
        press = f'link = "modbus"\nurl = "modbus://127.0.0.1:{free_ports()}"'
        site = re.sub(r'link = "mqtt"\n.*\ntopic = "plc/Press"', press, live.site_file.read_text())
        site = re.sub(r'((?:Hinge|Bracket)\.1" = )"Count(\d)"', r'\1"holding:10\2"', site)
        # At this speed, a busy computer would make runs overdue.
        site = site.replace("[machines.Lathe]\n", '[machines.Lathe]\ntimeouts.overdue_margin = "9 h"\n')
        # The PLCs can't be programmed while they run, so they have all that is to come from the start.
        whole = patched(patched(CELL, add_part), add_machine)
        plant_site, _ = updated_site(parse_cell(whole), parse_site(site), {}, None, None)
        live.cell_file.write_text(whole)
        live.site_file.write_text(plant_site)
        live.enter_context(live.broker)
        live.plant = live._start("plant", "plant", "--json", "--trace", live._trace)
        wait_for(live.times_up, 60)
        live.cell_file.write_text(CELL)
        live.site_file.write_text(site)
        for machine in live.cell.machines:
            live.start_controller(machine, "state", "--fall-back")
        live.wait_for_commands(2)

        def follow_the_manual(text):
            live.cell_file.write_text(text)
            pids = " ".join(str(process.pid) for process in live.controllers.values())
            shell = f'cellctl() {{ {shlex.join(CELLCTL)} "$@"; }}; systemctl() {{ kill -HUP {pids}; }}\n'
            environment = os.environ | {"PYTHONPATH": str(ROOT)}
            said = subprocess.check_output(
                ["sh", "-ec", shell + commands], cwd=tmp_path, env=environment, text=True
            )
            version = parse_cell(text).version
            wait_for(lambda: all(live.records(it)[-1].cell_version == version for it in live.controllers), 60)
            return said

        def has_made(machine, operation):
            return any(
                it.detail["made"] and it.detail["operation"] == operation
                for it in live.records(machine, "finished")
            )

        text = patched(CELL, add_part)
        assert "Clip.1 is added" in follow_the_manual(text)
        wait_for(lambda: has_made("Press", "Clip.1"), 60)
        text = patched(text, end_part)
        assert "Hinge.1 goes from 30/h to 0/h" in follow_the_manual(text)
        text = re.sub(r"parts\.Hinge.*\n", "", patched(text, add_machine))
        live.cell = parse_cell(text)
        said = follow_the_manual(text)
        assert "Hinge.1 is removed" in said
        assert "owed of Bar.1 are owed of Bar.1@Saw" in said
        live.start_controller("NewSaw", "state", "--fall-back")
        wait_for(lambda: has_made("NewSaw", "Bar.1@NewSaw") and has_made("Saw", "Bar.1@Saw"), 60)

        assert load_site(live.site_file).file == parse_site(plant_site).file
        assert not any(live.records(machine, "cell_refused") for machine in live.controllers)
        assert {line["code"] for line in live.carried_out("Lathe")} == {"SETUP", "RUN"}
        assert (len(live.records("Lathe", "started")), len(live.records("Lathe", "cell_loaded"))) == (1, 3)

        saw = live.controllers.pop("Saw")
        live.cell_file.write_text(text.replace('["Saw", "NewSaw"]', '"NewSaw"'))
        saw.send_signal(signal.SIGHUP)
        assert saw.wait(30) == 0
        assert live.records("Saw")[-1].kind == "retired"
        assert live.finish()["violations"] == 0
    assert cellctl_json("replay", tmp_path / "state")["same"]
