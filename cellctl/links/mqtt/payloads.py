"""What gateways publish. Each format turns one JSON message into values by tag, quality included."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from cellctl.links.image import Unknown
from cellctl.links.mqtt.paths import ABSENT, follow
from cellctl.links.mqtt.values import Malformed, shown


@dataclass
class Tags:
    """The tags of one message. Each is also known by a longer name, for topics that several devices share."""

    values: dict[str, object] = field(default_factory=dict)
    by_long_name: dict[str, object] = field(default_factory=dict)
    others: Unknown = ABSENT
    """What the message says of the tags that it does not name."""
    _times: dict[str, object] = field(default_factory=dict)

    def add(self, name: object, value: object, within: str | None = None, time: object = None) -> None:
        if not isinstance(name, str):
            raise Malformed("the message has a value without a name")
        self._put(self.values, name, value, time)
        if within is not None:
            self._put(self.by_long_name, f"{within}.{name}", value, time)

    def _put(self, values: dict[str, object], name: str, value: object, time: Any) -> None:
        """A gateway that batches may give a tag several times; its own times say which is the last."""
        before: Any = self._times.get(name)
        if name in values:
            ordered = type(time) in (int, float) and type(before) in (int, float)
            if ordered and time < before:
                return
            if not (ordered and time > before) and not _same(value, values[name]):
                value = Unknown("the message gives it twice")
        values[name], self._times[name] = value, time

    def get(self, tag: str) -> object:
        return self.values[tag] if tag in self.values else self.by_long_name.get(tag, self.others)


def _same(one: object, other: object) -> bool:
    return type(one) is type(other) and not isinstance(one, dict | list) and one == other


def _object(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Malformed(f"the message has {shown(value)} where its format has an object")
    return value


def _objects(value: object) -> Iterator[dict[str, Any]]:
    if not isinstance(value, list):
        raise Malformed(f"the message has {shown(value)} where its format has a list")
    return map(_object, value)


def _label(*parts: object) -> str | None:
    return ".".join(map(str, parts)) if all(type(part) in (str, int) for part in parts) else None


def _kepware(document: object) -> Tags:
    tags = Tags()
    for item in _objects(_object(document).get("values")):
        good = item.get("q", True) is True
        value = item.get("v") if good else Unknown("the gateway marks its quality as bad")
        tags.add(item.get("id"), value, time=item.get("t"))
    return tags


def _neuron(document: object) -> Tags:
    message, tags = _object(document), Tags()
    if not message.keys() & {"values", "errors", "tags"}:
        raise Malformed("the message has neither values nor tags")
    within = _label(message.get("node"), message.get("group"))
    errors = _object(message.get("errors", {}))
    for name, value in _object(message.get("values", {})).items():
        if name not in errors:
            tags.add(name, value, within)
    for name, code in errors.items():
        tags.add(name, Unknown(f"the gateway reports error {shown(code)}"), within)
    for item in _objects(message.get("tags", [])):
        error = Unknown(f"the gateway reports error {shown(item.get('error'))}")
        tags.add(item.get("name"), item.get("value") if item.get("error", 0) == 0 else error, within)
    return tags


def _telegraf(document: object) -> Tags:
    message, tags = _object(document), Tags()
    for metric in _objects(message.get("metrics", [message])):
        fields = dict(_object(metric.get("fields")))
        quality = fields.pop("Quality", _object(metric.get("tags", {})).get("Quality", "OK"))
        good = isinstance(quality, str) and (quality.endswith("(0x0)") or quality in ("OK", "Good"))
        bad = Unknown(f"the gateway gives its quality as {shown(quality)}")
        if not good and not fields.keys() - {"DataType"}:
            tags.others = bad  # Telegraf drops the field of a bad node, so it could be any of ours.
        for name, value in fields.items():
            tags.add(name, value if good else bad, _label(metric.get("name")), metric.get("timestamp"))
    return tags


def _ua_problem(holder: dict[str, Any]) -> Unknown | None:
    for key in ("Status", "StatusCode"):
        status = holder.get(key, 0)
        code = status.get("Code", status.get("Symbol", 0)) if isinstance(status, dict) else status
        # The two top bits are the severity; uncertain is no better than bad.
        if code != "Good" and not (type(code) is int and 0 <= code < 1 << 30):
            return Unknown(f"the gateway gives its status as {shown(code)}")
    return None


def _opcua_pubsub(document: object) -> Tags:
    tags = Tags()
    if isinstance(document, dict) and document.get("MessageType") == "ua-metadata":
        return tags
    frames = document.get("Messages", document) if isinstance(document, dict) else document
    for order, frame in enumerate(_objects([frames] if isinstance(frames, dict) else frames)):
        if not frame.keys() & {"Payload", "DataSetWriterId"} and frame.get("MessageType") != "ua-keepalive":
            raise Malformed("the message has no data set")
        problem = _ua_problem(frame)
        fields = _object(frame.get("Payload", {}))
        if problem is not None and not fields:
            tags.others = problem
        for name, value in fields.items():
            if isinstance(value, dict):
                value = _ua_problem(value) or value.get("Value", value.get("Body"))
            if isinstance(value, dict):
                value = value.get("Body", value.get("Value"))
            tags.add(name, problem or value, _label(frame.get("DataSetWriterId")), order)
    return tags


GATEWAYS: dict[str, Callable[[object], Tags]] = {
    "kepware": _kepware,
    "neuron": _neuron,
    "telegraf": _telegraf,
    "opcua-pubsub": _opcua_pubsub,
}
"""The formats in which a message may hold any subset of the tags."""


def finder(payload: str, document: object) -> Callable[[str], object]:
    """What the message says of a tag: a JSON value, `ABSENT` or another `Unknown`. Raises `Malformed`."""
    if payload in GATEWAYS:
        return GATEWAYS[payload](document).get
    if payload == "bare":
        return lambda tag: document
    if payload == "umh":
        members = _object(document)
        return lambda tag: members.get(tag or "value", ABSENT)
    if payload == "tasmota":
        counters = _object(_object(document).get("COUNTER", {}))
        return lambda tag: counters[tag] if tag in counters else follow(document, tag)
    return lambda tag: follow(document, tag)


def recognise(document: object) -> str:
    """The format that a message looks like. For `cellctl probe`: a controller never guesses."""
    if not isinstance(document, dict | list):
        return "bare"
    if isinstance(document, dict):
        if isinstance(document.get("COUNTER"), dict):
            return "tasmota"
        if document.keys() >= {"value", "timestamp_ms"}:
            return "umh"
    for payload, read in GATEWAYS.items():
        if payload == "neuron" and not (isinstance(document, dict) and "group" in document):
            continue
        try:
            if read(document).values:
                return payload
        except Malformed:
            continue
    return "json"
