"""Everything that `cellctl deploy` makes for one cell."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from cellctl.analysis.loads import require_capacity
from cellctl.cell.document import problems_in
from cellctl.cell.model import Cell
from cellctl.deploy.compose import compose_files
from cellctl.deploy.k3s import k3s_files
from cellctl.deploy.mosquitto import mosquitto_files
from cellctl.deploy.rights import rights_of
from cellctl.deploy.services import by_box, plan_services, project_name
from cellctl.deploy.systemd import prometheus_targets, systemd_files
from cellctl.errors import InputError
from cellctl.links.connection import is_loopback
from cellctl.links.listen import ListenAddress
from cellctl.site.file import Site


@dataclass(frozen=True)
class Choices:
    platforms: Collection[str]
    """Empty: each that the site file allows."""
    image: str
    metrics: ListenAddress
    hmi_box: str | None
    ports: Mapping[str, int] = field(default_factory=dict)
    """By machine, the metrics ports that an earlier run gave out."""


def generate(cell: Cell, site: Site, site_text: str, choices: Choices) -> tuple[dict[str, str], list[str]]:
    """The files by their paths, and sentences for the user."""
    site.check(cell)
    if not cell.periods:  # A week with too much to do is only a backlog to a controller.
        require_capacity(cell)
    with problems_in(site.source):
        services = plan_services(cell, site, choices.metrics, choices.hmi_box, choices.ports)
        files, notes = mosquitto_files(rights_of(cell, site))
    project, texts = project_name(site), {"cell.toml": cell.text, "site.toml": site_text}
    makers: dict[str, Callable[[], dict[str, str]]] = {
        "systemd": lambda: systemd_files(services) | prometheus_targets(services),
        "compose": lambda: compose_files(services, project, choices.image) | prometheus_targets(services),
        "k3s": lambda: k3s_files(services, project, choices.image, texts),
    }
    refusals: dict[str, list[str]] = {}
    for platform in choices.platforms or makers:
        try:
            with problems_in(site.source):
                files |= makers[platform]()
        except InputError as error:
            if choices.platforms:
                raise
            refusals.setdefault(str(error), []).append(platform)
    reasons = [f"Nothing was made for {' or '.join(names)}. {why}" for why, names in refusals.items()]
    if sum(map(len, refusals.values())) == len(makers):
        raise InputError("\n".join(reasons))
    broker = site.file.broker
    if broker is not None and is_loopback(broker.host) and len(by_box(services)) > 1:
        notes.append(
            f"{site.source}, broker.url: on each box {broker.host} is that box, so the HMI will not hear the"
            " other boxes. Give the broker's address on the network."
        )
    return files, reasons + notes
