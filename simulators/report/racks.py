"""What size to provide for each rack, and on what grounds."""

from dataclasses import dataclass

from simulators.simulation.model import Summary
from simulators.studies.findings import lost_s
from simulators.studies.study import Study


@dataclass(frozen=True)
class Provision:
    places: int | None
    """None where this study can't tell."""
    basis: str


def provisions(study: Study, summary: Summary) -> dict[str, Provision]:
    """By buffer, but for stores."""
    outcome = summary["verdict"]["outcome"]
    return {
        name: _provision(buffer, study.assessment.buffers[name].needs, outcome)
        for name, buffer in summary["buffers"].items()
        if not buffer.get("store")
    }


def _provision(buffer: Summary, needs: int | None, outcome: str) -> Provision:
    peak = round(buffer["max"] + buffer.get("outside_max", 0))
    if outcome not in ("keeps up", "too short"):
        return Provision(None, "the cell did not keep up")
    if lost_s(buffer) and (needs is None or needs <= buffer["capacity"]):
        return Provision(None, "it was full; ask cellctl size")
    if needs is not None and peak <= needs:
        return Provision(needs, "its bound")
    return Provision(peak, "its peak here") if outcome == "keeps up" else Provision(None, "run for longer")
