"""The connections that one machine's controller opens, and what goes through each. No I/O.

The controller, the probe and the broker's access list all start from here.
"""

from dataclasses import replace
from zlib import crc32

from cellctl.analysis.lockups import too_small
from cellctl.cell.model import Machine, Outlet
from cellctl.errors import InputError
from cellctl.links.channel import Route
from cellctl.links.kinds import KINDS
from cellctl.links.mqtt.settings import Broker
from cellctl.links.port import Addresses, Point
from cellctl.links.tags import CONTROLLER_TAGS, PLC_HEARTBEAT_TAG, STATUS_TAGS, largest_numbers
from cellctl.site.counts import Count, Counter
from cellctl.site.file import Site
from cellctl.site.scrap import ScrapCounter

_SOURCE_HEARTBEAT = "heartbeat"
_STOCK = " (finished stock)"


def stock_part(name: str) -> str | None:
    """If a count of that name is of finished stock, its part."""
    return name.removesuffix(_STOCK) if name.endswith(_STOCK) else None


def counts_of(machine: Machine, site: Site) -> dict[str, tuple[str | None, Count]]:
    """For its buffers, the racks that it fills and its parts' stock: the route that reads each, and how."""
    wired = site.machine(machine).counts
    counts = {b.name: (wired[b.name].source, wired[b.name]) for b in machine.buffers if b.name in wired}
    for name, outlet in machine.fills.items():
        if name not in counts and why_unguarded(outlet, site) is None:
            count = site.count(outlet.emptied_by, name)
            counts[name] = (count.source or _plc_of(outlet.emptied_by), count)
    for part in (it.part for it in machine.operations if machine.for_orders and it.part in site.file.stock):
        count = site.stock_count(part)
        counts[f"{part}{_STOCK}"] = (count.source, count)
    return counts


def why_unguarded(outlet: Outlet, site: Site) -> str | None:
    if not outlet.fits:
        return f"{too_small(outlet)}. Raise the capacity to at least {outlet.least_capacity}."
    try:
        site.count(outlet.emptied_by, outlet.rack.name)
    except InputError as error:
        return str(error)
    return None


def _plc_of(machine: str) -> str:
    return f"the PLC of {machine}"


def routes_of(machine: Machine, site: Site) -> dict[str | None, Route]:
    """By source, or by name for another machine's PLC. None is the machine's own."""
    wired = site.machine(machine)
    commands, silent = wired.mode == "automatic", wired.mode == "shadow"
    points: dict[str | None, list[Point]] = {}
    counts = counts_of(machine, site)
    for buffer, (source, count) in counts.items():
        points.setdefault(source, []).extend(Counter(buffer, count).points)
    if wired.scrap is not None:
        points.setdefault(wired.scrap.source, []).append(ScrapCounter(wired.scrap).point)
    routes: dict[str | None, Route] = {}
    if (plc := wired.plc) is not None:
        # A machine that we do not command may not have the handshake yet; its heartbeat is enough.
        tags = STATUS_TAGS if commands else [PLC_HEARTBEAT_TAG]
        reads = [Point(tag, wired.tags.get(tag, plc.address(tag))) for tag in tags]
        writes = {tag: wired.tags.get(tag, plc.address(tag)) for tag in CONTROLLER_TAGS if commands}
        recipe = max(wired.recipes.get(operation, 0) for operation in machine.by_name)
        largest = largest_numbers(recipe, wired.max_quota) if commands else {}
        routes[None] = Route(
            _plc_of(machine.name),
            ("machines", machine.name, "plc"),
            KINDS[plc.link],
            plc,
            Addresses(reads + points.get(None, []), writes, silent, largest),
            PLC_HEARTBEAT_TAG,
            wired.timeouts.heartbeat,
        )
    for name, reads in points.items():
        if name in site.file.sources:
            device = site.file.sources[name]
            beats = [] if device.heartbeat is None else [Point(_SOURCE_HEARTBEAT, device.heartbeat)]
            routes[name] = Route(
                name,
                ("sources", name, "connection"),
                KINDS[device.connection.link],
                device.connection,
                Addresses(reads + beats, {}, silent),
                _SOURCE_HEARTBEAT if beats else None,
                device.stale_after,
            )
    for other in dict.fromkeys(outlet.emptied_by for outlet in machine.fills.values()):
        if (name := _plc_of(other)) in points and name not in routes:
            theirs = site.file.machines[other]
            assert theirs.plc is not None
            beat = Point(
                PLC_HEARTBEAT_TAG, theirs.tags.get(PLC_HEARTBEAT_TAG, theirs.plc.address(PLC_HEARTBEAT_TAG))
            )
            addresses = Addresses([beat, *points[name]], {}, silent)
            routes[name] = Route(
                name,
                ("machines", other, "plc"),
                KINDS[theirs.plc.link],
                theirs.plc,
                addresses,
                PLC_HEARTBEAT_TAG,
                theirs.timeouts.heartbeat,
            )
    own = {None, *(counts[buffer.name][0] for buffer in machine.buffers if buffer.name in counts)}
    own.add(wired.scrap.source if wired.scrap else None)
    return {name: route if name in own else _for_room(route, machine.name) for name, route in routes.items()}


def _for_room(route: Route, machine: str) -> Route:
    """The connection is another controller's too, and with one client id each would throw the other off."""
    connection = route.connection
    if isinstance(connection, Broker) and connection.client_id is not None:
        mark = crc32(f"{machine} {route.name}".encode()) % 0x10000
        connection = connection.model_copy(update={"client_id": f"{connection.client_id}{mark:04x}"})
    return replace(route, connection=connection, for_room=True)
