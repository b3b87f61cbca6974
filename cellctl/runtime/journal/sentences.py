"""A journal record in one line of plain words."""

from typing import Any

from cellctl.cell.names import some
from cellctl.cell.units import format_duration
from cellctl.control.alarms import ALARMS

_FIXED = {
    "started": "Controller started in {mode} mode",
    "stopped": "Controller stopped",
    "manual": "The machine was taken to manual",
    "remote": "The machine was handed to remote control",
    "plc_restarted": "The PLC restarted",
    "refused": "Command {seq} ({code}) was refused: {answer}",
    "job_dropped": "{operation} was given up because {reason}",
    "made_by_hand": "{pieces} of {operation} were made by hand, and are no longer owed",
    "make_again": "{pieces} of {operation} were rejected, and are to be made again",
    "credits_repaired": "The stored credits were more than could be due, so the plan starts afresh",
    "demand_changed": "The demand from {since} now holds",
    "cell_refused": "A new cell file was refused: {problem}",
    "journal_set_aside": "The journal was damaged ({problem}) and is kept as {file}",
    "journal_restored": "The journal was put back from {file}, and the plan starts afresh",
    "records_lost": "{records} records were lost",
}


def sentence(kind: str, detail: dict[str, Any]) -> str:
    try:
        return _FIXED[kind].format(**detail) if kind in _FIXED else _composed(kind, detail)
    except (KeyError, TypeError, ValueError):  # From a release that had other kinds or details.
        return ", ".join(f"{key} {value}" for key, value in detail.items())


def _listed(sentences: list[str]) -> str:
    return some([it.removesuffix(".") for it in sentences], "; ", 20)


def _composed(kind: str, detail: dict[str, Any]) -> str:
    if kind == "cell_loaded":
        same = detail["version"] == detail["previous"]
        taken = "The files were read again" if same else "Cell file {version} replaces {previous}"
        changes = detail.get("changes")
        told = (
            ""
            if changes is None
            else f": {_listed(changes) or 'this machine keeps its operations and wiring'}"
        )
        return taken.format(**detail) + told
    if kind == "time_spent":
        times = [f"{state.replace('_', ' ')} {format_duration(s)}" for state, s in detail["seconds"].items()]
        about = " ".join(filter(None, [detail.get("operation"), detail.get("cause")]))
        pieces = [f"{word} {sum(detail[word].values())}" for word in ("pieces", "scrap") if detail.get(word)]
        return "Time sheet: " + ", ".join(filter(None, [about, *times, *pieces]))
    if kind == "needs":
        pieces = [f"{count:,} of {name}" for name, count in detail["pieces"].items()]
        return f"New needs from the planner: {some(pieces, '; ') or 'nothing to make'}"
    if kind == "retired":
        return " ".join(
            ["The cell file has no work for this machine, so its controller ends.", *detail["left"]]
        )
    if kind == "decision":
        extent = "until empty" if detail["quota"] is None else f"{detail['quota']} pieces"
        return f"Decision {detail['decision']}: {detail['operation']}, {extent}, because {detail['reason']}"
    if kind == "command":
        what = {
            "SETUP": "change over to {operation}",
            "RUN": "run up to {quota} of {operation}",
            "STOP": "stop",
        }
        return f"Command {detail['seq']}: {what[detail['code']].format(**detail)}"
    if kind == "finished":
        what_ended = f"Run of {detail['made']}" if detail["code"] == "RUN" else "Changeover to"
        took = format_duration(detail["took_s"])
        return f"{what_ended} {detail['operation']} ended after {took}: {detail['ending']}"
    if kind == "set_up_by_hand":
        return f"Set up by hand for {detail['operation'] or 'recipe ' + str(detail['recipe'])}"
    if kind == "request":
        asked = " ".join(filter(None, [detail["action"].replace("_", " "), detail["operation"]]))
        if "owed" in detail:
            asked += f" to {detail['owed']}"
        if "owed_before" in detail:
            asked += f" from {detail['owed_before']:.0f}"
        return f"{detail['by']} asked: {asked}" + (
            f"; refused: {detail['refusal']}" if detail["refusal"] else ""
        )
    title = " ".join(filter(None, [ALARMS[detail["alarm"]].title, detail["subject"]]))
    return (
        f"Cleared: {title}"
        if kind == "alarm_cleared"
        else ": ".join(filter(None, [title, detail.get("detail")]))
    )
