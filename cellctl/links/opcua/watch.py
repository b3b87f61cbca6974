"""Keeping an image current through one session.

A server samples each tag by itself, so notifications can show "done" before the counts that belong to it,
or an old value after a newer read. They therefore only say when to read. Every value in the image but the
heartbeat comes from one read of all tags.
"""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress

import structlog
from asyncua import Client, ua
from asyncua.ua.uaerrors._base import UaError, UaStatusCodeError

from cellctl.links.image import Image, Reading, Unknown
from cellctl.links.opcua.failures import within
from cellctl.links.opcua.namespaces import NAMESPACE_TABLE, namespaces_of
from cellctl.links.opcua.session import read, read_request
from cellctl.links.opcua.values import reading

_MARKERS = ("Boots", "AckSeq", "ActiveSeq", "DoneSeq")
"""Read before and after the other tags: if they differ, the PLC's scan fell within the read."""
_LONGEST_QUIET_S = 1.0
_KEEP_ALIVE_CYCLES = 20
_LIFETIME_CYCLES = 1000

log = structlog.get_logger()


def patience_s(image: Image) -> float:
    """How long a request may take. It leaves time to connect again before the values would be stale."""
    return min(max(0.6 * image.stale_after_s, 1.0), 10.0)


def _same(one: Reading | None, other: Reading) -> bool:
    return one == other or (not isinstance(one, float) and isinstance(other, Unknown))


class Watch:
    def __init__(
        self, client: Client, nodes: Mapping[str, ua.NodeId], namespaces: list[str], image: Image
    ) -> None:
        self._client = client
        self._nodes = nodes
        self._namespaces = namespaces
        self._image = image
        self._signals = list(nodes)
        markers = [signal for signal in _MARKERS if signal in nodes]
        self._order = [*markers, *(signal for signal in nodes if signal not in markers), *markers]
        self._request = read_request([nodes[signal] for signal in self._order])
        self._wake = asyncio.Event()
        self._subscription: int | None = None
        self._lag_s = 0.0
        """How late this server's notifications may be."""
        self._notified: dict[str, Reading] = {}
        self._unread: set[str] = set()
        """Signals notified since the last read began."""
        self._unnotified_s: dict[str, float] = {}
        """Since when reads have shown a value that the subscription has not."""
        self._check_s = 0.0
        self._lost = False

    async def run(self) -> None:
        self._client.connection_lost_callback = self._on_lost
        await self._subscribe()
        task = asyncio.current_task()
        # Python 3.11's wait_for, inside the library, can swallow a cancellation.
        while task is None or not task.cancelling():
            self._wake.clear()
            if self._lost:
                raise ConnectionError
            if time.monotonic() >= self._check_s:
                await self._check()
            elif any(not _same(self._notified.get(s), self._image.last(s)) for s in self._unread):
                await self.read_all()
            else:
                self._unread.clear()
                with suppress(TimeoutError):
                    async with within(self._check_s - time.monotonic()):
                        await self._wake.wait()
        raise asyncio.CancelledError

    async def read_all(self) -> dict[str, Reading]:
        self._unread.clear()
        async with within(patience_s(self._image)):
            while True:
                values = [reading(value) for value in await read(self._client, self._request)]
                readings = dict(zip(self._order, values, strict=True))
                if all(readings[signal] == value for signal, value in zip(self._order, values, strict=True)):
                    break
        # Only the subscription moves the heartbeat on, so that it also proves the subscription.
        beat = self._image.heartbeat
        restarted = "Boots" in readings and readings["Boots"] != self._image.last("Boots")
        leave = beat if beat in self._notified and not restarted else None
        self._image.update({signal: value for signal, value in readings.items() if signal != leave})
        self._image.alive()
        return readings

    async def _check(self) -> None:
        """Keeps the session open, and catches whatever the subscription fails to tell."""
        self._check_s = time.monotonic() + min(_LONGEST_QUIET_S, self._image.stale_after_s / 3)
        async with within(patience_s(self._image)):
            if await namespaces_of(self._client) != self._namespaces:
                raise UaError("its namespaces have changed, as after a download. Connecting again.")
        readings = await self.read_all()
        now_s = time.monotonic()
        self._unnotified_s = {
            signal: self._unnotified_s.get(signal, now_s)
            for signal, value in readings.items()
            if not _same(self._notified.get(signal), value)
        }
        if any(now_s - since_s > self._lag_s for since_s in self._unnotified_s.values()):
            log.warning("subscription_silent", server=self._client.server_url.geturl())
            await self._subscribe()

    async def _subscribe(self) -> None:
        """Asks for no delay at all; each server answers with the quickest that it can do."""
        services = self._client.uaclient
        if self._subscription is not None:
            with suppress(UaStatusCodeError):
                await services.delete_subscriptions([self._subscription])
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=0,
            RequestedLifetimeCount=_LIFETIME_CYCLES,
            RequestedMaxKeepAliveCount=_KEEP_ALIVE_CYCLES,
            PublishingEnabled=True,
        )
        granted = await services.create_subscription(wanted, self._on_publish)
        self._subscription = granted.SubscriptionId
        self._unnotified_s.clear()
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(NodeId=node, AttributeId=ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(
                    ClientHandle=handle, SamplingInterval=0, QueueSize=1, DiscardOldest=True
                ),
            )
            for handle, node in enumerate([*self._nodes.values(), NAMESPACE_TABLE])
        ]
        results = await services.create_monitored_items(
            ua.CreateMonitoredItemsParameters(self._subscription, ua.TimestampsToReturn.Neither, items)
        )
        for result in results[:-1]:
            if result.StatusCode.value == ua.StatusCodes.BadTooManyMonitoredItems:
                result.StatusCode.check()
        sampling_ms = max((result.RevisedSamplingInterval for result in results[:-1]), default=0)
        self._lag_s = 0.5 + 2 * (granted.RevisedPublishingInterval + sampling_ms) / 1000

    async def _on_publish(self, result: ua.PublishResult) -> None:
        for notification in result.NotificationMessage.NotificationData or ():
            if isinstance(notification, ua.DataChangeNotification):
                for item in notification.MonitoredItems:
                    self._on_change(item)
        if self._unread:
            await asyncio.sleep(
                0
            )  # The machine is waiting: let the read leave before the next publish request.

    def _on_change(self, item: ua.MonitoredItemNotification) -> None:
        if item.ClientHandle >= len(self._signals):
            self._check_s = 0.0
            self._wake.set()
            return
        signal = self._signals[item.ClientHandle]
        self._notified[signal] = value = reading(item.Value)
        self._unnotified_s.pop(signal, None)
        if signal == self._image.heartbeat:
            self._image.update({signal: value})
        else:
            self._unread.add(signal)
            self._wake.set()

    async def _on_lost(self, _: Exception) -> None:
        self._lost = True
        self._wake.set()
