"""What the site file says of any connection, whatever its protocol."""

import ipaddress
import os
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import model_validator

from cellctl.cell.document import Table
from cellctl.cell.text import read_text
from cellctl.errors import InputError


class Secret(Table):
    """Where a secret is kept. The site file never holds one."""

    env: str | None = None
    """The environment variable that holds it."""
    file: str | None = None
    """The file that holds it."""

    @model_validator(mode="before")
    @classmethod
    def _not_inline(cls, data: object) -> object:
        if isinstance(data, str):
            raise ValueError(
                'a secret does not belong in this file. Write { env = "NAME" } or { file = "path" }.'
            )
        return data

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError('give one of env and file, as in { env = "NAME" }.')
        return self

    def reveal(self, folder: Path) -> str:
        """`folder` is the site file's, from which relative paths start."""
        if self.file is not None:
            return read_text(folder / self.file).rstrip("\r\n")
        if self.env is None or self.env not in os.environ:
            raise InputError(f"The environment variable {self.env} is not set. Set it to the secret.")
        return os.environ[self.env]


class Endpoint(Table):
    url: str
    """The server's address."""
    user: str | None = None
    """The name to log in with."""
    password: Secret | None = None
    """Where the password is kept."""
    allow_unsecured: bool = False
    """Permits a link without encryption to another computer."""

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
