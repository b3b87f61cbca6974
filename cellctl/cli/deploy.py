"""`cellctl deploy`."""

import re
import sys
from collections import Counter
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from cellctl.cli.options import CellArgument, JsonOption, SiteOption, print_json
from cellctl.errors import InputError


class Platform(StrEnum):
    SYSTEMD = "systemd"
    COMPOSE = "compose"
    K3S = "k3s"


_CONTENTS = {
    "mosquitto": "the broker's access rules",
    "systemd": "each box's instances",
    "compose": "a Compose file for each box",
    "k3s": "Kubernetes manifests",
    "prometheus": "each box's metrics ports",
}


def deploy(
    cell_file: CellArgument,
    site: SiteOption,
    out: Annotated[Path, typer.Option(help="The folder to write in.", show_default=False)],
    platforms: Annotated[
        list[Platform] | None,
        typer.Option("--for", help="Only this, or fail. Without it, each that the site file allows."),
    ] = None,
    image: Annotated[
        str | None, typer.Option(help="The container image; cellctl:VERSION if not given.")
    ] = None,
    metrics: Annotated[
        str, typer.Option(metavar="[HOST:]PORT", help="The first controller's metrics port. The rest follow.")
    ] = "9700",
    hmi_box: Annotated[
        str | None, typer.Option(help="The HMI's box; the first machine's if not given.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Make the broker's access rules, and the files for systemd, Compose and k3s. None holds a secret."""
    from cellctl.cell.load import load_cell
    from cellctl.cell.names import printable
    from cellctl.cell.text import read_text
    from cellctl.deploy.folder import write_folder
    from cellctl.deploy.generate import Choices, generate
    from cellctl.deploy.systemd import ports_given_out
    from cellctl.links.listen import parse_listen_address
    from cellctl.site.file import parse_site
    from cellctl.site.schema import host_name

    if image is None:
        image = f"cellctl:{version('cellctl').replace('+', '-')}"
    elif not re.fullmatch(r"[A-Za-z0-9][\w.:/@-]*", image, re.ASCII):
        raise InputError(f'--image: "{printable(image)}" is not an image\'s name. Write it as NAME:TAG.')
    try:
        hmi_box = None if hmi_box is None else host_name(hmi_box)
    except ValueError as error:
        raise InputError(f"--hmi-box: {error}") from None
    address = parse_listen_address("--metrics", metrics)
    choices = Choices(
        [platform.value for platform in platforms or ()], image, address, hmi_box, ports_given_out(out)
    )
    cell, site_text = load_cell(cell_file), read_text(site)
    files, notes = generate(cell, parse_site(site_text, str(site), site.parent), site_text, choices)
    removed = write_folder(out, files)
    if as_json:
        print_json({"written": list(files), "removed": removed, "notes": notes})
        return
    for folder, count in Counter(name.partition("/")[0] for name in files).items():
        print(printable(f"{out / folder}: {_CONTENTS[folder]} ({count} file{'s' * (count > 1)})"))
    for name in removed:
        print(printable(f"{out / name}: removed, since it is no longer needed"))
    for note in notes:
        print(printable(note), file=sys.stderr)
