"""The scripts that are run on a box. The bundles here hold a stand-in program, so no registry is needed."""

import os
import platform
import runpy
import sqlite3
import subprocess
import sys
import time
import zipfile
from contextlib import closing
from pathlib import Path

import pip
import pytest

from tests.deploy.rig import DEPLOY, Processes, numbered, printed_site, write_cell, write_toml
from tests.support.commands import ROOT, cellctl
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_for

BUNDLE = runpy.run_path(str(DEPLOY / "box/bundle.py"))


def write_wheel(folder, name, version, files):
    info = f"{name}-{version}.dist-info"
    files = files | {
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/RECORD": "",
    }
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        for path, text in files.items():
            wheel.writestr(path, text)


def make_bundle(folder, version, processor=None):
    (wheels := folder / "wheels").mkdir(parents=True)
    # It hands over to this environment's pip, which is compiled already and so starts quickly.
    start = f"import sys; sys.path[0] = {str(Path(pip.__file__).parents[1])!r}\n"
    write_wheel(wheels, "pip", "99", {"pip/__main__.py": f"{start}import pip; sys.exit(pip.main())"})
    program = {
        "program.py": f"def main(): print({version!r})",
        "unused.py": "",
        f"cellctl-{version}.dist-info/entry_points.txt": "[console_scripts]\ncellctl = program:main\n",
    }
    write_wheel(wheels, "cellctl", version, program)
    (folder / "install.sh").write_bytes((DEPLOY / "box/install.sh").read_bytes())
    (folder / "TARGET").write_text(f"{processor or platform.machine()} 3.{sys.version_info.minor}\n")
    BUNDLE["seal"](folder)
    return folder


def install(bundle, home):
    env = os.environ | {"PYTHON": sys.executable}
    return subprocess.run(["sh", bundle / "install.sh", home], env=env, capture_output=True, text=True)


def test_an_install_is_compiled_and_an_upgrade_can_be_rolled_back_from_the_box_alone(tmp_path):
    home = tmp_path / "opt"
    old, new = make_bundle(tmp_path / "old", "1.0"), make_bundle(tmp_path / "usb stick", "2.0")
    for bundle, version in ((old, "1.0"), (new, "2.0"), (new, "2.0"), (home / "previous/bundle", "1.0")):
        result = install(bundle, home)
        assert result.returncode == 0, result.stderr
        assert subprocess.check_output([home / "current/bin/cellctl"], text=True) == f"{version}\n"
    assert list(home.glob("current/lib/*/site-packages/__pycache__/unused.*.pyc"))


def test_a_damaged_bundle_or_one_for_another_processor_installs_nothing(tmp_path):
    damaged = make_bundle(tmp_path / "damaged", "1.0")
    next(damaged.glob("wheels/cellctl*")).write_bytes(b"cut short")
    for bundle, problem in (
        (damaged, "is damaged"),
        (make_bundle(tmp_path / "other", "1.0", "vax"), "is for vax"),
    ):
        result = install(bundle, tmp_path / "opt")
        assert result.returncode == 2 and problem in result.stderr
    assert not (tmp_path / "opt").exists()


def test_pins_are_chosen_for_the_box_s_python_and_not_for_this_one():
    lock = "a==1\nb==2 ; python_full_version < '3.12'\nc==3 ; sys_platform == 'win32'\n"
    assert BUNDLE["pins_for"](lock, "aarch64", "3.11") == ["a==1", "b==2"]
    assert BUNDLE["pins_for"](lock, "aarch64", "3.13") == ["a==1"]
    assert any(
        "asyncua==" in pin
        for pin in BUNDLE["pins_for"]((ROOT / "requirements.lock").read_text(), "x86_64", "3.11")
    )


def backup(*folders):
    return subprocess.run(
        [sys.executable, DEPLOY / "box/backup.py", *folders], capture_output=True, text=True
    )


@pytest.fixture
def state(tmp_path):
    """A journal in use: one record that is only in its write-ahead log, and one not yet committed."""
    (folder := tmp_path / "state").mkdir()
    with closing(sqlite3.connect(folder / "Paint%20line.journal")) as live:
        live.executescript(
            "PRAGMA journal_mode = WAL; CREATE TABLE records (id); INSERT INTO records VALUES (1)"
        )
        live.execute("INSERT INTO records VALUES (2)")
        yield folder


def test_a_backup_of_a_journal_in_use_holds_what_was_committed_in_one_file(tmp_path, state):
    assert backup(tmp_path / "kept", state).returncode == 0
    (copy,) = (tmp_path / "kept").iterdir()
    with closing(sqlite3.connect(copy)) as kept:
        assert kept.execute("SELECT id FROM records").fetchall() == [(1,)]
    assert backup(tmp_path / "kept", state).returncode == 2


def test_a_damaged_file_fails_the_backup_and_the_others_are_still_copied(tmp_path, state):
    (state / "A.journal").write_bytes(b"not a database" * 100)
    result = backup(tmp_path / "kept", state)
    assert result.returncode == 1 and "A.journal was not copied" in result.stderr
    assert [path.name for path in (tmp_path / "kept").iterdir()] == ["Paint%20line.journal"]


def restore(*paths):
    return subprocess.run([sys.executable, DEPLOY / "box/restore.py", *paths], capture_output=True, text=True)


def ids(journal, kind="%"):
    with closing(sqlite3.connect(journal)) as database:
        return [row[0] for row in database.execute("SELECT id FROM records WHERE kind LIKE ?", (kind,))]


def test_a_controller_goes_on_from_a_restored_backup_and_uses_no_record_s_id_twice(tmp_path):
    state, kept = tmp_path / "state", tmp_path / "kept/M.journal"
    with Mosquitto(tmp_path) as broker, Processes(tmp_path) as processes:

        def produce():
            since = time.time()
            wait_for(lambda: processes.runs("M", after=since), 90)

        cell = write_cell(tmp_path / "cell.toml", numbered("M"))
        write_toml(tmp_path / "site.toml", printed_site(cell, "mqtt", broker.port))
        processes.plant()
        controller = processes.controller("first", "M")
        produce()
        assert backup(kept.parent, state).returncode == 0
        assert "is in use" in restore(state, kept).stderr
        produce()
        controller.terminate()
        controller.wait(30)
        last = max(ids(state / "M.journal"))
        assert restore(state, kept).returncode == 0
        processes.controller("second", "M")
        produce()
    (replaced,) = (path for path in state.glob("M.journal.replaced-*") if path.name[-1].isdigit())
    assert max(ids(replaced)) == last > max(ids(kept))
    assert [number for number in ids(state / "M.journal") if number <= last] == ids(kept)
    assert "re-derived as recorded" in cellctl("replay", state / "M.journal").stdout

    (state / "M.journal").write_bytes(b"not a database" * 100)
    for log in state.glob("M.journal-*"):
        log.unlink()
    assert restore(state, kept.rename(state / "M.journal.format-1")).returncode == 0
    assert ids(state / "M.journal", "journal_restored")[0] > 10**9


def test_a_damaged_copy_replaces_nothing(tmp_path, state):
    (copy := tmp_path / "Paint%20line.journal").write_bytes(b"not a database" * 100)
    before = sorted(state.iterdir())
    assert "was not restored" in restore(state, copy).stderr
    assert sorted(state.iterdir()) == before


def test_a_backup_and_a_restore_sync_the_folder_after_they_give_a_file_its_name(tmp_path, monkeypatch):
    def noting(descriptor):
        if (path := Path(f"/proc/self/fd/{descriptor}").resolve()).is_dir():
            synced[path] = {it.name for it in path.iterdir()}

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(DEPLOY / "box" / script), run_name="__main__")

    synced, name = {}, "hmi.history.db"
    for folder in ("state", "new"):
        (tmp_path / folder).mkdir()
    with closing(sqlite3.connect(tmp_path / "state" / name)) as history:
        history.execute("CREATE TABLE samples (at)")
    monkeypatch.syspath_prepend(DEPLOY / "box")
    monkeypatch.setattr(os, "fsync", noting)
    run("backup.py", tmp_path / "backups/monday", tmp_path / "state")
    run("restore.py", tmp_path / "new", tmp_path / "backups/monday" / name)
    for folder, entry in (("", "backups"), ("backups", "monday"), ("backups/monday", name), ("new", name)):
        assert entry in synced.get(tmp_path / folder, ())
