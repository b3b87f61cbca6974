"""`cellctl orders` on generated plants, with its report.

Run `python -m benchmarks.orders`. Times are the process time of the whole command, and memory is its peak.
"""

import json
import random
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.releases import time_and_memory
from benchmarks.verdicts import Verdicts

START = date(2027, 1, 4)
LOAD = 0.65
SIZES = ((1_000, 100, 8, 12, 30), (10_000, 400, 20, 26, 120))
"""Orders, parts, machines, weeks, and the most seconds."""


def write_plant(folder: Path, kind: str, orders: int, parts: int, machines: int, weeks: int) -> None:
    """Presses: one step, on any of three, with a mould for every two parts. Routes: two to four steps."""
    chance, names = random.Random(orders), [f"M{number}" for number in range(machines)]
    lines = ["format = 1", "[machines]"]
    lines += [f'{name} = {{ setup = "{chance.randint(20, 60)} min" }}' for name in names]
    piece_s = []
    for part in range(parts):
        times_s = [round(chance.uniform(2, 10), 1) for _ in range(1 if kind == "presses" else 2 + part % 3)]
        if kind == "presses":
            able = json.dumps([names[(part // 2 + step) % machines] for step in range(3)])
            steps = [f'{{ machine = {able}, time = "{times_s[0]} s", tool = "T{part // 2}" }}']
        else:
            visited = zip(chance.sample(names, len(times_s)), times_s, strict=True)
            steps = [f'{{ machine = "{name}", time = "{time_s} s" }}' for name, time_s in visited]
        lines += [f"[parts.P{part}]", f"route = [{', '.join(steps)}]"]
        piece_s.append(sum(times_s))
    (folder / "cell.toml").write_text("\n".join(lines))
    order_s, rows = LOAD * machines * weeks * 604_800 / orders, ["Order,Part,Due date,Quantity"]
    for number in range(orders):
        part, due = chance.randrange(parts), START + timedelta(days=14 + chance.randrange(7 * weeks))
        rows.append(f"SO-{number},P{part},{due},{round(chance.uniform(0.2, 1.8) * order_s / piece_s[part])}")
    (folder / "orders.csv").write_text("\n".join(rows))


def measure(folder: Path) -> tuple[int, float, float]:
    """The late orders, the seconds and the megabytes."""
    files = [folder / "cell.toml", "--orders", folder / "orders.csv", "--report", folder / "report.html"]
    answer, process_s, megabytes = time_and_memory("orders", *files, "--start", START)
    return answer["orders"]["late"], process_s, megabytes


def main() -> None:
    verdicts = Verdicts()
    for *size, most_s in SIZES:
        for kind in ("presses", "routes"):
            with tempfile.TemporaryDirectory() as folder:
                write_plant(Path(folder), kind, *size)
                late, process_s, megabytes = measure(Path(folder))
            what = f"{size[0]:,} orders on {kind}"
            print(f"{what}: {process_s:.1f} s, {megabytes:.0f} MB, {late:,} late")
            verdicts.at_most(what, process_s, most_s, " s")
    verdicts.finish()


if __name__ == "__main__":
    main()
