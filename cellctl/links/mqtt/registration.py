"""JSON over MQTT, and Sparkplug B, as kinds of link."""

from cellctl.links.kind import Exploring, LinkKind
from cellctl.links.mqtt.settings import Broker, MqttConnection, SparkplugConnection
from cellctl.links.topics import segment

__all__ = ["MQTT", "SPARKPLUG", "MqttConnection", "SparkplugConnection"]

_EXPLORING = Exploring(
    schemes=("mqtt", "mqtts"),
    connection=lambda url: Broker(url=url, allow_unsecured=True),
    flag="--topic",
    place="a broker's address",
    encrypted_schemes=("mqtts",),
)

MQTT = LinkKind(
    name="mqtt",
    title="MQTT",
    usual_port=1883,
    port="cellctl.links.mqtt.port:MqttPort",
    prober="cellctl.links.mqtt.probe",
    exploring=_EXPLORING,
    sample_plc=lambda machine, port: {"url": f"mqtt://127.0.0.1:{port}", "topic": f"plc/{segment(machine)}"},
    topics="cellctl.links.mqtt.used_topics:json_topics",
)

SPARKPLUG = LinkKind(
    name="sparkplug",
    title="Sparkplug B",
    usual_port=1883,
    port="cellctl.links.mqtt.sparkplug_port:SparkplugPort",
    prober="cellctl.links.mqtt.probe",
    exploring=_EXPLORING,
    sample_plc=lambda machine, port: {
        "url": f"mqtt://127.0.0.1:{port}",
        "group": "plant",
        "node": segment(machine),
    },
    topics="cellctl.links.mqtt.used_topics:sparkplug_topics",
)
