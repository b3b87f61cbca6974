"""Commands on this tree, or on an earlier release as git has it."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.rig import ROOT


class Timed(NamedTuple):
    answer: Any
    wall_s: float
    process_s: float


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """Both trees are compiled first, so that neither pays for that."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for package in ("cellctl", "simulators"):
            for tree in (Path(folder), ROOT):
                compileall.compile_dir(tree / package, quiet=1)
        yield Path(folder)


def run_in(tree: Path, *arguments: object) -> Timed:
    line = [sys.executable, "-m", "cellctl", *map(str, arguments), "--json"]
    before, start_s = os.times(), time.monotonic()
    done = subprocess.run(
        line, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)}, capture_output=True, check=True
    )
    wall_s, after = time.monotonic() - start_s, os.times()
    process_s = after.children_user + after.children_system - before.children_user - before.children_system
    return Timed(json.loads(done.stdout), wall_s, process_s)
