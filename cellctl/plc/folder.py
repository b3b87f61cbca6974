"""Writing the files, so that nothing which the engineer has put in them is lost."""

import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path

from cellctl.errors import InputError

_PLACE = re.compile(
    rb"(?s)(\(\* ===== YOUR (?P<name>[A-Z]+): BEGIN ===== \*\))(?P<own>.*?)(\(\* ===== YOUR (?P=name): END)"
)


def place(name: str, empty: str) -> str:
    """What stands between these two lines is carried into the file when it is written again."""
    return f"(* ===== YOUR {name}: BEGIN ===== *)\n{empty}\n(* ===== YOUR {name}: END ===== *)"


def _with_own_parts(new: bytes, old: bytes, path: Path) -> bytes:
    """As bytes, so that the engineer's text stays as it is in any code page."""
    own = {it["name"]: it["own"] for it in _PLACE.finditer(old)}
    if [it["name"] for it in _PLACE.finditer(new)] != [it["name"] for it in _PLACE.finditer(old)]:
        raise InputError(
            f"{path}: its lines that begin and end YOUR parts are not as they were written, so your logic"
            " can't be carried over. Put them back, and save it as UTF-8, or give another folder to --out."
        )
    return _PLACE.sub(lambda it: it[1] + own[it["name"]] + it[4], new)


def write_files(folder: Path, files: Mapping[str, str]) -> dict[Path, Path | None]:
    """Returns each file, with the copy that was kept if it replaced another."""
    try:
        contents = {folder / name: text.encode() for name, text in files.items()}
        before = {path: path.read_bytes() for path in contents if path.exists()}
        contents |= {path: _with_own_parts(contents[path], old, path) for path, old in before.items()}
        folder.mkdir(parents=True, exist_ok=True)
        kept: dict[Path, Path | None] = dict.fromkeys(contents)
        for path, content in contents.items():
            if before.get(path) == content:
                continue
            if path in before:
                copies = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
                kept[path] = path.rename(next(it for it in copies if not it.exists()))
            path.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"--out: {error.filename}: {error.strerror}. Name a folder that can be written."
        ) from None
    return kept
