"""`cellctl check`: loads, stability and bounds."""

from typing import TYPE_CHECKING, Any

from cellctl.cli.balance import verdict
from cellctl.cli.options import CellArgument, JsonOption, console, print_json
from cellctl.errors import CellctlError

if TYPE_CHECKING:
    from cellctl.analysis.assessment import Assessment


def check(cell_file: CellArgument, as_json: JsonOption = False) -> None:
    """Say whether a cell keeps up, what each rack holds without faults, and how late parts can be.

    Exits with 1 if a machine or a crew is overloaded. A cell that has time for its work but is not
    guaranteed exits with 0, and has "stable": false in the JSON. So does a cell for orders, which cellctl
    orders judges.
    """
    from cellctl.analysis.assessment import assess
    from cellctl.analysis.holidays import dropped_by_holidays, holiday_warning
    from cellctl.analysis.loads import require_capacity
    from cellctl.analysis.lockups import require_racks
    from cellctl.cell.load import load_cell
    from cellctl.cli.check_advice import stock_advice
    from cellctl.cli.check_hours import crew_figures, crew_json, machine_hours
    from cellctl.cli.check_orders import small_racks, why_for_orders, without_effect

    cell = load_cell(cell_file)
    require_racks(cell)
    assessment = assess(cell)
    dropped = dropped_by_holidays(cell)
    advice = small_racks(assessment) if cell.for_orders else stock_advice(cell, assessment)
    advice += ([holiday_warning(dropped)] if dropped else []) + without_effect(cell)
    if as_json:
        said = [why_for_orders(cell), *advice] if cell.for_orders else advice
        more = {"for_orders": cell.for_orders, "advice": said, "dropped_by_holidays": dropped}
        figures = _as_json(assessment) | (_without_rates(assessment) if cell.for_orders else {})
        for name, hours in machine_hours(cell).items():
            figures["machines"][name]["hours_per_week"] = hours
        if cell.crews:
            figures["crews"] = {it.crew.name: crew_json(it) for it in crew_figures(cell, assessment)}
        print_json(figures | more)
    else:
        from cellctl.cli.check_text import print_assessment, print_for_orders

        (print_for_orders if cell.for_orders else print_assessment)(console(), cell, assessment, advice)
    try:
        require_capacity(cell)
    except CellctlError as overload:
        only_crews = not any(machine.overloaded for machine in assessment.machines.values())
        if only_crews or not any(operation.has_alternatives for operation in cell.operations.values()):
            raise
        from cellctl.balance.shares import find_balance

        raise CellctlError(f"{overload}\n{verdict(find_balance(cell))}") from None


def _figure(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.9g}")


def _without_rates(assessment: "Assessment") -> dict[str, Any]:
    """Loads and demands depend on the book, so they are unknown, and not zero."""
    figures = _as_json(assessment)
    unknown = {"load": None, "policy": "run_out", "rule": "run_out"}
    return {
        "machines": {name: it | unknown for name, it in figures["machines"].items()},
        "parts": {name: it | {"demand_per_hour": None} for name, it in figures["parts"].items()},
    }


def _as_json(assessment: "Assessment") -> dict[str, Any]:
    periods = [{"from": label, **_as_json(period)} for label, period in assessment.periods.items()]
    return ({"periods": periods} if periods else {}) | {
        "stable": assessment.stable,
        "acyclic": assessment.acyclic,
        "loop": assessment.loop,
        "reasons": assessment.reasons,
        "can_lock_up": bool(assessment.lockups),
        "machines": {
            name: {
                "load": _figure(machine.load),
                "changeover_share": _figure(machine.changeover_share),
                "changeovers_per_week": _figure(machine.changeovers_per_week),
                "policy": machine.policy,
                "rule": machine.rule,
                "wheel": machine.cycle,
                "cost_lower_bound": _figure(machine.cost_lower_bound),
                "stock_upper_bound": _figure(machine.stock_upper_bound),
                "work_upper_bound_s": _figure(machine.work_upper_bound_s),
                "runs": {
                    operation: {"pieces": round(run.run_pieces, 1), "every_s": round(run.every_s, 3)}
                    for operation, run in machine.runs.items()
                },
            }
            for name, machine in assessment.machines.items()
        },
        "buffers": {
            name: {
                "bound": buffer.bound,
                "proven": buffer.proven,
                "capacity": buffer.capacity,
                "needs": buffer.needs,
                "fits": buffer.fits,
                "store": buffer.is_store,
            }
            for name, buffer in assessment.buffers.items()
        },
        "parts": {
            name: {
                "demand_per_hour": _figure(part.demand_per_hour),
                "shortfall_bound": part.shortfall_bound,
                "lead_time_s": None if part.lead_time_s is None else round(part.lead_time_s, 3),
            }
            for name, part in assessment.parts.items()
        },
    }
