"""What must hold after every step, whatever interrupts the work. It is judged from the journal alone."""

import json
import math
from collections import Counter

import pytest

from cellctl.policy.budget import as_planned
from cellctl.policy.choice import ASKED_FOR
from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.journal.replay import replay
from tests.control.shop import FAULTS_END_S, Shop, cycle_s


class Auditor:
    def __init__(self):
        self.alarms, self.refused, self.made = set(), set(), Counter()
        self.decision = self.plan_ahead_s = self.run_quota = self.rates_of = None
        self.used, self.settled_one = 0, False

    def __call__(self, shop, number, at, kind, version, text):
        if self.rates_of != (version, shop.mode) or kind == "credits_repaired":
            self.rates_of, self.decision, self.plan_ahead_s, self.settled_one = (
                (version, shop.mode),
                None,
                None,
                False,
            )
        self.refused = {name for name in self.refused if shop.station.refused[name] > 0}
        getattr(self, f"on_{kind}", lambda *_: None)(shop, json.loads(text))

    def on_command(self, shop, command):
        if command["code"] == "RUN":
            self.run_quota = command["quota"]
        if command["code"] == "RUN" or shop.mode == "operator":
            self.refused.discard(command["operation"])

    def on_refused(self, shop, refusal):
        if refusal["answer"] == "not permitted":
            self.refused.add(refusal["operation"])

    def on_finished(self, shop, finished):
        self.made[finished["operation"]] += finished["made"]
        if finished["code"] == "RUN":
            self.used += self.run_quota if finished["ending"] == "complete" else finished["used"]

    def on_decision(self, shop, decision):
        self.check_quota(shop, decision)
        self.settled_one |= self.used > 0
        if decision["credits"] and self.decision and self.settled_one and self.decision["decision"] > 1:
            self.check_credits(shop, self.decision, decision)
        self.decision, self.used = decision | {"at_s": shop.agenda.now_s}, 0

    def check_quota(self, shop, decision):
        operation = shop.cell.operations[decision["operation"]]
        due = shop.plant.demanded(shop.agenda.now_s)[operation.part] - self.made[operation.name]
        # A run also makes what arrives meanwhile, and a backlog has longer runs after it.
        most = 2 * max(0, due) + 6 * operation.rate_per_s * cycle_s(shop.cell) + 3
        assert (decision["quota"] or 0) <= most, "a quota is more than could be due"
        quota = decision["quota"] or decision["levels"][operation.name] or operation.lot
        assert quota >= operation.lot or decision["quota"] is None, "a run is below its least size"
        assert quota % operation.pack == 0, "a run is not whole packs"

    def check_credits(self, shop, before, after):
        """All credits grow by one span of demand, which has really passed, and fall by what was used."""
        operations, chosen = shop.cell.operations, shop.cell.operations[before["operation"]]
        machine = shop.cell.machines["M"]
        machine = machine if before["reason"] == ASKED_FOR else as_planned(machine)
        changeover_s = machine.changeover_s(before["set_up_for"], chosen.name)
        credit = before["credits"][chosen.name] + chosen.rate_per_s * (changeover_s + before["extra_s"])
        planned = chosen.in_packs(max(0, math.floor((credit - 1 + 1e-7) / (1 - chosen.load)) + 1))
        settled = {
            chosen.name: min(
                self.used, planned if before["reason"] == ASKED_FOR else max(chosen.lot, planned)
            )
        }
        spans_s = [
            (after["credits"][name] - before["credits"][name] + settled.get(name, 0)) / operation.rate_per_s
            for name, operation in operations.items()
            if not operation.from_store
        ]
        assert max(spans_s) - min(spans_s) < 1e-3, "credits are not demand less what was settled"
        real_s = shop.agenda.now_s + after["wait_s"] - before["at_s"] - before["wait_s"]
        real_s += machine.changeover_s(None, chosen.name) - chosen.setup_s  # The wait may be for the budget.
        assert spans_s[0] <= real_s + before["late_s"] - after["late_s"] + 1e-3, "the plan outran the clock"

    def on_alarm(self, shop, alarm):
        key = alarm["alarm"], alarm["subject"]
        assert key not in self.alarms, f"{key} began twice"
        self.alarms.add(key)

    def on_alarm_cleared(self, shop, alarm):
        kind, subject = key = alarm["alarm"], alarm["subject"]
        assert key in self.alarms, f"{key} ended without having begun"
        self.alarms.remove(key)
        if kind == "above_bound" and not shop.cell.buffers[subject].is_store:
            assert shop.counts[subject] is not None, f"{key} ended unseen"
        assert not (kind == "count_unknown" and subject in shop.unknown), f"{key} ended too soon"
        assert not (kind == "command_refused" and self.refused), f"{self.refused} are still refused"


def check_seed(seed, folder):
    auditor = Auditor()
    shop = Shop(folder, seed, auditor)
    shop.run_until(FAULTS_END_S + 2500)
    shop.scanner.recorder.close()

    assert not shop.plc.breaches
    assert auditor.alarms <= {("drift", ""), *(("drift", name) for name in shop.cell.operations)}
    demanded = shop.plant.demanded(shop.agenda.now_s)
    for name, part in shop.cell.parts.items():
        usual = len(part.route) * (2 * part.rate_per_s * cycle_s(shop.cell) + 4)
        behind = demanded[name] - shop.plant.routers[name].produced
        # A store loses count of a run whose end neither the PLC nor the controller saw.
        assert -usual - 0.1 * demanded[name] * part.from_store <= behind <= usual, f"{name} did not come back"
    with read_journal(shop.path) as reader:
        assert replay(reader).difference is None


@pytest.mark.parametrize("seed", range(24))
def test_no_mix_of_refusals_and_interruptions_corrupts_the_plan_or_the_alarms(seed, tmp_path):
    check_seed(seed, tmp_path)
