"""The embedded broker, for trying things out: amqtt on loopback, with the flaws that would hurt mended."""

import asyncio
import errno
import logging
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import amqtt.broker
from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.mqtt.puback import PubackPacket
from amqtt.mqtt.publish import PublishPacket

from cellctl.errors import CellctlError, InputError
from cellctl.links.connection import is_loopback
from cellctl.links.mqtt.settings import Broker

_MOST_UNSENT_BYTES = 8_000_000


class _Line(StreamWriterAdapter):
    def write(self, data: bytes) -> None:
        transport = self._writer.transport
        if transport.get_write_buffer_size() > _MOST_UNSENT_BYTES:
            self.drop()
        if not transport.is_closing():
            transport.write(data)

    async def drain(self) -> None:
        """A client that does not read is dropped, never waited for."""

    async def close(self) -> None:
        self._writer.close()

    def drop(self) -> None:
        self._writer.transport.abort()


class _Mended(amqtt.broker.Broker):
    async def _initialize_client_session(self, reader: Any, writer: Any, *peer: Any) -> Any:
        handler, session = await super()._initialize_client_session(reader, writer, *peer)
        # amqtt notices a missed keep-alive and then does nothing about it.
        session.keep_alive = math.ceil(session.keep_alive * 1.5)
        handler.handle_read_timeout = writer.drop  # type: ignore[method-assign]
        # Its queue of arrivals costs several tasks a message, and loses those just before a goodbye.
        handler.handle_publish = self._arrival(handler, session)  # type: ignore[method-assign]
        return handler, session

    def _arrival(self, handler: Any, session: Any) -> Any:
        queued = handler.handle_publish

        async def arrive(packet: PublishPacket) -> None:
            topic, data = packet.topic_name or "#", packet.data or b""
            if packet.qos == 2 or "#" in topic or "+" in topic:
                await queued(packet)
                return
            await self._broadcast_message(session, topic, data)
            if packet.retain_flag:
                await self.retain_message(session, topic, data, packet.qos)
            if packet.packet_id is not None and handler.writer is not None:
                handler.writer.write(PubackPacket.build(packet.packet_id).to_bytes())

        return arrive

    async def _broadcast_message(self, session: Any, topic: Any, data: Any, force_qos: Any = None) -> None:
        """Straight to each subscriber's socket. On loopback an acknowledgement would add only work."""
        lines = {
            handler.writer
            for wanted, subscribers in self._subscriptions.items()
            if self._matches(topic, wanted)
            for subscriber, _ in subscribers
            if (handler := self._get_handler(subscriber)) is not None and handler.writer is not None
        }
        if lines:
            packet = PublishPacket.build(topic, bytes(data or b""), None, False, 0, False).to_bytes()
            for line in lines:
                line.write(packet)

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        # amqtt sends a new client the retained messages of everybody's subscriptions.
        wanted = subscription[0]
        handler = self._get_handler(session)
        subscribed = any(subscriber is session for subscriber, _ in self._subscriptions.get(wanted, ()))
        if subscribed and handler is not None and handler.writer is not None:
            for topic, kept in self._retained_messages.items():
                if self._matches(topic, wanted):
                    handler.writer.write(
                        PublishPacket.build(topic, bytes(kept.data), None, False, 0, True).to_bytes()
                    )

    async def _authenticate(self, *_: Any) -> bool:
        return True


@asynccontextmanager
async def embedded_broker(broker: Broker) -> AsyncIterator[None]:
    """Listens at the broker's url while open."""
    if broker.encrypted or broker.user is not None or not is_loopback(broker.host):
        raise InputError(
            f"The embedded broker can't serve {broker.url}: it stays on this computer, with no TLS and no "
            "logins. Use an mqtt://127.0.0.1 url without a user, or run Mosquitto."
        )
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    core = _Mended({"listeners": {"default": {"type": "external"}}, "plugins": {}})
    clients: dict[asyncio.Task[None], _Line] = {}

    async def attend(reader: asyncio.StreamReader, line: _Line) -> None:
        try:
            with suppress(Exception):  # Whatever one client sends costs only its own connection.
                await core.external_connected(StreamReaderAdapter(reader), line, "default")
        finally:
            line.drop()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        line = _Line(writer)  # asyncio has set TCP_NODELAY.
        task = asyncio.create_task(attend(reader, line))
        clients[task] = line
        task.add_done_callback(clients.pop)

    await core.start()
    try:
        try:
            server = await asyncio.start_server(accept, broker.host, broker.port)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"can't be opened ({error.strerror})"
            raise CellctlError(
                f"Port {broker.port} {cause}, so the embedded broker can't start. "
                "Stop what is listening there, or choose another port."
            ) from None
        try:
            yield
        finally:
            server.close()
            await asyncio.sleep(0.01)  # For connections that were being accepted.
            for line in clients.values():
                line.drop()
            if clients:
                await asyncio.wait(clients, timeout=2)
            for task in clients:
                task.cancel()
    finally:
        await core.shutdown()
