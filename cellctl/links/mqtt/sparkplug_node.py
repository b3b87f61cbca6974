"""What a listener knows of one Sparkplug edge node, or of one of its devices. No I/O."""

from dataclasses import dataclass, field
from typing import Any

from cellctl.links.image import Unknown
from cellctl.links.mqtt import sparkplug_wire as wire
from cellctl.links.mqtt.sparkplug_order import Arrival
from cellctl.links.mqtt.values import Malformed


@dataclass(frozen=True)
class Declared:
    """What a birth says of one metric."""

    kind: wire.DataType | None
    alias: int | None
    value_field: str | None
    is_member: bool
    """Of a template instance."""


@dataclass
class News:
    """What one message changes."""

    lost: str | None = None
    """Why every earlier value is void."""
    values: dict[str, object] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)
    is_birth: bool = False
    """A metric that is not among the values does not exist."""
    shows_life: bool = False


class Node:
    """Takes live messages only. Before a birth, only metrics that carry their name and type can be read."""

    def __init__(self, device: str | None) -> None:
        self._device = device
        self.declared: dict[str, Declared] | None = None
        self.needs_birth = True
        self.doubt: str | None = None
        """Why the node may have died, until it is heard again."""
        self._names: dict[int, str] = {}
        self._members: dict[str, list[str]] = {}
        self._session_number: int | None = None
        self._seq: int | None = None

    def take(self, arrival: Arrival) -> News:
        kind, device, message = arrival.kind, arrival.device, arrival.message
        try:
            if arrival.problem is not None:
                raise Malformed(arrival.problem)
            if kind == "NDEATH":
                return self._death(message)
            self.doubt = None
            news = self._in_order(kind, message)
            if device == self._device:
                if kind == "DDEATH":
                    return self._lose("the device has died", needs_birth=False)
                if kind.endswith("BIRTH"):
                    self._declare(message)
                    news.is_birth = True
                self._read(message, news)
        except Malformed as problem:
            self._seq = None
            return self._lose(str(problem), needs_birth=True)
        return news

    def presume_dead(self) -> News:
        self._seq = self._session_number = None
        return self._lose(f"{self.doubt}, and no birth has followed", needs_birth=True)

    def _lose(self, reason: str, needs_birth: bool) -> News:
        # The aliases go too: what was missed may have been a birth that changed them.
        self.declared, self._names, self.needs_birth = None, {}, needs_birth
        self.doubt = None
        return News(lost=reason)

    def _death(self, message: Any) -> News:
        number = _session_number(message)
        if None not in (number, self._session_number) and number != self._session_number:
            # Either the late will of an earlier connection, or a node that numbers its will wrongly.
            self.doubt = f"a will came with bdSeq {number}, where the birth had {self._session_number}"
            return News()
        self._seq = self._session_number = None
        return self._lose("the node has died", needs_birth=False)

    def _in_order(self, kind: str, message: Any) -> News:
        before, self._seq = self._seq, message.seq
        if kind == "NBIRTH":
            known, self._session_number = self._session_number, _session_number(message)
            news = self._lose("the device has not been born since its node was", needs_birth=False)
            # Anybody may ask for a rebirth, and that must not interrupt our values.
            return News() if self._device is None or known == self._session_number else news
        if before is not None and message.seq != (before + 1) % wire.SEQUENCE_NUMBERS:
            self._session_number = None
            return self._lose("a message from the node was lost", needs_birth=True)
        return News()

    def _declare(self, message: Any) -> None:
        self.declared, self._names, self._members, self.needs_birth = {}, {}, {}, False
        for metric in message.metrics:
            name = wire.name_of(metric)
            alias = metric.alias if metric.HasField("alias") else None
            if alias is not None and self._names.setdefault(alias, name) != name:
                raise Malformed("the birth gives two metrics one alias")
            # A birth may mark a value as history and still declare the metric.
            for full_name, member in [(name, metric), *wire.members(name, metric)]:
                kind = wire.type_of(member)
                used = [found for found in wire.value_fields(member) if kind and found in kind.fields]
                self.declared[full_name] = Declared(kind, alias, next(iter(used), None), member is not metric)
                if member is not metric:
                    self._members.setdefault(name, []).append(full_name)

    def _read(self, message: Any, news: News) -> None:
        news.shows_life = True
        self.needs_birth |= self.declared is None
        times: dict[str, int] = {}
        for metric in message.metrics:
            name = wire.name_of(metric) or (
                self._names.get(metric.alias) if metric.HasField("alias") else None
            )
            if name is None:
                self.needs_birth = True
                continue
            for full_name, member in wire.members(name, metric):
                time = member.timestamp or message.timestamp
                if time < times.get(full_name, 0):
                    continue
                times[full_name] = time
                declared = (self.declared or {}).get(full_name)
                kind = wire.type_of(member) if member.datatype or not declared else declared.kind
                news.values[full_name] = wire.value_of(member, kind)
                news.types[full_name] = kind.name if kind else "other"
            if metric.is_null and not metric.is_historical:
                news.values |= dict.fromkeys(self._members.get(name, ()), Unknown("the metric is null"))


def _session_number(message: Any) -> int | None:
    for metric in message.metrics:
        if wire.name_of(metric) == wire.SESSION_NUMBER and wire.value_fields(metric):
            return int(metric.long_value or metric.int_value)
    return None
