"""`cellctl accounts`."""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cellctl.cli.options import DEFAULT_STATE_DIR, JsonOption, StateDirOption, print_json
from cellctl.errors import CellctlError, InputError

if TYPE_CHECKING:
    from hmi.access.accounts import Accounts

accounts = typer.Typer(
    help="Say who may log in to the operator's screens. A running HMI follows at once.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Name = Annotated[str, typer.Argument(metavar="NAME", help="Recorded with each action.", show_default=False)]
Role = Literal["viewer", "operator", "planner", "orders"]
_ROLES = (
    "A viewer only looks, a planner also handles orders, and an operator does all. orders only sends books."
)
FromStdin = Annotated[
    bool, typer.Option("--password-stdin", help="Read the password from standard input, without asking.")
]


@accounts.command()
def add(
    name: Name,
    role: Annotated[Role, typer.Option(help=_ROLES)] = "viewer",
    state_dir: StateDirOption = DEFAULT_STATE_DIR,
    password_stdin: FromStdin = False,
) -> None:
    """Add an account."""
    with _opened(state_dir, create=True) as book:
        name = book.new_name(name)
        book.add(name, role, _password(password_stdin))
    may = (
        "send order books" if role == "orders" else f"log in as {'an' if role == 'operator' else 'a'} {role}"
    )
    print(f"{name} can now {may}.")


@accounts.command("list")
def list_accounts(state_dir: StateDirOption = DEFAULT_STATE_DIR, as_json: JsonOption = False) -> None:
    """List the accounts and their roles."""
    with _opened(state_dir) as book:
        roles = book.roles()
    if as_json:
        print_json({"accounts": {name: {"role": role} for name, role in roles.items()}})
    else:
        print("\n".join(f"{role:9} {name}" for name, role in roles.items()) or "There are no accounts.")


@accounts.command()
def password(
    name: Name, state_dir: StateDirOption = DEFAULT_STATE_DIR, password_stdin: FromStdin = False
) -> None:
    """Set a new password, and log the account out everywhere."""
    with _opened(state_dir) as book:
        book.set_password(book.known_key(name), _password(password_stdin))
    print(f"{name} has a new password, and is logged out everywhere.")


@accounts.command("role")
def change_role(
    name: Name,
    role: Annotated[Role, typer.Argument(show_default=False)],
    state_dir: StateDirOption = DEFAULT_STATE_DIR,
) -> None:
    """Change an account's role."""
    with _opened(state_dir) as book:
        book.set_role(name, role)
    print(f"{name} now has the role {role}.")


@accounts.command()
def remove(name: Name, state_dir: StateDirOption = DEFAULT_STATE_DIR) -> None:
    """Remove an account, and log it out everywhere. Its name stays in the history."""
    with _opened(state_dir) as book:
        book.remove(name)
    print(f"{name} is removed.")


@contextmanager
def _opened(folder: Path, *, create: bool = False) -> Iterator["Accounts"]:
    from cellctl.runtime.logs import configure_logs
    from hmi.access.accounts import ACCOUNTS, Accounts

    configure_logs()
    try:
        if not create and not folder.is_dir():
            raise InputError(f"--state-dir: there is no folder {folder}. Name the one that the HMI uses.")
        with closing(Accounts(folder)) as book:
            yield book
    except (sqlite3.Error, PermissionError) as error:
        raise CellctlError(f"{folder / ACCOUNTS.name}: {error}. Nothing was changed.") from None


def _password(from_stdin: bool) -> str:
    if from_stdin:
        return sys.stdin.buffer.readline(10_000).decode(errors="surrogateescape").rstrip("\r\n")
    if not sys.stdin.isatty():
        raise InputError("There is no terminal at which to ask for the password. Add --password-stdin.")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
