import random

import pytest

from cellctl.cell.load import load_cell, parse_cell
from cellctl.errors import InputError

STEP = '{machine="M0",time="1 s"}'


def cell_text(parts, machines=1, more=""):
    tables = "".join(f'M{n}.setup="1 s"\n' for n in range(machines))
    return f"format=1\n[machines]\n{tables}{more}\n[parts]\n" + "\n".join(parts)


def route(steps):
    return f'P={{demand="1/d",route=[{",".join([STEP] * steps)}]}}'


def test_a_cell_at_the_limits_loads():
    cell = parse_cell(cell_text([route(50_000)], machines=1000))
    assert (len(cell.machines), len(cell.operations)) == (1000, 50_000)


@pytest.mark.parametrize("scrap", ["S={}", "S={split={T=0.5}}\nT={}"])
def test_thousands_of_parts_may_share_one_scrap_bin_and_one_bolt(scrap):
    parts = [f'P{n}={{demand="1/s",from={{B=2}},split={{S=0.1}},route=[{STEP}]}}' for n in range(4000)]
    cell = parse_cell(cell_text([*reversed(scrap.splitlines()), "B={}", *parts]))
    assert (cell.parts["S"].rate_per_s, cell.parts["B"].rate_per_s) == pytest.approx((400, 8000))


def test_a_rework_loop_may_be_thousands_of_parts_long():
    parts = [f"P{n}={{split={{P{n + 1}=1.0}}}}" for n in range(1, 5000)]
    ends = [f'P0={{demand="1/s",split={{P1=1.0}},route=[{STEP}]}}', "P5000={split={P0=0.5}}"]
    assert parse_cell(cell_text([*ends, *parts])).parts["P2500"].rate_per_s == pytest.approx(2)


def tangle():
    chance = random.Random(1)
    splits = (",".join(f"P{m}=0.1" for m in chance.sample(range(1000), 6)) for _ in range(1000))
    return cell_text(f"P{n}={{split={{{split}}},route=[{STEP}]}}" for n, split in enumerate(splits))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: cell_text([route(50_001)]), "parts: 50,001 operations are more than the limit of 50,000"),
        (lambda: cell_text([route(1)], machines=1001), "machines: .* limit of 1,000"),
        (lambda: cell_text([route(2000)], more='M0.changeover.P.P="1 s"'), "limit of 500,000 pairs"),
        (tangle, "parts: .* within the limit"),
        (lambda: "a=[" + "1," * 1_000_001 + "]", "limit of 1,000,000 values"),
        (lambda: "a" + ".a" * 100_000 + "=1", "more than 32 dots"),
        (lambda: "a=" + "[" * 5000, "nested too deeply"),
        (lambda: "a=" + "{a.a.a.a.a.a.a.a=" * 200 + "1" + "}" * 200, "nested"),
        (lambda: "format=" + "9" * 5000, "a number is too long"),
        (lambda: cell_text([route(1).replace("1/d", "1 " * 500_000)]), "is not a number with a unit"),
        (lambda: "#" * (20 * 2**20 + 1), "larger than the limit of 20 MB"),
    ],
)
def test_a_file_beyond_a_limit_is_refused_in_a_few_words(tmp_path, text, message):
    (tmp_path / "cell.toml").write_text(text())
    with pytest.raises(InputError, match=message) as refusal:
        load_cell(tmp_path / "cell.toml")
    assert len(str(refusal.value)) < 1100
