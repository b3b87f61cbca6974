"""Run cellctl as a user does."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
CELLS = ROOT / "examples" / "cells"
SCENARIOS = ROOT / "examples" / "scenarios"
CELLCTL = [sys.executable, "-m", "cellctl"]


def cellctl(*arguments, status=0, timeout=200, **options):
    result = subprocess.run(
        [*CELLCTL, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stderr
    return result


def cellctl_json(*arguments, **options):
    return json.loads(cellctl(*arguments, "--json", **options).stdout)
