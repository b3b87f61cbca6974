"""What `cellctl probe` finds out, over any protocol."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path

from pydantic import ValidationError

from cellctl.cell.model import Machine
from cellctl.errors import InputError, suggestion
from cellctl.links.channel import Channel
from cellctl.links.clients import client_name
from cellctl.links.connection import Endpoint, is_loopback
from cellctl.links.image import Image, Unknown
from cellctl.links.kind import LinkKind
from cellctl.links.kinds import KINDS
from cellctl.links.port import Finding, LinkError
from cellctl.links.tags import STATUS_TAGS, read_status
from cellctl.links.topics import hmi_topic
from cellctl.site.counts import Counter
from cellctl.site.file import Site
from cellctl.site.wiring import Wiring


@dataclass
class LinkSurvey:
    name: str
    url: str
    problem: str | None = None
    """What is wrong with the link as a whole."""
    heartbeat: bool | None = None
    """Whether it counts. None without a connection or a heartbeat tag."""
    tags: list[Finding] = field(default_factory=list)


@dataclass
class MachineSurvey:
    mode: str
    ok: bool = False
    links: list[LinkSurvey] = field(default_factory=list)
    counts: dict[str, int | None] = field(default_factory=dict)
    count_problems: dict[str, str] = field(default_factory=dict)
    broker_problem: str | None = None
    """Why the HMI would not hear this machine's controller."""
    broker_refuses: bool = False
    unguarded: dict[str, str] = field(default_factory=dict)
    """The racks that it fills and can't count."""


async def survey(
    machines: Sequence[Machine], site: Site, listen_s: float, journals: Mapping[str, Path]
) -> dict[str, MachineSurvey]:
    # Every InputError comes before any connection.
    wirings = [Wiring(machine, site, journal=journals.get(machine.name)) for machine in machines]
    surveys, at_broker = await asyncio.gather(
        asyncio.gather(*(_machine(m, w, site, listen_s) for m, w in zip(machines, wirings, strict=True))),
        _hmi_broker(machines, site),
    )
    for found, (problem, refuses) in zip(surveys, at_broker, strict=False):
        found.broker_problem, found.broker_refuses, found.ok = problem, refuses, found.ok and not refuses
    return {machine.name: found for machine, found in zip(machines, surveys, strict=True)}


async def _hmi_broker(machines: Sequence[Machine], site: Site) -> list[tuple[str | None, bool]]:
    if (broker := site.file.broker) is None:
        return []
    from cellctl.links.mqtt.client import Dialer
    from cellctl.links.mqtt.probe import try_hmi_broker

    dialers = {m.name: Dialer(broker, site.folder, client_name("controller", m.name)) for m in machines}
    return await asyncio.gather(
        *(try_hmi_broker(d, hmi_topic(site.file.prefix, name, "request")) for name, d in dialers.items())
    )


async def _machine(machine: Machine, wiring: Wiring, site: Site, listen_s: float) -> MachineSurvey:
    settings = site.machine(machine)
    links = await asyncio.gather(*(_link(c, site.folder, listen_s) for c in wiring.channels.values()))
    by_source = dict(zip(wiring.channels, links, strict=True))
    found = MachineSurvey(settings.mode, links=links, unguarded=wiring.unguarded)
    for buffer, (source, count) in wiring.counts.items():
        link = by_source[source]
        found.counts[buffer] = None
        if link.problem is None and link.heartbeat is not False:
            reading = Counter(buffer, count).read(_image_of(link.tags))
            if isinstance(reading, Unknown):
                found.count_problems[buffer] = reading.reason
            else:
                found.counts[buffer] = int(reading)
    sound = all(link.problem is None and not any(finding.mend for finding in link.tags) for link in links)
    found.ok = sound and None not in found.counts.values()
    return found


async def _link(channel: Channel, folder: Path, listen_s: float) -> LinkSurvey:
    link = LinkSurvey(channel.name, channel.connection.url)
    try:
        findings = await import_module(channel.kind.prober).inspect(channel, folder, listen_s)
    except LinkError as error:
        return replace(link, problem=str(error))
    link.heartbeat = next((f.mend is None for f in findings if f.signal == channel.image.heartbeat), None)
    # Only a PLC that we command must keep to the contract: one that we watch may have any heartbeat.
    commanded = bool(channel.addresses.writes)
    link.tags = [replace(f, mend=f.mend or _outside_contract(f)) if commanded else f for f in findings]
    return link


def _image_of(findings: Sequence[Finding]) -> Image:
    image = Image(None, math.inf)
    for f in findings:
        if f.mend is None and isinstance(f.value, int | float):
            image.update({f.signal: float(f.value)})
        else:
            image.update({f.signal: Unknown(f"the tag of {f.signal} needs mending")})
    return image


def _outside_contract(finding: Finding) -> str | None:
    if finding.signal in STATUS_TAGS and isinstance(finding.value, int | float):
        try:
            read_status(dict.fromkeys(STATUS_TAGS, 0.0) | {finding.signal: finding.value})
        except ValueError as error:
            return f"{error}. Mend the PLC's program."
    return None


def _scheme(url: str) -> str:
    return url.partition("://")[0].lower()


def kind_at(url: str) -> LinkKind:
    by_scheme = {scheme: kind for kind in KINDS.values() for scheme in kind.exploring.schemes}
    if _scheme(url) not in by_scheme:
        *others, last = (f"{scheme}://" for scheme in by_scheme)
        raise InputError(f"URL: this protocol is not known. Start with {', '.join(others)} or {last}.")
    return by_scheme[_scheme(url)]


def connection_to(url: str, site: Site | None, allow_unsecured: bool) -> Endpoint:
    """The site file's connection to that address, with its security, or else a plain one."""
    exploring = kind_at(url).exploring
    try:
        plain = exploring.connection(url)
    except ValidationError as error:
        raise InputError(f"URL: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    if site is not None:
        listed = [
            site.file.broker,
            *(source.connection for source in site.file.sources.values()),
            *(machine.plc for machine in site.file.machines.values()),
        ]
        known = {connection.url: connection for connection in listed if connection is not None}
        if plain.url not in known:
            raise InputError(
                f"{site.source} has no connection to {plain.url}. {suggestion(plain.url, known)}"
            )
        return known[plain.url]
    if not (allow_unsecured or is_loopback(plain.host) or _scheme(url) in exploring.encrypted_schemes):
        raise InputError(
            f"URL: the link to {plain.host} would be unsecured. Add --site with a site file that has this"
            " address and its security, or add --allow-unsecured."
        )
    return plain


async def explore(connection: Endpoint, folder: Path, start: str | None, listen_s: float) -> list[Finding]:
    prober = import_module(kind_at(connection.url).prober)
    findings: list[Finding] = await prober.explore(connection, folder, start, listen_s)
    return findings
