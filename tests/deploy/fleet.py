"""Site files for a real network, and `cellctl deploy` on them."""

from cellctl.cli.deploy import Platform, deploy
from tests.deploy.rig import numbered, printed_site, write_cell, write_toml

ODD_NAMES = [
    "Press", "press", "Paint line/2", "Paint-line-2", "Paint line 2", "Süd", "Sud", "プレス", "旋盤",
    "hmi", "-h", ".", "..", "a+#", "1e3", "no", "50% \"on\" 'x' \\n", "$HOME ${X} $(Y) %i; `z`",
    "x" * 199 + "a", "x" * 199 + "b", "長" * 190 + ' "%I" ${X}',
]  # fmt: skip
LOGIN = {"ca_file": "pki/ca.crt", "user": "{client}", "password": {"env": "BROKER_PASSWORD"}}


def networked_site(folder, names, boxes=("box-1", "y")):
    site = printed_site(write_cell(folder / "cell.toml", numbered(*names)), "mqtt")
    site["broker"] = {"url": "mqtts://broker.example:8883"} | LOGIN
    for number, machine in enumerate(site["machines"].values()):
        machine["plc"] |= site["broker"] | {"topic": f"plc/{number}"}
        machine["box"] = boxes[number % len(boxes)]
    return site


def deployed(folder, site, *platforms, **flags):
    """In this process, which is quicker than the command."""
    site_file = write_toml(folder / "site.toml", site)
    deploy(folder / "cell.toml", site_file, folder / "out", [Platform(it) for it in platforms], **flags)
    return folder / "out"
