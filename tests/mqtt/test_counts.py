"""Levels, scaling, and counters that wrap and reset."""

import random

import pytest

from cellctl.errors import InputError
from cellctl.links.image import Image, Unknown
from cellctl.site.counter_pair import SETTLE_S
from cellctl.site.counts import Count, Counter
from cellctl.site.file import parse_site
from tests.mqtt.sensors import JSON, site_with

PAIR = {"in": "I", "out": "O", "bits": 16, "max": 500}


class Buffer:
    def __init__(self, **keys):
        self.now_s = 0.0
        self._image = Image(None, 30, clock=lambda: self.now_s)
        self._counter = Counter("A.1", Count.model_validate(keys))

    def __call__(self, *values, after_s=0.1):
        self.now_s += after_s
        self._image.update({point.signal: v for point, v in zip(self._counter.points, values, strict=True)})
        count = self._counter.read(self._image)
        return None if isinstance(count, Unknown) else count


@pytest.mark.parametrize(
    ("keys", "value", "count"),
    [
        ({}, 0, 0),
        ({}, -1, None),
        ({}, 2.5, None),
        ({}, 65535, None),
        ({}, float("nan"), None),
        ({"max": 70_000}, 65535, 65535),
        ({"max": 100}, 100, 100),
        ({"max": 100}, 101, None),
        ({"scale": 24}, 3, 72),
        ({"scale": 4, "offset": -10}, 5.1, 10),
        ({"scale": 4}, -0.05, 0),
        ({"scale": 4}, -0.2, None),
        ({"scale": 0.01}, -1, None),
        ({"scale": -0.5, "offset": 100}, 40, 80),
        ({"scale": 1e9}, 1e308, None),
    ],
)
def test_a_level_is_scaled_and_must_be_possible(keys, value, count):
    assert Buffer(tag="L", **keys)(value) == count


@pytest.mark.parametrize(
    ("readings", "counts"),
    [
        pytest.param([(65530, 65500), (4, 65500), (4, 2)], [30, 40, 2], id="wrap, one at a time"),
        pytest.param([(65535, 65530), (0, 65530), (1, 65530)], [5, 6, 7], id="wrap through 0"),
        pytest.param([(4, 65530)], [10], id="start between the two wraps"),
        pytest.param([(32767, 32760), (-32768, 32760), (-32760, -32768)], [7, 8, 8], id="signed"),
        pytest.param([(900, 860), (0, 0), (3, 1)], [40, 40, 42], id="both reset"),
        pytest.param([(900, 860), (0, 860), (0, 0), (3, 1)], [40, 40, 40, 42], id="in resets first"),
        pytest.param([(900, 860), (900, 0), (2, 0), (3, 1)], [40, 40, 42, 42], id="out resets first"),
        pytest.param([(900, 860), (0, 860), (5, 861)], [40, 40, 44], id="only in resets"),
        pytest.param([(900, 860), (900, 0), (901, 5)], [40, 40, 36], id="only out resets"),
        pytest.param([(65500, 65300), (0, 0)], [200, 200], id="a reset near the top is no wrap"),
        pytest.param([(65520, 65500), (0, 65500), (3, 65500)], [20, 20, 23], id="nor is the step after it"),
        pytest.param([(300, 290), (0, 290), (301, 290)], [10, 10, 11], id="a passing 0"),
        pytest.param([(40, 30), (-1, 30), (41, 30)], [10, None, 11], id="a passing -1"),
        pytest.param([(40, 30), (30000, 30), (41, 30)], [10, None, 11], id="a spike"),
        pytest.param([(100, 90), (98, 90), (101, 90)], [10, None, 11], id="a step back"),
        pytest.param([(5, 5), (5, 6), (6, 6)], [0, None, 0], id="out is heard before in"),
        pytest.param([(70000, 1), (1.5, 1), (Unknown("bad"), 1)], [None] * 3, id="not a counter's value"),
    ],
)
def test_the_machines_own_counters(readings, counts):
    buffer = Buffer(**PAIR)
    assert [buffer(*pair) for pair in readings] == counts


def test_another_devices_reset_loses_the_level_until_a_piece_comes_in():
    buffer = Buffer(source="eye", **PAIR)
    readings = [(900, 860), (0, 0), (0, 4), (2, 4), (2, 5)]
    assert [buffer(*pair) for pair in readings] == [40, None, None, 2, 1]


def test_counters_that_stay_impossible_start_afresh_without_a_person():
    buffer = Buffer(**PAIR)
    assert [buffer(5000, 3), buffer(5001, 3), buffer(5002, 3, after_s=SETTLE_S)] == [None] * 3
    assert [buffer(5002, 3), buffer(5005, 3), buffer(5005, 6)] == [None, 3, 0]


def test_counters_of_trays_are_scaled():
    assert Buffer(scale=24, **PAIR)(10, 7) == 72


@pytest.mark.parametrize("source", [None, "eye"])
@pytest.mark.parametrize("resets", [False, True])
def test_wraps_and_resets_never_give_more_pieces_than_there_are(source, resets):
    known = total = 0
    for seed in range(30):
        dice = random.Random(seed)
        buffer = Buffer(source=source, **PAIR | {"bits": 10, "max": 200})
        level, left = dice.randrange(100), dice.randrange(1024)
        counters = [(left + level) % 1024, left]
        for step in range(1500):
            side = dice.randrange(2)
            moved = min(dice.randint(1, 4), level if side else 200 - level)
            level += -moved if side else moved
            counters[side] = (counters[side] + moved) % 1024
            count = buffer(*counters)
            if resets and dice.random() < 0.004 and max(counters) < 1020:
                for side in dice.choice([[0], [1], [0, 1], [1, 0]]):
                    counters[side] = 0
                    count = buffer(*counters, after_s=dice.choice([0.1, 40]))
            total, known = total + 1, known + (count is not None)
            assert count is None or count <= level, (seed, step)
            assert resets or count is None or count >= level - 8, (seed, step)
    assert known > total / 2


@pytest.mark.parametrize(
    ("connection", "count", "complaint"),
    [
        (JSON, 'in = "I"', r'"A.1": counters come as two tags'),
        (JSON, 'in = "I", out = "O"', "counters need bits"),
        (JSON, 'in = "I", out = "O", bits = 8, max = 200', r"\.max: 8-bit counters"),
        (JSON, 'in = "I", out = "O", bits = 16, max = 9, tag = "L"', r"\.tag: this is for a level"),
        (JSON, 'tag = "L", bits = 16', r"\.bits: only counters wrap"),
        (JSON, 'tag = "L", scale = 0', r"\.scale: a scale of 0"),
        (JSON, 'tag = "L", topic = "a/+"', r"\.topic: \+ and #"),
        (JSON, 'tag = "L", payload = "bare"', r"\.tag: a bare value has no tags"),
        (JSON, 'payload = "kepware"', r"\.tag: missing"),
        ('link = "sparkplug", group = "g", node = "n"', 'tag = "L", topic = "t"', 'are for link = "mqtt"'),
    ],
)
def test_a_count_that_can_not_work_is_refused_by_its_key(cell, connection, count, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_site(site_with("mqtt://localhost", connection, a=count)).check(cell)
