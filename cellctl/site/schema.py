"""The keys of the site file."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from cellctl.cell.document import Name, Table
from cellctl.cell.units import Duration, PositiveDuration
from cellctl.control.handshake import LARGEST_NUMBER
from cellctl.links.kinds import Connection
from cellctl.links.mqtt.settings import Broker
from cellctl.site.counts import CountField
from cellctl.site.scrap import ScrapField

SITE_FORMAT = 1

ConnectionField = Annotated[Connection, Field(discriminator="link")]
SmallNumber = Annotated[int, Field(ge=1, le=LARGEST_NUMBER)]


def host_name(name: str) -> str:
    part = "[a-z0-9]([a-z0-9-]*[a-z0-9])?"
    if len(name) > 63 or not re.fullmatch(rf"{part}(\.{part})*", name):
        raise ValueError(
            'this is not a host name. Write up to 63 small letters, digits, - and ., as in "box-1".'
        )
    return name


BoxName = Annotated[str, AfterValidator(host_name)]


class Timeouts(Table):
    heartbeat: PositiveDuration = 2.0
    """The PLC's values are unknown once its heartbeat has stood still for this long."""
    answer: PositiveDuration = 1.0
    """A command that has no answer after this long is sent again."""
    refused: PositiveDuration = 5.0
    """The pause after a refused command."""
    overdue_factor: Annotated[float, Field(ge=1)] = 2.0
    """A changeover or run is overdue after this many times its planned time, plus overdue_margin."""
    overdue_margin: Duration = 60.0
    """See overdue_factor."""


class Source(Table):
    """A device other than the machine's PLC that counts pieces."""

    connection: ConnectionField
    """How to reach it."""
    heartbeat: str | None = None
    """A tag that keeps changing while the device is alive."""
    stale_after: PositiveDuration = 30.0
    """Its counts are unknown after this long without a sign of life."""


class MachineSite(Table):
    mode: Literal["automatic", "shadow", "operator"] = "automatic"
    """automatic commands the PLC; shadow only says what it would do; operator instructs a person."""
    plc: ConnectionField | None = None
    """How to reach the machine's PLC."""
    recipes: dict[str, SmallNumber] = Field(default_factory=dict)
    """The PLC's number for each operation."""
    counts: dict[str, CountField] = Field(default_factory=dict)
    """Where each buffer's count comes from."""
    scrap: ScrapField | None = None
    """Its counter of rejected pieces. Without one, quality is unknown."""
    tags: dict[str, str] = Field(default_factory=dict)
    """Addresses of handshake tags that are not where the connection expects them."""
    timeouts: Timeouts = Timeouts()
    max_quota: SmallNumber = 30_000
    """A longer run is sent as several commands."""
    box: BoxName | None = None
    """The host name of the computer that runs this machine's controller, for `cellctl deploy`."""
    confirm: str | None = None
    """Accepts one change in what recipe numbers, counts or names stand for. The refusal gives the value."""


class JournalSettings(Table):
    keep: PositiveDuration = 90 * 86_400.0
    """Older records are deleted."""
    max_megabytes: Annotated[float, Field(ge=1)] = 500.0
    """The oldest records are deleted beyond this size."""
    when_unwritable: Literal["stop", "continue"] = "stop"
    """Whether new work is commanded while the journal can't be written."""


class SiteFile(Table):
    """How a cell is wired."""

    format: int
    """The version of this file's format."""
    broker: Broker | None = None
    """Where controllers tell the HMI what they are doing."""
    prefix: Annotated[str, Field(pattern=r"^[^#+$/\s][^#+\s]*$")] = "cellctl"
    """The first levels of those topics. Give each cell on one broker its own."""
    journal: JournalSettings = JournalSettings()
    sources: dict[Name, Source] = Field(default_factory=dict)
    stock: dict[Name, CountField] = Field(default_factory=dict)
    """With orders: where each finished part's live count comes from."""
    machines: dict[Name, MachineSite]
