"""A journal record or an operator's action as one line."""

from typing import Any

from cellctl.runtime.sentences import sentence

_LONGEST = 1000
_WORK = ("decision", "command", "finished", "job_dropped")


def summary(kind: str, detail: dict[str, Any], mode: str | None) -> str:
    if kind == "request":
        outcome = "done" if detail.get("refusal") is None else f"not done, because {detail['refusal']}"
        line = (
            f"{asking(str(detail.get('action')), detail.get('operation'))}, by {detail.get('by')}: {outcome}"
        )
    else:
        line = sentence(kind, detail) or kind
    if mode == "shadow" and kind in _WORK:
        line = f"In shadow, not carried out. {line}"
    return line[:_LONGEST]


def asking(action: str, operation: str | None) -> str:
    """What an operator asked for."""
    return {
        "hold": "Hold",
        "resume": "Resume",
        "run_next": f"Run {operation} next",
        "confirm": "Confirm the instruction",
    }.get(action, action)
