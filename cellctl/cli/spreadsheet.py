"""Users' text in a CSV file stays text when a spreadsheet opens it."""

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def text_cell(value: object) -> str:
    """None is an empty cell, and a number stays a number."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    risky = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r", "\n"))
    return f"'{value}" if risky else value
