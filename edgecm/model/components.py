"""The tables of a machine file: bearings, shafts, planetary stages and zones, with their checks."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from edgecm.model.channel import matches

_ORDERS, _SIZES = ("bpfi", "bpfo", "bsf", "ftf"), ("balls", "ball_diameter", "pitch_diameter")
_MOST_BALLS, _PROFILE_SHIFT_TEETH = 200, 6


def _not_a_truth(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def listed(value: Any) -> Any:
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


Number = Annotated[float, BeforeValidator(_not_a_truth), Field(gt=1e-6, lt=1e6)]
_Count = Annotated[int, BeforeValidator(_not_a_truth)]
_Order = Annotated[Number, "ORDER"]
_Length = Annotated[Number, "LENGTH"]
Name = Annotated[str, Field(max_length=100)]
Patterns = Annotated[tuple[str, ...], BeforeValidator(listed)]
Teeth = Annotated[_Count, Field(ge=3, le=2000)]


class Checked(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class BearingFields(Checked):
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
    """One race turns with the shaft, and the other stands still under the load."""

    name: Name = ""
    type: Name = ""
    """The name of a `bearing_type`, which gives whatever is not given here."""
    turning: Literal["inner", "outer"] = "inner"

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
        """Those of bpfi, bpfo, bsf and ftf that are known, with ftf as if the inner race turned."""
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


class _AtSensors(Checked):
    channels: Patterns = ()
    """The sensors that it concerns; by default all."""

    def has(self, channel: str | None) -> bool:
        return channel is None or not self.channels or matches(channel, self.channels)


_Bearings = Annotated[tuple[Bearing, ...], BeforeValidator(listed), Field(max_length=16)]


class Shaft(_AtSensors):
    name: Name = ""
    ratio: Annotated[float, BeforeValidator(_worked_out), Field(ge=1e-4, le=1e4)] = 1
    """Its turns in one turn of the shaft whose speed is given."""
    teeth: Annotated[tuple[Teeth, ...], BeforeValidator(listed), Field(max_length=16)] = ()
    bearing: _Bearings = ()


class Planetary(_AtSensors):
    """A stage with a fixed ring gear. Its `bearing`s are the planets', whose outer races turn with them."""

    name: Name = ""
    carrier: Name
    """The name of the shaft that carries the planets."""
    sun: Name | None = None
    """That of the sun's shaft, if it is described. Its ratio is then checked."""
    sun_teeth: Teeth
    planet_teeth: Teeth
    ring_teeth: Teeth
    planets: _Count = Field(ge=1, le=12)
    bearing: _Bearings = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.ring_teeth - (usual := self.sun_teeth + 2 * self.planet_teeth)) > _PROFILE_SHIFT_TEETH:
            raise ValueError(
                f"has a ring of {self.ring_teeth} teeth, but its sun and planets need about {usual}. "
                "Check the three counts"
            )
        return self

    @property
    def speed_up(self) -> float:
        """The sun's turns in one of the carrier."""
        return 1 + self.ring_teeth / self.sun_teeth


class Zone(_AtSensors):
    """The limits between the vibration zones B and C, and C and D, of one band's RMS."""

    unit: Literal["mm/s", "m/s2"]
    band: tuple[Annotated[float, BeforeValidator(_not_a_truth), Field(ge=0)], Number]
    bc: Number
    cd: Number

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.band[0] >= self.band[1] or self.bc >= self.cd:
            raise ValueError("needs a `band` from low to high, and a `bc` below its `cd`")
        return self
