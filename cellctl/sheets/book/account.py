"""What was read of a book's files, as data and as sentences."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from cellctl.cell.names import printable, some


@dataclass
class FileAccount:
    kind: Literal["orders", "stock"]
    source: str
    columns: list[dict[str, str]] = field(default_factory=list)
    """Each with its `letter`, `header` and `meaning`."""
    ignored_columns: list[str] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)
    """The rows' numbers, by the reason."""
    other_parts: list[str] = field(default_factory=list)
    """Those that the cell doesn't make."""
    lines: int = 0
    """The orders, or the rows of stock, that count."""
    pieces: dict[str, int] = field(default_factory=dict)
    """By part."""
    notes: list[str] = field(default_factory=list)
    """What was assumed."""

    def sentences(self) -> list[str]:
        what = "open order" if self.kind == "orders" else "row"
        totals = f"{_so_many(self.lines, what)}, with {_so_many(sum(self.pieces.values()), 'piece')}"
        by_part = some([f"{part} {pieces:,}" for part, pieces in self.pieces.items()], "; ")
        columns = (f'{it["letter"]} "{it["header"]}" ({it["meaning"]})' for it in self.columns)
        said = [f"Columns read: {', '.join(columns)}."]
        if self.ignored_columns:
            said.append(f"Columns ignored: {some(_quoted(self.ignored_columns))}.")
        for why, rows in self.left_out.items():
            said.append(f"Left out, {why}: row{'s' * (len(rows) > 1)} {some([str(it) for it in rows])}.")
        if self.other_parts:
            said.append(f"The cell doesn't make {some(_quoted(self.other_parts))}.")
        first = f"{self.source}: {totals}{' on hand' * (self.kind == 'stock')}"
        first += f" ({by_part})." if by_part else "."
        return [printable(first), *(f"  {printable(it)}" for it in (*said, *self.notes))]


@dataclass(frozen=True)
class Account:
    files: tuple[FileAccount, ...]

    def data(self) -> dict[str, Any]:
        """For JSON, by `orders` and `stock`."""
        return {it.kind: asdict(it) for it in self.files}

    def sentences(self) -> list[str]:
        """Each file's totals, with the rest indented below them."""
        return [line for it in self.files for line in it.sentences()]


def _so_many(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _quoted(names: list[str]) -> list[str]:
    return [f'"{it}"' for it in names]
