"""The layout that `inspect` writes: what it understood of some files, as settings for the user to correct."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from edgecm.archive.channels import RECORD_NUMBER
from edgecm.archive.scales import ELECTRICAL, IN_G
from edgecm.archive.settings import LAYOUT_FORMAT, LAYOUT_VERSION, ArchiveSettings

_EXAMPLES = {
    "rate": 12800,
    "channel": ["axial", "radial"],
    "unit": ["m/s2"],
    "sensitivity": ["100mV/g"],
    "rename": ["ch1=axial"],
    "missing": [-9999],
    "rpm_from": "speed",
    "time_column": "none",
    "time_unit": "ms",
    "date_order": "dmy",
    "where": ["sensor=DE"],
    "encoding": "cp1251",
    "skip_rows": 3,
    "delimiter": "semicolon",
    "decimal": "comma",
    "rows": "wrapped",
}
_MOST_NOTES = 20


def layout_text(given: ArchiveSettings, channels: Sequence[dict[str, Any]], notes: Sequence[str]) -> str:
    """`channels` are as `survey` gives them. What differs among them, or was only assumed, is not set."""
    values = given.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={"layout"})
    if given.scada:
        values["scada"] = str(given.scada.absolute())
    understood = _understood(channels)
    values = {name: value for name, value in understood.items() if value} | values
    return "\n".join(_lines(values, notes)) + "\n"


def _understood(channels: Sequence[dict[str, Any]]) -> dict[str, Any]:
    rates = {each["rate_hz"] for each in channels}
    units = {
        RECORD_NUMBER.sub("*", each["name"]): (each["unit"] or "").partition(", at")[0] for each in channels
    }
    n_assets = len({each["asset"] for each in channels})
    is_in_all = (
        len(channels) == n_assets * len(units)
        and len({(each["asset"], each["samples"]) for each in channels}) == n_assets
    )
    return {
        "rate": rates.pop() if len(rates) == 1 else None,
        "channel": list(units) if is_in_all else None,
        "unit": [f"{name}={unit}" for name, unit in units.items() if unit in (*IN_G, *ELECTRICAL)],
    }


def _lines(values: dict[str, Any], notes: Sequence[str]) -> Iterator[str]:
    yield "# How edgecm reads these files. Correct it, and give it to any command as --layout."
    yield "# A line here decides over what a file says, and a flag over a line here."
    for note in notes[:_MOST_NOTES]:
        printable = "".join(each if each.isprintable() else " " for each in note)
        yield from textwrap.wrap(printable, 108, initial_indent="#   ", subsequent_indent="#     ")
    yield f'format = "{LAYOUT_FORMAT}"\nversion = {LAYOUT_VERSION}'
    for name, value in (
        values | {name: each for name, each in _EXAMPLES.items() if name not in values}
    ).items():
        yield f"\n# {ArchiveSettings.model_fields[name].description}"
        yield f"{'' if name in values else '#'}{name} = {json.dumps(value, ensure_ascii=False)}"
