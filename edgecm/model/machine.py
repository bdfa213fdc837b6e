"""A drivetrain's geometry, and its fault frequencies. An order is a multiple of the shaft speed."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from edgecm.model.channel import matches
from edgecm.model.components import Bearing, Checked, Name, Number, Patterns, Planetary, Shaft, Zone, listed

FaultType = Literal["inner", "outer", "ball", "cage", "gear"]
PartFault = Literal[FaultType, "shaft"]
PLACES: dict[PartFault, str] = {
    "inner": "the inner race of ",
    "outer": "the outer race of ",
    "ball": "a rolling element of ",
    "cage": "the cage of ",
    "gear": "a tooth of ",
    "shaft": "",
}
FREQUENCY_NAMES: dict[FaultType, str] = {
    "outer": "BPFO",
    "inner": "BPFI",
    "ball": "2xBSF",
    "cage": "FTF",
    "gear": "tooth",
}

_HOLDERS = {"shaft", "planetary"}
_SAME_RATIO = 0.005


class Mesh(NamedTuple):
    """A gear mesh, and each gear in it: its name as a part, and the order at which it modulates the mesh."""

    key: str
    order: float
    gears: tuple[tuple[str, str, float], ...]
    """Each is a key, a part and an order."""


class FaultFrequency(NamedTuple):
    """BPFO, BPFI, twice the BSF, FTF or a gear's rotation, in orders of the shaft whose speed is given."""

    fault: FaultType
    part: str
    order: float
    shaft_order: float
    sideband_order: float | None = None
    """The spacing of its sidebands: the rate at which the defect passes the load zone."""
    key: str = ""
    """What its indicators' names start with."""
    n_elements: int | None = None
    """For an outer race that stands still: BPFO over FTF."""


class Machine(Checked):
    """What a machine file holds. `Machine(shaft={"bearing": {"bpfo": 3.585}})` is about the least."""

    version: Literal[1] = 1
    shaft: Annotated[tuple[Shaft, ...], BeforeValidator(listed), Field(min_length=1, max_length=16)]
    planetary: Annotated[tuple[Planetary, ...], BeforeValidator(listed), Field(max_length=4)] = ()
    bearing_type: dict[Name, Bearing] = Field({}, max_length=1000)
    zone: Annotated[tuple[Zone, ...], BeforeValidator(listed), Field(max_length=32)] = ()
    rpm: Number | None = None
    """The speed to assume where the samples come with none."""
    rpm_range: tuple[Number, Number] | None = None
    """The lowest and the highest running speed. With it, a missing speed is estimated from the gear mesh."""
    assets: Patterns = ()
    """The turbines that are built like this, for the collector; by default all."""

    @model_validator(mode="before")
    @classmethod
    def _with_types(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(types := given.get("bearing_type", {}), dict):
            return given

        def filled(bearing: Any) -> Any:
            if not (isinstance(bearing, dict) and isinstance(name := bearing.get("type"), str) and name):
                return bearing
            if name not in types:
                known = ", ".join(list(types)[:8]) or "none"
                raise ValueError(f"has no `bearing_type` named {name!r:.60}. Its types are: {known}")
            return types[name] | bearing if isinstance(types[name], dict) else bearing

        def holder(table: Any) -> Any:
            has_bearings = isinstance(table, dict) and "bearing" in table
            return table | {"bearing": list(map(filled, listed(table["bearing"])))} if has_bearings else table

        return given | {key: list(map(holder, listed(given[key]))) for key in given.keys() & _HOLDERS}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(ratios := {shaft.name: shaft.ratio for shaft in self.shaft}) < len(self.shaft):
            raise ValueError("has two shafts of one name. Give each its own")
        if len({stage.name for stage in self.planetary}) < len(self.planetary):
            raise ValueError("has two planetary stages of one name. Give each its own")
        if self.rpm_range and self.rpm_range[0] >= self.rpm_range[1]:
            raise ValueError("needs an `rpm_range` from low to high")
        for stage in self.planetary:
            for name in (
                name for name in (stage.carrier, stage.sun) if name is not None and name not in ratios
            ):
                raise ValueError(
                    f"has no shaft named {name!r} for its planetary stage: only {', '.join(ratios)}"
                )
            if stage.sun is not None:
                given = ratios[stage.sun] / ratios[stage.carrier]
                if abs(given / stage.speed_up - 1) > _SAME_RATIO:
                    raise ValueError(
                        f"has the shaft {stage.sun} turn {given:.4g} times as fast as {stage.carrier}, "
                        f"but the planetary stage's teeth give {stage.speed_up:.4g}. Check both"
                    )
        return self

    def __hash__(self) -> int:
        return hash((self.shaft, self.planetary))

    @property
    def tone_orders(self) -> list[float]:
        """The shaft speeds and gear mesh frequencies, whose harmonics a healthy machine has too."""
        return sorted({shaft.ratio for shaft in self.shaft} | {mesh.order for mesh in self.meshes()})

    @property
    def bearing_orders(self) -> list[float]:
        return [each.order for each in self.fault_frequencies() if each.fault in ("inner", "outer", "ball")]

    def fault_frequencies(self, channel: str | None = None) -> list[FaultFrequency]:
        """On the shafts and the planetary stages that the channel measures."""
        found = [each for shaft in self.shaft if shaft.has(channel) for each in fault_frequencies_of(shaft)]
        for stage in (stage for stage in self.planetary if stage.has(channel)):
            gears = self._planetary_mesh(stage).gears
            where = _where("in", "stage", stage.name)
            turned = [bearing.model_copy(update={"turning": "outer"}) for bearing in stage.bearing]
            found += _of_bearings(turned, gears[1][2], gears[1][0], "planet bearing", where)
            found += [FaultFrequency("gear", part, order, order, key=key) for key, part, order in gears]
        return found

    def meshes(self, channel: str | None = None) -> list[Mesh]:
        """Gears of one mesh frequency are one mesh."""
        by_order: dict[float, list[tuple[Shaft, int]]] = {}
        for shaft in self.shaft:
            for teeth in shaft.teeth:
                order = shaft.ratio * teeth
                same = next((known for known in by_order if abs(order / known - 1) < _SAME_RATIO), order)
                by_order.setdefault(same, []).append((shaft, teeth))
        meshes = [
            Mesh(
                key_of("mesh", pairs[0][0].name, *(str(teeth) for _, teeth in pairs)),
                order,
                tuple(
                    (key_of(shaft.name, "gear", str(teeth)), _gear_part([teeth], shaft), shaft.ratio)
                    for shaft, teeth in pairs
                ),
            )
            for order, pairs in by_order.items()
            if any(shaft.has(channel) for shaft, _ in pairs)
        ]
        return meshes + [self._planetary_mesh(stage) for stage in self.planetary if stage.has(channel)]

    def _planetary_mesh(self, stage: Planetary) -> Mesh:
        """A sun's or a ring's tooth meets every planet in a turn. A planet's meets each of the two once."""
        order = stage.ring_teeth * next(shaft.ratio for shaft in self.shaft if shaft.name == stage.carrier)
        where = _where("in", "stage", stage.name)
        gears = (
            (key_of(stage.name, "sun"), f"the sun gear{where}", stage.planets * order / stage.sun_teeth),
            (key_of(stage.name, "planet"), f"a planet gear{where}", order / stage.planet_teeth),
            (key_of(stage.name, "ring"), f"the ring gear{where}", stage.planets * order / stage.ring_teeth),
        )
        return Mesh(key_of("mesh", stage.name or "planetary"), order, gears)

    def notes(self) -> list[str]:
        return [
            f"A bsf of {bearing.bsf:g} is too high for the ball spin, so it was taken as twice the spin."
            for holder in (*self.shaft, *self.planetary)
            for bearing in holder.bearing  # type: ignore[attr-defined]
            if bearing.is_bsf_doubled
        ]


def machine_for(machines: Sequence[Machine], asset: str) -> Machine | None:
    """One whose `assets` match comes before one with none."""
    fitting = (each for each in machines if not each.assets or matches(asset, each.assets))
    return min(fitting, key=lambda machine: not machine.assets, default=None)


def titled(kind: str, name: str) -> str:
    """Such as `shaft HSS`. A name that has the word in it, such as `main shaft`, does not get it again."""
    if name.lower() in ("", kind):
        return f"the {kind}"
    return name if kind.split()[-1] in name.lower() else f"{kind} {name}"


def _where(preposition: str, kind: str, name: str) -> str:
    return f" {preposition} {titled(kind, name)}" if name else ""


def key_of(*words: str) -> str:
    """Fit for a column's and a metric's name."""
    text = unicodedata.normalize("NFKD", " ".join(words)).encode("ascii", "ignore").decode().lower()
    return "_".join(re.findall(r"[a-z0-9]+", text))[:40]


def _gear_part(teeth: Sequence[int], shaft: Shaft) -> str:
    return f"the gear of {' or '.join(map(str, teeth))} teeth" + _where("on", "shaft", shaft.name)


def fault_frequencies_of(shaft: Shaft) -> Iterator[FaultFrequency]:
    turn = shaft.ratio
    yield from _of_bearings(shaft.bearing, turn, shaft.name, "bearing", _where("on", "shaft", shaft.name))
    if shaft.teeth:  # all the gears on one shaft have the same fault frequency
        yield FaultFrequency(
            "gear", _gear_part(shaft.teeth, shaft), turn, turn, key=key_of(shaft.name, "gear")
        )


def _of_bearings(
    bearings: Sequence[Bearing], turn: float, holder: str, kind: str, where: str
) -> Iterator[FaultFrequency]:
    """`turn` is the speed of one race against the other. A defect on the turning one has sidebands."""
    for number, bearing in enumerate(bearings, 1):
        name = bearing.name or (str(number) if len(bearings) > 1 else "")
        part, key = titled(kind, name) + where, key_of(holder, name or "bearing")
        orders, is_inner = (
            {each: turn * order for each, order in bearing.orders.items()},
            bearing.turning == "inner",
        )
        if "ftf" in orders and not is_inner:
            orders["ftf"] = turn - orders["ftf"]
        if "bpfo" in orders:
            count = round(orders["bpfo"] / orders["ftf"]) if is_inner and "ftf" in orders else None
            yield FaultFrequency("outer", part, orders["bpfo"], turn, None if is_inner else turn, key, count)
        if "bpfi" in orders:
            yield FaultFrequency("inner", part, orders["bpfi"], turn, turn if is_inner else None, key)
        if "bsf" in orders:
            yield FaultFrequency("ball", part, 2 * orders["bsf"], turn, orders.get("ftf"), key)
        if "ftf" in orders:
            yield FaultFrequency("cage", part, orders["ftf"], turn, None, key)
