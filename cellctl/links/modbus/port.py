"""The Modbus TCP link."""

from cellctl.links.modbus.session import connected
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.polled.port import PolledPort


class ModbusPort(PolledPort[ModbusConnection]):
    connected = staticmethod(connected)
