"""TOML as people type and paste it: slips with one meaning are read, the others explained."""

import re
import tomllib
from typing import Any

from cellctl.cell.limits import MOST_VALUES
from cellctl.cell.names import INVISIBLE, ODD_SPACES, printable
from cellctl.cell.numerals import is_ambiguous
from cellctl.errors import InputError

# An unclosed string runs to the end, so that no text is searched twice.
_STRING_OR_COMMENT = (
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+"
)
_KEY_CHARACTER = rf"[^\s\x00-,./:-@\[-^`{{-\x7f‘-‟«»{INVISIBLE}]"
_SLIPS = re.compile(
    rf"{_STRING_OR_COMMENT}|(?P<space>[{ODD_SPACES}{INVISIBLE}])"
    rf"|(?P<word>{_KEY_CHARACTER}++)(?P<key>(?=\s*+[.=\]]))?"
    r"|=[^\S\n]*+(?P<decimal>\d++,\d++(?:[eE][+-]?\d++)?)(?=[^\S\n]*+(?:[,}#\n]|$))"
)
_HINTS = {
    "[‘-‟«»]": 'Replace the curly quotes with straight ones (").',
    r"=\s*\d+(?:[,' ]\d+)+\s*(?:[,}#]|$)": "Write the number without separators, such as 1500 or 1.5.",
    r'"[^"]*\\': "Put text that holds a backslash in single quotes.",
    r"^\s*\[+[^\]\"]*[\w][ /+&()][^\]\"]*\]|^\s*\w[\w.-]*[ /+&]+\w[^=\"]*=": (
        'Put a name that holds spaces or signs in quotes, as in [parts."Big hinge"].'
    ),
}


def outline(text: str) -> str:
    """The text without its comments and with its strings emptied, for counting before parsing."""
    return re.sub(_STRING_OR_COMMENT, lambda match: "" if match[0][0] == "#" else '""', text)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    _check_size(outline(text), source)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(without_slips(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(printable(f"{source}{_explain(str(error), text)}")) from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{source}: a number is too long, or brackets are nested too deeply. Check the file."
        ) from None


def without_slips(text: str) -> str:
    return _SLIPS.sub(_mended, text)


def _check_size(bare: str, source: str) -> None:
    if max(bare.count("="), bare.count(","), bare.count("["), bare.count(".")) > MOST_VALUES:
        raise InputError(
            f"{source}: the file holds more than the limit of {MOST_VALUES:,} values. Divide it."
        )
    # The parser's time and memory grow with the square of a key's depth.
    if re.search(r"(?:\.[^.=,\n]*+){32}", bare):
        raise InputError(f"{source}: a key has more than 32 dots. Put a name that holds dots in quotes.")


def _mended(match: re.Match[str]) -> str:
    if match["space"]:
        return " "
    if match["key"] is not None and not match["word"].isascii():
        return f'"{match["word"]}"'
    if match["decimal"] and not is_ambiguous(match["decimal"]):
        return match[0].replace(",", ".")
    return match[0]


def _explain(error: str, text: str) -> str:
    """The line itself is not quoted, since it may hold a secret."""
    match = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", error, re.DOTALL)
    lines = text.rstrip("\n").split("\n")
    cause = match[1] if match else error.removesuffix(" (at end of document)")
    number = min(int(match[2]), len(lines)) if match else len(lines)
    hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, lines[number - 1][:500]))
    if re.search("twice|overwrite|Duplicate|redefine|immutable", cause):
        remedy = "This key or table is given twice. Keep one."
    else:
        remedy = next(hints, "Check its quotes, commas and brackets; times, rates and names go in quotes.")
    column = f", column {match[3]}" if match else ""
    return f", line {number}{column}: this is not valid TOML ({cause}). {remedy}"
