"""What `cellctl check` suggests trying, where another setting is likely to hold far less stock."""

from cellctl.analysis.assessment import Assessment
from cellctl.analysis.stock import out_of_step, swings, waiting_for_runs
from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell

_FAR_MORE = 1.5
"""As a factor. The estimates are too rough to tell of smaller gains."""


def stock_advice(cell: Cell, assessment: Assessment) -> list[str]:
    """With dated demand, for the period with the highest load."""
    if any(machine.overloaded for machine in assessment.machines.values()):
        return []
    periods = list(assessment.periods.values()) or [assessment]
    busiest = max(range(len(periods)), key=lambda at: max(it.load for it in periods[at].machines.values()))
    steady = _in_period(cell, busiest)
    planned = {name: run for it in periods[busiest].machines.values() for name, run in it.runs.items()}
    found = swings(steady, planned)
    waiting = waiting_for_runs(steady, found)
    advice = []
    if waiting + out_of_step(steady, found) > _FAR_MORE * waiting:
        advice.append(
            'policy = "supervised" is likely to hold far less stock. Under backoff each machine keeps to its'
            " own plan, and these plans are out of step, so pieces wait between them. supervised takes pieces"
            " as they come, but gives no bounds. To find out, run cellctl compare with --rule auto."
        )
    if _balance_gains(cell, busiest):
        advice.append(
            "Other shares of the alternative machines are likely to hold far less stock, since they allow"
            " shorter runs. cellctl balance prints the cell file with them. To find out, run cellctl simulate"
            " on both files."
        )
    return advice


def _in_period(cell: Cell, index: int) -> Cell:
    return cell.periods[index].cell if cell.periods else cell


def _balance_gains(cell: Cell, period: int) -> bool:
    if not any(operation.has_alternatives for operation in cell.operations.values()):
        return False
    from cellctl.balance.shares import find_balance
    from cellctl.balance.text import text_with_shares

    if (found := find_balance(cell)).overloaded:
        return False
    balanced = parse_cell(text_with_shares(cell, found.shares), cell.source)
    now, then = (
        sum(swing.pieces for swing in swings(_in_period(it, period), {}).values()) for it in (cell, balanced)
    )
    return now > _FAR_MORE * then
