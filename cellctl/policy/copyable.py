"""The pieces of a controller's state are changed on a copy, so that a step leaves its argument as it was."""

from typing import Self


class Copyable:
    """For a dataclass with slots. Without them, Python 3.11 is slow to reach a field that has a default.

    The copy is shallow. So a method replaces, and never alters, a dictionary that a field refers to.
    """

    __slots__: tuple[str, ...] = ()

    def copy(self) -> Self:
        return type(self)(*[getattr(self, name) for name in self.__slots__])
