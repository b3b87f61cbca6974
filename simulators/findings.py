"""What a summary says of a run, in sentences."""

from cellctl.cell.units import format_duration
from simulators.figures import Summary


def failures(summary: Summary) -> list[str]:
    found = []
    if violations := summary["violations"]:
        found.append(f"The simulated PLCs saw {violations} breach(es) of the handshake.")
    if deadlock := summary.get("deadlock"):
        waits = "; ".join(f"{m} can't unload into {b}" for m, b in deadlock["blocked"].items())
        found.append(f"Deadlock after {format_duration(deadlock['since_s'])}: {waits}. Enlarge these racks.")
    return found
