"""What `/api/orders` takes and gives. Times are ISO 8601, in the cell's zone."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from cellctl.sheets.answers import Answers
from hmi.orders.store import BookState


class SentFile(BaseModel):
    model_config = ConfigDict(extra="forbid", val_json_bytes="base64")

    name: Annotated[str, Field(min_length=1, max_length=255)]
    content: bytes
    """In Base64."""


class Upload(BaseModel):
    model_config = ConfigDict(extra="forbid", val_json_bytes="base64")

    orders: SentFile | None = None
    stock: SentFile | None = None
    as_of: Annotated[str, Field(max_length=50)]
    """When the files were exported."""
    answers: Answers = Answers()
    """Named after the flags of `cellctl orders`."""
    preview: bool = False
    """Keep it as a draft, for someone to accept."""


class BookView(BaseModel):
    id: int
    state: BookState
    sent_by: str
    sent_at: str
    as_of: str | None
    why: str | None
    """It was held or refused, or would be held."""
    settled_by: str | None
    """Who accepted or discarded it."""
    orders: int | None
    read: list[str]
    """What was read of the files, in sentences."""
    changes: list[str]
    """Against the book before it."""


class OrderRow(BaseModel):
    order: str
    part: str
    due: str
    quantity: int
    short: int
    """At its due date."""
    done_at: str | None
    state: Literal["late", "endangered", "on_time", "ready"]
    cause: dict[str, Any] | None
    """Its `kind` and `text`, and the `machine` or `tool` to look at."""


class Wait(BaseModel):
    """A machine that can't work, with what others wait for it to give up."""

    machine: str
    keeps: list[str]
    absent_by: str | None
    """Who has had the cell planned without it."""


class OrdersView(BaseModel):
    book: BookView | None
    held: BookView | None
    books: list[BookView]
    """The latest, newest first, without `read` and `changes`."""
    problem: str | None
    """Why there is no present plan or forecast."""
    forecast_at: str | None
    """None until the present book has one."""
    due: int
    late: int
    endangered: int
    matching: int
    rows: list[OrderRow]
    """Late ones first, then the endangered, each by due date."""
    out_of_work: list[Wait]
    counted: dict[str, int]
    """By part, the last live count of its finished stock."""
