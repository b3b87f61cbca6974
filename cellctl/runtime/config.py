"""Everything that a controller takes from the cell file and the site file."""

import hashlib
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import structlog

from cellctl.analysis.bounds import buffer_bounds, period_figures, steady_bounds
from cellctl.analysis.loads import overload_message, require_capacity
from cellctl.analysis.periods import controller_bounds
from cellctl.cell.load import load_cell
from cellctl.cell.model import Cell
from cellctl.control.core import Controller
from cellctl.control.inputs import Settings
from cellctl.errors import InputError
from cellctl.policy.needs import Needs
from cellctl.runtime.journal.format import CONFIGURATION, EDITION, Configuration
from cellctl.runtime.journal.writer import Version
from cellctl.site.file import Site, load_site
from cellctl.site.schema import MachineSite

log = structlog.get_logger()


class NoWork(InputError):
    """The files have retired the machine, or never had it."""

    def __init__(self, message: str, cell: Cell) -> None:
        super().__init__(message)
        self.cell = cell


@dataclass(frozen=True)
class Files:
    cell: Path
    site: Path
    machine: str

    def read(self) -> tuple[Cell, Site]:
        cell, site = load_cell(self.cell), load_site(self.site)
        check_files(cell, site, self.machine)
        return cell, site


def check_files(cell: Cell, site: Site, name: str) -> None:
    try:
        machine = cell.machine(name)
    except InputError as error:  # While the site file has it, this may just be the wrong cell file.
        raise (error if name in site.file.machines else NoWork(str(error), cell)) from None
    if not machine.operations:
        raise NoWork(f"{cell.source}: no route visits {name}, so it needs no controller.", cell)
    require_steady_capacity(cell, name)
    site.machine(machine)


def check_reload(name: str, old: Site, cell: Cell, site: Site) -> None:
    """What a running controller asks of new files, beyond what it would to start."""
    # If only the overloaded machine's controller refused, the others would feed it at the new rates.
    require_steady_capacity(cell)
    if len({(it.machines[name].mode, it.broker, it.prefix) for it in (old.file, site.file)}) > 1:
        raise InputError(
            f"{site.source}: a change of mode, broker or prefix needs a restart of the controller."
        )


def require_steady_capacity(cell: Cell, machine: str | None = None) -> None:
    """Too much in some week is a backlog. Too much with no date at all is a mistake in the file."""
    if not cell.periods:
        require_capacity(cell, machine)


def overloads(cell: Cell, name: str, since: int) -> list[str]:
    """In that period and in those after it."""
    machines = ((period.label, period.cell.machine(name)) for period in cell.periods[since:])
    return [f"From {label}, {overload_message(machine)}" for label, machine in machines if machine.overloaded]


def wiring_changes(name: str, old: Site, site: Site) -> list[str]:
    before, after = (it.file.machines[name].model_dump(exclude={"confirm"}) for it in (old, site))
    keys = [key for key in after if before[key] != after[key]]
    keys += [
        key for key in ("sources", "stock", "journal") if getattr(old.file, key) != getattr(site.file, key)
    ]
    return [f"the site file changes in {', '.join(keys)}"] if keys else []


@dataclass(frozen=True)
class ControllerConfig:
    cell: Cell
    site: Site
    wired: MachineSite
    controller: Controller
    version: Version
    period: int = 0
    """Of the cell's dated demand."""

    @cached_property
    def following(self) -> "ControllerConfig":
        """For the next period, if there is one."""
        return self._for(self.period + 1) if self.period + 1 < len(self.cell.periods) else self

    def warn_of_overloads(self) -> None:
        for problem in overloads(self.cell, self.controller.machine.name, self.period):
            log.warning("overloaded", problem=problem)

    def in_period(self, period: int) -> "ControllerConfig":
        return self.following if period == self.period + 1 else self._for(period)

    def with_needs(self, needs: Needs) -> "ControllerConfig":
        if not self.cell.for_orders or needs == self.controller.settings.needs:
            return self
        settings = replace(self.controller.settings, needs=needs)
        version = _version(self.cell, self.wired, settings, None)
        return replace(self, controller=Controller(self.controller.machine, settings), version=version)

    def _for(self, period: int) -> "ControllerConfig":
        controller = self.controller
        return make_config(
            self.cell, self.site, controller.machine.name, controller.settings.controller_id, period
        )


def make_config(
    cell: Cell, site: Site, machine_name: str, controller_id: int, period: int = 0
) -> ControllerConfig:
    bounds, steady, from_s = dict[str, int](), dict[str, int](), None
    if cell.periods:
        before = period_figures(cell.periods[period - 1].cell, machine_name) if period else None
        bounds, steady = controller_bounds(before, period_figures(cell.periods[period].cell, machine_name))
        machine, from_s = cell.periods[period].cell.machine(machine_name), cell.periods[period].from_s
    else:
        machine = cell.machine(machine_name)
        bounds = dict(buffer_bounds(cell, machine_name))
    steady = steady_bounds(cell.periods[period].cell if cell.periods else cell, machine_name) or steady
    wired = site.machine(machine)
    settings = Settings(
        # Without a PLC any numbers will do, as long as adding a part does not change the others.
        recipes={
            name: wired.recipes[name] if wired.mode == "automatic" else zlib.crc32(name.encode()) + 1
            for name in machine.by_name
        },
        controller_id=controller_id,
        bounds=bounds,
        steady_bounds=steady,
        answer_s=wired.timeouts.answer,
        refused_s=wired.timeouts.refused,
        disorder_s=wired.timeouts.heartbeat / 2,
        overdue_factor=wired.timeouts.overdue_factor,
        overdue_margin_s=wired.timeouts.overdue_margin,
        max_quota=wired.max_quota,
        sees_pieces=wired.mode != "operator",
        setter_queue_s=machine.setters.queue_s if machine.setters else 0.0,
    )
    version = _version(cell, wired, settings, from_s)
    return ControllerConfig(cell, site, wired, Controller(machine, settings), version, period)


def _version(cell: Cell, wired: MachineSite, settings: Settings, from_s: float | None) -> Version:
    content = CONFIGURATION.dump_json(Configuration(cell.text, wired.mode, settings, EDITION, from_s))
    return Version(hashlib.sha256(content).hexdigest()[:16], cell.version, content.decode())
