"""A journal record or an operator's action as one line."""

from collections.abc import Mapping
from typing import Any

from cellctl.runtime.journal.sentences import sentence
from hmi.wording.machine import plain_reason

CHANGEOVER_WORDS = "changeovers from to"
_LONGEST = 1000
_WORK = ("decision", "command", "finished", "job_dropped")


def summary(kind: str, detail: dict[str, Any], mode: str | None) -> str:
    if kind == "request":
        asked = asking(str(detail.get("action")), detail.get("operation"), detail.get("owed"))
        line = request_line(asked, detail.get("by"), detail.get("refusal"))
    else:
        try:
            line = sentence(kind, detail) or kind
        except Exception:  # One record that can't be put in words must not hold up those after it.
            line = kind
    if mode == "shadow" and kind in _WORK:
        line = f"In shadow, not carried out. {line}"
    return line[:_LONGEST]


def decision_line(line: str, detail: dict[str, Any], families: Mapping[str, str]) -> str:
    """Added as it is read, so that it holds for all that is stored. `families` are by operation."""

    def named(operation: object) -> str:
        family = families.get(str(operation))
        return f"{operation} ({family})" if family else str(operation)

    line, chosen = plain_reason(line), detail.get("operation")
    if "set_up_for" not in detail:
        return line
    if (before := detail["set_up_for"]) == chosen:
        return f"{line}. It was set up for {named(chosen)}"
    return f"{line}. Changeover {f'from {named(before)} ' if before else ''}to {named(chosen)}"


def request_line(asked: str, by: object, refusal: object) -> str:
    return f"{asked}, by {by}: {'done' if refusal is None else f'not done, because {refusal}'}"


def asking(action: str, operation: str | None, owed: object = None) -> str:
    """What an operator asked for."""
    return {
        "hold": "Hold",
        "resume": "Resume",
        "run_next": f"Run {operation} next",
        "withdraw": f"Withdraw the request for {operation}",
        "correct_owed": f"Correct what is owed of {operation} to {owed}",
        "confirm": "Confirm the instruction",
    }.get(action, action)
