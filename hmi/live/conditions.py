"""Which alarms stand at present: one for each cause."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from cellctl.cell.model import Cell
from cellctl.cell.names import some
from cellctl.site.schema import SiteFile
from hmi.live.last_statuses import LastStatuses
from hmi.timing import CONTROLLER_STALE_S, LOST_ALARM_S, SETTLE_S, START_GRACE_S, VERSIONS_ALARM_S
from hmi.wording.alarms import plain_detail

_LINK_ALARMS = ("link_lost", "count_unknown", "room_unknown")
"""Every controller has these for a moment, as it starts or as the broker comes back."""
_SILENCES = ("controller_silent", "controllers_silent")


class Key(NamedTuple):
    machine: str
    alarm: str
    subject: str


def _is_of_source(key: Key) -> bool:
    return not key.machine and key.alarm == "count_unknown"


class Conditions:
    def __init__(self, site: SiteFile, statuses: LastStatuses) -> None:
        self._site = site
        self._statuses = statuses
        self._versions_differ_s: float | None = None

    def cause(self, machine: str, alarm: str, subject: str, detail: str) -> Key:
        """What many buffers or machines report for one reason is one alarm of the whole cell."""
        if alarm == "cell_refused":
            return Key("", alarm, "")
        if alarm == "count_too_high":  # The machine that fills a rack sees it too.
            owners = (name for name, wiring in self._site.machines.items() if subject in wiring.counts)
            return Key(next(owners, machine), alarm, subject[:500])
        source = self.source(machine, subject)
        if (
            alarm == "count_unknown"
            and source is not None
            and (not detail or detail.startswith(f"{source}: "))
        ):
            return Key("", alarm, source)
        return Key(machine, alarm[:100], subject[:500])

    def source(self, machine: str, buffer: str) -> str | None:
        """The device that counts a buffer, if not the machine's PLC."""
        wiring = self._site.machines.get(machine)
        return wiring.counts[buffer].source if wiring and buffer in wiring.counts else None

    def _sources_of(self, machine: str) -> set[str | None]:
        wiring = self._site.machines.get(machine)
        return {count.source for count in wiring.counts.values()} if wiring else set()

    def is_consequence(self, machine: str, alarm: str, lasted_s: float) -> bool:
        """Whether an alarm that came and went unheard only followed from a start or a lost broker."""
        wiring, broker = self._site.machines.get(machine), self._site.broker
        on_broker = bool(wiring and wiring.plc and broker and wiring.plc.url == broker.url)
        return alarm in _LINK_ALARMS and (on_broker or lasted_s < SETTLE_S)

    def standing(self, cell: Cell, active: Mapping[Key, str], now_s: float) -> dict[Key, str]:
        """Each with its detail. What can't be seen at present is neither raised nor cleared."""
        statuses = self._statuses
        names = [machine.name for machine in cell.working_machines]
        unheard = {name for name in names if name not in statuses.machines}
        # A source is judged by the controllers that read it and are heard, if there is one.
        in_sight = {s for name in names if statuses.fresh(name) for s in self._sources_of(name)}
        out_of_sight = {source for name in unheard for source in self._sources_of(name)} - in_sight
        standing = {
            key: detail
            for key, detail in active.items()
            if key.alarm not in _SILENCES
            and (key.machine in unheard or (_is_of_source(key) and key.subject in out_of_sight))
        }
        for name, heard in statuses.machines.items():
            settled = heard.heard_s - heard.since_s >= SETTLE_S
            for alarm in heard.status.alarms:
                key = self.cause(name, alarm.alarm, alarm.subject, alarm.detail)
                outdated = heard.stale and _is_of_source(key) and key.subject in in_sight
                if not outdated and (settled or key in active or alarm.alarm not in _LINK_ALARMS):
                    standing[key] = plain_detail(alarm.detail[:1000])
            if heard.rival_s is not None and heard.heard_s - heard.rival_s < LOST_ALARM_S:
                standing[Key(name, "second_controller", "")] = "The one that came second is standing by."
        return standing | self._silences(names, active, now_s) | self._versions(cell, active, now_s)

    def _silences(self, names: list[str], active: Mapping[Key, str], now_s: float) -> dict[Key, str]:
        statuses = self._statuses
        quiet = [name for name in names if statuses.fresh(name) is None]
        everyone, lost = Key("", "controllers_silent", ""), Key("", "broker_lost", "")
        kept = {key: active[key] for name in quiet if (key := Key(name, "controller_silent", "")) in active}
        if everyone in active and len(quiet) == len(names):
            kept[everyone] = active[everyone]
        unchanged_s = now_s - statuses.broker_changed_s
        if not statuses.connected:
            if unchanged_s >= CONTROLLER_STALE_S or lost in active:
                kept[lost] = statuses.broker_problem
            return kept
        due = [name for name in quiet if self._overdue(name, now_s)] if unchanged_s >= SETTLE_S else []
        due = [name for name in due if Key(name, "controller_silent", "") not in kept]
        if due and len(quiet) == len(names) > 1:
            return kept | {everyone: self._why_silent(due)}
        if quiet and len(quiet) < len(names) and self._returning(active, now_s):
            return kept | {everyone: active[everyone]}
        return kept | {Key(name, "controller_silent", ""): self._why_silent([name]) for name in due}

    def _returning(self, active: Mapping[Key, str], now_s: float) -> bool:
        """Controllers that were lost together come back one by one. The last are no new alarms yet."""
        fresh_s = [heard.since_s for heard in self._statuses.machines.values() if not heard.stale]
        return Key("", "controllers_silent", "") in active and now_s - max(fresh_s) < SETTLE_S

    def _overdue(self, machine: str, now_s: float) -> bool:
        statuses = self._statuses
        if machine in statuses.machines:
            return now_s - statuses.machines[machine].heard_s >= LOST_ALARM_S
        return now_s - statuses.started_s >= START_GRACE_S

    def _why_silent(self, machines: Collection[str]) -> str:
        for name in machines:
            if name in self._statuses.unreadable:
                return f"A status arrives, but can't be read: {self._statuses.unreadable[name]}."
        if not any(name in self._statuses.machines for name in machines):
            return f'Nothing has been heard under the prefix "{self._site.prefix}" since the HMI started.'
        return ""

    def _versions(self, cell: Cell, active: Mapping[Key, str], now_s: float) -> dict[Key, str]:
        key = Key("", "versions_differ", "")
        others = [
            f"{name} has {version[:40]}"
            for name, heard in self._statuses.machines.items()
            if (version := heard.status.pending_version or heard.status.cell_version) != cell.version
        ]
        if not others or Key("", "cell_refused", "") in active:
            self._versions_differ_s = None
            return {}
        if self._versions_differ_s is None:
            self._versions_differ_s = now_s
        if now_s - self._versions_differ_s < VERSIONS_ALARM_S and key not in active:
            return {}
        return {key: f"The HMI has version {cell.version}; {some(others)}."}
