"""The examples in the pages on MQTT and counts."""

import re

import pytest

from cellctl.site.file import parse_site
from tests.mqtt.test_payloads import Reader
from tests.support.commands import ROOT

REFERENCE = ROOT / "docs" / "reference"


@pytest.mark.parametrize("page", ["mqtt.md", "counts.md"])
def test_every_site_file_example_is_valid(page):
    examples = re.findall(r"(?s)```toml\n(.*?)```", (REFERENCE / page).read_text(encoding="utf-8"))
    assert examples
    for example in examples:
        parse_site(f"format = 1\n[machines]\n{example}")


def test_every_example_of_a_payload_or_a_path_gives_12():
    page = (REFERENCE / "counts.md").read_text(encoding="utf-8")
    payloads = re.findall(r"(?m)^\| `([a-z-]+)`[^|]*\| `([{1][^`]*)`[^|]*\|([^|]*)\|[^|]*\|$", page)
    paths = re.findall(r"(?m)^\| `([^`]+)` \| `(\{[^`]*)`[^|]*\|$", page)
    assert (len(payloads), len(paths)) == (8, 4)
    for payload, message, tags in payloads + [("json", message, f"`{path}`") for path, message in paths]:
        for tag in re.findall("`([^`]+)`", tags) or [""]:
            assert Reader(payload, tag)(message) == 12
