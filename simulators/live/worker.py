"""A simulated person at each machine that no controller commands, who does what the screen says."""

from collections.abc import Iterable
from contextlib import suppress

from pydantic import ValidationError

from cellctl.control.handshake import LARGEST_NUMBER, Ending
from cellctl.links.mqtt.client import Dialer
from cellctl.links.reconnect import keep_connected
from cellctl.runtime.telemetry.messages import Instruction, Status, topic
from simulators.live.plant import LivePlant
from simulators.physics.station import Station


class Worker:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._seq: int | None = None
        self._to_do: Instruction | None = None
        self._busy = station.activity != "idle"
        station.on_end = self._finished

    def read(self, now_s: float, instruction: Instruction | None) -> None:
        if instruction and instruction.seq != self._seq and instruction.operation in self._station.toolings:
            self._seq, self._to_do = instruction.seq, instruction
            self._station.end_run(now_s, Ending.STOPPED)
        if instruction and instruction.stop and instruction.action == "run":
            self._to_do = None
            self._station.end_run(now_s, Ending.STOPPED)
        self._go_on(now_s)

    def _finished(self, now_s: float, _: Ending) -> None:
        self._busy = False
        self._go_on(now_s)

    def _go_on(self, now_s: float) -> None:
        station, to_do = self._station, self._to_do
        if self._busy or to_do is None or station.activity == "down":
            return
        if station.set_up_for != to_do.operation:
            if station.refused[to_do.operation] > 0:
                return
            self._busy = True
            station.change_over(now_s, to_do.operation)
        elif to_do.action == "run":
            self._busy, self._to_do = True, None
            starve_s = station.machine.by_name[to_do.operation].time_s if to_do.quota else 0.0
            station.run(now_s, to_do.quota or LARGEST_NUMBER, starve_s)


async def work_by_hand(live: LivePlant, machines: Iterable[str]) -> None:
    site = live.site
    assert site.file.broker is not None
    dialer = Dialer(site.file.broker.model_copy(update={"client_id": None}), site.folder)
    workers = {
        topic(site.file.prefix, name, "status"): Worker(live.plant.stations[name]) for name in machines
    }

    def receive(on_topic: str, payload: bytes, _retained: bool) -> None:
        with suppress(ValidationError):
            workers[on_topic].read(live.advance(), Status.model_validate_json(payload).instruction)
            live.reschedule()

    async def session() -> None:
        async with dialer.connect("workers") as client:
            await client.listen(workers, receive)
            await client.until_lost()

    await keep_connected("the broker", session, lambda problem: None)
