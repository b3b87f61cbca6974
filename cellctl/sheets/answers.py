"""The answers to the reader's questions, as flags or an upload's form give them, checked."""

import re
import shlex
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Literal

from pydantic import BaseModel, ConfigDict

from cellctl.cell.names import printable, tidy
from cellctl.errors import InputError, suggestion
from cellctl.sheets.choices import REPEATS, Choices
from cellctl.sheets.columns.measures import measure
from cellctl.sheets.columns.roles import MEASURED, ROLES, UNIT_ROLES, roles_of


class Answers(BaseModel):
    """Each is named after its flag, and holds what would be typed after that."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    column: list[str] = []
    unit: list[str] = []
    skip: list[str] = []
    keep: list[str] = []
    worksheet: list[str] = []
    near_names: Literal["same", "apart"] | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    first_week: date | None = None
    encoding: str | None = None


def offers(question: str) -> list[tuple[str, str]]:
    """The answers that a question names, each as a field of `Answers` and its value."""
    found = re.findall(r"""--([a-z-]+) ("[^"]*"|(?:'[^']*'|"'")+|[^\s;,'"]*[^\s;,.'"])""", question)
    named = ((flag.replace("-", "_"), shlex.split(value.replace("\\", "\0"))[0]) for flag, value in found)
    return [(name, value.replace("\0", "\\")) for name, value in named if name in Answers.model_fields]


def import_choices(answers: Answers, blanks: Sequence[str], repeats: Sequence[str]) -> Choices:
    choices = replace(
        _choices(answers, [*ROLES, *UNIT_ROLES]),
        units=dict(_by_role("--unit", [it for it in answers.unit if not _sizes([it])], MEASURED)),
        blanks=dict(_by_role("--blank", blanks, ROLES)),
        repeats=dict(_by_role("--repeats", repeats, REPEATS)),
    )
    for role, how in choices.repeats.items():
        if how not in REPEATS[role]:
            raise InputError(f'--repeats {role}: "{how}" is not known. Use {" or ".join(REPEATS[role])}.')
    for role, text in choices.units.items():
        if measure(text) is None:
            raise InputError(
                f'--unit {role}: "{text}" is not a known unit. Use one such as s, min, /h, mm:ss or %.'
            )
    return choices


def book_choices(answers: Answers) -> Choices:
    for text in (it for it in answers.unit if not _sizes([it])):
        remedy = 'Write it as --unit Box=12, or for one part as --unit "Box of Bracket=12".'
        raise InputError(printable(f'--unit: "{text}" does not give a unit\'s pieces. {remedy}'))
    return _choices(answers, [*(roles_of("orders") | roles_of("stock"))])


def _sizes(units: Sequence[str]) -> dict[str, float]:
    found = (re.fullmatch(r"(.+)= *((?=.*[1-9])[0-9]{1,9}(?:\.[0-9]{1,9})?) *", tidy(it)) for it in units)
    return {name: float(it[2]) for it in found if it and (name := it[1].strip().casefold()) not in MEASURED}


def _choices(answers: Answers, roles: Collection[str]) -> Choices:
    columns: dict[str, list[str]] = {}
    for role, header in _by_role("--column", answers.column, roles):
        columns.setdefault(role, []).append(tidy(header))
    return Choices(
        encoding=answers.encoding,
        decimal=None if answers.decimal is None else "." if answers.decimal == "point" else ",",
        date_order=answers.date_order,
        first_week=answers.first_week,
        columns=columns,
        sizes=_sizes(answers.unit),
        skipped=[_rows("--skip", tidy(text)) for text in answers.skip],
        kept=[_rows("--keep", tidy(text)) for text in answers.keep],
        near_names=answers.near_names,
    )


def _by_role(flag: str, texts: Sequence[str], roles: Collection[str]) -> Iterator[tuple[str, str]]:
    for text in texts:
        role, equals, value = (piece.strip() for piece in text.partition("="))
        if not equals:
            example = "time" if "time" in roles else next(iter(roles))
            raise InputError(f'{flag}: "{text}" names no role. Write it as {flag} "{example}={text}".')
        if role.lower() not in roles:
            raise InputError(f'{flag}: "{role}" is not a role. {suggestion(role, roles)}')
        yield role.lower(), value


def _rows(flag: str, text: str) -> str:
    if not re.fullmatch(r"[0-9]{1,9}(?:-[0-9]{1,9})?|struck|.+=.*", text, re.DOTALL):
        raise InputError(f'{flag}: "{text}" names no rows. Write HEADER=VALUE, a number, 7-9 or struck.')
    return text
