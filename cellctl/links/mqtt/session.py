"""One connection to a broker. The only file that reaches inside aiomqtt and paho.

aiomqtt connects in a thread that can't be cancelled, waits on a dead connection when it leaves, and needs
whole keep-alives to notice a silent one. This client is given its socket and watches that itself.
"""

import asyncio
import logging
import math
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, NoReturn, TypeVar

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTT_ERR_SUCCESS, MQTTMessage

T = TypeVar("T")
Receiver = Callable[[str, bytes, bool], None]
"""Takes a message's topic, its payload, and whether it was retained rather than live."""

_KEEP_ALIVE_S = 10
_MOST_QUEUED = 1000
_MOST_KEPT_BYTES = 4_000_000
"""A longer message is cut short as it arrives, for MQTT allows 256 MB. No reader takes one this long."""
_LOOKS = 4
"""The watch looks this often in one silence. Counting looks keeps our own stalls from being the broker's."""
_LOST = "closed the connection."

_quiet = logging.Logger("mqtt", logging.CRITICAL)  # Every failure is raised, and then said once.


class Session(aiomqtt.Client):
    """Its errors are `MqttError`s whose text follows "the broker at URL"."""

    def __init__(
        self, identifier: str, user: str | None, password: str | None, will: aiomqtt.Will | None
    ) -> None:
        super().__init__(
            "given-socket",
            identifier=identifier,
            username=user,
            password=password,
            will=will,
            logger=_quiet,
            clean_session=True,
            timeout=_KEEP_ALIVE_S,
            max_queued_incoming_messages=_MOST_QUEUED,
            max_queued_outgoing_messages=_MOST_QUEUED,
            max_inflight_messages=100,
        )
        self._line: socket.socket | None = None
        self._problem: str | None = None
        self._receiver: Receiver = lambda topic, payload, retained: None
        self._arrived: list[MQTTMessage] = []
        self._backed_up = False
        self._silent_looks = 0
        self._next_look: asyncio.TimerHandle | None = None

    async def open(self, line: socket.socket) -> None:
        self._line = line
        self._client._create_socket = lambda: line  # type: ignore[method-assign]
        receive = self._client._sock_recv
        self._client._sock_recv = lambda bufsize: receive(min(bufsize, 32_768))  # type: ignore[method-assign]
        self._client.connect(self._hostname, keepalive=_KEEP_ALIVE_S)
        await asyncio.wait([self._connected, self._disconnected], return_when=asyncio.FIRST_COMPLETED)
        if not self._connected.done():
            raise aiomqtt.MqttError(
                "hung up before our login was answered. Check whether it needs mqtts:// or our certificate."
            )
        if isinstance(refusal := self._connected.exception(), MqttConnectError):
            raise aiomqtt.MqttError(f"refused us ({refusal.rc}). Check user, password and certificate.")

    def watch(self, silence_s: float) -> None:
        """Ping a quiet broker, and drop the connection once it has said nothing for `silence_s`."""
        if self._line is None:
            return
        if self._silent_looks >= _LOOKS:
            self.close(f"has not answered for {silence_s:g} s.")
            return
        if self._silent_looks == _LOOKS // 2:
            self._client._send_pingreq()
        self._silent_looks += 1
        self._next_look = self._loop.call_later(silence_s / _LOOKS, self.watch, silence_s)
        self._client.loop_misc()

    def send(self, topic: str, payload: bytes, qos: int) -> None:
        """Publish at once, not retained, without waiting for the broker. It dies with this connection."""
        self._check()
        overfull = len(self._client._out_packet) > _MOST_QUEUED
        if overfull or self._client.publish(topic, payload, qos).rc != MQTT_ERR_SUCCESS:
            self.close("is not taking our messages.")
        self._write()
        self._check()

    async def listen(self, topics: Iterable[str], receiver: Receiver) -> None:
        """Subscribe, and hand over each message as it is read, so that there is no queue to overflow."""
        self._receiver = receiver
        self._client.on_message = lambda _, __, message: self._arrived.append(message)
        wanted = list(topics)
        granted = await self.subscribe([(topic, 1) for topic in wanted])
        for topic, code in zip(wanted, granted, strict=False):
            if getattr(code, "is_failure", False):
                raise aiomqtt.MqttError(f"does not let us subscribe to {topic}. Check its access list.")

    async def stay(self, for_s: float) -> None:
        """Wait, but raise as soon as the connection is lost."""
        await asyncio.wait([self._disconnected], timeout=for_s)
        self._check()

    async def until_lost(self) -> NoReturn:
        while True:
            await self.stay(3600)

    def say_goodbye(self) -> None:
        """Tell the broker that we leave on purpose, so that it drops our will."""
        if self._line is not None:
            self._client.disconnect()
            self._write()

    def close(self, problem: str = _LOST) -> None:
        """Drop the socket without a word; the broker then publishes our will."""
        self._problem = self._problem or problem
        self._client._sock_close()
        if self._line is not None:
            self._line.close()
            self._line = None
        if self._next_look is not None:
            self._next_look.cancel()
        if not self._disconnected.done():
            self._disconnected.set_result(None)
        if self._connected.done():
            self._connected.exception()  # Or asyncio would log a refusal that nobody waited for.
        for published in self._pending_publishes.values():
            published.set()
        for subscribed in self._pending_subscribes.values():
            if not subscribed.done():
                subscribed.set_result([])

    @property
    def problem(self) -> str | None:
        """Why the connection has ended."""
        return self._problem

    def _check(self) -> None:
        if self._problem is not None:
            raise aiomqtt.MqttError(self._problem)

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        # Before Python 3.12, the asyncio.wait_for that aiomqtt uses can swallow a cancellation.
        try:
            async with asyncio.timeout(None if timeout == math.inf else timeout or self.timeout):
                result = await fut
        except TimeoutError:
            raise aiomqtt.MqttError("did not answer in time.") from None
        self._check()
        return result

    def _read(self) -> None:
        self._silent_looks = 0
        try:
            while True:
                self._client.loop_read()
                del self._client._in_packet["packet"][_MOST_KEPT_BYTES:]
                if not (isinstance(self._line, ssl.SSLSocket) and self._line.pending()):
                    break
            # Outside paho's callback, whose lock would hang a receiver that publishes.
            arrived, self._arrived = self._arrived, []
            for message in arrived:
                self._receiver(message.topic, bytes(message.payload), bool(message.retain))
        except Exception as error:  # paho raises what it likes on bytes that are not MQTT.
            self.close(f"sent something that could not be read ({type(error).__name__}).")

    def _write(self) -> None:
        if self._line is not None and self._client.want_write():
            self._client.loop_write()
        if self._line is not None and self._backed_up != self._client.want_write():
            self._backed_up = not self._backed_up
            if self._backed_up:
                self._loop.add_writer(self._line.fileno(), self._write)
            else:
                self._loop.remove_writer(self._line.fileno())

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.add_reader(sock.fileno(), self._read)

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.remove_reader(sock.fileno())
        self._loop.remove_writer(sock.fileno())
        self._line = None
        self.close()

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.call_soon(self._write)

    def _on_socket_unregister_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """`_write` sees to this."""
