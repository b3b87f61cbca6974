"""Exports whose headers mean something only in the system that wrote them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from cellctl.sheets.columns.measures import phrase


@dataclass(frozen=True)
class Erp:
    name: str
    signs: tuple[str, ...]
    """Any one of these patterns, found among the headers, shows the system. `&` joins several."""
    roles: Mapping[str, str]
    """By a pattern for the header. The first that fits counts, and an empty role changes nothing."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By role, where the header has none."""
    lines: str = ""
    """A pattern for the headers of a record's lines. Its other columns stand on its first row only."""
    remark: str = ""

    def role(self, header: str) -> str | None:
        return next((role for it, role in self.roles.items() if re.fullmatch(it, phrase(header))), None)


_OPERATIONS = "(?:operations|operation ids) per "
_LINES = "(?:bom lines|bom line ids|components) per "
_CENTRE = "(?:work center|workcenter id)"
_NAME = "(?: per (?:name|display name))?"

ERPS = (
    Erp(
        "SAP",
        ("vgw0[12]",),
        {},
        units={"scrap": "%"},
        remark="VGW01 is the setup and VGW02 the machine's time, as under the standard value key SAP1",
    ),
    Erp(
        "Business Central",
        ("run time unit of meas code", "operation no&type&no&run time"),
        # "No." is the work centre or, for that type, the machine centre within it.
        {"no": "machine", "lot size": "batch", "wait time": "wait_after"},
        remark="Run Time is for Lot Size pieces",
    ),
    Erp(
        "ERPNext",
        ("operation time operations",),
        {
            "item": "part",
            "quantity": "batch makes",
            "operation operations": "step",
            "workstation operations": "machine",
            "operation time operations": "time",
            "batch size operations": "cavities",
            "item code items": "component",
            "qty items": "quantity",
            "(?!fixed time).* (?:operations|items)|item name": "",
        },
        units={"time": "min"},
        lines=".* (?:operations|items)",
        remark="Operation Time is in minutes, for Quantity times Batch Size pieces",
    ),
    Erp(
        "Odoo",
        (f"{_OPERATIONS}{_CENTRE}.*", "manual duration|time cycle manual", "bill of material&work center"),
        {
            f"(?:product|product tmpl id|bill of material|bom id){_NAME}": "part",
            "quantity|product qty": "makes",
            f"(?:{_OPERATIONS})?(?:sequence|operation|name)": "step",
            f"(?:{_OPERATIONS})?{_CENTRE}{_NAME}": "machine",
            f"(?:{_OPERATIONS})?(?:duration|time cycle|manual duration|time cycle manual)": "time",
            f"(?:{_OPERATIONS})?{_CENTRE} per (?:setup time|time start)": "setup",
            f"{_LINES}(?:component|product id){_NAME}": "component",
            f"{_LINES}(?:quantity|product qty)": "quantity",
        },
        units={"time": "min", "setup": "min", "teardown": "min", "efficiency": "%"},
        lines=f"(?:{_OPERATIONS}|{_LINES}).*",
        remark="durations are in minutes, for one cycle of the work centre",
    ),
)


def erp_of(headers: Collection[str]) -> Erp | None:
    phrases = "\n".join(map(phrase, headers))
    for erp in ERPS:
        for sign in erp.signs:
            if all(re.search(f"(?m)^(?:{it})$", phrases) for it in sign.split("&")):
                return erp
    return None
