"""Keeps the planner going in the HMI's event loop, with its slow work in other processes."""

import asyncio
import math
import time

import structlog

from cellctl.errors import CellctlError, InputError
from hmi.orders.forecast import forecast
from hmi.orders.planning import Planning
from hmi.orders.reading import read_upload
from hmi.orders.reckoning import plan
from hmi.orders.solver import Solver
from hmi.orders.store import BookRecord
from hmi.timing import TICK_S

log = structlog.get_logger()

_FORECAST_EVERY_S = 3600.0
"""Of the cell's time."""
_RETRY_S = 60.0
_RESTS = 9
"""For so many times as long as a job took, its solver is not given the next routine one."""


class OrdersService:
    def __init__(self, planning: Planning) -> None:
        self.planning = planning
        self.uploading = asyncio.Lock()
        self._planner = Solver("Planning", 600.0)
        self._forecaster = Solver("The forecast", 1800.0)
        self._reader = Solver("Reading the files", 120.0)

    async def run(self) -> None:
        try:
            await asyncio.gather(self._follow(), self._plan(), self._forecast())
        finally:
            for solver in (self._planner, self._forecaster, self._reader):
                await solver.close()

    def _now(self) -> float:
        return self.planning.floor.history.now()

    async def _follow(self) -> None:
        while True:
            try:
                if self.planning.floor.cell.for_orders:
                    self.planning.tick(time.monotonic(), self._now())
            except Exception as error:
                await self._failed("plan", error)
            await asyncio.sleep(TICK_S)

    async def _plan(self) -> None:
        planning = self.planning
        while True:
            await asyncio.sleep(TICK_S)
            if planning.wants_plan(started_s := time.monotonic(), self._now()):
                try:
                    planning.take_plan(await self._planner(plan, planning.begin_plan(self._now())))
                except Exception as error:
                    await self._failed("plan", error)
                await asyncio.sleep(min(time.monotonic() - started_s, 1.0))

    async def _forecast(self) -> None:
        planning, rested_s, premises, dated_s = self.planning, 0.0, None, -math.inf
        while True:
            await asyncio.sleep(5 * TICK_S)
            started_s, present = time.monotonic(), (planning.book_id, planning.cell, planning.lists.absent)
            is_due = started_s >= rested_s and abs(planning.date_s() - dated_s) >= _FORECAST_EVERY_S
            if planning.book_id and planning.has_planned and (is_due or present != premises):
                premises, dated_s = present, planning.date_s()
                try:
                    rows = await self._forecaster(forecast, planning.situation(self._now()))
                except Exception as error:
                    await self._failed("forecast", error)
                else:
                    planning.forecast = (present[0], dated_s, rows)
                    planning.problems.pop("forecast", None)
                rested_s = time.monotonic() + _RESTS * (time.monotonic() - started_s)

    async def _failed(self, what: str, error: Exception) -> None:
        """It is tried again with the next book, or after a while."""
        log.error(f"{what}_failed", problem=str(error), exc_info=not isinstance(error, CellctlError))
        planning, until_s = self.planning, time.monotonic() + _RETRY_S
        planning.problems[what], book = str(error)[:1000], planning.book_id
        planning.show(time.monotonic())
        for _ in range(int(until_s - time.monotonic())):
            if planning.book_id == book:
                await asyncio.sleep(1.0)

    async def upload(self, body: bytes, by: str) -> BookRecord:
        """A refusal is recorded, and raised as an `InputError`."""
        planning, desk = self.planning, self.planning.desk
        try:
            counted = list(planning.site.stock)
            read = await self._reader(read_upload, body, planning.cell.text, counted, desk.present)
            return desk.take(read, by, planning.latest_s(), planning.finished)
        except CellctlError as error:
            desk.refuse(by, planning.date_s(), str(error))
            raise InputError(str(error)) from None
