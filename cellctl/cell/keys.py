"""Tables whose keys are users' names, such as `parts`, `from` and `recipes`."""

from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from cellctl.cell.names import checked_name
from cellctl.errors import KeyProblem


@dataclass(frozen=True)
class NamedEntries:
    """What such a table holds."""

    own_keys: frozenset[str]
    """The keys that an entry may have, if it is a table."""
    inner: "NamedEntries | None"
    """If each entry is itself keyed by names."""

    @classmethod
    def of(cls, annotation: object) -> "NamedEntries | None":
        for choice in _choices(annotation):
            if get_origin(choice) is dict:
                entry = get_args(choice)[1]
                kinds = list(_choices(entry))
                if Any in kinds or object in kinds:
                    return None
                tables = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
                keys = {field.alias or name for table in tables for name, field in table.model_fields.items()}
                return cls(frozenset(keys), cls.of(entry))
        return None

    def tidied(self, table: dict[str, Any], key: tuple[str, ...]) -> dict[str, Any]:
        """With tidy names, and those that TOML took apart at a dot (P.1 = 3) put together again."""
        result = {}
        for written, value in table.items():
            for joined, entry in self._entries(written, value):
                try:
                    name = checked_name(joined)
                except ValueError as error:
                    raise KeyProblem((*key, joined), str(error)) from None
                if name in result:
                    message = (
                        "given twice, differing only in spaces, quotes or how accents are stored. Keep one."
                    )
                    raise KeyProblem((*key, name), message)
                if self.inner and isinstance(entry, dict):
                    entry = self.inner.tidied(entry, (*key, name))
                result[name] = entry
        return result

    def _entries(self, name: str, value: object) -> Iterator[tuple[str, object]]:
        if self.inner or not isinstance(value, dict):
            yield name, value
            return
        # Beside real keys, or close to one, an unknown word is more likely a slip than the rest of a name.
        only_a_prefix = self.own_keys.isdisjoint(value)
        rest = {
            word: entry
            for word, entry in value.items()
            if not self.own_keys
            or word[:1].isdigit()
            or (
                only_a_prefix
                and isinstance(entry, dict)
                and not get_close_matches(word.lower(), self.own_keys)
            )
        }
        if not rest:
            yield name, value
        elif len(rest) < len(value):
            yield name, {word: entry for word, entry in value.items() if word not in rest}
        for word, entry in rest.items():
            yield from self._entries(f"{name}.{word}", entry)


def _choices(annotation: object) -> Iterator[object]:
    if get_origin(annotation) is Annotated:
        yield from _choices(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _choices(member)
    else:
        yield annotation
