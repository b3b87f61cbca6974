"""Versioned TOML files, checked against a model, with errors that name file, key and remedy."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from cellctl.errors import InputError, KeyProblem, suggestion

_MOST_PROBLEMS = 10


def _printable(name: str) -> str:
    if not name.strip() or len(name) > 200 or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise ValueError("a name needs 1 to 200 characters and no control characters. Rename it.")
    return name


Name = Annotated[str, AfterValidator(_printable)]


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
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    context = {"key": key, "remedy": suggestion(key, known)}
                    raise PydanticCustomError("unknown_key", "unknown key. {remedy}", context)
        return data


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
        raise InputError(f"{source}, {key_text(problem.key)}: {problem}") from None


def parse_document(text: str, source: str, model: type[T], newest_format: int) -> T:
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: this is not valid TOML: {error}. Mend that line; times and rates go in quotes."
        ) from None
    with problems_in(source):
        _check_format(data.get("format"), newest_format)
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = [f"{source}, {_explain(problem, data)}" for problem in error.errors()[:_MOST_PROBLEMS]]
        if error.error_count() > _MOST_PROBLEMS:
            lines.append(f"... and {error.error_count() - _MOST_PROBLEMS} more.")
        raise InputError("\n".join(lines)) from None


def _check_format(found: object, newest: int) -> None:
    if type(found) is not int or found < 1:
        cause = "missing" if found is None else f"{found!r} is not a format number"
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
    "less_than": "{input} is too large. Write a number below {lt:g}.",
    "less_than_equal": "{input} is too large. Write {le:g} or less.",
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
    "too_long": "there are {actual_length:,} here, and the limit is {max_length:,}. Give fewer.",
    "value_error": "{error}",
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
        key.append(context["key"])
    remedy = _REMEDIES.get(problem["type"])
    message = remedy.format(input=problem["input"], **context) if remedy else problem["msg"]
    return f"{key_text(tuple(key)) or 'top level'}: {message}"
