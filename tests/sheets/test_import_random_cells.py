"""Random cells, written as people and systems write them, and read back."""

import csv
import io
import random
from collections import Counter
from datetime import timedelta

import pytest

from cellctl.sheets.choices import quoted
from tests.support.sheets import figures, run, workbook

MACHINES = ["Saw", "Mill", "Lathe", "Press 1", "Wash"]
BASE_HEADERS = ["Base quantity", "Basismenge", "BMSCH", "Quantité de base", "Per", "Alapmennyiség"]
TOTALS = ["Total", "Subtotal", "Summe", "Sous-total", "Total {}", "{} Ergebnis", "Összesen"]
ORDINARY = {
    "Price": 3.25,
    "Description": "as drawn",
    "Gewicht (kg)": 0.4,
    "Pack size": 48,
    "Drawing no.": 4471,
}


class RandomSheet:
    """A cell's figures, a sheet of it, and what its author would answer."""

    def __init__(self, seed):
        self.random = chance = random.Random(seed)
        options = (
            "workbook",
            "merged",
            "base",
            "totals",
            "typed",
            "twice",
            "alternative",
            "numbers",
            "orders",
        )
        self.has = {option for option in options if chance.random() < 0.5}
        self.base = chance.choice(BASE_HEADERS)
        self.unit, self.unit_s = chance.choice([("s", 1), ("min", 60), ("h", 3600)])
        self.total, self.padded = chance.choice(TOTALS), chance.random() < 0.5
        self.figures, self.rows, self.orders = {}, [], [["Part", "Customer", "Demand/h"]]
        for part in chance.sample(["A", "Hinge", "00123", "Cap 2", "Öse"], chance.randint(1, 4)):
            self._add_part(part)
        self.answers = {
            f"--column batch={self.base}",
            "--blank batch=above",
            "--blank machine=above",
            "--unit setup=mm:ss",
            "--skip Machine=Összesen",
            "--repeats demand=add",
            "--repeats step=either",
            *(f"--keep {quoted(f'Machine={it}')}" for it in (*MACHINES, "Press 2")),
        }

    def _add_part(self, part):
        chance, has = self.random, self.has
        demand, rows = chance.randint(2, 40), []
        first = chance.choice([demand // 2, 1])
        self.orders += [[part, "North", first], [part, "South", demand - first]]
        base = chance.choice([1, 10, 100]) if "base" in has else 1
        for number, machine in enumerate(chance.sample(MACHINES, chance.randint(1, 4)), 1):
            seconds, setup_s = chance.randint(1, 10) * 9, chance.randint(2, 80) * 30
            self.figures[f"{part}.{number}"] = (machine, seconds, setup_s, demand)
            row = {"Part": part, "Step": 10 * number, "Machine": machine, "base": base, "Demand/h": demand}
            rows.append(row | {"time": seconds * base / self.unit_s, "setup": setup_s} | ORDINARY)
            self.rows.append(rows[-1])
            if "twice" in has and chance.random() < 0.3:
                self.rows.append(rows[-1] | {"Demand/h": None})
            # Without numbers for the steps, only the machines' names can show an alternative.
            if "alternative" in has and (
                machine == "Press 1" or ("numbers" in has and chance.random() < 0.2)
            ):
                self.rows.append(rows[-1] | {"Machine": "Press 2", "time": 2 * rows[-1]["time"]})
                del self.figures[name := f"{part}.{number}"]
                self.figures[f"{name}@{machine}"] = (machine, seconds, setup_s, demand / 2)
                self.figures[f"{name}@Press 2"] = ("Press 2", 2 * seconds, setup_s, demand / 2)
        # A total in an unknown word shows itself by its sums, so it needs more than one row.
        written = [it for it in self.rows if it.get("Part") == part]
        if "totals" in has and (self.total != "Összesen" or len(written) > 1):
            sums = {key: sum(row[key] for row in written) for key in ("time", "setup")}
            self.rows.append({"Machine": self.total.format(part)} | sums)

    def files(self):
        chance, has = self.random, self.has
        keys = ["Part", "Machine", "time", "setup", *chance.sample(sorted(ORDINARY), 2)]
        keys += (
            ["Step"] * ("numbers" in has) + ["base"] * ("base" in has) + ["Demand/h"] * ("orders" not in has)
        )
        chance.shuffle(keys)
        setup = f"Setup ({'mm:ss' if 'typed' in has else 'min'})"
        headers = {"time": f"Run time ({self.unit})", "setup": setup, "base": self.base}
        grid = [[headers.get(key, key) for key in keys]]
        grid += [
            [self._setup(row[key]) if key == "setup" else row.get(key) for key in keys] for row in self.rows
        ]
        areas = [area for at, key in enumerate(keys) for area in self._merge(grid, at, key)]
        return {"r": self._saved(grid, areas), "p": self._saved(self.orders, [])}

    def _setup(self, seconds):
        """As a spreadsheet keeps what was typed as minutes and seconds."""
        if "typed" not in self.has:
            return seconds / 60
        long = self.padded or seconds >= 24 * 60
        if "workbook" in self.has:
            return timedelta(minutes=seconds), "[h]:mm:ss" if long else "h:mm"
        return f"{seconds // 60}:{seconds % 60:02}" + ":00" * long

    def _merge(self, grid, at, key):
        """Saved as CSV, a merged cell keeps its value in its first row only."""
        mergeable = ("Part", "Machine", "base") + ("setup", "time", "Demand/h") * ("workbook" in self.has)
        if "merged" not in self.has or key not in mergeable:
            return
        top = 1
        for number in range(2, len(grid) + 1):
            if number < len(grid) and grid[number][at] == grid[top][at] is not None:
                grid[number][at] = None
                continue
            if number - top > 1:
                yield f"{chr(65 + at)}{top + 1}:{chr(65 + at)}{number}"
            top = number

    def _saved(self, grid, areas):
        if "workbook" in self.has:
            return workbook(areas, Sheet=grid)
        delimiter, mark = self.random.choice([",.", ";,", "\t."])
        csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(
            [f"{it:.6f}".replace(".", mark) if isinstance(it, float) else it for it in row] for row in grid
        )
        return text.getvalue()


def read_back(folder, seed):
    """The number of questions that it took."""
    sheet, given = RandomSheet(seed), []
    arguments, files = "r" + " --parts p" * ("orders" in sheet.has), sheet.files()
    while (outcome := run(folder, " ".join([arguments, *given]), **files)).question:
        answer = [it for it in outcome.offers if it in sheet.answers and it not in given]
        assert answer, f"seed {seed}: {outcome.question}"
        given += answer
    expected = {name: pytest.approx(it, abs=0.01) for name, it in sheet.figures.items()}
    assert figures(outcome.cell) == expected, f"seed {seed}"
    return len(given)


def test_a_random_cell_comes_back_as_itself_at_once_or_after_questions_and_never_as_another(tmp_path):
    questions = Counter(read_back(tmp_path, seed) for seed in range(150))
    assert 15 < questions[0] < 135
