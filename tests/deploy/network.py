"""Hosts in network namespaces of their own, joined by a router that can silently drop one's packets.

A namespace has no name. It lasts as long as a process that waits on our pipe, so even a killed test leaves
nothing behind, and this computer's own network is never touched.
"""

import ctypes
import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.waiting import tool, wait_for

_CLONE_NEWNET = 0x40000000


class Host:
    def __init__(self, address):
        self.address = address
        self._holder = subprocess.Popen([tool("unshare"), "--net", "cat"], stdin=subprocess.PIPE)
        self.pid = self._holder.pid
        self._space = Path(f"/proc/{self.pid}/ns/net")
        wait_for(lambda: os.readlink(self._space) != os.readlink("/proc/self/ns/net"))
        self.inside = [tool("nsenter"), f"--net={self._space}"]
        self.ip("link set lo up")

    def _run(self, *command, text=None):
        result = subprocess.run([*self.inside, *command], input=text, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr

    def ip(self, *lines):
        self._run(tool("ip"), "-batch", "-", text="\n".join(lines))

    def nft(self, rules):
        self._run(tool("nft"), "-f", "-", text=rules + "\n")

    def turn_on(self, setting):
        self._run("tee", f"/proc/sys/net/ipv4/{setting}", text="1")

    def expose(self, port):
        """Pass a port on to loopback in the kernel, so that TCP still runs from end to end."""
        self.turn_on("conf/all/route_localnet")
        rule = f"type nat hook prerouting priority -100; tcp dport {port} dnat to 127.0.0.1;"
        self.nft(f"table ip expose {{\n chain inward {{ {rule} }}\n}}")

    def socket(self):
        def made_inside():
            with self._space.open() as space:
                assert ctypes.CDLL(None).setns(space.fileno(), _CLONE_NEWNET) == 0
            return socket.socket()

        with ThreadPoolExecutor(1) as thread:  # Only this thread changes its namespace, and then it ends.
            return thread.submit(made_inside).result()

    def close(self):
        self._holder.communicate()


class Network:
    def __init__(self):
        if os.geteuid() != 0 or subprocess.run([tool("unshare"), "--net", "true"]).returncode:
            pytest.skip("making network namespaces needs root")
        tool("ip"), tool("nft")
        self._router = Host(None)
        self._hosts = [self._router]

    def __enter__(self):
        self._router.turn_on("ip_forward")
        return self

    def host(self):
        number = len(self._hosts)
        gateway, host = f"192.0.2.{4 * number + 1}", Host(f"192.0.2.{4 * number + 2}")
        self._hosts.append(host)
        self._router.ip(
            f"link add to{number} type veth peer name wire netns {host.pid}",
            f"address add {gateway}/30 dev to{number}",
            f"link set to{number} up",
        )
        host.ip(
            f"address add {host.address}/30 dev wire", "link set wire up", f"route add default via {gateway}"
        )
        return host

    def cut(self, host):
        """Neither end is told: no reset, no ICMP, no loss of carrier."""
        drops = f"ip saddr {host.address} drop; ip daddr {host.address} drop;"
        rules = f"type filter hook forward priority 0; {drops}"
        self._router.nft(f"table ip cut {{\n chain through {{ {rules} }}\n}}")

    def mend(self):
        self._router.nft("delete table ip cut")

    def __exit__(self, *_):
        for host in self._hosts:
            host.close()
