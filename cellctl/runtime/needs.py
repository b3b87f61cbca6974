"""A controller's list of needs: which one it has, on whose counts, and whether that is journalled."""

import secrets
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache

from cellctl.policy.needs import Curve, Needs
from cellctl.runtime.clock import date_text
from cellctl.runtime.journal.format import CONFIGURATION, ListMark
from cellctl.runtime.journal.reader import JournalReader
from cellctl.runtime.telemetry.messages import NeedsMessage

STALE_S = 6 * 3600.0
"""Of the cell's time. The planner renews each list hourly."""
_LEAST_STALE_S = 60.0
"""Of real time, so that a planner that starts with the controller has its chance."""


class ListKeeper:
    def __init__(self, date_s: float, link_s: float) -> None:
        self.mark = ListMark(secrets.token_hex(8), 0, date_s)
        self.journalled: ListMark | None = None
        self._offered: NeedsMessage | None = None
        self._renewed_link_s = link_s

    def offer(self, offered: NeedsMessage) -> None:
        """It is looked at with the next scan."""
        if offered.epoch == self.mark.epoch and offered.serial >= (self._offered or self.mark).serial:
            self._offered = offered

    def news(self, cell_version: str, date_s: float, link_s: float) -> Needs | None:
        """The present list, sent again, is only a sign of the planner's life."""
        offered, self._offered = self._offered, None
        if offered is None or (offered.epoch, offered.cell_version) != (self.mark.epoch, cell_version):
            return None
        is_new = offered.serial > self.mark.serial
        self.mark = replace(self.mark, serial=max(offered.serial, self.mark.serial), renewed_s=date_s)
        self._renewed_link_s = link_s
        return Needs(offered.orders, offered.with_safety_stock, offered.tools_elsewhere) if is_new else None

    def staleness(self, date_s: float, link_s: float, was_stale: bool) -> str | None:
        if date_s - self.mark.renewed_s < STALE_S:
            return None
        if not was_stale and link_s - self._renewed_link_s < _LEAST_STALE_S:
            return None
        since = date_text(self.mark.renewed_s)
        return f"It was last renewed at {since}." if self.mark.serial else f"None has come since {since}."


def on_work_clock(needs: Needs, work_s: Callable[[float], float]) -> Needs:
    work_s = cache(work_s)

    def converted(curves: Mapping[str, Curve]) -> dict[str, Curve]:
        # Times outside this machine's hours fall together.
        return {
            name: tuple({round(work_s(at_s), 4): total for at_s, total in curve}.items())
            for name, curve in curves.items()
        }

    return replace(
        needs, orders=converted(needs.orders), with_safety_stock=converted(needs.with_safety_stock)
    )


def journalled_needs(journal: JournalReader, configuration: str) -> Needs | None:
    with suppress(sqlite3.Error, ValueError):
        return CONFIGURATION.validate_json(journal.configuration(configuration) or "").settings.needs
    return None
