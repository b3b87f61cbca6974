import subprocess
import sys

import pytest

from cellctl.links.kinds import KINDS
from cellctl.site.template import site_text
from tests.links.bench import cell_from

LIBRARIES = {
    "opcua": {"asyncua"},
    "mqtt": {"aiomqtt"},
    "sparkplug": {"aiomqtt", "google.protobuf"},
    "modbus": {"pymodbus"},
    "s7": {"snap7"},
}
SCRIPT = """
import sys
from pathlib import Path
import cellctl.runtime.service
from cellctl.cell.load import load_cell
from cellctl.site.file import load_site
from cellctl.site.wiring import Wiring
Wiring(load_cell(Path("cell.toml")).machine("Press"), load_site(Path("site.toml")))
print(*sys.modules)
"""


@pytest.mark.parametrize("link", KINDS)
def test_a_controller_loads_the_libraries_of_its_own_link_and_of_no_other(tmp_path, link):
    (tmp_path / "site.toml").write_text(site_text(cell_from(tmp_path), link, 20_000))
    loaded = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, text=True).split()
    assert set().union(*LIBRARIES.values()).intersection(loaded) == LIBRARIES[link]
