"""The counts that a simulated PLC serves. Those from other sources are those devices' to give."""

from cellctl.cell.model import Machine
from cellctl.errors import KeyProblem
from cellctl.links.kind import Key
from cellctl.site.schema import MachineSite
from cellctl.site.scrap import SCRAP


def own_counts(machine: Machine, wiring: MachineSite) -> dict[str, tuple[Key, str]]:
    """By signal: its key within the machine's table, and its address."""
    typed: dict[str, tuple[Key, str]] = {}
    for buffer in machine.buffers:
        count = wiring.counts.get(buffer.name)
        if count is not None and count.source is None:
            if count.model_dump(exclude_defaults=True).keys() - {"max"} != {"tag"}:
                message = "a simulated PLC gives a level in one plain tag. Give only the tag."
                raise KeyProblem(("machines", machine.name, "counts", buffer.name), message)
            typed[f"count {buffer.name}"] = (("counts", buffer.name), count.tag)
    if (scrap := wiring.scrap) is not None and scrap.source is None:
        typed[f"count {SCRAP}"] = (("scrap",), scrap.tag)
    return typed
