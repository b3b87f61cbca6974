"""One summary from the runs of several seeds, with 95% confidence intervals for its means."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist, fmean, stdev
from typing import Any

from simulators.simulation.figures import is_rising
from simulators.simulation.model import Summary
from simulators.studies.deliveries import worst_rows

_HIGHEST = ("wip_max", "max", "outside_max")
_WITH_INTERVAL = ("wip_mean", "cost_mean", "owed_mean", "cost_with_owed_mean", "mean", "produced")
_OF_ORDERS = ("late", "pieces_short", "forecast_short", "finished_stock_mean")
_NOT_AVERAGED = ("violations", "breaches", "deadlock", "rising", "orders")
_STUDENT_975 = (12.706, 4.303, 3.182, 2.776, 2.571)


def student_975(freedom: int) -> float:
    """The 97.5% point of Student's t: from a table, then by Fisher's expansion about the normal's."""
    if freedom <= len(_STUDENT_975):
        return _STUDENT_975[freedom - 1]
    z = NormalDist().inv_cdf(0.975)
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return sum(term / float(freedom**power) for power, term in enumerate(terms))


def combine(by_seed: Mapping[int, Summary]) -> Summary:
    """Means are averaged, peaks are the highest of any run, and one run that failed fails the whole."""
    runs = list(by_seed.values())
    if len(runs) == 1:
        summary = dict(runs[0])
    else:
        summary = _merged([{k: v for k, v in run.items() if k not in _NOT_AVERAGED} for run in runs])
        summary["violations"] = sum(run["violations"] for run in runs)
        # One bad breakdown near the end of one run can lift the mean, and is no trend.
        summary["rising"] = is_rising(summary) and 2 * sum(run["rising"] for run in runs) > len(runs)
        if breaches := [breach for run in runs for breach in run.get("breaches", ())]:
            summary["breaches"] = breaches[:10]
        if "orders" in (first := runs[0]):
            # As floats, or an order that is late in one run of five would be rounded away.
            each = [{k: float(v) for k, v in run["orders"].items() if k in _OF_ORDERS} for run in runs]
            summary["orders"] = first["orders"] | _merged(each) | {"rows": worst_rows(runs)}
    locked = [seed for seed, run in by_seed.items() if run["deadlock"]]
    summary["deadlock"] = by_seed[locked[0]]["deadlock"] | {"seeds": locked} if locked else None
    return summary | {"seeds": list(by_seed)}


def _merged(tables: Sequence[Mapping[str, Any]]) -> Summary:
    merged: Summary = {}
    for key, first in {key: value for table in tables for key, value in table.items()}.items():
        values = [table.get(key, type(first)()) for table in tables]  # A wait need not occur in every run.
        if isinstance(first, dict):
            merged[key] = _merged(values)
            continue
        if isinstance(first, list):
            merged[key] = [round(fmean(column), 3) for column in zip(*values, strict=True)]
        elif key in _HIGHEST or isinstance(first, bool):
            merged[key] = max(values)
        else:
            merged[key] = round(fmean(values)) if isinstance(first, int) else _tidy(fmean(values))
        if key in _WITH_INTERVAL or key in _OF_ORDERS:
            half = student_975(len(values) - 1) * stdev(values) / math.sqrt(len(values))
            merged[f"{key}_ci95"] = [_tidy(fmean(values) - half), _tidy(fmean(values) + half)]
    return merged


def _tidy(value: float) -> float:
    return float(f"{value:.12g}")
