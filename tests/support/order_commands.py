"""Run a command on a cell and a book that are given as text."""

import json

from typer.testing import CliRunner

from cellctl.cli.main import build_app
from cellctl.errors import CellctlError

START = "2027-01-04"
SAW = """
early = "0 s"
machines = { Saw = { setup = "1 h" } }
parts.A.route = [{ machine = "Saw", time = "36 s" }]
parts.B.route = [{ machine = "Saw", time = "36 s" }]
"""
"""A hundred pieces an hour, day and night."""


class Ran:
    def __init__(self, *arguments):
        arguments = list(map(str, arguments))
        result = CliRunner().invoke(build_app(arguments), arguments)
        error = result.exception
        if error and not isinstance(error, CellctlError | SystemExit):
            raise error
        failed = isinstance(error, CellctlError)
        self.status = error.exit_status if failed else result.exit_code
        self.out, self.bytes = result.stdout, result.stdout_bytes
        self.said = result.stderr + (str(error) if failed else "")

    @property
    def json(self):
        return json.loads(self.out)


def run(folder, command, cell, *flags, orders=None, stock=None, scenario=""):
    """`orders` are rows of Part, Due date and Quantity, unless they have a header. With None as the
    scenario, nothing says when to start."""

    def saved(name, text):
        (folder / name).write_text(text, encoding="utf-8")
        return folder / name

    arguments = [command, saved("cell.toml", f"format = 1\n{cell}"), *flags]
    if orders is not None:
        header = "" if "Quantity" in orders else "Part,Due date,Quantity\n"
        arguments += ["--orders", saved("orders.csv", header + orders)]
    if stock is not None:
        arguments += ["--stock", saved("stock.csv", f"Part,On hand\n{stock}")]
    if scenario is not None and command == "orders":
        arguments += ["--start", START]
    elif scenario is not None and command in ("simulate", "compare", "size"):
        arguments += ["--scenario", saved("start.toml", f"format = 1\nstart = {START}\n{scenario}")]
    return Ran(*arguments)
