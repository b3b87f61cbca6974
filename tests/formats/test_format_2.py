"""A journal as format 2 stores it, and the cell file that it ran. Like all samples, never regenerated."""

from contextlib import closing
from pathlib import Path

from cellctl.cell.load import load_cell
from cellctl.runtime.journal.writer import Journal
from tests.formats.samples import restored
from tests.support.commands import cellctl_json

SAMPLES = Path(__file__).parent / "2"


def test_the_cell_file_means_what_it_meant():
    cell = load_cell(SAMPLES / "cell.toml")
    sheets = [round(period.cell.operations["Sheet.1@Press"].rate_per_s * 3600, 6) for period in cell.periods]
    assert sheets == [9, 1.5]
    assert [(it.lot, it.time_s) for it in cell.parts["Lid"].route] == [(10, 20), (12, 50)]


def test_the_journal_is_read_replayed_across_its_change_of_demand_and_taken_up(tmp_path):
    restored(SAMPLES / "Press.journal.sql", tmp_path)
    kinds = [record["kind"] for record in cellctl_json("log", tmp_path)["records"]]
    assert (len(kinds), kinds.count("demand_changed")) == (31, 1)
    assert cellctl_json("replay", tmp_path)["journals"] == [
        {"machine": "Press", "decisions": 6, "difference": None}
    ]
    with closing(Journal(tmp_path / "Press.journal", "Press")) as journal:
        assert journal.checkpoint.state.decisions == 6
