"""Every kind of link. A new one is a folder beside this file, and an entry here."""

from typing import TYPE_CHECKING, Literal

from cellctl.links.modbus.registration import MODBUS, ModbusConnection
from cellctl.links.mqtt.registration import MQTT, SPARKPLUG, MqttConnection, SparkplugConnection
from cellctl.links.opcua.registration import OPCUA, OpcUaConnection
from cellctl.links.s7.registration import S7, S7Connection

KINDS = {kind.name: kind for kind in (OPCUA, MQTT, SPARKPLUG, MODBUS, S7)}
Connection = OpcUaConnection | MqttConnection | SparkplugConnection | ModbusConnection | S7Connection

if TYPE_CHECKING:
    LinkName = str
else:
    LinkName = Literal[*KINDS]
