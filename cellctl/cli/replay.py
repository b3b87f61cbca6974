"""`cellctl replay`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cellctl.cli.log import JournalArgument, MachineOption, local_time
from cellctl.cli.options import DEFAULT_STATE_DIR, JsonOption, StateDirOption, print_json


def replay(
    journal: JournalArgument = None,
    state_dir: StateDirOption = DEFAULT_STATE_DIR,
    machine: MachineOption = None,
    cell: Annotated[
        Path | None, typer.Option(help="Replay with this cell file, not those kept in the journal.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Re-derive every record in a journal, and name the first that differs."""
    from cellctl.cell.load import load_cell
    from cellctl.runtime.journal import replay as replaying
    from cellctl.runtime.journal.reader import find_journals, read_journal

    other_cell = None if cell is None else load_cell(cell)
    outcomes = []
    for path in find_journals(journal or state_dir, machine):
        with read_journal(path) as reader:
            outcomes.append(replaying.replay(reader, other_cell))
    same = all(outcome.difference is None for outcome in outcomes)
    if as_json:
        print_json({"same": same, "journals": [_fields(asdict(outcome)) for outcome in outcomes]})
    for outcome in [] if as_json else outcomes:
        for found in filter(None, (outcome.corrected, outcome.difference)):
            when = "" if found.at is None else f", {local_time(found.at)}"
            where = f"decision {found.decision} (record {found.record}{when})"
            print(f"{outcome.machine}: {where} differs: {found.what}.")
        if outcome.difference is None:
            verdict = _verdict(outcome.decisions, outcome.unchecked, bool(outcome.corrected))
            print(f"{outcome.machine}: {verdict}")
    if not same:
        raise typer.Exit(1)


def _verdict(alike: int, unchecked: int, corrected: bool) -> str:
    said = []
    if corrected:
        said.append(
            "that behaviour has since been corrected, so this and any like it are no fault of the journal."
        )
    if unchecked:
        said.append(
            f"{unchecked} decisions are unchecked, as an older release had other rules for full racks."
        )
    return " ".join(
        [*said, f"{'The other' if said else 'all'} {alike} decisions are re-derived as recorded."]
    )


def _fields(outcome: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in outcome.items() if key not in ("corrected", "unchecked") or value}
