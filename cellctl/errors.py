"""Failures that are told to the user as a sentence, each with its exit status."""

from collections.abc import Iterable
from difflib import get_close_matches


class CellctlError(Exception):
    """The cell can't meet its demand, or the run failed."""

    exit_status = 1


class InputError(CellctlError):
    """A file or a flag is wrong. The message names the place, the cause and the remedy."""

    exit_status = 2


class KeyProblem(Exception):
    """One key is wrong. The reader of the file adds the file's name."""

    def __init__(self, key: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.key = key


def suggestion(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not known: the nearest one, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    choices = list(by_folded.values())
    if not choices:
        return "Remove it."
    return f"Use one of: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."
