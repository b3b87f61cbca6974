"""Times as a clock shows them. A spreadsheet takes a typed 12:30 for hours, whatever the header says."""

import re
from collections.abc import Sequence

from cellctl.cell.units import DAY_S
from cellctl.sheets.columns.measures import Measure, measure
from cellctl.sheets.files.grid import Entry

_CLOCK = re.compile(r"(?:(\d{1,5}):)?(\d{1,5}):([0-5]\d(?:[.,]\d{1,9})?) ?([^\W\d]{0,7})")
_HALVES = ("AM", "PM")
"""LibreOffice saves a typed 12:30 as 12:30:00 PM."""
_HOURS = Measure("time", 3600.0)


def is_clock(entry: Entry) -> bool:
    return entry.unit.startswith("h:") or _CLOCK.fullmatch(entry.text) is not None


def _has_hours(entry: Entry) -> bool:
    return entry.unit == "h:mm:ss" or (entry.number is None and entry.text.count(":") == 2)


def _as_written_s(entry: Entry) -> float:
    """A text in two parts counts as minutes and seconds."""
    if entry.number is not None:
        return entry.number
    match = _CLOCK.fullmatch(entry.text)
    assert match is not None
    hours = int(match[1] or 0)
    if match[1] and match[4] in _HALVES:
        hours = hours % 12 + 12 * _HALVES.index(match[4])
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


class Clocks:
    """Reads one column's times, each in the light of the others."""

    def __init__(self, entries: Sequence[Entry], role: str, flagged: bool) -> None:
        self._role, self._flagged = role, flagged
        clocks = [it for it in entries if is_clock(it) and _as_written_s(it)]
        whole = [_as_written_s(it) for it in clocks if _has_hours(it)]
        self._alone = sum(bool(it.text) for it in entries) == 1
        # LibreOffice gives every typed 12:30 a third part. Excel does so only from 24:00 on.
        self._all_padded = len(whole) == len(clocks) and not any(round(it, 3) % 60 for it in whole)
        self._longest_s = max(whole, default=0.0)

    def seconds(self, entry: Entry, usual: Measure | None) -> float:
        written = _CLOCK.fullmatch(entry.text)
        if written and written[4] and not (measure(written[4]) or (written[1] and written[4] in _HALVES)):
            raise ValueError(f'"{entry.text}" is not a length of time. Write one such as 0:12:30.')
        seconds = _as_written_s(entry)
        if seconds <= 0:
            return seconds
        if _has_hours(entry):
            return seconds / 60 if self._was_minutes(entry, seconds, usual) else seconds
        kind = usual.kind if usual else None
        if entry.number is not None:
            if kind == "mm:ss":
                return seconds / 60
            in_minutes = usual is not None and usual.kind == "time" and usual.period_s < 3600
            if (in_minutes and seconds >= 3600) or (self._role == "time" and kind not in ("h:mm", "h:mm:ss")):
                raise self._question(f"Excel holds this as {entry.text} in hours, minutes and seconds")
            return seconds
        assert written is not None
        if kind == "mm:ss" or not written[3].isdecimal():
            return seconds
        if kind == "h:mm" or (measure(written[4]) or usual) == _HOURS:
            return 60 * seconds
        raise ValueError(
            f'"{entry.text}" could be minutes and seconds, or hours and minutes.'
            f" Give --unit {self._role}=mm:ss or --unit {self._role}=h:mm."
        )

    def _was_minutes(self, entry: Entry, seconds: float, usual: Measure | None) -> bool:
        """Whether 25:00:00 is what a spreadsheet made of a typed 25:00."""
        if round(seconds, 3) % 60:
            return False
        doubt = f"{entry.text} may be what a spreadsheet made of a typed {entry.text.rpartition(':')[0]}"
        if usual and usual.kind == "mm:ss":
            if seconds >= DAY_S or (self._all_padded and (self._flagged or self._longest_s >= DAY_S)):
                return True
            if self._all_padded and seconds >= 3600:
                raise self._question(doubt)
            return False
        in_hours = usual is not None and (usual.kind.startswith("h:") or usual.period_s >= 3600)
        # A workbook's lone time cell has nothing to stand out from. Its length gets a warning.
        lone = self._alone and entry.number is not None
        odd = seconds >= DAY_S or (seconds >= 3600 and entry.text.endswith(_HALVES))
        if odd and self._role != "transport" and not in_hours and not lone:
            raise self._question(doubt)
        return False

    def _question(self, doubt: str) -> ValueError:
        return ValueError(
            f"{doubt}. If minutes and seconds are meant, give --unit {self._role}=mm:ss; if hours and"
            f" minutes, --unit {self._role}=h:mm."
        )
