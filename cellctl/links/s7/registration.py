"""S7 as a kind of link."""

from cellctl.links.kind import Exploring, LinkKind
from cellctl.links.polled.register_map import MAP_BYTES
from cellctl.links.s7.settings import USUAL_BLOCK, S7Connection

__all__ = ["S7", "S7Connection"]


S7 = LinkKind(
    name="s7",
    title="Siemens S7",
    usual_port=1102,  # Only root may listen on 102.
    port="cellctl.links.s7.port:S7Port",
    prober="cellctl.links.s7.probe",
    exploring=Exploring(
        schemes=("s7",),
        connection=lambda url: S7Connection(link="s7", url=url, allow_unsecured=True),
        flag="--registers",
        place="an s7:// address",
    ),
    sample_plc=lambda _, port: {"url": f"s7://127.0.0.1:{port}", "rack": 0, "slot": 1, "db": USUAL_BLOCK},
    sample_count=lambda number: f"DB{USUAL_BLOCK}.DBD{MAP_BYTES + 4 * (number - 1)}",
    check_plc=S7Connection.check_tags,
    check_address=S7Connection.check_address,
)
