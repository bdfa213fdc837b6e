"""A drivetrain's geometry, and its fault frequencies. An order is a multiple of the shaft speed."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from edgecm.model.channel import matches

FaultType = Literal["inner", "outer", "ball", "cage", "gear"]

_ORDERS, _SIZES = ("bpfi", "bpfo", "bsf", "ftf"), ("balls", "ball_diameter", "pitch_diameter")
_MOST_BALLS = 200


def _not_a_truth(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _worked_out(value: Any) -> Any:
    """`22/88 * 23/82` as a number."""
    if not isinstance(value, str):
        return _not_a_truth(value)
    try:
        fractions = [[float(term) for term in factor.split("/")] for factor in value.split("*")]
        return math.prod(terms[0] / math.prod(terms[1:]) for terms in fractions)
    except (ValueError, ArithmeticError):
        raise ValueError('should be a number, or tooth counts like "22/88 * 23/82"') from None


_Number = Annotated[float, BeforeValidator(_not_a_truth), Field(gt=1e-6, lt=1e6)]
_Count = Annotated[int, BeforeValidator(_not_a_truth)]
_Order = Annotated[_Number, "ORDER"]
_Length = Annotated[_Number, "LENGTH"]
_Name = Annotated[str, Field(max_length=100)]
_Patterns = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Teeth = Annotated[_Count, Field(ge=3, le=2000)]


class _Checked(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class BearingFields(_Checked):
    """Each field is also a flag."""

    bpfi: _Order | None = Field(None, description="Ball pass frequency, inner race (BPFI), in shaft orders.")
    bpfo: _Order | None = Field(None, description="Ball pass frequency, outer race (BPFO), in shaft orders.")
    bsf: _Order | None = Field(
        None, description="Ball spin frequency (BSF) in shaft orders. A defect shows at twice this."
    )
    ftf: _Order | None = Field(
        None,
        description="Cage frequency (FTF) in shaft orders. By default it is computed from BPFI and BPFO.",
    )
    balls: _Count | None = Field(
        None,
        ge=3,
        le=_MOST_BALLS,
        description="Number of rolling elements in one row, if you give sizes and not orders.",
    )
    ball_diameter: _Length | None = Field(None, description="Diameter of a rolling element, in any unit.")
    pitch_diameter: _Length | None = Field(
        None, description="Pitch diameter of the bearing, in the same unit."
    )
    contact_angle: Annotated[float, "DEGREES"] = Field(
        0, ge=0, le=90, description="Contact angle; 0 for a radial bearing."
    )


class Bearing(BearingFields):
    """Its inner race turns with the shaft, and its outer race is fixed."""

    name: _Name = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        orders, sizes = ([name for name in names if getattr(self, name)] for names in (_ORDERS, _SIZES))
        if orders and sizes:
            raise ValueError(f"has both `{orders[0]}` and `{sizes[0]}`. Give the orders or the sizes")
        if not orders and len(sizes) < len(_SIZES):
            raise ValueError(
                "needs `bpfi`, `bpfo` and `bsf`, or `balls`, `ball_diameter` and `pitch_diameter`"
            )
        if self.ball_diameter and self.pitch_diameter and self.ball_diameter >= self.pitch_diameter / 1.5:
            raise ValueError("has rolling elements too large for its `pitch_diameter`. Use one unit for both")
        if sum(filter(None, (self.bpfi, self.bpfo, self.bsf))) > _MOST_BALLS or (self.ftf or 0) >= 1:
            raise ValueError("has orders that look like hertz. Divide them by the shaft speed in Hz")
        if self.bpfi and self.bpfo and self.bpfi < self.bpfo:
            raise ValueError("has a `bpfi` below its `bpfo`, which no bearing has. They may be swapped")
        return self

    @property
    def orders(self) -> dict[str, float]:
        """Those of bpfi, bpfo, bsf and ftf that are known."""
        if self.balls and self.ball_diameter and self.pitch_diameter:
            size = self.ball_diameter / self.pitch_diameter
            lean = size * math.cos(math.radians(self.contact_angle))
            return {
                "bpfi": self.balls * (1 + lean) / 2,
                "bpfo": self.balls * (1 - lean) / 2,
                "bsf": (1 - lean**2) / (2 * size),
                "ftf": (1 - lean) / 2,
            }
        orders = {name: order for name in _ORDERS if (order := getattr(self, name))}
        if self.bpfi and self.bpfo:
            orders.setdefault("ftf", self.bpfo / (self.bpfi + self.bpfo))
        if self.bsf and self.is_bsf_doubled:
            orders["bsf"] = self.bsf / 2
        return orders

    @property
    def is_bsf_doubled(self) -> bool:
        """Some catalogues list twice the BSF. BPFI and BPFO give an upper bound for the true one."""
        if not (self.bpfi and self.bpfo and self.bsf):
            return False
        lean = (self.bpfi - self.bpfo) / (self.bpfi + self.bpfo)
        return 2 * lean * self.bsf > 1.3 * (1 - lean**2)


class Shaft(_Checked):
    name: _Name = ""
    ratio: Annotated[float, BeforeValidator(_worked_out), Field(ge=1e-4, le=1e4)] = 1
    """Its turns in one turn of the shaft whose speed is given."""
    teeth: Annotated[tuple[Teeth, ...], BeforeValidator(_listed), Field(max_length=16)] = ()
    bearing: Annotated[tuple[Bearing, ...], BeforeValidator(_listed), Field(max_length=16)] = ()
    channels: _Patterns = ()
    """The sensors on it; by default all."""

    def has(self, channel: str) -> bool:
        return not self.channels or matches(channel, self.channels)


class FaultFrequency(NamedTuple):
    """BPFO, BPFI, twice the BSF, FTF or a gear's rotation, in orders of the shaft whose speed is given."""

    fault: FaultType
    part: str
    order: float
    shaft_order: float
    sideband_order: float | None = None
    """The spacing of its sidebands: the rate at which the defect passes the load zone."""


class Machine(_Checked):
    """What a machine file holds. `Machine(shaft={"bearing": {"bpfo": 3.585}})` is about the least."""

    version: Literal[1] = 1
    shaft: Annotated[tuple[Shaft, ...], BeforeValidator(_listed), Field(min_length=1, max_length=16)]
    rpm: _Number | None = None
    """The speed to assume where the samples come with none."""
    assets: _Patterns = ()
    """The turbines that are built like this, for the collector; by default all."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({shaft.name for shaft in self.shaft}) < len(self.shaft):
            raise ValueError("has two shafts of one name. Give each its own")
        return self

    @property
    def tone_orders(self) -> list[float]:
        """The shaft speeds and gear mesh frequencies, whose harmonics a healthy machine has too."""
        return sorted({shaft.ratio * teeth for shaft in self.shaft for teeth in (1, *shaft.teeth)})

    @property
    def bearing_orders(self) -> list[float]:
        return [
            fault_frequency.order
            for fault_frequency in self.fault_frequencies()
            if fault_frequency.fault in ("inner", "outer", "ball")
        ]

    def fault_frequencies(self, channel: str | None = None) -> list[FaultFrequency]:
        """On the shafts that the channel measures."""
        shafts = [shaft for shaft in self.shaft if channel is None or shaft.has(channel)]
        return [fault_frequency for shaft in shafts for fault_frequency in fault_frequencies_of(shaft)]

    def notes(self) -> list[str]:
        return [
            f"A bsf of {bearing.bsf:g} is too high for the ball spin, so it was taken as twice the spin."
            for shaft in self.shaft
            for bearing in shaft.bearing
            if bearing.is_bsf_doubled
        ]


def fault_frequencies_of(shaft: Shaft) -> Iterator[FaultFrequency]:
    turn, where = shaft.ratio, f" on shaft {shaft.name}" if shaft.name else ""
    for number, bearing in enumerate(shaft.bearing, 1):
        name = bearing.name or (str(number) if len(shaft.bearing) > 1 else "")
        part = (f"bearing {name}" if name else "the bearing") + where
        orders = {key: turn * order for key, order in bearing.orders.items()}
        if "bpfo" in orders:
            yield FaultFrequency("outer", part, orders["bpfo"], turn)
        if "bpfi" in orders:
            yield FaultFrequency("inner", part, orders["bpfi"], turn, turn)
        if "bsf" in orders:
            yield FaultFrequency("ball", part, 2 * orders["bsf"], turn, orders.get("ftf"))
        if "ftf" in orders:
            yield FaultFrequency("cage", part, orders["ftf"], turn)
    if shaft.teeth:  # all the gears on one shaft have the same fault frequency
        yield FaultFrequency(
            "gear", f"the gear of {' or '.join(map(str, shaft.teeth))} teeth{where}", turn, turn
        )
