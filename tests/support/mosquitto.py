"""A real Mosquitto on a free loopback port."""

import getpass
import socket
import subprocess
from pathlib import Path

from tests.support.waiting import free_ports, tool, wait_for


class Mosquitto:
    """`extra_config` follows the listener's line, and may say `allow_anonymous false`."""

    def __init__(self, folder, extra_config="", port=None):
        self._program = tool("mosquitto")
        self._process = None
        self.port = port or free_ports()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = Path(folder) / f"mosquitto-{self.port}.log"
        self._config = Path(folder) / f"mosquitto-{self.port}.conf"
        lines = [
            # Started by root, it would become a user who can't read the test's folder.
            f"user {getpass.getuser()}",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            "" if "allow_anonymous" in extra_config else "allow_anonymous true",
            extra_config,
        ]
        self._config.write_text("\n".join(lines) + "\n")

    @property
    def pid(self):
        return self._process.pid

    def start(self):
        with self.log.open("a") as log:
            self._process = subprocess.Popen([self._program, "-c", self._config], stdout=log, stderr=log)
        try:
            wait_for(self._listening)
        except BaseException:
            self.stop()
            raise

    def _listening(self):
        assert self._process.poll() is None, self.log.read_text()
        with socket.socket() as trial:
            return trial.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        """As a power cut would: no wills are sent and nothing is saved."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
