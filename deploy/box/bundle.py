"""Gather everything that a box without internet needs into one folder. Run it in a clone, with internet."""

import argparse
import hashlib
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

# pip itself would judge each pin's marker by this computer, and not by the box.
from pip._vendor.packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[2]
OLDEST_GLIBC_MINOR = 34


def pins_for(lock: str, processor: str, python: str) -> list[str]:
    box = {
        "implementation_name": "cpython",
        "os_name": "posix",
        "platform_machine": processor,
        "platform_python_implementation": "CPython",
        "platform_system": "Linux",
        "python_full_version": f"{python}.0",
        "python_version": python,
        "sys_platform": "linux",
    }
    pins = [
        Requirement(line) for line in lock.splitlines() if line.strip() and not line.lstrip().startswith("#")
    ]
    return [f"{pin.name}{pin.specifier}" for pin in pins if pin.marker is None or pin.marker.evaluate(box)]


def pip(*arguments: object) -> None:
    if subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)]).returncode:
        sys.exit("pip failed, so no bundle was made. See its message above.")


def gather(folder: Path, processor: str, python: str) -> None:
    pins = pins_for((ROOT / "requirements.lock").read_text(), processor, python)
    systems = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, OLDEST_GLIBC_MINOR + 1))]
    platforms = [f"--platform={system}_{processor}" for system in reversed(systems)]
    wheels = folder / "wheels"
    # With a wheel of pip, the box needs neither pip nor ensurepip, which Debian leaves out.
    pip("download", "--no-deps", "--only-binary=:all:", f"--python-version={python}", *platforms,
        f"--dest={wheels}", "pip", *pins)  # fmt: skip
    pip("wheel", "--no-deps", f"--wheel-dir={wheels}", ROOT)
    for name in ("deploy", "docs", "examples"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "LICENSE", folder)
    shutil.copy(ROOT / "deploy/box/install.sh", folder)
    (folder / "TARGET").write_text(f"{processor} {python}\n")
    seal(folder)


def seal(folder: Path) -> None:
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != "SHA256SUMS")
    sums = [
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(folder).as_posix()}\n"
        for path in files
    ]
    (folder / "SHA256SUMS").write_bytes("".join(sums).encode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("processor", choices=["x86_64", "aarch64"], help="what `uname -m` prints on the box")
    parser.add_argument("--python", default="3.11", help="the box's version of Python (default: 3.11)")
    parser.add_argument(
        "--out", type=Path, default=Path("dist"), help="where to make the folder (default: dist)"
    )
    asked = parser.parse_args()
    major, _, minor = asked.python.partition(".")
    if major != "3" or not minor.isdecimal() or int(minor) < 11:
        parser.error("--python: write a version from 3.11 on, in two parts, such as 3.12.")
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    folder = asked.out / f"cellctl-{version}-{asked.processor}-py{asked.python}"
    if folder.exists():
        parser.error(f"{folder} exists. Remove it, or name another place with --out.")
    asked.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=asked.out) as scratch:
        gather(Path(scratch) / folder.name, asked.processor, asked.python)
        (Path(scratch) / folder.name).rename(folder)
    print(folder)


if __name__ == "__main__":
    main()
