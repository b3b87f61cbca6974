"""Refusing one key of a table for a reason that involves its other keys."""

from typing import NoReturn

from pydantic import ValidationError


def refuse(key: str, message: str) -> NoReturn:
    """For a model validator, whose plain ValueError would name only the table."""
    problem = {"type": "value_error", "loc": (key,), "input": None, "ctx": {"error": ValueError(message)}}
    raise ValidationError.from_exception_data(key, [problem])  # type: ignore[list-item]
