"""Connecting to a broker: every MQTT client of the project starts here."""

import asyncio
import re
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import aiomqtt

from cellctl.errors import InputError
from cellctl.links.clients import HMI_CLIENT, random_id
from cellctl.links.lookup import Address, addresses_of
from cellctl.links.mqtt import transport
from cellctl.links.mqtt.session import Session
from cellctl.links.mqtt.settings import Broker
from cellctl.links.port import LinkError

LONGEST_SILENCE_S = 5.0
_PATIENCE_S = 6.0
_FRESH_TRY_S = 0.7


class Absent(LinkError):
    """No broker answered, as opposed to one that would not have us."""


def silence_for(stale_after_s: float) -> float:
    """Short enough that a half-open connection is replaced before its values go stale."""
    return min(max(stale_after_s / 2, 1.0), LONGEST_SILENCE_S)


class Dialer:
    def __init__(self, broker: Broker, folder: Path, client: str = HMI_CLIENT) -> None:
        """Reads secrets and certificates, so that a mistake in them is an `InputError` at the start."""
        self.broker = broker = broker.for_client(client)
        self._password = None if broker.password is None else broker.password.reveal(folder)
        if self._password is not None and re.search(r"[\ud800-\udfff]", self._password):
            raise InputError(f"The password for {broker.url} is not UTF-8 text. Set it again.")
        self._tls = transport.tls_context(broker, folder) if broker.encrypted else None

    @asynccontextmanager
    async def connect(
        self, name: str, will: aiomqtt.Will | None = None, silence_s: float = LONGEST_SILENCE_S
    ) -> AsyncIterator[Session]:
        """One connection, with a clean session. Any MQTT failure inside becomes a `LinkError`.

        Leaving by an exception or a cancellation makes the broker publish the will.
        """
        try:
            session = await self._first_to_answer(name, will)
        except TimeoutError:
            problem = "does not answer. Check the url, the network and the firewall."
            raise self._failure(problem, Absent) from None
        except OSError as error:
            kind = LinkError if isinstance(error, ssl.SSLError | ConnectionResetError) else Absent
            raise self._failure(transport.explain(error, self.broker), kind) from None
        except aiomqtt.MqttError as error:
            raise self._failure(str(error)) from None
        try:
            session.watch(silence_s)
            yield session
            session.say_goodbye()
        except aiomqtt.MqttError as error:
            raise self._failure(session.problem or str(error)) from None
        except ExceptionGroup as group:
            failures, others = group.split(aiomqtt.MqttError)
            if failures is None or others is not None:
                raise
            raise self._failure(session.problem or str(failures.exceptions[0])) from None
        finally:
            if will is None:
                session.say_goodbye()
            session.close()

    def _failure(self, problem: str, kind: type[LinkError] = LinkError) -> LinkError:
        return kind(f"the broker at {self.broker.url} {problem}")

    async def _first_to_answer(self, name: str, will: aiomqtt.Will | None) -> Session:
        """One patient try, for a slow broker, and beside it fresh ones, for a network just restored."""
        addresses = await addresses_of(self.broker.host, self.broker.port)
        chosen = self.broker.client_id
        sessions: dict[asyncio.Task[None], Session] = {}

        async def log_in(session: Session, order: list[Address]) -> None:
            line = await transport.open_socket(order, self.broker.host, self._tls)
            if chosen and any(other.line for other in sessions.values()):
                line.close()  # A second login with one id would throw the first off the broker.
                await asyncio.Event().wait()
            await session.open(line)

        def give_up(attempt: asyncio.Task[None]) -> None:
            if not attempt.cancel() and not attempt.cancelled():
                attempt.exception()
            session = sessions.pop(attempt)
            session.say_goodbye()
            session.close()

        try:
            for number in range(round(_PATIENCE_S / _FRESH_TRY_S)):
                for attempt in list(sessions)[1:]:
                    give_up(attempt)
                session = Session(
                    chosen or random_id(name), bool(chosen), self.broker.user, self._password, will
                )
                first = number % len(addresses)
                sessions[asyncio.create_task(log_in(session, addresses[first:] + addresses[:first]))] = (
                    session
                )
                done, _ = await asyncio.wait(
                    sessions, timeout=_FRESH_TRY_S, return_when=asyncio.FIRST_COMPLETED
                )
                for attempt in done:
                    attempt.result()
                    return sessions.pop(attempt)
            raise TimeoutError
        finally:
            for attempt in list(sessions):
                give_up(attempt)
