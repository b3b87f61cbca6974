"""A plain press around the function block, wired as the handshake's page says."""

import asyncio
import time
from pathlib import Path

from cellctl.control.handshake import Command, following
from cellctl.links.tags import STATUS_TAGS, command_tags
from tests.plc.structured_text import Instance, block_in
from tests.support.commands import ROOT

BLOCK = ROOT / "cellctl" / "plc"
FIRST_RELEASE = Path(__file__).parent / "first_release"
"""The block as it was released, which PLCs still run. Never edit it."""
CONTROLLER = 7


class Press:
    """A piece or a changeover takes `work_scans` scans. `waiting` and `started` are by recipe.

    Without a `batch`, it is a program that knows nothing of BatchSize and LoadSize.
    """

    def __init__(self, folder=BLOCK, waiting=1000, work_scans=2, batch=None):
        self._folder, self.work_scans = folder, work_scans
        self.waiting, self.started = {1: waiting, 2: waiting}, {1: 0, 2: 0}
        self.set_up_for, self.remote, self.down = 1, True, 0
        self.batch, self.loads = batch, []
        self.pins = None
        self.power_up()

    def power_up(self, kept=()):
        """`kept` names the variables and tags that outlive the power cut."""
        before, self._block = self.pins, Instance(*block_in(self._folder))
        self.pins, self.tags = self._block.pins, self._block.pins.Tags
        for name in kept:
            old, new = (before.Tags, self.tags) if name in self.tags.types else (before, self.pins)
            setattr(new, name, getattr(old, name))
        self._first, self._scans_left = True, None

    @property
    def memory(self):
        return [name for name in (*self.pins.types, *self.tags.types) if name != "Tags"]

    @property
    def _load(self):
        return 1 if self.batch is None else self.pins.LoadSize

    def scan(self, ms=50.0):
        pins = self.pins
        pins.FirstScan, pins.ScanMs, self._first = self._first, ms, False
        pins.RemoteEnabled, pins.DownState, pins.SetUpFor = self.remote, self.down, self.set_up_for
        pins.RecipeKnown, pins.ChangeoverPermitted = pins.AskedRecipe in self.waiting, True
        if self.batch is not None:
            pins.BatchSize = self.batch
        pins.PieceWaiting = self.waiting.get(self.set_up_for, 0) >= self._load
        self._block.scan()
        pins.PieceDone &= pins.MakePiece
        pins.ChangeoverDone &= pins.DoChangeover
        if not (pins.MakePiece or pins.DoChangeover) or pins.PieceDone or pins.ChangeoverDone:
            self._scans_left = None
        elif self._scans_left is None:
            self._scans_left = self.work_scans
            if pins.MakePiece:
                self.waiting[self.set_up_for] -= self._load
                self.started[self.set_up_for] += self._load
                self.loads.append(self._load)
        elif (left := self._scans_left - 1) > 0:
            self._scans_left = left
        else:
            self.set_up_for = pins.TargetRecipe
            pins.PieceDone, pins.ChangeoverDone = pins.MakePiece, pins.DoChangeover

    def run(self, scans, heard=True):
        for _ in range(scans):
            if heard:
                self.tags.CtlId, self.tags.CtlBeat = CONTROLLER, following(self.tags.CtlBeat)
            self.scan()

    def send(self, code, recipe=1, quota=100, starve_s=0.0):
        tags = self.tags
        command = Command(following(tags.CmdSeq), code, recipe, quota, starve_s, tags.PlcBeat, tags.Boots)
        vars(tags).update(command_tags(command, CONTROLLER))

    @property
    def pieces(self):
        return sum(self.started.values())


class Published:
    """The press's tags as a server takes them."""

    def __init__(self, machine, press):
        self.machine, self.press = machine, press
        self.answers, self.breaches = set(), []
        self.breach = self.breaches.append
        self._scanned_s = time.monotonic()

    def read(self):
        tags = {tag: getattr(self.press.tags, tag) for tag in STATUS_TAGS}
        return tags, {"A.1": self.press.waiting[1], "B.1": self.press.waiting[2]}

    async def changed(self):
        await asyncio.sleep(0.01)
        before_s, self._scanned_s = self._scanned_s, time.monotonic()
        self.press.scan(1000 * (self._scanned_s - before_s))
        self.answers.add(self.press.tags.Answer)

    def command(self, tags):
        vars(self.press.tags).update(tags)

    heartbeat = command
