"""Policies and rules side by side, on the same cell, scenario and seeds."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import get_args

from cellctl.analysis.loads import require_capacity
from cellctl.cell.document import parse_document
from cellctl.cell.model import Cell, PolicyName, RuleName
from cellctl.cell.names import some
from cellctl.cell.schema import CELL_FORMAT, CellFile
from cellctl.cell.units import parse_duration
from cellctl.policy.auto import rule_for
from simulators.simulation.model import Summary
from simulators.studies.findings import Outcome, verdict
from simulators.studies.parallel import Progress, run_all
from simulators.studies.study import Study, unwatched

_STANDING: dict[Outcome, int] = {
    "keeps up": 0, "rising": 1, "too short": 2, "overloaded": 2, "violations": 3, "deadlock": 4
}  # fmt: skip
_NO_REAL_SAVING = 0.01
"""Less than this is not worth a change of the cell file, nor the loss of backoff's bounds."""


@dataclass(frozen=True)
class Candidate:
    policy: PolicyName | None
    rule: RuleName | None
    """Both are None for a cell file whose machines differ, as it stands."""
    study: Study
    behaviour: Hashable
    """Equal for candidates that would do just the same, so that one simulation serves them all."""
    in_file: bool

    @property
    def label(self) -> str:
        return f"{self.policy} with {self.rule}" if self.policy else "the cell file as it stands"


@dataclass(frozen=True)
class Entry:
    candidate: Candidate
    summary: Summary
    outcome: Outcome

    @property
    def guaranteed(self) -> bool:
        return bool(self.summary["guaranteed"])

    @property
    def cost(self) -> float:
        """A piece that is owed from a store counts as one that waits."""
        return float(self.summary["cost_with_owed_mean"])


@dataclass(frozen=True)
class Comparison:
    ranking: Sequence[Entry]
    recommended: Entry | None
    advice: str
    lines: Sequence[str]
    """For the top of the cell file."""
    notes: Sequence[str]

    @property
    def owes(self) -> bool:
        return any(entry.summary["owed_mean"] for entry in self.ranking)

    @property
    def weighted(self) -> bool:
        """Whether the cost is anything but the mean stock."""
        return any(abs(entry.cost - entry.summary["wip_mean"]) > 0.01 for entry in self.ranking)

    @property
    def key(self) -> list[str]:
        """What a reader of the ranking needs to know."""
        guaranteed = {entry.outcome for entry in self.ranking if entry.guaranteed}
        said = ["Guaranteed: without faults, stock is proven never to grow without limit."]
        if waiting := _waiting_for_setters(self.ranking[0].candidate.study.cell):
            said.append(
                f"Under backoff, machines that may wait for a setter follow supervised: {some(waiting)}."
            )
        if self.owes:
            said.append("The cost counts a piece that is owed from a store like one that waits.")
        if "too short" in guaranteed:
            said.append(f"Guaranteed but too short: stock had not settled yet. {_longer(self.ranking)}")
        if "rising" in guaranteed:
            said.append("Guaranteed but rising: the guarantee does not cover this scenario.")
        return said


def candidates(study: Study, policies: Iterable[PolicyName], rules: Iterable[RuleName]) -> list[Candidate]:
    """What the file has is always among them, and comes first so that it wins a tie."""
    cell = study.cell
    require_capacity(cell)
    present = {(machine.policy, machine.rule) for machine in cell.working_machines}
    in_file = next(iter(present)) if len(present) == 1 else (None, None)
    rules = list(rules) or get_args(RuleName)
    pairs = [(policy, rule) for policy in list(policies) or get_args(PolicyName) for rule in rules]
    found = []
    for policy, rule in dict.fromkeys([in_file, *pairs]):
        scheduled = cell.scheduled(policy, rule)
        behaviour = tuple(
            (m.policy_name, rule_for(m).name)
            for steady in [period.cell for period in scheduled.periods] or [scheduled]
            for m in steady.working_machines
            if len(m.operations) > 1
        )
        found.append(
            Candidate(policy, rule, replace(study, cell=scheduled), behaviour, (policy, rule) == in_file)
        )
    return found


def run_count(field: Sequence[Candidate]) -> int:
    return len({candidate.behaviour for candidate in field}) * len(field[0].study.seeds)


def compare(field: Sequence[Candidate], progress: Progress = unwatched) -> Comparison:
    studies: dict[Hashable, Study] = {}
    for candidate in field:
        studies.setdefault(candidate.behaviour, candidate.study)
    results = run_all(Study.run, list(studies.values()), progress, field[0].study.jobs)
    summaries = dict(zip(studies, results, strict=True))
    entries = []
    for candidate in field:
        summary = summaries[candidate.behaviour]
        entries.append(Entry(candidate, summary, verdict(summary, candidate.study.cell).outcome))
    ranking = sorted(entries, key=lambda entry: (_STANDING[entry.outcome], entry.cost))
    sound = [entry for entry in ranking if entry.outcome == "keeps up"]
    if not sound:
        return Comparison(ranking, None, _no_advice(ranking), [], [])
    safe = [entry for entry in sound if entry.guaranteed] or sound
    as_good = [entry for entry in safe if entry.cost <= safe[0].cost * (1 + _NO_REAL_SAVING)]
    best = min(as_good, key=lambda entry: (not entry.candidate.in_file, entry.candidate.policy != "backoff"))
    notes = _cautions(best, ranking)
    if best.candidate.in_file:
        advice = f"Keep {_in_words(best.candidate)}."
    else:
        advice = f"Use {_in_words(best.candidate)}."
        notes.insert(0, _saving(best, entries[0]))
    if best.candidate.policy is None:
        return Comparison(ranking, best, advice, [], notes)
    lines = [f'policy = "{best.candidate.policy}"', f'rule = "{best.candidate.rule}"']
    return Comparison(ranking, best, advice, lines, _overrides(best.candidate) + notes)


def _waiting_for_setters(cell: Cell) -> list[str]:
    return [it.name for it in cell.working_machines if it.waits_for_setters and len(it.operations) > 1]


def _in_words(candidate: Candidate) -> str:
    return (
        f"the policy {candidate.policy} with the rule {candidate.rule}"
        if candidate.policy
        else candidate.label
    )


def _saving(best: Entry, present: Entry) -> str:
    if present.outcome != "keeps up":
        what = "had not settled" if present.outcome == "too short" else "did not keep up"
        return f"What the cell file has now {what}."
    if best.guaranteed and not present.guaranteed:
        return "What the cell file has now is not guaranteed."
    return f"Its holding cost is {1 - best.cost / present.cost:.1%} below that of the cell file as it stands."


def _no_advice(ranking: Sequence[Entry]) -> str:
    remedy = {
        "overloaded": "In this scenario a machine has more work than time.",
        "deadlock": "Every one locks up: enlarge the racks.",
        "violations": "The handshake was broken.",
    }.get(ranking[0].outcome, f"The cell had not settled by the end. {_longer(ranking)}")
    return f"No policy and rule was seen to keep up. {remedy}"


def _longer(ranking: Sequence[Entry]) -> str:
    short = [entry.summary["verdict"] for entry in ranking if entry.outcome == "too short"]
    if not short:
        return "Lengthen --duration."
    longest = max(short, key=lambda it: parse_duration(it["duration"]))
    return f'Use --duration "{longest["duration"]}" --warmup "{longest["warmup"]}".'


def _cautions(best: Entry, ranking: Sequence[Entry]) -> list[str]:
    notes = []
    if not best.guaranteed:
        notes.append("It kept up in this run, but it is not guaranteed to; cellctl check says why.")
        if unsettled := [
            e.candidate.label for e in ranking if e.guaranteed and e.outcome in ("rising", "too short")
        ]:
            notes.append(
                f"Guaranteed, but not yet settled, so lengthen --duration: {some(unsettled, most=3)}."
            )
    elif not (first := ranking[0]).guaranteed and first.cost < best.cost * (1 - _NO_REAL_SAVING):
        notes.append(
            f"In this run {first.candidate.label} cost {1 - first.cost / best.cost:.1%} less,"
            " but nothing guarantees that it keeps up for good."
        )
    if best.candidate.policy in ("clear", "supervised") and not _waiting_for_setters(
        best.candidate.study.cell
    ):
        notes.append("Only backoff gives each buffer a bound, by which to size its rack.")
    if interval := best.summary.get("cost_with_owed_mean_ci95"):
        close = [
            entry.candidate.label
            for entry in ranking
            if entry.outcome == "keeps up"
            and entry.cost > best.cost
            and entry.summary["cost_with_owed_mean_ci95"][0] <= interval[1]
        ]
        if close:
            notes.append(f"Its confidence interval overlaps those of {some(close, most=3)}.")
    return notes


def _overrides(candidate: Candidate) -> list[str]:
    cell: Cell = candidate.study.cell
    machines = parse_document(cell.text, cell.source, CellFile, CELL_FORMAT).machines
    own = [
        f"machines.{name}.{key}"
        for name, table in machines.items()
        for key in ("policy", "rule")
        if getattr(table, key) not in (None, getattr(candidate, key))
    ]
    return [f"A machine's own setting would override these lines. Remove {some(own)}."] if own else []
