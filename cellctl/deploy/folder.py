"""Write generated files into a folder, without ever replacing or removing what somebody else put there."""

import json
import os
from contextlib import suppress
from hashlib import sha256
from pathlib import Path, PurePosixPath

from cellctl.cell.names import printable, some
from cellctl.errors import InputError

LEDGER = ".cellctl-deploy.json"
_FORMAT = 1


def write_folder(folder: Path, files: dict[str, str]) -> list[str]:
    """Gives the files of an earlier run that were removed. If any file is in the way, nothing is changed."""
    try:
        return _write(folder, {name: text.encode() for name, text in files.items()})
    except OSError as error:
        raise InputError(
            printable(
                f"--out: {error.filename or folder}: {error.strerror}. Name a folder that can be written."
            )
        ) from None


def _write(folder: Path, files: dict[str, bytes]) -> list[str]:
    earlier = _read_ledger(folder / LEDGER)
    new = {name: [sha256(content).hexdigest()] for name, content in files.items()}
    known = {name: earlier.get(name, []) + new.get(name, []) for name in earlier | new}
    if foreign := [name for name, digests in known.items() if _in_the_way(folder, name, digests)]:
        raise InputError(
            printable(
                f"--out: {folder} holds what `cellctl deploy` did not write, or what has been edited since:"
                f" {some(foreign)}. Nothing was changed. Move that away, or name another folder."
            )
        )
    folder.mkdir(parents=True, exist_ok=True)
    _write_ledger(folder, known)  # First both, so that a run which is cut short can be repeated.
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        _replace(folder / name, content)
    stale = [name for name in earlier if name not in files and (folder / name).exists()]
    for name in stale:
        (folder / name).unlink()
        with suppress(OSError):
            for parent in PurePosixPath(name).parents[:-1]:
                (folder / parent).rmdir()
    _write_ledger(folder, new)
    return stale


def _in_the_way(folder: Path, name: str, digests: list[str]) -> bool:
    path = folder / name
    parents = [folder / parent for parent in PurePosixPath(name).parents[:-1]]
    if path.is_symlink() or any(it.is_symlink() or (it.exists() and not it.is_dir()) for it in parents):
        return True
    return path.exists() and not (path.is_file() and sha256(path.read_bytes()).hexdigest() in digests)


def _read_ledger(path: Path) -> dict[str, list[str]]:
    if not path.exists():
        return {}
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        ledger = json.loads(path.read_bytes())
        if ledger["format"] > _FORMAT:
            raise InputError(f"{path} was written by a newer cellctl. Upgrade, or name another folder.")
        files = {name: list(digests) for name, digests in ledger["sha256"].items()}
        if not any({"", ".", ".."} & set(name.split("/")) or "\0" in name for name in files):
            return files
    raise InputError(f"{path} is damaged, so whose files these are can't be told. Name another folder.")


def _write_ledger(folder: Path, digests: dict[str, list[str]]) -> None:
    _replace(folder / LEDGER, json.dumps({"format": _FORMAT, "sha256": digests}, indent=1).encode() + b"\n")


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".cellctl-draft-{os.urandom(8).hex()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
