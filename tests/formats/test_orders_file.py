"""The planner's file, as its format 1 stores it. Like all samples, never regenerated."""

from contextlib import closing
from datetime import datetime
from pathlib import Path

from cellctl.cell.load import parse_cell
from cellctl.orders.kept_books import accepted_books
from hmi.orders.lists import Lists
from hmi.orders.store import Store
from hmi.orders.tally import Tally
from tests.formats.samples import restored
from tests.support.books import START_S, TWO_STEPS


def test_the_book_what_was_made_since_and_what_was_granted_are_still_known(tmp_path):
    restored(Path(__file__).parent / "1/hmi.orders.db.sql", tmp_path)
    cell = parse_cell(TWO_STEPS)
    with closing(Store(tmp_path)) as store:
        ((as_of_s, book),) = accepted_books(tmp_path / "hmi.orders.db", START_S)
        tally = Tally(cell, store)
        assert (as_of_s, book.stock) == (START_S + 1800, {"Bracket": 30})
        assert book.orders[0].due == datetime(2027, 1, 4, 14, 0, 1)
        assert tally.movements.since(as_of_s, None)["Bracket"] == tally.floor(()).made["Bracket.2"] == 90
        assert Lists(cell, store, None).claims["Press"].totals["Bracket.1"] == 190
