"""Seeded random cells. A failing seed reproduces with `print(random_cell(seed).text)`."""

import math
from datetime import datetime, timedelta
from random import Random

import tomlkit

from cellctl.cell.load import parse_cell

FEATURES = ("transport", "families", "matrix", "assembly", "disassembly", "rework", "dedicated", "stores")
RULES = ("auto", "index", "clb", "clw", "caf", "wheel")


def random_cell(
    seed,
    *,
    machines=(2, 4),
    products=(1, 3),
    steps=(1, 4),
    load=(0.5, 0.9),
    setup_s=(5.0, 40.0),
    features=FEATURES,
    rules=RULES,
    policies=("backoff",),
):
    """A valid cell with re-entrant routes, in which each product is wanted at 0.1 to 0.5 pieces a second.

    A pair is the range to draw from. Each of `features` turns up in some of the cells, and each machine
    draws its rule, its policy, its load and its changeover time.
    """
    random = Random(seed)
    routes = _Routes(random, random.randint(*machines), steps, features)
    for number in range(1, random.randint(*products) + 1):
        routes.add_product(f"P{number}")
    tables = {name: {"setup": "1 s"} for name in routes.machines}
    file = {"format": 1, "name": f"Random {seed}", "machines": tables, "parts": routes.parts}
    if routes.has("transport"):
        file["transport"] = _seconds(random.uniform(1, 30))

    # The rates follow from the routes, and the piece times must suit the rates.
    draft = parse_cell(tomlkit.dumps(file))
    for machine in draft.working_machines:
        shares = [random.uniform(0.2, 1) for _ in machine.operations]
        scale = random.uniform(*load) / sum(shares)
        usual_s = random.uniform(*setup_s)
        table = tables[machine.name]
        table |= {"setup": _seconds(usual_s), "rule": random.choice(rules), "policy": random.choice(policies)}
        for operation, share in zip(machine.operations, shares, strict=True):
            step = routes.parts[operation.part]["route"][operation.step - 1]
            step["time"] = _seconds(share * scale / operation.rate_per_s)
            if random.random() < 0.2:
                step["setup"] = _seconds(usual_s * random.uniform(0.3, 2))
        if table["rule"] == "caf" and random.random() < 0.5:
            table["epsilon"] = round(random.uniform(0.05, 0.6), 2)
        if routes.has("families"):
            table["setup_within_family"] = _seconds(usual_s * random.uniform(0.05, 0.5))
        if routes.has("matrix") and len(shares) > 1:
            for _ in shares:
                before, after = random.sample(list(machine.by_name), 2)
                row = table.setdefault("changeover", {}).setdefault(before, {})
                row[after] = _seconds(usual_s * random.uniform(0.1, 3))
    return parse_cell(tomlkit.dumps(file), f"random-{seed}.toml")


def _seconds(value):
    return f"{value:.6f} s"


class _Routes:
    def __init__(self, random, machines, steps, features):
        self.random = random
        self.machines = [f"M{number}" for number in range(1, machines + 1)]
        self.parts = {}
        self._shared = list(self.machines)
        self._steps = steps
        self._features = features
        self._components = []

    def has(self, feature, chance=0.4):
        return feature in self._features and self.random.random() < chance

    def add_product(self, name):
        random = self.random
        inputs = self._add_inputs(name) if self.has("assembly") else None
        part = self._add_part(name, self._steps)
        part["demand"] = f"{3600 * math.exp(random.uniform(math.log(0.1), math.log(0.5))):.0f}/h"
        if inputs:
            part["from"] = inputs
        elif self.has("stores", 0.25):
            part["supply"] = "stock"
        if self.has("rework"):
            self._add_rework(name)
        if self.has("disassembly", 0.25):
            part["yields"] = {f"{name}a": random.randint(1, 3), f"{name}b": 1}
            self._add_part(f"{name}a", (1, 2))
            self._add_part(f"{name}b", (0, 1))

    def _add_part(self, name, steps):
        random = self.random
        part = self.parts[name] = {"route": [self._step() for _ in range(random.randint(*steps))]}
        if random.random() < 0.3:
            part["holding_cost"] = round(random.uniform(0.2, 5), 1)
        if "families" in self._features:
            part["family"] = random.choice(["light", "dark"])
        return part

    def _step(self):
        step = {"machine": self.random.choice(self._shared), "time": "1 ms"}
        if self.has("dedicated", 0.12):
            step["machine"] = f"D{len(self.machines) + 1}"
            self.machines.append(step["machine"])
        if self.has("transport", 0.1):
            step["transport"] = _seconds(self.random.uniform(0, 60))
        return step

    def _add_inputs(self, name):
        """Made here, bought in (no route), or shared with an earlier assembly."""
        random = self.random
        inputs = [random.choice(self._components)] if self._components and random.random() < 0.6 else []
        for number in range(1, random.randint(2, 3) - len(inputs) + 1):
            inputs.append(f"{name}c{number}")
            component = self._add_part(inputs[-1], (0, 2))
            if self.has("stores", 0.25):
                component["supply"] = "stock"
            elif self.has("rework", 0.2):
                component["split"] = {"Scrap": round(random.uniform(0.02, 0.2), 2)}
                self.parts["Scrap"] = {}
            self._components.append(inputs[-1])
        return {component: random.choice([1, 1, 2, 3]) for component in inputs}

    def _add_rework(self, name):
        random, part = self.random, self.parts[name]
        fraction = round(random.uniform(0.05, 0.3), 2)
        can_return = "from" not in part and "supply" not in part
        if can_return and random.random() < 0.25:
            part["split"] = {name: fraction}
            return
        part["split"] = {f"{name}r": fraction}
        rework = self._add_part(f"{name}r", (1, 2))
        back = random.choice([None, f"{name}r", name if can_return else None])
        if back is not None:
            rework["split"] = {back: 0.3 if back != name else 0.8}
        if random.random() < 0.5:
            part["split"]["Scrap"] = 0.04
            self.parts["Scrap"] = {}


def with_racks(cell, capacity):
    """`capacity(buffer, least)` gives each rack's, or None. `least` is the smallest that is allowed."""
    file = tomlkit.parse(cell.text).unwrap()

    def built(capacities):
        for operation in cell.operations.values():
            step = file["parts"][operation.part]["route"][operation.step - 1]
            given = {b.part: capacities[b.name] for b in operation.buffers if capacities.get(b.name)}
            step.pop("capacity", None)
            if given:
                step["capacity"] = given if "/" in operation.buffers[0].name else given[operation.part]
        return parse_cell(tomlkit.dumps(file), cell.source)

    racks = [buffer for buffer in cell.buffers.values() if not buffer.is_store]
    outlets = built({rack.name: 10**6 for rack in racks}).outlets
    least = {outlet.rack.name: outlet.least_capacity for its in outlets.values() for outlet in its}
    own = {rack.name: max(rack.for_pieces(taker.lot) for taker in cell.takers[rack.name]) for rack in racks}
    return built({rack.name: capacity(rack, least.get(rack.name, own[rack.name])) for rack in racks})


def with_inner_rework(cell, random):
    """Each product that is raw gets a first step of its own, so that its rework returns to an inner rack."""
    file = tomlkit.parse(cell.text).unwrap()
    for name, part in cell.parts.items():
        if part.raw_per_s and part.route and part.split and not part.from_store and "c" not in name:
            load = 0.03 / part.raw_per_s
            blank = {"machine": random.choice(cell.working_machines).name, "time": f"{load:.6f} s"}
            file["parts"][f"{name}b0"] = {"route": [blank], "yields": {name: 1}}
            file["parts"][f"{name}b0"]["demand"] = file["parts"][name].pop("demand")
    for machine in file["machines"].values():
        machine.pop("changeover", None)
    return parse_cell(tomlkit.dumps(file), cell.source)


def with_run_sizes(cell, seed):
    """The same cell with budgets, least runs and packs here and there."""
    random, file = Random(f"sizes {seed}"), tomlkit.parse(cell.text).unwrap()
    for machine in file["machines"].values():
        if random.random() < 0.4:
            machine["changeover_share"] = f"{random.randint(4, 30)}%"
        if random.random() < 0.2:
            machine["max_changeovers"] = f"{random.randint(10, 60)}/h"
    for part in file["parts"].values():
        if part.get("route") and random.random() < 0.4:
            part["pack"] = random.choice([2, 6, 24])
        if part.get("route") and random.random() < 0.4:
            random.choice([part, *part["route"]])["min_run"] = random.choice([5, 40, 150, "60 s"])
    return parse_cell(tomlkit.dumps(file), cell.source)


def with_plant_features(cell, seed, period_s=None):
    """The same cell with alternatives, batches, waits, fractions and spares here and there.

    With `period_s`, demand changes that often from the start of a simulation, and is sometimes zero.
    """
    random, file = Random(f"features {seed}"), tomlkit.parse(cell.text).unwrap()
    spare = {machine.name: 0.92 - machine.load for machine in cell.working_machines}
    for name, table in file["parts"].items():
        part = cell.parts[name]
        for step, operation in zip(table.get("route", ()), part.route, strict=True):
            if random.random() < 0.25:
                step["batch"] = random.choice([2, 12, 24])
                step["time"] = _seconds(operation.time_s * step["batch"])
            if random.random() < 0.2 and not operation.from_store:
                step["wait"] = _seconds(random.uniform(5, 200))
            other, share = random.choice(list(spare)), random.choice([0, 0, 0.1, 0.5, 0.8, 1])
            if random.random() < 0.4 and other != operation.machine and share * operation.load < spare[other]:
                spare[other] -= share * operation.load
                own = {"machine": step.pop("machine"), "share": 1 - share}
                step["either"] = [own, {"machine": other, "share": share}]
                file["machines"][operation.machine].pop("wheel", None)
        # What the fraction saves is sold, so that the component's machines have no more work than before.
        for component, pieces in part.inputs.items():
            if random.random() < 0.4:
                table["from"][component] = fraction = pieces * random.choice([0.25, 0.3, 0.75])
                if random.random() < 0.5:
                    file["parts"][component]["sold"] = f"{(pieces - fraction) * part.rate_per_s * 3600:.3f}/h"
    for table in file["parts"].values():
        if period_s and "demand" in table and random.random() < 0.7:
            usual = float(table["demand"].removesuffix("/h"))
            table["demand"] = [
                {
                    "from": datetime(2026, 1, 5) + timedelta(seconds=round(at * period_s)),
                    "rate": f"{usual * part:.3f}/h",
                }
                for at, part in enumerate(random.choices([0, 0.4, 0.8, 1], k=4))
            ]
    return parse_cell(tomlkit.dumps(file), cell.source)
