"""A controller's figures for Prometheus, read from its state when they are asked for.

What is not known has no sample. It is never 0.
"""

import asyncio
import math
import time
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, get_args

from prometheus_client import Histogram, Metric, ProcessCollector, generate_latest

from cellctl.control.alarms import ALARMS
from cellctl.control.events import Decided
from cellctl.control.levels import level
from cellctl.policy.choice import PolicyInput
from cellctl.runtime.loop import ScanLoop
from cellctl.runtime.telemetry.messages import Activity
from cellctl.runtime.telemetry.status import activity_of

if TYPE_CHECKING:
    from cellctl.runtime.telemetry.hmi_link import Telemetry

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_REACTION_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5)
_FRESH_S = 0.25
"""A page this young is served again, so that no number of scrapers costs more than four pages a second."""


class _OneFamily:
    def __init__(self, family: Metric) -> None:
        self._family = family

    def collect(self) -> list[Metric]:
        return [self._family]


class Metrics:
    def __init__(self, loop: ScanLoop, telemetry: "Telemetry | None") -> None:
        self._loop = loop
        self._scanner = loop.scanner
        self._telemetry = telemetry
        self._machine = loop.scanner.config.controller.machine.name
        self._release = version("cellctl")
        self._process = ProcessCollector(registry=None)
        self._reactions = Histogram(
            "cellctl_reaction_seconds",
            "From an input's arrival to the end of writing the command that it led to, journal included.",
            buckets=_REACTION_BUCKETS_S,
            registry=None,
        )
        self._chosen_late_s = 0.0
        self._page, self._page_s = b"", -math.inf
        self._one_at_a_time = asyncio.Lock()
        loop.on_reaction = self._reactions.observe
        loop.after_scan.append(self._note_lateness)

    async def page(self) -> bytes:
        async with self._one_at_a_time:
            if time.monotonic() - self._page_s > _FRESH_S:
                parts = []
                for family in self._families():
                    family.samples = [
                        sample._replace(labels={"machine": self._machine} | sample.labels)
                        for sample in family.samples
                        if not sample.name.endswith("_created")
                    ]
                    parts.append(generate_latest(_OneFamily(family)))
                    await asyncio.sleep(0)  # A scan that has fallen due goes first.
                self._page, self._page_s = b"".join(parts), time.monotonic()
            return self._page

    def _note_lateness(self) -> None:
        for event in self._scanner.step.events:
            if isinstance(event, Decided):
                self._chosen_late_s = event.late_s

    def _families(self) -> Iterator[Metric]:
        yield from self._machine_families()
        yield from self._buffer_families()
        yield from self._link_families()
        yield from self._reactions.collect()
        yield from self._process.collect()

    def _machine_families(self) -> Iterator[Metric]:
        scanner = self._scanner
        controller = scanner.config.controller
        info = Metric("cellctl_info", "What the controller is running. Always 1.", "gauge")
        labels = {
            "release": self._release,
            "cell_version": scanner.config.cell.version,
            "mode": scanner.mode,
            "policy": controller.machine.policy_name,
            "rule": controller.policy.rule_name,
        }
        info.add_sample(info.name, labels, 1)
        yield info
        doing = activity_of(scanner)
        yield _gauge(
            "cellctl_activity",
            "1 for what the machine is doing, and 0 for the rest.",
            "activity",
            {activity: activity == doing for activity in get_args(Activity)},
        )
        decisions = Metric("cellctl_decisions", "Jobs chosen since the journal began.", "counter")
        decisions.add_sample("cellctl_decisions_total", {}, scanner.step.state.decisions)
        yield decisions
        lateness = Metric("cellctl_lateness_seconds", "How far the machine is behind its plan.", "gauge")
        if (late_s := self._late_s()) is not None:
            lateness.add_sample(lateness.name, {}, late_s)
        yield lateness
        alarms = Metric("cellctl_alarm", "1 for each active alarm.", "gauge")
        for kind, subject in scanner.alarms():
            alarms.add_sample(
                alarms.name, {"alarm": kind, "subject": subject, "priority": ALARMS[kind].priority}, 1
            )
        yield alarms

    def _late_s(self) -> float | None:
        """As when the present job was chosen, or as the next would find it if that is worse."""
        scanner = self._scanner
        controller, state = scanner.config.controller, scanner.step.state
        blind = activity_of(scanner) == "unknown"
        if blind or not state.decisions:
            return None
        ledger = state.ledger.copy()
        ledger.settle(controller.policy.rates_per_s)
        owed = ledger.owed
        levels = {o.name: level(o, scanner.snapshot.counts, owed) for o in controller.machine.operations}
        now_late_s = controller.policy.late_s(ledger, PolicyInput(scanner.now.work_s, levels, None))
        return None if now_late_s is None else max(now_late_s, self._chosen_late_s if state.job else 0.0)

    def _buffer_families(self) -> Iterator[Metric]:
        scanner = self._scanner
        controller = scanner.config.controller
        counts = {b.name: scanner.snapshot.counts.get(b.name) for b in controller.machine.buffers}
        yield _gauge("cellctl_buffer_pieces", "Pieces waiting.", "buffer", counts)
        # The bound of a store is on what is owed, so set beside its count it would mislead.
        racks = [buffer for buffer in controller.machine.buffers if not buffer.is_store]
        bounds = {rack.name: controller.settings.bounds.get(rack.name) for rack in racks}
        yield _gauge("cellctl_buffer_bound_pieces", "The level that the plan stays within.", "buffer", bounds)
        capacities = {rack.name: rack.capacity for rack in racks}
        yield _gauge("cellctl_buffer_capacity_pieces", "The most that the rack holds.", "buffer", capacities)
        owed = scanner.step.state.ledger.owed
        yield _gauge(
            "cellctl_owed_pieces", "Demand less production, for work from a store.", "operation", owed
        )

    def _link_families(self) -> Iterator[Metric]:
        links = [
            (
                "plc"
                if source is None
                else f"plc:{it.key[1]}"
                if it.key[0] == "machines"
                else f"source:{source}",
                it.image.trouble() is None,
                it.image.connections,
            )
            for source, it in self._loop.wiring.channels.items()
        ]
        if self._telemetry is not None:
            links.append(("broker", self._telemetry.connected, self._telemetry.connections))
        up = {link: is_up for link, is_up, _ in links}
        yield _gauge("cellctl_link_up", "1 while connected to a device that shows life.", "link", up)
        again = Metric("cellctl_reconnections", "Connections made after the first.", "counter")
        for link, _, connections in links:
            again.add_sample("cellctl_reconnections_total", {"link": link}, max(0, connections - 1))
        yield again


def _gauge(name: str, meaning: str, label: str, values: Mapping[str, float | None]) -> Metric:
    family = Metric(name, meaning, "gauge")
    for key, value in values.items():
        if value is not None:
            family.add_sample(name, {label: key}, value)
    return family
