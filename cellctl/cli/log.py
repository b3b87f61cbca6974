"""`cellctl log`."""

import heapq
import json
import sys
import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellctl.cell.names import some
from cellctl.cell.units import parse_duration
from cellctl.cli.options import DEFAULT_STATE_DIR, JsonOption, StateDirOption, console
from cellctl.cli.spreadsheet import write_csv
from cellctl.errors import InputError, suggestion

if TYPE_CHECKING:
    from cellctl.runtime.journal.salvage import Salvage

JournalArgument = Annotated[
    Path | None,
    typer.Argument(help="A journal or a state folder, in place of --state-dir.", show_default=False),
]
MachineOption = Annotated[str | None, typer.Option(help="Only this machine's journal.")]

_TABLE_ROWS = 50
_COLUMNS = ("time", "machine", "id", "kind", "operation", "text", "cell_version", "detail")
Row = dict[str, Any]


def log(
    journal: JournalArgument = None,
    state_dir: StateDirOption = DEFAULT_STATE_DIR,
    machine: MachineOption = None,
    kind: Annotated[
        list[str] | None, typer.Option(help="Only these kinds, such as decision or alarm.")
    ] = None,
    operation: Annotated[str | None, typer.Option(help="Only records about this operation.")] = None,
    since: Annotated[str | None, typer.Option(help='A time such as 2026-03-01T06:00, or "8 h" ago.')] = None,
    until: Annotated[str | None, typer.Option(help="Written like --since.")] = None,
    last: Annotated[
        int | None, typer.Option(min=1, help="Only the last N. A table shows 50 unless told.")
    ] = None,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    for_excel: Annotated[
        bool, typer.Option("--excel", help="Print CSV with the mark that Excel needs to show accents.")
    ] = False,
) -> None:
    """Read what the controllers decided and why."""
    from cellctl.control.events import KINDS
    from cellctl.runtime.journal.reader import find_journals
    from cellctl.runtime.journal.salvage import Salvage

    as_csv |= for_excel
    if as_json and as_csv:
        raise InputError("--json and --csv are two formats. Choose one.")
    where, values = ["at >= ? AND at <= ?"], list[object]()
    values += [_moment("--since", since) if since else -1e18, _moment("--until", until) if until else 1e18]
    for name in kind or []:
        if name not in KINDS:
            raise InputError(f'--kind: there is no kind "{name}". {suggestion(name, KINDS)}')
    if kind:
        where.append(f"kind IN ({', '.join('?' * len(kind))})")
        values += kind
    elif not (as_json or as_csv):  # They would crowd out what happened.
        where.append("kind != 'time_spent'")
    if operation is not None:
        where.append("? IN (json_extract(detail, '$.operation'), json_extract(detail, '$.subject'))")
        values.append(operation)
    most = last or (None if as_json or as_csv else _TABLE_ROWS)

    def rows_of(it: Salvage) -> Iterator[Row]:
        for record in it.records(" AND ".join(where), values, most):
            yield _row(it.machine, record.model_dump())

    journals = [Salvage(path) for path in find_journals(journal or state_dir, machine)]
    rows: Iterable[Row] = heapq.merge(
        *map(rows_of, journals), key=lambda row: row["at"], reverse=most is not None
    )
    if most is not None:
        rows = list(islice(rows, most))[::-1]
    if as_json:
        _print_json(rows, journals)
    elif as_csv:
        write_csv(sys.stdout.buffer, chain([_COLUMNS], map(_cells, rows)), marked=for_excel)
    else:
        _print_table(rows)
    if damage := [_damage(it) for it in journals if it.problem or it.gaps]:
        raise InputError("\n".join(damage))


def _damage(it: "Salvage") -> str:
    return it.problem or (
        f"{it.path} is damaged: {some([str(gap) for gap in it.gaps])} can't be read. The others are given."
        " A backup or the HMI's history may have what is missing."
    )


def local_time(at: float) -> str:
    return datetime.fromtimestamp(at).astimezone().isoformat(timespec="milliseconds")


def _moment(flag: str, text: str) -> float:
    try:
        return time.time() - parse_duration(text)
    except ValueError:
        try:
            return datetime.fromisoformat(text).timestamp()
        except (ValueError, OverflowError):
            raise InputError(
                f'{flag}: "{text}" is no time. Write 2026-03-01T06:00, or "8 h" for so long ago.'
            ) from None


def _row(machine: str, record: Row) -> Row:
    from cellctl.runtime.journal.sentences import sentence

    detail = record["detail"]
    words = {"operation": detail.get("operation"), "text": sentence(record["kind"], detail)}
    return {"time": local_time(record["at"]), "machine": machine, **record, **words}


def _print_json(rows: Iterable[Row], journals: "list[Salvage]") -> None:
    """Row by row, since a journal can be larger than a small box's memory."""
    sys.stdout.write('{"records": [')
    any_row = False
    for row in rows:
        sys.stdout.write("," * any_row + "\n" + json.dumps(row))
        any_row = True
    missing = [
        {"journal": str(it.path), "from": first, "to": last}
        for it in journals
        for first, last in ([(1, None)] if it.problem else [(gap.first, gap.last) for gap in it.gaps])
    ]
    print("\n" * any_row + "]" + (f', "missing": {json.dumps(missing)}' if missing else "") + "}")


def _cells(row: Row) -> list[object]:
    row["detail"] = json.dumps(row["detail"], ensure_ascii=False)
    return [row[column] for column in _COLUMNS]


def _print_table(rows: Iterable[Row]) -> None:
    from rich.table import Table

    table = Table("Time", "Machine", "Record", "What happened", box=None)
    for row in rows:
        text = "".join(c if c.isprintable() else " " for c in row["text"])
        table.add_row(row["time"][:19].replace("T", " "), row["machine"], str(row["id"]), text)
    console().print(table if table.row_count else "No record matches.")
