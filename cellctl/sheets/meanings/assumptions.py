"""Parts that nobody wants, and what the sheets leave open: from flags, assumed aloud, or asked for."""

from collections import defaultdict
from itertools import pairwise

from cellctl.errors import InputError, suggestion
from cellctl.sheets.choices import Choices
from cellctl.sheets.columns.values import Time
from cellctl.sheets.meanings.draft import Draft, Step
from cellctl.sheets.meanings.steps import seconds_a_piece


def drop_unwanted(draft: Draft) -> None:
    """Leave out finished parts with a demand of zero, and the components that only they take."""
    takers = dict.fromkeys(draft.parts, 0)
    for part in draft.parts.values():
        for name in part.inputs:
            takers[name] += 1
    for part in draft.parts.values():
        if not part.steps and not takers[part.name] and not (part.demand and part.demand.pieces == 0):
            remedy = suggestion(part.name, (it.name for it in draft.parts.values() if it.steps))
            raise InputError(f'{part.place}: "{part.name}" has no steps, and no assembly takes it. {remedy}')
    unwanted = [
        it for it in draft.parts.values() if it.demand and not it.demand.pieces and not takers[it.name]
    ]
    for part in unwanted:
        draft.notes.add("Left out, since nothing is demanded of them", draft.parts.pop(part.name).name)
        for component in (draft.parts[name] for name in part.inputs):
            takers[component.name] -= 1
            if not takers[component.name] and not (component.demand and component.demand.pieces):
                unwanted.append(component)
    labels = {
        *draft.parts,
        *(f"{it.name}.{n + 1}" for it in draft.parts.values() for n in range(len(it.steps))),
    }
    for machine, matrix in draft.changeovers.items():
        draft.changeovers[machine] = {pair: time for pair, time in matrix.items() if labels.issuperset(pair)}
    for part in draft.parts.values():
        if part.demand and not part.demand.pieces:
            part.demand, part.by_date = None, {}
        if not part.steps:
            draft.notes.add("Taken for bought-in parts, since they have no steps", part.name)
        if any(step.scrap for step in part.steps[:-1]):
            draft.notes.add(
                "Scrap leaves after the last step, so later steps are planned a little high, for", part.name
            )
        if part.demand and part.good_share < 1:
            draft.notes.add("Demand is raised to cover scrap, for", part.name)


def fill_setups(draft: Draft, choices: Choices, source: str) -> None:
    for machine, work in draft.steps_by_machine().items():
        steps = [step for *_, step in work]
        known = [*(step.setup for step in steps if step.setup), *draft.changeovers.get(machine, {}).values()]
        longest = max(known, key=lambda time: time.seconds, default=None)
        for step in steps:
            if step.setup:
                continue
            step.setup_is_assumed = True
            if choices.setup_s is not None:
                step.setup = Time(choices.setup_s, 1.0)
            elif longest:
                step.setup = longest
                remark = "no setup, so the machine's longest is taken (see --setup and --blank), in rows"
                draft.notes.add(f"{source}: {remark}", step.row.number)
            else:
                raise InputError(
                    f"{source}, row {step.row.number}: {machine} has no setup time. Give one in a column"
                    ' "Setup (min)", or give --setup "10 min" (or "0 s") for all steps that have none.'
                )


def join_alternatives(draft: Draft) -> None:
    """Only a speed and a setup may differ by machine. For the rest, the first row that has it counts."""
    for part in draft.parts.values():
        for number, step in enumerate(part.steps, 1):
            if not step.alternatives:
                continue
            machines = " or ".join(way.machine for way in step.ways)
            draft.notes.add(
                "Alternative machines, in equal shares until cellctl balance sets them (for steps that follow"
                " each other, give --repeats step=all)",
                f"{part.name}.{number} on {machines}",
            )
            for key in ("transport", "capacity", "min_run", "wait", "wait_after", "move_after", "tool"):
                given = [it for way in step.ways if (it := getattr(way, key))]
                setattr(step, key, given[0] if given else None)
                if len(set(given)) > 1:
                    draft.notes.add(f"The first machine's {key} holds for all, in", f"{part.name}.{number}")
            load = min(way.load for way in step.ways)
            for way in (way for way in step.ways if way.load > load):
                draft.notes.warnings.append(
                    f"{way.figure.place}: a step has one batch size, so {way.machine} takes {load} of"
                    f" {part.name} at a time, not {way.load}. Its load is overstated."
                )
                way.speed, way.load = Time(seconds_a_piece(way.speed) * way.load / load, 1.0), load


def place_waits(draft: Draft, choices: Choices) -> None:
    """A cell file has each wait and each move at the step that follows it."""
    first_steps: dict[str, list[Step]] = defaultdict(list)
    for part in draft.parts.values():
        for component in part.inputs:
            first_steps[component] += part.steps[:1]
    for part in draft.parts.values():
        for step, following in pairwise(part.steps):
            _lead_on(step, "wait_after", following, "wait")
            _lead_on(step, "move_after", following, "transport")
        for last in part.steps[-1:]:
            for following in first_steps[part.name]:
                _lead_on(last, "move_after", following, "transport")
            if last.move_after and not first_steps[part.name]:
                draft.notes.add("A move after the last step is left out, for", part.name)
            if choices.for_orders:
                part.wait_after = last.wait_after
                if part.steps[0].wait and not any(draft.parts[it].steps for it in part.inputs):
                    part.steps[0].wait = None
                    draft.notes.add(
                        "Pieces from a store have rested, so the first wait is left out, for", part.name
                    )
            elif last.wait_after:
                draft.notes.add("A wait after the last step is left out, for", part.name)


def _lead_on(step: Step, after: str, following: Step, before: str) -> None:
    times = filter(None, (getattr(step, after), getattr(following, before)))
    setattr(following, before, max(times, key=lambda time: time.seconds, default=None))
    if after in step.zeros:
        following.zeros.add(before)
