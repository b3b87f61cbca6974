"""The report as one HTML file, which needs nothing else and prints a shift to a page."""

from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from cellctl.cell.units import format_duration
from cellctl.shifts import wording
from cellctl.shifts.report import Report


def page(report: Report, shifts: Iterable[dict[str, Any]], notes: Callable[[], list[str]]) -> Iterator[str]:
    """Piece by piece, as the shifts come."""
    pages = Environment(
        loader=PackageLoader("cellctl.shifts"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return pages.get_template("page.html").generate(
        report=report,
        shifts=shifts,
        notes=notes,
        words=wording,
        duration=format_duration,
        version=version("cellctl"),
    )
