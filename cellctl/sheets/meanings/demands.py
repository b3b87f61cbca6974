"""Each part's demand: from rows that may repeat it or add to it, from flags, and as spares."""

import math
from collections import defaultdict
from collections.abc import Hashable
from datetime import date
from statistics import fmean

from cellctl.cell.graph import components
from cellctl.cell.names import printable
from cellctl.cell.units import WEEK_S, Rate, parse_rate
from cellctl.errors import InputError, suggestion
from cellctl.sheets.choices import Choices, quoted
from cellctl.sheets.columns.measures import period_name
from cellctl.sheets.columns.values import Figure
from cellctl.sheets.meanings.draft import Draft, Order, PartDraft

_AGREEMENT = 1e-3


def fill_demands(draft: Draft, choices: Choices) -> None:
    flagged = {draft.part_names.find(name) for name in choices.demands}
    for part in draft.parts.values():
        if part.by_date and part.name not in flagged:
            if steady := next((it.figure for it in part.orders if it.rate.pieces), None):
                remedy = "Keep one, or give --ignore for this column."
                raise _error(steady, f"another sheet gives {part.name} a demand by date. {remedy}")
        elif part.orders and part.name not in flagged:
            _from_orders(part, draft, choices.repeats.get("demand"))
    taken = {name for part in draft.parts.values() for name in part.inputs}
    for wanted, text in choices.demands.items():
        try:
            rate = parse_rate(text, [choices.decimal] if choices.decimal else [])
        except ValueError as error:
            raise InputError(f"--demand: {error}") from None
        if not wanted:
            parts = [
                it for it in draft.parts.values() if it.demand is None and it.steps and it.name not in taken
            ]
        elif name := draft.part_names.find(wanted):
            parts = [draft.parts[name]]
        else:
            raise InputError(f'--demand: there is no part "{wanted}". {suggestion(wanted, draft.parts)}')
        for part in parts:
            part.demand, part.demand_figure = rate, Figure("--demand", "demand", text, None)
            part.by_date = {}


def _from_orders(part: PartDraft, draft: Draft, repeats: str | None) -> None:
    """Said again beside another step or component, a demand is the same one. Otherwise it may be a second."""
    groups: dict[Hashable, list[Order]] = defaultdict(list)
    for order in part.orders:
        groups[order.beside].append(order)
    for orders in groups.values():
        wanted = [it for it in orders if it.rate.pieces]
        if len(wanted) > 1 and repeats is None:
            raise _error(
                wanted[1].figure,
                f"an earlier row gives {part.name} {wanted[0].figure.text}, and this one"
                f" {wanted[1].figure.text}."
                " If they add up, as for customers, give --repeats demand=add; if they say the same or"
                " are for different dates, --repeats demand=mean.",
            )
        first = (wanted or orders)[0]
        pieces = sum(it.rate.pieces * (first.rate.period_s / it.rate.period_s) for it in orders)
        rate = Rate(pieces / len(orders) if repeats == "mean" else pieces, first.rate.period_s)
        if len(wanted) > 1:
            draft.notes.add(
                f"Demand from several rows ({repeats})", f"{part.name} {_text(rate.per_s(), rate)}"
            )
        if not part.demand or not part.demand.pieces:
            part.demand, part.demand_figure = rate, first.figure
        elif rate.pieces and not math.isclose(rate.per_s(), part.demand.per_s()):
            remedy = f"Keep one, or give --demand {quoted(f'{part.name}=RATE')}."
            raise _error(first.figure, f"an earlier row gives {part.name} another demand. {remedy}")
    if part.demand and part.demand.period_s == WEEK_S and not part.demand.pieces.is_integer():
        draft.notes.add("Demand is written per week; a month is 4.35 weeks and a year 52.18")


def find_spares(draft: Draft, choices: Choices) -> None:
    """A component's own demand is sold beside what assemblies take, or includes that."""
    dates = sorted({day for part in draft.parts.values() for day in part.by_date}) or [date.min]
    built_in: dict[str, list[float] | None] = {}
    nothing = [0.0] * len(dates)
    for name in (
        it for group in components({it.name: list(it.inputs) for it in draft.parts.values()}) for it in group
    ):
        part, taken = draft.parts[name], built_in.get(name, nothing)
        good = taken if taken and any(taken) else None
        if part.demand and part.demand_figure:
            own = [_rate_on(day, part.by_date, part.demand).per_s() for day in dates]
            if good:
                own = _sold(part, part.demand, part.demand_figure, own, good, draft, choices)
                _keep_sold(part, part.demand, dict(zip(dates, own, strict=True)))
            good = [sum(pair) for pair in zip(own, good or nothing, strict=True)]
        for component, pieces in part.inputs.items():
            earlier = built_in.get(component, nothing)
            built_in[component] = (
                good
                and earlier
                and [before + pieces * it / part.good_share for before, it in zip(earlier, good, strict=True)]
            )


def _rate_on(day: date, rates: dict[date, Rate], steady: Rate) -> Rate:
    return rates[max((it for it in rates if it <= day), default=min(rates))] if rates else steady


def _sold(
    part: PartDraft,
    demand: Rate,
    figure: Figure,
    own: list[float],
    taken: list[float],
    draft: Draft,
    choices: Choices,
) -> list[float]:
    """Each list has a rate a second for every date."""
    meaning, built_in = choices.component_demand, _text(fmean(taken), demand)
    if meaning != "extra" and math.isclose(sum(own), sum(taken), rel_tol=_AGREEMENT):
        draft.notes.add(
            "Demand equals what assemblies take, so none is sold (or give --component-demand extra), for",
            part.name,
        )
        return [0.0] * len(own)
    if sum(own) > sum(taken) and meaning is None:
        raise _error(
            figure,
            f"{part.name} has a demand of {_text(fmean(own), demand)}, and assemblies take {built_in}."
            " If it is sold beside those, give --component-demand extra; if it includes them,"
            " --component-demand total.",
        )
    if meaning == "total" and sum(own) > sum(taken):
        own = [max(0.0, total - it) for total, it in zip(own, taken, strict=True)]
    draft.notes.add(
        "Sold as spares", f"{part.name} {_text(fmean(own), demand)}, beside {built_in} that are built in"
    )
    return own


def _keep_sold(part: PartDraft, like: Rate, sold_per_s: dict[date, float]) -> None:
    rates = {day: Rate(it * like.period_s, like.period_s) for day, it in sold_per_s.items()}
    part.is_spare = any(sold_per_s.values())
    part.demand = max(rates.values(), key=Rate.per_s) if part.is_spare else None
    part.by_date = rates if len(set(rates.values())) > 1 else {}


def _text(per_s: float, like: Rate) -> str:
    return f"{per_s * like.period_s:.6g}/{period_name(like.period_s)}"


def _error(figure: Figure, message: str) -> InputError:
    return InputError(printable(f"{figure.place}: {message}"))
