"""A controller's conversation with the HMI. Losing the broker costs the machine nothing."""

import asyncio
import json
import secrets
import sqlite3
import time
from collections import deque
from contextlib import suppress

import structlog
from pydantic import ValidationError

from cellctl.control.events import Requested
from cellctl.control.inputs import Request
from cellctl.links.mqtt.client import Dialer
from cellctl.links.mqtt.session import Session
from cellctl.links.reconnect import keep_connected
from cellctl.runtime.loop import ScanLoop
from cellctl.runtime.telemetry.messages import (
    REQUEST_LIFE_S,
    STATUS_EVERY_S,
    Leaf,
    NeedsMessage,
    Record,
    Records,
    RequestMessage,
    topic,
)
from cellctl.runtime.telemetry.outlook import Outlook
from cellctl.runtime.telemetry.status import status

_PACE_S = 0.1
_BATCH = 100
_LARGEST_REQUEST_BYTES = 10_000
_MOST_REQUESTS = 100
"""Within one request's life. More are dropped, since each must be remembered that long."""

log = structlog.get_logger()


class Telemetry:
    def __init__(self, loop: ScanLoop, dialer: Dialer) -> None:
        self.connected = False
        self.connections = 0
        self._loop = loop
        self._scanner = loop.scanner
        self._dialer = dialer
        self._session_id = secrets.token_hex(8)
        self._beat = 0
        self._outlook = Outlook()
        self._beats_s: deque[float] = deque(maxlen=round(2 * REQUEST_LIFE_S / _PACE_S))
        self._requests_s: dict[str, float] = {}
        self._backfill_after: int | None = None
        self._shown: object = None
        self._news = asyncio.Event()
        loop.after_scan.append(self._look)

    async def run(self) -> None:
        await keep_connected("the broker", self._session, lambda problem: None)

    def _topic(self, leaf: Leaf) -> str:
        config = self._scanner.config
        return topic(config.site.file.prefix, config.controller.machine.name, leaf)

    def _look(self) -> None:
        scanner = self._scanner
        exchange, journal = scanner.step.state.exchange, scanner.recorder.journal
        plc = exchange.seen and (exchange.seen.state, exchange.seen.starved, exchange.seen.blocked)
        shown = (
            scanner.snapshot.counts,
            plc,
            exchange.work,
            scanner.step.waiting,
            journal and journal.last_record,
        )
        overdue = not self._beats_s or time.monotonic() - self._beats_s[-1] > STATUS_EVERY_S - 0.3
        if shown != self._shown or overdue:
            self._shown = shown
            self._news.set()

    async def _session(self) -> None:
        try:
            async with (
                self._dialer.connect(f"controller-{self._scanner.config.controller.machine.name}") as session,
                asyncio.TaskGroup() as tasks,
            ):
                await session.listen([self._topic("request")], self._receive)
                self.connected = True
                self.connections += 1
                tasks.create_task(session.until_lost())
                await self._publish(session)
        finally:
            self.connected = False

    async def _publish(self, session: Session) -> None:
        """Statuses come of scans, so a controller whose loop is stuck falls silent."""
        journal = self._scanner.recorder.journal
        sent = (journal.id, journal.last_record) if journal else ("", 0)
        while True:
            await self._news.wait()
            await asyncio.sleep(_PACE_S / 5)
            if self._loop.commands.busy:  # It goes first, but a link that is stuck must still be told of.
                await asyncio.sleep(_PACE_S / 20)
            self._news.clear()
            if (journal := self._scanner.recorder.journal) is not None and not self._scanner.awaits_disk:
                after = sent[1] if sent[0] == journal.id else 0
                sent = (
                    journal.id,
                    self._send_records(session, after) if after < journal.last_record else after,
                )
                if (after_asked := self._backfill_after) is not None:
                    self._backfill_after = None
                    self._send_records(session, after_asked)
            self._beat += 1
            self._beats_s.append(time.monotonic())
            problem = self._loop.commands.problem or self._loop.heartbeats.problem
            message = status(self._scanner, self._session_id, self._beat, problem, self._outlook)
            session.send(self._topic("status"), message.model_dump_json().encode(), qos=0)
            await asyncio.sleep(_PACE_S * 4 / 5)

    def _send_records(self, session: Session, after: int) -> int:
        """Gives the id of the last record sent."""
        journal = self._scanner.recorder.journal
        assert journal is not None
        try:
            records = [
                Record(id=number, at=at, kind=kind, cell_version=version, detail=json.loads(detail))
                for number, at, kind, version, detail in journal.after(after, _BATCH)
            ]
        except (sqlite3.Error, ValueError) as error:
            log.warning("records_unreadable", after=after, problem=str(error))
            return journal.last_record
        name = self._scanner.config.controller.machine.name
        message = Records(machine=name, journal=journal.id, after=after, records=records)
        session.send(self._topic("records"), message.model_dump_json().encode(), qos=1)
        return records[-1].id if records else after

    def _receive(self, _topic: str, payload: bytes, retained: bool) -> None:
        if self._scanner.config.cell.for_orders and not retained:
            with suppress(ValidationError):
                self._scanner.lists.offer(NeedsMessage.model_validate_json(payload))
                self._loop.wake()
                return
        if retained or len(payload) > _LARGEST_REQUEST_BYTES:
            return
        try:
            request = RequestMessage.model_validate_json(payload)
        except ValidationError:
            return
        if request.action == "backfill":
            self._backfill_after = request.after
            self._news.set()
            return
        now_s = time.monotonic()
        self._requests_s = {
            seen: at_s for seen, at_s in self._requests_s.items() if now_s - at_s < REQUEST_LIFE_S
        }
        if request.id in self._requests_s or len(self._requests_s) >= _MOST_REQUESTS:
            return
        self._requests_s[request.id] = now_s
        scanner, age = self._scanner, self._beat - request.beat
        dated = request.session == self._session_id and 0 <= age < len(self._beats_s)
        if not dated or now_s - self._beats_s[-1 - age] > REQUEST_LIFE_S:
            self._answer(request, "it expired before it reached the controller")
        elif request.action != "confirm":
            scanner.ask(Request(request.id, request.action, request.by, request.operation, request.owed))
        elif scanner.virtual_plc is None:
            self._answer(request, "this machine's PLC confirms its own work")
        else:
            self._answer(request, scanner.virtual_plc.confirm(scanner.step.state, request.seq, request.made))
        self._loop.wake()

    def _answer(self, request: RequestMessage, refusal: str | None) -> None:
        self._scanner.record(Requested(request.id, request.action, request.operation, request.by, refusal))
