"""The demo's other processes. None outlives it, however it ends."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from cellctl.errors import CellctlError

_PR_SET_PDEATHSIG = 1
_LARGEST_LOG_BYTES = 5_000_000
_PARTING_S = 5.0
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


class Child:
    def __init__(
        self, name: str, arguments: Sequence[object], log: Path, environment: Mapping[str, str]
    ) -> None:
        self.name = name
        self._command = [sys.executable, "-P", "-m", "cellctl", *map(str, arguments)]
        self._log = log
        self._environment = os.environ | environment
        self.process = self._start()

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._log.open("ab") as log:
            return subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                start_new_session=True,  # Ctrl-C reaches the demo alone, which stops its children in order.
                preexec_fn=_die_with_parent,
            )

    def keep_running(self) -> None:
        """Restart it if it was killed, as a service manager would. Its own failure ends the demo."""
        status = self.process.poll()
        if status is not None and status > 0:
            last_lines = self._log.read_text(errors="replace").splitlines()[-5:]
            raise CellctlError("\n".join([f"{self.name} failed:", *last_lines]))
        if status is not None:
            self.process = self._start()
        if self._log.stat().st_size > _LARGEST_LOG_BYTES:
            os.truncate(self._log, 0)


def _die_with_parent() -> None:
    if _LIBC is not None:
        _LIBC.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def end_children(children: Iterable[Child]) -> None:
    processes = [child.process for child in children]
    for process in processes:
        process.terminate()
    deadline_s = time.monotonic() + _PARTING_S
    for process in processes:
        try:
            process.wait(max(0.0, deadline_s - time.monotonic()))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
