"""The Structured Text block, held to the tag contract and to the simulated PLC."""

import re
from dataclasses import replace
from random import Random

import pytest

from cellctl.cell.load import parse_cell
from cellctl.control.handshake import LARGEST_NUMBER, Answer, Code, Command, Ending, PackML, following
from cellctl.links.tags import ALL_TAGS, FLAG_TAGS, STATUS_TAGS, WIDE_TAGS, command_tags, status_tags
from simulators import plc as reference
from simulators.physics.plant import Plant
from simulators.scenario import ScenarioFile
from tests.plc.press import BLOCK, FIRST_RELEASE
from tests.plc.structured_text import Instance, block_in, parse
from tests.support.commands import ROOT

# Raw pieces are so rare that the only ones are those that the test brings.
CELL = """
format = 1
machines.M.setup = "1 s"
parts.A = { demand = "1/week", route = [{ machine = "M", time = "0.5 s" }] }
parts.B = { demand = "1/week", route = [{ machine = "M", time = "0.5 s" }] }
"""
RECIPES = {"A.1": 1, "B.1": 2}
HALF_BEAT_MS = 125.0


@pytest.fixture(scope="module")
def parsed():
    return block_in(BLOCK)


def test_a_broken_block_does_not_parse():
    source = (BLOCK / "CellctlHandshake.st").read_text()
    with pytest.raises(SyntaxError):
        parse(source.replace("IF Restarting THEN", "IF Restarting"))


def what_strict_compilers_refuse(folder):
    text = "".join(path.read_text() for path in sorted(folder.glob("*.st")))
    code = re.sub(r"(?s)\(\*.*?\*\)", "", text)
    block = Instance(*block_in(folder))
    clashes = len(block.pins.types) - len({name.upper() for name in block.pins.types})
    assert text.isascii() and not clashes
    return set(re.findall(r"//|END_STRUCT(?!;)|LREAL", code)) | set(block.mixed_types())


def test_it_keeps_to_what_strict_compilers_and_small_plcs_take():
    assert what_strict_compilers_refuse(BLOCK) == set()
    refused = what_strict_compilers_refuse(FIRST_RELEASE)
    (comparison,) = refused - {"//", "END_STRUCT", "LREAL"}
    assert len(refused) == 4 and comparison.endswith("> OLDEST_COMMAND_BEATS")


def test_its_tags_and_codes_are_the_contracts(parsed):
    pins = Instance(*parsed).pins
    assert pins.Tags.types == {
        tag: "BOOL" if tag in FLAG_TAGS else "DINT" if tag in WIDE_TAGS else "INT" for tag in ALL_TAGS
    }
    for kind in (Code, Answer, Ending):
        prefix = f"{kind.__name__.upper()}_"
        codes = {name.removeprefix(prefix): n for name, n in vars(pins).items() if name.startswith(prefix)}
        assert codes == {code.name: code.value for code in kind}


class Twins:
    """The block on a plain machine, and the simulated PLC. Whatever happens to one happens to the other."""

    def __init__(self, parsed, beat=1):
        self.plant = Plant(parse_cell(CELL), ScenarioFile(format=1), 0)
        self.plc = reference.SoftPlc(self.plant.stations["M"], RECIPES)
        self.block = Instance(*parsed)
        self.pins, self.tags = self.block.pins, self.block.pins.Tags
        self.pins.RemoteEnabled = True
        self.waiting = dict.fromkeys(range(3), 0)
        self.left_ms = None
        self.now_s = 0.0
        self.settle()
        self.plc.beat = self.tags.PlcBeat = beat

    def settle(self):
        """Scans that take no time, until the block and its machine have nothing more to say."""
        pins, before = self.pins, None
        while before != (before := (dict(vars(pins)), dict(vars(self.tags)))):
            pins.RecipeKnown = pins.AskedRecipe in RECIPES.values()
            pins.ChangeoverPermitted = not (pins.AskedRecipe == 2 and self.plc.station.refused["B.1"])
            pins.PieceWaiting = self.waiting[pins.SetUpFor] > 0
            self.block.scan()
            pins.ScanMs = 0.0
            pins.PieceDone &= pins.MakePiece
            pins.ChangeoverDone &= pins.DoChangeover
            if self.left_ms is None and pins.MakePiece:
                self.waiting[pins.SetUpFor] -= 1
                self.left_ms = 500
            elif pins.DoChangeover and pins.SetUpFor == pins.TargetRecipe:
                pins.ChangeoverDone = True
            elif self.left_ms is None and pins.DoChangeover:
                self.left_ms, pins.SetUpFor = 1000, 0

    def compare(self):
        self.plant.agenda.run_until(self.now_s)
        self.settle()
        status = self.plc.status(self.now_s)
        assert {tag: getattr(self.tags, tag) for tag in STATUS_TAGS} == status_tags(status), self.now_s
        return status

    def half_a_beat(self):
        self.now_s += HALF_BEAT_MS / 1000
        self.plant.agenda.run_until(self.now_s)
        if self.now_s % reference.BEAT_S == 0:
            self.plc.tick(self.now_s)
        pins = self.pins
        pins.ScanMs = HALF_BEAT_MS
        if self.left_ms is not None and not pins.DownState:
            self.left_ms -= HALF_BEAT_MS
            if self.left_ms == 0:
                self.left_ms, pins.SetUpFor = None, pins.TargetRecipe
                pins.PieceDone, pins.ChangeoverDone = pins.MakePiece, pins.DoChangeover
        return self.compare()

    def hear(self, controller, beat):
        self.tags.CtlId, self.tags.CtlBeat = controller, beat
        self.plc.hear(self.now_s, controller, beat)

    def send(self, command, controller):
        vars(self.tags).update(command_tags(command, controller))
        self.plc.receive(self.now_s, command, intact=controller == self.plc.owner)

    def bring_piece(self, operation):
        self.waiting[RECIPES[operation]] += 1
        self.plant.racks[operation].send(self.now_s)

    def turn_key(self):
        self.pins.RemoteEnabled = not self.pins.RemoteEnabled
        self.plc.switch(self.now_s, self.pins.RemoteEnabled)

    def break_or_mend(self):
        (self.plc.station.resume if self.pins.DownState else self.plc.station.halt)(self.now_s)
        self.pins.DownState = 0 if self.pins.DownState else int(PackML.HELD)


def any_command(random, status, seq):
    code = random.choice([Code.SETUP, *[Code.RUN] * 5, Code.STOP])
    recipe = status.recipe if code == Code.RUN and status.recipe else random.choice([1, 2])
    starve_s = random.choice([0, 0.25, 0.75, 2])
    sound = Command(seq, code, recipe, random.randint(1, 6), starve_s, status.beat, status.boots)
    aged = {"beat": (status.beat - random.choice([12, 13]) - 1) % LARGEST_NUMBER + 1}
    flaws = [{"code": 4}, {"quota": 0}, {"recipe": 9}, {"recipe": 2}, {"boots": 5}, aged]
    return replace(sound, **random.choice(flaws)) if random.random() < 0.3 else sound


def test_it_behaves_as_the_simulated_plc_through_random_commands_and_faults(parsed):
    answers, endings = set(), set()
    for seed in range(2):
        random = Random(seed)
        twins = Twins(parsed, beat=LARGEST_NUMBER - 100)
        seq, hearing = LARGEST_NUMBER - 20, True
        for beat in range(1, 700):
            # Things happen between beats, since which of two at one instant comes first is not promised.
            twins.half_a_beat()
            hearing ^= random.random() < (0.02 if hearing else 0.05)
            if hearing:
                twins.hear(random.choice([7] * 9 + [8]), beat)
            status, chance = twins.compare(), random.random()
            if chance < 0.22:
                seq = following(seq)
                controller = (status.owner or 7) if random.random() < 0.95 else 99
                twins.send(any_command(random, status, seq), controller)
            elif chance < 0.26 and status.ack_seq:
                late = random.choice([seq, seq - 1 or LARGEST_NUMBER])
                twins.send(any_command(random, status, late), status.owner)
            elif chance < 0.36:
                twins.bring_piece(random.choice(list(RECIPES)))
            elif chance < (0.38 if status.remote else 0.6):
                twins.turn_key()
            elif chance > (0.8 if twins.pins.DownState else 0.97) and not twins.pins.MakePiece:
                # Not within a piece, which the simulated machine finishes even if it is no longer asked for.
                twins.break_or_mend()
            elif 0.7 < chance < 0.72:
                twins.plc.station.refused["B.1"] ^= 1
            twins.compare()
            status = twins.half_a_beat()
            answers.add(status.answer)
            endings.add(status.ending)
    assert (answers, endings) == (set(Answer), set(Ending) - {Ending.FAULT})


def running_twins(parsed):
    twins = Twins(parsed)
    twins.plc.station.set_up_for, twins.pins.SetUpFor = "A.1", 1
    for _ in range(3):
        twins.bring_piece("A.1")
    twins.hear(7, 1)
    twins.send(Command(1, Code.RUN, 1, 3, 0, 1, 1), 7)
    assert twins.compare().state == PackML.EXECUTE
    return twins


def test_a_piece_that_a_fault_interrupts_is_finished_and_counted_once(parsed):
    twins = running_twins(parsed)
    for _ in range(2):
        twins.half_a_beat()
        twins.break_or_mend()
        twins.compare()
    for _ in range(14):
        status = twins.half_a_beat()
    assert (status.made, status.ending) == (3, Ending.COMPLETE)


def test_a_blocked_run_waits_and_an_aborted_one_ends_as_a_fault(parsed):
    twins = running_twins(parsed)
    pins, tags = twins.pins, twins.tags
    pins.PieceDone = pins.OutputBlocked = True
    twins.settle()
    assert (tags.Made, tags.Blocked, tags.State, pins.MakePiece) == (1, True, PackML.SUSPENDED, False)
    pins.JobAborted = True
    twins.settle()
    assert (tags.ActiveSeq, tags.DoneSeq, tags.Ending) == (0, 1, Ending.FAULT)


def test_the_handshakes_page_lists_every_pin(parsed):
    page = (ROOT / "docs" / "reference" / "handshake.md").read_text()
    sections = [s for s in parsed[0].declarations if str(s).startswith(("VAR_IN", "VAR_OUT"))]
    pins = [str(item.variables[0].variable) for section in sections for item in section.items]
    assert len(pins) > 10
    assert [pin for pin in pins if f"| `{pin}` |" not in page] == []
