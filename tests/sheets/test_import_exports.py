"""One cell as several systems and languages export it. The sheets are invented, with real headers."""

import pytest

from tests.support.sheets import SAMPLES, answered, figures

EXPORTS = SAMPLES / "exports"
CELL = {"A.1": ("SAW", 30, 360, 60), "A.2": ("MILL", 18, 900, 60), "B.1": ("MILL", 45, 900, 60)}
ANSWERS = {
    "sap-table.csv": "--skip LOEKZ=X",
    "erpnext.csv": '--skip "Is Default=0"',
    "odoo-for-import.csv": "--column batch=product_qty",
    "units-by-the-row.csv": '--column "time_unit=Standard format"',
}


def exported(name):
    return answered(EXPORTS, f'{name} --demand 60/h --setup "15 min"', ANSWERS.get(name))


@pytest.mark.parametrize("name", sorted(path.name for path in EXPORTS.iterdir()))
def test_an_export_gives_its_cell_with_no_needless_question(name):
    # ERPNext's bills have no setup time.
    expected = CELL | {"A.1": ("SAW", 30, 900, 60)} if name == "erpnext.csv" else CELL
    assert figures(exported(name)) == expected


@pytest.mark.parametrize("name", ["erpnext.csv", "odoo.csv"])
def test_an_exported_bill_gives_the_pieces_for_one_assembly(name):
    parts = exported(name).parts
    assert (parts["A"].inputs["Pin"], parts["B"].inputs) == (2, {"Pin": 3})
