"""In a cell for orders, a part's `demand` is only a forecast of what will be shipped."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime

from cellctl.cell.demand import Key
from cellctl.cell.model import kept_fraction
from cellctl.cell.schema import PartTable
from cellctl.cell.units import Rate

Forecast = tuple[tuple[float, float], ...]


def forecasts(
    parts: Mapping[str, PartTable],
    dated: Iterable[tuple[datetime | None, Mapping[Key, Rate]]],
    periods_s: tuple[float, float],
) -> dict[str, Forecast]:
    """By part that leaves the cell: from each Unix time on, its pieces in a second of working time."""
    components = {name for part in parts.values() for name in part.inputs}
    found: dict[str, list[tuple[float, float]]] = {}
    for number, (moment, rates) in enumerate(dated):
        leaving: dict[str, float] = {}
        for (name, key), rate in rates.items():
            part, per_s = parts[name], rate.per_s(*periods_s)
            kept = kept_fraction(part.split)
            if key == "sold":
                gains = {name: 1.0}
            elif part.yields:
                gains = {made: kept * pieces for made, pieces in part.yields.items()}
            else:  # A demand counts the pieces that start the route.
                gains = (
                    {name: kept}
                    if kept
                    else {max(part.split, key=part.split.__getitem__): max(part.split.values())}
                )
            for made, gain in gains.items():
                if key == "sold" or made not in components:
                    leaving[made] = max(leaving.get(made, 0.0), gain * per_s)
        for name, per_s in leaving.items():
            its = found.setdefault(name, [])
            if not its or its[-1][1] != per_s:
                its.append((moment.timestamp() if moment and number else -math.inf, per_s))
    return {name: tuple(its) for name, its in found.items()}
