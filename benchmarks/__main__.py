"""`python -m benchmarks [NAME]...`: every benchmark, or those named, one after another."""

import argparse
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import psutil

from benchmarks.rig import LINK_NAMES, ON_DISK, ROOT
from benchmarks.verdicts import MISSED

BENCHMARKS = (
    *LINK_NAMES,
    "gaps",
    "footprint",
    "endurance",
    "fleet",
    "check_speed",
    "simulate_speed",
    "studies",
    "lumps",
    "orders",
    "shift_report",
    "hmi_latency",
    "chaos",
)


def computer() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), "")
    mounts = [it for it in psutil.disk_partitions(all=True) if Path(ON_DISK).is_relative_to(it.mountpoint)]
    disk = max(reversed(mounts), key=lambda mount: len(mount.mountpoint))
    return (
        f"{os.cpu_count()} cores, {model} {platform.machine()}, Python {platform.python_version()},"
        f" journals on {disk.fstype} in {ON_DISK}, load average {os.getloadavg()[0]:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="See docs/benchmarks.md.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or BENCHMARKS
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]}. Choose from {', '.join(BENCHMARKS)}.")
    print(computer())
    statuses = {}
    for name in names:
        print(f"\n{name}", flush=True)
        start_s = time.monotonic()
        arguments = ["benchmarks.reaction", name] if name in LINK_NAMES else [f"benchmarks.{name}"]
        # A process each, so that none inherits another's memory or choice of cores.
        statuses[name] = subprocess.run([sys.executable, "-u", "-m", *arguments], cwd=ROOT).returncode
        print(f"      ({time.monotonic() - start_s:.0f} s)")
    print()
    for name, status in statuses.items():
        print(f"{name:15}", {0: "no target missed", MISSED: "MISSED a target"}.get(status, "FAILED"))
    sys.exit(any(statuses.values()))


if __name__ == "__main__":
    main()
