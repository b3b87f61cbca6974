"""Small cells for the tests of policies and bounds."""

from cellctl.cell.load import load_cell, parse_cell
from simulators.scenario import parse_scenario
from tests.support.commands import CELLS


def example(name, *replacements):
    cell = load_cell(CELLS / f"{name}.toml")
    text = cell.text
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return parse_cell(text)


def thin_loop(*replacements):
    """The loop with a tenth of the pieces, each ten times as slow: the same timetable, simulated sooner."""
    return example("loop", ('"1/s"', '"0.1/s"'), ("0.3 s", "3 s"), ("0.6 s", "6 s"), *replacements)


def one_machine(*parts, machine='setup = "10 s"'):
    """Parts A, B and so on, each given as pieces a second, seconds a piece, and more keys for the part."""
    lines = ["format = 1", "[machines.M]", machine]
    for name, (per_s, time_s, *more) in zip("ABCDEFGHIJKL", parts, strict=False):
        lines += [f"[parts.{name}]", f'demand = "{per_s}/s"', *more]
        lines.append(f'route = [{{ machine = "M", time = "{time_s} s" }}]')
    return parse_cell("\n".join(lines))


def scenario(cell, *lines):
    return parse_scenario("\n".join(["format = 1", *lines]), cell)


def stops(*each):
    tables = (
        f'{{ machine = "{name}", at = "{at_s:.1f} s", for = "{for_s:.1f} s" }}' for name, at_s, for_s in each
    )
    return f"stops = [{', '.join(tables)}]"


def time_for(cell, pieces):
    """The seconds in which the cell's machines handle so many pieces between them."""
    return pieces / sum(buffer.rate_per_s for buffer in cell.buffers.values())
