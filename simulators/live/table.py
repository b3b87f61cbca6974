"""The demo's live table."""

from rich import box
from rich.table import Table

from cellctl.cell.units import format_duration
from simulators.live.plant import LivePlant

_MOST_BUFFERS = 6


def progress_line(live: LivePlant) -> str:
    made = sum(router.left for router in live.plant.routers.values())
    return (
        f"{format_duration(live.elapsed_s)} of cell time: {live.plant.stock.pieces:,} pieces in stock,"
        f" {made:,} finished, {sum(plc.logic.violations for plc in live.plcs.values())} violations"
    )


def live_table(live: LivePlant, bounds: dict[str, int]) -> Table:
    title = f"{live.cell.name}, at {live.pace.speed:g} times real time"
    table = Table(title=title, caption=progress_line(live), box=box.SIMPLE_HEAD, title_justify="left")
    for heading in ("Machine", "Doing", "Operation", "Made", "Buffers (pieces/bound)"):
        table.add_column(heading, justify="right" if heading == "Made" else "left")
    table.columns[1].min_width = len("changeover")
    for name, station in live.plant.stations.items():
        buffers = [
            f"{b.name} {live.plant.racks[b.name].level}" + (f"/{bounds[b.name]}" if b.name in bounds else "")
            for b in station.machine.buffers
            if not b.is_store
        ]
        table.add_row(
            name,
            station.activity.replace("_", " "),
            station.set_up_for or "",
            str(station.made) if station.in_run else "",
            "  ".join(buffers[:_MOST_BUFFERS]) + ("  ..." if len(buffers) > _MOST_BUFFERS else ""),
            style="bold red" if station.activity in ("down", "blocked") else None,
        )
    return table
