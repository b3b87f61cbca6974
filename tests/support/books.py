"""Exports as an ERP would write them, and the body that sends them to the HMI."""

import base64
from datetime import UTC, datetime

START_S = datetime(2027, 1, 4, tzinfo=UTC).timestamp()
TWO_STEPS = """
format = 1
early = "6 h"
transport = "10 min"
machines = { Press.setup = "20 min", Weld.setup = "15 min" }
parts.Bracket.route = [{ machine = "Press", time = "60 s" }, { machine = "Weld", time = "50 s" }]
parts.Hinge.route = [{ machine = "Press", time = "40 s" }, { machine = "Weld", time = "70 s" }]
"""


def orders_text(orders):
    """Each is a number, a part, a Unix time and a quantity. Midnight would stand for its whole day."""
    rows = (
        f"{number},{part},{datetime.fromtimestamp(due_s, UTC):%Y-%m-%d %H:%M}:01,{quantity}\n"
        for number, part, due_s, quantity in orders
    )
    return "Order,Part,Due date,Quantity\n" + "".join(rows)


def stock_text(stock):
    return "Part,On hand\n" + "".join(f"{part},{pieces}\n" for part, pieces in dict(stock).items())


def upload(orders, stock, as_of_s, **more):
    """`orders` may be a file's text. Without `stock` there is no such file."""
    texts = {"orders": orders if isinstance(orders, str) else orders_text(orders)}
    texts |= {} if stock is None else {"stock": stock_text(stock)}
    files = {
        kind: {"name": f"{kind}.csv", "content": base64.b64encode(text.encode()).decode()}
        for kind, text in texts.items()
    }
    return files | {"as_of": datetime.fromtimestamp(as_of_s, UTC).isoformat()} | more
