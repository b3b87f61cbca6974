"""`cellctl changes`."""

from typing import TYPE_CHECKING

from cellctl.cell.names import printable
from cellctl.cli.options import (
    DEFAULT_STATE_DIR,
    CellArgument,
    JsonOption,
    SiteOption,
    StateDirOption,
    print_json,
)
from cellctl.errors import CellctlError, InputError

if TYPE_CHECKING:
    from cellctl.runtime.preview import Preview

_OUTCOMES = {
    "taken": "would take these files",
    "refused": "would refuse these files",
    "retired": "would stop, since it has no work left",
    "new": "has not run in this state folder. Start its controller",
}


def changes(
    cell_file: CellArgument,
    site_file: SiteOption,
    state_dir: StateDirOption = DEFAULT_STATE_DIR,
    as_json: JsonOption = False,
) -> None:
    """Say what a reload would change, carry over, strand or refuse. Nothing is written."""
    from cellctl.cell.load import load_cell
    from cellctl.runtime.preview import journals_in, preview
    from cellctl.site.file import load_site

    cell, site = load_cell(cell_file), load_site(site_file)
    if not state_dir.is_dir():
        raise InputError(
            f"--state-dir: there is no folder {state_dir}. Name the one that the controllers use."
        )
    found = {name: preview(name, cell, site, path) for name, path in journals_in(state_dir, cell).items()}
    refusals = {name: it.refusal for name, it in found.items() if it.refusal is not None}
    if as_json:
        print_json({"ok": not refusals, "machines": {name: _as_json(it) for name, it in found.items()}})
    else:
        for name, it in found.items():
            _print(name, it)
    if refusals:
        error = InputError if any(isinstance(it, InputError) for it in refusals.values()) else CellctlError
        raise error(printable(f"{', '.join(refusals)} would go on with the old files."))


def _as_json(it: "Preview") -> dict[str, object]:
    return {
        "outcome": it.outcome,
        "changed": it.account.changed,
        "carried": it.account.carried,
        "stranded": it.account.left,
        "warnings": it.warnings,
        "refusal": it.refusal and str(it.refusal),
        "confirm": getattr(it.refusal, "value", None),
    }


def _print(name: str, it: "Preview") -> None:
    account = it.account
    quiet = it.outcome == "taken" and not account.changed
    print(
        printable(f"{name} {_OUTCOMES[it.outcome]}." + " Its operations and wiring stay as they are." * quiet)
    )
    for label, lines in (
        ("changes", account.changed),
        ("carried", [] if quiet else account.carried),
        ("WARNING", it.warnings),
        ("STRANDED", account.left),
        ("REFUSED", str(it.refusal or "").splitlines()),
    ):
        for line in lines:
            print(printable(f"  {label}: {line}", 2000))
