"""Modbus TCP as a kind of link."""

from cellctl.links.kind import Exploring, LinkKind
from cellctl.links.modbus.registers import MAP_WORDS
from cellctl.links.modbus.settings import ModbusConnection

__all__ = ["MODBUS", "ModbusConnection"]

MODBUS = LinkKind(
    name="modbus",
    title="Modbus TCP",
    usual_port=5020,  # Only root may listen on 502.
    port="cellctl.links.modbus.port:ModbusPort",
    prober="cellctl.links.modbus.probe",
    exploring=Exploring(
        schemes=("modbus",),
        connection=lambda url: ModbusConnection(link="modbus", url=url, allow_unsecured=True),
        flag="--registers",
        place="a modbus:// address",
    ),
    sample_plc=lambda _, port: {
        "url": f"modbus://127.0.0.1:{port}",
        "unit": 1,
        "base": "holding:0",
        "word_order": "high_first",
    },
    sample_count=lambda number: f"holding:{MAP_WORDS + 2 * (number - 1)}:int32",
    check_plc=ModbusConnection.check_tags,
    check_address=ModbusConnection.check_address,
)
