"""`cellctl report`."""

import json
import sys
import time
from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellctl.cell.names import printable
from cellctl.cell.units import parse_duration
from cellctl.cli.options import JsonOption
from cellctl.cli.spreadsheet import write_csv
from cellctl.errors import InputError
from cellctl.shifts import wording

if TYPE_CHECKING:
    from cellctl.shifts.report import Report

StateArgument = Annotated[
    Path, typer.Argument(metavar="STATE", help="A state folder, or one journal.", show_default=False)
]
SinceOption = Annotated[
    str | None, typer.Option(help='A time in the cell\'s zone such as 2027-03-01T06:00, or "8 h" ago.')
]
UntilOption = Annotated[str | None, typer.Option(help="Written like --since.")]
Shift = dict[str, Any]

_TIMES = [f"{state}_s" for state in wording.STATE_WORDS]
_FIGURES = ["pieces", "scrap", "oee", "availability", "performance", "quality", "setups", "stops", *_TIMES]


def report(
    state: StateArgument,
    since: SinceOption = None,
    until: UntilOption = None,
    as_json: JsonOption = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print CSV, a row for each shift and machine.")
    ] = False,
    page_file: Annotated[
        Path | None, typer.Option("--report", metavar="FILE", help="Also write a page to print, in HTML.")
    ] = None,
) -> None:
    """Say what each machine made in each shift, and where its time went."""
    from cellctl.shifts.journals import Journals
    from cellctl.shifts.orders import orders_in
    from cellctl.shifts.report import Report

    if as_json and as_csv:
        raise InputError("--json and --csv are two formats. Choose one.")
    journals = Journals(state)
    calendar = journals.cell and journals.cell.calendar
    since_s, until_s = period_s(since, until, calendar.zone if calendar else None)
    orders = orders_in(state, journals.cell, journals.machines)
    found = Report(journals.cell, journals.machines(since_s), since_s, until_s, page_file is not None, orders)

    def notes() -> list[str]:
        return journals.notes() + found.notes()

    shifts = (_as_json if as_json else _as_csv if as_csv else _as_text)(found.shifts())
    if page_file is None:
        for _ in shifts:
            pass
    else:
        from cellctl.shifts.page import page

        _write(page_file, page(found, shifts, notes))
    if as_json:
        print(f'], "total": {json.dumps(found.total())}, "notes": {json.dumps(notes())}}}')
    elif not as_csv:
        _print_total(found)
    sys.stdout.flush()
    for note in notes():
        print(printable(note, 1000), file=sys.stderr)


def period_s(since: str | None, until: str | None, zone: tzinfo | None) -> tuple[float | None, float | None]:
    since_s, until_s = _moment("--since", since, zone), _moment("--until", until, zone)
    if since_s is not None and until_s is not None and until_s <= since_s:
        raise InputError("--until is not after --since. A date without a time is the start of that day.")
    return since_s, until_s


def _moment(flag: str, text: str | None, zone: tzinfo | None) -> float | None:
    from cellctl.shifts.spans import LATEST_S

    if text is None:
        return None
    try:
        at_s = time.time() - parse_duration(text)
    except ValueError:
        try:
            moment = datetime.fromisoformat(text.strip())
            at_s = moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
        except (ValueError, OverflowError):
            raise InputError(
                f'{flag}: "{text}" is no time. Write 2027-03-01T06:00, or "8 h" for so long ago.'
            ) from None
    if not 946_684_800 <= at_s < LATEST_S:
        raise InputError(f'{flag}: "{text}" is not between the years 2000 and 2200. Check the year.')
    return float(round(at_s))


def _write(path: Path, pieces: Iterable[str]) -> None:
    try:
        file = path.open("w", encoding="utf-8", errors="replace")
        with file:
            file.writelines(pieces)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"--report: {path}: {error.strerror}. Name a file that can be written.") from None


def _as_json(shifts: Iterable[Shift]) -> Iterator[Shift]:
    """Like the other two, it prints each shift and hands it on."""
    sys.stdout.write('{"shifts": [')
    for number, shift in enumerate(shifts):
        sys.stdout.write("," * bool(number) + f"\n{json.dumps(shift)}")
        yield shift


def _as_csv(shifts: Iterable[Shift]) -> Iterator[Shift]:
    write_csv(sys.stdout.buffer, [["shift", "start", "end", "machine", *_FIGURES, "made"]], marked=True)
    for shift in shifts:
        rows = (
            [shift["name"], shift["start"], shift["end"], name, *(it[key] for key in _FIGURES), _made(it)]
            for name, it in shift["machines"].items()
        )
        write_csv(sys.stdout.buffer, rows, marked=False)
        yield shift


def _as_text(shifts: Iterable[Shift]) -> Iterator[Shift]:
    for shift in shifts:
        _print_machines(f"{shift['name']}: {wording.period(shift)}", shift["machines"], wording.orders(shift))
        yield shift


def _print_total(found: "Report") -> None:
    total = found.total()
    if not found.count:
        print(f"There is no shift from {wording.period(total)}.")
        return
    if found.count > 1:
        _print_machines(f"All shifts: {wording.period(total)}", total["machines"])
    print("Times are hours and minutes. A question mark is unknown.")


def _made(machine: dict[str, Any]) -> str:
    return ", ".join(
        f"{name}: {it['pieces']}" + (f" ({it['scrap']} scrap)" if it["scrap"] else "")
        for name, it in machine["operations"].items()
    )


def _print_machines(title: str, machines: dict[str, dict[str, Any]], orders: Iterable[str] = ()) -> None:
    print(printable(title, 1000))
    for line in orders:
        print(f"  {printable(line, 10_000)}")
    for name, it in machines.items():
        factors = ", ".join(f"{key} {wording.percent(it[key])}" for key in _FIGURES[3:6])
        times = (
            f"{word.lower()} {wording.hours(it[f'{state}_s'])}"
            for state, word in wording.STATE_WORDS.items()
            if it[f"{state}_s"] >= 30
        )
        changeovers = it["changeovers"].values()
        took, planned = (wording.hours(sum(c[key] for c in changeovers)) for key in ("took_s", "planned_s"))
        lines = {
            "Made": _made(it),
            "Time": ", ".join(times),
            "Changeovers": f"{sum(c['count'] for c in changeovers)} took {took}, planned {planned}"
            * bool(changeovers),
            "Losses": "; ".join(
                f"{loss['text']} {wording.hours(loss['seconds'])}" for loss in it["losses"][:3]
            ),
            "Note": wording.TOO_FAST * it["too_fast"],
        }
        pieces = f"pieces {wording.number(it['pieces'])}, scrap {wording.number(it['scrap'])}"
        print(f"  {printable(name)}: {pieces}, OEE {wording.oee(it)} ({factors})")
        for label, line in lines.items():
            if line:
                print(f"    {label:<12}{printable(line, 10_000)}")
    print()
