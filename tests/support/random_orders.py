"""Seeded cells for orders, and their books."""

import math
from datetime import date, timedelta
from random import Random

import tomlkit

from cellctl.cell.book import Book, Order
from cellctl.cell.load import parse_cell
from tests.support.random_cells import random_cell, with_plant_features, with_racks, with_run_sizes

START = date(2026, 1, 5)


def cell_for_orders(seed):
    """With assemblies, yields, scrap, rework, packs, batches, alternatives, tools and racks."""
    random = Random(f"orders {seed}")
    cell = random_cell(seed, products=(1, 3), load=(0.4, 0.8), setup_s=(60, 900))
    cell = with_run_sizes(cell, seed) if seed % 3 == 1 else cell
    cell = with_plant_features(cell, seed) if seed % 2 else cell
    file = tomlkit.parse(cell.text).unwrap() | {"early": "2 h"}
    for name, part in file["parts"].items():
        for key in ("demand", "sold", "supply"):
            part.pop(key, None)
        if "split" in part:  # A store feeds a step directly, and takes no rework back.
            shares = part["split"].items() if part["route"] else ()
            part["split"] = {it: share for it, share in shares if not cell.parts[it].is_raw}
        if part.get("route"):
            part["route"][0].pop("wait", None)
        for step in part.get("route", ()):
            if random.random() < 0.25:
                step["tool"] = random.choice(["T1", "T2"])
                file["tools"] = {step["tool"]: {"copies": random.choice([1, 1, 2])}}
        if random.random() < 0.15 and cell.parts[name].leaves and name != "Scrap":
            part["safety_stock"] = random.choice([5, 200])
    cell, spare = (
        parse_cell(tomlkit.dumps(file), cell.source),
        random.choice([[None], [0, 3, 40], [50, 400, None]]),
    )
    return with_racks(
        cell, lambda rack, least: None if (more := random.choice(spare)) is None else least + more
    )


def book_for(cell, seed, start=START):
    """Some lines are overdue, some come late, and some are for components or are covered by stock."""
    random = Random(f"book {seed}")
    parts = [
        name
        for name, part in cell.parts.items()
        if part.kept
        and not part.yields
        and (part.route or not part.is_raw)
        and name != "Scrap"
        and name[-1] != "r"
    ]
    orders = []
    for number in range(random.randint(1, 10)):
        due = start + timedelta(days=random.randint(-1, 5))
        received = random.choice([None, due - timedelta(days=2)])
        orders.append(Order(f"{number}", random.choice(parts), due, random.choice([1, 7, 60, 300]), received))
    return Book(tuple(orders), {name: random.randint(1, 80) for name in parts if random.random() < 0.3})


def job_shop(seed, load, weeks=20):
    """Three machines and twelve parts on routes of two to four steps. Lumpy orders come four weeks ahead."""
    random, machines = Random(f"shop {seed}"), ["M0", "M1", "M2"]
    routes = {
        f"P{number}": [
            (random.choice(machines), round(random.uniform(1, 8), 2)) for _ in range(random.randint(2, 4))
        ]
        for number in range(12)
    }
    file = {
        "format": 1,
        "early": "72 h",
        "machines": {name: {"setup": f"{random.randint(30, 90)} min"} for name in machines},
        "parts": {
            name: {"route": [{"machine": m, "time": f"{s} s"} for m, s in its]}
            for name, its in routes.items()
        },
    }
    first, days = 21, 7 * weeks - 21
    drawn = [
        (name, first + random.randrange(days), random.lognormvariate(0, 0.5))
        for name in routes
        for _ in range(days // 5)
    ]
    work_s = max(
        sum(size * s for name, _, size in drawn for m, s in routes[name] if m == it) for it in machines
    )
    orders = (
        Order(
            "",
            name,
            START + timedelta(day),
            math.ceil(size * load * days * 86_400 / work_s),
            START + timedelta(day - 28),
        )
        for name, day, size in drawn
    )
    return parse_cell(tomlkit.dumps(file)), Book(tuple(orders))
