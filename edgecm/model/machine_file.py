"""A machine from its TOML file, or from flags."""

import difflib
import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field, ValidationError

from edgecm.common.errors import InputError, VersionError, first_problem
from edgecm.common.files import read_toml
from edgecm.model.components import Bearing, BearingFields, Planetary, Shaft, Zone
from edgecm.model.machine import Machine

_VERSION = 1
_TABLES: dict[str, type[BaseModel]] = {
    "shaft": Shaft,
    "bearing": Bearing,
    "planetary": Planetary,
    "zone": Zone,
}
_KEYS = {"file": [*Machine.model_fields, "include"]} | {
    kind: [*each.model_fields] for kind, each in _TABLES.items()
}
_HOMES = {
    "file": "at the top of the file",
    "shaft": "under [[shaft]]",
    "bearing": "under [[shaft.bearing]]",
    "planetary": "under [[planetary]]",
    "zone": "under [[zone]]",
}


def _checked_teeth(text: str) -> str:
    if not (
        re.fullmatch(r"\d{1,4}(:\d{1,4})?", text, re.ASCII)
        and all(3 <= int(n) <= 2000 for n in text.split(":"))
    ):
        raise ValueError("should be a count from 3 to 2000, like 22, or two like 22:88")
    return text


class MachineFlags(BearingFields):
    teeth: tuple[Annotated[str, AfterValidator(_checked_teeth), "N[:N]"], ...] = Field(
        (),
        max_length=8,
        description="Tooth count of a gear on this shaft, and of the gear that it meshes with; repeatable.",
    )
    machine: Annotated[Path, "FILE.toml"] | None = Field(
        None, description="A file of all the shafts, bearings and gears, in place of the geometry flags."
    )

    def described(self) -> Machine | None:
        """Raises `InputError`."""
        bearing = self.model_dump(include=self.model_fields_set & BearingFields.model_fields.keys())
        if self.machine and (bearing or self.teeth):
            flag = next(iter(bearing), "teeth").replace("_", "-")
            raise InputError(f"--machine and --{flag} both describe the machine. Give one of them.")
        if self.machine:
            return load_machine(self.machine)
        pairs = [[int(count) for count in text.split(":")] for text in self.teeth]
        own = {"teeth": [pair[0] for pair in pairs], "bearing": [bearing] if bearing else []}
        mates = {
            f"{number}": {"ratio": pair[0] / pair[1], "teeth": pair[1]}
            for number, pair in enumerate((pair for pair in pairs if pair[1:]), 2)
        }
        try:
            shafts = [own, *({"name": name, **mate} for name, mate in mates.items())]
            return Machine.model_validate({"shaft": shafts}) if bearing or pairs else None
        except ValidationError as error:
            names = "|".join(BearingFields.model_fields)
            cause = re.sub(
                rf"`({names})`", lambda name: "--" + name[1].replace("_", "-"), first_problem(error)[1]
            )
            raise InputError(f"the bearing {cause}.") from None


def load_machine(path: str | os.PathLike[str]) -> Machine:
    """Read a machine file. Raises `InputError`, which names the place in it."""
    document = _read(Path(path))
    names = document.pop("include", [])
    for name in names if isinstance(names, list) else [names]:
        if not isinstance(name, str) or "\0" in name:
            raise InputError(f"{path}: `include` should be a list of file names.")
        shared = _read(Path(path).parent / name)
        if others := shared.keys() - {"version", "bearing_type", "zone"}:
            raise InputError(
                f"{path}: includes {name}, which may hold only types and zones, but has `{min(others)}`."
            )
        document["bearing_type"] = shared.get("bearing_type", {}) | document.get("bearing_type", {})
        document["zone"] = [*_as_list(document.get("zone", [])), *_as_list(shared.get("zone", []))]
    try:
        machine = Machine.model_validate(document)
    except ValidationError as error:
        location, cause = first_problem(error)
        *tables, key = re.sub(r"\.(\d+)", lambda index: f" {int(index[1]) + 1}", location).split(".")
        is_table = key.startswith(tuple(f"{kind} " for kind in _TABLES)) or tables[-1:] == ["bearing_type"]
        place = ", ".join([str(path), *tables, *[key] * is_table])
        raise InputError(
            f"{place}: {f'`{key.split()[0]}` ' if key and not is_table else ''}{cause}."
        ) from None
    if not (machine.fault_frequencies() or machine.zone):
        raise InputError(f"{path}: has no bearing and no gear. Add a [[shaft.bearing]], or `teeth`.")
    return machine


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _read(path: Path) -> dict[str, Any]:
    document = read_toml(path, "a machine file")
    if type(version := document.get("version")) is int and version > _VERSION:
        raise VersionError(version, _VERSION, path)
    known: dict[str, Any] = _with_known_keys(document, "file", f"{path}")
    if not isinstance(types := known.get("bearing_type", {}), dict):
        raise InputError(f"{path}: write each bearing type as a table, like [bearing_type.NAME].")
    for name, table in types.items():
        types[name] = _with_known_keys(table, "bearing", f"{path}, bearing_type {name:.60}", 0)
    return known


def _with_known_keys(table: Any, kind: str, place: str, number: int = 1) -> Any:
    """A key may be written as its flag is."""
    if isinstance(table, list):
        return [_with_known_keys(each, kind, place, number) for number, each in enumerate(table, 1)]
    if not isinstance(table, dict):
        return table
    place += f", {kind} {number}" * (kind != "file" and number > 0)
    known: dict[str, Any] = {}
    for key, value in table.items():
        if (name := key.replace("-", "_")) not in _KEYS[kind]:
            hints = [f"It belongs {home}." for other, home in _HOMES.items() if name in _KEYS[other]]
            hints += [
                f"Did you mean `{close}`?"
                for close in difflib.get_close_matches(name.lower(), _KEYS[kind], 1)
            ]
            hints.append(f"The keys here are {', '.join(_KEYS[kind])}.")
            raise InputError(f"{place}: `{key:.60}` is not known here. {hints[0]}")
        if name in known:
            raise InputError(f"{place}: `{key}` is set twice.")
        known[name] = _with_known_keys(value, name, place) if name in _TABLES else value
    return known
