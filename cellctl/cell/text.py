"""The one place where a user's file becomes text."""

import codecs
import os
import re
import stat
import sys
from pathlib import Path

from cellctl.cell.limits import MOST_FILE_BYTES
from cellctl.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"(?:[^\r\n]*[\r\n]+)?[ \t]*#[ \t*-]*(?:en)?coding[:=][ \t]*([\w-]+)", re.IGNORECASE)
_COMMENT = re.compile(r"""("[^"\n]*"|'[^'\n]*')|#[^\n]*""")
# What other code pages look like when read as Western: unused codes, signs that no name holds, signs
# inside words, whole words of accents, and UTF-8's own pairs.
_NOT_WESTERN = re.compile(
    r"[\ufffd¤¥¦¨¬¯¸¹¶¡¿ƒ†‡ˆ‰‹›˜‚]|[£³¼¾±](?=[^\W\d_])|[^\W\d_]{2}[£³¼¾±]|[À-ÿŠšŽžŒœŸ]{4}|[ÂÃ][^\x00-\x7fÀ-ÿ]"
    r"|(?<![^\W\d_])[À-ÖØ-öø-ÿ]{2,3}(?![^\W\d_])"
)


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
    """A file that may name its code page in a comment. No message quotes it, since it may be a secret."""
    data = read_bytes(path)
    declared = _DECLARED.match(data[:1000])
    text, certain = decode(data, str(path), declared[1].decode() if declared else None)
    if certain:
        return text
    meaningful = _COMMENT.sub(lambda match: match[1] or "", text)
    if (first := re.search(r"[^\x00-\x7f]", meaningful)) is not None:
        odd = not_western(meaningful)
        place = f"{path}, line {line_at(meaningful, (odd or first).start())}"
        remedy = 'Save it as UTF-8, or name its code page in a first line such as "# encoding: cp1250".'
        if odd:
            raise InputError(f"{place}: this is not UTF-8, and its code page can't be told. {remedy}")
        print(f"{place}: not UTF-8, so read as Western European (cp1252). {remedy}", file=sys.stderr)
    return text


def decode(data: bytes, source: str, code_page: str | None) -> tuple[str, bool]:
    """The text, with plain line ends, and whether its encoding is certain. If not, it was read as cp1252.

    Unicode shows itself, so `code_page` applies only to a file that is not Unicode.
    """
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = encoding or _unmarked_unicode(data) or code_page
    try:
        text = data.decode(encoding) if encoding else data.decode("cp1252", "replace")
    except LookupError:
        raise InputError(
            f'{source}: "{encoding}" is not a known encoding. Use a name such as cp1250, cp1251 or cp932.'
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}, line {line}: this is not valid {encoding}. Type it again, and save as UTF-8."
        ) from None
    # DOS programs end a file with Ctrl-Z.
    text = re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file. Check that it is the right file.")
    return text, encoding is not None


def not_western(text: str) -> re.Match[str] | None:
    """The first sign that text read as cp1252 was written in another code page."""
    return _NOT_WESTERN.search(text)


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _unmarked_unicode(data: bytes) -> str | None:
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Mostly UTF-8 is a damaged UTF-8 file. Read in a code page, every accent in it would be wrong.
        text = data.decode("utf-8", "replace")
        beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
        return "utf-8" if text.count("\ufffd") <= beyond_ascii / 4 else None
    return "utf-8"
