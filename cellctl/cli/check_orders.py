"""What `cellctl check` says of a cell for orders, and of keys that only such a cell heeds."""

from cellctl.analysis.assessment import Assessment
from cellctl.cell.document import parse_document
from cellctl.cell.model import Cell
from cellctl.cell.names import some
from cellctl.cell.schema import CELL_FORMAT, CellFile

_FOR_RATES = ("policy", "rule", "wheel", "epsilon")
_FOR_ORDERS = ("tool", "safety_stock", "early")


def _file(cell: Cell) -> CellFile:
    return parse_document(cell.text, cell.source, CellFile, CELL_FORMAT)


def why_for_orders(cell: Cell) -> str:
    if any(part.forecast for part in cell.parts.values()):
        return "This is a cell for orders, so each demand is a forecast."
    if _file(cell).orders:
        return "This is a cell for orders."
    return (
        "No part has a demand, so this is taken for a cell for orders. If it should follow rates, give its"
        ' parts a demand, such as demand = "40/h".'
    )


def small_racks(assessment: Assessment) -> list[str]:
    small = [
        f"{name} (holds {it.capacity:,}, a run is {it.needs:,})"
        for name, it in assessment.buffers.items()
        if it.fits is False
    ]
    remedy = "cellctl size with --orders finds the racks that a book needs."
    risk = "Runs are then cut short, which costs changeovers and can make orders late."
    return [f"Smaller than a run: {some(small)}. {risk} {remedy}"] if small else []


def without_effect(cell: Cell) -> list[str]:
    """The keys that this kind of cell does not heed."""
    words = _FOR_RATES if cell.for_orders else _FOR_ORDERS
    if not any(word in cell.text for word in words):  # A large file is slow to parse again.
        return []
    file = _file(cell)
    steps = [step for part in file.parts.values() for step in part.route]
    tables = [file, *file.machines.values(), *file.parts.values(), *steps]
    if not (given := [word for word in words if any(word in it.model_fields_set for it in tables)]):
        return []
    keys = f"{some(given)} {'has' if len(given) == 1 else 'have'} no effect"
    if cell.for_orders:
        return [f"In a cell for orders, {keys}: every machine follows the run-out rule."]
    return [f"This cell follows rates, and without orders {keys}. Give --orders to a study, or remove them."]
