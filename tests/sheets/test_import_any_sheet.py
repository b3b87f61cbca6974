from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cellctl.errors import InputError
from tests.support.sheets import MATRIX, ROUTINGS, SHEETS, imported

CABINET = [line.split(";", 8) for line in (SHEETS / "cabinet.csv").read_text().splitlines()]
ODD = st.sampled_from(
    [
        *(
            "",
            "-",
            "0",
            "1e300",
            "1e-8",
            "1,500",
            "1.2.3",
            "0:00",
            "1:30",
            "99%",
            "100%",
            "5/ms",
            "2 months",
            "²",
        ),
        *(
            "Part",
            "Machine",
            "From",
            "To",
            "Used in",
            "Qty",
            "Unit",
            "Yield",
            "Scrap",
            "Rate",
            "min",
            "Total",
        ),
        *(
            "Door",
            "Door scrap",
            "Hinge",
            "Hinge.1",
            "Laser",
            "2 x Door",
            '"',
            "\x1b",
            "x" * 200,
            "Buffer size",
            "Cavities",
            "Basismenge",
            "Lot size",
            *("Min run", "Pack size", "Wait (h)", "Load size", "Alt machine", "Date", "2026-01-05", "W2"),
            "Status",
            "25:00:00",
        ),
    ]
)
EDITS = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20), ODD), max_size=3)


def edited(rows, edits):
    rows = [list(row) for row in rows]
    for row, column, text in edits:
        rows[row % len(rows)][column % len(rows[0])] = text
    return "\n".join(";".join(row) for row in rows)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(cabinet=st.booleans(), edits=EDITS, matrix_edits=EDITS)
def test_any_sheet_gives_a_cell_that_loads_or_a_refusal_that_names_it(tmp_path, cabinet, edits, matrix_edits):
    routings, matrix = ([line.split(",") for line in text.splitlines()] for text in (ROUTINGS, MATRIX))
    sheets = [edited(CABINET, edits)] if cabinet else [edited(routings, edits), edited(matrix, matrix_edits)]
    try:
        cell, said = imported(tmp_path, *sheets)
    except InputError as error:
        said = str(error)
        assert said.startswith(str(tmp_path))
    else:
        assert cell.operations
    assert "\x1b" not in said
