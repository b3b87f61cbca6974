"""`cellctl send-orders`."""

import os
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from cellctl.cli.book_options import NO_BOOK, BookOptions, takes_book
from cellctl.cli.options import JsonOption, print_json
from cellctl.errors import CellctlError, InputError

_ONE_EXPORT_S = 3600.0


@takes_book
def send_orders(
    url: Annotated[str, typer.Argument(metavar="URL", help="The HMI, as in https://box:8080.")],
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the files were exported. Without it, their time.")
    ] = None,
    ca: Annotated[Path | None, typer.Option(help="The HMI's certificate, or its issuer's, as PEM.")] = None,
    as_json: JsonOption = False,
    book: BookOptions = NO_BOOK,
) -> None:
    """Hand a book to a running HMI, as the account in CELLCTL_USER and CELLCTL_PASSWORD.

    The status is 1 if the book is held for a person or can't be delivered, and 2 if it is refused.
    """
    from cellctl.orders.sending import HmiClient, upload_of

    if not (book.orders or book.stock):
        raise InputError("There is nothing to send. Give --orders and --stock.")
    name, password = os.environ.get("CELLCTL_USER"), os.environ.get("CELLCTL_PASSWORD")
    if not (name and password):
        raise InputError(
            "CELLCTL_USER and CELLCTL_PASSWORD must name an account of the HMI."
            " Make one there with: cellctl accounts add NAME --role orders"
        )
    # The time comes first: a file that is replaced meanwhile must not lend its time to the old content.
    dated = as_of or _time_of([it for it in (book.orders, book.stock) if it])
    upload = upload_of(book.orders, book.stock, book.answers, dated)
    client = HmiClient(url, ca)
    client.log_in(name, password)
    answer = client.send(upload)
    print(*answer["read"], *answer["changes"], sep="\n", file=sys.stderr)
    if as_json:
        print_json(answer)
    if answer["state"] != "accepted":
        raise CellctlError(f"The book is held. {answer['why']} Accept or discard it on the Orders screen.")
    if not as_json:
        print(f"The book of {answer['as_of']} is in force.")


def _time_of(paths: list[Path]) -> str:
    """The stock's, if there is one, since pieces are reckoned from that."""
    try:
        times_s = [path.stat().st_mtime for path in paths]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Check its name.") from None
    if max(times_s) - min(times_s) > _ONE_EXPORT_S:
        raise InputError(
            f"{paths[0]} and {paths[1]} were written more than an hour apart, and must be of one moment."
            " Export both anew, or give --as-of."
        )
    return datetime.fromtimestamp(times_s[-1], UTC).isoformat()
