"""Versioned TOML files, checked against a model, with errors that name file, key and remedy."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from cellctl.cell.keys import NamedEntries
from cellctl.cell.names import checked_name, printable
from cellctl.cell.syntax import parse_toml
from cellctl.cell.units import decimal_marks
from cellctl.errors import InputError, KeyProblem, suggestion

_MOST_PROBLEMS = 10
_DEEPEST = 64

Name = Annotated[str, AfterValidator(checked_name)]


class Table(BaseModel):
    """A TOML table that refuses unknown keys, values of the wrong type, infinity and NaN."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, data: object) -> object:
        if isinstance(data, dict):
            known = _keys(cls)
            for key, value in data.items():
                if key not in known:
                    raise PydanticCustomError(
                        "unknown_key", "unknown key", {"key": key, "known": list(known)}
                    )
                if (entries := known[key]) and isinstance(value, dict):
                    try:
                        # In place, so that a later problem's path can be followed through the data.
                        data[key] = entries.tidied(value, (key,))
                    except KeyProblem as problem:
                        context = {"path": problem.key, "error": str(problem)}
                        raise PydanticCustomError("bad_name", "{error}", context) from None
        return data


@cache
def _keys(table: type[Table]) -> dict[str, NamedEntries | None]:
    return {
        field.alias or name: NamedEntries.of(field.annotation) for name, field in table.model_fields.items()
    }


T = TypeVar("T", bound=Table)


def key_text(key: tuple[str | int, ...]) -> str:
    """A key as the user would write it. List items count from 1, as route steps do."""
    text = ""
    for item in key:
        if isinstance(item, int):
            text += f"[{item + 1}]"
        else:
            text += "." + (item if re.fullmatch(r"[\w-]+", item) else json.dumps(item, ensure_ascii=False))
    return text.removeprefix(".")


@contextmanager
def problems_in(source: str) -> Iterator[None]:
    """Turn a problem with a key into an error that names the file as well."""
    try:
        yield
    except KeyProblem as problem:
        raise InputError(printable(f"{source}, {key_text(problem.key)}: {problem}")) from None


def parse_document(text: str, source: str, model: type[T], newest_format: int) -> T:
    data = parse_toml(text, source)
    marks = decimal_marks(set(_texts(data, source)))
    with problems_in(source):
        _check_format(data.get("format"), newest_format)
    try:
        return model.model_validate(data, context={"decimal_marks": marks})
    except ValidationError as error:
        problems = error.errors(include_url=False)[:_MOST_PROBLEMS]
        lines = [printable(f"{source}, {_explain(problem, data)}") for problem in problems]
        if error.error_count() > _MOST_PROBLEMS:
            lines.append(f"... and {error.error_count() - _MOST_PROBLEMS:,} more.")
        raise InputError("\n".join(lines)) from None


def _texts(data: object, source: str) -> Iterator[str]:
    level = [data]
    for _ in range(_DEEPEST):
        yield from (value for value in level if isinstance(value, str))
        holders = (value for value in level if isinstance(value, dict | list))
        level = [value for it in holders for value in (it.values() if isinstance(it, dict) else it)]
    if level:
        raise InputError(f"{source}: tables or lists are nested more than {_DEEPEST} deep. Check the file.")


def _check_format(found: object, newest: int) -> None:
    if type(found) is not int or found < 1:
        cause = "missing" if found is None else f"{found!r} is not a plain whole number"
        raise KeyProblem(("format",), f"{cause}. Start the file with format = {newest}.")
    if found > newest:
        raise KeyProblem(
            ("format",), f"format {found} is newer than this cellctl reads ({newest}). Upgrade cellctl."
        )


_REMEDIES = {
    "missing": "missing. Add this key.",
    "finite_number": "{input} is not a finite number. Write an ordinary number.",
    "greater_than": "{input} is too small. Write a number above {gt:g}.",
    "greater_than_equal": "{input} is too small. Write {ge:g} or more.",
    "less_than": "{input} is too large. Write a number below {lt:,.15g}.",
    "less_than_equal": "{input} is too large. Write {le:,.15g} or less.",
    "literal_error": "{input!r} is not a choice. Use {expected}.",
    "union_tag_invalid": "{tag!r} is not a choice for {discriminator}. Use one of {expected_tags}.",
    "union_tag_not_found": "{discriminator} is missing. Add this key.",
    "int_type": "this is not a whole number. Write one, without quotes.",
    "float_type": "this is not a number. Write one, without quotes.",
    "string_type": "this is not text. Put it in quotes.",
    "bool_type": "this is neither true nor false. Write one of them, without quotes.",
    "list_type": "this is not a list. Write it as [ ... ].",
    "dict_type": "this is not a table. Write it as {{ key = value }}.",
    "model_type": "this is not a table. Write it as {{ key = value }}.",
    "too_short": "this is empty. Give at least {min_length}.",
    "too_long": "there are more than the limit of {max_length:,}. Give fewer.",
    "value_error": "{error}",
    "bad_name": "{error}",
    "model_attributes_type": "this is not a table. Write it as {{ key = value }}.",
    "string_too_short": "this is too short. Write at least {min_length} characters.",
    "string_pattern_mismatch": "{input!r} is not allowed here. Write text that fits {pattern}.",
}


def _explain(problem: ErrorDetails, data: Any) -> str:
    context = problem.get("ctx", {})
    # Pydantic's path also names the members of unions, which are not in the user's file.
    key: list[str | int] = []
    for item in problem["loc"]:
        if (isinstance(data, dict) and item in data) or (isinstance(data, list) and isinstance(item, int)):
            key.append(item)
            data = data[item]  # type: ignore[index]
    if problem["type"] == "missing":
        key.append(problem["loc"][-1])
    elif problem["type"] == "unknown_key":
        remedy = suggestion(context["key"][:100], context["known"])
        if isinstance(data, dict) and isinstance(data.get(context["key"]), dict) and len(key) > 1:
            remedy += " If this is the end of a name with a dot in it, put the whole name in quotes."
        elif context["key"] in ("name", "transport") and key and "Did" not in remedy:
            remedy += " A key of the whole file goes above the first [table]."
        return f"{key_text((*key, context['key']))}: unknown key. {remedy}"
    elif problem["type"] == "bad_name":
        key += context["path"]
    template = _REMEDIES.get(problem["type"])
    message = template.format(input=problem["input"], **context) if template else problem["msg"]
    return f"{key_text(tuple(key)) or 'top level'}: {message}"
