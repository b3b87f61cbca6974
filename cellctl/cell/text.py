"""The one place where a user's file becomes text."""

import codecs
import math
import os
import re
import stat
import sys
from pathlib import Path

from cellctl.cell.limits import MOST_FILE_BYTES
from cellctl.cell.names import printable
from cellctl.errors import InputError

_UNICODE = ["utf_8", "utf_16", "utf_32"]
_UNMARKED = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
_WESTERN = ["cp1252", "latin_1"]
"""The second only takes the five bytes that the first lacks, as in a comment in another code page."""
_DECLARED = re.compile(rb"(?:[^\r\n]*[\r\n]+)?[ \t]*#[ \t*-]*(?:en)?coding[:=][ \t]*([\w-]+)", re.IGNORECASE)
_COMMENT = re.compile(r"""("[^"\n]*"|'[^'\n]*')|#[^\n]*""")


def read_bytes(path: Path) -> bytes:
    try:
        # Without O_NONBLOCK, opening a named pipe that nobody writes to would wait for ever.
        descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0))
        mode = os.fstat(descriptor).st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode)):
            os.close(descriptor)
            kind = "a folder" if stat.S_ISDIR(mode) else "a device"
            raise InputError(f"{path}: this is {kind}, not a file. Give the path of a file.")
        if stat.S_ISFIFO(mode):
            os.set_blocking(descriptor, True)
        with open(descriptor, "rb") as file:
            data = file.read(MOST_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: {cause}. Check the path and its permissions.") from None
    check_size(data, str(path))
    return data


def check_size(data: bytes, source: str) -> None:
    if len(data) > MOST_FILE_BYTES:
        raise InputError(
            f"{source}: the file is larger than the limit of {MOST_FILE_BYTES >> 20} MB."
            " Check that it is the right file, or divide it."
        )


def read_text(path: Path) -> str:
    """A file that may name its code page in a comment. Only its names are ever quoted: it may be a secret."""
    data = read_bytes(path)
    declared = _DECLARED.match(data[:1000])
    text, encoding, guessed = decode(data, str(path), declared[1].decode() if declared else None)
    if (
        guessed
        and (meaningful := _COMMENT.sub(lambda match: match[1] or "", text))
        and not meaningful.isascii()
    ):
        line, word = first_accented(meaningful)
        example = f', as in "{printable(word)}"' if _is_name(word, meaningful) else ""
        remedy = 'save it as UTF-8, or name its code page in a first line such as "# encoding: cp1250"'
        print(
            f"{path}, line {line}: not UTF-8, so read as {encoding}{example}. If that is wrong, {remedy}.",
            file=sys.stderr,
        )
    return text


def _is_name(word: str, text: str) -> bool:
    """Whether it stands in a table's heading, or is a machine of a route."""
    return (
        re.search(rf"(?m)(?:^ *\[(?:machines|parts)\.|\bmachine *=)[^=\n]*{re.escape(word)}", text)
        is not None
    )


def decode(data: bytes, source: str, code_page: str | None) -> tuple[str, str, bool]:
    """The text, with plain line ends, the name of its encoding, and whether that is only a guess.

    Unicode shows itself, so `code_page` applies only to a file that is not Unicode.
    """
    text, encoding = data.decode("utf-8", "replace").rstrip("\0"), "utf_8"
    # The library takes some short UTF-8 texts, such as passwords, for something else, so it never sees those.
    if "\ufffd" in text or "\0" in text:
        from charset_normalizer import from_bytes

        pages = _UNICODE + (
            _UNMARKED if "\0" in text else [_known(code_page, source)] if code_page else _WESTERN
        )
        match = from_bytes(data, threshold=math.inf, cp_isolation=pages, preemptive_behaviour=False).best()
        if match is None and "\0" not in text:
            raise InputError(
                f"{source}: this is not valid {code_page}. Name its code page, or save it as UTF-8."
            )
        text, encoding = (str(match), match.encoding) if match else ("\0.", "")
    # DOS programs end a file with Ctrl-Z.
    text = re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file. Check that it is the right file.")
    if encoding in _WESTERN and not code_page:
        return text, "Western European (cp1252)", True
    return text, encoding.replace("_", "-").replace("utf", "UTF"), False


def _known(code_page: str, source: str) -> str:
    try:
        return codecs.lookup(code_page).name
    except (LookupError, ValueError):
        message = f'"{code_page}" is not a known encoding. Use a name such as cp1250, cp1251 or cp932.'
        raise InputError(printable(f"{source}: {message}")) from None


def first_accented(text: str) -> tuple[int, str]:
    """The first word that is not plain ASCII, after the number of its line."""
    found = re.search(r"[^\x00-\x7f](?:\w|[^\x00-\x7f]){0,30}", text)
    at = found.start() if found else 0
    before = re.split(r"\W", text[max(0, at - 30) : at])[-1]
    return text.count("\n", 0, at) + 1, before + (found[0] if found else "")
