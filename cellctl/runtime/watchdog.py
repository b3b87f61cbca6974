"""Tell systemd that the controller is ready, and keep telling it that the scan loop turns."""

import math
import os
import socket
import time
from contextlib import suppress

_FEEDS_PER_TIMEOUT = 4


class Watchdog:
    """Speaks sd_notify. It does nothing unless a service manager has set NOTIFY_SOCKET."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._every_s = math.inf
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID") in (None, str(os.getpid())):
            self._every_s = int(microseconds) / 1e6 / _FEEDS_PER_TIMEOUT
        self._fed_s: float | None = None

    def feed(self) -> None:
        """For the scan loop alone to call. A lost link does not stop the loop, and so causes no restart."""
        now_s = time.monotonic()
        if self._fed_s is None:
            if self._notify("READY=1"):
                self._fed_s = now_s
        elif now_s - self._fed_s >= self._every_s and self._notify("WATCHDOG=1"):
            self._fed_s = now_s

    def stopping(self) -> None:
        self._notify("STOPPING=1")

    def _notify(self, message: str) -> bool:
        """Never waits. False means that the next scan should try again."""
        if not self._address:
            return True
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
            return True
        return False
