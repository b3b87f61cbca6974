"""The HMI's one connection to the broker. Nothing that arrives on it can stop the server."""

import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import aiomqtt
import structlog
from pydantic import ValidationError

from cellctl.links.mqtt.client import Dialer
from cellctl.links.mqtt.session import Session
from cellctl.links.mqtt.settings import Broker
from cellctl.links.reconnect import keep_connected
from cellctl.runtime.telemetry.messages import NeedsMessage, Records, RequestMessage, Status, topic
from hmi.live.floor import Floor

log = structlog.get_logger()

_MOST_BYTES = 16 * 2**20
_SILENCE_S = 2.0
_TELL_AGAIN_S = 60.0
_MOST_TOLD = 20


class BrokerLink:
    def __init__(self, broker: Broker, prefix: str, folder: Path) -> None:
        self._dialer = Dialer(broker, folder)
        self._prefix = prefix
        self._session: Session | None = None
        self._told: set[str] = set()
        self._told_s = 0.0

    def send(self, machine: str, request: RequestMessage | NeedsMessage) -> None:
        """At most once. Whoever wants an answer sends again."""
        if self._session is not None:
            with suppress(aiomqtt.MqttError):
                payload = request.model_dump_json().encode()
                self._session.send(topic(self._prefix, machine, "request"), payload, 0)

    async def run(self, floor: Floor) -> None:
        def receive(name: str, payload: bytes, retained: bool) -> None:
            if not retained:  # Controllers retain nothing, and what the broker kept is not fresh.
                self._receive(floor, name, payload)

        async def session() -> None:
            async with self._dialer.connect("hmi", silence_s=_SILENCE_S) as self._session:
                await self._session.listen([f"{self._prefix}/+/status", f"{self._prefix}/+/records"], receive)
                floor.statuses.broker(None, time.monotonic())
                await self._session.until_lost()

        def lost(problem: str) -> None:
            self._session = None
            floor.statuses.broker(problem, time.monotonic())

        await keep_connected("the broker", session, lost)

    def _receive(self, floor: Floor, name: str, payload: bytes) -> None:
        level, _, leaf = name.removeprefix(f"{self._prefix}/").partition("/")
        machine = unquote(level)
        try:
            if machine not in floor.machines:
                raise ValueError("the HMI's cell file gives this machine no work")
            if len(payload) > _MOST_BYTES:
                raise ValueError("it is too long")
            message = (Status if leaf == "status" else Records).model_validate_json(payload)
            if message.machine != machine:
                raise ValueError("it names another machine than its topic")
            if isinstance(message, Status):
                floor.take_status(message, time.monotonic(), floor.history.now())
            else:
                floor.take_records(message, time.monotonic(), floor.history.now())
        except Exception as error:
            problem = _explained(error)
            if leaf == "status" and machine in floor.machines:
                floor.statuses.unreadable[machine] = problem
            self._tell(name[:300], problem)

    def _tell(self, name: str, problem: str) -> None:
        """Once a minute for each topic, so that a stream of nonsense does not fill the disk."""
        if time.monotonic() - self._told_s > _TELL_AGAIN_S:
            self._told, self._told_s = set(), time.monotonic()
        if name not in self._told and len(self._told) < _MOST_TOLD:
            self._told.add(name)
            log.warning("message_ignored", topic=name, problem=problem)


def _explained(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        if first["loc"] == ("format",):
            return "it is from a newer cellctl. Upgrade the HMI"
        return " ".join([*map(str, first["loc"]), first["msg"]])[:200]
    return str(error)[:200]
