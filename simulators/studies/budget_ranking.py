"""Changeover budgets side by side, for a cell for orders, whose machines have only one rule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cellctl.cell.crews import budgeted
from cellctl.cell.document import parse_document
from cellctl.cell.model import Cell
from cellctl.cell.names import some
from cellctl.cell.schema import CELL_FORMAT, CellFile
from cellctl.policy.needs import budget_for_orders
from simulators.simulation.model import Summary
from simulators.studies.deliveries import is_late, nothing_fell_due
from simulators.studies.findings import failures
from simulators.studies.parallel import Progress, run_all
from simulators.studies.study import Study, unwatched
from simulators.studies.wording import number, with_interval

_SHARES = (0.02, 0.05, 0.1, 0.2, 0.3)
_NO_REAL_SAVING = 0.01


@dataclass(frozen=True)
class Entry:
    share: float | None
    """None for the cell file as it stands."""
    study: Study
    summary: Summary

    @property
    def label(self) -> str:
        return f"a budget of {self.share:.0%}" if self.share else "the cell file as it stands"

    @property
    def lateness(self) -> tuple[bool, float, float]:
        orders = self.summary["orders"]
        return bool(failures(self.summary)), orders["late"], orders.get("forecast_short", 0)

    @property
    def stock(self) -> float:
        return float(self.summary["wip_mean"] + self.summary["orders"]["finished_stock_mean"])

    @property
    def setups(self) -> int:
        return sum(machine["setups"] for machine in self.summary["machines"].values())


@dataclass(frozen=True)
class BudgetRanking:
    ranking: Sequence[Entry]
    recommended: Entry | None
    advice: str
    lines: Sequence[str] = ()
    """For the top of the cell file."""
    notes: Sequence[str] = ()

    key = (
        "A budget is the share of each machine's time for changeovers. The fewest late orders come first,"
        " and then the least stock, on the routes and finished."
    )

    @property
    def _has_forecast(self) -> bool:
        return bool(self.ranking[0].summary["orders"].get("forecast_pieces"))

    @property
    def headings(self) -> list[str]:
        forecast = ["Forecast short"] * self._has_forecast
        return ["Budget", "Late orders", "Pieces short", *forecast, "Mean stock", "Changeovers"]

    def cells(self, entry: Entry) -> list[str]:
        keys = ["late", "pieces_short"] + ["forecast_short"] * self._has_forecast
        name = f"{entry.share:.0%}" if entry.share else "as in the file"
        return [
            name + f" ({entry.summary['verdict']['outcome'].upper()})" * entry.lateness[0],
            *(with_interval(entry.summary["orders"], key) for key in keys),
            number(entry.stock),
            number(entry.setups),
        ]


def candidates(study: Study) -> dict[float | None, Study]:
    """The file's own budgets come first, so that they win a tie. One that would do the same is left out."""

    def behaviour(cell: Cell) -> list[object]:
        return [budget_for_orders(machine) for machine in cell.working_machines]

    cells = {share: budgeted(study.cell, share) for share in _SHARES}
    others = {share: cell for share, cell in cells.items() if behaviour(cell) != behaviour(study.cell)}
    return {None: study} | {share: replace(study, cell=cell) for share, cell in others.items()}


def rank(field: dict[float | None, Study], progress: Progress = unwatched) -> BudgetRanking:
    summaries = run_all(Study.run, list(field.values()), progress, field[None].jobs)
    entries = [Entry(*it, summary) for it, summary in zip(field.items(), summaries, strict=True)]
    ranking = sorted(entries, key=lambda entry: (entry.lateness, entry.stock))
    best, present = ranking[0], entries[0]
    if found := failures(best.summary):
        return BudgetRanking(ranking, None, "The run fails with every budget.", notes=found)
    if nothing_fell_due(best.summary["orders"]):
        return BudgetRanking(ranking, None, "No order fell due. Lengthen --duration, or check the start.")
    if present.lateness == best.lateness and present.stock <= best.stock * (1 + _NO_REAL_SAVING):
        best = present
    notes = ["No budget has all on time. cellctl orders says why."] * is_late(best.summary["orders"])
    if best is present:
        return BudgetRanking(ranking, best, "Keep the cell file as it stands.", notes=notes)
    notes.insert(0, f"It makes {best.setups:,} changeovers, where the cell file makes {present.setups:,}.")
    lines = [f'changeover_share = "{best.share:.0%}"']
    return BudgetRanking(ranking, best, f"Use {best.label}.", lines, _overrides(best.study.cell) + notes)


def _overrides(cell: Cell) -> list[str]:
    file = parse_document(cell.text, cell.source, CellFile, CELL_FORMAT)
    tables = {"": file} | {f"machines.{name}.": table for name, table in file.machines.items()}
    own = [
        place + key
        for place, table in tables.items()
        for key in ("changeover_share", "max_changeovers")
        if getattr(table, key) is not None
    ]
    return [f"The line takes the place of {some(own)}."] if own else []
