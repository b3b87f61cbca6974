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


def time_and_memory(*arguments: object) -> tuple[Any, float, float]:
    """A command's answer, process time and peak megabytes. The peak is never below this process's own."""
    line = [sys.executable, "-m", "cellctl", *map(str, arguments), "--json"]
    with tempfile.TemporaryFile("w+") as answer, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(line, cwd=ROOT, stdout=answer, stderr=errors)
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        answer.seek(0)
        errors.seek(0)
        if not (text := answer.read()):
            sys.exit(errors.read())
    return json.loads(text), used.ru_utime + used.ru_stime, used.ru_maxrss / 1024
