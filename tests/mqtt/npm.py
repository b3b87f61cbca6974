"""The programs in node/, which use npm's sparkplug-payload."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.waiting import tool

FOLDER = Path(__file__).parent / "node"


@contextmanager
def node_program(script, *arguments, stdout=subprocess.PIPE):
    if not (FOLDER / "node_modules").is_dir():
        pytest.skip(f"run `npm ci` in {FOLDER}")
    command = [tool("node"), FOLDER / script, *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=stdout, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


class Codec:
    def __init__(self, process):
        self._process = process

    def _ask(self, **request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def encode(self, *metrics, **keys):
        return bytes.fromhex(self._ask(encode={"timestamp": 1, "metrics": metrics} | keys))

    def decode(self, payload):
        return self._ask(decode=payload.hex())
